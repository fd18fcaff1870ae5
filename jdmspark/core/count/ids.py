"""Columns of node ids, which are int64 or binary: their hashes, dense codes and repeats.

In counting, hashes only partition records and narrow a search. Equality is decided on the ids themselves.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jdmspark.core.arrays import Hashes, Ints
from jdmspark.core.hashing import mix
from jdmspark.core.records import INT, column
from jdmspark.core.seeds import Salt

_PIECE = 1 << 16  # values that are hashed at once: their many temporaries then stay in the processor's cache
_ROWS_A_SLOT = 8  # at most, and at least half that; a larger table would lose more to the cache than it saves


def byte_runs(values: pa.Array) -> tuple[Ints, NDArray[np.uint8]]:
    """Where each value of a binary array starts (and last, where they end), and their bytes end to end."""
    offset_type: Any = np.dtype(np.int64 if pa.types.is_large_binary(values.type) else np.int32)
    _, offsets, data = values.buffers()
    if not len(values) or data is None:
        return np.zeros(len(values) + 1, np.int64), np.zeros(0, np.uint8)
    starts = np.frombuffer(offsets, offset_type, len(values) + 1, values.offset * offset_type.itemsize).astype(np.int64)
    return starts - starts[0], np.frombuffer(data, np.uint8, starts[-1] - starts[0], starts[0])


def encode(ids: pa.Array) -> tuple[NDArray[np.int32], pa.Array]:
    """Dictionary encoding: a dense code for each id, and the distinct ids in the order of their codes."""
    encoded = pc.dictionary_encode(ids)
    return encoded.indices.to_numpy(), encoded.dictionary


def encode_shuffled(ids: pa.Array) -> tuple[NDArray[np.int32], pa.Array]:
    """`encode`, twice as quick for integers that arrive in long runs by their hashes, as a shuffle by them leaves them.

    Each id claims a slot that ascends with its hash, so a run sweeps the table where Arrow would jump about in its own.
    """
    if ids.type != INT or len(ids) < _PIECE:
        return encode(ids)
    values, slots = ids.to_numpy(), hash_ids(ids)
    slots -= slots.min()
    slots >>= np.uint64(max(0, int(slots.max()).bit_length() - (len(ids) // _ROWS_A_SLOT).bit_length()))
    slot, size = slots.view(np.int64), int(slots.max()) + 1
    owner, is_claimed = np.empty(size, np.int64), np.zeros(size, np.bool_)
    owner[slot], is_claimed[slot] = values, True
    codes = (np.cumsum(is_claimed, dtype=np.int32) - np.int32(1)).take(slot)
    # The ids that lost their slot to another get the codes after the owners'.
    owners, losers = owner[is_claimed], np.flatnonzero(owner.take(slot) != values)
    more_codes, more_ids = encode(ids.take(losers))
    codes[losers] = len(owners) + more_codes
    return codes, pa.concat_arrays([pa.array(owners), more_ids])


def encode_endpoints(edges: pa.Table) -> tuple[Ints, Ints, pa.Array]:
    """The codes of `src` and of `dst` in one dictionary, and that dictionary."""
    codes, ids = encode(pa.concat_arrays([column(edges, "src"), column(edges, "dst")]))
    src, dst = codes.astype(np.int64).reshape(2, len(edges))
    return src, dst, ids


def _in_pieces(hashing: Callable[[Any], Hashes]) -> Callable[[Any], Hashes]:
    """Let a function hash a long array or table piece by piece."""

    @wraps(hashing)
    def in_pieces(values: Any) -> Hashes:
        hashes = np.empty(len(values), np.uint64)
        for start in range(0, len(values), _PIECE):
            hashes[start : start + _PIECE] = hashing(values.slice(start, _PIECE))
        return hashes

    return in_pieces


@_in_pieces
def hash_ids(ids: pa.Array) -> Hashes:
    """A 64-bit hash of each id. For integers it is a bijection, which `hashing.unmix` undoes."""
    if pa.types.is_integer(ids.type):
        return mix(ids.to_numpy(zero_copy_only=False))
    starts, data = byte_runs(ids)
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    words = np.ndarray(len(data) + 1, "V8", padded, strides=(1,))  # the eight bytes from every offset

    # Start from the length, and mix in eight bytes a step, of all the ids that have any left.
    position, left = starts[:-1], np.diff(starts)
    hashes = mix(left)
    rows: Ints | slice = slice(None)
    while (more := left > 0).any():
        if not more.all():
            rows = np.flatnonzero(more) if isinstance(rows, slice) else rows[more]
            position, left = position[more], left[more]
        next_ids_bits = (8 * np.maximum(8 - left, 0)).view(np.uint64)
        word = words[position].view("<u8") << next_ids_bits
        hashes[rows] = mix(mix(hashes[rows] ^ word), Salt.TEXT_WORD)
        position, left = position + 8, left - 8
    return hashes


def hash_of(name: str) -> Callable[[pa.Table], Hashes]:
    """The function that hashes this column of a table."""
    return lambda table: hash_ids(column(table, name))


@_in_pieces
def hash_pairs(pairs: pa.Table) -> Hashes:
    """A hash of each row of a table of two columns."""
    first, second = (_as_words(column(pairs, name)) for name in pairs.column_names)
    return mix(mix(first, Salt.PAIR_END) + second, Salt.PAIR)


def _as_words(ids: pa.Array) -> Hashes:
    """64 bits that stand for each id. An integer needs no hashing for that."""
    return ids.to_numpy(zero_copy_only=False).view(np.uint64) if ids.type == INT else hash_ids(ids)


@_in_pieces
def hash_unordered_pairs(edges: pa.Table) -> Hashes:
    """A hash of each edge that its reverse has too."""
    src, dst = (mix(hash_ids(column(edges, end)), Salt.PAIR_END) for end in ("src", "dst"))
    return mix(src + dst, Salt.PAIR)


def hash_order(hashes: Hashes) -> Ints:
    """An argsort of the hashes that ignores their last `len(hashes).bit_length()` bits."""
    packed, row_mask = _sorted_with_rows(hashes)
    packed &= row_mask
    return packed.view(np.int64)


def colliding_rows(hashes: Hashes) -> Ints:
    """The rows whose hash has the same leading bits as another's. Rows with equal hashes are all among them."""
    packed, row_mask = _sorted_with_rows(hashes)
    like_previous = np.zeros(len(hashes) + 1, np.bool_)
    like_previous[1:-1] = (packed[1:] ^ packed[:-1]) <= row_mask
    return (packed[like_previous[1:] | like_previous[:-1]] & row_mask).view(np.int64)


def distinct(pairs: pa.Table, hashes: Hashes) -> pa.Table:
    """A table of two columns without its repeated rows, given its `hash_pairs`."""
    rows = colliding_rows(hashes)
    if not len(rows):
        return pairs
    first, second = (encode(column(pairs, name).take(rows))[0].astype(np.int64) for name in pairs.column_names)
    keep = np.ones(len(pairs), np.bool_)
    keep[rows] = False
    keep[rows[np.unique(first << 32 | second, return_index=True)[1]]] = True
    return pairs.filter(keep)


def _sorted_with_rows(hashes: Hashes) -> tuple[Hashes, np.uint64]:
    """The hashes, sorted, with each one's row number in place of its last bits; and the mask of those bits.

    That is several times faster than an argsort.
    """
    row_mask = np.uint64((1 << len(hashes).bit_length()) - 1)
    packed = hashes & ~row_mask
    packed |= np.arange(len(hashes), dtype=np.uint64)
    packed.sort()
    return packed, row_mask
