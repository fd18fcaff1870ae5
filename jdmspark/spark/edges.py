"""An edge table with all its columns (`Rows`), and as the two columns of exact ids that the kernels read (`Edges`)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from jdmspark.compat import strict_zip
from jdmspark.errors import InputError
from jdmspark.spark.columns import Choice
from jdmspark.spark.fields import Endpoint, find_endpoints, find_keys, value_of
from jdmspark.spark.ids import (
    cast_ids,
    cleaned_ids,
    common_id_type,
    decode_ids,
    encode_ids,
    failure,
    fits_long,
    joined_id,
    split_id,
)
from jdmspark.spark.streams import SparkStream
from jdmspark.spark.widening import NESTED, union_by_name, widest_type

_SHARED_COLUMN = (
    "A made-up edge joins nodes that differ in {}, which both endpoints share, so no row can hold it. Give each "
    "endpoint a column of its own, or use `subset`, whose edges are all real."
)


@dataclass(frozen=True)
class Rows:
    """A table with all its columns, and which of them hold ids.

    Columns are addressed by position, since their names may repeat or hold any character.

    Attributes
    ----------
    ends
        The id columns: an edge table's source and target, or any table's keys.
    src_width
        Set only where an endpoint is several columns: so many of `ends` make up the source, and the rest the target.
    """

    frame: DataFrame
    ends: tuple[Endpoint, ...]
    src_width: int | None = None

    @staticmethod
    def of(table: DataFrame, src: Choice = None, dst: Choice = None, *, ignore: Sequence[str] = ()) -> Rows:
        """An edge table whose endpoints are named, or guessed among the columns that `ignore` does not list."""
        return Rows(table, find_endpoints(table.schema, src, dst, ignore=ignore))

    @staticmethod
    def at(table: DataFrame, places: Sequence[int]) -> Rows:
        """A table whose ids are in the columns at these positions, from 0."""
        return Rows(table, tuple((place, ()) for place in places))

    @staticmethod
    def keyed(table: DataFrame, keys: Sequence[str]) -> Rows:
        """A table whose ids are in the columns, or the fields of structs, that `keys` names."""
        return Rows(table, find_keys(table.schema, keys))

    @staticmethod
    def of_parts(parts: Sequence[Rows]) -> tuple[Rows, list[str]]:
        """The union by name of tables that may differ in their columns, in types that hold every part's values.

        Also returns the names of the columns that were left out, as no type does.
        """
        first = parts[0]
        if len(parts) == 1:
            return first, []
        spellings: dict[str, str] = {}  # Spark ignores the case of a name, and the first part's is kept
        for part in parts:
            for name in part.frame.columns:
                spellings.setdefault(name.lower(), name)
        id_names = [first.frame.columns[place].lower() for place, path in first.ends if not path]
        selections: list[list[Column]] = [[] for _ in parts]
        kept = []
        for name, spelling in spellings.items():
            found = [part._column_named(name) for part in parts]
            types = list(dict.fromkeys(kind for _, kind in found if not isinstance(kind, T.NullType)))
            is_id = name in id_names and len(types) > 1
            if wide := common_id_type(types) if is_id else widest_type(types, first.frame):
                kept.append(name)
                for selection, (column, kind) in strict_zip(selections, found):
                    column = cast_ids(column, kind, wide) if is_id else column
                    # A cast would match a struct's fields by position, where the union matches them by name.
                    selection.append((column if isinstance(kind, NESTED) else column.cast(wide)).alias(spelling))
        frames = [part.numbered().select(selection) for part, selection in strict_zip(parts, selections)]
        ends = tuple((kept.index(first.frame.columns[place].lower()), path) for place, path in first.ends)
        left_out = [spelling for name, spelling in spellings.items() if name not in kept]
        return replace(first, frame=reduce(union_by_name, frames), ends=ends), left_out

    def _column_named(self, name: str) -> tuple[Column, T.DataType]:
        """The column of `numbered` that has this name in lower case, and its type; nulls where there is none."""
        fields = enumerate(self.frame.schema)
        found = ((F.col(f"c{place}"), field.dataType) for place, field in fields if field.name.lower() == name)
        return next(found, (F.lit(None), T.NullType()))

    @property
    def places(self) -> tuple[int, ...]:
        """The positions of the id columns, from 0."""
        return tuple(place for place, _ in self.ends)

    def numbered(self) -> DataFrame:
        """The table with its columns named c0, c1 and so on. The expressions of the methods below are over this."""
        return self.frame.toDF(*(f"c{place}" for place in range(len(self.frame.columns))))

    def columns_of(self, end: int) -> tuple[Endpoint, ...]:
        """The columns of the source (0) or the target (1), or the column of that key."""
        if self.src_width is None:
            return (self.ends[end],)
        return self.ends[self.src_width :] if end else self.ends[: self.src_width]

    def endpoint_names(self, end: int) -> tuple[str, ...]:
        """The names of `columns_of(end)`, with a dot before a struct's field."""
        return tuple(".".join([self.frame.columns[place], *path]) for place, path in self.columns_of(end))

    def name(self, end: int) -> str:
        """The endpoint as `--src` or `--dst` would name it."""
        return ",".join(self.endpoint_names(end))

    def end(self, end: int) -> Column:
        """The id of the source (0), the target (1) or a key. That of several columns is their `joined_id`."""
        columns = [(value_of(each), self.field(each).dataType) for each in self.columns_of(end)]
        return columns[0][0] if self.src_width is None else joined_id(columns)

    def field(self, column: Endpoint) -> T.StructField:
        """The name, type and metadata of one of `ends`."""
        place, path = column
        field = self.frame.schema[place]
        for name in path:
            assert isinstance(field.dataType, T.StructType)
            field = field.dataType[name]
        return field

    def end_type(self, end: int) -> T.DataType:
        """The type of `end(end)`."""
        return self.endpoints().schema[end].dataType

    def endpoints(self) -> DataFrame:
        """Only the ids, as the columns `src` and `dst`."""
        return self.numbered().select(self.end(0).alias("src"), self.end(1).alias("dst"))

    def with_ends(self, table: DataFrame, ids: Sequence[Column], *more: str) -> DataFrame:
        """Select the numbered columns from `table` with these ids in place of the endpoints, and then `more`."""
        values = list(ids)
        if self.src_width is not None:
            types = [[self.field(each).dataType for each in self.columns_of(end)] for end in (0, 1)]
            values = [*split_id(ids[0], types[0]), *split_id(ids[1], types[1])]
        by_column: dict[Endpoint, Column] = {}
        for column, value in strict_zip(self.ends, values):
            if column in by_column:  # both endpoints have it
                clash = failure(_SHARED_COLUMN, F.lit(self.field(column).name))
                value = F.when(value.eqNullSafe(by_column[column]), value).otherwise(clash)
            by_column[column] = value
        return table.select(*self._replaced(by_column), *more)

    def with_values(self, values: dict[Endpoint, Column]) -> Rows:
        """The table with these expressions in place of some of its id columns."""
        if not values:
            return self
        return replace(self, frame=self.numbered().select(self._replaced(values)).toDF(*self.frame.columns))

    def cleaned(self, null_words: Sequence[str]) -> Rows:
        """The table with its ids as they are compared: CHAR(n) without its padding, and `null_words` as nulls.

        It is this very object where that changes nothing.
        """
        return self.with_values(self._cleaned_ids(self.ends, null_words))

    def on_cleaned(
        self, keep: Callable[[DataFrame], DataFrame], null_words: Sequence[str]
    ) -> Callable[[DataFrame], DataFrame]:
        """Make a filter see the ids of `cleaned`, while the rows that pass it keep their values as they were.

        The result takes any frame that has this table's id columns, under their names.
        """
        if not self._cleaned_ids(self.ends, null_words):
            return keep
        names = [".".join([self.frame.columns[place], *path]) for place, path in self.ends]

        def keep_unchanged(frame: DataFrame) -> DataFrame:
            rows = Rows.keyed(frame, [f"name:{name}" for name in names])
            originals = {place: f" original {place}" for place in rows.places}  # the space is in no user's name
            cleaned = rows._replaced(self._cleaned_ids(rows.ends, null_words))
            both = rows.numbered().select(*cleaned, *(F.col(f"c{place}").alias(f"o{place}") for place in originals))
            kept = keep(both.toDF(*frame.columns, *originals.values()))
            wanted = [originals.get(place, name).replace("`", "``") for place, name in enumerate(frame.columns)]
            return kept.select([F.col(f"`{name}`") for name in wanted]).toDF(*frame.columns)

        return keep_unchanged

    def _cleaned_ids(self, columns: Sequence[Endpoint], null_words: Sequence[str]) -> dict[Endpoint, Column]:
        """The cleaned ids of those `columns` that need it. They stand where `ends` do, in this frame or another."""
        pairs = strict_zip(columns, map(self.field, self.ends))
        values = {column: cleaned_ids(value_of(column), field, null_words) for column, field in pairs}
        return {column: value for column, value in values.items() if value is not None}

    def _replaced(self, values: dict[Endpoint, Column]) -> list[Column]:
        columns = [F.col(f"c{place}") for place in range(len(self.frame.columns))]
        for (place, path), value in values.items():
            quoted_path = ".".join(f"`{name.replace('`', '``')}`" for name in path)
            columns[place] = columns[place].withField(quoted_path, value) if path else value
        return [column.alias(f"c{place}") for place, column in enumerate(columns)]


