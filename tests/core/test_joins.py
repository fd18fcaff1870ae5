"""Joins of streams and the ranking of real nodes, against dictionaries and sorts in plain Python."""

from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

from jdmspark.core import joins, source_ids
from jdmspark.core.cells import Cells
from jdmspark.core.count.checks import count_marks
from jdmspark.core.count.ids import hash_pairs
from jdmspark.core.matching import match
from jdmspark.core.records import BINARY, INT, table_of
from jdmspark.core.streams import LocalEngine, LocalStream
from jdmspark.core.xxhash import xxhash64
from tests.oracle import heavy_tailed, profile_of, simple


def stream(**columns):
    table = table_of(**columns)
    return LocalStream([[table[:5]], [], [table[5:9], table[9:]]], table.schema)


def counted(records):
    return Counter(zip(*records.collect().to_pydict().values()))


@pytest.mark.parametrize("keys", [0, 1, 300])
@pytest.mark.parametrize("kind", ["integers", "small integers", "text", "text whose hashes collide"])
@pytest.mark.parametrize("rows", [0, 10**9], ids=["broadcast", "shuffled"])
def test_a_lookup_finds_what_a_dictionary_does(keys, kind, rows, monkeypatch):
    rng, id_type = np.random.default_rng(keys), INT if "integers" in kind else BINARY
    spell = int if "integers" in kind else lambda number: str(number).encode()
    least = 0 if "small" in kind else -500
    monkeypatch.setattr(joins, "CACHED_BYTES", 2000)  # what one chunk misses decides how the next is searched
    if "collide" in kind:
        monkeypatch.setattr(joins, "hash_ids", lambda ids, full=joins.hash_ids: full(ids) | np.uint64(2**60 - 1))
    age = {spell(key): number for number, key in enumerate(rng.choice(1000, keys, replace=False) + least)}
    wanted = [spell(key) for key in (*rng.integers(-600, 1100, 4000), -(2**63), 2**63 - 1)]
    table = stream(id=pa.array(age, id_type), age=pa.array(age.values(), INT))
    lookup, records = joins.Lookup(LocalEngine(3), table, "id", rows), stream(src=pa.array(wanted, id_type))
    assert counted(lookup.join(records, "src")) == Counter((key,) for key in wanted if key in age)
    assert counted(lookup.join(records, "src", years="age")) == Counter((key, age[key]) for key in wanted if key in age)
    assert counted(lookup.join(records, "src", -1, years="age")) == Counter((key, age.get(key, -1)) for key in wanted)


@pytest.mark.parametrize("limit", [3000, 10**6], ids=["spilled", "in memory"])
def test_each_sample_node_gets_the_real_node_of_its_rank(limit, monkeypatch):
    monkeypatch.setattr(source_ids, "_placed", partial(source_ids._placed, limit=limit))
    edges = simple(heavy_tailed(900, 1200))
    out_degree, in_degree = (Counter(ends) for ends in zip(*edges))
    ids = sorted({*out_degree, *in_degree})
    degrees = {"out_degree": [out_degree[each] for each in ids], "in_degree": [in_degree[each] for each in ids]}
    source, target = Cells.of(*map(np.array, degrees.values())), profile_of(simple(heavy_tailed(300, 400, seed=1)))
    matching = match(source, target.dcm_cells)
    nodes = source_ids.nodes_with_source_ids(LocalEngine(3), stream(id=ids, **degrees), target, matching, seed=5)

    by_cell = {}
    for _, node in sorted(zip(xxhash64(pa.array([5] * len(ids)), pa.array(ids)).tolist(), ids)):
        by_cell.setdefault((out_degree[node], in_degree[node]), []).append(node)
    assert max(map(len, by_cell.values())) * 32 > 3000  # bytes, so the largest cell is split
    expected = [by_cell[row, column][rank] for row, column, rank in zip(*matching.real_nodes(np.arange(target.nodes)))]
    found = nodes.collect().to_pydict()
    assert sorted(found["id"]) == list(range(target.nodes)) and sorted(found["source_id"]) == sorted(expected)
    assert found["real_out"] == [out_degree[each] for each in found["source_id"]]


def test_marks_are_united_by_pair():
    rng, united = np.random.default_rng(0), {}
    src, dst, mark = rng.integers(30, size=900), rng.integers(30, size=900), 1 << rng.integers(4, size=900)
    for pair, each in zip(zip(src.tolist(), dst.tolist()), mark.tolist()):
        united[pair] = united.get(pair, 0) | each
    counts, checksums = count_marks(LocalEngine(3), stream(src=src, dst=dst, mark=mark))
    assert counts == Counter(united.values())
    src, dst = zip(*(pair for pair, marks in united.items() if marks == 3))
    assert checksums[3] % 2**64 == int(hash_pairs(table_of(src=src, dst=dst)).sum())
