"""A subset whose nodes are in many shards, as a large one's are. Also runs on Spark Connect."""

from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark import SparkFiles

import jdmspark
from jdmspark.core.subset import regions, rounds, sharding
from jdmspark.core.subset.choosing import Tables
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.local import subset_in_process
from jdmspark.core.subset.schema import Key, Schema, TableKeys
from jdmspark.spark import one_machine
from jdmspark.spark.session import is_connect
from jdmspark.spark.subset import room
from tests.oracle import heavy_tailed

EDGES = Schema({"rows": TableKeys((Key(("src",), "node"), Key(("dst",), "node")))})
COMPARED = ["src", "dst", "price", "day"]


@pytest.fixture(scope="module")
def edges():
    src, dst = np.array(heavy_tailed(600, 4000)).T
    rng = np.random.default_rng(0)
    return pa.table(
        {
            "src": pa.array(src * (2**53 + 1)),  # which a float would round
            "dst": pa.array(dst * (2**53 + 1), mask=rng.random(len(dst)) < 0.02),
            "price": [Decimal(int(each)) / 100 for each in rng.integers(-500, 9000, len(src))],
            "day": pa.array(rng.integers(19_000, 19_400, len(src)), pa.int32()).cast(pa.date32()),
            "at": pa.array(rng.integers(-(10**12), 10**12, len(src)), pa.timestamp("ms", "UTC")),
            "is_paid": rng.random(len(src)) < 0.3,
            "kind": rng.choice(np.array(["card", "cash", "é" * 30, None]), len(src)).tolist(),
        }
    )


@pytest.fixture
def eight_shards(edges, monkeypatch):
    """They take turns. There are few rounds, since each is a Spark job."""
    monkeypatch.setattr(sharding, "SHARD_KEYS", -(-len(edges) // 4))
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 6)
    monkeypatch.setattr(regions, "_ROUNDS", 2)


def test_files_and_dataframes_give_the_rows_of_one_process(
    spark, edges, eight_shards, cache_watch, tmp_path, monkeypatch
):
    expected = edges.filter(pa.array(subset_in_process(EDGES, {"rows": edges}, 4)[0]["rows"]))
    expected = Counter(zip(*expected.select(COMPARED).to_pydict().values()))
    assert len(edges) / 6 < sum(expected.values()) < len(edges) / 3
    pq.write_table(edges, path := tmp_path / "edges.parquet", row_group_size=1000)

    with monkeypatch.context() as patch:  # through Spark's shuffle and cache, as on a cluster
        patch.setattr(one_machine, "is_local_master", lambda _: False)
        found = jdmspark.subset(spark.read.parquet(str(path)).repartition(3), 4)
    assert Counter(map(tuple, found.rows.select(COMPARED).collect())) == expected
    cache_watch.assert_empty()
    if not is_connect(spark):  # here the tasks read, shuffle and copy by files of their own
        jdmspark.subset(path, 4, spark=spark).save(tmp_path / "out")
        assert (
            Counter(zip(*pq.read_table(tmp_path / "out" / "rows", columns=COMPARED).to_pydict().values())) == expected
        )
        assert list(Path(SparkFiles.getRootDirectory()).glob("jdmspark-*")) == []


@pytest.mark.parametrize("constant", ["PYTHON_NODE_BYTES", "JVM_NODE_BYTES", "RESULT_NODE_BYTES"])
def test_a_driver_that_is_too_small_is_refused_with_the_setting(spark, edges, eight_shards, constant, monkeypatch):
    monkeypatch.setattr(room, constant, 10**12)
    setting = {"P": "machine", "J": "spark.driver.memory", "R": "spark.driver.maxResultSize"}[constant[0]]
    tables = Tables(sharding.Sharding.of(KeyGraph(EDGES), {"rows": 9}), {})
    room.require_room(spark, tables, 0)
    if is_connect(spark) and setting != "machine":  # a client cannot tell its server's
        room.require_room(spark, tables, 600)
        return
    with pytest.raises(jdmspark.InputError, match=f"too small for a subset of 600 nodes. Raise [^,]*{setting}"):
        if setting == "machine":
            jdmspark.subset(spark.range(0, len(edges), 1, 1).selectExpr("id % 600 as src", "id % 7 as dst"), 4)
        else:
            room.require_room(spark, tables, 600)
