"""Python objects as records, so that a stream can hold arrays of any shape and hand them back with little copying."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from jdmspark.compat import pairwise
from jdmspark.core.arrays import Bytes, offsets
from jdmspark.core.count.ids import byte_runs
from jdmspark.core.records import BINARY, INT, Records, binary_array, column, int_columns, schema_of, table_of
from jdmspark.core.streams import Stream

# An object is pickled and cut into pieces. `parcel` tells it from every other object of its stream.
PARCELS = schema_of(parcel=INT, piece=INT, pieces=INT, data=BINARY)

PIECE_BYTES = 8 << 10  # Spark puts 10,000 rows in an Arrow batch, whatever their size
_WORD = 8  # bytes; each part of a pickle fills whole words, since NumPy is slow on an array that is not aligned


def wrap(objects: Iterable[Any]) -> Records:
    """The objects as records of the schema `PARCELS`."""
    # The labels only keep parcels apart, and no result depends on them. So they need no seed.
    labels = np.random.default_rng()
    for each in objects:
        data = _pickled(each)
        cuts = np.append(np.arange(0, len(data), PIECE_BYTES), len(data))
        pieces = len(cuts) - 1
        yield table_of(
            parcel=np.full(pieces, labels.integers(1 << 62)),
            piece=np.arange(pieces),
            pieces=np.full(pieces, pieces),
            data=binary_array(cuts, data),
        )


def unwrap(records: Records) -> Iterator[Any]:
    """The objects again, each as soon as all its pieces have come, in any order. Their arrays may be read-only."""
    arrived: dict[int, dict[int, Any]] = {}  # parcel -> first piece of a run -> the run's bytes
    counts: dict[int, int] = {}
    for table in filter(len, records):
        parcel, piece, pieces = int_columns(table, "parcel", "piece", "pieces")
        cuts, data = byte_runs(column(table, "data"))
        breaks = np.flatnonzero((np.diff(parcel) != 0) | (np.diff(piece) != 1)) + 1
        for start, stop in pairwise([0, *breaks.tolist(), len(table)]):
            label = int(parcel[start])
            arrived.setdefault(label, {})[int(piece[start])] = data[cuts[start] : cuts[stop]]
            counts[label] = counts.get(label, 0) + stop - start
            if counts[label] == pieces[start]:
                runs = [run for _, run in sorted(arrived.pop(label).items())]
                yield _unpickled(runs[0] if len(runs) == 1 else np.concatenate(runs))


def gather(stream: Stream, work: Callable[[Records], Iterable[Any]]) -> list[Any]:
    """Run `work` on each partition, and bring the objects that it yields to the driver, in no order."""
    collected: pa.Table = stream.map(lambda records: wrap(work(records)), PARCELS).collect()
    return list(unwrap([collected]))


def _pickled(value: Any) -> Bytes:
    """The number of parts, their sizes, and the parts: a pickle, and beside it the data of each of its arrays."""
    arrays: list[pickle.PickleBuffer] = []
    parts: list[Any] = [pickle.dumps(value, 5, buffer_callback=arrays.append), *(each.raw() for each in arrays)]
    header = np.array([len(parts), *map(len, parts)], np.int64)
    padded = (each for part in parts for each in (part, bytes(-len(part) % _WORD)))
    return np.frombuffer(b"".join([header.tobytes(), *padded]), np.uint8)


def _unpickled(data: Bytes) -> Any:
    """The arrays are views of the data."""
    words = data.view(np.int64)
    sizes = words[1 : 1 + words[0]]
    starts = _WORD * (1 + len(sizes) + offsets(-(-sizes // _WORD)))
    pickled, *arrays = (data[start : start + size].data for start, size in zip(starts.tolist(), sizes.tolist()))
    return pickle.loads(pickled, buffers=arrays)
