"""The five promises of a subset, by brute force, on random small schemas and on graphs of hard shapes."""

import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from jdmspark.core.subset import rounds
from jdmspark.core.subset.local import subset_in_process
from jdmspark.core.subset.schema import EntitySettings, Key, Schema, TableKeys
from jdmspark.errors import InputError
from scripts import graphs

EDGES = Schema({"rows": TableKeys((Key(("src",), "node"), Key(("dst",), "node")))})
TWO_SIDES = Schema({"rows": TableKeys((Key(("src",), "user"), Key(("dst",), "item")))})


def random_schema(seed):
    """Entities with and without a primary table; parents in any direction; nulls, dangling and repeated keys."""
    rng = random.Random(seed)
    sizes = {f"e{n}": rng.choice([3, 20, 60, 150]) for n in range(rng.randint(1, 4))}
    keys, tables = {}, {}

    def ids(entity, rows):
        nulls, reach = rng.choice([0, 0, 0.2, 0.8]), sizes[entity] + rng.choice([0, 0, 4])
        return [None if rng.random() < nulls else int(reach * rng.random() ** 2) for _ in range(rows)]

    def add(name, columns, entities, rows, **roles):
        made = tuple(Key((column,), entity) for column, entity in zip(columns, entities))
        keys[name] = TableKeys(made, **{role: made[0] for role, has in roles.items() if has})
        typed = {column: pa.array(values, pa.int64()) for column, values in columns.items()}
        tables[name] = pa.table(typed | {"colour": [rng.choice("rgb") for _ in range(rows)]})

    for entity, size in sizes.items():
        if rng.random() < 0.7:
            own, parents = [*range(size), *[0] * rng.randint(0, 1)], rng.choices(list(sizes), k=rng.randint(0, 2))
            columns = {"id": own} | {f"parent{n}": ids(parent, len(own)) for n, parent in enumerate(parents)}
            add(f"{entity}s", columns, [entity, *parents], len(own), primary=True)
    for number in range(rng.randint(1, 3)):
        entities, rows = rng.choices(list(sizes), k=rng.randint(1, 3)), rng.choice([5, 100, 600])
        columns = {f"key{n}": ids(entity, rows) for n, entity in enumerate(entities)}
        add(f"links{number}", columns, entities, rows, complete=rng.random() < 0.15)
    add("notes", {}, [], 4)

    settings = {}
    for entity, nodes in named(Schema(keys), rows_of(tables)).items():
        include = tuple(rng.sample(sorted(nodes), min(len(nodes), rng.choice([0, 0, 2]))))
        settings[entity] = EntitySettings(rng.random() < 0.15, rng.choice([None, None, None, 2]), include)
    return Schema(keys, settings), tables


def rows_of(tables, masks=None):
    return {name: (table.filter(masks[name]) if masks else table).to_pylist() for name, table in tables.items()}


def named(schema, rows):
    nodes = {entity: set() for entity in schema.entities}
    for name, table in schema.tables.items():
        for key in table.keys:
            nodes[key.entity] |= {row[key.name] for row in rows[name]} - {None}
    return nodes


def assert_promises(schema, tables, masks, findings):
    """All but the number of nodes. Returns each entity's nodes in the source and in the subset."""
    source, subset = rows_of(tables), rows_of(tables, masks)
    everyone, kept = named(schema, source), named(schema, subset)
    for entity, settings in schema.entities.items():
        assert set(settings.include) <= kept[entity]
        assert findings["entities"][entity]["source_nodes"] == len(everyone[entity])
        if not settings.whole:
            assert findings["entities"][entity]["nodes"] == len(kept[entity])
    joinable = {entity: everyone[entity] if each.whole else kept[entity] for entity, each in schema.entities.items()}
    for name, table in schema.tables.items():
        assert findings["tables"][name]["rows"] == len(subset[name])
        for row, is_kept in zip(source[name], masks[name]):
            assert is_kept == all(row[key.name] in {None, *joinable[key.entity]} for key in table.keys), (name, row)
            for key in filter(None, (table.primary, table.complete)):
                assert is_kept or row[key.name] not in joinable[key.entity], (name, row)
        if table.primary:
            counts = Counter(row[table.primary.name] for row in source[name])
            found = findings["entities"][table.primary.entity]
            assert found["dangling"] == len(everyone[table.primary.entity] - set(counts))
            assert found["repeated"] == sum(count > 1 for count in counts.values())
    return everyone, kept


