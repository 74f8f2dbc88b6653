"""`srgm profile` and `srgm posterior`."""

from typing import TYPE_CHECKING, Any

from srgm_fast.cli import options
from srgm_fast.cli.commands import batch_command

if TYPE_CHECKING:
    from srgm_fast.jobs.base import Job

_INTERVAL = ["dataset", "model", "fixed", "status", "quantity", "estimate", "lower", "upper"]


@batch_command(show=_INTERVAL)
@options.models
@options.fixed
@options.quantities
@options.level
@options.mission
def profile(**given: Any) -> "Job":
    """Give likelihood-ratio intervals."""
    from srgm_fast.jobs.profile import ProfileJob

    return ProfileJob(**given)
