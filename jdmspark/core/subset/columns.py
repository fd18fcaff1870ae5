"""Bins for the columns whose distributions a subset keeps: quantiles of numbers and times, else the commonest values.

A column's bins are drawn from the rows with the lowest hashes, so they do not depend on how the table is stored.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jdmspark.core.arrays import Floats, Hashes, Ints, offsets, run_at, run_starts, sum_by
from jdmspark.core.count.ids import encode, hash_ids
from jdmspark.core.hashing import mix
from jdmspark.core.records import BINARY, INT, Records, column, ints, with_columns
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.subset.key_hashes import hash_key
from jdmspark.core.subset.keys import KeyGraph, TableKey
from jdmspark.core.subset.parcels import PARCELS, gather, unwrap, wrap
from jdmspark.core.transport.spill import CACHED_BYTES, chunks

CODES = 256  # a row's bin is one byte
TEXT_PREFIX = 40  # bytes that tell a text's category; the rest of a long text need not travel

# Of a table, the first so many columns are steered. Each costs the index a byte a row, and more would only compete.
_MOST_COLUMNS = 24
_SAMPLED_ROWS = 1 << 15  # places the 99.7th percentile among a hundred rows
_FEW_VALUES = 32  # a numeric column with no more is categorical
_QUANTILES = 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.99, 0.997  # finer in the tail, which decides sums
_ROWS_A_VALUE = 20  # text whose values repeat less is names or prose, and has no distribution to keep
_HASH, _COUNT = " hash", " count"  # of a sampled row; the space is in no field's name
_EXACT_DIGITS = 18  # a decimal of so many fits the low word of its two
_MISSING = np.iinfo(np.int64).min  # stands for a null number
_MISSING_TEXT = b"\xff"  # and for a null text, since no UTF-8 has this byte


@dataclass(frozen=True)
class Steered:
    """A column whose distribution the subset may be *steered* to keep."""

    name: str
    kind: str  # integer, real, date, time or text
    field: str  # its column in the table's stream

    def ordered(self, table: pa.Table) -> pa.Array:
        """Its values as integers in the same order, or as binary, with no nulls."""
        values = column(table, self.field)
        if self.kind == "text":
            values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
            as_text = values.cast(pa.string()) if pa.types.is_boolean(values.type) else values
            return pc.binary_slice(as_text.cast(BINARY), 0, TEXT_PREFIX).fill_null(_MISSING_TEXT)
        if self.kind == "real":
            return pa.array(_ordered_bits(_reals(values)))
        if self.kind == "time":
            ticks = values.view(INT).fill_null(_MISSING).to_numpy()
            per_second = int(np.timedelta64(1, "s") / np.timedelta64(1, values.type.unit))
            return pa.array(np.where(ticks == _MISSING, _MISSING, ticks // per_second))
        return (values.view(pa.int32()) if self.kind == "date" else values).cast(INT).fill_null(_MISSING)

    def hashes(self, table: pa.Table) -> Hashes:
        """Of its `ordered` values."""
        return self.by_value(table, lambda values: hash_ids(self.ordered(values)))

    def by_value(self, table: pa.Table, function: Callable[[pa.Table], NDArray[Any]]) -> NDArray[Any]:
        """A function of each row's value. Of a dictionary array, it is worked out once for each distinct value."""
        values = column(table, self.field)
        if not pa.types.is_dictionary(values.type):
            return function(pa.table({self.field: values}))
        with_null = pa.concat_arrays([values.dictionary, pa.nulls(1, values.dictionary.type)])
        return function(pa.table({self.field: with_null})).take(
            np.asarray(values.indices.fill_null(len(with_null) - 1))
        )


