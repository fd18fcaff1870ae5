"""A table's keys as the chooser reads them: a 64-bit hash for each key, which stands for the id from there on.

A table arrives with an integer column for each column of each key (`TableKey.parts`): the id itself, or a hash of one
that is no integer. For one integer the key's hash is one to one. Two other ids share a hash with a chance of 2^-64.
They are then one node, kept or left together, which breaks no promise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import Hashes, Mask
from jdmspark.core.hashing import mix
from jdmspark.core.records import INT, column, ints
from jdmspark.core.subset.keys import TableKey


def hash_key(table: pa.Table, parts: Sequence[str]) -> tuple[Hashes, Mask]:
    """The hash of each row's key in these columns, and whether the key is null."""
    hashes: Any = np.uint64(0)
    is_null = np.zeros(len(table), np.bool_)
    for name in parts:
        values = column(table, name).cast(INT)
        if values.null_count:
            is_null |= np.asarray(values.is_null())
            values = values.fill_null(0)
        hashes = mix(hashes ^ values.to_numpy().view(np.uint64))
    return hashes, is_null


def read_key(table: pa.Table, key: TableKey) -> tuple[Hashes, Mask]:
    """What `hash_key` gave, from a table that is `columns.coded`."""
    return ints(table, key.column).view(np.uint64), (ints(table, "nulls") & 1 << key.position) != 0
