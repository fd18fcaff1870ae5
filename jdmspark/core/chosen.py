"""Which chosen real node each sample node becomes, in `sample --real`.

The subset's chooser picks real nodes whose edges among themselves have about the target's degrees. A sample node should
get the one whose degrees there are most like its own, since a real edge is kept only if both its ends have room for it.

Here a real node goes by the `number` that the chooser gave it, as it does in the chooser's index.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from jdmspark.core.arrays import Ints, Mask, offsets, run_at, stable_order, totals
from jdmspark.core.cells import Cells
from jdmspark.core.count.ids import encode_endpoints, hash_of
from jdmspark.core.d2k.numbering import Numbering
from jdmspark.core.joins import Lookup
from jdmspark.core.matching import Matching, match
from jdmspark.core.pins.build import renumbered
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import (
    EDGES,
    INT,
    Records,
    column,
    int_columns,
    ints,
    schema_of,
    table_of,
    whole,
    with_columns,
)
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.subset.key_hashes import hash_key
from jdmspark.core.subset.numbering import IdNumbering
from jdmspark.core.transport.spill import GROUP_BYTES, SpillFile, chunks, groups
from jdmspark.core.xxhash import xxhash64

# Stands for a degree of a real node that was not chosen: for its in-degree if it is on the receiving side of a
# two-sided graph, and otherwise for its out-degree. Its other degree is taken as 0.
NOT_CHOSEN = -1
_DEGREES = schema_of(number=INT, out_degree=INT, in_degree=INT)
_DCM_CELLS = schema_of(out_degree=INT, in_degree=INT, count=INT)
_STEPS = 1 << 40  # in which a hash is read as a fraction
_SPARE_NODES = 100  # a draw that expects twice the lacking nodes and so many more falls short with a chance under e^-50


def match_chosen(chosen: Cells, source: Cells, target: Cells, *, bipartite: bool) -> tuple[Matching, float]:
    """Match the target's nodes with the chosen real nodes, and with as many others as are lacking.

    Parameters
    ----------
    chosen : Cells
        The DCM of the edges between the chosen nodes.
    source, target : Cells
        The DCMs of the source and of the sample.
    bipartite : bool
        Match each side by itself.

    Returns
    -------
    Matching
        Its real nodes go by their cell in `chosen`, or by `NOT_CHOSEN`.
    float
        A share of the nodes that were not chosen, such that a random draw of it holds all those that are lacking.
    """

    def sides(dcm: Cells) -> Ints:
        receivers = dcm.count[dcm.row == 0].sum() if bipartite else 0
        return np.array([dcm.total - receivers, receivers])

    lacking = np.maximum(np.minimum(sides(target), sides(source)) - sides(chosen), 0)
    count = np.append(chosen.count, lacking)
    out_degree, in_degree = np.append(chosen.row, [NOT_CHOSEN, 0]), np.append(chosen.column, [0, NOT_CHOSEN])
    # Degrees are compared by quantile. If the chosen nodes have more or fewer edges than the target, matching the
    # nearest degrees first would leave the hubs for the nodes that have the least room.
    out_like = _at_same_quantile(out_degree, count, target.row, target.count)
    in_like = _at_same_quantile(in_degree, count, target.column, target.count)
    matching = match(Cells(out_like, in_like, count), target, bipartite=bipartite)
    spare_share = np.where(lacking > 0, (2 * lacking + _SPARE_NODES) / np.maximum(sides(source) - sides(chosen), 1), 0)
    return replace(matching, source=Cells(out_degree, in_degree, count)), float(spare_share.max())


def as_keys(ids: Stream) -> Stream:
    """Columns of the source's ids as a subset's keys have them: an integer as it is, and any other by Spark's hash."""

    def hashed(records: Records) -> Records:
        return (pa.table({name: _as_key(column(table, name)) for name in table.column_names}) for table in records)

    return ids.map(hashed, schema_of(**dict.fromkeys(ids.schema.names, INT)))


def numbered_nodes(nodes: Stream, numbering: IdNumbering, entities: Sequence[str]) -> Stream:
    """The source's nodes (id, out_degree, in_degree), each with its `number`. `entities` has those of src and dst."""

    def numbered(records: Records) -> Records:
        for table in records:
            hashes, _ = hash_key(table_of(key=_as_key(column(table, "id"))), ["key"])
            number = numbering.of(entities[0], hashes)
            if entities[0] != entities[1]:
                number = np.where(ints(table, "out_degree") > 0, number, numbering.of(entities[1], hashes))
            yield with_columns(table, number=number.astype(np.int64))

    return nodes.map_adding(numbered, "number")


