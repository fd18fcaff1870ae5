"""Join records with a table that has one row for each key, such as edges with their nodes.

Spark's own join would need every record as a row in the JVM, which takes several times as long.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jdmspark.core.arrays import Hashes, Ints, offsets, run_starts
from jdmspark.core.count.ids import hash_ids
from jdmspark.core.hashing import bucket_of
from jdmspark.core.records import INT, Records, column, ints, renamed, whole, with_columns
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.transport.spill import CACHED_BYTES, chunks

BROADCAST_ROWS = 1 << 20  # a few dozen megabytes on the driver and on each executor
_BUCKETS_A_KEY = 2  # so that four in five searches end at their first key


class Lookup:
    """A table of about so many `rows`. Of those with one `key`, any one is found.

    A small one is collected now, and goes to every task. A large one is shuffled with the records that it is joined to.

    Examples
    --------
    >>> from jdmspark.core.records import table_of
    >>> from jdmspark.core.streams import LocalEngine, LocalStream
    >>> nodes, edges = table_of(id=[1, 2], age=[30, 40]), table_of(src=[2, 3], dst=[1, 1])
    >>> nodes, edges = (LocalStream([[table]], table.schema) for table in (nodes, edges))
    >>> Lookup(LocalEngine(), nodes, "id", rows=2).join(edges, "src", src_age="age").collect().to_pydict()
    {'src': [2], 'dst': [1], 'src_age': [40]}
    """

    def __init__(self, engine: Engine, table: Stream, key: str, rows: int) -> None:
        self._engine, self._table, self._key = engine, table, key
        self._collected = table.collect() if rows <= BROADCAST_ROWS else None

    def join(self, records: Stream, on: str, missing: int | None = None, **columns: str) -> Stream:
        """The records whose column `on` is a key, each with some of that row's columns.

        Parameters
        ----------
        missing : int, optional
            Keep the other records too, with this in each new column, which must be of integers.
        **columns : str
            For each new column, the table's column that it is taken from. With none, this is a semi-join.
        """
        names = {on: self._key, **columns}
        table = self._table.renamed(**names)
        if self._collected is None:
            return joined_by_shuffle(self._engine, records, table, missing)
        return records.map(
            partial(_HashJoin(renamed(self._collected, names)).joined, missing), _joined_schema(records, table)
        )


def joined_by_shuffle(engine: Engine, records: Stream, table: Stream, missing: int | None = None) -> Stream:
    """`Lookup.join` for a table of any size, on its first column, which the records have too."""
    kernel = partial(_joined_to_partition, missing, table.schema)
    return engine.cogroup(kernel, _joined_schema(records, table), table, records, key=table.schema.names[0])


def _joined_schema(records: Stream, table: Stream) -> pa.Schema:
    return pa.schema([*records.schema, *list(table.schema)[1:]])


def _joined_to_partition(missing: int | None, schema: pa.Schema, table: Records, records: Records) -> Records:
    return _HashJoin(whole(table, schema)).joined(missing, records)


class _HashJoin:
    """The side of a hash join that is held in memory. Its first column has the keys."""

    def __init__(self, table: pa.Table) -> None:
        self._table, self._keys = table, column(table, table.column_names[0])

    def joined(self, missing: int | None, records: Records) -> Records:
        on, *names = self._table.column_names
        for chunk in chunks(records, CACHED_BYTES):
            found, rows = self._find(column(chunk, on))
            if missing is None:
                chunk = chunk if len(found) == len(chunk) else chunk.take(found)
                yield with_columns(chunk, **{name: column(self._table, name).take(rows) for name in names})
            else:
                filled = {name: np.full(len(chunk), missing) for name in names}
                for name, values in filled.items():
                    values[found] = ints(self._table, name).take(rows)
                yield with_columns(chunk, **filled)

    @cached_property
    def _index(self) -> tuple[Hashes, Ints, NDArray[Any]]:
        """The keys' hashes in order, the row of each, and where each bucket of hashes starts.

        It is built where it is used, once for each copy that is sent. Arrow's is built in each call, and is slower.
        """
        hashes, buckets = hash_ids(self._keys), _BUCKETS_A_KEY * len(self._keys) + 1
        rows = np.argsort(hashes)
        rows = rows[run_starts(hashes[rows])]  # a search would else walk past every repeat of a key
        starts = offsets(np.bincount(bucket_of(hashes[rows], buckets), minlength=buckets))[:-1]
        highest = np.uint64(2**64 - 1)  # which stops every search
        return np.append(hashes[rows], highest), rows, starts.astype(np.min_scalar_type(len(rows)))

    def _find(self, values: pa.Array) -> tuple[Ints, Ints]:
        """The positions of the values that are keys, in order, and the row of each."""
        (known, row_of, starts), hashes = self._index, hash_ids(values)
        place = starts.take(bucket_of(hashes, len(starts))).astype(np.int64)
        seen = known.take(place)
        behind = np.flatnonzero(seen < hashes)
        while len(behind):
            place[behind] += 1
            seen[behind] = known.take(place[behind])
            behind = behind[seen[behind] < hashes[behind]]
        found = np.flatnonzero((seen == hashes) & (place < len(row_of)))
        rows = row_of.take(place.take(found))
        # An integer's hash is its own. Two texts may share one, though hardly ever.
        if values.type != INT and not self._keys.take(rows).equals(values.take(found)):
            row = pc.index_in(values, self._keys)
            return np.flatnonzero(row.is_valid()), row.drop_null().to_numpy()
        return found, rows
