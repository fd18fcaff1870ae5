"""The swaps within one block of edges by which its nodes draw the edges that their pins name. See `install`."""

from collections.abc import Sequence

import numpy as np

from jdmspark.core.arrays import Ints, Mask, among, find, offsets, pair_up, rank_in_runs, stable_order

# Swaps that clash are tried again in the next round. A round is idle if it serves at most one pin for every
# `_IDLE_EDGES` edges of the block, and a few idle rounds show that the rest are out of reach.
_MOST_ROUNDS, _MOST_IDLE_ROUNDS, _IDLE_EDGES = 24, 2, 512
_MOST_REPAIRS = 12  # rounds after a deal; each mends nine in ten of the repeats, except among hubs


class Swaps:
    """One block's edges, between nodes numbered from 0. Only near ends move, and only within their piece."""

    def __init__(self, near: Ints, far: Ints, piece: Ints, undirected: bool, rng: np.random.Generator) -> None:
        self.undirected, self.rng = undirected, rng
        self.bits = len(piece).bit_length()  # of a node's number, so that a pair packs into one integer
        self.piece = np.unique(piece, return_inverse=True)[1]
        self.near, self.far = self._sorted(near, far)
        self.free: Mask = np.ones(len(near), np.bool_)  # the edges that serve no pin yet

    def install(self, near: Ints, far: Ints, labels: Sequence[Ints], *, in_bulk: bool = False) -> None:
        """Swap toward these pins. Each of the `labels` in turn says which far ends are as good as a pin's own.

        `in_bulk` starts with one deal of all the edges. It is for a directed graph, and one set of labels.
        """
        near, far = self._sorted(near, far)
        if not in_bulk:  # in bulk, the first round finds the pins that are edges already
            pins, edges = self._keys(near, far), self._keys(self.near, self.far)
            missing, self.free = ~find(np.sort(edges), pins)[1], ~find(np.sort(pins), edges)[1]
            near, far = near[missing], far[missing]
        for label in labels:
            near, far = self._draw(near, far, label, in_bulk)

    def _draw(self, near: Ints, far: Ints, label: Ints, in_bulk: bool) -> tuple[Ints, Ints]:
        """Give each pin's `near` an edge whose far end has the label of its `far`. Returns the pins left without."""
        bits, rng, changed = self.bits, self.rng, np.flatnonzero(self.free)
        idle_rounds = 0
        for number in range(_MOST_ROUNDS + 1):
            # Edges that now serve a pin are fixed.
            edge_keys = self.near[changed] << bits | label[self.far[changed]]
            served, serving = pair_up(near << bits | label[far], edge_keys, None if in_bulk else rng)
            self.free[changed[serving]] = False
            near, far = np.delete(near, served), np.delete(far, served)
            idle_rounds += len(served) <= len(self.near) // _IDLE_EDGES
            if number == _MOST_ROUNDS or idle_rounds > _MOST_IDLE_ROUNDS:
                break

            # Each pin asks for a free edge from its node's piece to the label that it wants.
            is_wanted, is_waiting = np.zeros((2, len(label)), np.bool_)
            is_wanted[label[far]] = is_waiting[near] = True
            useful = np.flatnonzero(self.free & is_wanted[label[self.far]])
            offers = self.piece[self.near[useful]] << bits | label[self.far[useful]]
            asker, offered = pair_up(self.piece[near] << bits | label[far], offers, rng)
            if in_bulk and number == 0:
                changed, idle_rounds = self._deal(near[asker], useful[offered]), 0
                continue
            # Its node gives one of its own free edges in exchange.
            spare = np.flatnonzero(self.free & is_waiting[self.near])
            able, given = pair_up(near[asker], self.near[spare], rng)
            if not len(able):
                break
            changed = self._swap(useful[offered[able]], spare[given])
        return near, far

    def _swap(self, first: Ints, second: Ints) -> Ints:
        """Exchange the near ends of pairs of edges, where that makes no loop or repeat. Returns the changed edges."""
        edges = np.column_stack([first, second])[self.rng.permutation(len(first))]
        near, far = self.near[edges[:, ::-1]], self.far[edges]
        made = self._keys(near, far)
        nearby = self._edges_of(near.ravel())  # only these can be made again, and in the later rounds they are few
        exists = among(np.sort(self._keys(self.near[nearby], self.far[nearby])), made.ravel()).reshape(-1, 2)
        good = np.flatnonzero(~(exists | (near == far)).any(axis=1))
        # Of swaps that use one edge, or would make one edge, only the first goes on.
        for claims in edges, made:
            good = good[_first_claims(claims[good])]
        self.near[edges[good]] = near[good]
        return edges[good].ravel()

    def _deal(self, takers: Ints, taken: Ints) -> Ints:
        """Give each of some free edges to a node of its piece, all at once. Returns the changed edges.

        Swaps take ten rounds for that, since most edges are both asked for and offered. A piece in which the deal
        leaves a loop or a repeat that cannot be mended stays as it was. The edges must still be sorted.
        """
        before, nodes = self.near.copy(), len(self.piece)
        self.near[taken] = takers
        # A node that has gained more than it lost passes other free edges on, to those that lost more.
        surplus = np.bincount(takers, minlength=nodes) - np.bincount(before[taken], minlength=nodes)
        is_spare = self.free.copy()
        is_spare[taken] = False
        spare = np.flatnonzero(is_spare)
        spare = spare[rank_in_runs(before[spare]) < surplus[before[spare]]]
        lacking = np.repeat(np.arange(nodes), np.maximum(-surplus, 0))
        given, served = pair_up(self.piece[before[spare]], self.piece[lacking], self.rng)
        self.near[spare[given]] = lacking[served]

        is_spoilt = np.zeros(nodes, np.bool_)  # by piece
        is_spoilt[self.piece[before[self._mend_repeats()]]] = True
        is_spoilt[self.piece[np.bincount(self.near, minlength=nodes) != np.bincount(before, minlength=nodes)]] = True
        self.near = np.where(is_spoilt[self.piece[before]], before, self.near)
        return np.flatnonzero(self.near != before)

    def _mend_repeats(self) -> Ints:
        """Swap each loop and repeat with a random free edge of its piece, for a few rounds. Returns those left."""
        free = np.flatnonzero(self.free)
        piece = self.piece[self.near[free]]
        free, starts = free[stable_order(piece)], offsets(np.bincount(piece))
        wrong = self._loops_and_repeats(np.arange(len(self.near)))
        for _ in range(_MOST_REPAIRS):
            if not len(wrong):
                break
            piece = self.piece[self.near[wrong]]
            other = free[self.rng.integers(starts[piece], starts[piece + 1])]
            pairs, touched = np.column_stack([wrong, other]), self.near[np.append(wrong, other)]
            pairs = pairs[_first_claims(pairs)]
            self.near[pairs] = self.near[pairs[:, ::-1]]
            wrong = self._loops_and_repeats(self._edges_of(touched))
        return wrong

    def _loops_and_repeats(self, edges: Ints) -> Ints:
        """Among all the edges of some nodes. Of equal ones the first is right, and one that is not free is first."""
        near, far = self.near[edges], self.far[edges]
        keys = self._keys(near, far)
        order = stable_order(keys << 1 | self.free[edges])
        is_wrong = near == far
        is_wrong[order[1:][np.diff(keys[order]) == 0]] = True
        return edges.take(np.flatnonzero(is_wrong))

    def _edges_of(self, nodes: Ints) -> Ints:
        """The edges that have one of these as their near end, or in an undirected graph as either."""
        is_wanted = np.zeros(len(self.piece), np.bool_)
        is_wanted[nodes] = True
        return np.flatnonzero(is_wanted[self.near] | is_wanted[self.far] if self.undirected else is_wanted[self.near])

    def _keys(self, near: Ints, far: Ints) -> Ints:
        """Each edge as one integer, which in an undirected graph its reverse has too."""
        return (
            np.minimum(near, far) << self.bits | np.maximum(near, far) if self.undirected else near << self.bits | far
        )

    def _sorted(self, near: Ints, far: Ints) -> tuple[Ints, Ints]:
        """The edges in order, so that the result does not depend on the order in which they arrived."""
        keys = np.sort(near << self.bits | far)
        return keys >> self.bits, keys & ((1 << self.bits) - 1)


def _first_claims(claims: Ints) -> Mask:
    """Which rows of two claims each are the first to make both, and do not make one twice."""
    order = stable_order(claims.ravel())
    is_first = np.ones(len(claims), np.bool_)
    is_first[order[1:][np.diff(claims.ravel()[order]) == 0] // 2] = False
    return is_first
