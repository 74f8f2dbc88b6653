"""The decision jobs on one core, beside the fits that they start from and a plain NumPy or SciPy version."""

import numpy as np
import pytest
from scipy import optimize

import srgm_fast as srgm
from benchmarks.workloads import END, growth_histories, rows_of

COSTS = {"test_cost": 0.2, "fix_cost": 1.0, "field_cost": 10.0, "life": 1000.0}
JOBS = {
    "fit": {"gof": False},
    "predict": {"mission": 10.0, "target_reliability": 0.9},
    "release": COSTS,
    "control": {},
}


@pytest.mark.parametrize("job", JOBS)
def test_decision(measure, size, job):
    histories = growth_histories(size(2000, 5))
    table = measure(
        "decisions", len(histories), lambda: getattr(srgm, job)(histories, threads=1, **JOBS[job])
    )
    assert set(table["status"].to_pylist()) == set(srgm.fit(histories)["status"].to_pylist())


def test_trend(measure, size):
    histories = growth_histories(size(100_000, 5))
    table = measure("trend", len(histories), lambda: srgm.trend(histories, threads=1))
    assert table["laplace"].null_count == 0


def test_numpy_trend(measure, size):
    histories = growth_histories(size(2000, 5))

    def one_at_a_time():
        each = (histories.times[rows_of(histories, index)] for index in range(len(histories)))
        return [(times.mean() / END - 0.5) * np.sqrt(12 * len(times)) for times in each]

    factors = measure("trend", len(histories), one_at_a_time)
    assert factors == pytest.approx(srgm.trend(histories)["laplace"].to_pylist())


def scenarios(count):
    return {"models": "weibull", **COSTS, "test_cost": np.geomspace(0.01, 1.0, count)}


def test_release_grid(measure, size):
    histories, count = growth_histories(size(100, 2)), size(1000, 3)
    table = measure(
        "release grid", len(histories) * count, lambda: srgm.release(histories, threads=1, **scenarios(count))
    )
    assert table["release_time"].null_count == 0


def test_scipy_release_grid(measure, size):
    history, options = growth_histories(1), scenarios(size(200, 3))
    (fit,) = srgm.fit(history, models="weibull").to_pylist()

    def cost(time, test_cost):
        now, later = -fit["a"] * np.expm1(-((fit["b"] * np.array([time, time + COSTS["life"]])) ** fit["c"]))
        return test_cost * time + COSTS["fix_cost"] * now + COSTS["field_cost"] * (later - now)

    def one_at_a_time():
        bounds = END, 20 * END
        return [
            optimize.minimize_scalar(cost, bounds=bounds, args=(each,)).fun for each in options["test_cost"]
        ]

    costs = measure("release grid", len(options["test_cost"]), one_at_a_time)
    assert costs == pytest.approx(srgm.release(history, **options)["release_cost"].to_pylist(), rel=1e-6)


def test_report(measure, size, tmp_path):
    histories, page = growth_histories(size(10_000, 3)), tmp_path / "report.html"
    scores = measure(
        "report", len(histories), lambda: srgm.report(histories, page, worst=size(20, 1), threads=1), rounds=1
    )
    assert len(scores) == len(histories)
    assert page.stat().st_size < 10_000_000
