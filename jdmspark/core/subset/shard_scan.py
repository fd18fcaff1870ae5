"""The executors' side of a pass over the index.

Each shard counts its nodes' *would-be* fan-outs, the rows that a node would have if it were kept and nothing else
changed. All sums over rows are of integers, so the order of the rows cannot change a result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jdmspark.core.arrays import Bytes, Ints, offsets
from jdmspark.core.bit_sets import contains, count_before, packed
from jdmspark.core.subset.columns import CODES
from jdmspark.core.subset.index import KeylessRows, RowBatch, all_in
from jdmspark.core.subset.keys import KeyGraph, TableKey
from jdmspark.core.subset.margins import JDM_CLASS, JDM_CLASSES, fine_bin
from jdmspark.core.subset.messages import (
    KEYLESS,
    PRICE_UNIT,
    WORTH_UNIT,
    Histograms,
    Name,
    Nodes,
    Report,
    RowPrices,
    State,
    Step,
    add_to,
)
from jdmspark.core.subset.node_sets import NULL, NodeNumbers, Shard

_ALIKE_TRAITS = 2  # of an entity's first columns; each is a sample that every task must be sent


def scan_partition(
    graph: KeyGraph,
    numbers: NodeNumbers,
    state: State,
    whole: Collection[str],
    step: Step | None,
    batches: Iterable[RowBatch | KeylessRows],
) -> Iterator[Report]:
    """The report of each shard that has a batch here. `whole` has the entities of which every node is kept."""
    shards: dict[Shard, _ShardScan] = {}
    for batch in batches:
        if isinstance(batch, KeylessRows):
            yield Report(KEYLESS, _row_histograms("keyless ", batch.table, batch.codes, np.arange(len(batch.codes[0]))))
            continue
        if batch.shard not in shards:
            own_step = step if step and batch.shard in step.shards else None
            shards[batch.shard] = _ShardScan(graph, numbers, state, whole, own_step, batch.shard)
        shards[batch.shard].add(batch)
    for shard in shards.values():
        yield shard.finish()


def _row_histograms(prefix: str, table: str, codes: Sequence[Bytes], rows: Ints) -> Histograms:
    """The number of these rows, and their columns' histograms."""
    histograms: Histograms = {(f"{prefix}rows", table): np.array([len(rows)])}
    for number, each in enumerate(codes):
        counts = np.bincount(each if len(each) in (1, len(rows)) else each.take(rows), minlength=CODES)
        histograms[f"{prefix}column", table, number] = counts * (len(rows) if len(each) == 1 else 1)
    return histograms


