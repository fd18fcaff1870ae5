"""Sets of small numbers as bits: n is a member if bit n is set, counted from the lowest bit of the first byte."""

import numpy as np

from jdmspark.core.arrays import Bytes, Ints, Mask, batch_slices, offsets

LOOKED_UP = 1 << 16  # numbers at a time, whose temporaries then stay in the processor's cache
_ONES = np.array([bin(byte).count("1") for byte in range(256)], np.uint8)
_LOWER_BITS = np.array([(1 << bit) - 1 for bit in range(8)], np.uint8)


def count_members(members: Bytes) -> int:
    return int(_ONES.take(members).sum(dtype=np.int64))


def packed(mask: Mask) -> Bytes:
    return np.packbits(mask, bitorder="little")


def unpacked(bits: Bytes) -> Mask:
    return np.unpackbits(bits, bitorder="little").view(np.bool_)


def count_before(mask: Mask, positions: Ints) -> Ints:
    """How many values before each position are true. Summing eight at a time is several times quicker than `cumsum`.

    >>> count_before(np.array([True, False, True]), np.array([0, 2, 3]))
    array([0, 1, 2])
    """
    bits, byte = np.append(packed(mask), np.uint8(0)), positions >> 3
    lower_bits = _LOWER_BITS.take(positions & 7)
    counts: Ints = offsets(_ONES.take(bits)).take(byte) + _ONES.take(bits.take(byte) & lower_bits)
    return counts


def contains(members: Bytes, numbers: Ints) -> Mask:
    """Whether each number is in the set."""
    found = np.empty(len(numbers), np.uint8)
    for part in batch_slices(len(numbers), size=LOOKED_UP):
        bits = members.take(numbers[part] >> 3, mode="wrap")  # none wraps, but this mode checks the bounds fastest
        bits >>= numbers[part].astype(np.uint8) & 7
        np.bitwise_and(bits, 1, out=found[part])
    return found.view(np.bool_)


def with_numbers(members: Bytes, numbers: Ints) -> Bytes:
    """A copy of the set that has these numbers too."""
    if len(numbers) > len(members) // 8:  # a byte for each bit is then no more than the numbers take, and far quicker
        mask = np.zeros(8 * len(members), np.bool_)
        mask[numbers] = True
        return members | packed(mask)
    result = members.copy()
    np.bitwise_or.at(result, numbers >> 3, (1 << (numbers & 7)).astype(np.uint8))
    return result
