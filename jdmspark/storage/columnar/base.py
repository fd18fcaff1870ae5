"""What the readers and the copier need of a columnar file, whatever its format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import pyarrow as pa

BATCH_ROWS = 1 << 16  # enough that Python's work for each batch does not show
BLOCK_STRIDE = 1 << 32  # between the blocks' first positions, where a format does not tell their lengths


class ColumnarFile(ABC):
    """An open file, whose rows lie in *blocks*: Parquet's row groups, ORC's stripes or Arrow's record batches.

    A row's *position* is that of its block's first row, plus its place in the block.
    """

    schema: pa.Schema
    starts: Sequence[int]  # the position of each block's first row
    rows: int | None = None  # where the footer tells
    codecs: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()  # the columns that seem to be stored as codes into a few values
    encrypted: frozenset[str] = frozenset()  # the columns that cannot be read without a key
    obstacle: str | None = None  # why its rows cannot be copied as they are

    @abstractmethod
    def read(self, block: int, names: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        """The rows of one block, in order: the named columns, or else all of them as `write` takes them."""

    def write(self, table: pa.Table) -> bytes:
        """A file of this one's schema, metadata and compression that holds `table`, which came from `read`."""
        raise NotImplementedError

    def empty_table(self) -> pa.Table:
        """What `write` takes for a file with no rows."""
        return pa.Table.from_batches([], self.schema)

    def positioned(self, block: int, names: list[str] | None = None) -> Iterator[tuple[int, pa.RecordBatch]]:
        """The batches of `read`, none over `BATCH_ROWS`, each with the position of its first row."""
        position = self.starts[block]
        for batch in self.read(block, names):
            for start in range(0, len(batch), BATCH_ROWS):
                yield position + start, batch.slice(start, BATCH_ROWS)
            position += len(batch)
