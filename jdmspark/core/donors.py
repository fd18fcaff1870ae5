"""Which pair of the source lends its rows to each edge of a sample.

This is hot-deck imputation (Andridge and Little, 2010) with the sender as the class. Each sender's pairs stand in a
random queue, those that the sample lacks first. Its edges that are not real go round that queue, so every pair is a
donor once before any is twice. A hub has several queues, and that holds in each.

Throughout, `sender` and `receiver` are a pair of the source, and `src` and `dst` an edge of the sample.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jdmspark.core.arrays import Ints, Mask, offsets, rank_in_runs, run_starts, sorted_order, spread, stable_order
from jdmspark.core.count.ids import encode, hash_ids, hash_pairs
from jdmspark.core.hashing import bucket_of
from jdmspark.core.records import INT, Records, column, ints, schema_of, table_of, whole, with_columns
from jdmspark.core.streams import Engine, Stream
from jdmspark.core.transport.spill import GROUP_BYTES, chunks
from jdmspark.core.xxhash import xxhash64

# A queue must fit in a worker's memory, so a hub has several, to which its receivers are dealt by their hashes.
QUEUE_EDGES = 1 << 19
_LEAST_PAIRS = 64  # that a queue can expect; it is then empty with a chance of e^-64


@dataclass(frozen=True)
class Hubs:
    """The senders that have more than one queue, and how many each has."""

    senders: pa.Array
    queues: Ints

    @staticmethod
    def of(senders: pa.Array, out_degree: Ints, copies: int) -> Hubs:
        """`copies` is the most nodes of the sample that one real node stands for."""
        return Hubs(senders, np.clip(out_degree // _LEAST_PAIRS, 1, -(-out_degree * copies // QUEUE_EDGES)))

    def with_queue(self, end: str, records: Records) -> Records:
        """Add the column `queue`: which of its sender's queues a record is in, by the id in the column `end`."""
        for table in chunks(records):
            queue = np.zeros(len(table), np.int64)
            if len(self.senders):
                hub = pc.index_in(column(table, "sender"), self.senders).fill_null(len(self.senders)).to_numpy()
                queue = bucket_of(hash_ids(column(table, end)), np.append(self.queues, 1).take(hub))
            yield with_columns(table, queue=queue)


@dataclass(frozen=True)
class Queuing:
    """What decides the order of a queue, and who stands in it."""

    seed: int
    hashed_as: pa.DataType | None = None  # the type in which Spark hashes the source's ids, if it is not theirs here
    real_ids: bool = True  # the edges' `src` and `dst` are the source's ids too
    loops_lend: bool = False  # as they do with two sides, where equal ids are two nodes

    def of_pairs(self, pairs: pa.Table) -> Ints:
        """Each pair's sort key."""
        return xxhash64(self._seeds(len(pairs)), self._ids(pairs, "sender"), self._ids(pairs, "receiver"))

    def of_edges(self, edges: pa.Table) -> Ints:
        """Each edge's sort key. One that may be real counts `dst` twice, or it would share its pair's key."""
        dst = self._ids(edges, "dst") if self.real_ids else column(edges, "dst")
        own_dst = pc.if_else(ints(edges, "may_be_real") > 0, dst, None)
        return xxhash64(self._seeds(len(edges)), self._ids(edges, "sender"), own_dst, dst)

    def _seeds(self, rows: int) -> pa.Array:
        return pa.array(np.full(rows, self.seed, np.int32 if self.seed < 2**31 else np.int64))

    def _ids(self, table: pa.Table, name: str) -> pa.Array:
        ids = column(table, name)
        if self.hashed_as is None:
            return ids
        return (ids if ids.type == INT else ids.cast(pa.string())).cast(self.hashed_as)


