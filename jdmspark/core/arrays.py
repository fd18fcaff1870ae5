"""Small array routines that the algorithms share: NumPy's stand-ins for group-by, join and window functions.

A *run* is a stretch of consecutive elements that belong together, as a row does in a CSR matrix. Runs are given by
their lengths, or by their starts (CSR's `indptr`). All integer arithmetic here is exact.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Hashes = NDArray[np.uint64]
Bytes = NDArray[np.uint8]

INT64_MAX = 2**63 - 1
CACHE_BATCH = 1 << 14  # 128 KB of int64, so that a batch's temporaries stay in the processor's cache
_BATCH = 1 << 18  # 2 MB of int64: small beside a matrix, and large beside the cost of a NumPy call


def largest(values: Ints | int) -> int:
    """The largest value as a Python integer, or 0 if there is no positive one."""
    return int(np.max(values, initial=0))


def widened(values: Ints, reach: int) -> NDArray[Any]:
    """`values`, as an array of Python integers if `reach`, the largest result to come, would overflow int64."""
    return values.astype(object) if reach > INT64_MAX else values


def mul_divmod(a: Ints, b: Ints | int, divisor: Ints | int) -> tuple[Ints, Ints]:
    """`divmod(a * b, divisor)` for non-negative values, exact even where the product overflows int64.

    >>> mul_divmod(np.array([10**18]), 100, 10**18 - 1)
    (array([100]), array([100]))
    """
    product = widened(a, max(largest(a), 1) * largest(b)) * b
    return (product // divisor).astype(np.int64), (product % divisor).astype(np.int64)


def capped_product(a: Ints, b: Ints) -> Ints:
    """`min(a * b, 2**62)` without overflow. The cap is more than any count that a product is compared with."""
    if largest(a) * largest(b) <= 2**62:
        return a * b
    return np.where(a.astype(np.float64) * b < 2.0**62, a * b, 2**62)


def offsets(lengths: NDArray[Any]) -> Ints:
    """The start of each run of these lengths, followed by their total: a cumulative sum that begins with 0.

    >>> offsets(np.array([2, 0, 3]))
    array([0, 2, 2, 5])
    """
    result = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=result[1:])
    return result


def run_at(starts: Ints | Floats, positions: Ints | Floats) -> Ints:
    """The number of the run that each position lies in, given the runs' starts. Empty runs are passed over.

    >>> run_at(np.array([0, 2, 2, 5]), np.array([0, 1, 2, 4]))
    array([0, 0, 2, 2])
    """
    # For thousands of positions in a narrow range, listing the run of every position in that range is much quicker
    # than a binary search for each.
    if len(positions) > 2048 and positions.dtype == starts.dtype == np.int64:
        low, high = int(positions.min()), int(positions.max())
        if high - low < 4 * len(positions):
            first, last = np.searchsorted(starts, [low, high], side="right")
            lengths = np.diff(starts[first:last], prepend=low, append=high + 1)
            return np.repeat(np.arange(first - 1, last), lengths).take(np.asarray(positions - low, np.int64))
    return np.searchsorted(starts, positions, side="right") - 1


def expand(lengths: Ints) -> tuple[Ints, Ints]:
    """For every element of runs of these lengths, its run and its position in that run, like Spark's `posexplode`.

    >>> expand(np.array([2, 0, 3]))
    (array([0, 0, 2, 2, 2]), array([0, 1, 0, 1, 2]))
    """
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - offsets(lengths)[run]


def overlay(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Lay two sequences of runs, given by their lengths, side by side, and cut each at the other's boundaries.

    Returns each piece's run in `first`, its run in `second`, and its length. The pieces end with the shorter sequence.

    >>> overlay(np.array([3, 2]), np.array([1, 9]))
    (array([0, 0, 1]), array([0, 1, 1]), array([1, 2, 2]))
    """
    first_starts, second_starts = offsets(first), offsets(second)
    cuts = np.union1d(first_starts, second_starts)
    cuts = cuts[cuts <= min(first_starts[-1], second_starts[-1])]
    return run_at(first_starts, cuts[:-1]), run_at(second_starts, cuts[:-1]), np.diff(cuts)


def run_starts(ordered: NDArray[Any]) -> Ints:
    """Where each run of equal values starts.

    >>> run_starts(np.array([4, 4, 7, 9, 9]))
    array([0, 2, 3])
    """
    is_first = np.ones(len(ordered), np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=is_first[1:])
    return np.flatnonzero(is_first)


