"""What must hold exactly: included nodes are there with a row, and each entity has its number of nodes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jdmspark.core.arrays import Ints, run_starts
from jdmspark.core.bit_sets import contains, with_numbers
from jdmspark.core.hashing import mix
from jdmspark.core.subset.ancestry import Ancestry
from jdmspark.core.subset.index import Index, RowBatch
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.messages import State, Step
from jdmspark.core.subset.node_sets import NodeNumbers, NodeSet
from jdmspark.core.subset.prices import Prices
from jdmspark.core.subset.scan import Outcome, scan
from jdmspark.core.subset.scoring import Scoring
from jdmspark.core.subset.sizes import apportion

_SLACK = 0.005  # an entity may be this far above its aim, which is half of what is promised
_CLOSE = 0.001  # and one that is this near below it is not worth another pass; times its turns, as a pass is then dear
_PLENTY = 10  # candidates for each lacking node
_MOST_PASSES = 24  # each one adds all that it can, so only a pathological schema comes near


def with_rows(index: Index, ancestry: Ancestry, kept: NodeSet, added: NodeSet) -> NodeSet:
    """The closed set of these nodes, with whatever else it takes for each of the `added` ones to have a row."""
    kept = ancestry.with_ancestors(kept | added)
    for numbers in index.scan(partial(_cheapest_rows, index.graph, index.numbers, kept, added), None):
        kept = with_numbers(kept, numbers)
    return ancestry.with_ancestors(kept)


def _cheapest_rows(
    graph: KeyGraph, numbers: NodeNumbers, kept: NodeSet, added: NodeSet, batches: Iterable[Any]
) -> Iterator[Ints]:
    """For each added node, the nodes that are missing from its row that lacks the fewest."""
    offers = [np.zeros((3, 0), np.int64)]  # a node, the cost of a row of it, and a node in that row
    for batch in batches:
        if isinstance(batch, RowBatch):
            node = numbers.of_shard(batch.shard).take(batch.rank)
            rows = np.flatnonzero(contains(added, node))
            in_row = [node[rows], *(other[rows].astype(np.int64) for other in batch.others)]
            missing, tie = np.zeros(len(rows), np.int64), np.full(len(rows), batch.key, np.uint64)
            for each in in_row:
                missing += ~contains(kept, each)
                tie = mix(tie ^ each.view(np.uint64))
            cost = missing << 56 | (tie >> np.uint64(8)).view(np.int64)
            offers.append(_cheapest(np.concatenate([np.stack([in_row[0], cost, each]) for each in in_row], axis=1)))
    needed = _cheapest(np.concatenate(offers, axis=1))[2]
    yield needed[~contains(kept, needed)]


def _cheapest(offers: Ints) -> Ints:
    offers = offers[:, np.lexsort((offers[1], offers[0]))]
    starts = run_starts(offers[0])
    lowest = np.repeat(offers[1, starts], np.diff(starts, append=offers.shape[1]))
    return offers[:, offers[1] == lowest]


@dataclass
class Mending:
    """Brings each entity to its number of nodes, as far as the keys allow."""

    index: Index
    ancestry: Ancestry
    scoring: Scoring
    prices: Prices
    state: State

    def run(self) -> Outcome:
        """Drop any surplus once, and from then on only add, in ways that never pass an aim. Gives the last pass."""
        graph, numbers, sizes = self.index.graph, self.index.numbers, self.prices.sizes
        entities = [entity for entity in graph.scaled if entity not in sizes.grown_for]
        stuck: set[str] = set()
        for number in range(_MOST_PASSES + 1):
            outcome = scan(self.index, self.state, Step(self.scoring.attachable, set(numbers.shards(*entities))))
            self.state = replace(self.state, samples=outcome.samples)
            self._keep(outcome.named | self.scoring.forced)
            self.prices.note_sizes(outcome.histograms)
            kept = {entity: numbers.counts(outcome.named, entity) for entity in entities}
            lack = {entity: sizes.wanted(entity) - int(kept[entity].sum()) for entity in entities}
            over = {
                each: -apportion(-lack[each], kept[each]) for each in entities if self._room(outcome.named, each) < 0
            }
            if over and number == 0:
                self._keep(self.ancestry.without_orphans(self._changed(over)))
                continue
            close = {entity: _CLOSE * self.index.turns(entity) * sizes.aim(entity) for entity in entities}
            short = [entity for entity in entities if lack[entity] > close[entity] and entity not in stuck]
            if not short or number == _MOST_PASSES:
                break
            at_hand = {entity: self._at_hand(outcome.willing, entity, lack[entity]) for entity in short}
            additions = {each: apportion(min(lack[each], int(at_hand[each].sum())), at_hand[each]) for each in short}
            before = self.state.kept
            if any(each.any() for each in additions.values()):
                self._keep(self._changed(additions))
                for entity in (each for each in short if each in graph.ancestors(each)):
                    rest = sizes.wanted(entity) - int(numbers.counts(self.state.kept, entity).sum())
                    self._keep(self.ancestry.with_descendants(self.state.kept, entity, max(rest, 0)))
            if np.array_equal(before, self.state.kept) and not self._add_whole_rows(short[0], lack[short[0]], entities):
                stuck.add(short[0])
        return outcome

    def _at_hand(self, attachable: NodeSet, entity: str, lack: int) -> Ints:
        """The nodes that each shard could add. If one turn's shards have plenty, the others need not be read."""
        counts = self.index.numbers.counts(attachable, entity)
        of_one_turn = counts * (np.arange(len(counts)) % self.index.turns(entity) == 0)
        return of_one_turn if of_one_turn.sum() >= _PLENTY * lack else counts

    def _add_whole_rows(self, entity: str, lack: int, entities: list[str]) -> bool:
        """Where no node can be added alone, add some with their parents and a row each, if there is room for those."""
        numbers, kept = self.index.numbers, self.state.kept
        left = numbers.sizes[entity] - numbers.counts(kept, entity)
        count = min(lack, int(left.sum()))
        while count:
            added = self._changed({entity: apportion(count, left)}, alone=False) & ~kept
            grown = with_rows(self.index, self.ancestry, kept, added)
            overshot = [each for each in entities if self._room(grown, each) < min(0, self._room(kept, each))]
            if not overshot or (count == 1 and not numbers.counts(kept, entity).any()):  # too many are better than none
                self._keep(grown)
                return True
            fitting = min(max(0, self._room(kept, e)) / (self._room(kept, e) - self._room(grown, e)) for e in overshot)
            count = 0 if count == 1 else max(1, min(count // 2, int(count * fitting)))
        return False

    def _room(self, nodes: NodeSet, entity: str) -> float:
        """How many more of the entity's nodes there may be."""
        aim = self.prices.sizes.aim(entity)
        return aim + max(1, _SLACK * aim) - int(self.index.numbers.counts(nodes, entity).sum())

    def _changed(self, changes: Mapping[str, Ints], alone: bool = True) -> NodeSet:
        decide = partial(self.scoring.mend, self.prices.of_nodes(), changes, alone)
        shards = {(entity, shard) for entity, shard in self.index.numbers.shards(*changes) if changes[entity][shard]}
        return scan(self.index, self.state, Step(decide, shards, self.prices.of_rows()), measured=()).willing

    def _keep(self, nodes: NodeSet) -> None:
        self.state = replace(self.state, kept=nodes, willing=nodes)
