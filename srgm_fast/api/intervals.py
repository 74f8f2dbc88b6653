"""Likelihood-ratio intervals and Bayesian posteriors."""

from collections.abc import Sequence
from typing import Unpack

import pyarrow as pa

from srgm_fast.api.arguments import Client, Data, Grid, Models, ReadArguments
from srgm_fast.api.running import run
from srgm_fast.jobs.profile import ProfileJob


def profile(
    data: Data,
    *,
    models: Models = "default",
    fixed: Grid | None = None,
    quantities: str | Sequence[str] | None = None,
    level: float = 0.95,
    mission: float | None = None,
    threads: int | None = None,
    client: Client = None,
    **read: Unpack[ReadArguments],
) -> pa.Table:
    """Likelihood-ratio intervals: a row for each dataset, model and quantity.

    A bound is inf, or 0, where the data set none.

    Args:
        quantities: Any of a, b, c, total, remaining, intensity, mtbf, expected and reliability.
            By default, all; the last two need `mission`.
        level: The level of the intervals.
        mission: The length of the coming period, in the data's unit.

    The other arguments are those of `fit`.
    """
    return run(ProfileJob(models, fixed, quantities, level, mission), data, threads, client, read)
