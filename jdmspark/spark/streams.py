"""A stream on Spark: a DataFrame, and the chain of kernels that each task is to run on its rows.

Kernels are only chained until a shuffle or an action needs their records. They then become one `mapInArrow`, so that
records cross between the JVM and Python once in each stage.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from jdmspark.core.records import BINARY, INT, Counters, Kernel, Records, conformed, whole
from jdmspark.core.streams import Stream
from jdmspark.core.transport.blocks import COLLECT_BLOCK_BYTES, Blocks
from jdmspark.core.transport.tasks import Batches, Reader, read_rows, write_rows
from jdmspark.spark.failures import explained
from jdmspark.spark.passes import require_checksum
from jdmspark.spark.shipping import mapped


@dataclass(frozen=True, eq=False)
class SparkStream(Stream):
    frame: DataFrame
    read: Reader
    schema: pa.Schema
    is_packed: bool = False  # the frame's rows are plain blocks of these very records
    is_one_partition: bool = False  # known to be, so that a shuffle into one can be left out
    checksum: int | None = None  # of the source's edges, if the stream scans them: see `passes`
    more: Sequence[SparkStream] = ()  # the rest of a union; each has kernels of its own, so none is packed for it

    @staticmethod
    def of(frame: DataFrame, *, is_one_partition: bool = False) -> SparkStream:
        """The rows of a DataFrame, whose columns are integers, strings or binary."""
        types = [(each.name, INT if isinstance(each.dataType, T.IntegralType) else BINARY) for each in frame.schema]
        schema = pa.schema(types)
        return SparkStream(frame, partial(read_rows, schema), schema, is_one_partition=is_one_partition)

    @staticmethod
    def as_it_is(frame: DataFrame) -> SparkStream:
        """The rows of a DataFrame in whatever Arrow types Spark gives them. All that can be done is to map them."""
        return SparkStream(frame, lambda batches, _: (pa.Table.from_batches([each]) for each in batches), pa.schema([]))

    def map(self, kernel: Kernel, schema: pa.Schema) -> SparkStream:
        return self.map_with_counters(lambda records, _: kernel(records), schema)

    def map_with_counters(self, kernel: Callable[[Records, Counters], Records], schema: pa.Schema) -> SparkStream:
        """`map`, for a kernel that also takes its task's counters and adds to them."""
        read = self.read  # a task cannot be sent `self`, which holds a DataFrame

        def read_and_run(batches: Batches, counters: Counters) -> Records:
            # Unlike a generator, the built-in `map` does not hold on to the last table, which may be large.
            return map(partial(conformed, schema), kernel(read(batches, counters), counters))

        more = [each.map_with_counters(kernel, schema) for each in self.more]
        return replace(self, read=read_and_run, schema=schema, is_packed=False, more=more)

    def on_spark(self) -> SparkStream:
        """Itself. A `FileStream` has this too, so either serves wherever Spark's operators are needed."""
        return self

    def collect(self) -> pa.Table:
        return whole(self.collect_with_counters()[0], self.schema)

    def collect_with_counters(self) -> tuple[Records, Counters]:
        """The records, which can be read once, and the sums of the counters of every task that led to them."""
        blocks = Blocks(self.schema, block_bytes=COLLECT_BLOCK_BYTES)
        with explained():
            records, counters = blocks.unpack_rows(self.to_blocks(blocks).collect())
        require_checksum(self.checksum, counters, on_driver=True)
        return records, counters

    def to_frame(self) -> DataFrame:
        """The records as a lazy DataFrame of long and binary columns."""
        read, schema = self.read, self.schema
        columns = ", ".join(f"`{each.name}` {'long' if each.type == INT else 'binary'}" for each in schema)
        own = mapped(self.frame, lambda batches: write_rows(schema, read(batches, Counters())), columns)
        return united([own, *(each.to_frame() for each in self.more)])

    def to_blocks(self, blocks: Blocks) -> DataFrame:
        """The records and each task's counters, as a lazy DataFrame of blocks."""
        read = self.read

        def pack(batches: Batches) -> Batches:
            counters = Counters()
            return blocks.pack(read(batches, counters), counters)

        return united([mapped(self.frame, pack, blocks.spark_schema), *(each.to_blocks(blocks) for each in self.more)])

    def packed(self) -> SparkStream:
        """The same stream with its kernels in the frame's plan, so that the frame can be persisted."""
        if self.is_packed:
            return self
        blocks = Blocks(self.schema)
        return replace(self, frame=self.to_blocks(blocks), read=blocks.unpack, is_packed=True, more=())


def frame_of(stream: Any) -> DataFrame:
    """`to_frame` of a stream that a `SparkEngine` has made."""
    on_spark: SparkStream = stream.on_spark()
    return on_spark.to_frame()


def united(frames: Sequence[DataFrame]) -> DataFrame:
    """Their union by name, in halves: Spark analyses each union anew, with all that is under it."""
    if len(frames) == 1:
        return frames[0]
    half = len(frames) // 2
    return united(frames[:half]).unionByName(united(frames[half:]), allowMissingColumns=True)
