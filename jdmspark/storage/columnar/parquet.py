"""Parquet: read in Arrow's types, or copied in its physical ones.

Arrow's types cannot say all that a footer can: INT96, VARIANT, ENUM, INTERVAL, how a decimal or a list is laid out.
So the copier shows Arrow a footer with no logical types, moves the plain numbers and bytes, and gives the new file the
source's schema. No value is interpreted, and a type that is newer than PyArrow is copied like any other.

The field numbers are those of https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from jdmspark.compat import strict_zip
from jdmspark.storage.columnar.base import BATCH_ROWS, ColumnarFile
from jdmspark.storage.columnar.wire import I32, Struct, read_thrift, write_thrift

CHECKS_PAGES = int(pa.__version__.partition(".")[0]) >= 15
ENCRYPTED_MAGIC = b"PARE"  # in place of PAR1, where the footer itself is encrypted
_MAGIC = b"PAR1"
_CATEGORY_BYTES = 2  # for each value; plain text takes four for its length alone
_BATCH_BYTES = 32 << 20  # so that a batch of images or documents has fewer rows

_VERSION, _SCHEMA, _ROW_GROUPS, _KEY_VALUES = 1, 2, 4, 5  # of FileMetaData
_TYPE, _TYPE_LENGTH, _NAME, _CHILDREN, _CONVERTED, _SCALE, _PRECISION, _LOGICAL = (
    1,
    2,
    4,
    5,
    6,
    7,
    8,
    10,
)  # SchemaElement
_COLUMNS = 1  # of RowGroup
_METADATA, _CRYPTO = 3, 8  # of ColumnChunk
_ENCODINGS, _PATH, _CODEC = 2, 3, 4  # of ColumnMetaData, whose type is field 1 too

_INT96, _BYTE_ARRAY, _FIXED_BYTES = 3, 6, 7  # physical types
_DECIMAL, _TIMESTAMPS, _UNSIGNED, _INTERVAL = 5, (9, 10), (11, 12, 13, 14), 21  # converted types
_TIMESTAMP, _UUID, _VARIANT = (
    8,
    14,
    16,
)  # logical types; those after UUID, such as FLOAT16, do not sort as their bytes do
_DICTIONARY_ENCODINGS = {2, 8}
_CODECS = {0: "none", 1: "snappy", 2: "gzip", 4: "brotli", 5: "lz4", 6: "zstd", 7: "lz4"}


class ParquetFile(ColumnarFile):
    """A Parquet file in Arrow's types, or in those of `footer` where one stands in for its own."""

    def __init__(self, file: IO[bytes], footer: pq.FileMetaData = None, dictionaries: list[str] | None = None) -> None:
        self._reader = pq.ParquetFile(
            file,
            metadata=footer,
            read_dictionary=dictionaries,
            coerce_int96_timestamp_unit="us",  # nanoseconds overflow after 2262
            pre_buffer=False,
            buffer_size=1 << 20,
            **({"page_checksum_verification": True} if CHECKS_PAGES else {}),
        )
        metadata = self._reader.metadata
        self._groups = [metadata.row_group(block) for block in range(metadata.num_row_groups)]
        self.schema, self.rows = self._reader.schema_arrow, metadata.num_rows
        self.starts = [0, *accumulate(group.num_rows for group in self._groups)][:-1]
        # A footer with encrypted columns has a signature after it. Asking PyArrow about one aborts the process.
        if footer is None and metadata.serialized_size != _footer_size(file):
            chunks = _first_chunks(read_footer(file))
            self.encrypted = frozenset(chunk[_METADATA][_PATH][0].decode() for chunk in chunks if _CRYPTO in chunk)
        if self.encrypted:
            self.obstacle = "it has encrypted columns"
        elif self._groups:
            columns = [self._groups[0].column(i) for i in range(metadata.num_columns)]
            self.codecs = frozenset(each.compression for each in columns)
            coded = (each for each in columns if each.total_uncompressed_size < _CATEGORY_BYTES * each.num_values)
            self.categories = frozenset(each.path_in_schema for each in coded)

    def read(self, block: int, names: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        group = self._groups[block]
        rows = min(BATCH_ROWS, _BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1) + 1)
        yield from self._reader.iter_batches(rows, [block], names, use_threads=False)


