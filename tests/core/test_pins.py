"""Real nodes, pins and steering, on the engine of one process."""

from collections import Counter
from functools import partial

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import jdmspark
from jdmspark.compat import strict_zip
from jdmspark.core.cells import Cells
from jdmspark.core.chosen import NOT_CHOSEN, match_chosen
from jdmspark.core.d2k.numbering import Numbering
from jdmspark.core.measures.wedges import estimate_clustering
from jdmspark.core.pins import trim
from jdmspark.core.pins.build import Pinning
from jdmspark.core.records import EDGES
from jdmspark.core.streams import LocalEngine, LocalStream
from scripts.answers.real import real_nodes
from tests.files import real_edges
from tests.oracle import assert_realizes, heavy_tailed, matrices, profile_of, reciprocity, simple, small_digraph


def stream(rows, parts=1):
    ends = np.array(rows, np.int64).reshape(-1, 2)
    return LocalStream([[pa.table(list(each.T.copy()), schema=EDGES)] for each in np.array_split(ends, parts)], EDGES)


def listed(records):
    return sorted(strict_zip(*records.collect().to_pydict().values()))


def both_ways(edges):
    return simple([*edges, *((v, u) for u, v in edges)])


def sampled(rows, k, *, real=False, preserve=(), parts=1, undirected=False, **options):
    """The edges, by real ids if there are any; and the target."""
    engine, edges = LocalEngine(parts), simple(rows)
    source = profile_of(edges)
    source.undirected, source.mutual_edges = undirected, round(reciprocity(edges) * len(edges))
    if "clustering" in preserve:
        source.clustering = estimate_clustering(source.nodes, 0, engine, stream(rows, parts))[1]
    plain = jdmspark.rescale(source, k)
    ids, ends = np.unique(np.ravel(edges), return_inverse=True)
    numbers, pins = real_nodes(*ends.reshape(-1, 2).T.copy(), source, plain, 0) if real else (None, None)
    (built,), target = Pinning(source, plain, 0, preserve, is_real=real, **options).build(engine, pins)
    assert_realizes(built := listed(built), target)
    assert matrices(target)[1] == matrices(plain)[1]
    assert distance(source, target) <= distance(source, plain) + 0.015
    if real:
        assert len(set(numbers)) == target.nodes
        name = ids[numbers[Numbering(target.dcm_cells, 0).indices(np.arange(target.nodes))]].tolist()
        built = sorted((name[u], name[v]) for u, v in built)
    return built


def distance(first, second):
    shares = Counter()
    for profile, sign in (first, 1), (second, -1):
        for (i, j), count in matrices(profile)[0].items():
            shares[i.bit_length(), j.bit_length()] += sign * count / profile.edges
    return sum(map(abs, shares.values())) / 2


def real_share(built, rows):
    return len(set(built) & set(rows)) / len(built)


def clustering(edges):
    return nx.average_clustering(nx.Graph(edges))


def communities(count=40, size=50):
    return [(u + size * c, v + size * c) for c in range(count) for u, v in heavy_tailed(size, 6 * size, seed=c)]


@pytest.mark.parametrize("undirected", [False, True])
def test_any_small_graph_stays_exact_under_every_option(undirected):
    rng = np.random.default_rng(undirected)
    for _ in range(60):
        edges = both_ways(small_digraph(rng)) if undirected else small_digraph(rng)
        k = min(rng.choice([1, 1.5, 2.5]), len(set(np.ravel(edges))) / 2)
        options = {"preserve": ["reciprocity"][: rng.integers(2)], "block": int(rng.choice([6, 1000]))}
        built = sampled(edges, k, real=True, undirected=undirected, parts=int(rng.integers(1, 4)), **options)
        assert not undirected or reciprocity(built) == 1


@pytest.mark.parametrize("undirected", [False, True])
def test_a_twin_with_every_edge_pinned_is_nearly_the_source(undirected):
    edges = both_ways(communities()) if undirected else simple(communities())
    assert real_share(sampled(edges, 1, real=True, undirected=undirected), edges) > 0.95


