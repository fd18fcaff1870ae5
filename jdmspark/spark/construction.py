"""Build a target's graph on the executors. Nothing is cached: each DataFrame here gives the same rows on every run."""

from __future__ import annotations

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from jdmspark.core.d2k.reciprocity import REWIRING_TASK_EDGES, rewired
from jdmspark.core.d2k.tasks import edge_stream, node_stream
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.streams import Stream
from jdmspark.spark.engine import SparkEngine
from jdmspark.spark.shuffle import parallelism
from jdmspark.spark.streams import frame_of

FILE_ROWS = 1 << 25  # about 150 MB of edges in Parquet
_LEAST_ROWS = 1 << 21  # fewer are not worth a Spark task and a file of their own


def build_edges(
    spark: SparkSession,
    target: DegreeProfile,
    seed: int,
    *,
    reciprocity: float | None = None,
    block_edges: int = REWIRING_TASK_EDGES,
) -> Stream:
    """A simple graph with the target's matrices as `EDGES`, rewired toward `reciprocity` if that is given."""
    engine = SparkEngine(spark, file_count(spark, target.edges))
    edges = edge_stream(engine, target, seed)
    if reciprocity is None or (target.undirected and reciprocity == 1):
        return edges
    return rewired(engine, edges, target, reciprocity, seed, block_edges)


def build_nodes(spark: SparkSession, target: DegreeProfile, seed: int) -> Stream:
    """That graph's nodes as (id, out_degree, in_degree)."""
    return node_stream(SparkEngine(spark, file_count(spark, target.nodes)), target, seed)


def as_table(records: Stream, rows: int) -> DataFrame:
    """So many edges or nodes as a DataFrame, with no more partitions than they are to have files."""
    frame = frame_of(records)
    return frame.coalesce(file_count(frame.sparkSession, rows))


def side_of_node() -> Column:
    """Whether a node of a two-sided graph is of the side "src" or "dst"."""
    return F.when(F.col("out_degree") > 0, "src").otherwise("dst")


def file_count(spark: SparkSession, rows: int) -> int:
    """How many partitions, and so files, a table of so many rows gets."""
    return max(1, -(-rows // FILE_ROWS), min(parallelism(spark), rows // _LEAST_ROWS))
