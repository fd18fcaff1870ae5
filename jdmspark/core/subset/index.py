"""The tables' rows as narrow integers, stored with each of the nodes that they name.

A row with two keys is stored twice. A shard then has all the rows of its nodes, so a round can count their fan-outs by
one scan and no shuffle, given the set of kept nodes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jdmspark.core.arrays import Bytes, Ints, Mask, run_starts, stable_order
from jdmspark.core.bit_sets import contains
from jdmspark.core.count.ids import hash_of
from jdmspark.core.hashing import bucket_of
from jdmspark.core.records import EDGES, Records, ints, table_of
from jdmspark.core.streams import Engine, Stream, modulo
from jdmspark.core.subset.key_hashes import read_key
from jdmspark.core.subset.keys import KeyGraph, TableKey
from jdmspark.core.subset.node_sets import LOOP, NULL, NodeNumbers, NodeSet, Shard
from jdmspark.core.subset.numbering import IdNumbering, changed
from jdmspark.core.subset.parcels import PARCELS, gather, unwrap, wrap
from jdmspark.core.subset.sharding import Sharding, by_shard, pieces_schema
from jdmspark.core.transport.spill import SpillFile, chunks, groups

# Rows on their way to a shard. A *link* is two of a row's nodes in one integer: in the high bits the slot of the one
# that it is stored with, counted from the shard's first number, and then the number in its first other key. `further`
# has the numbers in the rest. A piece's kind is its own key's place in `KeyGraph.keys`, times four, plus one of these:
_WITH_CODES, _WITHOUT_CODES, _KEYLESS = range(3)
_ARRAYS = "links", "further", "codes"

_NUMBER_BITS = 39  # hold any node's number, and leave 24 for a slot, of which a shard has under five million

# Of wide rows at a time, before the shuffle. Few stay in the processor's cache, but each shard should get a full piece.
_LEAST_CHUNK_BYTES, _CHUNK_BYTES_A_SHARD, _MOST_CHUNK_BYTES = 4 << 20, 64 << 10, 24 << 20
_BATCH_BYTES = 48 << 20  # and of narrow rows after it, so that a shard's rows of one key are seldom cut

# A round visits one in so many shards of a large entity, and then all their nodes may move. That is as good as moving
# that share of the nodes in every shard, and reads only that share of the rows.
TURNS = 4
_LEAST_SHARDS_A_TURN = 2


@dataclass(frozen=True)
class RowBatch:
    """Some rows of one table, stored with the nodes of one of its keys."""

    shard: Shard
    key: int  # its place in `KeyGraph.keys`
    rows_by_rank: NDArray[Any]  # the rows are sorted by the rank of that key's node, and each rank has so many
    others: Sequence[NDArray[Any]]  # the numbers in each other key
    # The bins of the steered columns, and last which keys are null. One value stands for a column of equal ones.
    codes: Sequence[Bytes]

    @cached_property
    def rank(self) -> Ints:
        """Of each row's node."""
        return np.repeat(np.arange(len(self.rows_by_rank)), self.rows_by_rank)


@dataclass(frozen=True)
class KeylessRows:
    """Rows whose keys are all null. Every subset has them."""

    table: str
    codes: Sequence[Bytes]


@dataclass(frozen=True)
class Index:
    """The persisted keys of a schema, from which subsets are chosen."""

    sharding: Sharding
    numbers: NodeNumbers
    rows: Stream  # parcels of `RowBatch` and `KeylessRows`
    engine: Engine

    @property
    def graph(self) -> KeyGraph:
        return self.sharding.graph

    def scan(self, work: Callable[[Iterator[Any]], Iterable[Any]], shards: Collection[Shard] | None) -> list[Any]:
        """Call `work` with each partition's batches of these shards, and gather what it yields. It is one Spark job.

        With None for the shards, `work` gets every batch, and the `KeylessRows` too.
        """
        if shards is None:
            return gather(self.rows, lambda records: work(unwrap(records)))
        wanted = frozenset(shards)

        def work_on_some(records: Records) -> Iterable[Any]:
            return work(each for each in unwrap(records) if isinstance(each, RowBatch) and each.shard in wanted)

        return gather(self.rows_of(wanted), work_on_some) if wanted else []

    def rows_of(self, shards: Iterable[Shard]) -> Stream:
        """The partitions that hold these shards."""
        partitions = {int(self.sharding.partition_of[entity][shard]) for entity, shard in shards}
        return self.engine.only_partitions(self.rows, sorted(partitions))

    def edges_between(self, nodes: NodeSet) -> Stream:
        """The rows whose nodes are both in the set, as `EDGES` between numbers. For one table of two keys."""
        return self.rows.map(partial(_edges_between, self.numbers, nodes), EDGES)

    def turns(self, entity: str) -> int:
        """Among how many passes the entity's shards can be dealt."""
        return TURNS if np.count_nonzero(self.numbers.sizes[entity]) >= TURNS * _LEAST_SHARDS_A_TURN else 1

    def in_turn(self, number: int, turns: Mapping[str, int]) -> list[Shard]:
        """The shards that the pass of this number visits, of some entities that each have so many turns."""
        return [shard for shard in self.numbers.shards(*turns) if (shard[1] - number) % turns[shard[0]] == 0]


