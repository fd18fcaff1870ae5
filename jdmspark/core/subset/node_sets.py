"""Numbers for the nodes of all entities, so that a set of nodes is about one bit for each.

Each entity's nodes are spread over its *shards* by a hash of their ids. A shard owns a range of numbers, in whole bytes
of a bit set, of which its nodes take nine in ten. A node's *rank* is its place among the nodes of its shard.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jdmspark.core.arrays import Bytes, Ints, Mask, batch_slices
from jdmspark.core.bit_sets import LOOKED_UP, count_members, unpacked

NodeSet = Bytes  # a set of nodes' numbers, as in `bit_sets`
Shard = tuple[str, int]  # an entity, and which of its shards

# Two numbers are no node's and are in every set, so a key that holds one never stands in a row's way.
NULL = 0
LOOP = 1  # in a row that is stored with one of its nodes: that node again
FIRST_NUMBER = 8

# The driver holds a few bytes for about this many of an entity's nodes, a random sample, and bits for the others.
SAMPLED_NODES = 1 << 23


@dataclass(frozen=True)
class NodeNumbers:
    """Where each shard's numbers lie, and which of them are nodes."""

    starts: Mapping[str, Ints]  # by entity: each shard's first number, and last the end
    sizes: Mapping[str, Ints]  # by entity: each shard's nodes
    everyone: NodeSet

    @property
    def dtype(self) -> type:
        return np.int32 if 8 * len(self.everyone) < 2**31 else np.int64

    def count(self, entity: str) -> int:
        return int(self.sizes[entity].sum())

    def shards(self, *entities: str) -> list[Shard]:
        """Those that have a node."""
        return [(entity, shard) for entity in entities for shard in np.flatnonzero(self.sizes[entity]).tolist()]

    def of_shard(self, shard: Shard) -> Ints:
        """The numbers of a shard's nodes, by rank."""
        return int(self.starts[shard[0]][shard[1]]) + np.flatnonzero(self.is_node(shard))

    def is_node(self, shard: Shard) -> Mask:
        """For each number of the shard."""
        return unpacked(self.everyone[self._bytes(*shard)])

    def empty_set(self) -> NodeSet:
        nodes = np.zeros_like(self.everyone)
        nodes[0] = 1 << NULL | 1 << LOOP
        return nodes

    def full_set(self, *entities: str) -> NodeSet:
        """Every node of these entities."""
        nodes = self.empty_set()
        for entity in entities:
            nodes[self._bytes(entity)] = self.everyone[self._bytes(entity)]
        return nodes

    def is_full(self, nodes: NodeSet, entity: str) -> bool:
        return np.array_equal(nodes[self._bytes(entity)], self.everyone[self._bytes(entity)])

    def members(self, nodes: NodeSet, shard: Shard) -> Mask:
        """Whether each of a shard's nodes is in the set, by rank."""
        members: Mask = unpacked(nodes[self._bytes(*shard)])[self.is_node(shard)]
        return members

    def by_number(self, shard: Shard, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each of a shard's numbers, from one for each of its nodes."""
        is_node = self.is_node(shard)
        spread = np.zeros(len(is_node), values.dtype)
        spread[is_node] = values
        return spread

    def put(self, nodes: NodeSet, shard: Shard, members: Bytes) -> None:
        """Replace a shard's part of the set by a mask that is `packed` and `by_number`."""
        nodes[self._bytes(*shard)] = members

    def counts(self, nodes: NodeSet, entity: str) -> Ints:
        """How many of the entity's nodes the set has in each shard."""
        shards = range(len(self.sizes[entity]))
        return np.array([count_members(nodes[self._bytes(entity, shard)]) for shard in shards])

    def _bytes(self, entity: str, shard: int | None = None) -> slice:
        """The part of a set that one shard has, or all of an entity's."""
        starts = self.starts[entity] if shard is None else self.starts[entity][shard : shard + 2]
        return slice(starts[0] // 8, starts[-1] // 8)

    # A *sample* is an array with a value for each number of an entity's first shards, between two zeros that stand
    # for all other numbers.

    def sampled_shards(self, entity: str) -> int:
        starts = self.starts[entity]
        return max(1, int(np.count_nonzero(starts[1:] - starts[0] <= SAMPLED_NODES)))

    def is_sampled(self, shard: Shard) -> bool:
        return shard[1] < self.sampled_shards(shard[0])

    def updated(self, sample: NDArray[Any] | None, parts: Mapping[Shard, NDArray[Any]]) -> NDArray[Any]:
        """A copy of an entity's sample, or else zeros, with these shards' values, which are `by_number`."""
        (entity, _), first = next(iter(parts.items()))
        places = self.starts[entity] - self.starts[entity][0] + 1
        sample = np.zeros(places[self.sampled_shards(entity)] + 1, first.dtype) if sample is None else sample.copy()
        for (_, shard), values in parts.items():
            sample[places[shard] : places[shard + 1]] = values
        return sample

    def look_up(self, sample: NDArray[Any] | None, entity: str, numbers: Ints) -> NDArray[Any]:
        """The sample's value for each number. NULL, LOOP and the nodes outside it get 0, as all do without one."""
        if sample is None:
            return np.zeros(len(numbers), np.uint8)
        values, before_first = np.empty(len(numbers), sample.dtype), self.starts[entity][0] - 1
        for part in batch_slices(len(numbers), size=LOOKED_UP):
            sample.take(np.subtract(numbers[part], before_first, dtype=np.intp), out=values[part], mode="clip")
        return values