def spread(values: NDArray[Any], starts: Ints, length: int) -> NDArray[Any]:
    """Repeat each run's value for all the elements of that run. The last run ends at `length`.

    >>> spread(np.array([4, 7, 9]), np.array([0, 2, 3]), 5)
    array([4, 4, 7, 9, 9])
    """
    return np.repeat(values, np.diff(starts, append=length))


def sum_by(index: Ints, values: Ints, size: int) -> Ints:
    """The sum of the values at each index from 0 to `size - 1`. `np.bincount` would add in floating point.

    >>> sum_by(np.array([2, 0, 2]), np.array([5, 1, 6]), 4)
    array([ 1,  0, 11,  0])
    """
    total = np.zeros(size, np.int64)
    np.add.at(total, index, values)
    return total


def add_by(total: Floats, index: Ints, values: Floats) -> Floats:
    """`total`, with each value added at its index.

    The values are added one by one onto the total so far, so a sum is the same to the last bit however its values
    were split into batches. `total + np.bincount(index, values)` would not be.
    """
    return np.bincount(np.append(np.arange(len(total)), index), np.append(total, values)).astype(np.float64)


def batch_slices(length: int, starts: Ints | None = None, size: int | None = None) -> Iterator[slice]:
    """Slices of about `size` that cover a long array, so that work on it needs only small temporaries.

    If the `starts` of runs are given, no run is split.

    >>> [(part.start, part.stop) for part in batch_slices(10, size=4)]
    [(0, 4), (4, 8), (8, 10)]
    >>> [(part.start, part.stop) for part in batch_slices(10, np.array([0, 3, 9]), size=4)]
    [(0, 3), (3, 10)]
    """
    cuts = np.arange(0, length, size or _BATCH)
    cuts = np.append(cuts if starts is None else np.unique(starts[run_at(starts, cuts)]), length)
    return map(slice, cuts[:-1].tolist(), cuts[1:].tolist())


def concatenate_columns(batches: Iterable[Sequence[NDArray[Any]]], *types: type) -> list[NDArray[Any]]:
    """Concatenate batches, each a tuple of columns, into one array of the given type for each column.

    The arrays grow in place. `np.concatenate` would hold all the batches beside its result, which is twice the memory.

    >>> concatenate_columns([(np.array([1, 2]), np.array([5, 6])), (np.array([3]), np.array([7]))], int, float)
    [array([1, 2, 3]), array([5., 6., 7.])]
    """
    columns: list[NDArray[Any]] = [np.zeros(0, kind) for kind in types]
    size = 0
    for batch in batches:
        for number, values in enumerate(batch):
            if len(columns[number]) < size + len(values):
                # A sixteenth to spare keeps the resizes few, and wastes little.
                columns[number].resize(size + size // 16 + len(values), refcheck=False)
            columns[number][size : size + len(values)] = values
        size += len(batch[0])
    return [column[:size] for column in columns]


def totals(keys: Ints, values: Ints) -> tuple[Ints, Ints]:
    """Group by non-negative keys and sum: the distinct keys in order, and the total of each.

    >>> totals(np.array([9, 4, 9]), np.array([1, 2, 5]))
    (array([4, 9]), array([2, 6]))
    """
    order = stable_order(keys)
    ordered = keys[order]
    starts = run_starts(ordered)
    return ordered[starts], np.add.reduceat(values[order], starts)


def stable_order(keys: Ints) -> Ints:
    """`np.argsort(keys, kind="stable")` for non-negative keys, several times faster.

    >>> stable_order(np.array([9, 4, 9, 4]))
    array([1, 3, 0, 2])
    """
    index_bits = len(keys).bit_length()
    if largest(keys).bit_length() + index_bits > 63:
        return np.argsort(keys, kind="stable")
    # NumPy sorts values much faster than it argsorts, so each key carries its index in its low bits.
    packed = keys << index_bits
    packed |= np.arange(len(keys))
    return _sorted_indices(packed, index_bits)


def sorted_order(sort_key: Ints, *groups: Ints) -> Ints:
    """As `np.lexsort`, by the last key first, but several times faster. The `groups` are not negative.

    >>> sorted_order(np.array([5, -2, 0]), np.array([1, 1, 0]))
    array([2, 1, 0])
    """
    order = np.argsort(sort_key)
    for group in groups:
        order = order[stable_order(group[order])]
    return order


def _sorted_indices(packed: Ints, index_bits: int) -> Ints:
    """Sort in place, and keep only the indices in the low bits."""
    packed.sort()
    packed &= (1 << index_bits) - 1
    return packed


def shuffled_order(groups: Ints, rng: np.random.Generator) -> Ints:
    """The indices that sort by non-negative `groups`, with ties in random order: `ORDER BY group, rand()`."""
    # As in `stable_order`, one integer holds the whole sort key: the group, then random bits, then the index.
    index_bits = len(groups).bit_length()
    random_bits = min(31, 63 - largest(groups).bit_length() - index_bits)
    if random_bits < 12:  # too many would tie, and stay in the order of their indices
        order = rng.permutation(len(groups))
        return order[stable_order(groups[order])]
    packed = np.empty(len(groups), np.int64)
    for part in batch_slices(len(groups), size=CACHE_BATCH):
        noise = rng.bit_generator.random_raw(part.stop - part.start) >> np.uint64(64 - random_bits)
        sort_key = groups[part] << random_bits | noise.view(np.int64)
        packed[part] = sort_key << index_bits | np.arange(part.start, part.stop)
    return _sorted_indices(packed, index_bits)


def find(ordered: NDArray[Any], wanted: NDArray[Any]) -> tuple[Ints, Mask]:
    """Look values up in a sorted array. Returns the index of each, and whether it is there.

    The index of a value that is not there means nothing, but is in range unless the array is empty.

    >>> find(np.array([10, 20, 30]), np.array([30, 99, 10]))
    (array([2, 2, 0]), array([ True, False,  True]))
    """
    if not len(ordered):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), np.bool_)
    index = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return index, ordered[index] == wanted


