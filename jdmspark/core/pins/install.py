"""Put pins into a built graph, by edge swaps that keep both matrices.

Two edges whose targets have one in-degree may exchange their targets, and likewise for sources and out-degrees. A pass
calls one end of every edge near, and the other far; passes take the two ends in turn. It gives each block the edges
whose near ends are in a few degree classes, so every edge that an exchange of near ends could repeat is in that block.

A node first draws the very edges that its pins name. Failing that, it draws edges to the right class, which the next
pass, from the other end, brings to the right node. A class that is too large for a block is dealt into pieces, anew for
each sweep of two passes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import Ints, largest, offsets, run_at, stable_order
from jdmspark.core.cells import Cells
from jdmspark.core.count.ids import encode
from jdmspark.core.hashing import mix
from jdmspark.core.pins.swaps import Swaps
from jdmspark.core.pins.trim import both_ways
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import EDGES, Records, endpoints, table_of, whole
from jdmspark.core.seeds import Draw, generator
from jdmspark.core.streams import Engine, Stream

INSTALL_TASK_EDGES = 1 << 19  # a block must fit in memory; changing this changes what each seed gives
_DIRECTED_PASSES = 2  # one from each end
_UNDIRECTED_PASSES = 8  # a pass has only half of a node's edges at hand
_TABLE_NODES = 1 << 22  # up to here, a table of all the nodes is quicker than a search or a hash for each edge
_HUB = -1  # the block of a node that is too large to share one, and so has nobody to swap with


def install(
    engine: Engine,
    edges: Stream,
    pins: Stream,
    target: DegreeProfile,
    seed: int,
    block: int = INSTALL_TASK_EDGES,
    *,
    in_bulk: bool = False,
) -> Stream:
    """A graph with the same matrices that has as many of the pins as the passes bring in.

    `edges` and `pins` are `EDGES` between node indices. For an undirected target they hold each edge both ways, and so
    does the result. `block` is about the most edges that are swapped among each other. `in_bulk` is twice as quick
    where most edges are pins, and gives other edges for a seed. It has no effect on an undirected graph.
    """
    if target.undirected:
        edges, pins = edges.map(_one_way, EDGES), pins.map(_one_way, EDGES)
    for number in range(_UNDIRECTED_PASSES if target.undirected else _DIRECTED_PASSES):
        step = _Pass(target.dcm_cells, target.undirected, seed, number, block, in_bulk and not target.undirected)
        edges = engine.cogroup(step.run, EDGES, edges, pins, key=step.key)
    return edges.map(both_ways, EDGES) if target.undirected else edges


class _Pieces:
    """One end's degree classes, each dealt into pieces of at most `block` stubs, or of one node.

    `degree` and `nodes` have that end's degree and the number of nodes, for each cell of the DCM.
    """

    def __init__(self, degree: Ints, nodes: Ints, sweep: int, block: int) -> None:
        self._sweep, self._block = sweep, block
        # For each cell: its first node's index, its class, and its first node's rank in that class.
        self._first_index = offsets(nodes)
        class_degree, self._class = np.unique(degree, return_inverse=True)
        class_nodes = np.bincount(self._class, nodes).astype(np.int64)
        order = stable_order(degree)
        self._first_rank = np.empty(len(nodes), np.int64)
        self._first_rank[order] = offsets(nodes[order])[:-1] - offsets(class_nodes)[self._class[order]]
        # For each class:
        self._pieces = -(-class_nodes // np.maximum(block // np.maximum(class_degree, 1), 1))
        self._first_piece, self._first_stub = offsets(self._pieces), offsets(class_degree * class_nodes)
        self._piece_stubs, self._is_hub = class_degree * class_nodes // self._pieces, class_degree > block // 2

    def piece(self, index: Ints) -> Ints:
        """Each node's piece."""
        return self._look_up(0, index)

    def block(self, index: Ints) -> Ints:
        """The block that holds each node's piece."""
        return self._look_up(1, index)

    def _look_up(self, which: int, index: Ints) -> Ints:
        if self._first_index[-1] > _TABLE_NODES:
            return self._computed(index)[which]
        return self._of_all_nodes[which].take(index).astype(np.int64)

    @cached_property
    def _of_all_nodes(self) -> list[Ints]:
        """In the narrowest type, to stay in the processor's cache."""
        found = self._computed(np.arange(self._first_index[-1]))
        return [each.astype(np.min_scalar_type(-largest(each) - 1)) for each in found]

    def _computed(self, index: Ints) -> tuple[Ints, Ints]:
        cell = run_at(self._first_index, index)
        group = self._class[cell]
        # Nodes are dealt round robin. Each sweep shifts each lap further, so that other nodes meet.
        lap, piece = np.divmod(self._first_rank[cell] + index - self._first_index[cell], self._pieces[group])
        piece = (piece + lap * self._sweep) % self._pieces[group]
        block = (self._first_stub[group] + piece * self._piece_stubs[group]) // self._block
        return self._first_piece[group] + piece, np.where(self._is_hub[group], _HUB, block)


