"""`real` and `keep_columns`, against joins in plain Python. With --connect, on a Spark Connect session."""

import datetime
from collections import Counter, defaultdict
from decimal import Decimal

import networkx as nx
import numpy as np
import pytest
from scipy.stats import ks_2samp

import jdmspark
from jdmspark.core import donors, joins
from jdmspark.spark import counting, stages
from jdmspark.spark import donors as spark_donors
from jdmspark.spark import rows as spark_rows
from jdmspark.spark.donors import BuiltSample
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.engine import SparkEngine
from jdmspark.spark.rows import find_rows
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.streams import SparkStream
from tests.oracle import assert_realizes, heavy_tailed, reciprocity, simple

SCHEMA = "amount decimal(9,2), payee string, at timestamp, payer string, info struct<n: long, tags: array<string>>"


def payments():
    """Twenty communities, each of its own month, with repeated pairs and loops."""
    rng, start = np.random.default_rng(0), datetime.datetime(2024, 1, 1)
    pairs = [(month, u, v) for month in range(20) for u, v in heavy_tailed(60, 400, seed=month)]
    return [
        (
            Decimal(int(rng.integers(10**5))) / 100,
            f"é{month}-{v}",
            start + datetime.timedelta(days=30 * month + int(rng.integers(30))),
            f"é{month}-{u}",
            (number, ["x"] * (number % 3)),
        )
        for number, (month, u, v) in enumerate(pairs)
    ]


def by_pair(rows, src, dst):
    """Each pair's rows, without their endpoints."""
    pairs = defaultdict(list)
    for row in rows:
        pairs[row[src], row[dst]].append(repr([value for place, value in enumerate(row) if place not in (src, dst)]))
    return {pair: tuple(sorted(values)) for pair, values in pairs.items()}


def opened(result):
    """The edges by real ids, the real rows and the others."""
    edges, nodes = [tuple(row) for row in result.edges.collect()], result.nodes.collect()
    assert_realizes(edges, result.target)
    name, rows = {row.id: row.source_id for row in nodes}, result.rows.collect()
    real, lent = ([row[:-1] for row in rows if row[-1] == flag] for flag in (True, False))
    return {(name[u], name[v]) for u, v in edges}, real, lent


@pytest.fixture(scope="module")
def table(spark, tmp_path_factory):
    """From files: a Connect plan holds local rows once for each use, and the tests' messages are held to 4 MB."""
    path = str(tmp_path_factory.mktemp("payments") / "table")
    spark.createDataFrame(payments(), SCHEMA).write.parquet(path)
    return spark.read.parquet(path)


def test_real_rows_are_the_sources_and_the_others_borrow_from_their_sender(cache_watch, table):
    result = jdmspark.sample(table, k=2, real=True)
    edges, real, lent = opened(result)
    assert result.rows.dtypes == [*table.dtypes, ("is_real", "boolean")]
    source, nodes = by_pair(table.collect(), 3, 1), {node for edge in edges for node in edge}
    assert by_pair(real, 3, 1) == {
        p: rows for p, rows in source.items() if p in edges or (p[0] == p[1] and p[0] in nodes)
    }
    assert by_pair(lent, 3, 1).keys() == edges - source.keys()
    assert result.real_share == len(edges & source.keys()) / len(edges) > 0.6

    owner, loans = {rows: pair for pair, rows in source.items()}, defaultdict(Counter)
    for (sender, _), rows in by_pair(lent, 3, 1).items():
        loans[sender][owner[rows]] += 1
    for sender, used in loans.items():
        (donor,) = {pair[0] for pair in used}
        assert donor == sender or not any(pair[0] == sender != pair[1] for pair in source)  # which has none to lend
        own = [pair for pair in source if pair[0] == donor != pair[1]]
        assert used.keys() <= set(own) and max(used.values()) - min(used[pair] for pair in own) <= 1
        assert donor != sender or not used.keys() & edges or all(pair in used for pair in own if pair not in edges)
    for place, number in (0, float), (2, datetime.datetime.timestamp):
        assert ks_2samp(*([number(row[place]) for row in rows] for rows in (payments(), real + lent)))[0] < 0.05
    cache_watch.assert_empty()