def find_donors(engine: Engine, rows: Stream, edges: Stream, hubs: Hubs, queuing: Queuing) -> Stream:
    """Give each edge a pair of its sender, in one shuffle.

    Parameters
    ----------
    engine : Engine
    rows : Stream
        (sender, receiver, stored) for each row of the source. `stored` is 0 in a row's mirror image, and otherwise 1.
    edges : Stream
        (sender, src, dst, may_be_real, needs_rows) for each edge of the sample. `may_be_real` is 1 where `src` and
        `dst` are `sender` and a receiver. `needs_rows` is 0 where the edge is to have no rows but its own.
    hubs : Hubs
    queuing : Queuing

    Returns
    -------
    Stream
        (sender, receiver, src, dst, real, rows, uses): each edge's pair, whether that is its own, how many rows it gets
        from it, and how many edges get them.

    Examples
    --------
    Node 1 keeps its edge to 7, and its edge to 9 gets the two rows of the pair that the sample lacks.

    >>> from jdmspark.core.streams import LocalEngine, LocalStream
    >>> rows = table_of(sender=[1, 1, 1], receiver=[7, 8, 8], stored=[1, 1, 1])
    >>> edges = table_of(sender=[1, 1], src=[1, 1], dst=[7, 9], may_be_real=[1, 1], needs_rows=[1, 1])
    >>> streams = [LocalStream([[table]], table.schema) for table in (rows, edges)]
    >>> no_hubs = Hubs(pa.array([], INT), np.zeros(0, int))
    >>> donors = find_donors(LocalEngine(), *streams, no_hubs, Queuing(seed=0))
    >>> donors.select("dst", "receiver", "real", "rows").collect().to_pydict()
    {'dst': [7, 9], 'receiver': [7, 8], 'real': [1, 0], 'rows': [1, 2]}
    """
    real_id, own_id = rows.schema.field("sender").type, edges.schema.field("src").type
    schema = schema_of(sender=real_id, receiver=real_id, src=own_id, dst=own_id, real=INT, rows=INT, uses=INT)
    rows = rows.map_adding(partial(hubs.with_queue, "receiver"), "queue")
    edges = edges.map_adding(partial(hubs.with_queue, "dst"), "queue")
    return engine.cogroup(partial(_lend, queuing, edges.schema), schema, rows, edges, key=_queue_key)


def _queue_key(records: pa.Table) -> Ints:
    """A hub's queues go to different partitions."""
    return (hash_ids(column(records, "sender")) >> np.uint64(2)).view(np.int64) + ints(records, "queue")


def _lend(queuing: Queuing, edge_schema: pa.Schema, rows: Records, edge_records: Records) -> Records:
    """The kernel of `find_donors`."""
    pairs, edges = _counted_rows(rows), whole(edge_records, edge_schema)
    if pairs is None or not len(edges):
        return
    pair_queue, edge_queue = _codes(column(pairs, "sender"), column(edges, "sender"))
    if (queues := 1 + max(ints(each, "queue").max() for each in (pairs, edges))) > 1:
        pair_queue, edge_queue = _codes(
            pa.array(pair_queue * queues + ints(pairs, "queue")), pa.array(edge_queue * queues + ints(edges, "queue"))
        )

    # One sort finds each pair's first row, which stands for the pair, and the pair of each edge that is real.
    claims = np.flatnonzero(ints(edges, "may_be_real")) if queuing.real_ids else np.zeros(0, np.int64)
    receivers = column(pairs, "receiver")
    claimed = column(edges, "dst").take(claims) if queuing.real_ids else receivers[:0]
    first_equal = _first_equal(np.append(pair_queue, edge_queue[claims]), pa.concat_arrays([receivers, claimed]))
    first_row, claimed_row = np.split(first_equal, [len(pairs)])
    donor = np.full(len(edges), -1)
    donor[claims] = np.where(claimed_row < len(pairs), claimed_row, -1)
    is_real = donor >= 0

    # A loop is no donor, and a queue is empty only if the source has changed, which the caller finds out.
    lends = queuing.loops_lend | np.asarray(pc.not_equal(column(pairs, "sender"), column(pairs, "receiver")))
    lends &= first_row == np.arange(len(pairs))
    lengths = np.bincount(pair_queue[lends], minlength=max(pair_queue.max(), edge_queue.max()) + 1)
    needy = np.flatnonzero(~is_real & (ints(edges, "needs_rows") > 0) & (lengths[edge_queue] > 0))
    needy = needy[_edge_order(queuing, edges.take(needy), edge_queue[needy])]
    queue = edge_queue[needy]

    # The pairs that are edges stand last in their queues, in the order of those edges. Most are never reached.
    own_edge = np.full(len(pairs), -1)
    own_edge[donor[is_real]] = np.flatnonzero(is_real)
    demand, is_edge = np.bincount(queue, minlength=len(lengths)), own_edge >= 0
    reaches_edges = demand > np.bincount(pair_queue[lends & ~is_edge], minlength=len(lengths))
    first = np.flatnonzero(lends & ~is_edge & (demand > 0)[pair_queue])
    last = np.flatnonzero(lends & is_edge & reaches_edges[pair_queue])
    waiting = np.append(first, last)
    sort_key = np.append(queuing.of_pairs(pairs.take(first)), queuing.of_edges(edges.take(own_edge[last])))
    in_line = waiting[sorted_order(sort_key, 2 * pair_queue[waiting] + is_edge[waiting])]
    starts = offsets(np.bincount(pair_queue[waiting], minlength=len(lengths)))
    donor[needy] = in_line[starts[queue] + rank_in_runs(queue) % lengths[queue]]

    served = np.flatnonzero(donor >= 0)
    donor, is_real = donor[served], is_real[served]
    stored, all_rows = (_sums(first_row, ints(pairs, name)).take(donor) for name in ("stored", "rows"))
    yield table_of(
        **{name: column(edges, name).take(served) for name in ("sender", "src", "dst")},
        receiver=column(pairs, "receiver").take(donor),
        real=is_real.astype(np.int64),
        rows=np.where(is_real, stored, all_rows),
        uses=np.bincount(donor)[donor],
    )


