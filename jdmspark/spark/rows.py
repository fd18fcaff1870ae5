"""`rows/`: a sample's edges in the source's schema.

An edge that the source has gets its own rows. Any other edge gets *donor rows*: those of one of its sender's real
edges, with the endpoints replaced. So a pair's repeated rows stay together, and each column keeps its distribution and
its tie to the sender. `core.donors` picks them from the ids alone, and the other columns never leave the JVM.

Throughout, `sender` and `receiver` are a pair of the source, and `src` and `dst` an edge of the sample.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from jdmspark.compat import strict_zip
from jdmspark.core import wanted_rows
from jdmspark.core.donors import QUEUE_EDGES, Hubs, Queuing, find_donors
from jdmspark.core.joins import Lookup
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import INT, column, int_columns, ints, schema_of, table_of
from jdmspark.core.streams import Stream, with_constants
from jdmspark.errors import InputError
from jdmspark.spark.counting import CountedEdges
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.engine import SparkEngine, cached, small
from jdmspark.spark.failures import explained
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for
from jdmspark.spark.streams import SparkStream, frame_of

# The memory of a record, against that of an edge in a packed block: in the kernel of donors, and in Spark's hash table.
_DONOR_WEIGHT, _JOIN_WEIGHT = 2, 5
_HEAVY_PAIR = 1 << 20  # rows; a pair that makes more needs a join that Spark can spill and split
_PROBE_ROWS = 1000  # a column that is no key nearly always repeats among so many rows
_INTEGER_BITS = {"tinyint": 7, "smallint": 15, "int": 31, "bigint": 63, "float": 24, "double": 53}  # held exactly


@dataclass(frozen=True)
class SampleRows:
    frame: DataFrame  # the source's columns, and last `is_real`
    facts: dict[str, Any]  # the manifest's `rows`


def find_rows(
    rows: Rows,
    counted: CountedEdges,
    edges: Stream,
    nodes: Stream,
    *,
    target: DegreeProfile,
    real_ids: bool,
    seed: int,
    scratch: Scratch,
) -> SampleRows:
    """Give each edge of a sample rows of the source.

    Parameters
    ----------
    rows, counted
        The source table with all its columns, and its counted edges.
    edges, nodes
        The sample. `nodes` has `id`, `out_degree`, `source_id`, and `real_out`, the real node's out-degree.
        It is read many times, so it should be cached.
    target
        The sample's profile.
    real_ids
        Whether each node has a real node to itself. If not, the endpoints are the sample's ids and no row is real.
    scratch
        Holds the cached tables.
    """
    if rows.src_width is not None and not real_ids:
        raise InputError(
            "A sample that is larger than its source has ids of its own, which do not fit endpoints of several "
            "columns. Leave out --keep-columns, or use a k of at least 1."
        )
    source = counted.edges
    with explained():
        nodes, real_edges = _with_donor_nodes(nodes, counted, seed, scratch)
        senders = nodes.where(lambda table: ints(table, "out_degree") > 0) if source.bipartite else nodes
        needed = wanted_rows.needed_senders(senders)
        if _is_bare(rows, source):
            pool, pairs = None, _pairs_of(needed, counted, target.nodes)
        else:
            ids = frame_of(needed).select(source.restored(F.col("sender")).alias("sender"))
            pool = scratch.cache(_with_pairs(rows, source).join(small(ids, target.nodes), "sender", "left_semi"))
            stored = (~F.col("turned")).cast("byte").alias("stored")
            pairs = SparkStream.of(pool.select(source.encoded("sender"), source.encoded("receiver"), stored))

        real_edges = min(real_edges, counted.profile.edges)
        pool_rows = real_edges + real_edges * counted.profile.dropped.repeated_edges // counted.profile.edges
        load = _DONOR_WEIGHT * source.weight * (pool_rows + target.edges)
        engine = SparkEngine(counted.engine.spark, partitions_for(counted.engine.spark, load))
        by_id = Lookup(engine, nodes.select("id", "source_id", "donor_node"), "id", target.nodes)
        wanted = wanted_rows.wanted_edges(edges, by_id, real_ids=real_ids, is_mirrored=source.is_mirrored)
        if real_ids and counted.profile.dropped.self_loops:
            wanted = engine.union(wanted, wanted_rows.wanted_loops(nodes))
        is_narrow = isinstance(source.id_type, (T.ByteType, T.ShortType, T.IntegerType))
        queuing = Queuing(seed, narrow_ids=is_narrow, real_ids=real_ids, loops_lend=source.bipartite)
        donors = find_donors(engine, pairs, wanted, _hubs(counted, target), queuing)
        donors = cached(donors.select("src", "dst", "real", "rows", "uses") if pool is None else donors, scratch)
        totals = wanted_rows.totals_of(donors, bipartite=source.bipartite)
        may_repeat = totals["most_uses"] > 1
        repeated = _unique_columns(rows, pool.where(~F.col("turned"))) if may_repeat and pool is not None else []

    if real_ids:
        types = [_real_id_type(_end_type(rows, end), source, nodes) for end in (0, 1)]
    else:
        types = [_own_id_type(_end_type(rows, end), target.nodes) for end in (0, 1)]
    if pool is None:
        copies = _restored(wanted_rows.bare_rows(donors), source, real_ids)
        table = rows.with_ends(copies, [F.col("src").cast(types[0]), F.col("dst").cast(types[1])], "real")
    else:
        ends = [_cast(ids, kind) for ids, kind in strict_zip(_swapped_if_turned("src", "dst"), types)]
        if real_ids:
            ends = [F.when(F.col("real"), rows.end(end)).otherwise(ids) for end, ids in enumerate(ends)]
        load = max(_JOIN_WEIGHT * target.edges, pool_rows, totals["count"])
        is_even = totals["heaviest_pair"] <= _HEAVY_PAIR
        tasks = partitions_for(engine.spark, load) if is_even and not source.is_binary else None
        lent = _restored(donors.select("sender", "receiver", "src", "dst", "real"), source, real_ids)
        table = counted.guarded(rows.with_ends(_joined(pool, lent, tasks), ends, "real"))

    names = _output_names(rows.frame.columns)
    facts = {
        "is_real": names[-1],
        "real_ids": real_ids,
        "real_edges": totals["real_edges"],
        "once": source.is_mirrored,
        "endpoints": [[names[place], *path] for place, path in rows.ends],
        "count": totals["count"],
        "heaviest_pair": totals["heaviest_pair"],
        "repeated_columns": [names[place] for place in repeated],
    }
    if rows.src_width is not None:
        facts["src_width"] = rows.src_width
    columns = [F.col(numbered).alias(name, metadata={}) for numbered, name in strict_zip(table.columns, names)]
    return SampleRows(table.select(columns), facts)


def turned(rows: Rows, wanted: Column) -> Rows:
    """The wanted rows, loops aside, with their endpoints exchanged."""
    table = rows.numbered().where(wanted & (rows.end(0) != rows.end(1)))
    frame = rows.with_ends(table, [rows.end(1), rows.end(0)]).toDF(*rows.frame.columns)
    return Rows(frame, rows.ends, rows.src_width)


def _with_donor_nodes(nodes: Stream, counted: CountedEdges, seed: int, scratch: Scratch) -> tuple[Stream, int]:
    """The nodes with `donor_node`, and how many edges their real nodes send."""

    def sums(table: pa.Table) -> pa.Table:
        out_degree, real_out = int_columns(table, "out_degree", "real_out")
        return table_of(needy=[((out_degree > 0) & (real_out == 0)).sum()], real_edges=[real_out.sum()])

    parts = nodes.map(lambda records: map(sums, records), schema_of(needy=INT, real_edges=INT)).collect()
    needy, real_edges = (int(each.sum()) for each in int_columns(parts, "needy", "real_edges"))
    if not needy:
        return nodes.renamed(
            id="id", out_degree="out_degree", source_id="source_id", donor_node="source_id"
        ), real_edges
    return SparkStream.of(scratch.persist(_with_stand_ins(frame_of(nodes), counted, seed))), real_edges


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


def _pairs_of(senders: Stream, counted: CountedEdges, count: int) -> Stream:
    """The rows of about so many senders as `find_donors` takes them, from a scan of the ids alone."""
    rows = Lookup(counted.engine, senders, "sender", count).join(counted.rows(), "src")
    return with_constants(rows.renamed(sender="src", receiver="dst"), stored=1)


def _with_pairs(rows: Rows, source: Edges) -> DataFrame:
    """The numbered rows with `sender` and `receiver`. Where edges are mirrored, each comes once more, `turned`."""
    sender, receiver = (source.typed(rows.end(end), _end_type(rows, end)) for end in (0, 1))
    table = rows.numbered().withColumns({"sender": sender, "receiver": receiver})
    table = table.where("sender is not null and receiver is not null")
    if not source.is_mirrored:
        return table.withColumn("turned", F.lit(False))
    one_way, both_ways = F.array(F.lit(False)), F.array(F.lit(False), F.lit(True))
    ways = F.when(F.col("sender") == F.col("receiver"), one_way).otherwise(both_ways)
    sender, receiver = _swapped_if_turned("sender", "receiver")
    return table.withColumn("turned", F.explode(ways)).withColumns({"sender": sender, "receiver": receiver})


def _swapped_if_turned(first: str, second: str) -> tuple[Column, Column]:
    is_turned, one, other = F.col("turned"), F.col(first), F.col(second)
    return F.when(is_turned, other).otherwise(one), F.when(is_turned, one).otherwise(other)


def _hubs(counted: CountedEdges, target: DegreeProfile) -> Hubs:
    """Few graphs have any, which their profile tells."""
    copies = -(-target.nodes // counted.profile.nodes)
    nodes = counted.nodes().where(lambda table: ints(table, "out_degree") * copies > QUEUE_EDGES)
    has_hubs = int(counted.profile.dcm_cells.row.max()) * copies > QUEUE_EDGES
    hubs = nodes.collect() if has_hubs else nodes.schema.empty_table()
    return Hubs.of(column(hubs, "id"), ints(hubs, "out_degree"), copies)


def _restored(donors: Stream, source: Edges, real_ids: bool) -> DataFrame:
    """Some columns of what `find_donors` gives, with the source's ids in their own type."""
    ids = [name for name in donors.schema.names if name in ("sender", "receiver") or (real_ids and name != "real")]
    restored = {name: source.restored(F.col(name)) for name in ids}
    return frame_of(donors).withColumns(restored | {"real": F.col("real") > 0})


