"""From fits to decisions: trend, predictions, release time and control charts."""

from typing import Unpack

import pyarrow as pa

from srgm_fast.api.arguments import Client, Data, ReadArguments
from srgm_fast.api.running import run
from srgm_fast.jobs.trend import TrendJob


def trend(
    data: Data,
    *,
    running: bool = False,
    level: float = 0.95,
    threads: int | None = None,
    client: Client = None,
    **read: Unpack[ReadArguments],
) -> pa.Table:
    """Test for reliability growth or decay with the Laplace factor: a row for each dataset.

    Args:
        running: Give a row for each failure or interval instead, with the test on the data up to there.
        level: How sure the test must be to say "growth" or "decay".

    The other arguments are those of `fit`.
    """
    return run(TrendJob(running, level), data, threads, client, read)
