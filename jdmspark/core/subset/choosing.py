"""Choose the nodes of a subset from an index of its keys.

Random nodes keep 1/k² of the rows between them, and busy nodes keep too many, in the wrong shape. So each node is
judged by the fan-outs that it would have among the nodes chosen so far, and the source's histograms, divided by k, are
filled with those. docs/subset-method.md walks through it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from jdmspark.core.arrays import Hashes
from jdmspark.core.bit_sets import with_numbers
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.subset.ancestry import Ancestry
from jdmspark.core.subset.columns import Bins
from jdmspark.core.subset.findings import Findings, Json
from jdmspark.core.subset.index import build_index
from jdmspark.core.subset.mending import Mending, with_rows
from jdmspark.core.subset.messages import Histograms, State, Step
from jdmspark.core.subset.node_sets import NodeSet
from jdmspark.core.subset.numbering import KeptNodes, changed, number_nodes
from jdmspark.core.subset.prices import Prices
from jdmspark.core.subset.regions import find_regions
from jdmspark.core.subset.rounds import OnRound, Rounds, turns_of
from jdmspark.core.subset.scan import Outcome, scan
from jdmspark.core.subset.scoring import Scoring
from jdmspark.core.subset.sharding import Sharding
from jdmspark.core.subset.sizes import Sizes
from jdmspark.errors import InputError


@dataclass(frozen=True)
class Tables:
    """What is known of a schema's tables before their keys are read."""

    sharding: Sharding
    row_counts: Mapping[str, int]
    bins: Mapping[str, Sequence[Bins]] = field(default_factory=dict)
    included: Mapping[str, Hashes] = field(default_factory=dict)  # of ids, in the order of the entity's settings
    distinct: bool = False  # a repeated row counts once; see `build_index`


