"""The chooser in one process, on Arrow tables. Tests and benchmarks use it; the product runs the same code on Spark."""

from __future__ import annotations

from collections.abc import Mapping

import pyarrow as pa

from jdmspark.core.arrays import Mask
from jdmspark.core.count.ids import hash_ids
from jdmspark.core.records import BINARY, INT, column
from jdmspark.core.streams import LocalEngine, LocalStream
from jdmspark.core.subset.choosing import NodeChooser, Tables
from jdmspark.core.subset.columns import Steered, coded, find_bins, kind_of, steerable
from jdmspark.core.subset.findings import Json
from jdmspark.core.subset.key_hashes import hash_key
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.schema import Schema
from jdmspark.core.subset.sharding import Sharding


def subset_in_process(
    schema: Schema,
    tables: Mapping[str, pa.Table],
    k: float,
    seed: int = 0,
    *,
    strict: bool = False,
    shards: int | None = None,
) -> tuple[dict[str, Mask], Json]:
    """Which rows of each table a subset has, and its findings. Keys are of integers or of text."""
    graph, row_counts = KeyGraph(schema), {name: len(table) for name, table in tables.items()}
    sharding = Sharding.of(graph, row_counts, shards)
    engine, read, steered = LocalEngine(sharding.partitions), {}, {}
    for name, table in tables.items():
        kinds = {field.name: kind for field in table.schema if (kind := kind_of(field.type))}
        steered[name] = [Steered(each, kinds[each], each) for each in steerable(graph, name, list(kinds))]
        for key in graph.keys_of(name):
            for part, own_name in zip(key.parts, key.names):
                table = table.append_column(part, _as_integers(column(table, own_name)))
        read[name] = table

    raw = {name: LocalStream([[table]], table.schema) for name, table in read.items() if graph.keys_of(name)}
    bins = find_bins(engine, graph, raw, steered)
    streams = {name: coded(rows, graph.keys_of(name), bins.get(name, ())) for name, rows in raw.items()}
    given_ids = {entity: pa.array(each.include) for entity, each in schema.entities.items() if each.include}
    included = {entity: hash_key(pa.table({"id": _as_integers(ids)}), ["id"])[0] for entity, ids in given_ids.items()}
    chooser = NodeChooser(engine, Tables(sharding, row_counts, bins, included), streams, streams, seed)
    kept, findings = chooser.choose(k, None, strict, lambda *_: None)
    return {name: kept.has_rows(kept.keys_to_check(graph, name), table) for name, table in read.items()}, findings


def _as_integers(ids: pa.Array) -> pa.Array:
    if pa.types.is_integer(ids.type):
        return ids.cast(INT)
    hashes = hash_ids(ids.cast(pa.string()).cast(BINARY))
    return pa.array(hashes.view("int64"), mask=ids.is_null().to_numpy(zero_copy_only=False))
