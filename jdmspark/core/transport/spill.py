"""Grouping in bounded memory: records that do not fit are split by hash into temporary files."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa

from jdmspark.compat import strict_zip
from jdmspark.core.arrays import Hashes, offsets
from jdmspark.core.hashing import bucket_of, mix
from jdmspark.core.records import Records
from jdmspark.core.seeds import Salt

GROUP_BYTES = 96 << 20  # a kernel's peak is about six times the records that it holds
CHUNK_BYTES = 8 << 20  # enough that Python's cost for each table does not count
CACHED_BYTES = 1 << 20  # for a kernel of many light steps, between which its records then stay in the processor's cache
_FAN_OUT = 16  # spill files at each level: one level serves a partition of 1.5 GB
_SAMPLED_RECORDS = 1 << 18  # among which the commonest key is looked for


class SpillFile:
    """Tables in a nameless file in the executor's local folder, to be read back any number of times.

    They stay in memory for as long as they have at most `held_bytes` together.
    """

    def __init__(self, held_bytes: int = 0) -> None:
        self._room, self._held = held_bytes, list[pa.Table]()
        self._file: IO[bytes] | None = None
        self._sizes: list[int] = []

    def __enter__(self) -> SpillFile:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()

    def append(self, table: pa.Table) -> None:
        if len(table):
            self._held.append(table)
            self._room -= table.nbytes
        while self._held and self._room < 0:
            self._write(self._held.pop(0))

    @property
    def nbytes(self) -> int:
        """Those on disk."""
        return sum(self._sizes)

    def __iter__(self) -> Iterator[pa.Table]:
        if (file := self._file) is None:
            return iter(self._held)
        file.seek(0)
        return chunks(pa.ipc.open_stream(file.read(size)).read_all() for size in self._sizes)

    def _write(self, table: pa.Table) -> None:
        if self._file is None:
            folders = (os.environ.get("LOCAL_DIRS") or os.environ.get("SPARK_LOCAL_DIRS") or "").split(",")
            folder = next((each for each in folders if os.access(each, os.W_OK)), None)
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closed by __exit__)
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        self._sizes.append(self._file.write(sink.getvalue()))


def chunks(records: Records, size: int = CHUNK_BYTES, *, contiguous: bool = True) -> Iterator[pa.Table]:
    """The same records, in tables of about `size` bytes. A caller that copies them anyway needs none `contiguous`."""
    held, held_bytes = [], 0
    for table in records:
        table_bytes = table.nbytes
        pieces = [table]
        if table_bytes > 2 * size:
            step = max(1, size * len(table) // table_bytes)
            pieces = [table.slice(start, step) for start in range(0, len(table), step)]
        for piece in pieces:
            held.append(piece)
            held_bytes += table_bytes // len(pieces)
            if held_bytes >= size:
                yield _joined(held, contiguous)
                held_bytes = 0
    if held_bytes:
        yield _joined(held, contiguous)


def groups(
    records: Records, key: Callable[[pa.Table], Hashes], limit: int = GROUP_BYTES, depth: int = 0
) -> Iterator[pa.Table | SpillFile]:
    """Split records so that those with equal keys stay together, as a hash aggregation does when it spills.

    Parameters
    ----------
    records : Records
    key : callable
        Gives each record's hash.
    limit : int
        The most bytes of records to hold at once.
    depth : int
        How often these records have been split already.

    Yields
    ------
    pa.Table or SpillFile
        A table has all the records of some keys, and fits the limit. A spill file has all those of one hash, and may be
        of any size: they are a hub's, or those of a very few keys that collide.
    """
    rest, held, held_bytes = iter(records), [], 0
    for table in rest:
        held.append(table)
        held_bytes += table.nbytes
        del table  # so that the caller can free the records
        if held_bytes > limit:
            break
    else:
        if held:
            yield _joined(held)
        return

    # The commonest hash gets a file of its own, so that every level settles at least one key.
    seen, counts = np.unique(key(pa.concat_tables(held).slice(0, _SAMPLED_RECORDS)), return_counts=True)
    commonest = seen[np.argmax(counts)]
    with ExitStack() as stack:
        *files, hub = (stack.enter_context(SpillFile()) for _ in range(_FAN_OUT + 1))
        for table in chunks(chain((held.pop() for _ in range(len(held))), rest)):
            hashes = key(table)
            bucket = np.where(hashes == commonest, _FAN_OUT, bucket_of(mix(hashes, Salt.SPILL + depth), _FAN_OUT))
            ordered = table.take(np.argsort(bucket.astype(np.uint8), kind="stable"))
            starts = offsets(np.bincount(bucket, minlength=_FAN_OUT + 1))
            for file, start, stop in strict_zip([*files, hub], starts[:-1], starts[1:]):
                file.append(ordered.slice(start, stop - start))
        yield hub
        for file in files:
            yield from groups(file, key, limit, depth + 1)


def _joined(pieces: list[pa.Table], contiguous: bool = True) -> pa.Table:
    """One table. The list is emptied, so that the records are not held twice."""
    table = pa.concat_tables(pieces)
    pieces.clear()
    return table.combine_chunks() if contiguous else table
