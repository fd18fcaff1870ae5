"""Margins: the histograms of an entity's nodes that a subset keeps, and the raking that fills them.

A *margin* puts every node in one cell: by a fan-out, by all its fan-outs together, by its region, or by a column of its
primary row. A cell's *quota* is its count in the source over k. Raking, as in survey weighting (Deming and Stephan,
1940), moves a *price* on each cell until the nodes of positive score fill every quota.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jdmspark.core.arrays import Bytes, Floats, Ints

# A fan-out's *fine bin* fits a byte: each value below 32 has its own, and each doubling after that has eight.
FINE_BINS = 256
FINE_EDGES = np.concatenate([np.arange(32), (np.arange(8, 16) << np.arange(2, 30)[:, None]).ravel()])
_SMALL_BINS = (np.searchsorted(FINE_EDGES, np.arange(1 << 12), side="right") - 1).astype(np.uint8)

# By fine bin: a fan-out's bit length, which is its class in the JDM. Class 0 is for a node that is not sampled.
JDM_CLASS = np.array([edge.bit_length() for edge in FINE_EDGES.tolist()])
JDM_CLASSES = int(JDM_CLASS.max()) + 1

_WIDE_CLASS = (JDM_CLASS + 1) // 2  # 0, 1 to 3, 4 to 15 ...
_JOINT_FAN_OUTS = 10  # beyond these, nearly every node would have a cell to itself

# By fine bin: the cell of a fan-out's margin. There are three to each doubling, so that a cell's quota is not tiny.
_CELL = np.unique(np.where(FINE_EDGES > 0, np.floor(3 * np.log2(np.maximum(FINE_EDGES, 1))), -1), return_inverse=True)
FAN_OUT_CELL = _CELL[1].astype(np.uint8)

CELLS = 1024  # no margin has more

_SWEEPS = 5  # in one round; the next starts from these prices
_SOFTNESS = 0.3  # a node this far above the threshold counts as 73% in, so that a cell's count is smooth in its price
_SOFT_SHARE = 0.1  # or this part of the median distance from it, if that is more, as where rows are dear
_PRIOR = 0.05  # nodes added to a quota and to its count, so that an empty cell has a ratio


def fine_bin(fan_outs: Ints) -> Bytes:
    bins = _SMALL_BINS.take(fan_outs, mode="clip")
    large = np.flatnonzero(fan_outs >= len(_SMALL_BINS))
    bins[large] = np.searchsorted(FINE_EDGES, fan_outs[large], side="right") - 1
    return bins


def joint_cells(bins: Sequence[Bytes]) -> Ints:
    """Each node's cell by all its fan-outs together. For one edge table, this is a coarse DCM."""
    # The more fan-outs, the fewer classes of each, so that there are at most `CELLS`.
    base = 12 if len(bins) <= 2 else 4 if len(bins) <= 4 else 3 if len(bins) <= 6 else 2
    classes = np.minimum(JDM_CLASS if len(bins) <= 2 else _WIDE_CLASS, base - 1)
    cells = np.zeros(len(bins[0]), np.int64)
    for each in bins[:_JOINT_FAN_OUTS]:
        cells = cells * base + classes.take(each)
    return cells


def rake(
    score: Floats,
    cells: Sequence[NDArray[Any]],
    quotas: Sequence[Floats],
    prices: Sequence[Floats],
    caps: Sequence[float],
) -> None:
    """Move the prices, in place, until the nodes of positive score fill the quotas.

    Parameters
    ----------
    score : ndarray
        Each node's score at the prices that are given.
    cells, quotas, prices : sequence of ndarray
        For each margin: each node's cell, and each cell's quota and price.
    caps : sequence of float
        Each margin's highest price, so that a quota that cannot be filled does not outweigh all else.
    """
    softness = max(_SOFTNESS, _SOFT_SHARE * float(rounded(np.median(np.abs(score)))))
    odds = np.exp(np.clip(score / softness, -100, 100))
    cells = [cell.astype(np.intp) for cell in cells]
    for _ in range(_SWEEPS):
        for cell, quota, price, cap in zip(cells, quotas, prices, caps):
            filled = np.bincount(cell, odds / (1 + odds), len(quota))
            step = softness * np.clip(np.log((quota + _PRIOR) / (filled + _PRIOR)), -1, 1)
            moved = np.clip(rounded(price + step), -cap, cap)
            odds *= np.exp((moved - price) / softness).take(cell)
            price[:] = moved


def rounded(values: Any) -> Any:
    """To a grid that is far coarser than the last bits, in which `log` and `exp` differ between processors."""
    return np.round(values * 2.0**16) / 2.0**16
