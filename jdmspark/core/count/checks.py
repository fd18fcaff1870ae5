"""Kernels that check a stored sample's tables, by sums that do not depend on the order of the rows."""

from functools import partial

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import Ints, sorted_order, totals
from jdmspark.core.count.ids import hash_ids, hash_of
from jdmspark.core.count.kernels import node_checksum, without_repeats
from jdmspark.core.hashing import mix
from jdmspark.core.records import INT, Counters, Records, column, int_columns, ints, schema_of, table_of
from jdmspark.core.seeds import Salt
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.transport.spill import SpillFile, chunks, groups

_MARK_BITS = 4
_MORE_HASH_BITS = 28  # so that they and the marks travel in four bytes
_HASHED = schema_of(hash=INT, rest=INT)
_MARK_COUNTS = schema_of(marks=INT, count=INT)


def sum_nodes(nodes: Records, counters: Counters) -> Records:
    """Add the checksum of (id, out_degree, in_degree) to the counters, and the rows with a null. Gives no records."""
    for table in chunks(nodes):
        complete = table.drop_null()
        counters.null_endpoints += len(table) - len(complete)
        degrees = int_columns(complete, "out_degree", "in_degree")
        counters.node_checksum += node_checksum(column(complete, "id"), *degrees)
    yield from ()


def count_marks(engine: Engine, pairs: Stream, *, unordered: bool) -> dict[int, int]:
    """Unite the marks of each pair of ids, and count the pairs that have each set of marks.

    `pairs` has (src_id, dst_id, mark), where a mark is of four bits. With `unordered`, a pair and its reverse are one.
    Pairs are told apart by 92 bits that are made from their ids' hashes, which takes a fifth of the time of the ids.
    """
    hashed = pairs.map(partial(_hashed, unordered), _HASHED)
    counted = engine.partition_by(hashed, _partition_key).map(_mark_counts, _MARK_COUNTS).collect()
    marks, counts = totals(*int_columns(counted, "marks", "count"))
    return dict(zip(marks.tolist(), counts.tolist()))


def _hashed(unordered: bool, pairs: Records) -> Records:
    """`hash` has 64 bits of the pair's hash. `rest` has the others, and after them the mark."""
    for table in chunks(pairs):
        first, second = (hash_ids(column(table, end)) for end in ("src_id", "dst_id"))
        if unordered:
            first, second = np.minimum(first, second), np.maximum(first, second)
        one, other = (mix(mix(first, Salt.PAIR_END) + second, Salt.PAIR), mix(mix(second, Salt.PAIR) + first))
        more = (other >> np.uint64(64 - _MORE_HASH_BITS)).view(np.int64)
        yield table_of(hash=one.view(np.int64), rest=more << _MARK_BITS | ints(table, "mark"))


def _partition_key(hashed: pa.Table) -> Ints:
    return ints(hashed, "rest") >> _MARK_BITS


def _mark_counts(hashed: Records) -> Records:
    for group in groups(hashed, hash_of("hash")):
        table = without_repeats(group) if isinstance(group, SpillFile) else group
        hashes, rest = int_columns(table, "hash", "rest")
        order = sorted_order(hashes, rest >> _MARK_BITS)
        hashes, rest = hashes[order], rest[order]
        is_first = (np.diff(hashes, prepend=~hashes[:1]) != 0) | (np.diff(rest >> _MARK_BITS, prepend=0) != 0)
        counts = np.bincount(np.bitwise_or.reduceat(rest & ((1 << _MARK_BITS) - 1), np.flatnonzero(is_first)))
        yield table_of(marks=np.flatnonzero(counts), count=counts[counts > 0])
