"""Records: the Arrow tables that kernels take and give, with named columns that are int64 or binary.

A kernel is a function from the records of one partition to new records. It sees them as a sequence of tables, so that a
partition need not fit in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jdmspark.core.arrays import Ints

Records = Iterable[pa.Table]
Kernel = Callable[[Records], Records]

INT = pa.int64()
BINARY = pa.large_binary()  # with 64-bit offsets, so that a column may pass 2 GiB


@dataclass
class Counters:
    """What tasks count beside their records. The sums travel with the data to the driver.

    Spark's accumulators would count a retried task twice. All sums are modulo 2^64.
    """

    null_endpoints: int = 0
    self_loops: int = 0
    repeated_edges: int = 0
    cells: int = 0  # of both matrices
    node_checksum: int = 0  # of the nodes' ids and degrees
    edge_checksum: int = 0  # of the rows that the profile was counted from
    rescan_checksum: int = 0  # the same sum in a later scan of those rows
    rescan_tasks: int = 0  # that added to it


def schema_of(**types: pa.DataType) -> pa.Schema:
    """The schema with these columns, as in `schema_of(id=BINARY, degree=INT)`."""
    return pa.schema(list(types.items()))


EDGES = schema_of(src=INT, dst=INT)


def table_of(**columns: Any) -> pa.Table:
    """A table of NumPy or Arrow arrays, as in `table_of(src=senders, dst=receivers)`. Nothing is copied."""
    return pa.table(columns)


def with_columns(table: pa.Table, **columns: Any) -> pa.Table:
    """The table with these columns added, or put in place of those of the same names."""
    return pa.table(dict(zip(table.column_names, table.columns)) | columns)


def renamed(table: pa.Table, names: Mapping[str, str]) -> pa.Table:
    """Some columns of a table. `names` has the old name for each new one."""
    return pa.table({new: table[old] for new, old in names.items()})


def conformed(schema: pa.Schema, table: pa.Table) -> pa.Table:
    """The schema's columns of the table, in the schema's order and types."""
    return table if table.schema == schema else table.select(schema.names).cast(schema)


def whole(records: Records, schema: pa.Schema) -> pa.Table:
    """All the records as one contiguous table, which has the schema even if there are none."""
    return pa.concat_tables(list(records) or [schema.empty_table()]).combine_chunks()


def column(table: pa.Table, name: str) -> pa.Array:
    """A column as one contiguous Arrow array."""
    pieces = table[name]
    return pieces.chunk(0) if pieces.num_chunks == 1 else pieces.combine_chunks()


def ints(table: pa.Table, name: str) -> Ints:
    """An integer column as a NumPy array, which may be read-only."""
    values: Ints = column(table, name).to_numpy(zero_copy_only=False)
    return values


def int_columns(table: pa.Table, *names: str) -> list[Ints]:
    """`ints` of each name."""
    return [ints(table, name) for name in names]


def endpoints(edges: pa.Table) -> list[Ints]:
    """The integer columns `src` and `dst`."""
    return int_columns(edges, "src", "dst")


def binary_array(offsets: Ints, data: NDArray[Any]) -> pa.Array:
    """The binary column whose value i is the bytes of `data` from `offsets[i]` to `offsets[i + 1]`."""
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(np.ascontiguousarray(data))]
    return pa.Array.from_buffers(BINARY, len(offsets) - 1, buffers)
