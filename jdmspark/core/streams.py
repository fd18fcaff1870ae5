"""The one way in which jdmspark moves data: streams of records, and an engine that shuffles and persists them.

A `Stream` is like an RDD of Arrow tables with a schema. Work that is written on streams runs on Spark
(`jdmspark.spark.engine`) or in one process (`LocalEngine`). Records come in no order, so a kernel must give the same
result however they are partitioned.

Examples
--------
Each node's out-degree: bring its edges to one partition, and count them there.

>>> from jdmspark.core.records import EDGES, endpoints
>>> DEGREES = schema_of(id=INT, degree=INT)
>>> def out_degrees(edges):
...     src, _ = endpoints(whole(edges, EDGES))
...     ids, degrees = np.unique(src, return_counts=True)
...     yield table_of(id=ids, degree=degrees)
>>> edges = LocalStream([[table_of(src=[1, 2], dst=[2, 3])], [table_of(src=[1], dst=[3])]], EDGES)
>>> LocalEngine(2).partition_by(edges, "src").map(out_degrees, DEGREES).collect().sort_by("id").to_pydict()
{'id': [1, 2], 'degree': [2, 1]}
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, Union

import numpy as np
import pyarrow as pa

from jdmspark.compat import strict_zip
from jdmspark.core.arrays import Ints
from jdmspark.core.count.ids import hash_ids
from jdmspark.core.hashing import bucket_of
from jdmspark.core.records import (
    INT,
    Kernel,
    Records,
    column,
    conformed,
    ints,
    renamed,
    schema_of,
    table_of,
    whole,
    with_columns,
)

# What records are partitioned by: the name of a column, whose hash picks the partition; or a function that gives each
# record a number, which is taken modulo the number of partitions.
PartitionKey = Union[str, Callable[[pa.Table], Ints]]
T = TypeVar("T")


class Stream(ABC):
    """Records in partitions, in no order. They must hold no null when they are shuffled, persisted or collected."""

    schema: pa.Schema

    @abstractmethod
    def map(self, kernel: Kernel, schema: pa.Schema) -> Stream:
        """Run a kernel on each partition, like `mapPartitions`. Of its output, the schema's columns are kept."""

    @abstractmethod
    def collect(self) -> pa.Table:
        """Bring all the records to the driver."""

    def select(self, *names: str) -> Stream:
        """Only these columns."""
        return self.map(iter, pa.schema([self.schema.field(name) for name in names]))

    def renamed(self, **names: str) -> Stream:
        """Only these columns, each given as `new="old"`."""
        schema = pa.schema([self.schema.field(old).with_name(new) for new, old in names.items()])
        return self.map(lambda records: (renamed(table, names) for table in records), schema)

    def where(self, condition: Callable[[pa.Table], Any]) -> Stream:
        """The records for which the function's mask is true."""
        return self.map(lambda records: (table.filter(condition(table)) for table in records), self.schema)

    def map_adding(self, kernel: Kernel, *names: str) -> Stream:
        """`map`, for a kernel that gives the same columns, and integer ones of these names."""
        return self.map(kernel, pa.schema([*self.schema, *(pa.field(name, INT) for name in names)]))

    def count(self) -> int:
        """The number of records."""
        sizes = self.map(lambda records: [table_of(size=[sum(map(len, records))])], schema_of(size=INT))
        return int(ints(sizes.collect(), "size").sum())


