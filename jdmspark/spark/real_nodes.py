"""The nodes of `sample --real`: those that a subset would keep, and the source's edges between them as pins."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from jdmspark.core.arrays import Mask
from jdmspark.core.chosen import as_keys, candidates, degrees_in, match_chosen, numbered_nodes, pins_between
from jdmspark.core.count.ids import hash_pairs
from jdmspark.core.count.kernels import simple_rows, without_repeats
from jdmspark.core.joins import Lookup
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import EDGES, Records, ints
from jdmspark.core.source_ids import nodes_with_source_ids
from jdmspark.core.streams import Stream
from jdmspark.core.subset.schema import Key, Schema, TableKeys
from jdmspark.core.transport.spill import groups
from jdmspark.spark.counting import CountedEdges
from jdmspark.spark.edges import Rows
from jdmspark.spark.failures import explained
from jdmspark.spark.ids import encode_ids
from jdmspark.spark.one_machine import engine_for
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for
from jdmspark.spark.subset.chooser import Chooser
from jdmspark.spark.subset.reading import steered_kind


def choose_real_nodes(
    counted: CountedEdges, rows: Rows, target: DegreeProfile, seed: int, scratch: Scratch
) -> tuple[Stream, Stream, int]:
    """Give each of the target's nodes a real node, such that the real nodes have many edges between them.

    Returns
    -------
    Stream
        (id, out_degree, in_degree, source_id, real_out). `source_id` is long or binary, as in `Edges.frame`.
    Stream
        The source's edges between those real nodes, as `EDGES` between the target's node indices.
    int
        How many nodes have the very degrees that their real node has in the source.
    """
    source, spark, bipartite = counted.profile, counted.engine.spark, counted.edges.bipartite
    entities = ("sender", "receiver") if bipartite else ("node", "node")
    engine = engine_for(spark, partitions_for(spark, target.edges), scratch)
    by_node = engine_for(spark, partitions_for(spark, 2 * counted.edges.weight * source.nodes), scratch)
    with explained():
        meanwhile = Scratch(scratch.folder, is_outlived=scratch.is_outlived)
        with meanwhile, _chooser(counted, rows, entities, seed, meanwhile) as chooser:
            kept, numbering = chooser.rough_edges(max(1, source.nodes / target.nodes))
            # On one machine the index goes with the chooser, and this shuffle's files are then the only copy.
            kept = engine.persist(engine.partition_by(kept, "src"))
        chosen, dcm = degrees_in(engine, kept)
        matching, spare = match_chosen(dcm, source.dcm_cells, target.dcm_cells, bipartite=bipartite)
        everyone = numbered_nodes(counted.nodes(), numbering, entities)
        drawn = candidates(everyone, Lookup(by_node, chosen, "number", dcm.total), spare, seed, bipartite=bipartite)
        nodes = by_node.persist(nodes_with_source_ids(by_node, drawn, target, matching, seed))
        same_degrees = nodes.where(_has_real_degrees).count()
        pins = pins_between(engine, kept, nodes, target, seed)
    unchanged = {name: name for name in ("id", "out_degree", "in_degree", "source_id")}
    return nodes.renamed(**unchanged, real_out="source_out"), pins, same_degrees


def _chooser(counted: CountedEdges, rows: Rows, entities: Sequence[str], seed: int, scratch: Scratch) -> Chooser:
    """That of a subset of the simple graph: it sees each edge once, and no loop."""
    edges, spark = counted.edges, counted.engine.spark
    schema = Schema({"edges": TableKeys((Key(("src",), entities[0]), Key(("dst",), entities[1])))})
    known: dict[str, Any] = {"seed": seed, "row_counts": {"edges": counted.profile.edges}, "scratch": scratch.folder}
    id_columns, fields = {place for place, _ in rows.ends}, enumerate(rows.frame.schema)
    if steered := [f"c{place}" for place, field in fields if place not in id_columns and steered_kind(field.dataType)]:
        return Chooser(spark, schema, {"edges": _simple_graph(counted, rows, steered, scratch)}, **known)

    # Ids alone need no JVM. The index drops repeats as it sorts the rows, unless they would swamp its shards.
    keys = as_keys(counted.rows()).map(partial(simple_rows, keep_self_loops=edges.bipartite), EDGES)
    repeats = counted.profile.dropped.repeated_edges
    if repeats > counted.profile.edges:
        engine = engine_for(spark, counted.engine.partitions, scratch)
        keys = engine.persist(engine.partition_by(keys, "src").map(_distinct_edges, EDGES))
    known |= {"direct": {"edges": partial(_renamed, keys)}, "distinct": repeats > 0}
    if not edges.bipartite:
        known["ids"] = {"edges": partial(_renamed, as_keys(counted.nodes().select("id")).renamed(src="id", dst="id"))}
    # The rows come by `direct`, so the DataFrame gives only the keys' types.
    return Chooser(spark, schema, {"edges": spark.range(0).selectExpr("id as src", "id as dst")}, **known)


def _simple_graph(counted: CountedEdges, rows: Rows, steered: list[str], scratch: Scratch) -> DataFrame:
    """One row (src, dst) for each edge, with the columns whose distributions the chooser should keep."""
    edges = counted.edges
    src, dst = (
        encode_ids(edges.typed(rows.end(end), field.dataType), edges.id_type, edges.id_type).alias(field.name)
        for end, field in enumerate(rows.endpoints().schema)
    )
    table = rows.numbered().select(src, dst, *steered)
    table = table.dropna(subset=["src", "dst"]) if edges.bipartite else table.where(F.col("src") != F.col("dst"))
    if edges.is_mirrored:
        table = table.union(table.select("dst", "src", *steered))
    if not counted.profile.dropped.repeated_edges:
        return table
    # Repeated rows are summed up by their least values, which do not depend on their order.
    least = [F.min(name).alias(name) for name in steered]
    return scratch.persist(table.groupBy("src", "dst").agg(*least))


def _distinct_edges(rows: Records) -> Records:
    return map(without_repeats, groups(rows, hash_pairs))


def _renamed(edges: Stream, columns: Mapping[str, str], _: Collection[str] = ()) -> Stream:
    """The edges under the names that the chooser asks for, as a `ReadDirectly` gives them."""
    return edges.renamed(**columns)


def _has_real_degrees(nodes: pa.Table) -> Mask:
    same_out = ints(nodes, "out_degree") == ints(nodes, "source_out")
    same_in = ints(nodes, "in_degree") == ints(nodes, "source_in")
    return np.asarray(same_out & same_in)