def build_index(
    engine: Engine, sharding: Sharding, numbering: IdNumbering, tables: Mapping[str, Stream], *, distinct: bool = False
) -> Index:
    """Store the rows, by one shuffle. `tables` has the `coded` stream of each table with keys.

    With `distinct`, a repeated row is stored once. Every table must then have two keys, no null and no steered column.
    """
    graph, numbers, schema = sharding.graph, numbering.numbers, pieces_schema(*_ARRAYS)
    copies = [tables[name].map(partial(_copies, sharding, numbering, name), schema) for name in graph.tables]
    copies = copies or [engine.range(0).map(lambda _: [], schema)]
    shuffled = engine.partition_by(engine.union(*copies), modulo("partition"))
    batches = _distinct_batches if distinct else _batches
    rows = shuffled.map(lambda records: wrap(batches(graph, numbers, records)), PARCELS)
    return Index(sharding, numbers, engine.persist(rows), engine)


def all_in(nodes: NodeSet, columns: Iterable[Ints], rows: int) -> Mask:
    """Whether each row's keys in these columns are all in the set."""
    result = np.ones(rows, np.bool_)
    for numbers in columns:
        result &= contains(nodes, numbers)
    return result


def _edges_between(numbers: NodeNumbers, nodes: NodeSet, records: Records) -> Records:
    for batch in unwrap(records):
        if batch.key == 0:  # the second key has the same rows again
            is_member, counts = numbers.members(nodes, batch.shard), batch.rows_by_rank
            src = np.repeat(numbers.of_shard(batch.shard)[is_member], counts[is_member])
            dst = batch.others[0][np.repeat(is_member, counts)]
            rows = np.flatnonzero(contains(nodes, dst) & (dst != LOOP))
            yield table_of(src=src.take(rows), dst=dst.take(rows).astype(np.int64))


def _copies(sharding: Sharding, numbering: IdNumbering, name: str, records: Records) -> Records:
    """Each row once for each key that is not null. One that has no such key goes once, as keyless."""
    graph = sharding.graph
    keys = graph.tables[name]
    chunk_bytes = np.clip(_CHUNK_BYTES_A_SHARD * sharding.partitions, _LEAST_CHUNK_BYTES, _MOST_CHUNK_BYTES)
    for table in chunks(records, int(chunk_bytes)):
        codes = _as_bytes(table, [*(each for each in table.column_names if each.startswith("code_")), "nulls"])
        hashes, nodes = {}, {}
        for key in keys:
            hashes[key], is_null = read_key(table, key)
            nodes[key] = numbering.of(key.entity, hashes[key])
            nodes[key][is_null] = NULL

        is_uncounted = np.ones(len(table), np.bool_)  # a row is counted with the first of its keys that is not null
        for key in keys:
            shards, is_named = sharding.shards[key.entity], nodes[key] != NULL
            shard = bucket_of(hashes[key], shards)
            links = (nodes[key] - numbering.numbers.starts[key.entity].take(shard)) << _NUMBER_BITS
            others = [_with_loops(nodes[other], nodes[key]) for other in graph.others(key)]
            if others:
                links |= others[0]
            shard = shard.astype(np.min_scalar_type(shards))  # which NumPy sorts by one or two counting passes
            shard[~is_named] = shards
            rows = np.argsort(shard, kind="stable")
            sizes = np.diff(np.searchsorted(shard, np.arange(shards + 1, dtype=shard.dtype), sorter=rows))
            rows = rows[: sizes.sum()]
            further: Ints = np.empty((len(rows), len(others[1:])), numbering.numbers.dtype)
            for place, numbers in enumerate(others[1:]):
                further[:, place] = numbers.take(rows)
            has_codes = graph.prices_columns(key) or (is_uncounted & is_named).any()
            own_codes = codes.take(rows, axis=0) if has_codes else np.zeros((len(rows), 0), np.uint8)
            kind = 4 * graph.keys.index(key) + (_WITH_CODES if has_codes else _WITHOUT_CODES)
            yield sharding.pieces(key.entity, kind, sizes, links=links.take(rows), further=further, codes=own_codes)
            is_uncounted &= ~is_named
        if len(keyless := codes[is_uncounted]):
            kind, nothing = 4 * graph.keys.index(keys[0]) + _KEYLESS, keyless[:, :0]
            sizes = np.array([len(keyless)])
            yield sharding.pieces(keys[0].entity, kind, sizes, links=nothing, further=nothing, codes=keyless)


