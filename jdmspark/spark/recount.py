"""Check a sample's tables against its target by counting them again."""

from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from jdmspark.core.cells import Cells
from jdmspark.core.count.checks import count_marks, sum_nodes
from jdmspark.core.joins import Lookup
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import Records, int_columns, table_of
from jdmspark.core.streams import Stream
from jdmspark.spark.construction import side_of_node
from jdmspark.spark.counting import CountedEdges, Profiler
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.one_machine import engine_for
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for
from jdmspark.spark.streams import SparkStream

# The marks of a pair of nodes in `rows/`: it has real rows, it has a donor's rows, it is a loop, an end is no node.
_REAL, _DONATED, _LOOP, _UNKNOWN = 1, 2, 4, 8
_NO_NODE = -1


def recounted(edges: DataFrame, target: DegreeProfile) -> CountedEdges:
    """The stored edges, counted as any source is."""
    return Profiler(Edges.of_parts([edges.select("src", "dst")], rows=target.edges)).count()


def graph_differences(counted: CountedEdges, nodes: DataFrame, target: DegreeProfile) -> list[str]:
    """Each way in which the tables are not the target's graph. The target's reciprocity counts where it has one."""
    dropped = vars(counted.profile.dropped)
    found = [f"the edges hold {count:,} {what.replace('_', ' ')}" for what, count in dropped.items() if count]
    found += _cell_differences("JDM", "edges", counted.profile.jdm_cells, target.jdm_cells)
    found += _cell_differences("DCM", "nodes", counted.profile.dcm_cells, target.dcm_cells)
    wanted = target.edges if target.undirected else target.mutual_edges
    if wanted is not None and (mutual := counted.mutual_edges()) != wanted:
        found.append(f"{mutual:,} edges are mutual, and the target has {wanted:,}")

    # A row that is wrong in itself gets a null id, and so is counted apart. The others are compared by a checksum.
    is_sound = F.col("id").between(0, target.nodes - 1)
    if "source_id" in nodes.columns:
        is_sound &= F.col("source_id").isNotNull()
    if target.bipartite:
        is_sound &= F.col("side").eqNullSafe(side_of_node())
    listed = SparkStream.of(nodes.select(F.when(is_sound, F.col("id")).alias("id"), "out_degree", "in_degree"))
    _, counters = listed.map_with_counters(sum_nodes, listed.schema).collect_with_counters()
    if unsound := counters.null_endpoints:
        found.append(f"{unsound:,} rows of nodes/ have a null, a wrong side or an id outside 0..{target.nodes - 1}")
    elif counters.node_checksum != counted.counters.node_checksum:
        found.append("nodes/ does not list exactly the edges' nodes with their degrees")
    return found


