"""The executor's side of a stream on Spark: from the batches that a task is handed to records, and back."""

from __future__ import annotations

import gc
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from jdmspark.core.records import BINARY, INT, Counters, Records, conformed, ints, schema_of, table_of
from jdmspark.core.streams import LocalEngine, LocalStream, Stream
from jdmspark.core.transport.blocks import Blocks
from jdmspark.core.transport.spill import GROUP_BYTES, SpillFile, chunks

Batches = Iterable[pa.RecordBatch]
Reader = Callable[[Batches, Counters], Records]  # what a task makes of its rows; it may add to the task's counters

# What `run_locally` gives: each of the work's streams under its number, and its value under `VALUE_SLOT`.
PICKLES = schema_of(slot=INT, pickle=BINARY)
VALUE_SLOT = -1
_BATCH_ROWS = 1 << 16  # handed to the JVM at once, which holds a batch in its own memory


def freeze_modules() -> None:
    """Hide what the worker has imported from its garbage collector.

    PySpark collects after every task. Going through the objects of pandas, PyArrow and SciPy each time takes longer
    than a small task does.
    """
    _freeze(len(sys.modules))


@lru_cache(maxsize=1)
def _freeze(modules: int) -> None:
    """Once for each number of modules."""
    gc.freeze()


def read_rows(schema: pa.Schema, batches: Batches, _: Counters) -> Records:
    """The records of a DataFrame's plain rows."""
    return (conformed(schema, pa.Table.from_batches([batch])) for batch in batches)


def write_rows(schema: pa.Schema, records: Records) -> Iterator[pa.RecordBatch]:
    """Records as a DataFrame's plain rows. Spark takes only the binary type with 32-bit offsets."""
    for_spark = pa.schema([(field.name, INT if field.type == INT else pa.binary()) for field in schema])
    for table in chunks(records):
        yield from conformed(for_spark, table).to_batches(_BATCH_ROWS)


def read_sides(
    kernel: Callable[..., Records],
    sides: Sequence[Blocks],
    check: Callable[[Counters], None],
    batches: Batches,
    counters: Counters,
) -> Records:
    """One partition of a cogroup: sort its blocks by their column `side`, and call the kernel with each side's records.

    A side that is too large for memory is spilled. `check` sees the counters of all sides before the kernel runs.
    """
    with ExitStack() as files:
        held = [files.enter_context(SpillFile(held_bytes=GROUP_BYTES)) for _ in sides]
        for batch in batches:
            present = pc.unique(batch["side"]).to_pylist()
            for side in present:
                own = batch.select(sides[side].names)
                own = own.filter(pc.equal(batch["side"], side)) if len(present) > 1 else own
                for table in sides[side].unpack([own], counters):
                    held[side].append(table)
        check(counters)
        yield from kernel(*held)


def run_locally(
    work: Callable[..., tuple[list[Stream], Any]], schemas: Sequence[pa.Schema], *sides: Records
) -> Records:
    """Run work of many passes in this task, on the first `len(schemas)` sides. Gives its results as `PICKLES`."""
    inputs = (LocalStream([list(side)], schema) for side, schema in zip(sides, schemas))
    streams, value = work(LocalEngine(), *inputs)
    yield _pickled(VALUE_SLOT, ([stream.schema for stream in streams], value))
    for slot, stream in enumerate(streams):
        yield _pickled(slot, stream.collect())


def in_slot(slot: int, pickles: Records) -> Records:
    return (table.filter(ints(table, "slot") == slot) for table in pickles)


def unpickled(slot: int, pickles: Records) -> Iterator[Any]:
    """What `run_locally` put into one slot."""
    return (pickle.loads(value) for table in in_slot(slot, pickles) for value in table["pickle"].to_pylist())


def _pickled(slot: int, value: object) -> pa.Table:
    return table_of(slot=[slot], pickle=pa.array([pickle.dumps(value)], BINARY))
