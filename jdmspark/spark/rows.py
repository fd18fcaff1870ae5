"""`rows/`: a sample's edges in the source's schema.

An edge that the source has gets its own rows. Any other edge gets *donor rows*: those of one of its sender's real
edges, with the endpoints replaced. So a pair's repeated rows stay together, and each column keeps its distribution and
its tie to the sender. `core.donors` picks them from the ids alone, and the other columns never leave the JVM.

Throughout, `sender` and `receiver` are a pair of the source, and `src` and `dst` an edge of the sample.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from jdmspark.compat import strict_zip
from jdmspark.core import wanted_rows
from jdmspark.core.streams import Stream
from jdmspark.errors import InputError
from jdmspark.spark.counting import CountedEdges
from jdmspark.spark.donors import BuiltSample, Donors, swapped_if_turned
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.failures import explained
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for
from jdmspark.spark.streams import frame_of

_JOIN_WEIGHT = 5  # the memory of a record in Spark's hash table, against that of an edge in a packed block
_HEAVY_PAIR = 1 << 20  # rows; a pair that makes more needs a join that Spark can spill and split
_PROBE_ROWS = 1000  # a column that is no key nearly always repeats among so many rows
_INTEGER_BITS = {"tinyint": 7, "smallint": 15, "int": 31, "bigint": 63, "float": 24, "double": 53}  # held exactly


@dataclass(frozen=True)
class SampleRows:
    frame: DataFrame  # the source's columns, and last `is_real`
    facts: dict[str, Any]  # the manifest's `rows`


def find_rows(rows: Rows, counted: CountedEdges, sample: BuiltSample, scratch: Scratch) -> SampleRows:
    """Give each edge of a sample rows of the source.

    Parameters
    ----------
    rows, counted
        The source table with all its columns, and its counted edges.
    sample
        Its edges and nodes.
    scratch
        Holds the cached tables.
    """
    source, target, real_ids = counted.edges, sample.target, sample.real_ids
    if rows.src_width is not None and not real_ids:
        raise InputError(
            "A sample that is larger than its source has ids of its own, which do not fit endpoints of several "
            "columns. Leave out --keep-columns, or use a k of at least 1."
        )
    with explained():
        donors = Donors.of(rows, counted, sample, scratch)
        totals, pool = wanted_rows.totals_of(donors.records, bipartite=source.bipartite), donors.pool
        may_repeat = totals["most_uses"] > 1
        repeated = _unique_columns(rows, pool.where(~F.col("turned"))) if may_repeat and pool is not None else []

    if real_ids:
        types = [_real_id_type(rows.end_type(end), source, sample.nodes) for end in (0, 1)]
    else:
        types = [_own_id_type(rows.end_type(end), target.nodes) for end in (0, 1)]
    if pool is None:
        copies = _restored(wanted_rows.bare_rows(donors.records), source, real_ids)
        table = rows.with_ends(copies, [F.col("src").cast(types[0]), F.col("dst").cast(types[1])], "real")
    else:
        ends = [_cast(ids, kind) for ids, kind in strict_zip(swapped_if_turned("src", "dst"), types)]
        if real_ids:
            ends = [F.when(F.col("real"), rows.end(end)).otherwise(ids) for end, ids in enumerate(ends)]
        load = max(_JOIN_WEIGHT * target.edges, donors.pool_rows, totals["count"])
        is_even = totals["heaviest_pair"] <= _HEAVY_PAIR
        tasks = partitions_for(pool.sparkSession, load) if is_even and not source.is_binary else None
        lent = _restored(donors.records.select("sender", "receiver", "src", "dst", "real"), source, real_ids)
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


def _restored(donors: Stream, source: Edges, real_ids: bool) -> DataFrame:
    """Some columns of what `find_donors` gives, with the source's ids in their own type."""
    ids = [name for name in donors.schema.names if name in ("sender", "receiver") or (real_ids and name != "real")]
    restored = {name: source.restored(F.col(name)) for name in ids}
    return frame_of(donors).withColumns(restored | {"real": F.col("real") > 0})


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
