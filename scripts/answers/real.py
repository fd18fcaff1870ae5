"""The nodes and pins of `sample --real`, in one process: what `jdmspark.spark.real_nodes` does with streams."""

from __future__ import annotations

import numpy as np

from jdmspark.core.arrays import Ints, pair_keys
from jdmspark.core.cells import Cells
from jdmspark.core.chosen import NOT_CHOSEN, match_chosen
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import EDGES, table_of
from jdmspark.core.streams import LocalStream
from jdmspark.core.subset.local import subset_in_process
from jdmspark.core.subset.schema import Key, Schema, TableKeys


def real_nodes(
    src: Ints, dst: Ints, source: DegreeProfile, target: DegreeProfile, seed: int
) -> tuple[Ints, LocalStream]:
    """The real node for each of the target's node indices, and the pins. The source's nodes are numbered from 0."""
    entities = ("sender", "receiver") if source.bipartite else ("node", "node")
    schema = Schema({"edges": TableKeys((Key(("src",), entities[0]), Key(("dst",), entities[1])))})
    k = max(1, source.nodes / target.nodes)
    is_kept = subset_in_process(schema, {"edges": table_of(src=src, dst=dst)}, k, seed, strict=True)[0]["edges"]
    out_degree, in_degree = (np.bincount(end[is_kept], minlength=source.nodes) for end in (src, dst))
    is_chosen = out_degree + in_degree > 0
    chosen = Cells.of(out_degree[is_chosen], in_degree[is_chosen])
    matching, _ = match_chosen(chosen, source.dcm_cells, target.dcm_cells, bipartite=source.bipartite)

    receives = source.bipartite & (np.bincount(src, minlength=source.nodes) == 0)
    out_degree[~is_chosen & ~receives] = in_degree[~is_chosen & receives] = NOT_CHOSEN
    by_cell = np.lexsort((np.random.default_rng(seed).random(source.nodes), in_degree, out_degree))
    real_out, real_in, rank = matching.real_nodes(np.arange(target.nodes))
    real = by_cell[np.searchsorted(pair_keys(out_degree, in_degree)[by_cell], pair_keys(real_out, real_in)) + rank]

    index = np.full(source.nodes, -1)
    index[real] = np.arange(target.nodes)
    is_pin = is_kept & (index[src] >= 0) & (index[dst] >= 0)
    return real, LocalStream([[table_of(src=index[src[is_pin]], dst=index[dst[is_pin]])]], EDGES)
