"""Which source node each sample node stands for, as `--source-ids` reports it.

The driver never sees a node. It matches the cells of the two DCMs, and so names a source node by its two degrees and
its rank among the nodes that have those. The cluster ranks the source's nodes and joins on that.
"""

from dataclasses import dataclass

import numpy as np

from jdmspark.compat import strict_zip
from jdmspark.core.arrays import Ints, offsets, run_at, run_starts, spread, stable_order, sum_by
from jdmspark.core.cells import Cells


@dataclass(frozen=True)
class Matching:
    """Runs of sample nodes in index order, each matched to consecutive ranks of one cell of the source's DCM."""

    source: Cells  # the source's DCM
    start: Ints  # each run's first node index
    cell: Ints  # each run's cell, as an index into `source`
    rank: Ints  # each run's first rank, which counts on past the cell's size when nodes are used again
    exact: int  # how many sample nodes have the same two degrees as their source node

    def real_nodes(self, index: Ints) -> tuple[Ints, Ints, Ints]:
        """For sample nodes by index, their source nodes' out-degree, in-degree, and rank within that cell."""
        cell, rank = self._cell_and_rank(index)
        return self.source.row[cell], self.source.column[cell], rank

    def places(self, index: Ints) -> Ints:
        """The same nodes as positions among all the source's, when those are in order of cell and rank."""
        cell, rank = self._cell_and_rank(index)
        places: Ints = offsets(self.source.count)[cell] + rank
        return places

    @property
    def taken(self) -> Ints:
        """How many of each source cell's nodes are used, which are those of the lowest ranks."""
        return np.minimum(sum_by(self.cell, np.diff(self.start), len(self.source)), self.source.count)

    def _cell_and_rank(self, index: Ints) -> tuple[Ints, Ints]:
        run = run_at(self.start, index)
        cell = self.cell[run]
        return cell, (self.rank[run] + index - self.start[run]) % self.source.count[cell]


def match(source: Cells, sample: Cells, *, bipartite: bool = False) -> Matching:
    """Give each sample node a source node: one with the same degrees if any is left, and otherwise the nearest.

    Parameters
    ----------
    source, sample : Cells
        The two DCMs.
    bipartite : bool
        Match senders only with senders, and receivers only with receivers.

    Returns
    -------
    Matching
        In it any two source nodes (of one side, if `bipartite`) are used equally often, to within one.
    """
    grants = []
    for sends in (True, False) if bipartite else (None,):
        # The nodes of each cell that are on this side; with None, all of them.
        available, demand = (dcm.count * (sends is None or (dcm.row > 0) == sends) for dcm in (source, sample))
        # A sample that is larger than its source first uses every node a whole number of times, and then some once.
        for supply in available * (demand.sum() // available.sum()), available:
            grants += _grant_nearest(source, supply, sample, demand)
    sample_cell, source_cell, nodes = (np.concatenate(field) for field in strict_zip(*grants))
    first_rank = _sum_before(source_cell, nodes)
    same = (source.row[source_cell] == sample.row[sample_cell]) & (
        source.column[source_cell] == sample.column[sample_cell]
    )
    order = stable_order(sample_cell)
    return Matching(source, offsets(nodes[order]), source_cell[order], first_rank[order], int(nodes[same].sum()))


def _grant_nearest(source: Cells, supply: Ints, sample: Cells, demand: Ints) -> list[tuple[Ints, Ints, Ints]]:
    """Grant the `supply` of source cells to the `demand` of sample cells, until either is gone. Both fall in place.

    In each round every sample cell asks the nearest source cell that has nodes left, and the nearest askers are served
    first. Returns each round's grants, as (sample cell, source cell, nodes).
    """
    from scipy.spatial import KDTree  # here, since Spark tasks import this module and need no SciPy

    grants = []
    while supply.any() and demand.any():
        asking, stocked = np.flatnonzero(demand), np.flatnonzero(supply)
        tree = KDTree(np.column_stack([source.row[stocked], source.column[stocked]]))
        distance, nearest = tree.query(np.column_stack([sample.row[asking], sample.column[asking]]), p=1)
        order = np.argsort(distance, kind="stable")
        if distance.min() == 0:  # no near match may take a node before all exact ones have theirs
            order = order[distance[order] == 0]
        asking, asked = asking[order], stocked[nearest[order]]
        nodes = np.clip(supply[asked] - _sum_before(asked, demand[asking]), 0, demand[asking])
        demand[asking] -= nodes
        supply -= sum_by(asked, nodes, len(supply))
        grants.append((asking[nodes > 0], asked[nodes > 0], nodes[nodes > 0]))
    return grants


def _sum_before(key: Ints, amount: Ints) -> Ints:
    """For each element, the sum of the earlier amounts that have its key.

    >>> _sum_before(np.array([1, 0, 1, 1]), np.array([5, 7, 2, 9]))
    array([0, 0, 5, 7])
    """
    order = stable_order(key)
    running, starts = offsets(amount[order])[:-1], run_starts(key[order])
    result = np.empty_like(running)
    result[order] = running - spread(running[starts], starts, len(key))
    return result
