"""Regroups interleaved rows on disk, into buckets of whole histories in their order of first appearance."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from srgm_fast import ragged
from srgm_fast.buffers import Integers, as_arrow, as_numpy, single
from srgm_fast.errors import SrgmError
from srgm_fast.io.cells import decoded
from srgm_fast.io.grouping import group_rows
from srgm_fast.io.source import Source
from srgm_fast.io.stream_scan import Keys, id_keys
from srgm_fast.runner.pools import Pool, Task

# A call that gives some consecutive rows of the input, less those that are filtered out.
Block = Callable[[], Source]


@dataclass(frozen=True)
class Bucket:
    table: pa.Table
    row_numbers: Integers


class _Census:
    """Each id's rank by first appearance, and its number of rows, in the order of the ids' keys."""

    def __init__(self) -> None:
        self.keys = np.empty(0, np.uint64)
        self._ranks = np.empty(0, np.uint32)
        self._rows = np.empty(0, np.int64)

    def add(self, keys: Keys, appearance: Integers, rows: Integers) -> None:
        """Count a block's distinct keys, which ascend. `appearance` orders them as the block does."""
        places = np.searchsorted(self.keys, keys)
        known = places < len(self.keys)
        known[known] = self.keys[places[known]] == keys[known]
        self._rows[places[known]] += rows[known]
        if not known.all():
            new = ~known
            ranks = np.empty(new.sum(), np.uint32)
            ranks[np.argsort(appearance[new])] = len(self.keys) + np.arange(len(ranks))
            self.keys = np.insert(self.keys, places[new], keys[new])
            self._ranks = np.insert(self._ranks, places[new], ranks)
            self._rows = np.insert(self._rows, places[new], rows[new])

    def buckets(self, bucket_rows: int) -> np.ndarray:
        """Each key's bucket. The census takes no more keys after this."""
        reached = np.empty_like(self._rows)
        reached[self._ranks] = self._rows
        del self._rows
        np.cumsum(reached, out=reached)
        reached //= bucket_rows
        return reached.astype(np.int32)[self._ranks]


class Spill:
    """The buckets, in a file that has no name and so cannot outlive the process."""

    def __init__(self, file: IO[bytes]) -> None:
        self.rows = 0
        self._file = file
        self._schema: pa.Schema = None
        # A row for each batch in the file: its bucket, where it starts, and its bytes.
        self._index: list[Integers] = [np.empty((0, 3), np.int64)]

    def append(self, schema: pa.Schema, rows: int, batches: list[tuple[int, pa.Buffer]]) -> None:
        self.rows += rows
        self._schema, index = schema, []
        for bucket, data in batches:
            index.append((bucket, self._file.tell(), len(data)))
            self._file.write(data)
        self._file.flush()
        self._index.append(np.array(index, np.int64).reshape(-1, 3))

    def buckets(self) -> Iterator[Bucket]:
        """The buckets in order. There is at least one."""
        index = np.concatenate(self._index)
        index = index[np.argsort(index[:, 0], kind="stable")]
        for entries in np.split(index, np.flatnonzero(np.diff(index[:, 0])) + 1):
            batches = []
            for _, start, size in entries.tolist():
                self._file.seek(start)
                batches.append(pa.ipc.read_record_batch(pa.py_buffer(self._file.read(size)), self._schema))
            table = pa.Table.from_batches(batches, self._schema).combine_chunks()
            yield Bucket(table.remove_column(0), as_numpy(table.column(0)))


@contextmanager
def regrouped(
    blocks: Callable[[], Iterable[Block]], dataset: str, bucket_rows: int, pool: Pool, folder: Path | None
) -> Iterator[Spill]:
    """Read the blocks twice on a pool of threads: to size the buckets, and to fill them."""

    def each_block(call: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        tasks = ((None, Task(partial(call, block, dataset, *arguments))) for block in blocks())
        return (result for _, result in pool.reading(tasks))

    census = _Census()
    for counted in each_block(_count):
        census.add(*counted)
    divided = each_block(_divide, census.keys, census.buckets(bucket_rows))
    del census
    with ExitStack() as stack:
        try:
            spill = Spill(stack.enter_context(tempfile.TemporaryFile(dir=folder, prefix=".")))
            for block in divided:
                spill.append(*block)
        except OSError as error:
            where = folder or tempfile.gettempdir()
            raise SrgmError(f"cannot regroup the interleaved rows in {where}: {error.strerror}") from error
        yield spill


def _count(block: Block, dataset: str) -> tuple[Keys, Integers, Integers]:
    groups = group_rows(block().table[dataset])
    keys, appearance, which = np.unique(id_keys(groups.ids), return_index=True, return_inverse=True)
    return keys, appearance, np.bincount(which, np.diff(groups.offsets)).astype(np.int64)


def _divide(
    block: Block, dataset: str, known: Keys, buckets: np.ndarray
) -> tuple[pa.Schema, int, list[tuple[int, pa.Buffer]]]:
    """A block's rows, bucket by bucket, with their numbers in the first column."""
    source = block()
    groups = group_rows(source.table[dataset])
    keys = id_keys(groups.ids)
    ascending = np.argsort(keys)  # A search in order is several times faster.
    bucket = np.empty(len(keys), np.int32)
    bucket[ascending] = buckets[np.searchsorted(known, keys[ascending])]
    by_bucket = np.argsort(bucket, kind="stable")
    offsets, rows = ragged.take_rows(groups.offsets, by_bucket)
    rows = rows if groups.order is None else groups.order[rows]

    numbers = source.first_row + rows if source.row_numbers is None else source.row_numbers[rows]
    columns = [single(decoded(column).take(as_arrow(rows))) for column in source.table.columns]
    batch = pa.RecordBatch.from_arrays([as_arrow(numbers), *columns], ["", *source.table.column_names])
    filled, firsts = np.unique(bucket[by_bucket], return_index=True)
    bounds = pairwise([*offsets[firsts].tolist(), len(rows)])
    batches = [
        (number, batch[start:stop].serialize())
        for number, (start, stop) in zip(filled.tolist(), bounds, strict=True)
    ]
    return batch.schema, len(batch), batches