def _with_loops(other: Ints, own: Ints) -> Ints:
    is_loop = other == own
    return np.where(is_loop, LOOP, other) if is_loop.any() else other


def _as_bytes(table: pa.Table, names: Sequence[str]) -> Bytes:
    matrix = np.empty((len(table), len(names)), np.uint8)
    for place, name in enumerate(names):
        matrix[:, place] = ints(table, name)
    return matrix


def _batches(graph: KeyGraph, numbers: NodeNumbers, records: Records) -> Iterator[RowBatch | KeylessRows]:
    for table in chunks(records, _BATCH_BYTES, contiguous=False):
        for kind, shard, rows, arrays in by_shard(table):
            key: TableKey = graph.keys[kind // 4]
            codes = arrays["codes"].reshape(rows, -1)
            if kind % 4 == _KEYLESS:
                yield KeylessRows(key.table, list(codes.T))
                continue
            links = arrays["links"].view(np.int64)
            further: Ints = arrays["further"].view(numbers.dtype).reshape(rows, -1)
            columns = [each[:1].copy() if each.min() == each.max() else each for each in codes.T.copy()]
            if further.size or any(len(each) > 1 for each in columns):
                order = stable_order(links >> _NUMBER_BITS)
                columns = [each if len(each) == 1 else each.take(order) for each in columns]
                yield _batch(graph, numbers, kind, shard, links.take(order), further.take(order, axis=0).T, columns)
            else:  # a sort is quicker than an argsort
                yield _batch(graph, numbers, kind, shard, np.sort(links), (), columns)


def _distinct_batches(graph: KeyGraph, numbers: NodeNumbers, records: Records) -> Iterator[RowBatch]:
    """`_batches` without repeats. A hub's rows may not fit in memory, so they are grouped on disk."""
    with ExitStack() as stack:
        files: dict[tuple[int, int], SpillFile] = defaultdict(lambda: stack.enter_context(SpillFile(_BATCH_BYTES)))
        for table in chunks(records, _BATCH_BYTES, contiguous=False):
            for kind, shard, _, arrays in by_shard(table):
                files[kind, shard].append(table_of(link=arrays["links"].view(np.int64)))
        for (kind, shard), file in files.items():
            for group in groups(file, hash_of("link")):
                # A spill file holds one link, very many times.
                links = np.sort(ints(next(iter(group)) if isinstance(group, SpillFile) else group, "link"))
                no_nulls = [np.zeros(1, np.uint8)]
                yield _batch(graph, numbers, kind, shard, links.take(run_starts(links)), (), no_nulls)


def _batch(
    graph: KeyGraph,
    numbers: NodeNumbers,
    kind: int,
    shard: int,
    links: Ints,
    further: Iterable[Ints],
    codes: Sequence[Bytes],
) -> RowBatch:
    """Of rows that are sorted by slot. `links` is overwritten."""
    key = graph.keys[kind // 4]
    others = [np.ascontiguousarray(each) for each in further]
    if graph.others(key):  # a cast to 32 bits drops the slot by itself
        others.insert(0, links & ((1 << _NUMBER_BITS) - 1) if numbers.dtype is np.int64 else links.astype(np.int32))
    links >>= _NUMBER_BITS
    is_node = numbers.is_node((key.entity, shard))
    counts = np.bincount(links, minlength=len(is_node))[: len(is_node)][is_node]
    if counts.sum() < len(links):
        raise changed(key.table)
    return RowBatch((key.entity, shard), kind // 4, counts.astype(np.min_scalar_type(counts.max())), others, codes)