class Engine(ABC):
    """What needs more than one partition: shuffling and persisting. A shuffle gives `partitions` partitions."""

    partitions: int

    @abstractmethod
    def range(self, count: int, name: str = "id") -> Stream:
        """The numbers from 0 to `count - 1` in the column `name`, as work to share out."""

    @abstractmethod
    def partition_by(self, stream: Stream, key: PartitionKey, partitions: int | None = None) -> Stream:
        """The same records, shuffled so that those with equal keys are in one partition."""

    @abstractmethod
    def cogroup(self, kernel: Callable[..., Records], schema: pa.Schema, *streams: Stream, key: PartitionKey) -> Stream:
        """Partition all the streams by `key`, and call the kernel once for each partition.

        The kernel gets one argument for each stream, with its records in that partition. It may read them repeatedly.
        """

    @abstractmethod
    def union(self, *streams: Stream) -> Stream:
        """The partitions of streams of one schema."""

    @abstractmethod
    def only_partitions(self, persisted: Stream, numbers: Sequence[int]) -> Stream:
        """Some partitions of a stream that was shuffled, mapped and persisted. The others are not read."""

    def persist(self, stream: Stream) -> Stream:
        """Compute the stream now, for several uses. Records that share a partition go on sharing one."""
        return stream

    def unpersist(self, *streams: Stream) -> None:  # noqa: B027 (one process has nothing to free)
        """Free what `persist` holds. The streams stay valid, and are computed again at need."""

    def in_one_task(self, work: Callable[..., tuple[list[Stream], T]], *streams: Stream) -> tuple[list[Stream], T]:
        """Call `work(engine, *streams)`, which returns streams and a small value.

        Where there is only one partition, Spark's engine runs all of it inside one task, on a `LocalEngine`: its many
        jobs would cost far more than their work. So `work` and its value must pickle.
        """
        return work(self, *streams)


@dataclass(frozen=True)
class LocalStream(Stream):
    """A stream in this process's memory: a list of tables for each partition."""

    parts: list[list[pa.Table]]
    schema: pa.Schema

    def map(self, kernel: Kernel, schema: pa.Schema) -> LocalStream:
        return LocalStream([[conformed(schema, table) for table in kernel(part)] for part in self.parts], schema)

    def collect(self) -> pa.Table:
        return whole((table for part in self.parts for table in part), self.schema)


@dataclass(frozen=True)
class LocalEngine(Engine):
    """The engine of one process. It computes each step at once. More partitions only serve to test kernels."""

    partitions: int = 1

    def range(self, count: int, name: str = "id") -> Stream:
        shares = np.array_split(np.arange(count), self.partitions)
        return LocalStream([[pa.table({name: share})] for share in shares], pa.schema([(name, INT)]))

    def partition_by(self, stream: Stream, key: PartitionKey, partitions: int | None = None) -> LocalStream:
        table, partitions = stream.collect(), partitions or self.partitions
        shares = [table] * partitions
        if partitions > 1 and len(table):
            partition = partition_of(table, key, partitions)
            shares = [table.filter(partition == number) for number in range(partitions)]
        # As on Spark, an empty partition holds no table rather than an empty one.
        return LocalStream([[share] if len(share) else [] for share in shares], stream.schema)

    def cogroup(self, kernel: Callable[..., Records], schema: pa.Schema, *streams: Stream, key: PartitionKey) -> Stream:
        partitions = strict_zip(*(self.partition_by(stream, key).parts for stream in streams))
        return LocalStream([[conformed(schema, table) for table in kernel(*sides)] for sides in partitions], schema)

    def union(self, *streams: Any) -> Stream:
        return LocalStream([part for stream in streams for part in stream.parts], streams[0].schema)

    def only_partitions(self, persisted: Any, numbers: Sequence[int]) -> Stream:
        return LocalStream([persisted.parts[number] for number in numbers], persisted.schema)


def with_constants(records: Stream, **values: int) -> Stream:
    """The records with further columns, each of one value."""

    def add(tables: Records) -> Records:
        for table in tables:
            yield with_columns(table, **{name: np.full(len(table), each, np.int64) for name, each in values.items()})

    return records.map_adding(add, *values)


def modulo(name: str) -> PartitionKey:
    """The key that takes an integer column as it is, so that the values 0, 1, 2 go to the partitions in turn."""
    return partial(ints, name=name)


def partition_of(records: pa.Table, key: PartitionKey, partitions: int) -> Ints:
    """Each record's partition, from 0 to `partitions - 1`."""
    if isinstance(key, str):
        return bucket_of(hash_ids(column(records, key)), partitions)
    numbers = key(records)
    return numbers - numbers // partitions * partitions  # NumPy's `%` takes several times as long


def work_items(work: Records) -> Iterable[int]:
    """The numbers in a partition of `Engine.range`, one by one."""
    return (number for table in work for number in table.column(0).to_pylist())
