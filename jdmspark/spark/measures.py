"""Every measure of `compare` for one graph: on the cluster what a join gives, and the rest on the driver if it fits."""

from itertools import product

import numpy as np
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from jdmspark.compat import strict_zip
from jdmspark.core.count.ids import encode_endpoints
from jdmspark.core.measures.degrees import degree_moments, dyad_census
from jdmspark.core.measures.structure import STRUCTURE, Measure, adjacency, structure
from jdmspark.core.profile import DegreeProfile
from jdmspark.spark.counting import CountedEdges
from jdmspark.spark.failures import explained
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.streams import SparkStream

_DIRECTIONS = "out", "in"
_ONE_SIDED = "reciprocity", "dyad_census", "triad_census", "clustering"  # what a two-sided graph cannot have
_DIGITS = 10  # of an assortativity; later ones depend on the order in which Spark adds


def measure(counted: CountedEdges, scratch: Scratch, *, seed: int, max_driver_edges: int) -> dict[str, Measure]:
    """The measures by name. Unless the graph is two-sided, its reciprocity must have been counted."""
    profile = counted.profile
    found = {"nodes": Measure(profile.nodes), "edges": Measure(profile.edges)}
    edges, nodes = counted.guarded(counted.edges.frame).dropna(), counted.node_frame()
    if profile.bipartite:
        edges = edges.withColumns({end: _with_side(F.col(end), F.lit(end == "src")) for end in ("src", "dst")})
        nodes = nodes.withColumn("id", _with_side(F.col("id"), F.col("out_degree") > 0))
    edges = edges.where(F.col("src") != F.col("dst"))
    edges = edges.distinct() if profile.dropped.repeated_edges else edges
    with explained():
        found |= _assortativities(edges, scratch.persist(nodes), profile)
        found["reciprocity"] = Measure(profile.reciprocity)
        found["dyad_census"] = Measure(dyad_census(profile.nodes, profile.edges, profile.mutual_edges or 0))
        if profile.edges <= max_driver_edges:
            found |= structure(_on_driver(edges), seed)
        else:
            skipped = Measure(skipped=f"a graph has more than the {max_driver_edges:,} edges of --max-driver-edges")
            found |= dict.fromkeys(STRUCTURE, skipped)
            if not profile.bipartite:
                found["clustering"] = Measure(**vars(counted.clustering(seed)))
    two_sided = Measure(skipped="a two-sided graph has no mutual edges and no triangles")
    return found | dict.fromkeys(_ONE_SIDED if profile.bipartite else (), two_sided)


def _with_side(ids: Column, is_src: Column) -> Column:
    """Ids that differ between the two sides."""
    return F.concat(F.when(is_src, b"s").otherwise(b"d"), ids.cast("string").cast("binary"))


def _assortativities(edges: DataFrame, nodes: DataFrame, profile: DegreeProfile) -> dict[str, Measure]:
    """Pearson's r over the edges between a degree of the source and one of the target, or None if one is constant.

    These are the four directed assortativities of Foster, Foster, Grassberger and Paczuski (2010).
    """
    mean, deviation = {}, {}
    for end, direction in product(("src", "dst"), _DIRECTIONS):
        mean[end, direction], deviation[end, direction] = degree_moments(profile.dcm_cells, end, direction)
    for end in "src", "dst":
        centred = [(F.col(f"{each}_degree") - mean[end, each]).alias(f"{end}_{each}") for each in _DIRECTIONS]
        edges = edges.join(nodes.select(F.col("id").alias(end), *centred), end, "inner")
    pairs = list(product(_DIRECTIONS, _DIRECTIONS))
    covariances = edges.agg(*(F.avg(F.col(f"src_{src}") * F.col(f"dst_{dst}")) for src, dst in pairs)).collect()[0]
    scales = (deviation["src", src] * deviation["dst", dst] for src, dst in pairs)
    return {
        f"assortativity_{src}_{dst}": Measure(round(covariance / scale, _DIGITS) if scale else None)
        for (src, dst), covariance, scale in strict_zip(pairs, covariances, scales)
    }


def _on_driver(edges: DataFrame) -> csr_array:
    """The adjacency matrix. Nodes are numbered in order of id, so that no estimate depends on the order of the rows."""
    src, dst, ids = encode_endpoints(SparkStream.of(edges).collect())
    number = np.argsort(pc.sort_indices(ids).to_numpy())
    return adjacency(number[src], number[dst])
