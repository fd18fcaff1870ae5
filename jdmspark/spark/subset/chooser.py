"""Choose the nodes of a subset from DataFrames."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from jdmspark.core.streams import Engine, Stream
from jdmspark.core.subset.choosing import NodeChooser, Tables
from jdmspark.core.subset.columns import coded, find_bins
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.numbering import IdNumbering
from jdmspark.core.subset.rounds import OnRound
from jdmspark.core.subset.schema import Schema
from jdmspark.core.subset.sharding import Sharding
from jdmspark.spark.direct import ReadDirectly
from jdmspark.spark.failures import explained
from jdmspark.spark.one_machine import engine_for
from jdmspark.spark.scratch import Scratch, ScratchFolder
from jdmspark.spark.skipping import require_nothing_skipped
from jdmspark.spark.streams import united
from jdmspark.spark.subset.choice import Choice
from jdmspark.spark.subset.ids import IdFormat
from jdmspark.spark.subset.reading import TableReader
from jdmspark.spark.subset.room import require_room


class Chooser(Scratch):
    """Reads the keys of some tables, to choose subsets of them. What it persists is freed when it is closed.

    Parameters
    ----------
    spark : SparkSession
    schema : Schema
    frames : mapping
        Each table's DataFrame.
    seed : int
    row_counts : mapping, optional
        The tables' rows, where they are known. The others are counted.
    direct : mapping, optional
        For the tables that have one, the short cut to the same rows.
    ids : mapping, optional
        For the tables that have one, the short cut to fewer rows that name the same nodes.
    distinct : bool
        Count a repeated row once. It is only for tables of two keys and nothing else, whose `row_counts` are given.
    scratch : ScratchFolder, optional
        Where to keep intermediate tables, in place of Spark's cache.
    """

    def __init__(
        self,
        spark: SparkSession,
        schema: Schema,
        frames: Mapping[str, DataFrame],
        *,
        seed: int = 0,
        row_counts: Mapping[str, int] | None = None,
        direct: Mapping[str, ReadDirectly | None] | None = None,
        ids: Mapping[str, ReadDirectly] | None = None,
        distinct: bool = False,
        scratch: ScratchFolder | None = None,
    ) -> None:
        super().__init__(scratch, is_outlived=False)
        self._seed, graph = seed, KeyGraph(schema)
        self._formats = {entity: IdFormat.of(entity, schema, frames) for entity in graph.entities}
        with explained():
            for frame in frames.values():
                require_nothing_skipped(frame)
        row_counts = _row_counts(frames, row_counts or {})
        sharding = Sharding.of(graph, row_counts)
        self._engine = engine_for(spark, sharding.partitions, self)

        self._readers = {
            name: TableReader(graph, name, frames[name], self._formats, (direct or {}).get(name))
            for name in sorted({key.table for key in graph.all_keys})
        }
        self._id_readers = {name: replace(self._readers[name], direct=read) for name, read in (ids or {}).items()}
        steered = {name: reader.steerable() for name, reader in self._readers.items()}
        with_values = {name: self._readers[name].read(columns) for name, columns in steered.items() if columns}
        bins = find_bins(self._engine, graph, with_values, steered)
        given = {entity: each.include for entity, each in schema.entities.items() if each.include}
        included = {entity: self._formats[entity].hashes_of(spark, ids) for entity, ids in given.items()}
        self._tables = Tables(sharding, row_counts, bins, included, distinct)
        self._on_cluster: NodeChooser | None = None

    def __enter__(self) -> Chooser:
        """Build the index, if the tables are too large for one task."""
        try:
            if self._engine.partitions > 1:
                room = partial(require_room, self._engine.spark, self._tables)
                room(0)  # the shards alone may be too many
                keys = {
                    name: coded(each.read([]), each.keys) for name, each in (self._readers | self._id_readers).items()
                }
                self._on_cluster = NodeChooser(self._engine, self._tables, keys, self._rows(), self._seed, room)
        except BaseException:
            self.close()
            raise
        return self

    def choose(
        self, k: float | None, *, nodes: int | None = None, strict: bool = False, on_round: OnRound = lambda *_: None
    ) -> Choice:
        """Choose 1/k of each entity's nodes, or so many `nodes` in all. See `NodeChooser.choose`."""
        if self._on_cluster:
            kept, findings = self._on_cluster.choose(k, nodes, strict, on_round)
        else:
            _, (kept, findings, gaps) = self._in_one_task(partial(_choose, k, nodes, strict), persist=False)
            for number, gap in enumerate(gaps, start=1):
                on_round(number, gap)
        return Choice(self._tables.sharding.graph, self._formats, kept, findings)

    def rough_edges(self, k: float) -> tuple[Stream, IdNumbering]:
        """For one table of two keys: the rows between the nodes of `NodeChooser.choose_roughly`, from the index.

        They are `EDGES` between the nodes' numbers. To outlast the chooser, they must be shuffled before it is closed.
        """
        if self._on_cluster:
            # The edges' lineage would else keep the index's shuffle files for as long as they are used.
            self.callback(self._engine.unpersist, self._on_cluster.index.rows)
            (edges,), numbering = _rough_edges(k, self._on_cluster)
        else:
            (edges,), numbering = self._in_one_task(partial(_rough_edges, k), persist=True)
        return edges, numbering

    def _in_one_task(self, work: Callable[[NodeChooser], Any], *, persist: bool) -> Any:
        """Index small tables and do the work inside one task. See `Engine.in_one_task`."""
        tables, seed, names = self._tables, self._seed, list(self._readers)

        def index_and_work(engine: Engine, *streams: Stream) -> Any:
            rows = dict(zip(names, streams))
            return work(NodeChooser(engine, tables, rows, rows, seed))

        return self._engine.in_one_task(index_and_work, *self._rows().values(), persist=persist)

    def _rows(self) -> dict[str, Stream]:
        streams = {}
        for name, reader in self._readers.items():
            bins = self._tables.bins.get(name, ())
            streams[name] = coded(reader.read([each.column for each in bins]), reader.keys, bins)
        return streams


def _choose(k: float | None, nodes: int | None, strict: bool, chooser: NodeChooser) -> tuple[list[Stream], Any]:
    """No streams; and the kept nodes, the findings and each round's gap."""
    gaps: list[float] = []
    kept, findings = chooser.choose(k, nodes, strict, lambda _, gap: gaps.append(gap))
    return [], (kept, findings, gaps)


def _rough_edges(k: float, chooser: NodeChooser) -> tuple[list[Stream], IdNumbering]:
    return [chooser.index.edges_between(chooser.choose_roughly(k))], chooser.numbering


def _row_counts(frames: Mapping[str, DataFrame], known: Mapping[str, int]) -> dict[str, int]:
    """All the unknown ones are counted in one job."""
    names = [name for name in frames if name not in known]
    counts = dict.fromkeys(names, 0) | dict(known)
    if names:
        marked = [frames[name].select(F.lit(number).alias("table")) for number, name in enumerate(names)]
        with explained():
            rows = united(marked).groupBy("table").count().collect()
        counts |= {names[number]: count for number, count in rows}
    return counts
