"""Columnar files as Arrow sees them: what their footers say, and their columns in types that Spark can carry."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa

from jdmspark.compat import strict_zip
from jdmspark.storage.columnar.base import ColumnarFile
from jdmspark.storage.columnar.ipc import ArrowFile
from jdmspark.storage.columnar.orc import OrcFile
from jdmspark.storage.columnar.parquet import ParquetFile, PhysicalParquetFile
from jdmspark.storage.columnar.types import carry
from jdmspark.storage.read.listing import Part
from jdmspark.storage.read.streams import opened

Open = Callable[[IO[bytes]], ColumnarFile]
READERS: dict[str, Open] = {"parquet": ParquetFile, "orc": OrcFile, "arrow": ArrowFile}
COPIERS: dict[str, Open] = {**READERS, "parquet": PhysicalParquetFile}
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"  # a key of the metadata of a file that Spark wrote
UNREADABLE = OSError, pa.ArrowException, ImportError
_THREADS = 8  # a footer on an object store is mostly waiting


@dataclass(frozen=True)
class Footer:
    """What is remembered of a `ColumnarFile` once it is closed."""

    schema: pa.Schema  # without `metadata`, so that files with the same columns have equal ones
    metadata: dict[bytes, bytes]
    rows: int | None
    codecs: frozenset[str]
    encrypted: frozenset[str]
    obstacle: str | None
    categories: frozenset[str] = frozenset()


def read_footers(kind: str, parts: Sequence[Part]) -> dict[Part, Footer | None]:
    """Each file's footer, or None where Arrow cannot read it. Spark may still do so, or will say why not."""

    def footer(part: Part) -> Footer | None:
        with suppress(*UNREADABLE), opened(part) as stream:
            file = READERS[kind](stream)
            schema, metadata = file.schema.remove_metadata(), file.schema.metadata or {}
            return Footer(schema, metadata, file.rows, file.codecs, file.encrypted, file.obstacle, file.categories)
        return None

    with ThreadPoolExecutor(_THREADS) as pool:
        return dict(strict_zip(parts, pool.map(footer, parts)))


def fault(open_file: Open, part: Part) -> str | None:
    """Why `open_file` cannot open the file, if it cannot."""
    try:
        with opened(part) as stream:
            open_file(stream)
    except UNREADABLE as error:
        return " ".join(str(error).split())
    return None


def read_batches(
    kind: str,
    places: list[int],
    stream: IO[bytes],
    piece: int,
    pieces: int,
    *,
    ticks: Sequence[int] = (),
    positions: bool = False,
    categories: Sequence[str] = (),
) -> Iterator[pa.RecordBatch]:
    """Read one of `pieces` shares of a file's blocks, in types that Spark can carry.

    A batch has the columns at `places`; then those at `ticks` once more, with their times as numbers; and last, if
    asked for, each row's position. The text columns of Parquet that `categories` names come as dictionary arrays.
    """
    file = ParquetFile(stream, dictionaries=list(categories)) if categories else READERS[kind](stream)
    names = file.schema.names
    for block in range(len(file.starts) * piece // pieces, len(file.starts) * (piece + 1) // pieces):
        for position, batch in file.positioned(block, [names[place] for place in dict.fromkeys(places)]):
            found = {place: batch.column(batch.schema.names.index(names[place])) for place in places}
            columns = [found[place] if names[place] in categories else carry(found[place]) for place in places]
            columns += [carry(found[place], ticks=True) for place in ticks]
            if positions:
                columns.append(pa.array(np.arange(position, position + len(batch))))
            yield pa.RecordBatch.from_arrays(columns, [f"c{i}" for i in range(len(columns))])