@dataclass(frozen=True)
class Bins:
    """One column's bins. The last is for nulls where there are `cuts`, and else for all rarer values."""

    column: Steered
    cuts: Ints | None = None  # each bin's highest value
    values: Sequence[Any] = ()  # or else each bin's one value

    def codes(self, table: pa.Table) -> NDArray[Any]:
        """Each row's bin."""
        return self.column.by_value(table, self._codes)

    def _codes(self, table: pa.Table) -> NDArray[Any]:
        values = self.column.ordered(table)
        if self.cuts is None:
            found = pc.index_in(values, pa.array(self.values, values.type))
            return np.asarray(found.fill_null(len(self.values)))
        numbers = values.to_numpy()
        codes: NDArray[Any] = (numbers == _MISSING) * np.uint8(len(self.cuts) + 1)
        for cut in self.cuts:  # with so few, this is quicker than a binary search
            codes += (numbers > cut).view(np.uint8)
        return codes

    @property
    def labels(self) -> list[str]:
        if self.cuts is None:
            return [*map(self._shown, self.values), "other"]
        cuts = [self._shown(cut) for cut in self.cuts.tolist()]
        return [*(f"to {cut}" for cut in cuts), f"over {cuts[-1]}", "null"]

    def _shown(self, value: Any) -> str:
        kind = self.column.kind
        if value in (_MISSING, _MISSING_TEXT):
            return "null"
        if kind == "text":
            return str(value.decode(errors="replace"))
        if kind == "real":
            return f"{np.sign(value) * np.int32(abs(value)).view(np.float32):.6g}"
        if kind == "integer":
            return str(value)
        return str(np.datetime64(value, "D" if kind == "date" else "s"))


def kind_of(stored: pa.DataType) -> str | None:
    """The `Steered.kind` of a column of this type, or None if its values have no distribution to keep."""
    is_a = pa.types
    tests = {
        "integer": is_a.is_integer(stored),
        "real": is_a.is_floating(stored) or is_a.is_decimal128(stored),
        "date": is_a.is_date32(stored),
        "time": is_a.is_timestamp(stored),
        "text": is_a.is_string(stored) or is_a.is_large_string(stored) or is_a.is_boolean(stored),
    }
    return next((kind for kind, holds in tests.items() if holds), None)


def steerable(graph: KeyGraph, table: str, names: Sequence[str]) -> list[str]:
    """A table's columns but for its scaled keys. A reference to a lookup is steered, as a category."""
    if table not in graph.tables:
        return []
    keys = {name for key in graph.schema.tables[table].keys if key.entity in graph.scaled for name in key.columns}
    return [name for name in names if name not in keys][:_MOST_COLUMNS]


def find_bins(
    engine: Engine,
    graph: KeyGraph,
    tables: Mapping[str, Stream],
    columns: Mapping[str, Sequence[Steered]],
) -> dict[str, list[Bins]]:
    """The bins of each table's columns that have a distribution to keep, from one pass. No row reaches the driver."""
    candidates = [
        rows.map(partial(_candidates, graph, name, columns[name]), PARCELS)
        for name, rows in tables.items()
        if columns[name]
    ]
    if not candidates:
        return {}
    return dict(gather(engine.partition_by(engine.union(*candidates), "parcel", 1), partial(_bins_of, columns)))


