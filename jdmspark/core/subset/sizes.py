"""How large each entity and each table is to be, and the one exception to keeping 1/k of every entity.

Rows between independent entities shrink by k twice over: of a tenth of the orders and a tenth of the parts, a hundredth
of the order lines is left. Where no dense part makes up for that, the cheaper side is kept beyond 1/k.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from jdmspark.core.arrays import Ints
from jdmspark.core.subset.keys import KeyGraph, TableKey
from jdmspark.core.subset.node_sets import NodeNumbers

SHORT = 2 / 3  # of its aim; a table that would get less is grown
_NEARLY_ALL = 0.5  # a side that needs more than this is kept whole, which spares the table's fan-outs and many rounds


class Sizes:
    """The share that is kept of each entity. `source_rows` has each table's rows."""

    def __init__(self, graph: KeyGraph, numbers: NodeNumbers, source_rows: Mapping[str, int], k: float) -> None:
        self.graph, self.numbers, self.source_rows = graph, numbers, source_rows
        self.k = {name: 1.0 if each.whole else float(each.k or k) for name, each in graph.schema.entities.items()}
        self.shares = {entity: 1 / each for entity, each in self.k.items()}
        self.grown_for: dict[str, str] = {}  # entity -> the table for whose sake it is kept beyond 1/k

    def aim(self, entity: str) -> float:
        return self.numbers.count(entity) * self.shares[entity]

    def wanted(self, entity: str) -> int:
        return min(max(1, round(self.aim(entity))), self.numbers.count(entity))

    def wanted_by_shard(self, entity: str) -> Ints:
        return apportion(self.wanted(entity), self.numbers.sizes[entity])

    def shrunk(self) -> list[str]:
        """The entities of which some nodes are to be left out."""
        return [entity for entity in self.graph.scaled if self.wanted(entity) < self.numbers.count(entity)]

    def all_kept(self) -> list[str]:
        """The entities of which every node is to be kept, and every ancestor too."""
        return [each for each in self.shares if all(self.shares[other] == 1 for other in self._with_ancestors(each))]

    def table_share(self, table: str) -> float:
        """One over the largest k among its keys."""
        return min((self.shares[key.entity] for key in self.graph.schema.tables[table].keys), default=1)

    def thinning(self, key: TableKey) -> float:
        """The part of its fan-out that a node can expect, where the table shrinks more than its entity does."""
        return self.table_share(key.table) / self.shares[key.entity]

    def sides(self, table: str) -> list[str]:
        """The entities of which more would give the table more rows, the one that adds the fewest other rows first.

        One side always stays at 1/k: the table's own entity, or else the dearest.
        """
        keys = [key for key in self.graph.tables[table] if self.k[key.entity] > 1]
        entities = sorted({key.entity for key in keys}, key=self._cost)
        fixed = {key.entity for key in keys if key.needs_row} or set(entities[-1:])
        return [entity for entity in entities if not fixed & self._with_ancestors(entity)]

    def growable(self, table: str) -> list[str]:
        """Those of the `sides` that are not whole yet, and have no k of their own.

        A side that is part of another's key is left out, and grows with that one: in TPC-H, more parts alone add no
        order line, since that also names a (part, supplier) pair.
        """
        settings = self.graph.schema.entities
        sides = [entity for entity in self.sides(table) if self.shares[entity] < 1 and settings[entity].k is None]
        keys = [key for key in self.graph.tables[table] if key.entity in sides]
        implied = {
            key.entity
            for key, wider in permutations(keys, 2)
            if set(key.names) < set(wider.names) and key.entity in self.graph.ancestors(wider.entity) - {wider.entity}
        }
        return [entity for entity in sides if entity not in implied] or sides  # in a cycle, each may imply another

    def grow(self, table: str, factor: float) -> None:
        """Keep so many times more of the table's cheapest sides, one after the other."""
        settings = self.graph.schema.entities
        for side in self.growable(table):
            share = self.shares[side] * factor
            share = share if share <= _NEARLY_ALL else 1
            factor *= self.shares[side] / share
            for entity in self._with_ancestors(side):
                if self.shares[entity] < share and settings[entity].k is None:
                    self.shares[entity] = share
                    self.grown_for.setdefault(entity, table)
            if share < 1 or factor <= 1:
                break

    def _with_ancestors(self, entity: str) -> set[str]:
        return {entity} | self.graph.ancestors(entity)

    def _cost(self, entity: str) -> tuple[int, int, str]:
        """The rows that keeping all of it would add for certain; and for a tie, its nodes."""
        whole = self._with_ancestors(entity) | {each for each, k in self.k.items() if k == 1}
        tables = (name for name, keys in self.graph.tables.items() if {key.entity for key in keys} <= whole)
        return sum(self.source_rows[name] for name in tables), self.numbers.count(entity), entity


def apportion(total: int, weights: Ints) -> Ints:
    """Whole numbers in proportion to the weights that add up to `total`. If that fits, each fits its weight."""
    running = np.cumsum(weights).astype(object) * total // max(int(weights.sum()), 1)
    parts: Ints = np.diff(running.astype(np.int64), prepend=0)
    return parts
