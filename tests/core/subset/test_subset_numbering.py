"""What the index is made from: the numbers of the nodes, and the bins of the columns."""

from functools import partial

import numpy as np
import pyarrow as pa
import pytest

from jdmspark.core.bit_sets import contains
from jdmspark.core.hashing import mix
from jdmspark.core.streams import LocalEngine, LocalStream
from jdmspark.core.subset import columns, index, perfect_hash
from jdmspark.core.subset.columns import Steered, coded, find_bins, kind_of
from jdmspark.core.subset.key_hashes import hash_key
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.numbering import number_nodes
from jdmspark.core.subset.schema import Key, Schema, TableKeys
from jdmspark.core.subset.sharding import Sharding


@pytest.mark.parametrize("load", [0.9, 1.0])  # a full table takes several tries
def test_every_id_gets_a_slot_of_its_own(load, monkeypatch):
    monkeypatch.setattr(perfect_hash, "_LOAD", load)
    for size in *range(1, 40), 1000, 30_000:
        hashes = np.sort(mix(np.arange(size), size))
        pilots, is_taken = perfect_hash.build(hashes)
        slots = perfect_hash.slots_of(hashes, pilots, 0, len(is_taken))
        assert sorted(slots.tolist()) == np.flatnonzero(is_taken).tolist()
    assert 8 * pilots.nbytes < 5 * size


@pytest.mark.parametrize("shards", [1, 7])
def test_nodes_of_all_entities_get_distinct_numbers(shards):
    rng = np.random.default_rng(0)
    parts = {name: rng.integers(-50, 50, 2000) for name in ("key_0_0", "key_1_0", "key_1_1")}
    table = pa.table({name: pa.array(ids, mask=rng.random(2000) < 0.1) for name, ids in parts.items()})
    graph = KeyGraph(Schema({"sales": TableKeys((Key(("user",), "user"), Key(("shop", "region"), "shop")))}))
    keys, counted = graph.keys_of("sales"), []
    rows = {"sales": coded(LocalStream([[table[:700]], [table[700:]]], table.schema), keys)}
    sharding = Sharding.of(graph, {"sales": len(table)}, shards)
    asked = {"user": hash_key(pa.table({"id": [-50, 50]}), ["id"])[0]}
    numbering, found = number_nodes(LocalEngine(sharding.partitions), sharding, rows, asked, counted.append)
    assert found["user"].tolist() == [True, False]

    number_of = {}
    for key in keys:
        ids = zip(*(table[part].to_pylist() for part in key.parts))
        numbers = numbering.of(key.entity, hash_key(table, key.parts)[0]).tolist()
        own = {(key.entity, node): number for node, number in zip(ids, numbers) if None not in node}
        assert numbering.numbers.count(key.entity) == len(own)
        number_of |= own
    assert [len(set(number_of.values()))] == [len(number_of)] == counted
    assert contains(numbering.numbers.everyone, np.array(list(number_of.values()))).all()


