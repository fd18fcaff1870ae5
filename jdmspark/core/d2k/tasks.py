"""Construction as streams: each task builds its own edges or nodes from a small plan, with no shuffle."""

from __future__ import annotations

import numpy as np

from jdmspark.core.arrays import Ints
from jdmspark.core.d2k.blueprint import NODE_BATCH, Blueprint, search_for_loops
from jdmspark.core.d2k.closed_form import ClosedForm
from jdmspark.core.d2k.loops import looped_nodes
from jdmspark.core.d2k.numbering import Numbering
from jdmspark.core.matching import Matching
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import EDGES, INT, Records, ints, schema_of, table_of
from jdmspark.core.streams import Engine, Stream, work_items

_DRIVER_NODES = 1 << 22  # the driver looks for loops among this many sooner than a job would start
_NODES = schema_of(id=INT, out_degree=INT, in_degree=INT)
_MATCHED_NODES = schema_of(id=INT, out_degree=INT, in_degree=INT, place=INT)


def edge_stream(engine: Engine, target: DegreeProfile, seed: int) -> Stream:
    """A simple graph with the target's JDM and DCM, as `EDGES` between ids.

    This is the D2K construction (Tillman, Markopoulou, Butts and Gjoka, 2017). The plan is made at once, and the edges
    when the stream is used. How the plan's tasks are dealt to partitions does not change them.
    """

    def search(form: ClosedForm) -> Ints:
        """The nodes to which the closed form gives a loop."""
        nodes = form.numbering.nodes

        def looped(batches: Records) -> Records:
            for start in (NODE_BATCH * batch for batch in work_items(batches)):
                yield table_of(node=looped_nodes(form, start, min(start + NODE_BATCH, nodes)))

        if nodes <= _DRIVER_NODES:
            return search_for_loops(form)
        return ints(_node_batches(engine, nodes).map(looped, schema_of(node=INT)).collect(), "node")

    blueprint = Blueprint.of(target, seed, search=search)

    def build(tasks: Records) -> Records:
        return (table_of(src=src, dst=dst) for src, dst in map(blueprint.build, work_items(tasks)))

    return engine.range(blueprint.tasks).map(build, EDGES)


def node_stream(engine: Engine, target: DegreeProfile, seed: int, matching: Matching | None = None) -> Stream:
    """The nodes of `edge_stream`, as (id, out_degree, in_degree).

    With a matching, each also has the `place` of its real node; see `Matching.places`.
    """
    numbering, schema = Numbering(target.dcm_cells, seed), _MATCHED_NODES if matching else _NODES

    def build(batches: Records) -> Records:
        for start in (NODE_BATCH * batch for batch in work_items(batches)):
            ids = np.arange(start, min(start + NODE_BATCH, numbering.nodes))
            index = numbering.indices(ids)
            cell = numbering.cell(index)
            real = {"place": matching.places(index)} if matching else {}
            yield table_of(id=ids, out_degree=numbering.dcm.row[cell], in_degree=numbering.dcm.column[cell], **real)

    return _node_batches(engine, target.nodes).map(build, schema)


def _node_batches(engine: Engine, nodes: int) -> Stream:
    return engine.range(-(-nodes // NODE_BATCH))
