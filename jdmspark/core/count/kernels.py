"""The kernels that count a profile, with two shuffles of the edges and no join.

    simple_rows       rows of the edge table              ->  edges (src, dst)
    send_out_degrees  edges, partitioned by src           ->  messages (id, message)
    count_cells       messages, partitioned by id         ->  cells (tagged_out, in_degree, count)
    merge_cells       cells, partitioned by tagged_out    ->  the same, added up

Each source node sends its out-degree along each of its edges, and once to itself. A node that has all its messages thus
knows both its own degrees, and the JDM cell of every edge that points to it.

A flag rides in the last bit of a number, which saves shuffling a column for it: `message` is twice the out-degree, plus
one in a node's message to itself; `tagged_out` is twice the out-degree, plus one in a cell of the DCM.

Memory follows each kernel's `limit`, in bytes, and not the size of the graph or of its hubs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jdmspark.core.arrays import Ints, sum_by
from jdmspark.core.cells import Cells
from jdmspark.core.count.ids import distinct, encode, encode_shuffled, hash_ids, hash_of, hash_pairs
from jdmspark.core.hashing import mix
from jdmspark.core.records import INT, Counters, Records, column, int_columns, ints, schema_of, table_of
from jdmspark.core.seeds import Salt
from jdmspark.core.transport.spill import CACHED_BYTES, GROUP_BYTES, SpillFile, chunks, groups

CELLS = schema_of(tagged_out=INT, in_degree=INT, count=INT)


def simple_rows(rows: Records, counters: Counters | None = None, *, keep_self_loops: bool = False) -> Records:
    """The rows (src, dst) without null endpoints and self-loops, which are counted. Repeats stay."""
    counters = counters or Counters()
    for table in chunks(rows, CACHED_BYTES):
        edges = table.drop_null() if table["src"].null_count or table["dst"].null_count else table
        counters.null_endpoints += len(table) - len(edges)
        is_edge = None if keep_self_loops else pc.not_equal(column(edges, "src"), column(edges, "dst"))
        if is_edge is not None and (loops := len(edges) - (pc.sum(is_edge).as_py() or 0)):
            counters.self_loops += loops
            edges = edges.filter(is_edge)
        if len(edges):
            yield edges


def send_out_degrees(
    edges: Records, counters: Counters, *, keep_self_loops: bool = False, limit: int = GROUP_BYTES
) -> Records:
    """A message to the target of each distinct edge, and one from each source to itself. Repeats are counted."""

    def deduplicated(group: pa.Table | SpillFile) -> pa.Table:
        table = without_repeats(group, counters)
        counters.self_loops += _count_loops(table) if keep_self_loops else 0
        return table

    for group in groups(edges, hash_of("src"), limit):
        if isinstance(group, SpillFile):
            # A hub's edges do not fit in memory, so one pass finds its out-degree and a second sends it.
            with SpillFile() as distinct_edges:
                partial_degrees = []
                for table in map(deduplicated, groups(group, hash_pairs, limit)):
                    distinct_edges.append(table)
                    partial_degrees.append(table.group_by("src", use_threads=False).aggregate([([], "count_all")]))
                counted = pa.concat_tables(partial_degrees)
                codes, sources = encode(column(counted, "src"))
                degree = sum_by(codes.astype(np.int64), ints(counted, "count_all"), len(sources))
                for table in distinct_edges:
                    source = pc.index_in(column(table, "src"), sources).to_numpy()
                    yield table_of(id=table["dst"], message=2 * degree[source])
        else:
            table = deduplicated(group)
            codes, sources = encode_shuffled(column(table, "src"))
            degree = np.bincount(codes)
            table = table_of(id=table["dst"], message=(2 * degree).take(codes))
            del group, codes  # packing needs the room
            yield table
        yield table_of(id=sources, message=2 * degree + 1)


def count_cells(messages: Records, counters: Counters, *, bipartite: bool = False, limit: int = GROUP_BYTES) -> Records:
    """This partition's share of the JDM and of the DCM, as `CELLS`."""
    for group in groups(messages, hash_of("id"), limit):
        yield from _Nodes.of(group).cells(counters, bipartite)


def count_cells_and_nodes(messages: Records, counters: Counters, *, bipartite: bool) -> Records:
    """`count_cells` and `node_degrees` at once, as `CELLS` and `id`. `only_cells` and `only_nodes` part them again."""
    for group in groups(messages, hash_of("id")):
        nodes = _Nodes.of(group)
        for cells in nodes.cells(counters, bipartite):  # any id will do for these
            yield cells.append_column("id", nodes.ids.take(np.zeros(len(cells), np.int64)))
        table = nodes.as_table(bipartite)
        no_count = np.zeros(len(table), np.int64)
        yield table_of(tagged_out=table["out_degree"], in_degree=table["in_degree"], count=no_count, id=table["id"])


def only_cells(cells_and_nodes: Records) -> Records:
    return (table.filter(ints(table, "count") > 0) for table in cells_and_nodes)


def only_nodes(cells_and_nodes: Records) -> Records:
    for table in cells_and_nodes:
        nodes = table.filter(ints(table, "count") == 0)
        yield table_of(id=nodes["id"], out_degree=nodes["tagged_out"], in_degree=nodes["in_degree"])


def node_degrees(messages: Records, *, bipartite: bool = False) -> Records:
    """In place of `count_cells`: (id, out_degree, in_degree) for every node."""
    return (_Nodes.of(group).as_table(bipartite) for group in groups(messages, hash_of("id")))


