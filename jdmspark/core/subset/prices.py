"""The driver's side of a round: compare the subset with its targets, and move the prices.

A price is a bonus: it rises for what is too rare, and falls for what is too common, as in dual ascent.
There are a few thousand prices.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from jdmspark.core.arrays import Floats, Ints
from jdmspark.core.subset.keys import TableKey
from jdmspark.core.subset.margins import FAN_OUT_CELL, FINE_BINS, FINE_EDGES, JDM_CLASSES, fine_bin, rounded
from jdmspark.core.subset.messages import PRICE_UNIT, WORTH_UNIT, Histograms, Name, RowPrices
from jdmspark.core.subset.scoring import NodePrices, SizePrice
from jdmspark.core.subset.sizes import Sizes

# How far a price moves in one round, for each unit of the log of wanted over found. Much larger steps make
# the subset swing, since it follows a price only over several rounds; smaller ones take more rounds.
_SIZE_STEP = 3.0
_COLUMN_STEP = 0.3
_JDM_STEP = 0.7
_JDM_MEMORY = 0.93  # of those prices from round to round, which bounds them: the JDM gives way to everything else
_WARM_UP = 4  # rounds in which only the sizes are steered; the first guess is so far off that it would mislead the rest

# A table's step grows while its error stays, and shrinks when it overshoots (Rprop; Riedmiller and Braun, 1993).
_FASTER, _SLOWER = 1.3, 0.5
_STEP_RANGE = 0.5, 20.0  # times `_SIZE_STEP`
_ERRORS_HELD = 4  # rounds, over which an error "stays" if it keeps its sign and this much of its size:
_STAYS = 0.6
_LARGEST_ERROR = 0.2  # that is heeded, so that rounds which are far off do not wind the prices up
_MAX_SIZE_PRICE = 100.0  # a few times the caps of the quotas: sizes come first, but not at any cost
GIVE = 0.014  # at that price, a table is let off this share of its rows
_FOR_CHILDREN = 3  # times that, for a table of children that would else miss their promised number
_SPARE_CHILDREN = 1.15  # parents are asked for this many times the children that are wanted, to leave those a choice

# The Kolmogorov-Smirnov (KS) distance is the widest gap between two cumulative distributions. So a price is put on
# passing each fan-out, in proportion to a high power of the gap there. It must be odd, to keep the sign.
_KS_STEP = 24.0, 80.0  # where the table's size has no price, and at its highest, which these must then stand up to
_KS_POWER = 9

_PULL = 1.0  # the part of a child's worth that passes to its parents
# A row also raises the fan-out of the node at its other end. What that is worth counts this many times: little of
# the cells' prices, which jump from cell to cell, and more of the smooth ones, as it is then divided by a root.
_NEIGHBOUR_CELLS, _NEIGHBOUR_SMOOTH = 0.5, 2.0
# Nodes that link to this share of the other side are one class: chasing their degrees would fill the graph's core.
# It is less where the table's size has its highest price, since that fills the core too.
_HUB = 0.03, 0.012


class Prices:
    """The prices of one run.

    Parameters
    ----------
    sizes : Sizes
    source : Histograms
        Those of the whole source.
    targets : Histograms
        Those that the nodes of each margin are to have, in proportion.
    """

    def __init__(self, sizes: Sizes, source: Histograms, targets: Histograms) -> None:
        self.sizes, self.graph, self.source = sizes, sizes.graph, source
        self._targets = {name: targets[name] for name in sorted(targets, key=str) if targets[name].any()}
        self.forget()

    def forget(self) -> None:
        """Start again from no prices, as when an entity's share has changed."""
        source = self.source
        self._cells = {name: np.zeros(len(_cell_counts(name, each))) for name, each in self._targets.items()}
        self._cdf = {name[1]: np.zeros(FINE_BINS) for name in self._targets if name[0] == "fan-out"}
        self._rows = {name: np.zeros(len(counts)) for name, counts in source.items() if name[0] in ("column", "jdm")}
        self._size = dict.fromkeys(self.graph.tables, 0.0)
        self._steps = dict.fromkeys(self.graph.tables, 1.0)
        self._errors = {table: [0.0] for table in self.graph.tables}
        self._lacking = dict.fromkeys(self.graph.tables, 0.0)  # rows
        self._supply: dict[str, float] = {}  # each entity's eligible nodes over its wanted ones
        self._updates = 0

    def fullness(self, found: Histograms) -> dict[str, float]:
        """Each table's rows over its aim. Rows without a key are left out of both, as no choice bears on them."""
        return {
            table: (_rows(found, table) + 1) / (_rows(self.source, table) * self.sizes.table_share(table) + 1)
            for table in self.graph.tables
        }

    def distances(self, found: Histograms) -> dict[str, list[float]]:
        """How far the subset is from each target that is steered."""
        fan_outs = [ks_distance(self._targets["fan-out", key], found["fan-out", key]) for key in self._steered_keys()]
        distances = {"fan-out": fan_outs, "column": [], "jdm": []}
        for name in self._steered_rows(found):
            distances[name[0]].append(
                total_variation(*(self._folded(name, each[name]) for each in (self.source, found)))
            )
        return distances

    def update(self, found: Histograms, growing: Collection[str]) -> None:
        """Move the prices that the driver sets. A table that is `growing` gets its rows in another way."""
        self.note_sizes(found)
        for table, fullness in self.fullness(found).items():
            if table in growing:
                self._size[table], self._steps[table] = 0, 1
            else:
                self._update_size(table, fullness)
        self._updates += 1
        if self._updates <= _WARM_UP:
            return

        for name in self._steered_rows(found):
            wanted, counts = (self._folded(name, each[name]) for each in (self.source, found))
            wanted = _shares(wanted) * counts.sum()
            error = np.clip(np.log((wanted + 0.5) / (counts + 0.5)), -0.5, 0.5)  # half a row gives an empty bin a ratio
            memory, step = (_JDM_MEMORY, _JDM_STEP) if name[0] == "jdm" else (1, _COLUMN_STEP)
            price = memory * self._rows[name] + step * error
            self._rows[name] = rounded(price - np.sum(price * _shares(counts)))  # the table's own price sets the level

        # Where a cell's quota cannot be filled, raking makes up for it anywhere. These prices spread the shortfall.
        for key in self._steered_keys():
            surplus = np.cumsum(_shares(found["fan-out", key]) - _shares(self._targets["fan-out", key]))
            if widest := np.abs(surplus).max():
                gaps = min(widest, _LARGEST_ERROR) * (surplus[: FINE_BINS - 1] / widest) ** _KS_POWER
                step = np.interp(self._size[key.table], (0, _MAX_SIZE_PRICE), _KS_STEP)
                rises = step * gaps * np.diff(np.log1p(FINE_EDGES))
                self._cdf[key] = rounded(self._cdf[key] + np.append(0, np.cumsum(rises)))

    def _update_size(self, table: str, fullness: float) -> None:
        lowest, highest = -_MAX_SIZE_PRICE, _MAX_SIZE_PRICE
        if (primary := self.graph.schema.tables[table].primary) and primary.entity in self._supply:
            # Children hold their own number. Their parents' part is only to have enough of them.
            fullness, lowest = self._supply[primary.entity] / _SPARE_CHILDREN, 0
            if self._supply[primary.entity] < 1:
                highest *= _FOR_CHILDREN
        error = float(rounded(-np.log(max(fullness, 0.01)))) - (0 if primary else self._give(table))
        errors = self._errors[table] = [*self._errors[table], error][-_ERRORS_HELD:]
        if error * errors[-2] < 0:
            self._steps[table] = max(self._steps[table] * _SLOWER, _STEP_RANGE[0])
        elif (min(errors) > 0 or max(errors) < 0) and abs(error) > _STAYS * abs(errors[0]):
            self._steps[table] = min(self._steps[table] * _FASTER, _STEP_RANGE[1])
        change = _SIZE_STEP * self._steps[table] * np.clip(error, -_LARGEST_ERROR, _LARGEST_ERROR)
        self._size[table] = float(np.clip(self._size[table] + change, lowest, max(highest, self._size[table])))
        if self._size[table] == lowest:  # else a long surplus would leave a huge step for the first shortage
            self._steps[table] = 1

    def note_sizes(self, found: Histograms, most: float = 2) -> None:
        """Take note of the rows that each table lacks, for the shards to make up. `most` caps its growth."""
        for table, fullness in self.fullness(found).items():
            self._lacking[table] = _rows(found, table) * (1 / max(fullness, 1 / most) - 1 - self._give(table))

    def adopt(self, raked: dict[Name, Any]) -> None:
        """Take the sums of the shards' decisions. The next raking starts from the mean of their prices."""
        for name, sums in raked.items():
            mean = rounded(sums / max(raked["wanted", _entity_of(name)], 1))
            if name[0] == "eligible":
                self._supply[name[1]] = mean
            elif name[0] != "wanted":
                self._cells[name] = mean

    def of_nodes(self) -> NodePrices:
        keys, grown = self._steered_keys(), frozenset(self.sizes.grown_for)
        shares = {
            name: _shares(_cell_counts(name, counts))
            for name, counts in self._targets.items()
            if np.count_nonzero(counts) > 1 and not (name[0] in ("fan-out", "joint") and _entity_of(name) in grown)
        }
        rows = {key: self._size_price(key) for key in keys}
        return NodePrices(shares, dict(self._cells), {key: self._fan_out_price(key) for key in keys}, rows, grown)

    def of_rows(self) -> RowPrices:
        columns: dict[str, list[Ints]] = {}
        for name in sorted(name for name in self._rows if name[0] == "column"):
            if self.graph.schema.tables[name[1]].primary is None:  # else they are traits, and have quotas
                columns.setdefault(name[1], []).append(_in_units(self._rows[name]))
        jdm = {
            name[1]: _in_units(price[self._jdm_cell(name[1])]) for name, price in self._rows.items() if name[0] == "jdm"
        }
        one_more = {key: _in_units(self._slope(key)) for key in self._steered_keys()}
        return RowPrices(columns, jdm, one_more, round(_PULL * WORTH_UNIT / PRICE_UNIT))

    def _give(self, table: str) -> float:
        """The share of its rows by which a table may miss its aim, as the last of them cost the rest the most."""
        return GIVE * self._size[table] / _MAX_SIZE_PRICE

    def _steered_keys(self) -> list[TableKey]:
        return [key for key in self._cdf if key.entity not in self.sizes.grown_for]

    def _steered_rows(self, found: Histograms) -> list[Name]:
        """A JDM is left alone where one of its sides is thinned, since its cells then differ by design."""
        return [
            name
            for name in self._rows
            if name in found
            and (name[0] == "column" or all(self.sizes.thinning(key) == 1 for key in self.graph.ends(name[1])))
        ]

    def _size_price(self, key: TableKey) -> SizePrice:
        mean = np.sum(_shares(self._targets["fan-out", key])[:FINE_BINS] * FINE_EDGES)
        parts = len(self.graph.fan_out_keys_of(key.table)) * len(
            self.sizes.numbers.sizes[key.entity]
        )  # keys and shards
        lacking = self._lacking[key.table] / parts
        return SizePrice(self._size[key.table], max(float(rounded(mean)), 0.01), lacking)

    def _fan_out_price(self, key: TableKey) -> Floats:
        size = self._size_price(key)
        price: Floats = rounded(self._cdf[key] + size.price * size.weight(FINE_EDGES))
        return price

    def _slope(self, key: TableKey) -> Floats:
        """What one more row is worth to a node, by its fine bin: the mean slope over a third of its fan-out."""
        price = _NEIGHBOUR_CELLS * self._cells["fan-out", key][FAN_OUT_CELL]
        price += _NEIGHBOUR_SMOOTH * self._fan_out_price(key)
        reach = 1 + FINE_EDGES // 3
        above, below = fine_bin(FINE_EDGES + reach), fine_bin(np.maximum(FINE_EDGES - reach, 0))
        slope: Floats = (price[above] - price[below]) / np.maximum(FINE_EDGES[above] - FINE_EDGES[below], 1)
        numbers = self.sizes.numbers
        if numbers.sampled_shards(key.entity) < len(numbers.sizes[key.entity]):  # bin 0 then stands for any node
            slope[0] = rounded(np.sum(slope * _shares(self._targets["fan-out", key][:FINE_BINS] * FINE_EDGES)))
        return slope

    def _jdm_cell(self, table: str) -> Ints:
        """For each cell of the JDM, the one that stands for it. Cell 0 takes the rows of unsampled nodes."""
        share = np.interp(self._size[table], (0, _MAX_SIZE_PRICE), _HUB)
        hubs = (max(1, int(share * self.sizes.wanted(key.entity))).bit_length() for key in self.graph.ends(table)[::-1])
        first, second = (np.minimum(np.arange(JDM_CLASSES), hub) for hub in hubs)
        return np.where(np.outer(first, second) > 0, first[:, None] * JDM_CLASSES + second, 0).ravel()

    def _folded(self, name: Name, counts: Ints) -> Floats:
        if name[0] != "jdm":
            return counts.astype(np.float64)
        folded = np.bincount(self._jdm_cell(name[1]), counts, len(counts)).astype(np.float64)
        folded[0] = 0
        return folded


def ks_distance(first: Ints, second: Ints) -> float:
    """The Kolmogorov-Smirnov distance between two histograms."""
    return float(np.abs(np.cumsum(_shares(first) - _shares(second))).max())


def total_variation(first: Ints | Floats, second: Ints | Floats) -> float:
    """The share of one histogram that would have to move for it to be the other."""
    return float(np.abs(_shares(first) - _shares(second)).sum() / 2)


def _shares(counts: Ints | Floats) -> Floats:
    shares: Floats = counts / max(counts.sum(), 1)
    return shares


def _rows(histograms: Histograms, table: str) -> int:
    return int(np.sum(histograms.get(("rows", table), 0)))


def _cell_counts(name: Name, counts: Ints) -> Floats:
    """A fan-out is counted by fine bin, and raked by coarser cells."""
    cells = np.bincount(FAN_OUT_CELL, counts[:FINE_BINS]) if name[0] == "fan-out" else counts
    return cells.astype(np.float64)


def _entity_of(margin: Name) -> str:
    return str(margin[1].entity if margin[0] == "fan-out" else margin[1])


def _in_units(prices: Floats) -> Ints:
    return np.round(prices / PRICE_UNIT).astype(np.int64)