def _is_bare(rows: Rows, source: Edges) -> bool:
    """Whether a row holds nothing but its pair, so that a count of them can stand in for the join."""
    are_ids = [field.dataType for field in rows.frame.schema] == [source.id_type] * 2
    return are_ids and rows.src_width is None and sorted(rows.places) == [0, 1] and not source.is_mirrored


def _joined(pool: DataFrame, donors: DataFrame, tasks: int | None) -> DataFrame:
    """Each edge with each of its rows. A real edge of a mirrored source has those once, as they are stored.

    A hash join takes half the time of one that sorts, but cannot spill. So it needs a number of `tasks` that is known
    to be enough.
    """
    pair = ["sender", "receiver"]
    if tasks:
        pool, donors = pool.repartition(tasks, *pair), donors.repartition(tasks, *pair)
    joined = pool.join(donors.hint("shuffle_hash" if tasks else "merge"), pair, "inner")
    return joined.where(~(F.col("real") & F.col("turned")))


def _unique_columns(rows: Rows, pool: DataFrame) -> list[int]:
    """The places of the columns that could be the rows' key: integers or text, with no null or repeat in `pool`."""
    kinds = T.IntegralType, T.DecimalType, T.StringType, T.BinaryType
    fields = enumerate(rows.frame.schema)
    # A name that starts with a space is that of a hidden column.
    places = [
        i for i, each in fields if isinstance(each.dataType, kinds) and i not in rows.places and each.name[:1] != " "
    ]
    # The first rows rule out most columns, and spare them the shuffle.
    probe = pool.select([F.xxhash64(f"c{place}") for place in places]).take(_PROBE_ROWS) if places else []
    places = [place for i, place in enumerate(places) if len({row[i] for row in probe}) == len(probe)]
    if not places:
        return []
    count, *distinct = pool.agg(F.count("*"), *(F.count_distinct(f"c{place}") for place in places)).collect()[0]
    return [place for place, values in strict_zip(places, distinct) if values == count]