def merge_cells(cells: Records, counters: Counters, *, limit: int = GROUP_BYTES) -> Records:
    """Add up the counts of each cell."""
    total = Cells.add([])
    for table in chunks(cells, limit):
        total = Cells.add([total, Cells(*int_columns(table, *CELLS.names))])
    counters.cells += len(total)
    yield table_of(tagged_out=total.row, in_degree=total.column, count=total.count)


def split_matrices(cells: Records) -> tuple[Cells, Cells]:
    """The JDM and the DCM, on the driver. The JDM's parts are added as they come, since it may be large."""
    dcm_parts: list[Cells] = []

    def jdm_part(table: pa.Table) -> Cells:
        tagged_out, in_degree, count = int_columns(table, *CELLS.names)
        both, is_dcm = Cells(tagged_out >> 1, in_degree, count), tagged_out & 1
        dcm_parts.append(both.with_counts(count * is_dcm))
        return both.with_counts(count * (1 - is_dcm))

    return Cells.add(map(jdm_part, cells)), Cells.add(dcm_parts)


def node_table(ids: pa.Array, out_degree: Ints, in_degree: Ints, *, bipartite: bool) -> pa.Table:
    """With two sides, an id that both sends and receives is two nodes. That does not change the JDM."""
    if not bipartite:
        return table_of(id=ids, out_degree=out_degree, in_degree=in_degree)
    receives, node = np.nonzero([out_degree, in_degree])
    return table_of(
        id=ids.take(node), out_degree=out_degree[node] * (1 - receives), in_degree=in_degree[node] * receives
    )


def node_checksum(ids: pa.Array, out_degree: Ints, in_degree: Ints) -> int:
    """A sum over nodes, in any order, that changes when any id or degree does."""
    hashes = mix(hash_ids(ids), Salt.CHECKSUM_ID)
    hashes = mix(hashes + out_degree.view(np.uint64), Salt.CHECKSUM_OUT_DEGREE)
    return int(mix(hashes + in_degree.view(np.uint64), Salt.CHECKSUM_IN_DEGREE).sum())


def without_repeats(group: pa.Table | SpillFile, counters: Counters | None = None) -> pa.Table:
    """The distinct rows of a group of two columns. A spill file must hold few of them, each repeated very often."""
    counters = counters or Counters()
    held: list[pa.Table] = []
    for table in group if isinstance(group, SpillFile) else [group]:
        rows = pa.concat_tables([*held, table])
        hashes = hash_pairs(rows)
        counters.edge_checksum += int(hashes[len(rows) - len(table) :].sum())
        held = [distinct(rows, hashes)]
        counters.repeated_edges += len(rows) - len(held[0])
    return held[0]


@dataclass(frozen=True)
class _Nodes:
    """The nodes that one group of messages is sent to."""

    # For each node:
    ids: pa.Array
    out_degree: Ints
    in_degree: Ints
    # For each message:
    receiver: NDArray[np.int32]  # as a position among the nodes
    sender_degree: Ints  # the out-degree of the edge's source; 0 in a node's message to itself
    weight: Ints | None  # how many equal messages it stands for, in a hub's group

    @staticmethod
    def of(group: pa.Table | SpillFile) -> _Nodes:
        table = _histogram(group) if isinstance(group, SpillFile) else group
        weight = ints(table, "weight") if isinstance(group, SpillFile) else None
        receiver, ids = encode_shuffled(column(table, "id"))
        message = ints(table, "message")
        degree, to_itself = message >> 1, np.flatnonzero(message & 1)
        out_degree = np.zeros(len(ids), np.int64)
        out_degree[receiver[to_itself]] = degree[to_itself]
        degree[to_itself] = 0
        received = np.bincount(receiver) if weight is None else sum_by(receiver.astype(np.int64), weight, len(ids))
        return _Nodes(ids, out_degree, received - (out_degree > 0), receiver, degree, weight)

    def cells(self, counters: Counters, bipartite: bool) -> Records:
        """Their share of the JDM and of the DCM, as `CELLS`."""
        counters.node_checksum += node_checksum(self.ids, self.out_degree, self.in_degree)
        is_edge = self.sender_degree > 0
        weight = None if self.weight is None else self.weight[is_edge]
        jdm = Cells.of(self.sender_degree[is_edge], self.in_degree[self.receiver[is_edge]], weight)
        dcm = Cells.of(*int_columns(self.as_table(bipartite), "out_degree", "in_degree"))
        yield table_of(tagged_out=2 * jdm.row, in_degree=jdm.column, count=jdm.count)
        yield table_of(tagged_out=2 * dcm.row + 1, in_degree=dcm.column, count=dcm.count)

    def as_table(self, bipartite: bool) -> pa.Table:
        return node_table(self.ids, self.out_degree, self.in_degree, bipartite=bipartite)


def _histogram(hub: SpillFile) -> pa.Table:
    """A hub's messages as (id, message, weight): one row for each out-degree that points to it."""
    held: list[pa.Table] = []
    for table in hub:
        weighted = pa.concat_tables([*held, table.append_column("weight", pa.array(np.ones(len(table), np.int64)))])
        summed = weighted.group_by(["id", "message"], use_threads=False).aggregate([("weight", "sum")])
        held = [table_of(id=summed["id"], message=summed["message"], weight=summed["weight_sum"])]
    return held[0]


def _count_loops(edges: pa.Table) -> int:
    return int(pc.sum(pc.equal(edges["src"], edges["dst"])).as_py() or 0)