class PhysicalParquetFile(ParquetFile):
    """A Parquet file as the numbers and bytes that it stores."""

    def __init__(self, file: IO[bytes]) -> None:
        self._footer, physical = _both_footers(_footer_bytes(file))
        super().__init__(file, physical, _ordered_dictionaries(file))

    def write(self, table: pa.Table) -> bytes:
        # Arrow takes a column's settings by its path in the new file, which only a trial tells.
        data = _written(table.schema.empty_table())
        paths = [column.path for column in pq.read_metadata(pa.BufferReader(data)).schema]
        leaves, chunks = _leaves(self._footer), _first_chunks(self._footer)
        if len(table):
            data = _written(
                table,
                version="1.0" if self._footer[_VERSION] == 1 else "2.6",
                compression={path: _CODECS[chunk[_METADATA][_CODEC]] for path, chunk in strict_zip(paths, chunks)},
                use_dictionary=[path for path, chunk in strict_zip(paths, chunks) if _has_dictionary(chunk)],
                write_statistics=[path for path, leaf in strict_zip(paths, leaves) if _sorts_as_stored(leaf)],
                **({"write_page_checksum": True} if CHECKS_PAGES else {}),
            )
        footer = read_footer(pa.BufferReader(data))
        footer.take(self._footer, _SCHEMA)
        footer.take(self._footer, _KEY_VALUES)
        if not len(table):
            footer[_ROW_GROUPS].clear()
        for group in footer[_ROW_GROUPS]:
            for chunk, source in strict_zip(group[_COLUMNS], chunks):
                chunk[_METADATA].take(source[_METADATA], _TYPE)
                chunk[_METADATA].take(source[_METADATA], _PATH)
        return _with_footer(data, footer)


def read_footer(file: IO[bytes]) -> Struct:
    """The FileMetaData of a file whose footer is not encrypted."""
    return _decoded(_footer_bytes(file))


def is_all_int96(footer: Struct) -> bool:
    """Whether the file has timestamps, and stores every one as INT96. Arrow writes them all one way."""
    leaves = _leaves(footer)
    has_others = any(leaf.get(_CONVERTED) in _TIMESTAMPS or _TIMESTAMP in leaf.get(_LOGICAL, ()) for leaf in leaves)
    return any(leaf[_TYPE] == _INT96 for leaf in leaves) and not has_others


def variants(footer: Struct) -> dict[tuple[bytes, ...], Struct]:
    """The elements of the schema that are marked as VARIANT, by their paths. To Arrow they are plain structs."""
    return {path: element for path, element in _with_paths(footer) if _VARIANT in element.get(_LOGICAL, ())}


def parquet_bytes(table: pa.Table, *, int96: bool, marked: dict[tuple[bytes, ...], Struct]) -> bytes:
    """A new file of `table`. `marked` is what `variants` found in its source."""
    data = _written(table, use_deprecated_int96_timestamps=int96)
    footer = read_footer(pa.BufferReader(data))
    for path, element in _with_paths(footer):
        if path in marked:
            element.take(marked[path], _LOGICAL)
    return _with_footer(data, footer)


def _with_paths(footer: Struct) -> Iterator[tuple[tuple[bytes, ...], Struct]]:
    """The schema is a tree in pre-order, where each element tells only how many children it has."""
    parents: list[tuple[bytes, ...]] = [()] * footer[_SCHEMA][0][_CHILDREN]
    for element in footer[_SCHEMA][1:]:
        path = (*parents.pop(), element[_NAME])
        parents += [path] * element.get(_CHILDREN, 0)
        yield path, element


def _footer_bytes(file: IO[bytes]) -> bytes:
    size = _footer_size(file)
    file.seek(-8 - size, os.SEEK_END)
    return file.read(size)


