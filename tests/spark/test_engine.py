"""Streams on Spark, kept in Spark's cache and as files. Also runs on Spark Connect."""

import os
from contextlib import contextmanager

import numpy as np
import pyarrow.parquet as pq
import pytest

import jdmspark
from jdmspark.core.records import BINARY, INT, ints, schema_of, table_of, whole
from jdmspark.core.streams import modulo, work_items
from jdmspark.spark.engine import SparkEngine
from jdmspark.spark.one_machine import engine_for
from jdmspark.spark.scratch import Scratch, ScratchFolder
from jdmspark.spark.session import is_connect
from tests.test_digests import DIGESTS, digests_of

PIECES = schema_of(block=INT, data=BINARY)


@contextmanager
def nothing_cached(spark):
    """As on Databricks serverless."""

    def forbidden(*_, **__):
        raise AssertionError("a DataFrame was cached")

    with pytest.MonkeyPatch.context() as patch:
        for name in "persist", "cache", "unpersist", "checkpoint", "localCheckpoint":
            patch.setattr(type(spark.range(1)), name, forbidden)
        yield


def stored_bytes(folder):
    return sum(file.stat().st_size for file in folder.rglob("*.parquet"))


def assert_partitions_stay_whole(spark, scratch):
    def pieces(work):  # each task has a piece of every block
        for task in work_items(work):
            yield table_of(block=np.arange(3), data=[bytes([task]) * 9000] * 3)

    def pieces_of_each_block(records):
        blocks, counts = np.unique(ints(whole(records, PIECES), "block"), return_counts=True)
        yield table_of(block=blocks, pieces=counts, blocks_here=np.full_like(blocks, len(blocks)))

    with scratch:
        engine = SparkEngine(spark, 3, scratch)
        kept = engine.persist(engine.partition_by(engine.range(5).map(pieces, PIECES), modulo("block")))
        counted = kept.map(pieces_of_each_block, schema_of(block=INT, pieces=INT, blocks_here=INT)).collect()
        some = engine.only_partitions(kept, [0, 2]).select("block").collect()
        engine.unpersist(kept)
    assert sorted(some["block"].to_pylist()) == [0] * 5 + [2] * 5
    assert counted.sort_by("block").to_pydict() == {"block": [0, 1, 2], "pieces": [5] * 3, "blocks_here": [1] * 3}
    rows = sorted((row.block, bytes(row.data)) for row in kept.to_frame().collect())
    assert rows == [(block, bytes([task]) * 9000) for block in range(3) for task in range(5)]


def test_a_persisted_stream_keeps_its_partitions_and_outlasts_the_cache(spark):
    assert_partitions_stay_whole(spark, Scratch())


def test_so_does_one_in_files(spark, tmp_path):
    with nothing_cached(spark):
        folder = ScratchFolder(spark, str(tmp_path / "a [b] *"))
        assert_partitions_stay_whole(spark, Scratch(folder))
    before = stored_bytes(tmp_path)
    folder.remove()
    assert stored_bytes(tmp_path) < 1000 < before  # Spark Connect leaves a table of no rows


def test_a_scratch_location_that_cannot_be_written_is_refused(spark, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(jdmspark.InputError, match=r"cannot keep scratch files in .*file .*every executor"):
        ScratchFolder(spark, str(tmp_path / "file"))
    assert (tmp_path / "file").read_text() == "mine"


def test_with_a_scratch_location_nothing_is_cached_and_the_sample_is_the_same(spark, tmp_path):
    with nothing_cached(spark):
        in_files = digests_of(spark, "real", scratch=tmp_path)
    assert in_files == DIGESTS["real"]
    assert stored_bytes(tmp_path) > 1000  # which the lazy DataFrames read


def test_scratch_files_go_with_a_run_that_fails_or_gives_no_dataframe(spark, tmp_path):
    ring = spark.range(0, 20, 1, 1).selectExpr("id as src", "(id + 1) % 20 as dst")
    with nothing_cached(spark):
        assert jdmspark.compare(ring, ring, scratch=tmp_path).distances["jdm_tv"] == 0
        with pytest.raises(jdmspark.InputError, match="empty"):
            jdmspark.sample(ring.where("false"), k=2, real=True, scratch=tmp_path)
    assert sum(pq.read_metadata(file).num_rows for file in tmp_path.rglob("*.parquet")) == 0
    assert is_connect(spark) or not any(tmp_path.iterdir())


def test_the_quickest_engine_keeps_its_partitions_with_few_files_open(spark):
    def numbers(work):
        return (table_of(id=np.arange(600) + 600 * task) for task in work_items(work))

    def sizes(records):
        yield table_of(size=[sum(map(len, records))])

    with Scratch(is_outlived=False) as scratch:
        partitions = 3 if is_connect(spark) else 300  # there each is a task
        engine, open_before = engine_for(spark, partitions, scratch), len(os.listdir("/dev/fd"))  # noqa: PTH208
        ids = SparkEngine(spark, 2).range(2).map(numbers, schema_of(id=INT))
        kept = engine.persist(engine.partition_by(ids, modulo("id")).select("id"))
        counted = kept.map(sizes, schema_of(size=INT)).collect()
        assert counted["size"].to_pylist() == [1200 // partitions] * partitions
        assert sorted(ints(engine.only_partitions(kept, [2]).collect(), "id")) == list(range(2, 1200, partitions))
        assert len(os.listdir("/dev/fd")) < open_before + 50  # noqa: PTH208