def among(ordered: Ints, wanted: Ints) -> Mask:
    """Whether each non-negative wanted value is in a sorted array. Several times faster than `find` for many values."""
    order = stable_order(wanted)  # searches that run in order stay in the cache
    present = np.empty(len(wanted), np.bool_)
    present[order] = find(ordered, wanted[order])[1]
    return present


def pair_keys(first: Ints, second: Ints) -> NDArray[np.complex128]:
    """A composite key for pairs of integers under 2^53, which together may not fit 64 bits.

    NumPy sorts and searches complex numbers by their real part, and then by their imaginary part.
    """
    return first + 1j * second


def rank_in_runs(ordered: Ints) -> Ints:
    """Each element's position in its run of equal values.

    >>> rank_in_runs(np.array([4, 4, 7, 9, 9]))
    array([0, 1, 0, 0, 1])
    """
    starts = run_starts(ordered)
    return np.asarray(np.arange(len(ordered)) - spread(starts, starts, len(ordered)))


def rank_by(keys: Ints) -> Ints:
    """How many earlier elements have the same non-negative key: `row_number() OVER (PARTITION BY key) - 1`.

    >>> rank_by(np.array([9, 4, 9, 9, 4]))
    array([0, 0, 1, 2, 1])
    """
    order = stable_order(keys)
    rank = np.empty(len(keys), np.int64)
    rank[order] = rank_in_runs(keys[order])
    return rank


def pair_up(first: Ints, second: Ints, rng: np.random.Generator | None) -> tuple[Ints, Ints]:
    """A random one-to-one join of two arrays of non-negative keys, with as many pairs as there can be.

    Returns each pair's index in `first`, and its index in `second`. Without `rng`, equal keys pair in order.

    >>> pair_up(np.array([7, 3, 5]), np.array([5, 8, 7]), np.random.default_rng(0))
    (array([2, 0]), array([0, 2]))
    """
    first_order, second_order = (shuffled_order(each, rng) if rng else stable_order(each) for each in (first, second))
    keys, others = first[first_order], second[second_order]
    # The nth element with a key takes the nth element with that key on the other side, if there is one.
    starts = run_starts(keys)
    partner = np.arange(len(keys)) + spread(np.searchsorted(others, keys[starts]) - starts, starts, len(keys))
    paired = np.append(others, -1)[np.minimum(partner, len(others))] == keys
    return first_order[paired], second_order[partner[paired]]