@dataclass(frozen=True)
class Edges:
    """An edge table as the kernels read it.

    Attributes
    ----------
    frame
        The columns `src` and `dst`, both long or both binary, as `encode_ids` makes them.
    id_type
        The type that the ids had, which `restored` gives back.
    rows
        How many rows `frame` has, where a reader has counted them already.
    bipartite
        Whether equal ids in the two columns are two nodes.
    direct
        The same rows by the short cut of `spark.direct`, where there is one.
    """

    frame: DataFrame
    id_type: T.DataType
    rows: int | None = None
    bipartite: bool = False
    is_mirrored: bool = False
    direct: SparkStream | None = None

    @staticmethod
    def of(table: DataFrame, src: Choice = None, dst: Choice = None) -> Edges:
        """The edges of a table whose endpoints are named or guessed."""
        return Edges.of_parts([Rows.of(table, src, dst).endpoints()])

    @staticmethod
    def of_parts(parts: Sequence[DataFrame], rows: int | None = None, *, bipartite: bool = False) -> Edges:
        """The union of tables with the columns `src` and `dst`, whose types may differ in width.

        In a bipartite table one side may be numbers and the other strings. The numbers are then taken as text.
        """
        types = [field.dataType for part in parts for field in part.schema]
        if bipartite:
            side_types = [common_id_type(types[end::2]) for end in (0, 1)]
            parts = [
                part.select(
                    [
                        cast_ids(F.col(field.name), field.dataType, side_type).alias(field.name)
                        for field, side_type in strict_zip(part.schema, side_types)
                    ]
                )
                for part in parts
            ]
            types = [kind for kind in side_types if not isinstance(kind, T.NumericType)] or side_types
        id_type = common_id_type(types)
        encoded = [
            part.select([encode_ids(F.col(each.name), each.dataType, id_type).alias(each.name) for each in part.schema])
            for part in parts
        ]
        return Edges(reduce(lambda first, second: first.union(second), encoded), id_type, rows, bipartite)

    @property
    def is_binary(self) -> bool:
        return not fits_long(self.id_type)

    @property
    def weight(self) -> int:
        """A row's memory, against that of two integers. Text ids take about three times as much."""
        return 3 if self.is_binary else 1

    def restored(self, ids: Column) -> Column:
        """Ids as `frame` has them, back in `id_type`."""
        return decode_ids(ids, self.id_type)

    def encoded(self, name: str) -> Column:
        """A column of `id_type` as `frame` would have it, under the same name."""
        return encode_ids(F.col(name), self.id_type, self.id_type).alias(name)

    def typed(self, ids: Column, kind: T.DataType) -> Column:
        """An endpoint column of the source table, of type `kind`, as ids of `id_type`."""
        return cast_ids(ids, kind, self.id_type)

    def mirrored(self) -> Edges:
        """Every row in both directions, in one scan. A loop or a null is not doubled."""
        if self.bipartite:
            raise InputError(
                "A two-sided table cannot be mirrored, as its two columns name different things. "
                "Leave out --undirected: a sample of two sides does not depend on direction."
            )
        forward = F.struct("src", "dst")
        backward = F.struct(F.col("dst").alias("src"), F.col("src").alias("dst"))
        both = F.when(F.col("src") != F.col("dst"), F.array(forward, backward)).otherwise(F.array(forward))
        frame = self.frame.select(F.explode(both).alias("edge")).select("edge.src", "edge.dst")
        rows = None if self.rows is None else 2 * self.rows
        return replace(self, frame=frame, rows=rows, is_mirrored=True, direct=None)
