"""Parents and children: make a set of nodes closed, so that no kept row refers to a node that is gone.

Each generation's links from children to parents are held in few, large partitions. A graph search follows them to any
depth within one partition, so long chains and cycles cost no more jobs, unless they cross partitions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order

from jdmspark.core.arrays import Ints, Mask
from jdmspark.core.bit_sets import contains, with_numbers
from jdmspark.core.records import INT, Records, int_columns, ints, schema_of, table_of
from jdmspark.core.streams import Stream
from jdmspark.core.subset.index import Index, RowBatch
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.node_sets import LOOP, NodeNumbers, NodeSet
from jdmspark.core.subset.parcels import gather, unwrap

_LINKS = schema_of(child=INT, parent=INT)
_PARTITIONS_MERGED = 3  # of the index's into one: a search needs 60 bytes a link, and each has four million rows
_QUICK_LEVELS = 12  # are followed with bit sets, before a graph is built for the rest, which costs as much as they do

Search = Callable[[Records], Ints]


@dataclass(frozen=True, eq=False)
class _Generation:
    """The links from the nodes of some entities to their parents."""

    children: frozenset[str]
    parents: frozenset[str]
    links: Stream
    partitions: int


class Ancestry:
    """The links of an index from each child to its parents."""

    def __init__(self, index: Index) -> None:
        graph, engine, self._numbers = index.graph, index.engine, index.numbers
        self._generations = []
        lookups = [entity for entity in graph.entities if entity not in graph.scaled]
        for entities in *graph.generations(), lookups:
            children = frozenset(filter(graph.parents, entities))
            if shards := index.numbers.shards(*children):
                homes = {int(index.sharding.partition_of[entity][shard]) for entity, shard in shards}
                links_a_row = max(
                    len(graph.others(key)) for key in graph.keys if key.needs_row and key.entity in children
                )
                partitions = -(-len(homes) * links_a_row // _PARTITIONS_MERGED) if len(homes) > 1 else 1
                links = index.rows_of(shards).map(partial(_links, graph, index.numbers, children), _LINKS)
                links = engine.persist(engine.partition_by(links, lambda table: ints(table, "child"), partitions))
                parents = frozenset(parent for child in children for parent in graph.parents(child))
                self._generations.append(_Generation(children, parents, links, partitions))

    def without_orphans(self, nodes: NodeSet) -> NodeSet:
        """The largest closed set within this one: drop each node that lacks a parent, and its descendants."""
        waiting = list(self._generations)
        while waiting:
            own = waiting.pop(0)
            if (orphans := self._found(own, partial(_orphans, nodes), nodes)) is not None:
                nodes = nodes & ~orphans | self._numbers.empty_set()
                waiting += self._to_search_again(own, waiting, lambda each: own.children & each.parents)  # noqa: B023
        return nodes

    def with_ancestors(self, nodes: NodeSet) -> NodeSet:
        """The smallest closed set that holds this one."""
        waiting = self._generations[::-1]
        while waiting:
            own = waiting.pop(0)
            if (ancestors := self._found(own, partial(_missing_ancestors, nodes), nodes)) is not None:
                nodes = nodes | ancestors
                waiting += self._to_search_again(own, waiting, lambda each: own.parents & each.children)  # noqa: B023
        return nodes

    def with_descendants(self, nodes: NodeSet, entity: str, count: int) -> NodeSet:
        """A closed set and up to `count` more nodes of the entity, the nearest first. This grows long chains."""
        (own,) = (each for each in self._generations if entity in each.children)
        allowed = self.without_orphans(nodes | self._numbers.full_set(entity))
        added = self._found(own, partial(_nearest_descendants, nodes, allowed, count // own.partitions), nodes)
        return nodes if added is None else self.without_orphans(nodes | added)

    def _to_search_again(
        self, searched: _Generation, waiting: list[_Generation], is_touched: Callable[[_Generation], Any]
    ) -> list[_Generation]:
        """A search within one partition has followed its own links to their end."""
        done = [*waiting, searched] if searched.partitions == 1 else waiting
        return [each for each in self._generations if is_touched(each) and each not in done]

    def _found(self, generation: _Generation, search: Search, nodes: NodeSet) -> NodeSet | None:
        """What the search finds in all partitions together, or None if that is nothing."""
        if all(self._numbers.is_full(nodes, parent) for parent in generation.parents):  # so none can be missing
            return None
        empty = self._numbers.empty_set()

        def as_set(records: Records) -> Iterator[NodeSet | Ints]:
            """Whichever is smaller, so that the driver gets a few bits for each node at most."""
            if len(numbers := search(records)):
                yield numbers if numbers.nbytes < empty.nbytes else with_numbers(empty, numbers)

        parts, found = gather(generation.links, as_set), empty
        for part in parts:
            found = found | part if part.dtype == np.uint8 else with_numbers(found, part)
        return found if parts else None


def _links(graph: KeyGraph, numbers: NodeNumbers, children: frozenset[str], records: Records) -> Records:
    for batch in unwrap(records):
        if isinstance(batch, RowBatch) and batch.shard[0] in children and graph.keys[batch.key].needs_row:
            child = numbers.of_shard(batch.shard).take(batch.rank)
            for parent in batch.others:
                yield table_of(child=child[parent > LOOP], parent=parent[parent > LOOP])


def _links_where(records: Records, wanted: Callable[[Ints, Ints], Mask]) -> tuple[Ints, Ints]:
    children, parents = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for table in records:
        child, parent = int_columns(table, "child", "parent")
        rows = np.flatnonzero(wanted(child, parent))
        children.append(child.take(rows))
        parents.append(parent.take(rows))
    return np.concatenate(children), np.concatenate(parents)


def _orphans(nodes: NodeSet, records: Records) -> Ints:
    child, parent = _links_where(records, lambda child, _: contains(nodes, child))
    return _reached(np.zeros_like(nodes), child[~contains(nodes, parent)], parent, child)


def _missing_ancestors(nodes: NodeSet, records: Records) -> Ints:
    child, parent = _links_where(records, lambda _, parent: ~contains(nodes, parent))
    return _reached(np.zeros_like(nodes), parent[contains(nodes, child)], child, parent)


def _nearest_descendants(nodes: NodeSet, allowed: NodeSet, count: int, records: Records) -> Ints:
    child, parent = _links_where(records, lambda child, _: contains(allowed, child) & ~contains(nodes, child))
    waits = ~contains(nodes, parent)
    return _breadth_first(np.setdiff1d(child, child[waits]), parent[waits], child[waits])[:count]


def _reached(seen: NodeSet, starts: Ints, tails: Ints, heads: Ints) -> Ints:
    """The starts and all that arcs from tails to heads lead to, some more than once. `seen` is an empty set."""
    levels = [starts]
    while len(levels[-1]) and len(levels) <= _QUICK_LEVELS:
        seen = with_numbers(seen, levels[-1])
        is_open = np.flatnonzero(~contains(seen, heads))
        tails, heads = tails.take(is_open), heads.take(is_open)
        levels.append(heads[contains(seen, tails)])
    return np.concatenate([*levels, _breadth_first(levels[-1], tails, heads)])


def _breadth_first(starts: Ints, tails: Ints, heads: Ints) -> Ints:
    """The starts and all that arcs from tails to heads lead to, in breadth-first order."""
    if not len(starts):
        return starts
    root = np.full(len(starts), -1)  # it sorts first, and leads to every start
    nodes, arcs = np.unique(np.concatenate([root, tails, starts, heads]), return_inverse=True)
    matrix = csr_matrix((np.ones(len(arcs) // 2, np.bool_), tuple(arcs.reshape(2, -1))), (len(nodes), len(nodes)))
    reached: Ints = nodes[breadth_first_order(matrix, 0, return_predecessors=False)[1:]]
    return reached
