"""The stages that turn a target into a sample's tables. `pipeline.sampling` calls them in order."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from jdmspark.core.matching import match
from jdmspark.core.pins.build import Pinning
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.source_ids import nodes_with_source_ids
from jdmspark.core.streams import Stream
from jdmspark.spark import construction
from jdmspark.spark.counting import CountedEdges
from jdmspark.spark.donors import BuiltSample
from jdmspark.spark.edges import Edges, Rows
from jdmspark.spark.one_machine import engine_for
from jdmspark.spark.real_nodes import choose_real_nodes
from jdmspark.spark.rows import SampleRows, find_rows
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for


@dataclass(frozen=True)
class SampleNodes:
    """A sample's nodes, and what came of tying them to real ones."""

    records: Stream  # id, out_degree, in_degree; with real nodes also source_id, and its out-degree as real_out
    source: Edges | None = None  # whose ids those are
    same_degrees: int | None = None  # nodes whose real node has their very degrees
    pins: Sequence[Stream] = ()  # if the real nodes were chosen, one stream of the source's edges between them


@dataclass(frozen=True)
class Builder:
    """The stages of one sample. Each takes what it needs of the earlier ones as arguments.

    What they persist lasts until `scratch` is closed. If it `is_outlived`, their DataFrames stay valid after that.
    """

    spark: SparkSession
    scratch: Scratch
    source: DegreeProfile
    target: DegreeProfile
    seed: int
    preserved: Collection[str]

    def plain_nodes(self) -> SampleNodes:
        """Nodes that stand for no real ones."""
        return SampleNodes(construction.build_nodes(self.spark, self.target, self.seed))

    def matched_nodes(self, counted: CountedEdges, *, for_rows: bool) -> SampleNodes:
        """Nodes with real ones that are drawn by degree alone. `for_rows` caches them, as rows read them many times."""
        matching = match(self.source.dcm_cells, self.target.dcm_cells, bipartite=self.source.bipartite)
        load = counted.edges.weight * max(self.source.nodes, self.target.nodes)
        partitions = partitions_for(self.spark, 2 * load)  # a node is twice as wide as an edge
        engine = engine_for(self.spark, partitions, self.scratch)
        nodes = nodes_with_source_ids(engine, counted.nodes(), self.target, matching, self.seed)
        return SampleNodes(engine.cache(nodes) if for_rows else nodes, counted.edges, matching.exact)

    def chosen_nodes(self, counted: CountedEdges, rows: Rows) -> SampleNodes:
        """Nodes with real ones that link to each other."""
        nodes, pins, same_degrees = choose_real_nodes(counted, rows, self.target, self.seed, self.scratch)
        return SampleNodes(nodes, counted.edges, same_degrees, [pins])

    def plain_edges(self) -> Stream:
        """Edges without pins."""
        reciprocity = self.source.reciprocity if "reciprocity" in self.preserved else None
        return construction.build_edges(self.spark, self.target, self.seed, reciprocity=reciprocity)

    def pinned_edges(self, nodes: SampleNodes) -> tuple[Stream, DegreeProfile]:
        """Edges around the nodes' pins and those that clustering needs; and their target, whose JDM may be another."""
        engine = engine_for(self.spark, partitions_for(self.spark, 2 * self.target.edges), self.scratch)  # with pins
        pinning = Pinning(self.source, self.target, self.seed, self.preserved, is_real=bool(nodes.pins))
        (edges,), target = engine.in_one_task(pinning.build, *nodes.pins)
        return edges, target

    def rows(self, counted: CountedEdges, rows: Rows, edges: Stream, nodes: SampleNodes) -> SampleRows:
        """The edges in the source's schema."""
        ours, theirs = self.target.counts(), self.source.counts()
        real_ids = all(count <= theirs[name] for name, count in ours.items() if name.endswith("nodes"))
        sample = BuiltSample(edges, nodes.records, self.target, real_ids, self.seed)
        return find_rows(rows, counted, sample, self.scratch)

    def edge_table(self, edges: Stream) -> DataFrame:
        """The edges as users get them."""
        return construction.as_table(edges, self.target.edges)

    def node_table(self, nodes: SampleNodes) -> DataFrame:
        """The nodes as users get them."""
        table = construction.as_table(nodes.records, self.target.nodes).drop("real_out")
        if nodes.source:
            table = table.withColumn("source_id", nodes.source.restored(F.col("source_id")))
        return table.withColumn("side", construction.side_of_node()) if self.target.bipartite else table
