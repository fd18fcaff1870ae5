"""Join records with a table that has one row for each key, such as edges with their nodes.

Spark's own join would need every record as a row in the JVM, which takes several times as long.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jdmspark.core.arrays import Hashes, Ints, offsets, run_starts
from jdmspark.core.bit_sets import contains, with_numbers
from jdmspark.core.count.ids import hash_ids
from jdmspark.core.hashing import bucket_of
from jdmspark.core.records import INT, Records, column, ints, renamed, whole, with_columns
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.transport.spill import CACHED_BYTES, chunks

BROADCAST_ROWS = 1 << 20  # a few dozen megabytes on the driver and on each executor
_BUCKETS_A_KEY = 2  # so that four in five searches end at their first key
_DENSE_SPAN = 16  # times the keys' count; an array with a place for each value is then no larger than twice an index

# Takes some values, and gives the positions of those that are keys, in order, and the row of each.
Finder = Callable[[pa.Array], tuple[Ints, Ints]]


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
    def _find(self) -> Finder:
        """Built where it is used, once for each copy that is sent. Arrow's is built in each call, and is slower."""
        keys = self._keys.to_numpy() if self._keys.type == INT else ()
        is_dense = len(keys) and np.min(keys) >= 0 and np.max(keys) < _DENSE_SPAN * len(keys)
        return _by_position(np.asarray(keys)) if is_dense else _HashIndex(self._keys).find


def _by_position(keys: Ints) -> Finder:
    """For small keys, such as nodes' numbers: each has its row at its own position of an array."""
    row_of = np.full(keys.max() + 3, -1, np.min_scalar_type(-len(keys) - 1))  # with a miss at either end
    row_of[keys + 1] = np.arange(len(keys))

    def find(values: pa.Array) -> tuple[Ints, Ints]:
        rows = row_of.take(values.to_numpy() + 1, mode="clip")
        found = np.flatnonzero(rows >= 0)
        return found, rows.take(found)

    return find


class _HashIndex:
    """The keys' hashes in order, the row of each, and where each bucket of hashes starts."""

    def __init__(self, keys: pa.Array) -> None:
        hashes, buckets = hash_ids(keys), _BUCKETS_A_KEY * len(keys) + 1
        rows = np.argsort(hashes)
        self._keys, self._rows = keys, rows[run_starts(hashes[rows])]  # a search would else walk past every repeat
        hashes = hashes[self._rows]
        self._hashes = np.append(hashes, np.uint64(2**64 - 1))  # which stops every search
        starts = offsets(np.bincount(bucket_of(hashes, buckets), minlength=buckets))[:-1]
        self._starts = starts.astype(np.min_scalar_type(len(hashes)))
        self._filter = np.zeros(len(keys) + 1, np.uint8)
        self._filter = with_numbers(self._filter, bucket_of(hashes, 8 * len(self._filter)))
        self._most_miss = False  # as the last values did

    def find(self, values: pa.Array) -> tuple[Ints, Ints]:
        hashes = hash_ids(values)
        if self._most_miss:  # a byte for each key stays in the processor's cache, and rules out seven in eight of them
            likely = np.flatnonzero(contains(self._filter, bucket_of(hashes, 8 * len(self._filter))))
            found, rows = self._search(hashes.take(likely))
            found = likely.take(found)
        else:
            found, rows = self._search(hashes)
        self._most_miss = 2 * len(found) < len(values)
        # An integer's hash is its own. Two texts may share one, though hardly ever.
        if values.type != INT and not self._keys.take(rows).equals(values.take(found)):
            row = pc.index_in(values, self._keys)
            return np.flatnonzero(row.is_valid()), row.drop_null().to_numpy()
        return found, rows

    def _search(self, hashes: Hashes) -> tuple[Ints, Ints]:
        place = self._starts.take(bucket_of(hashes, len(self._starts))).astype(np.int64)
        seen = self._hashes.take(place)
        behind = np.flatnonzero(seen < hashes)
        while len(behind):
            place[behind] += 1
            seen[behind] = self._hashes.take(place[behind])
            behind = behind[seen[behind] < hashes[behind]]
        found = np.flatnonzero((seen == hashes) & (place < len(self._rows)))
        return found, self._rows.take(place.take(found))