def degrees_in(engine: Engine, edges: Stream) -> tuple[Stream, Cells]:
    """The nodes of some distinct edges as (number, out_degree, in_degree), persisted; and their DCM."""
    parts = engine.partition_by(edges.map(_partial_degrees, _DEGREES), "number")
    nodes = engine.persist(parts.map(_summed_degrees, _DEGREES))
    cells = nodes.map(lambda records: map(_dcm_cells, records), _DCM_CELLS).collect()
    return nodes, Cells.of(*int_columns(cells, *_DCM_CELLS.names))


def candidates(everyone: Stream, chosen: Lookup, spare_share: float, seed: int, *, bipartite: bool) -> Stream:
    """The chosen nodes with their degrees among themselves, and that share of the others as `NOT_CHOSEN`.

    `everyone` is what `numbered_nodes` gives, and `chosen` what `degrees_in` does, by number. The result has each
    node's degrees in the source too, as `source_out` and `source_in`.
    """
    nodes = everyone.renamed(id="id", number="number", source_out="out_degree", source_in="in_degree")
    nodes = chosen.join(nodes, "number", missing=NOT_CHOSEN, out_degree="out_degree", in_degree="in_degree")
    nodes = nodes.map(partial(_chosen_or_spare, bipartite, spare_share, seed), nodes.schema)
    return nodes.select("id", "out_degree", "in_degree", "number", "source_out", "source_in")


def pins_between(engine: Engine, edges: Stream, nodes: Stream, target: DegreeProfile, seed: int) -> Stream:
    """The real edges that can be the sample's, as `EDGES` between node indices. `nodes` have their real `number`."""
    for end, degree in ("src", "out_degree"), ("dst", "in_degree"):
        able = nodes.where(partial(_is_positive, degree)).select("number", "id")
        edges = Lookup(engine, able, "number", target.nodes).join(edges, end, None, **{f"sample_{end}": "id"})
    to_indices = partial(renumbered, Numbering(target.dcm_cells, seed).indices)
    return edges.renamed(src="sample_src", dst="sample_dst").map(to_indices, EDGES)


def _as_key(ids: pa.Array) -> pa.Array:
    return ids if ids.type == INT else pa.array(xxhash64(ids))


def _partial_degrees(edges: Records) -> Records:
    for table in chunks(edges, GROUP_BYTES):
        src, dst, numbers = encode_endpoints(table)
        out_degree, in_degree = (np.bincount(end, minlength=len(numbers)) for end in (src, dst))
        yield table_of(number=numbers, out_degree=out_degree, in_degree=in_degree)


def _summed_degrees(parts: Records) -> Records:
    for group in groups(parts, hash_of("number")):
        table = whole(group, _DEGREES) if isinstance(group, SpillFile) else group  # even a hub has few parts
        numbers, out_degree = totals(*int_columns(table, "number", "out_degree"))
        _, in_degree = totals(*int_columns(table, "number", "in_degree"))
        yield table_of(number=numbers, out_degree=out_degree, in_degree=in_degree)


def _dcm_cells(nodes: pa.Table) -> pa.Table:
    dcm = Cells.of(*int_columns(nodes, "out_degree", "in_degree"))
    return table_of(out_degree=dcm.row, in_degree=dcm.column, count=dcm.count)


def _is_positive(name: str, records: pa.Table) -> Mask:
    return ints(records, name) > 0


def _chosen_or_spare(bipartite: bool, spare_share: float, seed: int, nodes: Records) -> Records:
    for table in nodes:
        draw = xxhash64(column(table, "id"), pa.array(np.full(len(table), seed, np.int64))) & (_STEPS - 1)
        table = table.filter((ints(table, "out_degree") != NOT_CHOSEN) | (draw < spare_share * _STEPS))
        out_degree, in_degree, source_out = int_columns(table, "out_degree", "in_degree", "source_out")
        is_spare, receives = out_degree == NOT_CHOSEN, bipartite & (source_out == 0)
        yield with_columns(
            table,
            out_degree=np.where(is_spare & receives, 0, out_degree),
            in_degree=np.where(is_spare & ~receives, 0, in_degree),
        )


def _at_same_quantile(degree: Ints, nodes: Ints, other_degree: Ints, other_nodes: Ints) -> Ints:
    """For each cell, the other DCM's degree at the cell's quantile, among the degrees that are not 0. 0 stays 0."""
    nodes, other_nodes = nodes * (degree != 0), other_nodes * (other_degree != 0)
    order, other_order = stable_order(np.maximum(degree, 0)), stable_order(other_degree)
    middle = np.empty(len(degree))
    middle[order] = (np.cumsum(nodes[order]) - nodes[order] / 2) / max(nodes.sum(), 1)
    starts = offsets(other_nodes[other_order])
    rank = np.minimum(middle * starts[-1], starts[-1] - 1).astype(np.int64)
    return np.where(degree != 0, other_degree[other_order][run_at(starts, rank)], 0)
