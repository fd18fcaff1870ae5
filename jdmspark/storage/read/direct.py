"""Plain Parquet on a local disk, which the tasks may read and copy without the JVM; see `spark.direct`.

That holds only where no reading rule has anything to do, so both ways give the same rows.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from jdmspark.core.arrays import Ints
from jdmspark.core.records import Records, ints
from jdmspark.core.subset.columns import kind_of
from jdmspark.spark.direct import RowTest
from jdmspark.spark.streams import SparkStream
from jdmspark.storage.columnar.parquet import CHECKS_PAGES
from jdmspark.storage.columnar.types import carried
from jdmspark.storage.places import LocalPlace, Place
from jdmspark.storage.read.footers import Footer, read_batches
from jdmspark.storage.read.listing import Part
from jdmspark.storage.read.streams import local_work
from jdmspark.storage.write.columnar import copy_found_rows

_MAX_PARTS = 10_000  # the driver reads each one's footer
_CATEGORIES = pa.dictionary(pa.int32(), pa.string())
_CODECS = {"UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD", "BROTLI"}  # not LZ4, whose framing differs between writers


def may_go_direct(kind: str, parts: Sequence[Part], where: str | None) -> bool:
    """What can be told before the footers are read. Arrow must check the pages' checksums, as Spark does."""
    local = all(isinstance(part.place, LocalPlace) for part in parts)
    return CHECKS_PAGES and kind == "parquet" and where is None and local and len(parts) <= _MAX_PARTS


@dataclass(frozen=True)
class PlainFiles:
    """Files of one schema. `places` has the position of each column that Arrow reads as Spark does, by its name."""

    spark: SparkSession
    parts: Sequence[Part]
    schema: pa.Schema
    places: Mapping[str, int]
    categories: frozenset[str]  # the columns that every file stores as codes into a few values

    @staticmethod
    def of(
        spark: SparkSession, parts: Sequence[Part], footers: Collection[Footer | None], partitions: Collection[str]
    ) -> PlainFiles | None:
        """`partitions` names the columns that come from the folders' names."""
        found = {footer.schema if footer and footer.codecs <= _CODECS else None for footer in footers}
        if len(found) != 1 or (schema := found.pop()) is None:
            return None
        lowered = [name.lower() for name in (*schema.names, *partitions)]
        plain = [field.name for field in schema if lowered.count(field.name.lower()) == 1 and _is_plain(field.type)]
        if any(footer and _has_old_calendar(footer) for footer in footers):
            plain = [name for name in plain if not pa.types.is_temporal(schema.field(name).type)]
        categories = frozenset(plain).intersection(*(footer.categories for footer in footers if footer and footer.rows))
        return PlainFiles(spark, parts, schema, {name: schema.get_field_index(name) for name in plain}, categories)

    def read(self, columns: Mapping[str, str], values: Collection[str] = ()) -> SparkStream | None:
        """Some columns under new names, or None if Spark must read one of them. This is a `ReadDirectly`."""
        if not self.has(columns):
            return None
        places, names = [self.places[name] for name in columns.values()], list(columns)
        types = {new: carried(self.schema.field(old).type) for new, old in columns.items()}
        categories = self.categories.intersection(values)
        as_dictionaries = [old for new, old in columns.items() if old in categories and types[new] == pa.string()]
        types |= {new: _CATEGORIES for new, old in columns.items() if old in as_dictionaries}
        read_piece = partial(read_batches, "parquet", places, categories=as_dictionaries)
        work, batches = local_work(self.spark, self.parts, read_piece, split=True)

        def read(pieces: Records) -> Records:
            return (pa.table(batch.columns, names) for _, batch in batches(pieces))

        return SparkStream.of(work).map(read, pa.schema(list(types.items())))

    def has(self, columns: Mapping[str, str]) -> bool:
        return self.places.keys() >= set(columns.values())

    def copy(self, test: RowTest, folder: Place) -> int:
        """Write the rows that pass the test, exactly as the files have them, and tell how many they are."""
        places = [self.places[name] for name in test.columns.values()]
        return copy_found_rows(self.spark, "parquet", self.parts, partial(_passing_rows, test, places), folder)


def _passing_rows(test: RowTest, places: list[int], file: IO[bytes], piece: int, pieces: int) -> Iterator[Ints]:
    """The positions of the rows that pass, in one piece of a file."""
    for batch in read_batches("parquet", places, file, piece, pieces, positions=True):
        table = pa.table(batch.columns, [*test.columns, "position"])
        yield ints(table, "position").take(np.flatnonzero(test.passes(table)))


def _has_old_calendar(footer: Footer) -> bool:
    """Spark 2 wrote days before 1582 in the Julian calendar, and later versions may. Only Spark shifts them back."""
    is_spark_2 = footer.metadata.get(b"org.apache.spark.version", b"3").startswith((b"1.", b"2."))
    return is_spark_2 or any(key.startswith(b"org.apache.spark.legacy") for key in footer.metadata)


def _is_plain(kind: pa.DataType) -> bool:
    """Spark may show nanoseconds as a number, and has no unsigned or half-precision numbers."""
    is_odd = pa.types.is_unsigned_integer(kind) or pa.types.is_float16(kind) or getattr(kind, "unit", "") == "ns"
    is_text = str(kind) in ("binary", "large_binary", "string_view")
    return not is_odd and (is_text or kind_of(kind) is not None)