def test_many_partitions_give_the_same_sample(spark, table, monkeypatch):
    def run(frame):
        result = jdmspark.sample(frame, k=3, real=True)
        tables = [sorted(map(repr, each.collect())) for each in (result.edges, result.nodes, result.rows)]
        return tables, jdmspark.profile(frame, preserve=["clustering"]).clustering

    first = run(table)
    monkeypatch.setattr(counting, "_partitions", lambda _: 2)
    monkeypatch.setattr(stages, "partitions_for", lambda *_: 2)
    assert run(table.repartition(3)) == first


def test_every_join_gives_the_same_rows_with_a_hub_in_several_queues(spark, monkeypatch):
    pairs = [(int(u), int(v)) for u, v in heavy_tailed(300, 1500, seed=0)] + [(0, v) for v in range(300)]
    frame = spark.createDataFrame(pairs, "src long, dst long")
    for module in donors, spark_donors:
        monkeypatch.setattr(module, "QUEUE_EDGES", 100)

    def run(frame):
        result = jdmspark.sample(frame, k=1, keep_columns=True)
        return Counter(map(tuple, result.rows.select("src", "dst", "is_real").collect()))

    counted = run(frame)  # rows that hold nothing but their ids need no join
    real = {row[:2]: count for row, count in counted.items() if row[2]}
    assert real and real.items() <= Counter(pairs).items() and max(counted.values()) > 1
    assert run(frame.selectExpr("*", "'x' as note")) == counted
    monkeypatch.setattr(spark_rows, "_HEAVY_PAIR", 0)
    assert run(frame.selectExpr("*", "'x' as note")) == counted
    monkeypatch.setattr(joins, "BROADCAST_ROWS", 0)
    assert run(frame) == counted


def test_scaling_up_uses_the_samples_own_ids(spark):
    rows = [(u, v, n, n % 2 == 0) for n, (u, v) in enumerate(heavy_tailed(100, 500))]
    result = jdmspark.sample(
        spark.createDataFrame(rows, "src byte, dst byte, n long, is_real boolean"), k=0.4, keep_columns=True
    )
    assert result.rows.columns[-2:] == ["is_real", "jdmspark_is_real"] and result.real_share == 0
    name, found = {row.id: row.source_id for row in result.nodes.collect()}, result.rows.collect()
    assert {row[:2] for row in found} == {tuple(row) for row in result.edges.collect()} and len(name) > 128
    assert all(rows[row.n][0] == name[row.src] and not row[-1] for row in found)


def test_a_sender_with_no_real_edge_borrows_from_a_node_of_like_degree(spark):
    rows = [(0, leaf, leaf) for leaf in range(1, 40)] + [(100, 1, -1), (100, 2, -2)]
    frame = spark.createDataFrame(rows, "src long, dst long, n long")
    nodes = spark.createDataFrame(
        [(0, 2, 7, 0), (1, 0, 8, 0), (2, 0, 9, 0)], ["id", "out_degree", "source_id", "real_out"]
    )
    edges, counter = spark.createDataFrame([(0, 1), (0, 2)], ["src", "dst"]), counting.Profiler(Edges.of(frame)).count()
    target = jdmspark.profile(edges)
    with Scratch() as scratch:
        sample = BuiltSample(SparkStream.of(edges), SparkStream.of(nodes), target, real_ids=True, seed=0)
        lent = find_rows(Rows.of(frame), counter, sample, scratch)
        found = sorted(lent.frame.collect())
    assert [(*row[:2], row[3]) for row in found] == [(7, 8, False), (7, 9, False)] and {r.n for r in found} == {-1, -2}