@pytest.mark.parametrize("undirected", [False, True])
def test_classes_and_hubs_past_a_block_give_one_graph_on_any_partitions(monkeypatch, undirected):
    rows = communities() + [edge for leaf in range(0, 2000, 2) for edge in ((-1, leaf), (leaf + 1, -2))]
    rows = both_ways(rows) if undirected else rows
    options = {"real": True, "preserve": ("reciprocity", "clustering"), "undirected": undirected, "block": 600}
    first = sampled(rows, 2, **options)
    assert real_share(first, rows) > 0.75
    monkeypatch.setattr(trim, "_trim", partial(trim._trim, limit=2000))
    assert sampled(rows[::-1], 2, parts=3, **options) == first


def test_chosen_hubs_become_the_targets_hubs_and_others_fill_each_side_up():
    def dcm(*cells):
        return Cells.of(*np.array(cells).T.copy())

    source, target = dcm((0, 2, 5000), (2, 0, 5000)), dcm((0, 1, 40), (0, 30, 1), (1, 0, 40), (30, 0, 1))
    chosen = dcm((0, 30, 40), (0, 90, 1), (30, 0, 37), (90, 0, 1))  # far denser, and three senders short
    matching, spare_share = match_chosen(chosen, source, target, bipartite=True)
    out_degree, in_degree, rank = (each.tolist() for each in matching.real_nodes(np.arange(82)))
    assert in_degree[:41] == [30] * 40 + [90] and out_degree[81] == 90
    assert Counter(out_degree[41:81]) == {30: 37, NOT_CHOSEN: 3}
    assert len(set(strict_zip(out_degree, in_degree, rank))) == 82 and 100 < spare_share * 4962 < 200


@pytest.mark.parametrize(
    ("name", "k", "least"), [("hep-ph", 2, 0.92), ("hep-ph", 10, 0.82), ("dblp", 2, 0.86), ("dblp", 10, 0.77)]
)
def test_real_graphs_keep_real_edges(graphs, name, k, least):
    edges = real_edges(graphs, name)
    built = sampled(edges, k, real=True)
    assert real_share(built, edges) >= least
    assert (name, k) != ("hep-ph", 10) or clustering(built) >= 0.22


def test_reciprocity_costs_few_real_edges(graphs):
    edges = real_edges(graphs, "epinions")
    alone, built = (sampled(edges, 10, real=True, preserve=each) for each in ((), ("reciprocity",)))
    assert reciprocity(built) == pytest.approx(reciprocity(edges), abs=0.02) != reciprocity(alone)
    assert real_share(built, edges) >= max(0.74, real_share(alone, edges) - 0.03)


SHAPES = {
    "communities": lambda: simple(communities(size=100)),
    "low degree": lambda: list(nx.watts_strogatz_graph(4000, 4, 0.1, seed=0).edges),
    "hubs": lambda: list(nx.powerlaw_cluster_graph(4000, 3, 0.6, seed=0).edges),
}


@pytest.mark.parametrize(("k", "undirected", "block"), [(2, False, 1 << 19), (0.5, True, 1 << 14)])
@pytest.mark.parametrize("shape", SHAPES)
def test_clustering_is_steered_to_the_sources(shape, k, undirected, block):
    edges = both_ways(SHAPES[shape]()) if undirected else SHAPES[shape]()
    built = sampled(edges, k, preserve=("reciprocity", "clustering"), undirected=undirected, block=block)
    assert clustering(built) == pytest.approx(clustering(edges), rel=0.1)
    assert reciprocity(built) == pytest.approx(reciprocity(edges), abs=0.02)


def test_a_citation_graph_gets_its_triangles_and_communities(graphs):
    built = sampled(edges := real_edges(graphs, "hep-ph"), 10, preserve=("clustering",))
    assert clustering(built) == pytest.approx(clustering(edges), rel=0.1)
    graph = nx.Graph(built)
    assert nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=0)) >= 0.6


@pytest.mark.parametrize("drawn", [1 << 17, 500])
def test_the_estimate_lies_within_its_error_whatever_the_rows_hold(monkeypatch, drawn):
    monkeypatch.setattr("jdmspark.core.measures.wedges._NODES", drawn)
    rows = communities() + [(-1, leaf) for leaf in range(1500)]
    nodes, truth = len(set(np.ravel(simple(rows)))), clustering(simple(rows))
    found = [estimate_clustering(nodes, seed, LocalEngine(), stream(rows))[1] for seed in range(3)]
    assert all(abs(each.value - truth) <= each.error < (0.002 if drawn > nodes else 0.05) for each in found)
    assert found[0] != found[1]
    assert estimate_clustering(nodes, 0, LocalEngine(3), stream(both_ways(rows), 2))[1] == found[0]