def coded(rows: Stream, keys: Sequence[TableKey], bins: Sequence[Bins] = ()) -> Stream:
    """The stream from which a table is indexed.

    It has each key's hash in `TableKey.column`; `nulls`, whose bit N says that key N is null; and a column `code_N`
    with the row's bin in each steered column.
    """

    def code(records: Records) -> Records:
        for table in chunks(records, CACHED_BYTES * (1 + len(bins) // 2)):
            columns: dict[str, Any] = {"nulls": np.zeros(len(table), np.int64)}
            for key in keys:
                hashes, is_null = hash_key(table, key.parts)
                columns[key.column] = hashes.view(np.int64)
                columns["nulls"][is_null] |= 1 << key.position
            yield pa.table(columns | {f"code_{number}": each.codes(table) for number, each in enumerate(bins)})

    names = ["nulls", *(key.column for key in keys), *(f"code_{number}" for number in range(len(bins)))]
    return rows.map(code, pa.schema([(name, INT) for name in names]))


def _candidates(graph: KeyGraph, name: str, columns: Sequence[Steered], records: Records) -> Records:
    """A partition's distinct rows of lowest hash."""
    lowest, parts = None, [part for key in graph.keys_of(name) for part in key.parts]
    for table in filter(len, chunks(records)):
        hashes = hash_key(table, parts)[0]
        for each in columns:
            hashes = mix(hashes ^ each.hashes(table))
        rows = with_columns(table, **{_HASH: hashes.view(np.int64), _COUNT: np.ones(len(table), np.int64)})
        if lowest is not None and len(lowest) == _SAMPLED_ROWS:
            rows = rows.filter(ints(rows, _HASH) <= ints(lowest, _HASH)[-1])
        values = {each.field: each.ordered(rows) for each in columns}
        lowest = _lowest(lowest, pa.table(values | {_HASH: rows[_HASH], _COUNT: rows[_COUNT]}))
    return wrap([] if lowest is None else [(name, lowest)])


def _bins_of(columns: Mapping[str, Sequence[Steered]], candidates: Records) -> Iterator[tuple[str, list[Bins]]]:
    samples: dict[str, pa.Table] = {}
    for name, table in unwrap(candidates):
        samples[name] = _lowest(samples.get(name), table)
    for name, sample in samples.items():
        found = (_bins(each, column(sample, each.field), ints(sample, _COUNT)) for each in columns[name])
        yield name, [bins for bins in found if bins]


def _bins(steered: Steered, values: pa.Array, rows: Ints) -> Bins | None:
    """`rows` tells how many rows each value stands for."""
    codes, distinct = encode(values)
    counts = sum_by(codes.astype(np.int64), rows, len(distinct))
    if len(distinct) < 2:
        return None
    if steered.kind != "text" and len(distinct) > _FEW_VALUES:
        numbers = distinct.to_numpy()
        order = np.argsort(numbers)[np.count_nonzero(numbers == _MISSING) :]
        starts = offsets(counts[order])
        places = run_at(starts, (np.array(_QUANTILES) * starts[-1]).astype(np.int64))
        return Bins(steered, cuts=np.unique(numbers[order[places]]))
    if len(distinct) > max(_FEW_VALUES, counts.sum() / _ROWS_A_VALUE):
        return None
    commonest = pa.table({"value": distinct, "count": counts}).sort_by(
        [("count", "descending"), ("value", "ascending")]
    )
    return Bins(steered, values=sorted(commonest["value"].to_pylist()[: CODES - 2]))


def _reals(values: pa.Array) -> Floats:
    """NaN stands for a null."""
    if pa.types.is_decimal128(values.type) and values.type.precision <= _EXACT_DIGITS:
        # Arrow's own cast takes many times as long.
        words = np.frombuffer(values.buffers()[1], np.int64, 2 * len(values), 16 * values.offset)
        return np.where(np.asarray(values.is_null()), np.nan, words[::2] / 10.0**values.type.scale)
    reals: Floats = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return reals


def _ordered_bits(reals: Floats) -> Ints:
    """The bits of a float's size grow with it. Single precision hides how the value was converted on its way."""
    with np.errstate(over="ignore"):
        size = np.abs(reals).astype(np.float32).view(np.int32).astype(np.int64)
    return np.where(np.isnan(reals), _MISSING, np.where(reals < 0, -size, size))


def _lowest(earlier: pa.Table | None, rows: pa.Table) -> pa.Table:
    """The distinct rows of lowest hash, in its order, with their counts. A few repeated rows would else fill it."""
    if earlier is not None:
        rows = pa.concat_tables([earlier, rows])
    order = np.argsort(ints(rows, _HASH), kind="stable")  # which is quick, as the earlier rows are in order
    starts = run_starts(ints(rows, _HASH)[order])
    counts = np.add.reduceat(ints(rows, _COUNT)[order], starts)[:_SAMPLED_ROWS]
    return with_columns(rows.take(order[starts[:_SAMPLED_ROWS]]), **{_COUNT: counts})