def _end_type(rows: Rows, end: int) -> T.DataType:
    return rows.endpoints().schema[end].dataType


def _cast(ids: Column, kind: T.DataType) -> Column:
    """Where two sides differ in type, a number is held as its text, which may be binary."""
    return (ids.cast("string") if isinstance(kind, T.NumericType) else ids).cast(kind)


def _real_id_type(kind: T.DataType, source: Edges, nodes: Stream) -> T.DataType:
    """The column's type, unless a node from the other column is too wide for it."""
    if source.bipartite or kind == source.id_type or not isinstance(kind, T.NumericType):
        return kind
    round_trip = F.expr(f"try_cast(try_cast(source_id as {kind.simpleString()}) as {source.id_type.simpleString()})")
    ids = frame_of(nodes).select(source.restored(F.col("source_id")).alias("source_id"))
    return kind if ids.where(~round_trip.eqNullSafe(F.col("source_id"))).isEmpty() else source.id_type


def _own_id_type(kind: T.DataType, nodes: int) -> T.DataType:
    """The source's type where it holds the sample's ids; otherwise int64 for numbers, and text for the rest."""
    if isinstance(kind, T.DecimalType):
        return kind if nodes <= 10 ** (kind.precision - kind.scale) else T.LongType()
    bits = _INTEGER_BITS.get(kind.simpleString())
    return T.StringType() if bits is None else kind if nodes <= 2**bits else T.LongType()


def _output_names(columns: list[str]) -> list[str]:
    """The source's names and `is_real`. Of two that Spark cannot tell apart, the later gets a prefix."""
    names: list[str] = []
    for name in *columns, "is_real":
        while name.lower() in map(str.lower, names):
            name = f"jdmspark_{name}"
        names.append(name)
    return names
