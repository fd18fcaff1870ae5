"""The decisions that a shard takes about its nodes: a first guess, a round's changes, and the last mending.

A node's *score* says how much the subset would gain by having it. It adds up the prices of its cells, those of the
rows that it would bring, the share of its own rows that it would keep, and noise. A *price* is a bonus, so what is too
rare gets a high one. The constants here and in `prices` were set together; docs/subset-method.md says on what.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jdmspark.core.arrays import Floats, Ints, Mask
from jdmspark.core.seeds import Draw, generator
from jdmspark.core.subset.keys import KeyGraph, TableKey
from jdmspark.core.subset.margins import FAN_OUT_CELL, rake, rounded
from jdmspark.core.subset.messages import Decision, Name, Nodes
from jdmspark.core.subset.node_sets import NodeNumbers, NodeSet

# Scores are on the scale of log-odds. These terms are relative to each other and to the prices.
_NOISE = 0.5  # a node's own random term, which makes each seed's subset another
_RETENTION = 0.5  # for keeping all its rows, which favours whole communities
_ROWS_OF_GROWN = 4.0  # an entity that is kept beyond 1/k is there for the rows that it brings
_FIRST_NOISE = 0.7  # against the log of the degree, in the first guess
_WILLING_CHILDREN = 0.8  # at first, so that their parents are judged by most of them

# The highest price of a cell, by kind of margin. Where not all quotas can be filled, this ranks them.
_CAPS = {"trait": 75.0, "joint": 16.0, "fan-out": 13.0, "region": 8.0}
_MEMORY = 0.95  # of a cell's price from round to round; prices that cancel each other would else drift to their caps
_RAKED = 10  # only the best 10 candidates for each free place are raked; the others would hardly count

_ROWS_THAT_COUNT = 5.0  # a node's rows weigh as the root of their number up to this, or a hub's would drown all else
_LINEAR_PRICE = 18.0  # the price of a table's size at which half of it is for each row, and half for their root
_BUSY_INERTIA = 0.3  # more inertia for each root of a mean fan-out, since a busy node's move unsettles many others
_PARENTS_MOVING = 0.5  # parents move less often than others, since their children must follow
_ANNEALING = (
    0.5  # fresh noise, in rows' worth: where rows are dear, a greedy search stops far short of the densest part
)

_TRIM_REACH = 4.0  # how far the last rounds may move a table's price at once, beyond a tenth of itself
# Times that, which is beyond the highest price: the few nodes that mending adds must not be hubs, however much those
# are missed, and a hurried round cannot wait for the price.
_FULL_REACH = 30
_BISECTIONS = 10


@dataclass(frozen=True)
class SizePrice:
    """The price of a table's rows as such, as the nodes of one key see it."""

    price: float
    mean: float  # the fan-out that the price is for, so that it weighs the same in a sparse table and a dense one
    lacking: float  # the rows that one shard's nodes of this key would have to add, for the table to reach its aim

    def weight(self, fan_outs: Ints) -> Floats:
        """The price's factor: the root of the fan-out, which is steadier, and the fan-out itself at a high price."""
        relative, linear = fan_outs / self.mean, abs(self.price) / (abs(self.price) + _LINEAR_PRICE)
        weight: Floats = (1 - linear) * np.sqrt(relative) + linear * relative
        return weight


@dataclass(frozen=True)
class NodePrices:
    """What the driver asks of the nodes in a round."""

    shares: Mapping[Name, Floats]  # each cell's share of the kept nodes, by margin
    cells: Mapping[Name, Floats]  # each cell's price, from which raking starts
    fan_outs: Mapping[TableKey, Floats]  # a further price for each fine bin of a fan-out, with that of the table's size
    sizes: Mapping[TableKey, SizePrice]
    grown: frozenset[str]  # the entities that are kept beyond 1/k


@dataclass(frozen=True)
class Pace:
    """How boldly one round moves."""

    number: int
    moving: float  # the share of the nodes that may change; each is judged as if all others stayed, so not all may
    inertia: float  # the reward for being chosen already
    heat: float  # from 1 in the search to 0 at the end; at 0, the nodes that change also bring each table to its size
    is_hurried: bool = False  # they do so at nearly any price


