"""`srgm trend`, `srgm predict`, `srgm release` and `srgm control`."""

from typing import TYPE_CHECKING, Any

import click

from srgm_fast.cli.commands import batch_command

if TYPE_CHECKING:
    from srgm_fast.jobs.base import Job


@batch_command()
@click.option("--running", is_flag=True, default=None, help="Test at each failure or interval in turn.")
@click.option("--level", type=float, help="How sure the test must be of a trend.  [default: 0.95]")
def trend(**given: Any) -> "Job":
    """Test for reliability growth or decay.

    The Laplace factor is negative when failures are thinning out.
    """
    from srgm_fast.jobs.trend import TrendJob

    return TrendJob(**given)
