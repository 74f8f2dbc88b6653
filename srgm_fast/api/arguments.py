"""The types of the arguments that the public functions share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike

# A `Histories`, a path, several paths, or an Arrow, pandas or Polars table.
Data = Any
# Names, "default" or "all".
Models = str | Sequence[str]
# A number or a list of numbers for each name. Lists make a grid.
Grid = Mapping[str, ArrayLike]
# A Dask `Client`, a scheduler's address, or "local".
Client = Any


class ReadArguments(TypedDict, total=False):
    """The options of `read`, which every function that takes `data` takes too."""

    dataset: str | None
    time: str | None
    gap: str | None
    count: str | None
    cumulative: str | None
    start: Any
    end: Any
    where: Any
    unit: str | None
    period: str | None
    sheet: Any
    encoding: str | None
    date_format: str | None
    decimal: str | None
