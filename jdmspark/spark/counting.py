"""Count a profile across the cluster, and scan its edge table again for what else is needed.

Only the matrices reach the driver. `core.count.kernels` describes the two shuffles.
"""

from __future__ import annotations

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from jdmspark.core.count import kernels
from jdmspark.core.count.mutual import mutual_pairs
from jdmspark.core.limits import require_room
from jdmspark.core.measures.wedges import estimate_clustering
from jdmspark.core.profile import DegreeProfile, Dropped, Estimated
from jdmspark.core.records import BINARY, INT, Counters, Records, schema_of
from jdmspark.core.streams import Stream
from jdmspark.errors import InputError
from jdmspark.spark.edges import Edges
from jdmspark.spark.engine import SparkEngine
from jdmspark.spark.failures import explained
from jdmspark.spark.one_machine import engine_for
from jdmspark.spark.passes import add_checksum, as_rescan
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partitions_for
from jdmspark.spark.skipping import require_nothing_skipped
from jdmspark.spark.streams import SparkStream, frame_of

_FEW_BYTES = 4 << 20  # files this small are counted in one task, without a job to count their rows first
_MERGED_PARTITIONS = 8  # whose cells one task adds up: there are far fewer cells than edges


class Profiler:
    """Counts the profile of an edge table. `partitions` follows the table's size unless it is given.

    With a `scratch`, the nodes' degrees are kept there as they are counted, which spares `CountedEdges.nodes` its scan.
    """

    def __init__(self, edges: Edges, *, partitions: int | None = None, scratch: Scratch | None = None) -> None:
        self.edges, self._scratch = edges, scratch
        with explained():
            require_nothing_skipped(edges.frame)
            self.engine = SparkEngine(edges.frame.sparkSession, partitions or _partitions(edges))

    def count(self, *, keep_self_loops: bool = False) -> CountedEdges:
        """The matrices of whatever simple graph the rows hold, with no check of what was left out."""
        edges, engine = self.edges, self.engine
        keep_self_loops &= not edges.bipartite  # with two sides, equal ids are no loop
        messages = _messages(engine, _scan(engine, edges, edges.frame), edges.bipartite, keep_self_loops)
        kept = None
        if self._scratch is None:
            cells = messages.map_with_counters(partial(kernels.count_cells, bipartite=edges.bipartite), kernels.CELLS)
        else:
            count_both = partial(kernels.count_cells_and_nodes, bipartite=edges.bipartite)
            both = messages.map_with_counters(count_both, kernels.CELLS.append(messages.schema.field("id")))
            kept = engine_for(engine.spark, engine.partitions, self._scratch).cache(both)
            cells = kept.map(kernels.only_cells, kernels.CELLS)
        cells = engine.partition_by(cells, "tagged_out", -(-engine.partitions // _MERGED_PARTITIONS))
        records, counters = cells.map_with_counters(kernels.merge_cells, kernels.CELLS).collect_with_counters()
        require_room(counters.cells)
        dropped_loops = 0 if keep_self_loops else counters.self_loops
        profile = DegreeProfile(
            *kernels.split_matrices(records),
            dropped=Dropped(dropped_loops, counters.repeated_edges, counters.null_endpoints),
            kept_self_loops=counters.self_loops if keep_self_loops else None,
            bipartite=edges.bipartite,
        )
        return CountedEdges(edges, engine, profile, counters, kept)

    def measure(
        self,
        measured: Collection[str] = (),
        *,
        drop_nulls: bool = False,
        keep_self_loops: bool = False,
    ) -> CountedEdges:
        """`count`, and then find out whether the graph is undirected, and measure what is named.

        Parameters
        ----------
        measured : collection of str
            "reciprocity", "clustering" or both.
        drop_nulls : bool
            Allow rows with a null endpoint.
        keep_self_loops : bool
            Count loops as edges.

        Raises
        ------
        InputError
            If the table has no edge, or a null endpoint that it may not have.
        """
        counted = self.count(keep_self_loops=keep_self_loops)
        profile, nulls, loops = copy(counted.profile), counted.counters.null_endpoints, counted.counters.self_loops
        if nulls and not drop_nulls:
            raise InputError(
                f"{nulls:,} {'row has' if nulls == 1 else 'rows have'} a null endpoint. "
                "Mend the table (a part that lacks the column reads as null), "
                "or pass --drop-nulls to drop and count such rows."
            )
        if profile.edges == 0:
            rows = f": its rows are {loops:,} self-loops and {nulls:,} with a null endpoint" if loops or nulls else ""
            raise InputError(f"The edge table is empty{rows}. Check the path, the columns and any filter.")
        mutual = None
        if self.edges.is_mirrored and not keep_self_loops:
            mutual = profile.edges
        elif "reciprocity" in measured or (not keep_self_loops and _may_be_undirected(profile)):
            mutual = counted.mutual_edges()
        profile.undirected = mutual == profile.edges
        profile.mutual_edges = mutual if "reciprocity" in measured else None
        if "clustering" in measured:
            profile.clustering = counted.clustering()
        return replace(counted, profile=profile)


@dataclass(frozen=True)
class CountedEdges:
    """An edge table with its profile. A method that scans it again fails if it then holds other edges."""

    edges: Edges
    engine: SparkEngine
    profile: DegreeProfile
    counters: Counters
    cells_and_nodes: SparkStream | None = None  # if the profiler had a scratch

    def rows(self) -> SparkStream:
        """The rows (src, dst) without nulls, but with their loops and repeats."""
        # A row of nulls gives the scan a task, and so a checksum, even if the table has become empty.
        frame = self.edges.frame
        nulls = frame.sparkSession.range(0, 1, 1, 1).select([F.lit(None).cast(kind) for _, kind in frame.dtypes])
        rows = _scan(self.engine, self.edges, frame.union(nulls))
        with_loops = self.edges.bipartite or self.profile.kept_self_loops is not None
        summed = rows.map_with_counters(partial(add_checksum, with_loops=with_loops), rows.schema)
        return replace(summed, checksum=self.counters.edge_checksum)

    def nodes(self) -> Stream:
        """Every node as (id, out_degree, in_degree). The id is long or binary, as in `Edges.frame`."""
        schema = schema_of(id=_id_type(self.edges), out_degree=INT, in_degree=INT)
        if self.cells_and_nodes is None:
            messages = _messages(self.engine, self.rows(), self.edges.bipartite, keep_self_loops=False)
            return messages.map(partial(kernels.node_degrees, bipartite=self.edges.bipartite), schema)
        # Once the scratch is closed, Spark counts the source again, so this is checked as a later scan is.
        one_task = self.engine.range(1).map(_nothing, self.cells_and_nodes.schema)  # even if it has become empty
        tasks = partitions_for(self.engine.spark, self.profile.nodes)  # there are far fewer nodes than edges
        kept = replace(self.cells_and_nodes, frame=self.cells_and_nodes.frame.coalesce(tasks))
        nodes = self.engine.union(kept, one_task).map(kernels.only_nodes, schema)
        return replace(nodes.map_with_counters(as_rescan, schema), checksum=self.counters.edge_checksum)

    def node_frame(self) -> DataFrame:
        """The same as a DataFrame. Where they were kept, their checksums must first meet in a shuffle."""
        nodes = self.nodes()
        if self.cells_and_nodes:
            nodes = self.engine.partition_by(nodes, "id", partitions_for(self.engine.spark, self.profile.nodes))
        return frame_of(nodes)

    def mutual_edges(self) -> int:
        """How many edges have their reverse."""
        return 2 * mutual_pairs(self.engine, self.rows()).count()

    def clustering(self, seed: int = 0) -> Estimated:
        """The mean local clustering, from two scans."""
        estimate = partial(estimate_clustering, self.profile.nodes, seed)
        return self.engine.in_one_task(estimate, self.rows(), persist=False)[1]

    def guarded(self, table: DataFrame) -> DataFrame:
        """The same rows, for a table that Spark's own operators derive from the source: each use checks the source."""
        no_records = self.rows().map(_nothing, schema_of(never=INT))
        checked = self.engine.partition_by(no_records, "never", 1).to_frame().repartition(1)
        never = F.raise_error(F.col("never").cast("string"))  # Spark would optimize a branch of plain nulls away
        return table.union(checked.select([never.cast(field.dataType) for field in table.schema]))


def count_mutual_edges(edges: Edges) -> int:
    """How many edges have their reverse, in a table whose profile is not needed."""
    engine = Profiler(edges).engine
    rows = _scan(engine, edges, edges.frame)
    return 2 * mutual_pairs(engine, rows.map(kernels.simple_rows, rows.schema)).count()


def _scan(engine: SparkEngine, edges: Edges, frame: DataFrame) -> SparkStream:
    """The rows (src, dst) of `frame`, or the same read by the tasks themselves. One partition needs no shuffle."""
    rows = edges.direct or SparkStream.of(frame)
    if engine.partitions == 1:
        rows = replace(rows, frame=rows.frame.coalesce(1), is_one_partition=True)
    return rows.map(iter, schema_of(src=_id_type(edges), dst=_id_type(edges)))


def _messages(engine: SparkEngine, rows: SparkStream, bipartite: bool, keep_self_loops: bool) -> SparkStream:
    """Both shuffles: each node's messages, in one partition."""
    simple_rows = partial(kernels.simple_rows, keep_self_loops=keep_self_loops or bipartite)
    edges = engine.partition_by(rows.map_with_counters(simple_rows, rows.schema), "src")
    send = partial(kernels.send_out_degrees, keep_self_loops=keep_self_loops)
    messages = edges.map_with_counters(send, schema_of(id=rows.schema.field("src").type, message=INT))
    return engine.partition_by(messages, "id")


def _id_type(edges: Edges) -> pa.DataType:
    return BINARY if edges.is_binary else INT


def _nothing(records: Records) -> Records:
    """Read all the records, and give none."""
    for _ in records:
        yield from ()


def _may_be_undirected(profile: DegreeProfile) -> bool:
    """The cheap signs. Only a pass over the edges tells for sure."""
    jdm, dcm = profile.jdm_cells, profile.dcm_cells
    return bool((dcm.row == dcm.column).all()) and jdm == jdm.transposed()


def _partitions(edges: Edges) -> int:
    if edges.rows is None and _planned_bytes(edges.frame) <= _FEW_BYTES:
        return 1
    rows = edges.frame.count() if edges.rows is None else edges.rows
    return partitions_for(edges.frame.sparkSession, rows * edges.weight)


def _planned_bytes(frame: DataFrame) -> float:
    """The size of the files that Spark would read, as its optimizer has it."""
    try:
        leaves = frame._jdf.queryExecution().optimizedPlan().collectLeaves()
        return sum(int(str(leaves.apply(i).stats().sizeInBytes())) for i in range(leaves.size()))
    except Exception:  # Spark Connect does not tell, and a plan that cannot be made fails again in the count
        return float("inf")
