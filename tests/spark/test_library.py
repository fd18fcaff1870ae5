"""The four functions on a caller's session. With --connect, that is a Spark Connect session."""

import random
import re
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest

import jdmspark
from jdmspark.core.d2k import tasks
from jdmspark.spark import construction, counting
from jdmspark.spark.edges import Edges
from tests.files import GOLDEN, ROOT, write_edges
from tests.oracle import assert_realizes, heavy_tailed, matrices, profile_of, reciprocity, recount, simple


def collected(frame):
    return sorted(map(tuple, frame.collect()))


@contextmanager
def setting(spark, key, value):
    before = spark.conf.get(key)
    spark.conf.set(key, value)
    yield
    spark.conf.set(key, before)


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_a_sample_realizes_its_target(spark, table, rows, ansi):
    with setting(spark, "spark.sql.ansi.enabled", ansi):
        result = jdmspark.sample(spark.read.parquet(str(table)), k=4, seed=3)
        edges, nodes = collected(result.edges), collected(result.nodes)
    assert matrices(result.source) == recount(simple(rows))
    assert result.source.dropped.self_loops == sum(u == v for u, v in rows)
    assert result.target == jdmspark.rescale(result.source, k=4, seed=3)
    assert_realizes(edges, result.target)
    assert edges == collected(jdmspark.construct(spark, result.target, seed=3))
    out, into = Counter(u for u, _ in edges), Counter(v for _, v in edges)
    assert nodes == [(node, out[node], into[node]) for node in range(result.target.nodes)]
    assert set(result.fidelity) == {"ks_out", "ks_in", "dcm_tv", "jdm_tv", "saturation"}


@pytest.mark.parametrize("spell", [int, "node {}".format])
def test_many_partitions_count_the_same(spark, rows, spell):
    frame = spark.createDataFrame([(spell(u), spell(v)) for u, v in rows], ["src", "dst"]).repartition(3)
    profile = counting.Profiler(Edges.of(frame), partitions=9).measure(["reciprocity"]).profile
    assert matrices(profile) == recount(simple(rows))
    assert profile.reciprocity == reciprocity(simple(rows))
    assert profile.dropped.repeated_edges == len(rows) - profile.dropped.self_loops - profile.edges


def test_one_seed_gives_one_graph_however_it_is_run(spark, table, rows, tmp_path, monkeypatch):
    def run(path, seed=0):
        result = jdmspark.sample(spark.read.parquet(str(path)), k=3, seed=seed, preserve="reciprocity", source_ids=True)
        return collected(result.edges), collected(result.nodes)

    first = run(table)
    assert run(table, seed=1)[0] != first[0]
    shuffled = random.Random(0).sample(rows, len(rows))
    for part in range(3):
        write_edges(tmp_path / f"{part}.parquet", shuffled[part::3])
    monkeypatch.setattr(counting, "_partitions", lambda _: 3)
    monkeypatch.setattr(construction, "file_count", lambda *_: 2)
    monkeypatch.setattr(tasks, "_DRIVER_NODES", 0)
    with setting(spark, "spark.sql.adaptive.enabled", "false"), setting(spark, "spark.sql.shuffle.partitions", "7"):
        assert run(tmp_path) == first


def test_reciprocity_over_many_tasks_is_one_graph_under_any_partition_count(spark, monkeypatch):
    rows = heavy_tailed(20_000, 250_000)
    target, graphs = profile_of(simple(rows + [(v, u) for u, v in rows[:50_000]])), []
    for partitions in 1, 2:
        monkeypatch.setattr(construction, "file_count", lambda *_, count=partitions: count)
        frame = construction.build_edges(spark, target, 0, reciprocity=0.3, block_edges=200_000).to_frame()
        graphs.append(sorted(map(tuple, np.array(frame.toPandas()).tolist())))
    assert graphs[0] == graphs[1]
    assert_realizes(graphs[0], target)
    assert reciprocity(graphs[0]) == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize(("spell", "kind"), [(int, "int"), ("é{}".format, "string")])
def test_source_ids_are_distinct_real_nodes_in_their_own_type(spark, spell, kind):
    edges = [(spell(u), spell(v)) for u, v in simple(heavy_tailed(3000, 9000))]
    frame = spark.createDataFrame(edges, f"src {kind}, dst {kind}")
    result = jdmspark.sample(frame, k=5, source_ids=True)
    nodes, out, into = collected(result.nodes), Counter(u for u, _ in edges), Counter(v for _, v in edges)
    assert dict(result.nodes.dtypes)["source_id"] == kind
    assert len({real for *_, real in nodes} & (out.keys() | into.keys())) == result.target.nodes
    assert sum((out[real], into[real]) == (i, j) for _, i, j, real in nodes) >= 0.98 * len(nodes)
    assert collected(result.edges) == collected(jdmspark.sample(frame, k=5).edges)


def test_the_session_is_left_as_it_was(spark, cache_watch, table):
    before = collected(spark.sql("SET"))
    result = jdmspark.sample(spark.read.parquet(str(table)), k=2, preserve="reciprocity", source_ids=True)
    assert result.edges.count() == result.target.edges and result.nodes.count() == result.target.nodes
    assert collected(spark.sql("SET")) == before
    cache_watch.assert_empty()


@pytest.mark.parametrize(
    ("rows", "schema", "message"),
    [
        ([(1, None), (1, 2)], "src long, dst long", "1 row has a null endpoint"),
        ([(1.5, 2.0)], "src double, dst double", "1.5 is a float"),
        ([(1, 1)], "src long, dst long", "empty"),
        ([(1, "1")], "src long, dst string", "all numbers, or all strings"),
        ([(1, 2, 3)], "a long, b long, c long", "The columns are: a, b, c"),
    ],
)
def test_a_bad_table_raises_an_input_error(spark, rows, schema, message):
    with pytest.raises(jdmspark.InputError, match=message):
        jdmspark.profile(spark.createDataFrame(rows, schema))


def test_the_readmes_example_runs(spark, table):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    names = {"spark": spark}
    if "connect" in type(spark).__module__:
        for refused in lambda: exec(example, names), lambda: jdmspark.verify(spark, GOLDEN / "sample"):
            with pytest.raises(jdmspark.InputError, match="Spark Connect"):
                refused()
        example = example.replace("jdmspark.read(spark, ", "spark.read.parquet(")
    exec(example.replace("edges.parquet", str(table)), names)
    assert_realizes(collected(names["synthetic"].edges), names["synthetic"].target)
    assert set() < set(names["tenth"].rows.collect()) < set(names["edges"].collect())
