"""Samples with real rows whose work is in many partitions, as a large one's is."""

from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark import SparkFiles

import jdmspark
from jdmspark.core import joins
from jdmspark.core.subset import regions, rounds, sharding
from jdmspark.spark import one_machine, shuffle
from jdmspark.spark.session import is_connect
from tests.oracle import heavy_tailed, simple

ROWS = [(u + 40 * group, v + 40 * group) for group in range(30) for u, v in heavy_tailed(40, 200, seed=group)]


def calls(monkeypatch, owner, name):
    seen, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments, **named: seen.append(1) or method(*arguments, **named))
    return seen


def own_files():
    return list(Path(SparkFiles.getRootDirectory()).glob("jdmspark-*"))


def counted(table):
    return Counter(zip(*table.to_pydict().values()))


@pytest.fixture
def hurried(monkeypatch):
    """Eight shards, which take turns. There are few rounds, since each is a Spark job."""
    monkeypatch.setattr(sharding, "SHARD_KEYS", len(simple(ROWS)) // 4)
    monkeypatch.setattr(regions, "_ROUNDS", 1)
    monkeypatch.setattr(rounds, "_HURRIED_ROUNDS", 8)
    return calls(monkeypatch, rounds.Rounds, "hurry")


@pytest.mark.parametrize("copies", [1, 3])
def test_a_rough_choice_outlasts_its_index_however_often_the_rows_repeat(spark, hurried, copies):
    result = jdmspark.sample(spark.createDataFrame(ROWS * copies, "src long, dst long"), 3, real=True)
    assert is_connect(spark) or not own_files()
    real = Counter((row.src, row.dst) for row in result.rows.where("is_real and src != dst").collect())
    assert hurried and real == {pair: count for pair, count in Counter(ROWS * copies).items() if pair in real}
    assert result.real_share == len(real) / result.target.edges > 0.5


@pytest.mark.parametrize(
    ("spell", "has_column", "options"),
    [
        (int, False, ["real"]),
        pytest.param(str, False, ["real", "bipartite"], marks=pytest.mark.one_version),
        pytest.param(str, True, ["keep_columns", "undirected"], marks=pytest.mark.one_version),
    ],
)
def test_the_command_gives_by_files_what_the_library_gives_by_spark(
    spark, cli, hurried, spell, has_column, options, tmp_path, monkeypatch
):
    src, dst = (list(map(spell, ids)) for ids in zip(*ROWS))
    columns = {"src": src, "dst": dst} | ({"n": range(len(ROWS))} if has_column else {})
    pq.write_table(pa.table(columns), path := tmp_path / "edges.parquet")
    expected = jdmspark.sample(spark.read.parquet(str(path)), 3, **dict.fromkeys(options, True))

    monkeypatch.setattr(shuffle, "_FEW_ROWS", 0)
    monkeypatch.setattr(shuffle, "_LEAST_TASK_ROWS", 1)
    if has_column:  # and joins by a shuffle too
        monkeypatch.setattr(joins, "BROADCAST_ROWS", 0)
    cogroups = calls(monkeypatch, one_machine.OneMachineEngine, "cogroup")
    flags = [f"--{name.replace('_', '-')}" for name in options]
    assert cli("sample", path, tmp_path / "out", "--k", 3, *flags).status == 0
    assert cogroups and not own_files()
    for name in "edges", "nodes", "rows":
        assert counted(pq.read_table(tmp_path / "out" / name)) == Counter(map(tuple, getattr(expected, name).collect()))
