"""One pass over the index: measure the subset that a set of nodes gives, and decide on the next set."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from numpy.typing import NDArray

from jdmspark.core.subset.index import Index
from jdmspark.core.subset.messages import KEYLESS, Histograms, Name, State, Step, add_to
from jdmspark.core.subset.node_sets import NodeSet, Shard
from jdmspark.core.subset.shard_scan import scan_partition


@dataclass
class Outcome:
    """What a pass found of the state that it was given, and what the shards decided."""

    named: NodeSet  # the kept nodes that a row of the subset names, in the shards that were visited
    willing: NodeSet
    parts: dict[Shard, Histograms] = field(default_factory=dict)  # each visited shard's share of the `histograms`
    sums: dict[Name, Any] = field(default_factory=dict)  # of the decisions
    samples: dict[Name, NDArray[Any]] = field(default_factory=dict)  # the state's, brought up to date

    @cached_property
    def histograms(self) -> Histograms:
        return total(self.parts.values())


def scan(index: Index, state: State, step: Step | None = None, measured: Collection[Shard] | None = None) -> Outcome:
    """Take the step if there is one, and measure the subset of `state.kept`.

    Only the step's shards and the `measured` ones are visited. None stands for all.
    """
    graph, numbers = index.graph, index.numbers
    visited = None if measured is None else {*measured, *(step.shards if step else ())}
    whole = frozenset(entity for entity in graph.entities if numbers.is_full(state.kept, entity))
    reports = index.scan(partial(scan_partition, graph, numbers, state, whole, step), visited)

    lookups = numbers.full_set(*(entity for entity in graph.entities if entity not in graph.scaled))
    outcome = Outcome(lookups, state.willing.copy(), samples=dict(state.samples))
    samples: dict[Name, dict[Shard, NDArray[Any]]] = defaultdict(dict)
    for report in sorted(reports, key=lambda report: report.shard):  # floats must be added in one order
        add_to(outcome.parts.setdefault(report.shard, {}), report.histograms)
        add_to(outcome.sums, report.sums)
        for nodes, members in (outcome.named, report.named), (outcome.willing, report.willing):
            if members is not None:
                numbers.put(nodes, report.shard, members)
        for name, values in report.samples.items():
            samples[name][report.shard] = values
    outcome.samples |= {name: numbers.updated(state.samples.get(name), parts) for name, parts in samples.items()}
    assert visited is None or visited == outcome.parts.keys() - {KEYLESS}, "a shard is not in its partition"
    return outcome


def total(parts: Iterable[Mapping[Name, Any]]) -> Histograms:
    """The sum of each histogram over some shards."""
    sums: Histograms = {}
    for part in parts:
        add_to(sums, part)
    return sums