def _counted_rows(rows: Records) -> pa.Table | None:
    """The rows, with how many `rows` each stands for. Those of a pair are merged only when memory calls for it."""
    held = None
    for table in chunks(rows, GROUP_BYTES):
        table = with_columns(table, rows=np.ones(len(table), np.int64))
        held = table if held is None else _merged(pa.concat_tables([held, table]).combine_chunks())
    return held


def _merged(rows: pa.Table) -> pa.Table:
    """Each pair once, with the sums of its `rows`, and in `stored` of those that are no mirror image."""
    first_row = _first_equal(_codes(column(rows, "sender"))[0], column(rows, "receiver"))
    sums = {name: _sums(first_row, ints(rows, name)) for name in ("rows", "stored")}
    return with_columns(rows, **sums).filter(first_row == np.arange(len(rows)))


def _sums(first_row: Ints, counts: Ints) -> Ints:
    """Each pair's sum, at its first row. Counts of rows are exact as floats, and `np.add.at` is slow on old NumPy."""
    return np.bincount(first_row, counts, len(first_row)).astype(np.int64)


def _first_equal(group: Ints, ids: pa.Array) -> Ints:
    """For each element, the position of the first one that has the same group and id."""
    # A sort by the leading bits of a hash is several times quicker than a dictionary of the ids.
    spare_bits = np.uint64(len(group).bit_length() + 1)  # which `stable_order` needs
    first = _first_with_key((hash_pairs(table_of(group=group, id=ids)) >> spare_bits).view(np.int64))
    # Where two pairs share those bits, the later one's elements are told apart by their values.
    wrong = np.flatnonzero((group != group.take(first)) | np.asarray(pc.not_equal(ids, ids.take(first))))
    first[wrong] = wrong[_first_with_key(group[wrong] * len(wrong) + encode(ids.take(wrong))[0])]
    return first


def _first_with_key(keys: Ints) -> Ints:
    order = stable_order(keys)
    starts = run_starts(keys.take(order))
    first = np.empty(len(keys), np.int64)
    first[order] = spread(order.take(starts), starts, len(keys))
    return first


def _edge_order(queuing: Queuing, edges: pa.Table, queue: Ints) -> Ints:
    """By queue. Where several nodes share one, the sender's own node is served first, and then each other in turn."""
    code, sources = encode(column(edges, "src"))
    source_rank = np.argsort(pc.sort_indices(sources).to_numpy())[code]
    is_guest: Mask = ints(edges, "may_be_real") == 0
    return sorted_order(queuing.of_edges(edges), (2 * queue + is_guest) * len(sources) + source_rank)


def _codes(*columns: pa.Array) -> list[Ints]:
    """Dense codes for the values of some columns, from one dictionary."""
    codes, _ = encode(pa.concat_arrays(columns))
    return np.split(codes.astype(np.int64), np.cumsum([len(each) for each in columns[:-1]], dtype=np.int64))