def is_near(count, aim):
    return abs(count - aim) <= max(1, 0.01 * aim)


@pytest.mark.parametrize("seed", range(40))
def test_random_schemas_keep_the_promises(seed):
    schema, tables = random_schema(seed)
    k, shards, strict = [1, 2, 3, 10][seed % 4], [None, 2, 8][seed % 3], seed % 5 == 0
    masks, findings = subset_in_process(schema, tables, k, seed, shards=shards, strict=strict)
    everyone, kept = assert_promises(schema, tables, masks, findings)

    has_parents = any((table.primary or table.complete) and table.keys[1:] for table in schema.tables.values())
    for entity, settings in schema.entities.items():
        found, own_k = findings["entities"][entity], settings.k or k
        if found["grown_for"]:
            assert not strict and settings.k is None
        elif not settings.whole and own_k > 1 and not is_near(len(kept[entity]), len(everyone[entity]) / own_k):
            assert has_parents or len(everyone) > 1 or settings.include  # else nothing can stand in the way
            assert any(sentence.startswith(f"{entity} has") for sentence in findings["shortfalls"])

    # However the rows and the tables are ordered, the same rows are kept.
    orders = {name: np.random.default_rng(seed).permutation(len(table)) for name, table in tables.items()}
    shuffled = {name: tables[name].take(orders[name]) for name in reversed(tables)}
    backwards = Schema(dict(reversed(schema.tables.items())), schema.settings)
    again, _ = subset_in_process(backwards, shuffled, k, seed, shards=shards, strict=strict)
    assert all(np.array_equal(again[name], masks[name][orders[name]]) for name in tables)