def row_differences(
    table: DataFrame, facts: dict[str, Any], counted: CountedEdges, nodes: DataFrame, target: DegreeProfile
) -> list[str]:
    """Each way in which `rows/` is not those edges between those nodes. `facts` is what the manifest says of it.

    The rows' distinct pairs, spelt in the sample's ids, must have the number and the checksum of the edges.
    """
    if not {facts["is_real"], *(name for name, *_ in facts["endpoints"])} <= set(table.columns):
        return [f"rows/ has the columns {', '.join(table.columns)}"]
    id_column = "source_id" if facts["real_ids"] else "id"
    ids, spark = Edges(table, nodes.schema[id_column].dataType), table.sparkSession
    with Scratch(is_outlived=False) as scratch:
        engine = engine_for(spark, partitions_for(spark, ids.weight * target.edges), scratch)
        pairs, by_name = _marked_rows(table, facts, ids), None
        for end, degree in ("src", "out_degree"), ("dst", "in_degree"):
            if by_name is None or target.bipartite:  # with two sides, a name may be that of two nodes
                side = nodes.where(F.col(degree) > 0) if target.bipartite else nodes
                named = side.select(ids.encoded(id_column).alias("name"), F.expr("try_cast(id as long) as id"))
                by_name = Lookup(engine, SparkStream.of(named.dropna()), "name", target.nodes)
            pairs = by_name.join(pairs, f"{end}_id", _NO_NODE, **{end: "id"})
        pairs = pairs.select("src", "dst", "mark")
        counts, checksums = count_marks(engine, pairs.map(partial(_with_own_marks, facts["once"]), pairs.schema))

    real, donated = counts.pop(_REAL, 0), counts.pop(_DONATED, 0)
    if facts["real_ids"]:  # a real node keeps its loops, which are no edges
        counts.pop(_LOOP | _REAL, 0)
    surplus = real + donated + counts.get(_REAL | _DONATED, 0) - counted.profile.edges
    stray = sum(counts.values()) + max(surplus, 0)
    checksum = checksums.get(_REAL, 0) + checksums.get(_DONATED, 0) - counted.counters.edge_checksum
    faults = {
        f"at least {-surplus:,} edges have no row in rows/": surplus < 0,
        f"at least {stray:,} pairs of rows/ are no edge, or are marked both real and not": stray,
        "rows/ has as many pairs as there are edges, but not the same": not (surplus or stray) and checksum % 2**64,
        f"rows/ marks {real:,} edges as real, and the manifest {facts['real_edges']:,}": real != facts["real_edges"],
    }
    return [fault for fault, found in faults.items() if found]


def _with_own_marks(both_ways: bool, pairs: Records) -> Records:
    """Mark the loops and the unknown ends. With `both_ways`, one row serves an edge and its reverse."""
    for table in pairs:
        src, dst, mark = int_columns(table, "src", "dst", "mark")
        mark = mark | _LOOP * (src == dst) | _UNKNOWN * (np.minimum(src, dst) == _NO_NODE)
        yield table_of(src=src, dst=dst, mark=mark)
        if both_ways:
            yield table_of(src=dst, dst=src, mark=mark)


def _marked_rows(table: DataFrame, facts: dict[str, Any], ids: Edges) -> Stream:
    """(src_id, dst_id, mark) for each row, with the ids as `ids` encodes them."""
    ends = tuple((table.columns.index(name), tuple(path)) for name, *path in facts["endpoints"])
    rows = Rows(table, ends, facts.get("src_width"))
    src_id, dst_id = (
        ids.typed(rows.end(end), field.dataType) if facts["real_ids"] else F.expr(f"try_cast({field.name} as long)")
        for end, field in enumerate(rows.endpoints().schema)
    )
    mark = F.when(F.col(f"c{table.columns.index(facts['is_real'])}"), _REAL).otherwise(_DONATED)
    stored = rows.numbered().withColumns({"src": rows.end(0), "dst": rows.end(1)})
    typed = stored.select(src_id.alias("src_id"), dst_id.alias("dst_id"), mark.alias("mark"))
    # A stream holds no null, so such a row gets any id.
    any_id = F.lit(b"" if ids.is_binary else 0)
    mark = F.when(F.col("src_id").isNull() | F.col("dst_id").isNull(), _UNKNOWN).otherwise(F.col("mark"))
    pair = [F.coalesce(ids.encoded(end), any_id).alias(end) for end in ("src_id", "dst_id")]
    return SparkStream.of(typed.select(*pair, mark.cast("byte").alias("mark")))


def _cell_differences(name: str, unit: str, counted: Cells, target: Cells) -> list[str]:
    if counted == target:
        return []
    gaps = Cells.add([counted, target.with_counts(-target.count)])
    row, column = gaps.row[:1], gaps.column[:1]
    return [
        f"the {name} differs in {len(gaps):,} cells, first at out-degree {row[0]:,} and in-degree {column[0]:,}, "
        f"with {counted.at(row, column)[0]:,} {unit} where the target has {target.at(row, column)[0]:,}"
    ]
