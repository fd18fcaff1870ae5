"""Find the donor of each edge of a sample on Spark: gather the senders' rows, and hand their ids to `core.donors`.

Throughout, `sender` and `receiver` are a pair of the source, and `src` and `dst` an edge of the sample.
"""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from jdmspark.core import wanted_rows
from jdmspark.core.donors import QUEUE_EDGES, Hubs, Queuing, find_donors
from jdmspark.core.joins import Lookup
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import INT, column, int_columns, ints, schema_of, table_of
from jdmspark.core.streams import Stream, with_constants
from jdmspark.spark.counting import CountedEdges
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.engine import small
from jdmspark.spark.one_machine import engine_for
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for
from jdmspark.spark.streams import SparkStream, frame_of

_DONOR_WEIGHT = 2  # the memory of a record in the kernel of donors, against that of an edge in a packed block


@dataclass(frozen=True)
class BuiltSample:
    """A sample whose edges are to get rows."""

    edges: Stream
    nodes: Stream  # id, out_degree, source_id, and that real node's out-degree as real_out; cached, since read often
    target: DegreeProfile
    real_ids: bool  # each node has a real node to itself; if not, rows get the sample's ids, and none is real
    seed: int


@dataclass(frozen=True)
class Donors:
    """Each edge's pair of the source, and the rows of those pairs."""

    records: Stream  # what `find_donors` gives, cached; without a pool, less `sender` and `receiver`
    pool: DataFrame | None  # the senders' numbered rows, unless a row holds nothing but its pair
    pool_rows: int  # about how many those are

    @staticmethod
    def of(rows: Rows, counted: CountedEdges, sample: BuiltSample, scratch: Scratch) -> Donors:
        source, profile, spark, target = counted.edges, counted.profile, counted.engine.spark, sample.target
        nodes, real_edges = _with_donor_nodes(sample.nodes, counted, sample.seed, scratch)
        senders = nodes.where(lambda table: ints(table, "out_degree") > 0) if source.bipartite else nodes
        pool, pairs = _rows_of(wanted_rows.needed_senders(senders), target.nodes, rows, counted, scratch)
        pool_rows = min(real_edges, profile.edges) * (profile.edges + profile.dropped.repeated_edges) // profile.edges

        load = _DONOR_WEIGHT * source.weight * (pool_rows + target.edges)
        engine = engine_for(spark, partitions_for(spark, load), scratch)
        by_id = Lookup(engine, nodes.select("id", "source_id", "donor_node"), "id", target.nodes)
        wanted = wanted_rows.wanted_edges(sample.edges, by_id, real_ids=sample.real_ids, is_mirrored=source.is_mirrored)
        if sample.real_ids and profile.dropped.self_loops:
            wanted = engine.union(wanted, wanted_rows.wanted_loops(nodes))
        queuing = Queuing(sample.seed, _hashed_as(source), real_ids=sample.real_ids, loops_lend=source.bipartite)
        found = find_donors(engine, pairs, wanted, _hubs(counted, target), queuing)
        if pool is None:
            found = found.select("src", "dst", "real", "rows", "uses")
        return Donors(engine.cache(found), pool, pool_rows)


def _with_donor_nodes(nodes: Stream, counted: CountedEdges, seed: int, scratch: Scratch) -> tuple[Stream, int]:
    """The nodes with `donor_node`, and how many edges their real nodes send."""

    def sums(table: pa.Table) -> pa.Table:
        out_degree, real_out = int_columns(table, "out_degree", "real_out")
        return table_of(needy=[((out_degree > 0) & (real_out == 0)).sum()], real_edges=[real_out.sum()])

    parts = nodes.map(lambda records: map(sums, records), schema_of(needy=INT, real_edges=INT)).collect()
    needy, real_edges = (int(each.sum()) for each in int_columns(parts, "needy", "real_edges"))
    if needy:
        nodes = SparkStream.of(scratch.persist(_with_stand_ins(frame_of(nodes), counted, seed)))
    else:
        nodes = nodes.renamed(id="id", out_degree="out_degree", source_id="source_id", donor_node="source_id")
    return nodes, real_edges


