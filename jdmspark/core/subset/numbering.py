"""Give every node a number, by a function that any task can compute from the node's id.

The distinct ids go to their shards, each of which builds a perfect hash function of its own. Together those take a few
bits for each node. So no row is ever joined with a table of ids: not to index it, and not to filter it at the end.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import CACHE_BATCH, Bytes, Hashes, Ints, Mask, batch_slices, find, offsets, run_starts
from jdmspark.core.bit_sets import contains, packed
from jdmspark.core.hashing import bucket_of
from jdmspark.core.records import Records
from jdmspark.core.streams import Engine, Stream, modulo
from jdmspark.core.subset import perfect_hash
from jdmspark.core.subset.key_hashes import hash_key, read_key
from jdmspark.core.subset.keys import KeyGraph, TableKey
from jdmspark.core.subset.node_sets import FIRST_NUMBER, NodeNumbers, NodeSet, Shard
from jdmspark.core.subset.parcels import PARCELS, gather, unwrap, wrap
from jdmspark.core.subset.sharding import Sharding, by_shard, pieces_schema
from jdmspark.core.transport.spill import chunks
from jdmspark.errors import InputError

_CHUNK_BYTES = 96 << 20  # of rows at a time: the more, the fewer times a busy id is sent


@dataclass(frozen=True)
class IdNumbering:
    """The function from an id's hash to its node's number."""

    numbers: NodeNumbers
    pilots: perfect_hash.Pilots

    def of(self, entity: str, hashes: Hashes) -> Ints:
        """The number of each id. An unknown id gets one too; one time in ten it is no node's, which reveals it."""
        starts = self.numbers.starts[entity]
        slots = np.diff(starts)
        numbers: Ints = np.empty(len(hashes), self.numbers.dtype)
        for part in batch_slices(len(hashes), size=CACHE_BATCH):
            shard = bucket_of(hashes[part], len(slots))
            numbers[part] = perfect_hash.slots_of(hashes[part], self.pilots, starts.take(shard), slots.take(shard))
        return numbers


@dataclass(frozen=True)
class KeptNodes:
    """The outcome of a choice, with which any task can tell the subset's rows."""

    numbering: IdNumbering
    nodes: NodeSet

    def keys_to_check(self, graph: KeyGraph, table: str) -> list[TableKey]:
        """A key of whose entity every node is kept stands in no row's way."""
        return [key for key in graph.keys_of(table) if not self.numbering.numbers.is_full(self.nodes, key.entity)]

    def has_rows(self, keys: Sequence[TableKey], table: pa.Table) -> Mask:
        """Whether each row's keys are all kept or null. The table has the keys' `parts`."""
        is_kept = np.ones(len(table), np.bool_)
        for key in keys:
            hashes, is_null = hash_key(table, key.parts)
            is_open = is_kept & ~is_null
            rows = slice(None) if is_open.all() else np.flatnonzero(is_open)
            numbers = self.numbering.of(key.entity, hashes[rows])
            if not contains(self.numbering.numbers.everyone, numbers).all():
                raise changed(key.table)
            is_kept[rows] = contains(self.nodes, numbers)
        return is_kept


@dataclass(frozen=True)
class _ShardTable:
    shard: Shard
    size: int
    pilots: perfect_hash.Pilots
    is_node: Bytes
    found: Hashes  # the included ids that are among its nodes


def number_nodes(
    engine: Engine,
    sharding: Sharding,
    tables: Mapping[str, Stream],
    included: Mapping[str, Hashes],
    require_room: Callable[[int], None],
) -> tuple[IdNumbering, dict[str, Mask]]:
    """Number the nodes that the tables name.

    Parameters
    ----------
    tables : mapping
        The `coded` keys of each table that has any.
    included : mapping
        Hashes of the ids that must be kept, by entity.
    require_room : callable
        Is told how many nodes there are before anything of that size comes to the driver, and may refuse them.

    Returns
    -------
    IdNumbering
    dict
        Whether each of those is a node.
    """
    graph, schema = sharding.graph, pieces_schema("hashes")
    mentions = [rows.map(partial(_mentions, sharding, name), schema) for name, rows in tables.items()]
    shuffled = engine.partition_by(engine.union(*mentions), modulo("partition"))
    built = engine.persist(shuffled.map(lambda records: wrap(_shard_tables(graph, included, records)), PARCELS))
    require_room(sum(gather(built, lambda records: [sum(each.size for each in unwrap(records))])))
    parts: list[_ShardTable] = list(unwrap([built.collect()]))
    engine.unpersist(built)

    parts.sort(key=lambda part: part.shard)  # as the entities are
    sizes = {entity: np.zeros(count, np.int64) for entity, count in sharding.shards.items()}
    slots = {entity: np.zeros(count, np.int64) for entity, count in sharding.shards.items()}
    for part in parts:
        entity, shard = part.shard
        sizes[entity][shard], slots[entity][shard] = part.size, 8 * len(part.is_node)
    firsts = FIRST_NUMBER + offsets(np.array([each.sum() for each in slots.values()]))
    starts = {entity: first + offsets(each) for (entity, each), first in zip(slots.items(), firsts)}
    spare = np.zeros(FIRST_NUMBER // 8, np.uint8)  # at the end too, where an unknown id of an empty shard would fall
    everyone = np.concatenate([spare, *(part.is_node for part in parts), spare])
    pilots = np.concatenate([np.zeros(FIRST_NUMBER // 2, np.uint8), *(part.pilots for part in parts)])
    found = {entity: [part.found for part in parts if part.shard[0] == entity] for entity in included}
    exist = {entity: np.isin(ids, np.concatenate([ids[:0], *found[entity]])) for entity, ids in included.items()}
    return IdNumbering(NodeNumbers(starts, sizes, everyone), pilots), exist


def changed(table: str) -> InputError:
    return InputError(
        f"The table {table} changed while it was in use: a later pass over it found other ids than the first. "
        "Use a partition or a copy that stays as it is."
    )


def _mentions(sharding: Sharding, name: str, records: Records) -> Records:
    """The distinct ids of each entity in a stretch of rows."""
    graph, keys = sharding.graph, sharding.graph.keys_of(name)
    for table in chunks(records, _CHUNK_BYTES):
        for entity in sorted({key.entity for key in keys}):
            named = (read_key(table, key) for key in keys if key.entity == entity)
            hashes = _distinct(np.concatenate([each[~is_null] if is_null.any() else each for each, is_null in named]))
            shards = sharding.shards[entity]
            starts = np.searchsorted(bucket_of(hashes, shards), np.arange(shards + 1))
            yield sharding.pieces(entity, graph.entities.index(entity), np.diff(starts), hashes=hashes)


def _distinct(hashes: Hashes) -> Hashes:
    hashes.sort()  # NumPy sorts integers faster than Arrow hashes them
    return hashes.take(run_starts(hashes))


def _shard_tables(graph: KeyGraph, included: Mapping[str, Hashes], records: Records) -> Iterator[_ShardTable]:
    ids: dict[Shard, Hashes] = {}
    for table in chunks(records, _CHUNK_BYTES, contiguous=False):
        for kind, shard, _, columns in by_shard(table):
            own = graph.entities[kind], shard
            hashes = columns["hashes"].view(np.uint64)
            ids[own] = _distinct(np.concatenate([ids.get(own, hashes[:0]), hashes]))
    for own, hashes in ids.items():
        pilots, is_taken = perfect_hash.build(hashes)
        sought = included.get(own[0], hashes[:0])
        yield _ShardTable(own, len(hashes), pilots, packed(is_taken), sought[find(hashes, sought)[1]])