def _decoded(footer: bytes) -> Struct:
    try:
        return read_thrift(footer)
    except (IndexError, RecursionError):
        raise OSError("its footer cannot be decoded") from None


@lru_cache(maxsize=4)
def _both_footers(encoded: bytes) -> tuple[Struct, pq.FileMetaData]:
    """A footer with only its first row group, and all of it without logical types.

    A large file is copied in many pieces, and decoding its footer takes as long as copying one.
    """
    footer = _decoded(encoded)
    if any(_CRYPTO in chunk for chunk in _first_chunks(footer)):
        raise OSError("it has encrypted columns")
    del footer[_ROW_GROUPS][1:]
    return footer, pq.read_metadata(pa.BufferReader(_MAGIC + _tail(_without_logical_types(_decoded(encoded)))))


def _footer_size(file: IO[bytes]) -> int:
    file.seek(-8, os.SEEK_END)
    tail = file.read(8)
    if tail[4:] != _MAGIC:
        raise OSError("its footer is encrypted" if tail[4:] == ENCRYPTED_MAGIC else "it does not end as Parquet does")
    return int.from_bytes(tail[:4], "little")


def _tail(footer: Struct) -> bytes:
    encoded = write_thrift(footer)
    return encoded + len(encoded).to_bytes(4, "little") + _MAGIC


def _with_footer(data: bytes, footer: Struct) -> bytes:
    return data[: -8 - _footer_size(pa.BufferReader(data))] + _tail(footer)


def _written(table: pa.Table, **settings: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **settings)
    return bytes(sink.getvalue())


def _leaves(footer: Struct) -> list[Struct]:
    """The elements of the schema that hold values, in the order of a row group's chunks."""
    return [element for element in footer[_SCHEMA][1:] if not element.get(_CHILDREN)]


def _first_chunks(footer: Struct) -> list[Struct]:
    return [chunk for group in footer[_ROW_GROUPS][:1] for chunk in group[_COLUMNS]]


def _without_logical_types(footer: Struct) -> Struct:
    """A list becomes a struct around a repeated group, whose definition and repetition levels are the same."""
    footer.pop(_KEY_VALUES, None)  # which may hold an Arrow schema
    for element in footer[_SCHEMA]:
        for field in _CONVERTED, _SCALE, _PRECISION, _LOGICAL:
            element.pop(field, None)
        if element.get(_TYPE) == _INT96:  # encoded exactly as any twelve bytes are
            element[_TYPE], element[_TYPE_LENGTH], element.types[_TYPE_LENGTH] = _FIXED_BYTES, 12, I32
    for group in footer[_ROW_GROUPS]:
        for chunk, leaf in strict_zip(group[_COLUMNS], _leaves(footer)):
            chunk[_METADATA][_TYPE] = leaf[_TYPE]
    return footer


def _ordered_dictionaries(file: IO[bytes]) -> list[str]:
    """The columns, such as pandas' ordered categories, whose order only their dictionary page holds."""
    with suppress(OSError, pa.ArrowException):  # a type that is newer than PyArrow
        return [field.name for field in pq.read_schema(file) if getattr(field.type, "ordered", False)]
    return []


def _has_dictionary(chunk: Struct) -> bool:
    return not _DICTIONARY_ENCODINGS.isdisjoint(chunk[_METADATA][_ENCODINGS])


def _sorts_as_stored(leaf: Struct) -> bool:
    """Whether the minimum and maximum of the stored values are the column's. Readers skip row groups by them."""
    converted = leaf.get(_CONVERTED)
    signed_bytes = converted == _DECIMAL and leaf[_TYPE] in (_BYTE_ARRAY, _FIXED_BYTES)
    is_new = max(leaf.get(_LOGICAL, ()), default=0) > _UUID
    return not (leaf[_TYPE] == _INT96 or converted in (*_UNSIGNED, _INTERVAL) or signed_bytes or is_new)
