"""How many shards each entity has, which partition holds each, and how arrays travel to them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jdmspark.compat import pairwise
from jdmspark.core.arrays import Bytes, Ints, expand, offsets, run_starts
from jdmspark.core.count.ids import byte_runs
from jdmspark.core.records import BINARY, INT, binary_array, schema_of, table_of
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.parcels import PIECE_BYTES

# Key values to a shard. Its nodes' arrays then fit a worker many times over, and a task outweighs its overhead.
# Changing it changes what a seed gives.
SHARD_KEYS = 4_000_000

_HEADER = {"partition": INT, "kind": INT, "shard": INT, "rows": INT}


@dataclass(frozen=True)
class Sharding:
    """The shards of all entities. Those of small entities share a partition."""

    graph: KeyGraph
    partition_of: Mapping[str, Ints]  # by entity and shard

    @staticmethod
    def of(graph: KeyGraph, row_counts: Mapping[str, int], shards: int | None = None) -> Sharding:
        """It follows from the data alone, since it bears on the result. A test may give each entity's `shards`."""
        partition_of, partition, load = {}, 0, 0
        for entity in graph.entities:
            values = sum(row_counts[key.table] for key in graph.all_keys if key.entity == entity)
            count = shards or max(1, -(-values // SHARD_KEYS))
            if load and (count > 1 or load + values > SHARD_KEYS):
                partition, load = partition + 1, 0
            partition_of[entity] = partition + np.arange(count)
            partition, load = partition + count - 1, SHARD_KEYS if count > 1 else load + values
        return Sharding(graph, partition_of)

    @property
    def shards(self) -> dict[str, int]:
        return {entity: len(each) for entity, each in self.partition_of.items()}

    @property
    def partitions(self) -> int:
        return 1 + max((int(each[-1]) for each in self.partition_of.values()), default=0)

    def pieces(self, entity: str, kind: int, sizes: Ints, **arrays: NDArray[Any]) -> pa.Table:
        """Records that carry rows to an entity's shards, hundreds of rows in each, in their own narrow types.

        Parameters
        ----------
        kind : int
            Tells the receiver what the rows are.
        sizes : ndarray
            How many rows each shard gets.
        **arrays : ndarray
            Of one length, and sorted by shard.
        """
        widths = {name: values.itemsize * int(np.prod(values.shape[1:])) for name, values in arrays.items()}
        piece_rows = max(1, PIECE_BYTES // sum(widths.values()))
        shard, number = expand(-(-sizes // piece_rows))
        cuts = np.append(offsets(sizes)[shard] + number * piece_rows, sizes.sum())
        data = {name: binary_array(cuts * widths[name], each.ravel().view(np.uint8)) for name, each in arrays.items()}
        partition = self.partition_of[entity][shard]
        return table_of(partition=partition, kind=np.full(len(shard), kind), shard=shard, rows=np.diff(cuts), **data)


def pieces_schema(*arrays: str) -> pa.Schema:
    """That of `Sharding.pieces` with arrays of these names."""
    return schema_of(**_HEADER, **dict.fromkeys(arrays, BINARY))


def by_shard(pieces: pa.Table) -> Iterator[tuple[int, int, int, dict[str, Bytes]]]:
    """For each kind and shard among the pieces: those two, the number of rows, and the bytes of each array."""
    names = pieces.column_names[len(_HEADER) :]
    counts: Counter[int] = Counter()
    parts: dict[tuple[int, str], list[Bytes]] = defaultdict(list)
    # Pieces arrive in runs of one kind and shard, whose bytes are adjacent. Arrow's filter would copy them twice.
    for batch in pieces.to_batches():
        kinds, shards, rows = (batch[name].to_numpy() for name in ("kind", "shard", "rows"))
        groups, arrays = kinds << 32 | shards, {name: byte_runs(batch[name]) for name in names}
        for start, stop in pairwise([*run_starts(groups).tolist(), len(batch)]):
            group = int(groups[start])
            counts[group] += int(rows[start:stop].sum())
            for name, (cuts, data) in arrays.items():
                parts[group, name].append(data[cuts[start] : cuts[stop]])
    for group, count in sorted(counts.items()):
        yield group >> 32, group & 0xFFFFFFFF, count, {name: np.concatenate(parts[group, name]) for name in names}
