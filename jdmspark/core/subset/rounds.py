"""The rounds in which the nodes are chosen. Each measures the subset, moves the prices, and changes some nodes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from jdmspark.core.subset.ancestry import Ancestry
from jdmspark.core.subset.index import TURNS, Index
from jdmspark.core.subset.messages import Histograms, State, Step
from jdmspark.core.subset.node_sets import Shard
from jdmspark.core.subset.prices import GIVE, Prices
from jdmspark.core.subset.scan import scan, total
from jdmspark.core.subset.scoring import Pace, Scoring
from jdmspark.core.subset.sizes import SHORT, Sizes

OnRound = Callable[[int, float], None]  # takes the round's number, from 1, and its gap

# The weight of each kind of distance in the one gap by which rounds are compared: sizes first, and the JDM last.
_WEIGHTS = {"rows": 2.0, "nodes": 6.0, "fan-out": 1.0, "column": 1.0, "jdm": 0.3}

# The search goes on while it gains, and then cools: ever fewer nodes move, so that the counts settle.
MOST_ROUNDS = 90  # since an entity's share last changed
# Rounds without a gain that end the search; it lasts twice as many at least, and cooling as many. A run that is small
# or has many shards needs fewer: the one has little to choose, and in the other chance evens out.
_PATIENCE, _SHORT_PATIENCE = 20, 8
_SMALL = 500  # nodes
_LEAST_GAIN = 0.005  # in the gap, or a twentieth of it
_GOOD_ENOUGH = 0.01  # a gap at which nothing is left to gain
# And one at which too little is, where rounds are Spark jobs. It must hold twice, since it may be an estimate.
_GOOD_ENOUGH_WHEN_LARGE = 0.04, 2
_MOVING = 0.45, 0.04  # in the search, and at the end; see `Pace`
_INERTIA = 2.0, 4.0  # likewise; with less, nodes of nearly equal score trade places for ever
_COLD = 0.8  # the part of the cooling after which the heat is 0

# Each shard decides four times. On a graph in communities that brings nineteen in twenty of the rows that can be had.
_HURRIED_ROUNDS = 4 * TURNS
_HURRIED_GROWTH = 10  # times its rows, that a table is asked for at once

_TREND_ROUNDS = 3  # over which a table's growth is taken, to tell whether it will get near its aim
_ROUNDS_TO_JUDGE = 12  # by when a table's price has had time to rise
_HOPELESS = 0.15  # of its aim; no price would bring such a table near, so it is grown without waiting
_NEARLY_EMPTY = 0.05  # of its aim; where rounds are Spark jobs, such a table is not even given those of its trend
_GROWTH_MARGIN = 1.15  # with only just enough of a side, the table would get its rows but not its fan-outs
_IN_REACH = 0.8  # of its aim; from here a table that is grown is left to its price, which costs no further rows
_NEAR_AIM = 0.97  # and if that has not brought it this far when the price has had its time, it is grown again


def turns_of(index: Index) -> dict[str, int]:
    """In how many rounds each of an entity's shards is visited once.

    Parents and their children do not take turns: the number of children would swing as the parents change.
    """
    graph = index.graph
    related = {
        entity for entity in graph.scaled if graph.has_children(entity) or graph.parents(entity) & {*graph.scaled}
    }
    return {entity: 1 if entity in related else index.turns(entity) for entity in graph.entities}


@dataclass
class Rounds:
    """Improves on a state."""

    index: Index
    ancestry: Ancestry
    scoring: Scoring
    prices: Prices
    state: State
    source: Mapping[Shard, Histograms]  # each shard's measure of the source
    latest: dict[Shard, Histograms] = field(default_factory=dict)  # and of the subset, when it was last visited

    def run(self, strict: bool, on_round: OnRound) -> tuple[State, int]:
        """The best state that a round measured, and the number of rounds."""
        index, prices, sizes = self.index, self.prices, self.prices.sizes
        turns = max(self.scoring.turns.values())
        good_enough, times = (_GOOD_ENOUGH, 1) if index.sharding.partitions == 1 else _GOOD_ENOUGH_WHEN_LARGE
        lag = 2 * (turns - 1)  # rounds until a change has reached every shard, and each has been measured again
        growth = _Growth(sizes, strict, lag, rounds_are_dear=index.sharding.partitions > 1)
        gaps: list[float] = []  # since the sizes last changed
        is_long = index.sharding.partitions == 1 and sum(map(sizes.wanted, index.graph.scaled)) >= _SMALL
        patience = min(_PATIENCE if is_long else _SHORT_PATIENCE, MOST_ROUNDS // 3)
        best, number, cooled = self.state, 0, 0
        while cooled <= patience:
            number += 1
            moving, inertia = (start + cooled / patience * (end - start) for start, end in (_MOVING, _INERTIA))
            measured = self.state
            found = self._round(Pace(number, moving, inertia, heat=max(0, 1 - cooled / patience / _COLD)))

            gap = self._gap(found)
            on_round(number, gap)
            if not gaps or gap < min(gaps):
                best = replace(self.state, kept=measured.kept, willing=measured.kept)
            gaps.append(gap)
            is_sized = all(abs(each - 1) <= GIVE for each in prices.fullness(found).values())
            if len(gaps) >= times and max(gaps[-times:]) <= good_enough and is_sized:
                break
            if not cooled and growth.follow(prices.fullness(found)):
                gaps.clear()
                self._keep_all(sizes.all_kept())
                prices.forget()
            if number > lag:  # until then, the measure is mostly of the first guess
                prices.update(found, growth.growing)
            prices.note_sizes(found)
            if cooled or _has_stalled(gaps, patience):
                cooled += 1
        return best, number

    def hurry(self) -> State:
        """A rough state from a few rounds, where shards take turns. No entity grows, and nothing cools.

        Each shard goes for all the rows that it lacks at once, and does not wait for the table's price to rise.
        """
        best, least_gap = self.state, np.inf
        for number in range(1, _HURRIED_ROUNDS + 1):
            measured = self.state
            found = self._round(Pace(number, _MOVING[0], _INERTIA[0], heat=1, is_hurried=True))
            if (gap := self._gap(found)) < least_gap:
                best, least_gap = measured, gap
            if gap <= _GOOD_ENOUGH_WHEN_LARGE[0]:
                return measured
            if number > 2 * (TURNS - 1):
                self.prices.update(found, growing=())
            self.prices.note_sizes(found, most=_HURRIED_GROWTH)
        return self.state if gap == least_gap else best  # if it was still gaining, so did the last round

    def _round(self, pace: Pace) -> Histograms:
        """Parents decide before their children, whose number could not be held otherwise. The first pass measures."""
        index, prices, active = self.index, self.prices, self._active()
        wanted = {entity: prices.sizes.wanted_by_shard(entity) for entity in index.graph.scaled}
        scoring = replace(self.scoring, wanted=wanted)
        due = self._in_turn(pace, active) if self.latest else index.numbers.shards(*active)
        measured = [shard for shard in due if shard in self.source]  # a lookup's shard may have no row
        of_nodes, of_rows = prices.of_nodes(), prices.of_rows()
        trend: Histograms = {}
        for entities in index.graph.generations():
            deciding = self._in_turn(pace, [entity for entity in entities if entity in active])
            if deciding or measured:
                step = Step(partial(scoring.improve, of_nodes, pace), set(deciding), of_rows)
                outcome = scan(index, self.state, step, measured)
                trend |= self._trend({shard: outcome.parts[shard] for shard in measured})
                self.latest |= {shard: outcome.parts[shard] for shard in measured}
                prices.adopt(outcome.sums)
                self.state = State(self.ancestry.without_orphans(outcome.willing), outcome.willing, outcome.samples)
                measured = []
        found = total(self.latest[shard] if shard[0] in active else part for shard, part in self.source.items())
        return found | {name: np.maximum(found[name] + each, 0) for name, each in trend.items()}

    def _in_turn(self, pace: Pace, entities: list[str]) -> list[Shard]:
        return self.index.in_turn(pace.number, {entity: self.scoring.turns[entity] for entity in entities})

    def _trend(self, fresh: Mapping[Shard, Histograms]) -> Histograms:
        """What the shards of the other turns have changed since they were measured, if they went as these did.

        These show the change of `TURNS` rounds, and the others are one, two and so on rounds behind. So with
        four turns the factor is (1 + 2 + 3) / 4.
        """
        shards = [shard for shard in fresh if self.scoring.turns[shard[0]] > 1 and shard in self.latest]
        now, before = total(fresh[shard] for shard in shards), total(self.latest[shard] for shard in shards)
        return {name: ((now[name] - before[name]) * (TURNS - 1)) // 2 for name in now if name in before}

    def _active(self) -> list[str]:
        """The entities whose shards a round must read.

        A lookup, or one that has grown to be whole, has nothing to decide. It need not be measured either, unless its
        shards count rows of a table that does change.
        """
        graph, sizes = self.index.graph, self.prices.sizes
        whole = {each for each in sizes.all_kept() if each in sizes.grown_for or each not in graph.scaled}
        changing = [("rows", name) for name, keys in graph.tables.items() if {key.entity for key in keys} - whole]
        counting = {entity for (entity, _), part in self.source.items() if not part.keys().isdisjoint(changing)}
        return [entity for entity in graph.entities if entity not in whole or entity in counting]

    def _keep_all(self, entities: list[str]) -> None:
        """These need not come in a few nodes at a time."""
        whole = self.index.numbers.full_set(*entities)
        self.scoring = replace(self.scoring, forced=self.scoring.forced | whole)
        self.state = replace(self.state, kept=self.state.kept | whole, willing=self.state.willing | whole)

    def _gap(self, found: Histograms) -> float:
        """The weighted sum of the worst distance of each kind."""
        sizes, distances = self.prices.sizes, self.prices.distances(found)
        errors = np.abs(np.log(list(self.prices.fullness(found).values())))
        distances["rows"] = np.maximum(errors / 3, errors - GIVE).tolist()  # a small miss may be worth what it buys
        distances["nodes"] = [
            abs(np.log((np.sum(found.get(("nodes", entity), 0)) + 1) / (sizes.wanted(entity) + 1)))
            for entity in self.index.graph.scaled
            if entity not in sizes.grown_for
        ]
        return round(float(sum(weight * max(distances[kind], default=0) for kind, weight in _WEIGHTS.items())), 6)


def _has_stalled(gaps: list[float], patience: int) -> bool:
    if len(gaps) < 2 * patience:
        return False
    before = min(gaps[:-patience])
    return len(gaps) >= MOST_ROUNDS - patience or min(gaps[-patience:]) > before - max(_LEAST_GAIN, before / 20)


class _Growth:
    """Watches for tables that stay far below their aim, and keeps more of their cheaper sides.

    `lag` is the rounds that a change takes to show, where shards take turns.
    """

    def __init__(self, sizes: Sizes, strict: bool, lag: int, rounds_are_dear: bool) -> None:
        self._judges_early = rounds_are_dear and not lag
        self._sizes, self._strict, self._lag = sizes, strict, lag
        self._history: list[dict[str, float]] = []  # each table's rows over its aim, since the last growth
        self._short: set[str] = set()
        self.growing: set[str] = set()

    def follow(self, fullness: dict[str, float]) -> bool:
        """Take note of a round, and say whether any entity's share has changed."""
        self._history.append(fullness)
        if self._strict or (len(self._history) <= _TREND_ROUNDS + self._lag and not self._is_plainly_short()):
            return False
        has_had_time = len(self._history) >= _ROUNDS_TO_JUDGE + self._lag
        # One table at a time, the emptiest: tables share their sides, so the others may then need nothing.
        if not self.growing:
            least = SHORT if has_had_time else _HOPELESS
            hopeless = [table for table in fullness if self._outlook(table) < least and self._sizes.growable(table)]
            self._short |= set(sorted(hopeless, key=fullness.__getitem__)[:1])
        lacking = [
            table
            for table in self._short
            if (self._outlook(table) < _NEAR_AIM if has_had_time else fullness[table] < _IN_REACH)
        ]
        self.growing = {table for table in lacking if self._sizes.growable(table)}
        if not self.growing:
            return False
        table = min(sorted(self.growing), key=fullness.__getitem__)
        self._sizes.grow(table, _GROWTH_MARGIN / fullness[table])
        self._history.clear()
        return True

    def _is_plainly_short(self) -> bool:
        """Whether two rounds show a table that would stay nearly empty though it grew by their factor nine times."""
        if not self._judges_early or self.growing or len(self._history) != 2:
            return False
        first, second = self._history
        growable = filter(self._sizes.growable, second)
        return any(second[each] * max(1, second[each] / first[each]) ** 9 < _NEARLY_EMPTY for each in growable)

    def _outlook(self, table: str) -> float:
        """How full the table may yet get: its best so far, and what nine more rounds would add at its latest pace."""
        recent = [each[table] for each in self._history[-1 - _TREND_ROUNDS :]]
        return max(each[table] for each in self._history) + 3 * max(0, recent[-1] - recent[0])
