"""Tie each sample node to a real node of the source, on the cluster.

The matching gives each sample node a cell of the candidates' DCM and a rank in it. The seed ranks each cell's
candidates, and a join pairs them off. A cell and a rank together are a *place*: a position among all the candidates.
"""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jdmspark.core.arrays import Ints, find, offsets, pair_keys, rank_in_runs, sorted_order
from jdmspark.core.count.ids import hash_of
from jdmspark.core.d2k.tasks import node_stream
from jdmspark.core.joins import joined_by_shuffle
from jdmspark.core.matching import Matching
from jdmspark.core.profile import DegreeProfile
from jdmspark.core.records import Records, column, int_columns, ints, table_of, with_columns
from jdmspark.core.streams import Engine, Stream, modulo
from jdmspark.core.transport.spill import GROUP_BYTES, SpillFile, chunks, groups
from jdmspark.core.xxhash import xxhash64

_RANGE_BITS = 4  # of the sort key, by which a cell that is too large for memory is split at each level


def nodes_with_source_ids(
    engine: Engine, candidates: Stream, target: DegreeProfile, matching: Matching, seed: int
) -> Stream:
    """The sample's nodes, each with a real node.

    Parameters
    ----------
    engine : Engine
        With partitions enough for the candidates.
    candidates : Stream
        The real nodes to draw from, as (id, out_degree, in_degree) and any further columns.
    target : DegreeProfile
    matching : Matching
        Of the candidates' DCM with the target's.
    seed : int

    Returns
    -------
    Stream
        (id, out_degree, in_degree, source_id, real_out), where `real_out` is the candidate's `out_degree`;
        and the further columns.
    """
    further = {name: name for name in candidates.schema.names[3:]}
    in_cells = candidates.map_adding(partial(_in_cells, matching), "cell")
    placed = engine.partition_by(in_cells, modulo("cell")).map_adding(partial(_placed, matching, seed), "place")
    real = placed.renamed(place="place", source_id="id", real_out="out_degree", **further)
    nodes = joined_by_shuffle(engine, node_stream(engine, target, seed, matching), real)
    return nodes.select("id", "out_degree", "in_degree", "source_id", "real_out", *further)


def _in_cells(matching: Matching, candidates: Records) -> Records:
    """The candidates of the cells from which any is taken, each with its `cell`."""
    cells = np.flatnonzero(matching.taken)
    keys = pair_keys(matching.source.row[cells], matching.source.column[cells])
    order = np.argsort(keys)
    for table in chunks(candidates):
        position, is_wanted = find(keys[order], pair_keys(*int_columns(table, "out_degree", "in_degree")))
        yield with_columns(table, cell=cells[order][position]).filter(is_wanted)


def _placed(matching: Matching, seed: int, candidates: Records, limit: int = GROUP_BYTES) -> Records:
    """The candidates that are taken, each with its `place`."""
    first_place, taken = offsets(matching.source.count), matching.taken
    for group in groups(candidates, hash_of("cell"), limit):
        earlier = 0  # a group comes in several ranges only if it is of one cell
        for table in _key_ranges(group, seed, limit) if isinstance(group, SpillFile) else [group]:
            order = _ranking(table, seed)
            cell = ints(table, "cell")[order]
            rank = earlier + rank_in_runs(cell)
            is_taken = rank < taken[cell]
            yield with_columns(table.take(order[is_taken]), place=(first_place[cell] + rank)[is_taken])
            earlier += len(table)


def _sort_keys(candidates: pa.Table, seed: int) -> Ints:
    return xxhash64(pa.array(np.full(len(candidates), seed, np.int64)), column(candidates, "id"))


def _ranking(candidates: pa.Table, seed: int) -> Ints:
    """The order by cell, by sort key, and where two text ids have one hash, by id."""
    cell, sort_key = ints(candidates, "cell"), _sort_keys(candidates, seed)
    order = sorted_order(sort_key, cell)
    if ((np.diff(sort_key[order]) == 0) & (np.diff(cell[order]) == 0)).any():
        keys = table_of(cell=cell, sort_key=sort_key, id=candidates["id"])
        order = pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
    return order


def _key_ranges(cell: SpillFile, seed: int, limit: int, known_bits: int = 0) -> Records:
    """A cell's candidates in tables that fit the limit, by ascending ranges of the sort key, as a radix sort goes."""
    if cell.nbytes <= limit or known_bits == 64:
        yield from chunks(cell, size=2 * limit)
        return
    with ExitStack() as stack:
        files = [stack.enter_context(SpillFile()) for _ in range(1 << _RANGE_BITS)]
        for table in cell:
            unsigned = _sort_keys(table, seed).view(np.uint64) ^ np.uint64(1 << 63)  # in the same order
            digit = unsigned << np.uint64(known_bits) >> np.uint64(64 - _RANGE_BITS)
            for number, file in enumerate(files):
                file.append(table.filter(digit == number))
        for file in files:
            yield from _key_ranges(file, seed, limit, known_bits + _RANGE_BITS)