@dataclass(frozen=True)
class _Rows:
    """The rows of a batch that their nodes would have, still sorted by node."""

    key: TableKey
    counts: Ints  # of each node
    others: Mapping[TableKey, Ints]
    codes: Sequence[Bytes]  # one value still stands for equal ones

    def of_nodes(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each row's value, from each node's."""
        return values.take(self._rank)

    @cached_property
    def _rank(self) -> Ints:
        """Of each row's node. Runs are short, so taking by this is quicker than repeating each time."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def by_node(self, values: NDArray[Any]) -> Ints:
        """Each node's sum, from each row's integer."""
        return np.diff(offsets(values).take(offsets(self.counts)))


class _ShardScan:
    """The sums of one shard, as its batches of rows come in."""

    def __init__(
        self,
        graph: KeyGraph,
        numbers: NodeNumbers,
        state: State,
        whole: Collection[str],
        step: Step | None,
        shard: Shard,
    ) -> None:
        self.graph, self.numbers, self.state, self.whole, self.step = graph, numbers, state, whole, step
        self.report, self.own_numbers = Report(shard), numbers.of_shard(shard)
        (entity, number), size = shard, len(self.own_numbers)
        keys, region = graph.fan_out_keys(entity), ("region", entity)
        self.nodes = Nodes(
            entity,
            number,
            kept=numbers.members(state.kept, shard),
            willing=numbers.members(state.willing, shard),
            eligible=np.ones(size, np.bool_),
            primary_rows=np.zeros(size, np.int64),
            degree=np.zeros(size, np.int64),
            would_be={key: np.zeros(size, np.int64) for key in keys},
            live={key: np.zeros(size, np.int64) for key in keys},
            row_value=defaultdict(lambda: np.zeros(size)),
            traits={region: self._look_up(region, entity, self.own_numbers)} if region in state.samples else {},
        )

    def add(self, batch: RowBatch) -> None:
        nodes, rows = self.nodes, self._with_likeness(self._would_be_rows(batch))
        key, is_live, live = rows.key, rows.of_nodes(nodes.kept), rows.counts * nodes.kept
        if any(other.needs_row for other in rows.others):
            is_live &= all_in(self.state.kept, rows.others.values(), len(is_live))
            live = rows.by_node(is_live)

        if key.is_primary:
            nodes.primary_rows += rows.counts
            for number, each in enumerate(rows.codes):  # 0 is for a node that has no primary row
                trait = nodes.traits.setdefault(("trait", key.entity, number), np.zeros(len(live), np.int16))
                np.maximum.at(trait, batch.rank, np.broadcast_to(each.astype(np.int16) + 1, len(is_live)))
        else:
            nodes.degree += batch.rows_by_rank
            nodes.would_be[key] += rows.counts
            nodes.live[key] += live

        # Each row is counted once for its table, with the first of its keys that is not null.
        if rows.codes:
            is_first = is_live.copy()
            for numbers in list(rows.others.values())[: self.graph.tables[key.table].index(key)]:
                is_first &= numbers == NULL
            if len(counted := np.flatnonzero(is_first)) or key == self.graph.tables[key.table][0]:
                add_to(self.report.histograms, _row_histograms("", key.table, rows.codes, counted))

        prices, ends = self.step and self.step.prices, self.graph.ends(key.table)
        counts_jdm = key in ends[:1] and ("fan-out", key) in self.state.samples
        if prices and key.table not in prices.jdm:  # the source's was not counted, so this one would be of no use
            counts_jdm, ends = False, []
        if not (prices or counts_jdm):
            return
        priced = [
            each for each in rows.others if (key in ends and each in ends) or (prices and each in prices.one_more)
        ]
        bins = {each: self._look_up(("fan-out", each), each.entity, rows.others[each]) for each in priced}
        cell = self._jdm_cells(rows, bins) if key in ends else None
        if counts_jdm and cell is not None:
            add_to(self.report.histograms, {("jdm", key.table): np.bincount(cell[is_live], minlength=JDM_CLASSES**2)})
        if prices:
            nodes.row_value[key] += rows.by_node(self._row_prices(prices, rows, bins, cell)) * PRICE_UNIT

    def _would_be_rows(self, batch: RowBatch) -> _Rows:
        """A node would have all the rows that it needs, and is not eligible if one of them lacks a parent."""
        key = self.graph.keys[batch.key]
        rows = _Rows(
            key, batch.rows_by_rank.astype(np.int64), dict(zip(self.graph.others(key), batch.others)), batch.codes
        )
        possible = None
        for other, numbers in rows.others.items():
            if other.entity not in self.whole:
                # A child's row counts for its parent as soon as the child is willing: it waits only for that parent.
                waits = other.needs_row and not key.needs_row
                nodes = self.state.willing if waits else self.state.kept
                if possible is None:
                    possible = contains(nodes, numbers)
                else:  # few rows are left by now
                    left = np.flatnonzero(possible)
                    possible[left] = contains(nodes, numbers.take(left))
        if possible is None:
            return rows
        if key.needs_row:
            self.nodes.eligible &= rows.by_node(possible) == rows.counts
            return rows
        picked = np.flatnonzero(possible)
        return _Rows(
            key,
            np.diff(count_before(possible, offsets(rows.counts))),
            {other: numbers.take(picked) for other, numbers in rows.others.items()},
            [each if len(each) == 1 else each.take(picked) for each in rows.codes],
        )

    def _with_likeness(self, rows: _Rows) -> _Rows:
        """A link gets one more column for each trait of its nodes: whether its two ends have the same.

        That keeps the homophily. A subset would else have too much, since it keeps the cores of communities.
        """
        key, ends = rows.key, self.graph.ends(rows.key.table)
        if not (rows.codes and key in ends and self.graph.links_own_kind(key.table)):
            return rows
        other, codes = rows.others[ends[1] if key == ends[0] else ends[0]], list(rows.codes)
        for number in range(_ALIKE_TRAITS):
            if (name := ("trait", key.entity, number)) in self.state.samples:
                own = rows.of_nodes(self._look_up(name, key.entity, self.own_numbers))
                codes.append((own == self._look_up(name, key.entity, other)).view(np.uint8))
        return replace(rows, codes=codes)

    def _look_up(self, sample: Name, entity: str, numbers: Ints) -> NDArray[Any]:
        return self.numbers.look_up(self.state.samples.get(sample), entity, numbers)

    def _jdm_cells(self, rows: _Rows, bins: Mapping[TableKey, Bytes]) -> Ints:
        key, ends = rows.key, self.graph.ends(rows.key.table)
        steps = {ends[0]: JDM_CLASS * JDM_CLASSES, ends[1]: JDM_CLASS}  # a cell is the sum of its two ends' steps
        other = ends[1] if key == ends[0] else ends[0]
        own_bins = self._look_up(("fan-out", key), key.entity, self.own_numbers)
        cells: Ints = rows.of_nodes(steps[key].take(own_bins)) + steps[other].take(bins[other])
        return cells

    def _row_prices(self, prices: RowPrices, rows: _Rows, bins: Mapping[TableKey, Bytes], cell: Ints | None) -> Ints:
        key, price = rows.key, np.zeros(rows.counts.sum(), np.int64)
        # A primary row's columns are its node's traits, which have quotas.
        if self.graph.prices_columns(key) and not key.is_primary:
            for by_bin, each in zip(prices.columns.get(key.table, ()), rows.codes):
                if by_bin.any():
                    price += by_bin.take(each)
        if cell is not None and key.table in prices.jdm:
            price += prices.jdm[key.table].take(cell)
        for other, numbers in rows.others.items():
            if other in prices.one_more:
                price += prices.one_more[other].take(bins[other])
            if other.is_primary and ("worth", other.entity) in self.state.samples:
                price += prices.child * self._look_up(("worth", other.entity), other.entity, numbers).astype(np.int64)
        return price

    def finish(self) -> Report:
        report, nodes, entity = self.report, self.nodes, self.nodes.entity
        named = nodes.kept & nodes.has_row(nodes.live)
        report.histograms |= nodes.histograms(nodes.live, named)
        report.histograms["nodes", entity] = named.sum(keepdims=True)
        report.histograms["degree", entity] = nodes.degree[named].sum(keepdims=True)
        report.histograms["primary rows", entity] = np.bincount(np.minimum(nodes.primary_rows, 2), minlength=3)
        if entity not in self.graph.scaled:
            return report

        report.named = packed(self.numbers.by_number(report.shard, named))
        samples: dict[Name, Any] = {("fan-out", key): fine_bin(counts) for key, counts in nodes.would_be.items()}
        if self.numbers.sampled_shards(entity) == len(self.numbers.sizes[entity]) and any(
            self.graph.links_own_kind(key.table) for key in nodes.would_be
        ):
            traits = [name for name in nodes.traits if name[0] == "trait"][:-1][:_ALIKE_TRAITS]  # the last is of nulls
            samples |= {name: nodes.traits[name].astype(np.uint8) for name in traits if name not in self.state.samples}
        if self.step:
            decision = self.step.decide(nodes)
            report.willing, report.sums = packed(self.numbers.by_number(report.shard, decision.willing)), decision.sums
            if decision.worth is not None and self.graph.parents(entity):
                samples["worth", entity] = np.clip(decision.worth / WORTH_UNIT, -127, 127).astype(np.int8)
        if self.numbers.is_sampled(report.shard):
            report.samples = {name: self.numbers.by_number(report.shard, each) for name, each in samples.items()}
        return report
