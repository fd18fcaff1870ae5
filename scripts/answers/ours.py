"""jdmspark's samplers, run by their own kernels in this process."""

from __future__ import annotations

import numpy as np

from jdmspark.core.arrays import Ints, offsets, pair_keys
from jdmspark.core.d2k.blueprint import Blueprint
from jdmspark.core.d2k.numbering import Numbering
from jdmspark.core.matching import match
from jdmspark.core.pins.build import Pinning
from jdmspark.core.records import endpoints
from jdmspark.core.rescale.pipeline import rescale
from jdmspark.core.rescale.request import Size
from jdmspark.core.streams import LocalEngine
from jdmspark.core.subset.local import subset_in_process
from jdmspark.core.subset.schema import Key, Schema, TableKeys
from scripts.answers.graph import Graph
from scripts.answers.real import real_nodes


def subset(source: Graph, k: float, seed: int) -> Graph:
    """Only real rows. It sees the ratings, as it would see any column of the table."""
    sender, receiver = ("user", "item") if source.kind == "bipartite" else ("node", "node")
    schema = Schema({"rows": TableKeys((Key(("src",), sender), Key(("dst",), receiver)))})
    kept = subset_in_process(schema, {"rows": source.table}, k, seed)[0]["rows"]
    return source.only(np.flatnonzero(kept))


def sample(source: Graph, k: float, seed: int) -> Graph:
    """A synthetic sample. As with `--keep-columns`, each node stands for a random source node of like degrees."""
    target = rescale(source.profile, Size(k), seed=seed).target
    blueprint = Blueprint.of(target, seed)
    src, dst = np.concatenate([blueprint.build(task) for task in range(blueprint.tasks)], axis=1)

    matching = match(source.profile.dcm_cells, target.dcm_cells, bipartite=target.bipartite)
    out_degree, in_degree, rank = matching.real_nodes(blueprint.form.numbering.indices(np.arange(target.nodes)))
    by_degrees = np.lexsort((np.random.default_rng(seed).random(source.nodes), source.in_degree, source.out_degree))
    cell_start = np.searchsorted(
        pair_keys(source.out_degree, source.in_degree)[by_degrees], pair_keys(out_degree, in_degree)
    )
    stands_for = by_degrees[cell_start + rank]
    return _with_ratings(source, stands_for[src], stands_for[dst], seed)


def sample_real(source: Graph, k: float, seed: int) -> Graph:
    """`sample --real`: real nodes, with as many of their edges as the matrices have room for."""
    target = rescale(source.profile, Size(k), seed=seed).target
    real, pins = real_nodes(source.src, source.dst, source.profile, target, seed)
    src, dst = endpoints(Pinning(source.profile, target, seed, is_real=True).build(LocalEngine(), pins)[0][0].collect())
    stands_for = real[Numbering(target.dcm_cells, seed).indices(np.arange(target.nodes))]
    return _with_ratings(source, stands_for[src], stands_for[dst], seed)


OURS = {"subset": subset, "sample": sample, "sample --real": sample_real}


def _with_ratings(source: Graph, src: Ints, dst: Ints, seed: int) -> Graph:
    """These edges as a sample. One that is made up gets the rating of a random real edge of its sender."""
    if source.rating is None:
        return Graph(source.name, src, dst, None, source)
    real = source.find_edges(src, dst)
    donor = offsets(source.out_degree)[src] + np.random.default_rng(seed).integers(source.out_degree[src])
    return Graph(source.name, src, dst, source.rating[np.where(real >= 0, real, donor)], source)
