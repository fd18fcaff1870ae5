"""A table's keys and steered columns, as `core.subset` takes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from jdmspark.core.streams import Stream
from jdmspark.core.subset.columns import TEXT_PREFIX, Steered, steerable
from jdmspark.core.subset.keys import KeyGraph, TableKey
from jdmspark.spark.direct import ReadDirectly
from jdmspark.spark.streams import SparkStream
from jdmspark.spark.subset.ids import IdFormat, key_parts, stored_parts
from jdmspark.spark.subset_frames import column_named

# The first that fits is a column's `Steered.kind`.
_KINDS = {
    "integer": T.IntegralType,
    "real": T.NumericType,
    "date": T.DateType,
    "time": (T.TimestampType, T.TimestampNTZType),
    "text": (T.StringType, T.BooleanType),
}


@dataclass(frozen=True)
class TableReader:
    """Reads one table, by the short cut where that gives the same."""

    graph: KeyGraph
    name: str
    frame: DataFrame
    formats: Mapping[str, IdFormat]
    direct: ReadDirectly | None

    @property
    def keys(self) -> list[TableKey]:
        return self.graph.keys_of(self.name)

    def steerable(self) -> list[Steered]:
        """The columns that may have a distribution to keep."""
        lowered = [each.lower() for each in self.frame.columns]
        kinds = {
            field.name: kind
            for field in self.frame.schema
            if lowered.count(field.name.lower()) == 1  # Spark cannot select one of two columns of a name
            and (kind := steered_kind(field.dataType))
        }
        names = steerable(self.graph, self.name, list(kinds))
        return [Steered(name, kinds[name], f"value_{number}") for number, name in enumerate(names)]

    def read(self, steered: Sequence[Steered]) -> Stream:
        """The `parts` of each key, and the `field` of each of these columns."""
        stored = self.direct and stored_parts(self.frame, self.keys, self.formats)
        if self.direct and stored:
            names = [each.name for each in steered if each.name not in stored.values()]
            if direct := self.direct(stored | {each.field: each.name for each in steered}, names):
                return direct
        values = [self._values(each).alias(each.field) for each in steered]
        parts = [part.alias(name) for name, part in key_parts(self.frame, self.keys, self.formats).items()]
        return SparkStream.as_it_is(self.frame.select(*parts, *values))

    def _values(self, steered: Steered) -> Column:
        """In a type that crosses to Python quickly."""
        values = column_named(self.frame, steered.name)
        if steered.kind == "text":  # so many characters have at least the bytes that count
            return F.substring(values.cast("string"), 1, TEXT_PREFIX).cast("binary")
        return values.cast("double") if steered.kind == "real" else values


def steered_kind(column_type: T.DataType) -> str | None:
    """None for a type that is not steered."""
    return next((kind for kind, types in _KINDS.items() if isinstance(column_type, types)), None)  # type: ignore[arg-type]
