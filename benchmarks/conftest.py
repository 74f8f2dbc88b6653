import pytest


@pytest.fixture
def measure(benchmark):
    """`measure(group, units, call)` times `call`, which does `units` things, and returns its result."""

    def timed(group, units, call, rounds=5):
        benchmark.group = group
        benchmark.extra_info["units"] = units
        return benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)

    return timed


@pytest.fixture
def size(benchmark):
    """`size(full, tiny)` is the size of a workload: tiny in the untimed run that only checks it."""
    return lambda full, tiny: tiny if benchmark.disabled else full
