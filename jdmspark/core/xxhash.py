"""Spark's `xxhash64` in NumPy, so that a kernel draws the same random order as an expression in the JVM would.

The function is XXH64 (Collet, 2012). Spark hashes the columns in turn, each with the hash so far as its seed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import CACHE_BATCH, Hashes, Ints, batch_slices, offsets
from jdmspark.core.count.ids import byte_runs
from jdmspark.core.records import binary_array

_SPARKS_SEED = 42
_PRIMES = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5
_P1, _P2, _P3, _P4, _P5 = map(np.uint64, _PRIMES)
_LONG_DIGITS = 18
_STRIPE = 32  # bytes that the four lanes take in one step
_LANE_STARTS = np.array([(_PRIMES[0] + _PRIMES[1]) % 2**64, _PRIMES[1], 0, -_PRIMES[0] % 2**64], np.uint64)
_LANE_ROTATIONS = 1, 7, 12, 18


def xxhash64(*columns: pa.Array) -> Ints:
    """The hash of each row of some columns, which are int32, int64, decimal or binary. A null is passed over.

    >>> xxhash64(pa.array([b"Spark"]), pa.array([123], pa.int32()), pa.array([2], pa.int32()))  # as in Spark's docs
    array([5602566077635097486])
    """
    hashes = np.full(len(columns[0]), _SPARKS_SEED, np.uint64)
    for part in batch_slices(len(hashes), size=CACHE_BATCH):
        for values in (each[part] for each in columns):
            rows = np.asarray(values.is_valid()) if values.null_count else slice(None)
            hashes[part][rows] = _hashed(values.drop_null(), hashes[part][rows])
    return hashes.view(np.int64)


def _hashed(values: pa.Array, seeds: Hashes) -> Hashes:
    values = _unscaled(values) if pa.types.is_decimal(values.type) else values
    if values.type == pa.int64():
        hashes = _with_eight(seeds + _P5 + np.uint64(8), values.to_numpy().view(np.uint64))
    elif values.type == pa.int32():
        hashes = _with_four(seeds + _P5 + np.uint64(4), values.to_numpy().view(np.uint32))
    else:
        hashes = _of_bytes(values, seeds)
    for shift, prime in (33, _P2), (29, _P3), (32, np.uint64(1)):
        hashes = (hashes ^ hashes >> np.uint64(shift)) * prime
    return hashes


def _unscaled(decimals: pa.Array) -> pa.Array:
    """As Spark hashes them: a long where the type fits one, and else the fewest bytes, with the highest first."""
    data = np.frombuffer(decimals.buffers()[1] or b"", np.uint8, 16 * len(decimals), 16 * decimals.offset)
    if decimals.type.precision <= _LONG_DIGITS:
        return pa.array(data.view(np.int64)[::2])
    digits = data.view(np.int8).reshape(-1, 16)[:, ::-1]
    is_sign = digits[:, :-1] == digits[:, 1:] >> 7  # a byte that only repeats the sign of the next
    is_needed = np.column_stack([~np.logical_and.accumulate(is_sign, axis=1), np.ones(len(digits), np.bool_)])
    return binary_array(offsets(is_needed.sum(axis=1)), digits[is_needed])


def _of_bytes(values: pa.Array, seeds: Hashes) -> Hashes:
    starts, data = byte_runs(values)
    words: Hashes = np.ndarray(len(data) + 1, "<u8", np.append(data, np.zeros(8, np.uint8)), strides=(1,))
    position, lengths, ends = starts[:-1].copy(), np.diff(starts), starts[1:]
    hashes = seeds + _P5

    long = np.flatnonzero(lengths >= _STRIPE)
    lanes = seeds[long, None] + _LANE_STARTS
    while len(rows := np.flatnonzero(position[long] + _STRIPE <= ends[long])):
        lanes[rows] = _round(lanes[rows], words[position[long[rows], None] + np.arange(0, _STRIPE, 8)])
        position[long[rows]] += _STRIPE
    merged = np.sum([_rotated(lane, bits) for lane, bits in zip(lanes.T, _LANE_ROTATIONS)], axis=0)
    for lane in lanes.T:
        merged = (merged ^ _round(np.uint64(0), lane)) * _P1 + _P4
    hashes[long] = merged

    hashes += lengths.view(np.uint64)
    for size, step in (8, _with_eight), (4, _with_four), (1, _with_one):
        while len(rows := np.flatnonzero(position + size <= ends)):
            hashes[rows] = step(hashes[rows], words[position[rows]].astype(f"<u{size}"))
            position[rows] += size
    return hashes


def _with_eight(hashes: Hashes, word: Any) -> Hashes:
    return _rotated(hashes ^ _round(np.uint64(0), word), 27) * _P1 + _P4


def _with_four(hashes: Hashes, word: Any) -> Hashes:
    return _rotated(hashes ^ word.astype(np.uint64) * _P1, 23) * _P2 + _P3


def _with_one(hashes: Hashes, word: Any) -> Hashes:
    return _rotated(hashes ^ word.astype(np.uint64) * _P5, 11) * _P1


def _round(lane: Any, word: Hashes) -> Hashes:
    return _rotated(lane + word * _P2, 31) * _P1


def _rotated(words: Hashes, bits: int) -> Hashes:
    return words << np.uint64(bits) | words >> np.uint64(64 - bits)
