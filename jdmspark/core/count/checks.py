"""Kernels that check a stored sample's tables, by sums that do not depend on the order of the rows."""

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import Ints, sorted_order, totals
from jdmspark.core.count.ids import colliding_rows, hash_of, hash_pairs
from jdmspark.core.count.kernels import node_checksum, without_repeats
from jdmspark.core.records import INT, Counters, Records, column, int_columns, ints, schema_of, table_of
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.transport.spill import SpillFile, chunks, groups

_MARK_BITS = 4
_MORE_HASH_BITS = 28  # so that they and the marks travel in four bytes
_HASHED = schema_of(hash=INT, rest=INT)
_MARK_COUNTS = schema_of(marks=INT, count=INT, checksum=INT)


def sum_nodes(nodes: Records, counters: Counters) -> Records:
    """Add the checksum of (id, out_degree, in_degree) to the counters, and the rows with a null. Gives no records."""
    for table in chunks(nodes):
        complete = table.drop_null()
        counters.null_endpoints += len(table) - len(complete)
        degrees = int_columns(complete, "out_degree", "in_degree")
        counters.node_checksum += node_checksum(column(complete, "id"), *degrees)
    yield from ()


def count_marks(engine: Engine, pairs: Stream) -> tuple[dict[int, int], dict[int, int]]:
    """Unite the marks of each pair of nodes. For each set of marks: its pairs, and the sum of their `hash_pairs`.

    `pairs` has (src, dst, mark), where a mark is of four bits. They are told apart by 92 bits of hash.
    """
    found = engine.partition_by(pairs.map(_hashed, _HASHED), _partition_key).map(_mark_counts, _MARK_COUNTS).collect()

    def by_marks(name: str) -> dict[int, int]:
        marks, sums = totals(ints(found, "marks"), ints(found, name))
        return dict(zip(marks.tolist(), sums.tolist()))

    return by_marks("count"), by_marks("checksum")


def _hashed(pairs: Records) -> Records:
    """`hash` has 64 bits of the pair's hash. `rest` has the others, and after them the mark."""
    for table in chunks(pairs):
        more = (hash_pairs(table.select(["dst", "src"])) >> np.uint64(64 - _MORE_HASH_BITS)).view(np.int64)
        hashes = hash_pairs(table.select(["src", "dst"])).view(np.int64)
        yield table_of(hash=hashes, rest=more << _MARK_BITS | ints(table, "mark"))


def _partition_key(hashed: pa.Table) -> Ints:
    return ints(hashed, "rest") >> _MARK_BITS


def _mark_counts(hashed: Records) -> Records:
    for group in groups(hashed, hash_of("hash")):
        table = without_repeats(group) if isinstance(group, SpillFile) else group
        hashes, rest = int_columns(table, "hash", "rest")
        # Most pairs come once, and only the others need to be brought together.
        alike = colliding_rows(hashes.view(np.uint64))
        together = alike[sorted_order(hashes[alike], rest[alike] >> _MARK_BITS)]
        order = np.append(np.delete(np.arange(len(hashes)), alike), together)
        hashes, rest = hashes[order], rest[order]
        is_first = (np.diff(hashes, prepend=~hashes[:1]) != 0) | (np.diff(rest >> _MARK_BITS, prepend=0) != 0)
        starts = np.flatnonzero(is_first)
        united = np.bitwise_or.reduceat(rest & ((1 << _MARK_BITS) - 1), starts)
        marks, checksums = totals(united, hashes[starts])  # which wrap round, as the edges' checksum does
        yield table_of(marks=marks, count=np.bincount(united)[marks], checksum=checksums)