class NodeChooser:
    """Numbers the nodes in one pass, indexes the rows in another, and then chooses subsets of any size.

    Parameters
    ----------
    engine : Engine
    tables : Tables
    keys, rows : mapping
        The `coded` stream of each table with keys: without its columns' bins, and with them.
    seed : int
    require_room : callable, optional
        See `number_nodes`.
    """

    def __init__(
        self,
        engine: Engine,
        tables: Tables,
        keys: Mapping[str, Stream],
        rows: Mapping[str, Stream],
        seed: int,
        require_room: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.tables, self.seed = tables, seed
        self.numbering, exist = number_nodes(engine, tables.sharding, keys, tables.included, require_room)
        for entity, are_nodes in exist.items():
            include = tables.sharding.graph.schema.entities[entity].include
            if missing := [include[place] for place in np.flatnonzero(~are_nodes)]:
                raise InputError(
                    f"No table names the {entity} {missing[0]!r}, which is to be included"
                    f"{f' (nor {len(missing) - 1} more)' if missing[1:] else ''}. Correct the id, or leave it out."
                )
        self.index = build_index(engine, tables.sharding, self.numbering, rows, distinct=tables.distinct)
        self._ancestry = Ancestry(self.index)

    def choose(self, k: float | None, nodes: int | None, strict: bool, on_round: OnRound) -> tuple[KeptNodes, Json]:
        """Choose one subset.

        Parameters
        ----------
        k : float or None
            How many times smaller it is to be.
        nodes : int or None
            In place of `k`, the nodes that all entities are to have together.
        strict : bool
            Keep no entity beyond 1/k for a table's sake.
        on_round : callable
            Is told of each round.

        Returns
        -------
        kept : KeptNodes
        findings : dict
            How near the subset came to its source.
        """
        k = k or self._k_for(nodes or 1)
        sizes, scoring, first = self._begin(k)
        source = subset = self._with_jdm(first)
        last, number = first, 0
        if rounds := self._rounds(sizes, scoring, first, source):
            state, number = rounds.run(strict, on_round)
            last = Mending(self.index, self._ancestry, scoring, rounds.prices, state).run()
            subset = self._with_jdm(last)

        findings = Findings(sizes, self.tables.bins, source, subset).to_json()
        return KeptNodes(self.numbering, last.named), {"k": float(k), "rounds": number, **findings}

    def choose_roughly(self, k: float) -> NodeSet:
        """About 1/k of the nodes, with many rows between them, for a caller that makes up for the rest.

        A small source gets a strict subset. A large one is spared most passes, and some of its nodes may have no row.
        """
        if 1 in turns_of(self.index).values():
            return self.choose(k, None, True, lambda *_: None)[0].nodes
        sizes, scoring, first = self._begin(k)
        rounds = self._rounds(sizes, scoring, first, first.histograms)
        return rounds.hurry().kept if rounds else first.named

    def _begin(self, k: float) -> tuple[Sizes, Scoring, Outcome]:
        """Find the regions, measure the source, and make the first guess."""
        index, graph, numbers = self.index, self.index.graph, self.index.numbers
        sizes = Sizes(graph, numbers, self.tables.row_counts, k)
        shrunk = sizes.shrunk()
        regions = find_regions(index, min(map(sizes.wanted, shrunk)), self.seed) if shrunk else {}
        samples = {("region", entity): labels for entity, labels in regions.items()}
        wanted = {entity: sizes.wanted_by_shard(entity) for entity in graph.scaled}
        scoring = Scoring(graph, numbers, self.seed, self._forced(shrunk), wanted, turns_of(index))

        # The source is measured as the subset of everything.
        everything = numbers.full_set(*graph.entities)
        guess = partial(scoring.first_guess, {key: sizes.thinning(key) for key in graph.keys})
        first = scan(index, State(everything, everything, samples), Step(guess, {*numbers.shards(*graph.scaled)}))
        for key in graph.keys:
            if key.entity in graph.scaled and not numbers.is_full(first.named, key.entity):
                raise changed(key.table)
        return sizes, scoring, first

    def _rounds(self, sizes: Sizes, scoring: Scoring, first: Outcome, source: Histograms) -> Rounds | None:
        """The rounds that start from the first guess, unless every node is to be kept."""
        if not sizes.shrunk():
            return None
        lasting = {name: sample for name, sample in first.samples.items() if name[0] != "fan-out"}
        state = State(self._ancestry.without_orphans(first.willing), first.willing, lasting)
        return Rounds(self.index, self._ancestry, scoring, Prices(sizes, source, first.sums), state, first.parts)

    def _with_jdm(self, outcome: Outcome) -> Histograms:
        """A whole pass's histograms. The JDMs take one more, as does any that needs the samples of the first."""
        graph, numbers = self.index.graph, self.index.numbers
        entities = {key.entity for table in graph.tables for key in graph.ends(table)[:1]}
        shards = list(filter(numbers.is_sampled, numbers.shards(*entities)))
        again = scan(self.index, State(outcome.named, outcome.named, outcome.samples), measured=shards)
        jdms = {name: counts for name, counts in again.histograms.items() if name[0] == "jdm"}
        return again.histograms | outcome.histograms | jdms

    def _k_for(self, nodes: int) -> float:
        """The k at which the scaled entities have so many nodes together."""
        settings, count = self.index.graph.schema.entities, self.index.numbers.count
        own_k = {entity: k for entity in self.index.graph.scaled if (k := settings[entity].k)}
        fixed = round(sum(count(entity) / k for entity, k in own_k.items()))
        total = sum(count(entity) for entity in self.index.graph.scaled if entity not in own_k)
        if not fixed < nodes <= fixed + total:
            raise InputError(
                f"A subset of this source has from {fixed + 1:,} to {fixed + total:,} nodes, not {nodes:,}. "
                "Ask for a number between those, or give a k."
            )
        return total / (nodes - fixed)

    def _forced(self, shrunk: Sequence[str]) -> NodeSet:
        """The nodes that every subset has: all of an entity that does not shrink, the included, and what they need."""
        graph, numbers = self.index.graph, self.index.numbers
        whole = numbers.full_set(*(entity for entity in graph.entities if entity not in shrunk))
        included = numbers.empty_set()
        for entity, hashes in self.tables.included.items():
            included = with_numbers(included, self.numbering.of(entity, hashes))
        if self.tables.included:
            return with_rows(self.index, self._ancestry, whole, included)
        return self._ancestry.with_ancestors(whole)