N = np.arange(1, 1000)
SHAPES = {
    "star": (0 * N, N),
    "complete": np.nonzero(~np.eye(120, dtype=bool)),
    "matching": (2 * N, 2 * N + 1),
    "path": (N - 1, N),
    "ring": (N, N % 999 + 1),
    "three hubs": (np.repeat([0, 1, 2], 990), np.tile(N[9:], 3)),
    "loops": (N, N),
    "one pair": (np.zeros(50, int), np.ones(50, int)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("schema", "k", "shards"), [(EDGES, 3, 1), (EDGES, 100, 2), (TWO_SIDES, 10, 1)])
def test_hard_shapes_get_their_nodes(shape, schema, k, shards):
    tables = {"rows": pa.table(list(SHAPES[shape]), names=["src", "dst"])}
    masks, findings = subset_in_process(schema, tables, k, shards=shards, strict=True)
    everyone, kept = assert_promises(schema, tables, masks, findings)
    assert masks["rows"].any()
    for entity, nodes in kept.items():
        assert is_near(len(nodes), max(1, len(everyone[entity]) / k)), findings["entities"]
    if not is_near(masks["rows"].sum() / 2, len(masks["rows"]) / k / 2) and findings["gaps"]["rows"] > 0.02:
        assert any(sentence.startswith("rows has") for sentence in findings["shortfalls"])


def test_shards_that_take_turns_hold_the_size_of_a_graph_with_a_hub():
    (edges,) = graphs.one_hub(2_000_000)
    masks, _ = subset_in_process(EDGES, {"rows": pa.table(list(edges), names=["src", "dst"])}, 10, shards=16)
    assert masks["rows"].mean() == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(("length", "shards"), [(20_000, 1), (500, 1), (20, 1), (500, 3), (25, 7)])
def test_chains_of_replies_are_cut_to_size(length, shards):
    ids = np.arange(20_000)
    post = Key(("id",), "post")
    schema = Schema({"posts": TableKeys((post, Key(("reply_to",), "post")), post)})
    tables = {"posts": pa.table({"id": ids, "reply_to": pa.array(ids - 1, mask=ids % length == 0)})}
    masks, _ = subset_in_process(schema, tables, 10, shards=shards)
    kept = masks["posts"]
    assert is_near(kept.sum(), 2000)
    assert (kept[:-1] | ~kept[1:] | (ids[1:] % length == 0)).all()


def star_schema(**roles):
    """Orders of one to seven lines, each of a part that is drawn uniformly."""
    rng = np.random.default_rng(0)
    order, part, line = Key(("id",), "order"), Key(("id",), "part"), Key(("order",), "order")
    keys = {
        "orders": TableKeys((order, Key(("customer",), "customer")), order),
        "parts": TableKeys((part,), part),
        "lines": TableKeys((line, Key(("part",), "part")), **dict.fromkeys(roles, line)),
    }
    owners = np.repeat(np.arange(15_000), rng.integers(1, 8, 15_000))
    return keys, {
        "orders": pa.table({"id": np.arange(15_000), "customer": rng.integers(1500, size=15_000)}),
        "parts": pa.table({"id": np.arange(2000)}),
        "lines": pa.table({"order": owners, "part": rng.integers(2000, size=len(owners))}),
    }


@pytest.mark.parametrize("roles", [{}, {"complete": True}])
def test_the_cheaper_side_of_a_star_schema_is_kept_beyond_its_share(roles):
    keys, tables = star_schema(**roles)
    masks, findings = subset_in_process(Schema(keys), tables, 10)
    assert {name: each["grown_for"] for name, each in findings["entities"].items() if each["grown_for"]} == {
        "part": "lines"
    }
    assert masks["orders"].sum() == pytest.approx(1500, rel=0.01)
    assert masks["lines"].mean() == pytest.approx(0.1, rel=0.03)
    assert findings["tables"]["lines"]["fan_outs"]["order"]["gap"] < 0.03
    if roles:
        assert np.array_equal(masks["lines"], masks["orders"][tables["lines"]["order"]])


@pytest.mark.parametrize(("sides", "tenant", "is_grown"), [("abcd", 20_000, True), ("abc", 20, False)])
def test_where_rounds_are_dear_only_a_table_that_stays_nearly_empty_is_grown_after_two(
    sides, tenant, is_grown, monkeypatch
):
    rng, follow, grown = np.random.default_rng(0), rounds._Growth.follow, []
    monkeypatch.setattr(rounds._Growth, "follow", lambda *given: grown.append(follow(*given)) or grown[-1])
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 9)
    first = tenant * rng.integers(20_000 // tenant, size=200_000)
    table = pa.table({side: first + rng.integers(tenant, size=len(first)) for side in sides})
    schema = Schema({"facts": TableKeys(tuple(Key((side,), side) for side in sides))})
    subset_in_process(schema, {"facts": table}, 10, shards=2)
    assert grown[:2] == [False, is_grown] and any(grown) == is_grown


@pytest.mark.parametrize(("settings", "strict"), [({}, True), ({"part": EntitySettings(k=10)}, False)])
def test_strict_or_an_own_k_forbids_that_and_gets_advice(settings, strict):
    keys, tables = star_schema()
    masks, findings = subset_in_process(Schema(keys, settings), tables, 10, strict=strict)
    assert masks["parts"].sum() == pytest.approx(200, abs=2)
    assert findings["tables"]["lines"]["lower_k_of"] == "part"
    assert any("[entities.part]" in sentence for sentence in findings["shortfalls"])


def test_a_whole_side_is_told_how_many_times_fewer_rows_it_has():
    keys, tables = star_schema()
    _, findings = subset_in_process(Schema(keys, {"part": EntitySettings(k=1)}), tables, 100)
    assert any("shrinks 100 times more than part does" in sentence for sentence in findings["shortfalls"])


def test_an_included_id_that_no_table_names_is_refused():
    schema = Schema(EDGES.tables, {"node": EntitySettings(include=(1, 77))})
    with pytest.raises(InputError, match="node 77"):
        subset_in_process(schema, {"rows": pa.table({"src": [1, 2], "dst": [2, 3]})}, 2)


@pytest.mark.parametrize("first", [10, 20, 30])
def test_shards_without_nodes_or_without_rows(first):
    """Few stores in many shards; and a lookup of which some ids dangle."""
    store, country, user = Key(("store",), "store"), Key(("id",), "country"), Key(("id",), "user")
    tables = {"sales": pa.table({"store": first + np.arange(200) % 4})}
    schema = Schema({"sales": TableKeys((store,))})
    assert_promises(schema, tables, *subset_in_process(schema, tables, 2, shards=8))

    keys = {
        "countries": TableKeys((country, Key(("head",), "user")), country),
        "users": TableKeys((user, Key(("country",), "country")), user),
    }
    tables = {
        "countries": pa.table({"id": [first, first + 1], "head": [3, 4]}),
        "users": pa.table({"id": np.arange(100), "country": first + np.arange(100) % 6}),
    }
    schema = Schema(keys, {"country": EntitySettings(whole=True)})
    assert_promises(schema, tables, *subset_in_process(schema, tables, 4, shards=4))
