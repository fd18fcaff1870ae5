"""Records in files on one machine's disk, which tasks write and read without the JVM.

A task writes one file. A *segment* is a stretch of it that holds one Arrow table, for one partition.
"""

from __future__ import annotations

import mmap
import os
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jdmspark.core.arrays import offsets
from jdmspark.core.records import INT, Records, conformed, ints, schema_of, table_of
from jdmspark.core.streams import PartitionKey, partition_of
from jdmspark.core.transport.spill import chunks

SEGMENTS = schema_of(partition=INT, file=INT, offset=INT, size=INT)

_MAPPED_BYTES = 2 << 20  # so a kernel that holds 96 MB of records has under fifty files open; macOS allows 256
# Of records at a time. Each partition gets a segment of them, and a small one costs nearly as much as a large one.
_HELD_BYTES = 48 << 20
# Of those that are sorted together. Few stay in the processor's cache, but each partition costs a call.
_LEAST_SORTED_BYTES, _SORTED_BYTES_A_PARTITION = 1 << 20, 32 << 10
_NARROWED_ROWS = 1 << 13  # with fewer, the calls cost more than the bytes


def split(records: Records, key: PartitionKey, partitions: int) -> Iterator[tuple[int, pa.Table]]:
    """The records in tables that each belong to one partition, with its number."""
    held: dict[int, list[pa.Table]] = defaultdict(list)
    held_bytes = 0
    for table in chunks(records, min(max(_LEAST_SORTED_BYTES, _SORTED_BYTES_A_PARTITION * partitions), _HELD_BYTES)):
        partition = partition_of(table, key, partitions)
        if (partition[1:] < partition[:-1]).any():
            table = table.take(np.argsort(partition.astype(np.min_scalar_type(partitions)), kind="stable"))
        sizes = np.bincount(partition)
        starts = offsets(sizes)
        for number in np.flatnonzero(sizes).tolist():
            held[number].append(table.slice(starts[number], sizes[number]))
        held_bytes += table.nbytes
        if held_bytes >= _HELD_BYTES:
            yield from _joined(held)
            held_bytes = 0
    yield from _joined(held)


def _joined(held: dict[int, list[pa.Table]]) -> Iterator[tuple[int, pa.Table]]:
    """Each partition's tables as one. The dictionary is emptied."""
    return ((number, pa.concat_tables(held.pop(number)).combine_chunks()) for number in list(held))


def write_segments(folder: bytes, tables: Iterable[tuple[int, pa.Table]]) -> Records:
    """Write tables, each with its partition's number, to a new file, and give its `SEGMENTS`.

    The file's name is random, so a task that is tried again does not touch what its first try left.
    """
    name, segments = uuid.uuid4().int % 2**63, []
    with _path(folder, name).open("xb") as file:
        for partition, wide in tables:
            if not len(wide):
                continue
            start, table = file.tell(), pa.table(list(map(_narrowed, wide.columns)), wide.column_names)
            with pa.ipc.new_stream(file, table.schema) as writer:
                writer.write_table(table)
            segments.append((partition, name, start, file.tell() - start))
    yield table_of(**dict(zip(SEGMENTS.names, np.array(segments, np.int64).reshape(-1, len(SEGMENTS)).T.copy())))


@dataclass(frozen=True)
class Segments:
    """The records of some segments, which can be read any number of times.

    A large segment is mapped, which saves a copy, and holds a file descriptor for as long as its records live. Each is
    mapped by itself, so that a worker's memory does not count all that it has read.
    """

    folder: bytes
    table: pa.Table  # of `SEGMENTS`
    schema: pa.Schema  # of the records
    may_map: bool = True

    def of_partitions(self, *numbers: int) -> Segments:
        return replace(self, table=self.table.filter(np.isin(ints(self.table, "partition"), numbers)))

    def __iter__(self) -> Iterator[pa.Table]:
        for name, offset, size in zip(*(self.table[each].to_pylist() for each in ("file", "offset", "size"))):
            with _path(self.folder, name).open("rb") as file:
                if self.may_map and size >= _MAPPED_BYTES:
                    skipped = offset % mmap.ALLOCATIONGRANULARITY
                    pages = mmap.mmap(file.fileno(), skipped + size, access=mmap.ACCESS_READ, offset=offset - skipped)
                    data = pa.py_buffer(pages)[skipped:]
                else:
                    file.seek(offset)
                    data = pa.py_buffer(file.read(size))
            yield conformed(self.schema, pa.ipc.open_stream(data).read_all())


def _narrowed(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Integers in the fewest bytes that hold them. A new page of a file costs several times the two casts."""
    if values.type == INT and len(values) >= _NARROWED_ROWS:
        least, most = (each.as_py() for each in pc.min_max(values).values())
        for kind in np.int8, np.int16, np.int32:
            if np.iinfo(kind).min <= least and most <= np.iinfo(kind).max:
                return values.cast(pa.from_numpy_dtype(kind), safe=False)
    return values


def _path(folder: bytes, name: int) -> Path:
    """The folder is given as bytes, since a worker's locale may differ from the driver's."""
    return Path(os.fsdecode(folder), str(name))
