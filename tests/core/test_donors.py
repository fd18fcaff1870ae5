"""Donors against a count of the rows in plain Python."""

from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pytest

from jdmspark.core import donors
from jdmspark.core.records import table_of
from jdmspark.core.streams import LocalEngine, LocalStream
from tests.oracle import heavy_tailed, simple

NO_HUBS = donors.Hubs(pa.array([], pa.int64()), np.zeros(0, int))


def find(rows, edges, hubs=NO_HUBS, partitions=1):
    """Each edge's (sender, receiver, real, rows, uses)."""
    (sender, receiver), (src, dst) = np.array(rows).T, np.array(edges).T
    tables = (
        table_of(sender=sender, receiver=receiver, stored=[1] * len(rows)),
        table_of(sender=src, src=src, dst=dst, may_be_real=[1] * len(src), needs_rows=[1] * len(src)),
    )
    streams = [LocalStream([[table[:7]], [table[7:]]], table.schema) for table in tables]
    found = donors.find_donors(LocalEngine(partitions), *streams, hubs, donors.Queuing(seed=0)).collect()
    records = found.select(["src", "dst", "sender", "receiver", "real", "rows", "uses"]).to_pydict().values()
    assert len(found) == len(edges)
    return {record[:2]: record[2:] for record in zip(*records)}


def assert_counts(found, rows):
    stored, uses = Counter(rows), Counter(record[:2] for record in found.values())
    for edge, (sender, receiver, *counts) in found.items():
        assert sender == edge[0] and (sender, receiver) in stored
        assert ((sender, receiver) == edge) == (edge in stored)
        assert counts == [edge in stored, stored[sender, receiver], uses[sender, receiver]]
    return uses


@pytest.mark.parametrize("seed", range(5))
def test_every_pair_serves_once_before_any_serves_twice(seed, monkeypatch):
    rows = [(int(u), int(v)) for u, v in heavy_tailed(50, 600, seed=seed) if u != v]
    senders = {u for u, _ in rows}
    edges = sorted((int(u), int(v)) for u, v in simple(heavy_tailed(50, 900, seed=seed + 9)) if u in senders)
    found = find(rows, edges)
    uses, by_sender = assert_counts(found, rows), defaultdict(list)
    for pair in set(rows):
        by_sender[pair[0]].append(uses[pair])
    assert max(uses.values()) > 1 and all(max(each) - min(each) <= 1 for each in by_sender.values())
    assert find(rows[::-1], edges[::-1], partitions=3) == found
    # Nor does it matter that hashes collide, or that the rows are merged as they come.
    monkeypatch.setattr(donors, "hash_pairs", lambda pairs, full=donors.hash_pairs: full(pairs) | np.uint64(2**60 - 1))
    monkeypatch.setattr(donors, "GROUP_BYTES", 1000)
    assert find(rows, edges) == found


def test_a_hub_lends_nearly_all_its_pairs_from_several_queues(monkeypatch):
    monkeypatch.setattr(donors, "QUEUE_EDGES", 1000)
    rows, edges = [(0, v) for v in range(1, 4001)], [(0, v) for v in range(3001, 7001)]
    hubs = donors.Hubs.of(pa.array([0]), np.array([4000]), copies=1)
    assert hubs.queues.tolist() == [4]
    found = find(rows, edges, hubs)
    uses = assert_counts(found, rows)
    assert len(uses) > 3800 and max(uses.values()) <= 2
    assert find(rows, edges, hubs, partitions=3) == found != find(rows, edges)