def _with_stand_ins(nodes: DataFrame, counted: CountedEdges, seed: int) -> DataFrame:
    """Add `donor_node`: a node's own real node, or for a sender whose real node sends nothing, one that does.

    That one is drawn from the real senders whose degree is nearest, in powers of two.
    """
    degree_bin = F.floor(F.log2("out_degree"))
    drawn = F.min(F.struct(F.xxhash64(F.lit(seed), "id").alias("sort_key"), "id")).getField("id")
    by_bin = counted.node_frame().where("out_degree > 0").groupBy(degree_bin.alias("bin")).agg(drawn.alias("drawn"))
    nearest = F.min(F.struct(F.abs(F.col("bin") - degree_bin).alias("gap"), "bin", "drawn")).getField("drawn")
    needy = nodes.where("out_degree > 0 and real_out = 0")
    stand_ins = needy.crossJoin(by_bin.hint("broadcast")).groupBy("id").agg(nearest.alias("stand_in"))
    donor_node = F.coalesce("stand_in", "source_id").alias("donor_node")
    return nodes.join(stand_ins, "id", "left").select("id", "out_degree", "source_id", donor_node)


def _rows_of(
    senders: Stream, count: int, rows: Rows, counted: CountedEdges, scratch: Scratch
) -> tuple[DataFrame | None, Stream]:
    """The rows of about so many senders, where more than their ids is needed; and those as `find_donors` takes them."""
    source = counted.edges
    if _is_bare(rows, source):
        found = Lookup(counted.engine, senders, "sender", count).join(counted.rows(), "src")
        return None, with_constants(found.renamed(sender="src", receiver="dst"), stored=1)
    ids = frame_of(senders).select(source.restored(F.col("sender")).alias("sender"))
    pool = scratch.cache(_with_pairs(rows, source).join(small(ids, count), "sender", "left_semi"))
    stored = (~F.col("turned")).cast("byte").alias("stored")
    return pool, SparkStream.of(pool.select(source.encoded("sender"), source.encoded("receiver"), stored))


def _with_pairs(rows: Rows, source: Edges) -> DataFrame:
    """The numbered rows with `sender` and `receiver`. Where edges are mirrored, each comes once more, `turned`."""
    sender, receiver = (source.typed(rows.end(end), rows.end_type(end)) for end in (0, 1))
    table = rows.numbered().withColumns({"sender": sender, "receiver": receiver})
    table = table.where("sender is not null and receiver is not null")
    if not source.is_mirrored:
        return table.withColumn("turned", F.lit(False))
    one_way, both_ways = F.array(F.lit(False)), F.array(F.lit(False), F.lit(True))
    ways = F.when(F.col("sender") == F.col("receiver"), one_way).otherwise(both_ways)
    sender, receiver = swapped_if_turned("sender", "receiver")
    return table.withColumn("turned", F.explode(ways)).withColumns({"sender": sender, "receiver": receiver})


def swapped_if_turned(first: str, second: str) -> tuple[Column, Column]:
    """Two columns of the pool, exchanged in the rows that are mirror images."""
    is_turned, one, other = F.col("turned"), F.col(first), F.col(second)
    return F.when(is_turned, other).otherwise(one), F.when(is_turned, one).otherwise(other)


def _hashed_as(source: Edges) -> pa.DataType | None:
    """See `Queuing`. A decimal that does not fit a long travels as its text."""
    kind = source.id_type
    if isinstance(kind, T.DecimalType) and source.is_binary:
        return pa.decimal128(kind.precision, kind.scale)
    return pa.int32() if isinstance(kind, (T.ByteType, T.ShortType, T.IntegerType)) else None


def _hubs(counted: CountedEdges, target: DegreeProfile) -> Hubs:
    """Few graphs have any, which their profile tells."""
    copies = -(-target.nodes // counted.profile.nodes)
    nodes = counted.nodes().where(lambda table: ints(table, "out_degree") * copies > QUEUE_EDGES)
    has_hubs = int(counted.profile.dcm_cells.row.max()) * copies > QUEUE_EDGES
    hubs = nodes.collect() if has_hubs else nodes.schema.empty_table()
    return Hubs.of(column(hubs, "id"), ints(hubs, "out_degree"), copies)


def _is_bare(rows: Rows, source: Edges) -> bool:
    """Whether a row holds nothing but its pair, so that a count of them can stand in for the join."""
    are_ids = [field.dataType for field in rows.frame.schema] == [source.id_type] * 2
    return are_ids and rows.src_width is None and sorted(rows.places) == [0, 1] and not source.is_mirrored