@dataclass(frozen=True)
class Scoring:
    """What all decisions share."""

    graph: KeyGraph
    numbers: NodeNumbers
    seed: int
    forced: NodeSet  # the included nodes and the lookups, with all that they need
    wanted: Mapping[str, Ints]  # nodes, by entity and shard
    turns: Mapping[str, int]  # in how many rounds each of an entity's shards is visited once

    def first_guess(self, thinning: Mapping[TableKey, float], nodes: Nodes) -> Decision:
        """Busy nodes, since random ones share few rows. The sums are the histograms that the subset is to have."""
        noise = self._noise(nodes)
        if self.graph.parents(nodes.entity) & set(self.graph.scaled):
            willing = noise < np.log(_WILLING_CHILDREN / (1 - _WILLING_CHILDREN))
        else:
            score = rounded(np.log1p(nodes.degree)) + _FIRST_NOISE * noise
            willing = _best(score, np.ones(len(score), np.bool_), self.wanted[nodes.entity][nodes.shard])
        rng = self._generator(Draw.THINNING, nodes)
        expected = {
            key: counts if thinning[key] == 1 else rng.binomial(counts, thinning[key])
            for key, counts in nodes.live.items()
        }
        return Decision(willing | self._forced(nodes), sums=nodes.histograms(expected, nodes.has_row(expected)))

    def improve(self, prices: NodePrices, pace: Pace, nodes: Nodes) -> Decision:
        """Draw a random share of all nodes. Those that were chosen give up their places to the best of the drawn."""
        rng = self._generator(Draw.SUBSET_MOVES, nodes, pace.number)
        forced, has_row = self._forced(nodes), nodes.has_row(nodes.would_be)
        moving = (
            pace.moving * self.turns[nodes.entity] * (_PARENTS_MOVING if self.graph.has_children(nodes.entity) else 1)
        )
        moves = (rng.random(len(forced)) < moving) | (nodes.kept & ~has_row)
        staying = (nodes.willing & ~moves) | forced
        pool = moves & has_row & nodes.eligible & ~forced
        wanted = int(self.wanted[nodes.entity][nodes.shard])
        places = wanted - int(np.count_nonzero(staying & nodes.eligible))

        sizes = {key: size for key, size in prices.sizes.items() if key in nodes.would_be}
        busy = sum((nodes.would_be[key] / size.mean for key, size in sizes.items()), 0.0)
        own = _NOISE * self._noise(nodes) + pace.inertia * nodes.willing * (1 + _BUSY_INERTIA * np.sqrt(busy))
        if (row_price := sum(max(0, size.price) / size.mean for size in sizes.values())) and pace.heat:
            own += _ANNEALING * pace.heat * row_price * (rng.random(len(own)) - 0.5)
        # Where shards take turns, a table's price answers too late to hold its size, so they hold it themselves.
        reach = _FULL_REACH if pace.is_hurried else 0 if pace.heat and self.turns[nodes.entity] == 1 else 1
        score, raked = self._scores(prices, nodes, own, staying & nodes.eligible, pool, places, reach)

        # A child that waits for a parent is willing if it would make the cut.
        willing = staying | (moves & has_row & (score >= _threshold(score[pool], places)))
        worth = score - own
        worth -= worth[nodes.kept].mean() if nodes.kept.any() else 0
        sums: dict[Name, Any] = {name: price * wanted for name, price in raked.items()}
        sums["eligible", nodes.entity] = np.count_nonzero(nodes.eligible & has_row)
        sums["wanted", nodes.entity] = wanted
        return Decision(willing, worth, sums)

    def attachable(self, nodes: Nodes) -> Decision:
        """The nodes that could be added alone: their parents are kept, and they would have a row."""
        return Decision(~nodes.kept & nodes.eligible & nodes.has_row(nodes.would_be))

    def mend(self, prices: NodePrices, changes: Mapping[str, Ints], alone: bool, nodes: Nodes) -> Decision:
        """Add so many of the best nodes, or drop so many of the worst. With `alone`, add only `attachable` ones."""
        places = int(changes[nodes.entity][nodes.shard])
        if places < 0:
            staying = nodes.kept & self._forced(nodes)
            pool = nodes.kept & ~staying
            places += int(np.count_nonzero(pool))
        else:
            staying, pool = nodes.kept, self.attachable(nodes).willing if alone else ~nodes.kept
        score, _ = self._scores(prices, nodes, _NOISE * self._noise(nodes), staying, pool, places, _FULL_REACH)
        return Decision(staying | _best(score, pool, places))

    def _scores(
        self, prices: NodePrices, nodes: Nodes, own: Floats, staying: Mask, pool: Mask, places: int, reach: float
    ) -> tuple[Floats, dict[Name, Floats]]:
        """Score every node, at prices by which the best of a pool fill what the staying nodes leave of each quota.

        Parameters
        ----------
        own : ndarray
            The part of each score that no price bears on.
        staying, pool : ndarray of bool
            The nodes that keep their places, and those that compete for the free `places`.
        reach : float
            How far the tables' prices may then be moved, so that those nodes also bring each table to its size.

        Returns
        -------
        score : ndarray
        prices : dict
            Those of the cells, as raked.
        """
        value, cells = self._value(prices, nodes)
        raked = {name: _MEMORY * prices.cells[name] for name in cells}
        score = own + value + _price_of(cells, raked)
        near = np.flatnonzero(_best(score, pool, _RAKED * places))
        if not 0 < places < len(near):
            return score, raked

        quotas = []
        for name, each in cells.items():
            filled = np.bincount(each[staying], minlength=len(raked[name]))
            left = np.maximum(prices.shares[name] * (filled.sum() + places) - filled, 0)
            quotas.append(left * (places / left.sum()))
        above = score[near] - _threshold(score[near], places)
        caps = [_CAPS[name[0]] for name in cells]
        rake(above, [each[near] for each in cells.values()], quotas, list(raked.values()), caps)
        for name, price in raked.items():
            price -= rounded(np.sum(price * prices.shares[name]))  # only the differences count
        score = own + value + _price_of(cells, raked)

        # A table may name these nodes in two keys. Both get one change of price, as a second would undo the first.
        steered = [key for key in nodes.would_be if reach and key in prices.sizes]
        for table in dict.fromkeys(key.table for key in steered):
            sizes = {key: prices.sizes[key] for key in steered if key.table == table}
            would_be = np.sum([nodes.would_be[key] for key in sizes], axis=0)
            weight = np.sum([size.weight(nodes.would_be[key]) for key, size in sizes.items()], axis=0)
            rows = would_be[nodes.kept & ~staying].sum() + sum(size.lacking for size in sizes.values())
            limit = reach * (_TRIM_REACH + max(abs(size.price) for size in sizes.values()) / 10)
            score += weight * _price_change(score[pool], weight[pool], would_be[pool], places, rows, limit)
        return score, raked

    def _value(self, prices: NodePrices, nodes: Nodes) -> tuple[Floats, dict[Name, NDArray[Any]]]:
        """Each node's score without noise and the prices of its cells; and its cell in each margin that has prices."""
        cells = nodes.cells(nodes.would_be)
        rows = sum(nodes.would_be.values(), np.zeros_like(nodes.degree))
        value: Floats = _RETENTION * rows / np.maximum(nodes.degree, 1)
        if nodes.entity in prices.grown:
            value += _ROWS_OF_GROWN * np.sqrt(rows)
        for key in nodes.would_be:
            if key in prices.fan_outs:
                value += prices.fan_outs[key].take(cells["fan-out", key])
            cells["fan-out", key] = FAN_OUT_CELL.take(cells["fan-out", key])
        for key in sorted(nodes.row_value, key=self.graph.keys.index):
            count = np.maximum(nodes.would_be.get(key, 1), 1)
            value += nodes.row_value[key] / count * np.minimum(np.sqrt(count), _ROWS_THAT_COUNT)
        return value, {name: cells[name] for name in prices.shares if name in cells}

    def _forced(self, nodes: Nodes) -> Mask:
        return self.numbers.members(self.forced, (nodes.entity, nodes.shard))

    def _noise(self, nodes: Nodes) -> Floats:
        """Logistic, and the same in every round."""
        uniform = self._generator(Draw.SUBSET_NOISE, nodes).random(len(nodes.kept)) + 2.0**-54  # never 0
        noise: Floats = np.log(uniform / (1 - uniform))
        return noise

    def _generator(self, draw: Draw, nodes: Nodes, *parts: int) -> np.random.Generator:
        return generator(self.seed, draw, *parts, self.graph.entities.index(nodes.entity), nodes.shard)


def _price_of(cells: Mapping[Name, NDArray[Any]], prices: Mapping[Name, Floats]) -> Any:
    return sum(prices[name].take(each) for name, each in cells.items())


def _price_change(score: Floats, weight: Floats, fan_outs: Ints, count: int, rows: float, limit: float) -> float:
    """The change of a table's price, within a limit, at which the `count` best nodes come nearest to so many rows."""
    low, high, tried = -limit, limit, []
    for _ in range(_BISECTIONS):
        change = (low + high) / 2
        moved = score + change * weight
        surplus = fan_outs[moved >= _threshold(moved, count)].sum() - rows
        tried.append((abs(surplus), abs(change), change))
        low, high = (low, change) if surplus > 0 else (change, high)
    return min(tried)[2]


def _threshold(scores: Floats, count: int) -> float:
    """The lowest of the `count` best scores."""
    if count <= 0 or count >= len(scores):
        return np.inf if count <= 0 else -np.inf
    return float(np.partition(scores, -count)[-count])


def _best(score: Floats, among: Mask, count: int) -> Mask:
    """The `count` nodes of highest score among some. The noise in a score leaves no ties."""
    return among & (score >= _threshold(score[among], count))
