"""Simulating, bootstrapping and studying, on one core. The baseline is in test_fit.py."""

import pytest

import srgm_fast as srgm
from benchmarks.workloads import END, growth_histories

PARAMS = {"a": 115.65, "b": 2 / END}  # 100 failures by the end


@pytest.mark.parametrize("model", ["goel_okumoto", "weibull", "gamma"])
def test_bootstrap_replicate(measure, size, model):
    histories, replicates = growth_histories(size(200 if model == "goel_okumoto" else 10, 2)), size(1000, 20)
    table = measure(
        f"times {model}",
        len(histories) * replicates,
        lambda: srgm.bootstrap(histories, models=model, replicates=replicates, seed=1, threads=1),
    )
    assert table["lower"].null_count == 0


@pytest.mark.parametrize("threads", [1, 2])
def test_bootstrap_one_history(measure, size, threads):
    history, replicates = growth_histories(1), size(400_000, 20)
    table = measure(
        "bootstrap one history",
        replicates,
        lambda: srgm.bootstrap(history, models="go", replicates=replicates, seed=1, threads=threads),
    )
    assert table["lower"].null_count == 0


def test_simulate(measure, size):
    datasets = size(100_000, 20)
    table = measure(
        "simulate",
        datasets,
        lambda: srgm.simulate("goel_okumoto", PARAMS, end=END, datasets=datasets, seed=1, threads=1),
    )
    assert len(table) == datasets


def test_study_without_intervals(measure, size):
    datasets = size(100_000, 20)
    options = {"end": END, "datasets": datasets, "methods": "fit", "models": "goel_okumoto", "seed": 1}
    table = measure("simulate", datasets, lambda: srgm.study("goel_okumoto", PARAMS, threads=1, **options))
    assert table["truth"][0].as_py() == PARAMS["a"]
