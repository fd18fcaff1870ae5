"""The stages of `sample`, in their order: count, rescale, choose nodes, build, find rows, save."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jdmspark.core.profile import DegreeProfile
from jdmspark.core.rescale.deviation import deviation
from jdmspark.core.rescale.pipeline import Rescaled, rescale
from jdmspark.core.rescale.request import Size
from jdmspark.pipeline.planning import outcome
from jdmspark.pipeline.request import Gates, SampleOptions
from jdmspark.pipeline.results import Profile, Sample
from jdmspark.pipeline.run import Run
from jdmspark.pipeline.source import EDGE_BYTES, NODE_BYTES, Source
from jdmspark.storage.manifest import Manifest
from jdmspark.storage.publish import Publication

if TYPE_CHECKING:
    from jdmspark.spark.rows import SampleRows
    from jdmspark.spark.scratch import Scratch, ScratchFolder
    from jdmspark.spark.stages import SampleNodes


def sample(run: Run, source: Source, options: SampleOptions, gates: Gates, output: Publication | None = None) -> Sample:
    """Sample the source, and save the sample if there is an `output`, while its scratch data is still cached.

    With `options.keep_columns`, the source must have been created with `all_columns`.
    """
    source.require_edges(options.needs_edges)
    work_bytes = _work_bytes(source, options.size)
    source.open(work_bytes, output)
    needs_scratch = options.keep_columns or "clustering" in options.preserved
    folder = run.scratch_folder(lazy=output is None) if needs_scratch else None  # a bad one shows before any long work
    scratch = _scratch(run, folder, output) if options.keep_columns else None
    profile, counted = source.count(options.preserved, scratch=scratch)
    with run.stage("rescale"):
        options.require_no_growth(float(options.size.factor(profile)))
        rescaled = rescale(profile, options.size, seed=options.seed, method=options.method)
    gates.require(rescaled.fidelity, float(rescaled.k))

    spark = run.spark(work_bytes)  # a stored profile has needed none so far
    from jdmspark.spark.stages import Builder
    from jdmspark.storage.write.stored import with_new_endpoints

    scratch = scratch or _scratch(run, folder, output)
    builder = Builder(spark, scratch, profile, rescaled.target, options.seed, options.preserved)
    if counted and options.real:
        with run.stage("choose"):
            nodes = builder.chosen_nodes(counted, source.rows)
    elif counted and options.source_ids:
        with run.stage("match"):
            nodes = builder.matched_nodes(counted, for_rows=options.keep_columns)
    else:
        nodes = builder.plain_nodes()
    if nodes.pins or "clustering" in options.preserved:
        with run.stage("pin"):
            edges, target = builder.pinned_edges(nodes)
        rescaled = replace(rescaled, target=target)
        gates.require(rescaled.fidelity, float(rescaled.k))
    else:
        with run.stage("blueprint"):
            edges = builder.plain_edges()
    rows = table = None
    if counted and options.keep_columns:
        with run.stage("lend"):
            twinned, types = source.table.twinned or source.rows, source.table.stored
            rows = builder.rows(counted, twinned, edges, nodes)
            real_ids = rows.facts["real_ids"]
            table = with_new_endpoints(rows.frame, twinned, types, real_ids=real_ids, bipartite=profile.bipartite)
            rows.facts["source_types"] = types is not None

    manifest = _manifest(run, source, options.entries() | gates.entries(), rescaled, nodes, rows)
    facts = run.manifest("profile", options=source.entries(), input=source.facts.get("counted_from") or source.facts)
    profiles = Profile.of(rescaled.source, facts, source.places), Profile.of(rescaled.target)
    tables = builder.edge_table(edges), builder.node_table(nodes)
    result = Sample(*tables, *profiles, rescaled.fidelity, table, manifest, source.places)
    return result.published(run, output)


def _scratch(run: Run, folder: ScratchFolder | None, output: Publication | None) -> Scratch:
    """One that lasts as long as the run. Without an `output`, the sample's DataFrames are used after that."""
    from jdmspark.spark.scratch import Scratch

    return run.enter_context(Scratch(folder, is_outlived=output is None))


def _work_bytes(source: Source, size: Size) -> float:
    """Roughly the size of the input, or of the sample if that is larger."""
    growth = max(1, 1 / size.k) if size.k else 1
    return source.size_bytes * growth + NODE_BYTES * (size.nodes or 0) + EDGE_BYTES * (size.edges or 0)


def _hub_reach(profile: DegreeProfile) -> float:
    """The largest degree, out or in, as a share of the nodes that could be at the other end."""
    counts, degrees = profile.counts(), profile.dcm_cells
    receivers, senders = counts.get("dst_nodes", profile.nodes), counts.get("src_nodes", profile.nodes)
    return max(int(degrees.row.max()) / receivers, int(degrees.column.max()) / senders)


def _manifest(
    run: Run, source: Source, options: dict[str, Any], rescaled: Rescaled, nodes: SampleNodes, rows: SampleRows | None
) -> Manifest:
    counted, target = rescaled.source, rescaled.target
    return run.manifest(
        "sample",
        options=source.entries() | options,
        input=source.facts,
        k=float(rescaled.k),
        method=rescaled.method,
        seed=options["seed"],
        source=counted.counts(),
        **outcome(rescaled),
        **counted.kind(),
        dropped=vars(counted.dropped),
        reciprocity={"source": counted.reciprocity, "sample": target.reciprocity},
        clustering={
            side: each.clustering and each.clustering.value for side, each in (("source", counted), ("sample", target))
        },
        source_ids=None if nodes.same_degrees is None else {"same_degrees": nodes.same_degrees},
        rows=rows and rows.facts,
        real_share=rows and rows.facts["real_edges"] / target.edges,
        hub_reach={"source": _hub_reach(counted), "sample": _hub_reach(target)},
        deviation=deviation(counted, target, float(rescaled.k), rescaled.p),
    )
