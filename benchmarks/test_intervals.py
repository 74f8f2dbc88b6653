"""Likelihood-ratio intervals beside a SciPy loop, and the two samplers beside each other."""

import pytest

import srgm_fast as srgm
from benchmarks.workloads import END, growth_histories
from tests import twin
from tests.interval_twin import Region

PROFILED = ["goel_okumoto", "weibull"]
QUANTITIES = ["total", "remaining", "intensity", "expected"]


def profile(histories, model):
    return srgm.profile(histories, models=model, quantities=QUANTITIES, mission=END / 10, threads=1)


@pytest.mark.parametrize("model", PROFILED)
def test_profile(measure, size, model):
    histories = growth_histories(size(10_000 if model == "goel_okumoto" else 500, 5))
    table = measure(f"profile {model}", len(histories), lambda: profile(histories, model))
    assert table["lower"].null_count == table["upper"].null_count == 0


@pytest.mark.parametrize("model", PROFILED)
def test_scipy_profile(measure, size, model):
    histories = growth_histories(size(5, 1))
    logliks = srgm.fit(histories, models=model)["loglik"].to_pylist()

    def loop():
        bounds = []
        for index, loglik in enumerate(logliks):
            region = Region(model, twin.History.of(histories, index), loglik, END / 10)
            bounds += [[region.bound(name, side)[0] for side in (-1, 1)] for name in QUANTITIES]
        return bounds

    theirs = measure(f"profile {model}", len(histories), loop, rounds=1)
    ours = profile(histories, model)["lower"].to_pylist()
    assert [lower for lower, _ in theirs] == pytest.approx(ours, rel=1e-3)
