"""The nightly score, intervals included, on one core, beside pysrat's fits of its 11 models."""

import pytest

import srgm_fast as srgm
from benchmarks.workloads import PYSRAT, as_pysrat, fit_with_pysrat, growth_histories

pytestmark = pytest.mark.filterwarnings("ignore:::pysrat")


def test_score(measure, size):
    histories = growth_histories(size(10_000, 5))
    scores = measure("score", len(histories), lambda: srgm.score(histories, threads=1), rounds=2)
    assert scores["forecast_upper"].null_count == scores["remaining_upper"].null_count == 0


def test_pysrat_all_models(measure, size):
    datasets = as_pysrat(growth_histories(size(20, 1)))
    models = list(PYSRAT)[: size(11, 2)]
    fits = measure("score", len(datasets), lambda: [fit_with_pysrat(m, datasets) for m in models], rounds=1)
    assert all(fit.llf_ < 0 for of_model in fits for fit in of_model)


def test_backtest(measure, size):
    histories = growth_histories(size(2000, 5))
    table = measure("backtest", len(histories), lambda: srgm.backtest(histories, threads=1), rounds=2)
    assert set(table["forecasts"].to_pylist()) == {3}
