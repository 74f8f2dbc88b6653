"""Fits in memory, on one core, beside pysrat."""

import pytest

import srgm_fast as srgm
from benchmarks.workloads import PYSRAT, as_pysrat, fit_with_pysrat, growth_histories

pytestmark = pytest.mark.filterwarnings("ignore:::pysrat")


@pytest.mark.parametrize("model", PYSRAT)
def test_fit_times(measure, size, model):
    histories = growth_histories(size(200_000 if model == "goel_okumoto" else 10_000, 20))
    fits = measure(
        f"times {model}", len(histories), lambda: srgm.fit(histories, models=model, gof=False, threads=1)
    )
    assert set(fits["status"].to_pylist()) <= {"ok", "boundary"}


@pytest.mark.parametrize("model", PYSRAT)
def test_pysrat_times(measure, size, model):
    histories = growth_histories(size(200 if model == "goel_okumoto" else 20, 1))
    datasets = as_pysrat(histories)
    theirs = measure(f"times {model}", len(datasets), lambda: fit_with_pysrat(model, datasets), rounds=2)
    ours = srgm.fit(histories, models=model)["loglik"].to_pylist()
    assert all(best - 1.0 < fit.llf_ <= best + 1e-6 for fit, best in zip(theirs, ours, strict=True))