@pytest.mark.parametrize(
    "values",
    [
        pa.array([float("-inf"), -2.5, -1e-30, 0.0, 0.1, 3e38, float("inf")]),
        pa.array(["-10.25", "-0.01", "0.00", "7.50"]).cast(pa.decimal128(9, 2)),
        pa.array(["-10.25", "0.00", "1e20"]).cast(pa.decimal128(30, 2)),
        pa.array([-1500, -1, 0, 1000], pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([-3, 0, 20_000], pa.date32()),
        pa.array([False, True]),
    ],
)
def test_a_steered_column_keeps_its_order_and_tells_its_nulls(values):
    with_null = pa.concat_arrays([values[:1], values, pa.nulls(1, values.type)]).slice(1)
    *ordered, null = Steered("x", kind_of(values.type), "x").ordered(pa.table({"x": with_null})).to_pylist()
    assert ordered == sorted(set(ordered)) and len(ordered) == len(values) and null not in ordered


def test_bins_do_not_depend_on_how_often_rows_repeat_or_on_their_partitions():
    rng = np.random.default_rng(0)
    table = pa.table({"key_0_0": rng.integers(2, size=400_000), "stars": rng.integers(1, 4, 400_000)})
    table = table.append_column("amount", pa.array(rng.exponential(8, len(table)).astype(np.int64)))
    graph = KeyGraph(Schema({"sales": TableKeys((Key(("shop",), "shop"),))}))
    steered = {"sales": [Steered(name, "integer", name) for name in ("stars", "amount")]}
    amounts = np.sort(table["amount"].to_numpy())
    for parts in [[table]], [[table[:9]], [], [table[9:5000], table[5000:]]]:
        rows = {"sales": LocalStream(parts, table.schema)}
        stars, amount = find_bins(LocalEngine(), graph, rows, steered)["sales"]
        assert stars.values == [1, 2, 3]
        assert amount.cuts[[4, -1]].tolist() == amounts[[200_000, 398_800]].tolist()


def test_bins_do_not_depend_on_the_order_of_the_rows_or_on_how_their_text_is_stored(monkeypatch):
    monkeypatch.setattr(columns, "_SAMPLED_ROWS", 2000)
    rng, size = np.random.default_rng(0), 60_000
    kinds = rng.choice(np.array(["cash", "card", None]), size).tolist()
    table = pa.table({"key_0_0": rng.integers(9000, size=size), "amount": rng.permutation(size), "kind": kinds})
    coded_text = table.set_column(2, "kind", table["kind"].dictionary_encode())
    graph = KeyGraph(Schema({"sales": TableKeys((Key(("shop",), "shop"),))}))
    steered = {"sales": [Steered("amount", "integer", "amount"), Steered("kind", "text", "kind")]}
    monkeypatch.setattr(columns, "chunks", lambda records, **_: records)  # so that later tables meet a full sample

    def bins(table):
        rows = {"sales": LocalStream([[table[start : start + 7000] for start in range(0, size, 7000)]], table.schema)}
        return find_bins(LocalEngine(), graph, rows, steered)["sales"]

    amount, kind = bins(table)
    assert amount.cuts[:9] / size == pytest.approx(np.arange(1, 10) / 10, abs=0.03)
    assert [kind.labels[code] for code in kind.codes(coded_text)] == [each or "null" for each in kinds]
    other_amount, other_kind = bins(coded_text.sort_by("amount"))
    assert other_amount.cuts.tolist() == amount.cuts.tolist() and other_kind.values == kind.values


@pytest.mark.parametrize("limit", [4000, 10**8], ids=["spilled", "in memory"])
def test_an_index_of_distinct_rows_has_each_once(limit, monkeypatch):
    monkeypatch.setattr(index, "groups", partial(index.groups, limit=limit))
    rng = np.random.default_rng(0)
    src, dst = (np.append(rng.integers(60, size=5000), np.full(3000, end)) for end in (7, 8))
    table, engine = pa.table({"key_0_0": src, "key_1_0": dst}), LocalEngine(6)
    graph = KeyGraph(Schema({"rows": TableKeys((Key(("src",), "user"), Key(("dst",), "item")))}))
    sharding = Sharding.of(graph, {"rows": len(table)}, 3)
    rows = {"rows": coded(LocalStream([[table[:100]], [table[100:]]], table.schema), graph.keys_of("rows"))}
    numbering, _ = number_nodes(engine, sharding, rows, {}, lambda _: None)
    users, items = (numbering.of(key.entity, hash_key(table, key.parts)[0]).tolist() for key in graph.keys)
    stored = [
        pair
        for batch in index.build_index(engine, sharding, numbering, rows, distinct=True).scan(list, None)
        for pair in zip(numbering.numbers.of_shard(batch.shard)[batch.rank].tolist(), batch.others[0].tolist())
    ]
    assert sorted(stored) == sorted({*zip(users, items), *zip(items, users)})
