"""Records in files on one machine's disk, which tasks write and read without the JVM.

A task writes one file. A *segment* is a stretch of it that holds one Arrow table, for one partition.
"""

from __future__ import annotations

import mmap
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import offsets, stable_order
from jdmspark.core.records import INT, Records, schema_of, table_of
from jdmspark.core.streams import PartitionKey, partition_of
from jdmspark.core.transport.spill import chunks

SEGMENTS = schema_of(partition=INT, file=INT, offset=INT, size=INT)

_MAPPED_BYTES = 2 << 20  # so a kernel that holds 96 MB of records has under fifty files open; macOS allows 256
# Of records at a time. Each partition gets a segment of them, and a small one costs nearly as much as a large one.
_SPLIT_BYTES = 48 << 20


def split(records: Records, key: PartitionKey, partitions: int) -> Iterator[tuple[int, pa.Table]]:
    """The records in tables that each belong to one partition, with its number."""
    for table in chunks(records, _SPLIT_BYTES):
        partition = partition_of(table, key, partitions)
        order, sizes = stable_order(partition), np.bincount(partition)
        starts = offsets(sizes)
        for number in np.flatnonzero(sizes).tolist():
            yield number, table.take(order[starts[number] : starts[number + 1]])


def write_segments(folder: bytes, tables: Iterable[tuple[int, pa.Table]]) -> Records:
    """Write tables, each with its partition's number, to a new file, and give its `SEGMENTS`.

    The file's name is random, so a task that is tried again does not touch what its first try left.
    """
    name, segments = uuid.uuid4().int % 2**63, []
    with _path(folder, name).open("xb") as file:
        for partition, table in tables:
            start = file.tell()
            with pa.ipc.new_stream(file, table.schema) as writer:
                writer.write_table(table)
            segments.append((partition, name, start, file.tell() - start))
    yield table_of(**dict(zip(SEGMENTS.names, np.array(segments, np.int64).reshape(-1, len(SEGMENTS)).T.copy())))


def read_segments(folder: bytes, segments: pa.Table, *, may_map: bool = True) -> Records:
    """The records of some `SEGMENTS`.

    A large one is mapped, which saves a copy, and holds a file descriptor for as long as its records live. Each is
    mapped by itself, so that a worker's memory does not count all that it has read.
    """
    for name, offset, size in zip(*(segments[each].to_pylist() for each in ("file", "offset", "size"))):
        with _path(folder, name).open("rb") as file:
            if may_map and size >= _MAPPED_BYTES:
                skipped = offset % mmap.ALLOCATIONGRANULARITY
                pages = mmap.mmap(file.fileno(), skipped + size, access=mmap.ACCESS_READ, offset=offset - skipped)
                data = pa.py_buffer(pages)[skipped:]
            else:
                file.seek(offset)
                data = pa.py_buffer(file.read(size))
        yield pa.ipc.open_stream(data).read_all()


def _path(folder: bytes, name: int) -> Path:
    """The folder is given as bytes, since a worker's locale may differ from the driver's."""
    return Path(os.fsdecode(folder), str(name))
