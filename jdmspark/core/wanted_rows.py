"""What `donors.find_donors` is given and what is made of its answer, for a sample that is to have the source's rows.

Throughout, `sender` and `receiver` are a pair of the source, and `src` and `dst` an edge of the sample. The sample's
nodes have `id`, `out_degree`, `source_id`, and `donor_node`: the real node from whose rows they borrow.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jdmspark.core.arrays import batch_slices, offsets, run_at
from jdmspark.core.joins import Lookup
from jdmspark.core.records import INT, Records, column, int_columns, ints, schema_of, table_of, with_columns
from jdmspark.core.streams import Stream, with_constants
from jdmspark.core.xxhash import xxhash64

_TOTALS = schema_of(real_edges=INT, count=INT, heaviest_pair=INT, most_uses=INT)


def wanted_edges(edges: Stream, nodes: Lookup, *, real_ids: bool, is_mirrored: bool) -> Stream:
    """The edges as `find_donors` takes them, with `src` and `dst` as `rows/` is to spell them. `nodes` is by `id`."""
    spelling = "source_id" if real_ids else "id"
    edges = nodes.join(edges.renamed(src_id="src", dst_id="dst"), "src_id", src=spelling, sender="donor_node")
    edges = nodes.join(edges, "dst_id", dst=spelling)

    def with_flags(records: Records) -> Records:
        for table in records:
            may_be_real, needs_rows = np.zeros(len(table), np.int64), np.ones(len(table), np.int64)
            if real_ids:
                may_be_real += np.asarray(pc.equal(column(table, "sender"), column(table, "src")))
            if is_mirrored:  # the source has each edge once, so a fair coin gives a donor to an edge or to its reverse
                src, dst = int_columns(table, "src_id", "dst_id")
                coin = xxhash64(pa.array(np.minimum(src, dst)), pa.array(np.maximum(src, dst))) < 0
                needs_rows *= (src < dst) == coin
            yield with_columns(table, may_be_real=may_be_real, needs_rows=needs_rows)

    flags = "may_be_real", "needs_rows"
    return edges.map_adding(with_flags, *flags).select("sender", "src", "dst", *flags)


def wanted_loops(nodes: Stream) -> Stream:
    """The same for each real node's loop. That is no edge of the sample, but a kept node keeps its own."""
    loops = nodes.renamed(sender="source_id", src="source_id", dst="source_id")
    return with_constants(loops, may_be_real=1, needs_rows=0)


def needed_senders(nodes: Stream) -> Stream:
    """The real nodes whose rows may be needed, as `sender`. A stand-in may come more than once."""

    def both(records: Records) -> Records:
        for table in records:
            own, donor = column(table, "source_id"), column(table, "donor_node")
            yield from (table_of(sender=own), table_of(sender=donor.filter(pc.not_equal(own, donor))))

    return nodes.map(both, schema_of(sender=nodes.schema.field("source_id").type))


def totals_of(donors: Stream, *, bipartite: bool) -> dict[str, int]:
    """The real edges, all the rows, the most rows that one pair of the source makes, and the most uses of one."""
    parts = donors.map(partial(_totals, bipartite), _TOTALS).collect()
    sums = {name: int(ints(parts, name).sum()) for name in ("real_edges", "count")}
    return sums | {name: int(ints(parts, name).max(initial=0)) for name in ("heaviest_pair", "most_uses")}


def _totals(bipartite: bool, donors: Records) -> Records:
    for table in filter(len, donors):
        real, rows, uses = int_columns(table, "real", "rows", "uses")
        is_edge = bipartite | np.asarray(pc.not_equal(column(table, "src"), column(table, "dst")))
        yield table_of(
            real_edges=[(real * is_edge).sum()],
            count=[rows.sum()],
            heaviest_pair=[(rows * uses).max()],
            most_uses=[uses.max()],
        )


def bare_rows(donors: Stream) -> Stream:
    """(src, dst, real) for each row, where a row holds nothing but its pair."""

    def repeated(records: Records) -> Records:
        for table in records:
            rows, ends = ints(table, "rows"), table.select(["src", "dst", "real"])
            starts = offsets(rows)
            for part in batch_slices(int(starts[-1])):
                yield ends.take(run_at(starts, np.arange(part.start, part.stop)))

    return donors.map(repeated, donors.select("src", "dst", "real").schema)
