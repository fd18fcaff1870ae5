"""What the driver and the shards tell each other in a pass over the index."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jdmspark.core.arrays import Bytes, Floats, Ints, Mask
from jdmspark.core.subset.keys import TableKey
from jdmspark.core.subset.margins import CELLS, fine_bin, joint_cells
from jdmspark.core.subset.node_sets import NodeSet, Shard

PRICE_UNIT = 1 / 1024  # the prices of rows are whole multiples of this
WORTH_UNIT = 1 / 2  # and a node's worth, which must fit a byte
KEYLESS: Shard = "", 0  # stands for the rows that are in no shard

Name = tuple[Any, ...]  # of a histogram or a sample: its kind, and then whose it is
Histograms = dict[Name, Ints]


@dataclass(frozen=True)
class State:
    """What every shard is told of all the others."""

    kept: NodeSet  # closed under parents; while the rounds run, a few may have no row, and so not be `named`
    willing: NodeSet  # the kept nodes, and the children that would be kept if their parents were
    # Of each entity its "region" and maybe a "trait" or two, of each child its "worth", and of each key the fine bin of
    # the would-be "fan-out".
    samples: Mapping[Name, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class RowPrices:
    """What a row is worth to the nodes that would bring it in, in `PRICE_UNIT`s."""

    columns: Mapping[str, Sequence[Ints]] = field(default_factory=dict)  # by table, column and bin
    jdm: Mapping[str, Ints] = field(default_factory=dict)  # by table and cell
    one_more: Mapping[TableKey, Ints] = field(default_factory=dict)  # to the node in a key, by its fine bin
    child: int = 0  # for each unit of the worth of the child whose row it is


@dataclass
class Nodes:
    """One shard's nodes, by rank."""

    entity: str
    shard: int
    kept: Mask
    willing: Mask
    eligible: Mask  # all its parents are kept
    primary_rows: Ints
    degree: Ints  # the sum of its fan-outs in the source
    would_be: dict[TableKey, Ints]
    live: dict[TableKey, Ints]  # its rows in the subset
    row_value: dict[TableKey, Floats]  # the sum of the prices of its would-be rows
    traits: dict[Name, NDArray[Any]]  # its cell in each margin that no round changes: region and primary row

    def cells(self, fan_outs: Mapping[TableKey, Ints], among: Any = slice(None)) -> dict[Name, NDArray[Any]]:
        """Some nodes' cells in every margin if they had these fan-outs, of which each is given as its fine bin."""
        bins = {key: fine_bin(counts[among]) for key, counts in fan_outs.items()}
        cells = {name: each[among] for name, each in self.traits.items()}
        cells |= {("fan-out", key): each for key, each in bins.items()}
        return cells | ({("joint", self.entity): joint_cells(list(bins.values()))} if len(bins) > 1 else {})

    def histograms(self, fan_outs: Mapping[TableKey, Ints], among: Mask) -> Histograms:
        """How many of some nodes would be in each of those cells."""
        cells = self.cells(fan_outs, np.flatnonzero(among))
        return {name: np.bincount(each, minlength=CELLS) for name, each in cells.items()}

    def has_row(self, fan_outs: Mapping[TableKey, Ints]) -> Mask:
        has_row: Mask = sum(fan_outs.values(), self.primary_rows) > 0
        return has_row


@dataclass
class Decision:
    """What a shard decides for its nodes."""

    willing: Mask
    worth: Floats | None = None
    sums: dict[Name, Any] = field(default_factory=dict)  # anything to add up over the shards


@dataclass(frozen=True)
class Step:
    """A decision that some shards are to take."""

    decide: Callable[[Nodes], Decision]
    shards: Collection[Shard]
    prices: RowPrices | None = None


@dataclass
class Report:
    """What one shard sends to the driver. Its sets and samples are `by_number`."""

    shard: Shard
    histograms: Histograms = field(default_factory=dict)
    sums: dict[Name, Any] = field(default_factory=dict)
    named: Bytes | None = None
    willing: Bytes | None = None
    samples: dict[Name, NDArray[Any]] = field(default_factory=dict)


def add_to(totals: dict[Name, Any], more: Mapping[Name, Any]) -> None:
    for name, counts in more.items():
        totals[name] = totals.get(name, 0) + counts
