"""Regions: coarse communities, of each of which a subset keeps its share.

Without them the chosen nodes would gather in a few dense communities. They come from label propagation (Raghavan,
Albert and Kumara, 2007) among the sampled nodes, for a few rounds from random seeds.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from jdmspark.core.arrays import Bytes, Floats, Ints, run_starts
from jdmspark.core.seeds import Draw, generator
from jdmspark.core.subset.index import TURNS, Index, RowBatch
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.node_sets import NodeNumbers, Shard

Regions = Mapping[str, Bytes]  # a sample of each entity: the node's region, or 0 for none

_MOST_REGIONS = 255
_FEWEST_REGIONS = 4
_KEPT_A_REGION = 15  # fewer kept nodes would be too few to link to each other
_ROUNDS = 6  # reaches nearly every node of a small-world graph, before one label takes over
_FOLLOWING = 0.7  # the share of nodes that follow their neighbours in a round; if all did, two sides would swap labels


def find_regions(index: Index, kept_nodes: int, seed: int) -> Regions:
    """Label the sampled nodes. `kept_nodes` is how many the smallest entity is to keep."""
    graph, numbers = index.graph, index.numbers
    count = int(np.clip(kept_nodes // _KEPT_A_REGION, _FEWEST_REGIONS, _MOST_REGIONS))
    sampled = list(filter(numbers.is_sampled, numbers.shards(*graph.scaled)))
    sizes = [int(numbers.sizes[entity][shard]) for entity, shard in sampled]
    labels = np.zeros(sum(sizes), np.uint8)
    seeds = generator(seed, Draw.REGIONS).choice(len(labels), min(count, len(labels)), replace=False)
    labels[seeds] = np.arange(1, len(seeds) + 1)
    parts = zip(sampled, np.split(labels, np.cumsum(sizes)))
    regions = _updated(numbers, {}, [(shard, numbers.by_number(shard, part)) for shard, part in parts])

    turns = {entity: min(TURNS, index.sharding.shards[entity]) for entity in graph.scaled}
    for number in range(_ROUNDS if any(len(keys) > 1 for keys in graph.tables.values()) else 0):
        # A large region's votes count for less, so that the regions stay alike in size.
        weights = 1 / np.sqrt(1 + sum(np.bincount(each, minlength=256) for each in regions.values()))
        spread = partial(_spread, graph, numbers, regions, weights, seed, number)
        shards = list(filter(numbers.is_sampled, index.in_turn(number, turns)))
        regions = _updated(numbers, regions, index.scan(spread, shards))
    return regions


def _updated(numbers: NodeNumbers, regions: Regions, parts: Iterable[tuple[Shard, Bytes]]) -> Regions:
    by_entity: dict[str, dict[Shard, Bytes]] = {}
    for shard, labels in parts:
        by_entity.setdefault(shard[0], {})[shard] = labels
    return {**regions, **{entity: numbers.updated(regions.get(entity), own) for entity, own in by_entity.items()}}


def _spread(
    graph: KeyGraph,
    numbers: NodeNumbers,
    regions: Regions,
    weights: Floats,
    seed: int,
    round_number: int,
    batches: Iterable[RowBatch],
) -> Iterator[tuple[Shard, Bytes]]:
    """The next labels of each shard's nodes. A *ballot* is a node's rank, with a neighbour's label in its low byte."""
    votes: dict[Shard, list[tuple[Ints, Ints]]] = {}
    for batch in batches:
        for other, nodes in zip(graph.others(graph.keys[batch.key]), batch.others):
            if other.entity in regions:
                label = numbers.look_up(regions[other.entity], other.entity, nodes)
                ballots = np.repeat(np.arange(len(batch.rows_by_rank), dtype=np.int32) << 8, batch.rows_by_rank)
                ballots = np.sort((ballots | label).take(np.flatnonzero(label)))
                starts = run_starts(ballots)
                votes.setdefault(batch.shard, []).append((ballots.take(starts), np.diff(starts, append=len(ballots))))
    for shard, tallies in votes.items():
        entity, number = shard
        labels = numbers.look_up(regions[entity], entity, numbers.of_shard(shard))
        rng = generator(seed, Draw.REGIONS, 1 + round_number, graph.entities.index(entity), number)
        moves = (labels == 0) | (rng.random(len(labels)) < _FOLLOWING)
        rank, winner = _winners(tallies, weights)
        labels[rank[moves[rank]]] = winner[moves[rank]]
        yield shard, numbers.by_number(shard, labels)


def _winners(tallies: list[tuple[Ints, Ints]], weights: Floats) -> tuple[Ints, Ints]:
    """The nodes that got a vote, and the label with the most weight at each."""
    ballots, counts = (np.concatenate(each) for each in zip(*tallies))
    if not len(ballots):
        return ballots, ballots
    order = np.argsort(ballots, kind="stable")  # which merges sorted runs quickly
    starts = run_starts(ballots[order])
    ballots, counts = ballots[order[starts]], np.add.reduceat(counts[order], starts)
    label = ballots & 255
    # The label rides in the low byte of the weight, so one maximum finds both.
    ranked = (counts * weights[label] * (1 << 16)).astype(np.int64) << 8 | label
    first = run_starts(ballots >> 8)
    return ballots[first] >> 8, np.maximum.reduceat(ranked, first) & 255