def test_two_sides_keep_their_own_ids_and_types(spark):
    rows = [(str(u), v, n) for n, (u, v) in enumerate(heavy_tailed(300, 3000))]
    frame = spark.createDataFrame(rows, "user string, item int, n long")
    result = jdmspark.sample(frame, k=2, src="user", dst="item", bipartite=True, real=True)
    users, items = ({row[end] for row in rows} for end in (0, 1))
    assert (result.source.counts()["src_nodes"], result.source.counts()["dst_nodes"]) == (len(users), len(items))
    assert result.source.edges == len({row[:2] for row in rows})
    nodes = result.nodes.collect()
    assert all((row.side == "src") == (row.in_degree == 0) != (row.out_degree == 0) for row in nodes)
    assert abs(sum(row.side == "src" for row in nodes) - len(users) / 2) <= 1
    edges, real, lent = opened(result)
    assert {(u, str(v)) for u, v, _ in real + lent} == edges and set(real) <= set(rows) and result.real_share > 0.4
    assert all(u in users and v in items for u, v, _ in lent) and not {row[:2] for row in lent} & {r[:2] for r in rows}
    assert result.rows.dtypes[:3] == frame.dtypes
    with pytest.raises(jdmspark.InputError, match="two-sided graph has no clustering"):
        jdmspark.sample(frame, k=2, src="user", dst="item", bipartite=True, preserve="clustering")


def test_an_undirected_table_gets_each_edge_as_often_as_it_stored_one(spark):
    once = list({frozenset(edge): edge for edge in simple(heavy_tailed(300, 1500))}.values())
    frame = spark.createDataFrame([(*edge, n) for n, edge in enumerate(once)], "src long, dst long, n long")
    edges, real, lent = opened(jdmspark.sample(frame, k=2, undirected=True, real=True))
    assert reciprocity(edges) == 1 and all(once[n] == (u, v) for u, v, n in real)
    assert Counter(frozenset(row[:2]) for row in real + lent) == dict.fromkeys(map(frozenset, edges), 1)
    assert all(u == once[n][0] or v == once[n][1] for u, v, n in lent)

    result = jdmspark.sample(frame.union(frame.select("dst", "src", "n")), k=2, keep_columns=True)
    edges, real, lent = opened(result)
    assert result.source.undirected and reciprocity(edges) == 1 and sorted(r[:2] for r in real + lent) == sorted(edges)


def test_nulls_odd_types_and_unequal_widths(spark):
    rows = [(u, v + 2**40 * (v % 2)) for u, v in heavy_tailed(60, 400)]
    frame = spark.createDataFrame([*rows, (1, None), (None, 2)], "src int, dst long")
    frame = frame.selectExpr("*", "array(null) as nothing", "timestamp_ntz '2024-01-01 10:00:00' as at")
    result = jdmspark.sample(frame, k=2, real=True, drop_nulls=True, undirected=True, preserve="clustering")
    truth = nx.average_clustering(nx.Graph(simple(rows)))
    assert result.source.clustering.value == pytest.approx(truth, abs=0.005)
    edges, real, lent = opened(result)
    assert {frozenset(row[:2]) for row in real + lent if row[0] != row[1]} == set(map(frozenset, edges))
    assert [kind for _, kind in result.rows.dtypes] == ["bigint", "bigint", "array<string>", "timestamp_ntz", "boolean"]


def test_scratch_goes_after_a_failure(cache_watch, table, monkeypatch):
    monkeypatch.setattr(stages, "find_rows", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        jdmspark.sample(table, k=4, real=True)
    assert cache_watch.frames
    cache_watch.assert_empty()


def test_work_in_one_task_runs_though_no_edge_is_wanted(spark):
    with Scratch() as scratch:
        engine = SparkEngine(spark, 1, scratch)
        assert engine.in_one_task(lambda _, wanted: ([], len(wanted.collect())), engine.range(0)) == ([], 0)
