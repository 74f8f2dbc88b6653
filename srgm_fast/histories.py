"""Failure histories as ragged arrays, validated once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from srgm_fast.errors import SrgmError
from srgm_fast.kernels.kinds import COUNTS, TIMES

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False, repr=False)
class Histories:
    """Any number of failure histories. Build one with `read`, `example` or a `from_` method.

    History i owns `times[offsets[i]:offsets[i + 1]]`, in ascending order: its failure times, or the
    ends of its intervals. The first interval starts at 0, and observation stops at `ends[i]`.
    """

    ids: pa.Array  # string or int64
    offsets: Integers  # starts at 0
    times: Floats
    counts: Floats | None  # beside `times`, 1 for a failure time; None when no history holds counts
    kinds: NDArray[np.uint8]  # TIMES, COUNTS or MIXED
    ends: Floats  # 0 for a history with neither failures nor a stated end
    problems: pa.Array  # why a history is unusable, naming the row and value; null when it is sound
    origins: pa.Array | None = None  # for dated input, the UTC timestamp of each history's time 0
    unit_seconds: float | None = None  # for dated input, the length of one unit of time

    def __len__(self) -> int:
        return len(self.ends)

    def __repr__(self) -> str:
        return f"Histories({len(self)} datasets, {len(self.times)} rows)"

    def slice(self, start: int, stop: int) -> "Histories":
        """Histories `start` to `stop`, sharing memory with these."""
        stop = min(stop, len(self))
        rows = np.s_[self.offsets[start] : self.offsets[stop]]
        return replace(
            self,
            ids=self.ids[start:stop],
            offsets=self.offsets[start : stop + 1] - self.offsets[start],
            times=self.times[rows],
            counts=None if self.counts is None else self.counts[rows],
            kinds=self.kinds[start:stop],
            ends=self.ends[start:stop],
            problems=self.problems[start:stop],
            origins=None if self.origins is None else self.origins[start:stop],
        )

    @classmethod
    def from_times(cls, times: Any, *, end: Any = None, ids: Sequence[Any] | None = None) -> "Histories":
        """From failure times: one sequence, a sequence of sequences, or a mapping from id to sequence."""
        ids, offsets, values = _ragged(times, ids)
        return _assemble(ids, offsets, values, None, end)

    @classmethod
    def from_counts(
        cls, counts: Any, *, time: Any = None, end: Any = None, ids: Sequence[Any] | None = None
    ) -> "Histories":
        """From counts per interval. `time` holds the intervals' ends, and is 1, 2, … when absent."""
        ids, offsets, values = _ragged(counts, ids)
        if time is None:
            edges = np.arange(1.0, len(values) + 1) - np.repeat(offsets[:-1], np.diff(offsets))
        else:
            edges = _ragged(time, None)[2]
        return _assemble(ids, offsets, edges, values, end)


def _ragged(data: Any, ids: Any) -> tuple[pa.Array, Integers, Floats]:
    if isinstance(data, Mapping):
        ids, data = list(data), list(data.values())
    elif len(data) == 0 or not isinstance(next(iter(data)), Iterable):
        data = [data]
    if ids is not None and len(ids) != len(data):
        raise SrgmError(f"{len(ids)} ids for {len(data)} histories; give one id for each")
    offsets = np.cumsum([0, *map(len, data)], dtype=np.int64)
    return pa.array(range(len(data)) if ids is None else ids), offsets, np.concatenate(data).astype(float)


def _assemble(ids: pa.Array, offsets: Integers, times: Floats, counts: Floats | None, end: Any) -> Histories:
    last = np.where(np.diff(offsets) > 0, np.append(times, 0.0)[offsets[1:] - 1], 0.0)
    ends = last if end is None else np.full(len(ids), end, dtype=float)
    kinds = np.full(len(ids), TIMES if counts is None else COUNTS, dtype=np.uint8)
    return Histories(ids, offsets, times, counts, kinds, ends, pa.nulls(len(ids), pa.string()))