@dataclass(frozen=True)
class _Pass:
    dcm: Cells
    undirected: bool
    seed: int
    number: int
    block: int
    in_bulk: bool = False

    def key(self, edges: pa.Table) -> Ints:
        """Each edge's block. A hub's edges only pass through, so they are spread over all partitions."""
        near, far = self._oriented(edges)
        block = self._pieces[0].block(near)
        return np.where(block == _HUB, near + far, block)

    def run(self, edges: Records, pins: Records) -> Records:
        """The kernel: the edges of each block, after its swaps."""
        near_pieces, far_pieces = self._pieces
        (all_near, all_far), (pin_near, pin_far) = (self._oriented(whole(each, EDGES)) for each in (edges, pins))
        edge_block, pin_block = near_pieces.block(all_near), near_pieces.block(pin_near)
        for block in (np.flatnonzero(np.bincount(edge_block - _HUB)) + _HUB).tolist():
            own, wanted = np.flatnonzero(edge_block == block), np.flatnonzero(pin_block == block)
            near, far = all_near.take(own), all_far.take(own)
            if block != _HUB and len(wanted):
                nodes, (near, far, *pin_ends) = _numbered_from_zero(near, far, pin_near[wanted], pin_far[wanted])
                rng = generator(self.seed, Draw.INSTALL_PINS, self.number, block)
                swaps = Swaps(near, far, near_pieces.piece(nodes), self.undirected, rng)
                labels = [np.arange(len(nodes)), np.unique(far_pieces.piece(nodes), return_inverse=True)[1]]
                if self.in_bulk:  # the first pass need only bring the right classes, and the last the right nodes
                    labels = labels[:1] if self.number else labels[1:]
                swaps.install(pin_ends[0], pin_ends[1], labels, in_bulk=self.in_bulk)
                near, far = nodes[swaps.near], nodes[swaps.far]
            yield table_of(src=near, dst=far) if self._src_is_near else table_of(src=far, dst=near)

    @property
    def _src_is_near(self) -> bool:
        return self.number % 2 == 1

    @cached_property
    def _pieces(self) -> list[_Pieces]:
        """Those of the near end, and of the far one."""
        degrees = (self.dcm.row, self.dcm.column) if self._src_is_near else (self.dcm.column, self.dcm.row)
        return [_Pieces(each, self.dcm.count, self.number // 2, self.block) for each in degrees]

    def _oriented(self, edges: pa.Table) -> tuple[Ints, Ints]:
        """The near and the far end of each edge."""
        src, dst = endpoints(edges)
        if self.undirected:
            # One coin for each pair of pieces says which is the source, so that an edge and a pin between the same
            # pieces point the same way. Within one piece, each pair of nodes has its own coin.
            src_piece, dst_piece = (self._pieces[0].piece(end) for end in (src, dst))
            within = src_piece == dst_piece
            first, second = np.where(within, src, src_piece), np.where(within, dst, dst_piece)
            low, high = np.minimum(first, second), np.maximum(first, second)
            coin = mix(mix(low, self.number // 2) + high.view(np.uint64), self.seed).view(np.int64) < 0
            is_reversed = (first < second) == coin
            src, dst = np.where(is_reversed, dst, src), np.where(is_reversed, src, dst)
        return (src, dst) if self._src_is_near else (dst, src)


def _numbered_from_zero(*columns: Ints) -> tuple[Ints, list[Ints]]:
    """The distinct nodes of the columns in order, and each column as positions among them."""
    if (size := 1 + max(map(largest, columns))) <= _TABLE_NODES:
        is_there = np.zeros(size, np.bool_)
        for values in columns:
            is_there[values] = True
        position = np.cumsum(is_there) - 1
        return np.flatnonzero(is_there), [position.take(values) for values in columns]
    code, dictionary = encode(pa.array(np.concatenate(columns)))
    nodes, rank = np.unique(dictionary.to_numpy(), return_inverse=True)
    return nodes, np.split(rank[code], np.cumsum([len(values) for values in columns[:-1]]))


def _one_way(edges: Records) -> Records:
    return (table.filter(np.less(*endpoints(table))) for table in edges)
