"""Check a sample's tables against its target by counting them again."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from jdmspark.core.cells import Cells
from jdmspark.core.count.checks import count_marks, sum_nodes
from jdmspark.core.joins import Lookup
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.streams import Stream, with_constants
from jdmspark.spark.construction import side_of_node
from jdmspark.spark.counting import Profiler
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.engine import SparkEngine
from jdmspark.spark.one_machine import short_lived_engine
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for
from jdmspark.spark.streams import SparkStream

# The marks of a pair of ids: it has real rows, it has a donor's rows, it is an edge, it is one node twice.
_REAL, _DONATED, _EDGE, _NODE = 1, 2, 4, 8


def graph_differences(edges: DataFrame, nodes: DataFrame, target: DegreeProfile) -> list[str]:
    """Each way in which the tables are not the target's graph. The target's reciprocity counts where it has one."""
    counted = Profiler(Edges.of_parts([edges.select("src", "dst")], rows=target.edges)).count()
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
    table: DataFrame, facts: dict[str, Any], edges: DataFrame, nodes: DataFrame, target: DegreeProfile
) -> list[str]:
    """Each way in which `rows/` is not those edges between those nodes. `facts` is what the manifest says of it.

    Rows, edges and nodes each mark a pair of ids, and only some sets of marks may meet on one pair.
    """
    if not {facts["is_real"], *(name for name, *_ in facts["endpoints"])} <= set(table.columns):
        return [f"rows/ has the columns {', '.join(table.columns)}"]
    id_column = "source_id" if facts["real_ids"] else "id"
    ids, spark = Edges(edges, nodes.schema[id_column].dataType), edges.sparkSession
    engine = SparkEngine(spark, partitions_for(spark, 2 * ids.weight * target.edges))
    # `graph_differences` tells of the nodes and the edges that have a null.
    named = SparkStream.of(
        nodes.select(F.expr("try_cast(id as long) as id"), ids.encoded(id_column).alias("name")).dropna()
    )
    by_id = Lookup(engine, named, "id", target.nodes)
    ends = by_id.join(by_id.join(SparkStream.of(edges.dropna()), "src", src_id="name"), "dst", dst_id="name")
    pairs = [_marked_rows(table, facts, ids), with_constants(ends.select("src_id", "dst_id"), mark=_EDGE)]
    if facts["real_ids"] and not target.bipartite:  # a real node keeps its loops, which are no edges
        pairs.append(with_constants(named.renamed(src_id="name", dst_id="name"), mark=_NODE))
    with Scratch() as scratch:  # with `once`, one row serves an edge and its reverse
        counting = short_lived_engine(spark, engine.partitions, scratch)
        counts = count_marks(counting, engine.union(*pairs), unordered=facts["once"])

    real = counts.pop(_EDGE | _REAL, 0) * (2 if facts["once"] else 1)
    bare = counts.pop(_EDGE, 0)
    stray = sum(count for marks, count in counts.items() if marks not in (_EDGE | _DONATED, _NODE, _NODE | _REAL))
    faults = {
        f"{bare:,} edges have no row in rows/": bare,
        f"{stray:,} pairs of rows/ are no edge, or are marked both real and not": stray,
        f"rows/ marks {real:,} edges as real, and the manifest {facts['real_edges']:,}": real != facts["real_edges"],
    }
    return [fault for fault, found in faults.items() if found]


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
    # A stream holds no null. Such a row gets any id, and marks that no pair may have.
    any_id = F.lit(b"" if ids.is_binary else 0)
    mark = F.when(F.col("src_id").isNull() | F.col("dst_id").isNull(), _REAL | _DONATED).otherwise(F.col("mark"))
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
