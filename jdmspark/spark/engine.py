"""The engine of `core.streams` on Spark. Records are shuffled and persisted as packed blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from jdmspark.core.joins import BROADCAST_ROWS
from jdmspark.core.records import Records
from jdmspark.core.streams import Engine, PartitionKey, Stream, T
from jdmspark.core.transport import tasks
from jdmspark.core.transport.blocks import Blocks
from jdmspark.spark.passes import read_and_check, require_checksum
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.shuffle import partition_labels
from jdmspark.spark.streams import SparkStream, united


class SparkEngine(Engine):
    """Runs streams in a session, with `partitions` partitions in a shuffle. What it persists lasts as its `scratch`."""

    def __init__(self, spark: SparkSession, partitions: int, scratch: Scratch | None = None) -> None:
        self.spark, self.partitions, self.scratch = spark, partitions, scratch or Scratch()

    def range(self, count: int, name: str = "id") -> SparkStream:
        partitions = max(1, min(count, self.partitions))
        return SparkStream.of(self.spark.range(0, count, 1, partitions).toDF(name), is_one_partition=partitions == 1)

    def partition_by(self, stream: Any, key: PartitionKey, partitions: int | None = None) -> SparkStream:
        stream, partitions = stream.on_spark(), partitions or self.partitions
        if partitions > 1 or not stream.is_one_partition:
            blocks = Blocks(stream.schema, key, partition_labels(partitions))
            stream = replace(
                stream, frame=stream.to_blocks(blocks).repartition(partitions, "label"), read=blocks.unpack
            )
        read = partial(read_and_check, stream.read, stream.checksum)
        return SparkStream(stream.frame, read, stream.schema, is_one_partition=partitions == 1)

    def cogroup(
        self, kernel: Callable[..., Records], schema: pa.Schema, *streams: Any, key: PartitionKey | None
    ) -> SparkStream:
        # All sides go through one shuffle, as the union of their blocks.
        streams = tuple(stream.on_spark() for stream in streams)
        sides = [Blocks(stream.schema, key, partition_labels(self.partitions)) for stream in streams]
        frames = [streams[side].to_blocks(blocks).withColumn("side", F.lit(side)) for side, blocks in enumerate(sides)]
        read = partial(tasks.read_sides, kernel, sides, partial(require_checksum, _checksum_of(streams)))
        shuffled = united(frames).repartition(self.partitions, "label")
        return SparkStream(shuffled, read, schema, is_one_partition=self.partitions == 1).map(iter, schema)

    def union(self, *streams: Any) -> SparkStream:
        if len(streams) == 1:
            return cast(SparkStream, streams[0])
        first, *rest = (stream.on_spark() for stream in streams)
        checksum, more = _checksum_of([first, *rest]), [*first.more, *rest]
        return SparkStream(first.frame, first.read, first.schema, checksum=checksum, more=more)

    def only_partitions(self, persisted: Any, numbers: Sequence[int]) -> SparkStream:
        stream: SparkStream = persisted
        if len(numbers) == self.partitions:
            return stream
        return replace(stream, frame=self.scratch.only_partitions(stream.frame, numbers, self.partitions))

    def persist(self, stream: Any) -> SparkStream:
        packed: SparkStream = stream.on_spark().packed()
        partitions = 1 if packed.is_one_partition else self.partitions
        return replace(packed, frame=self.scratch.checkpoint(packed.frame, partitions))

    def cache(self, stream: Any) -> SparkStream:
        """A stream that is computed once, at its first use or before. Unlike `persist`, it may lose its partitions."""
        packed: SparkStream = stream.on_spark().packed()
        return replace(packed, frame=self.scratch.persist(packed.frame), is_one_partition=False)

    def unpersist(self, *streams: Any) -> None:
        for stream in streams:
            self.scratch.release(stream.frame)

    def in_one_task(
        self, work: Callable[..., tuple[list[Stream], T]], *streams: Stream, persist: bool = True
    ) -> tuple[list[Stream], T]:
        """Work that gives only a value needs no `persist`, which keeps the task's results for the streams' uses."""
        if self.partitions > 1:
            return work(self, *streams)
        kernel = partial(tasks.run_locally, work, [stream.schema for stream in streams])
        # Spark 3.5 runs no task that has no input, so a side of one record is added.
        pickles = self.cogroup(kernel, tasks.PICKLES, *streams, self.range(1), key=None)
        if persist:
            # Shuffle files outlast the scratch, so a later use of the streams does not do the work again.
            packed = pickles.packed()
            pickles = self.persist(replace(packed, frame=packed.frame.repartition(1)))
        header = pickles.map(partial(tasks.in_slot, tasks.VALUE_SLOT), tasks.PICKLES).collect()
        ((schemas, value),) = tasks.unpickled(tasks.VALUE_SLOT, [header])
        return [pickles.map(partial(tasks.unpickled, slot), schema) for slot, schema in enumerate(schemas)], value


def small(table: DataFrame, rows: int) -> DataFrame:
    """Hint a join with a table of so many rows: broadcast it if it is small, which saves shuffling the other side."""
    return table.hint("broadcast" if rows <= BROADCAST_ROWS else "merge")


def _checksum_of(streams: Any) -> int | None:
    """What the scans of the source in these streams add up to."""
    checksums = [stream.checksum for stream in streams if stream.checksum is not None]
    return sum(checksums) if checksums else None
