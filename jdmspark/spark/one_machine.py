"""The engine for a session on one machine, whose tasks shuffle and persist through files of their own.

Spark's shuffle and cache are in the JVM, and a gigabyte takes several core-seconds to cross to or from Python. That
dominates work that scans its records again and again. Here Spark only schedules the tasks. A stream's files are its
only copy, so this engine serves only work whose streams do not outlive its scratch.
"""

from __future__ import annotations

import os
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import SparkSession

from jdmspark.core.records import Counters, Kernel, Records, conformed, ints, whole, with_columns
from jdmspark.core.streams import PartitionKey, Stream, work_items
from jdmspark.core.transport.segments import SEGMENTS, Segments, split, write_segments
from jdmspark.spark.engine import SparkEngine
from jdmspark.spark.failures import explained
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.session import is_connect
from jdmspark.spark.settings import is_local_master
from jdmspark.spark.shuffle import parallelism
from jdmspark.spark.streams import SparkStream

_TASK_PARTITIONS = 8  # a task takes so many in turn, since starting one costs a third of what scanning one does


def engine_for(spark: SparkSession, partitions: int, scratch: Scratch) -> SparkEngine:
    """The quickest engine whose streams last as `scratch` says."""
    if partitions > 1 and not scratch.is_outlived and scratch.folder is None and not is_connect(spark):
        settings = spark.sparkContext.getConf()
        is_encrypted = str(settings.get("spark.io.encryption.enabled")).lower() == "true"  # these files would not be
        disks = os.environ.get("SPARK_LOCAL_DIRS") or settings.get("spark.local.dir") or ""  # they would fill only one
        if is_local_master(str(spark.sparkContext.master)) and not is_encrypted and "," not in disks:
            return OneMachineEngine(spark, partitions, scratch)
    return SparkEngine(spark, partitions, scratch)


class _Folder:
    """A new folder under `spark.local.dir`. It goes with the last stream that reads it, the scratch, or the JVM."""

    def __init__(self, scratch: Scratch) -> None:
        from pyspark import SparkFiles  # which a Connect client may lack

        with explained():
            self.path = os.fsencode(tempfile.mkdtemp(prefix="jdmspark-", dir=SparkFiles.getRootDirectory()))
        # Deleting gigabytes takes seconds, in which the next job can run.
        remover = Thread(target=shutil.rmtree, args=[self.path], kwargs={"ignore_errors": True})
        removal = weakref.finalize(self, remover.start)
        removal.atexit = False  # no thread may start then
        scratch.callback(remover.join)
        scratch.callback(removal)


@dataclass(frozen=True, eq=False)
class FileStream(Stream):
    """Some partitions in files, and the chain of kernels to run on each."""

    engine: OneMachineEngine
    folders: Sequence[_Folder]  # that it reads, and so keeps
    numbers: Sequence[int]  # of the partitions
    read: Callable[[int], Records]  # gives a partition's records, from its number
    schema: pa.Schema
    segments: Segments | None = None  # if the files hold these very records

    @staticmethod
    def of(engine: OneMachineEngine, folder: _Folder, segments: Segments, numbers: Sequence[int]) -> FileStream:
        """The records as they were written."""
        return FileStream(engine, [folder], numbers, segments.of_partitions, segments.schema, segments)

    def map(self, kernel: Kernel, schema: pa.Schema) -> FileStream:
        read = self.read  # a task cannot be sent `self`, which holds the session

        def read_and_run(number: int) -> Records:
            return map(partial(conformed, schema), kernel(read(number)))

        return replace(self, read=read_and_run, schema=schema, segments=None)

    def collect(self) -> pa.Table:
        stored = self.engine.persist(self)
        return whole(replace(stored.segments.of_partitions(*self.numbers), may_map=False), self.schema)

    def on_spark(self) -> SparkStream:
        """The same records for Spark's own operators. A DataFrame keeps no folder, so the scratch now does."""
        self.engine.scratch.callback(id, self.folders)
        read = self.read
        return self.in_tasks(lambda numbers: (table for number in numbers for table in read(number)), self.schema)

    def in_tasks(self, work: Callable[[Iterable[int]], Records], schema: pa.Schema) -> SparkStream:
        """What `work` gives in each of some tasks, which share out the partitions' numbers."""
        spark, numbers = self.engine.spark, self.numbers
        cores = parallelism(spark)
        tasks = max(1, min(len(numbers), cores * -(-len(numbers) // (cores * _TASK_PARTITIONS))))

        def run(items: Records) -> Records:
            # Neighbouring partitions are alike in size, so they are dealt round.
            return work(number for task in work_items(items) for number in numbers[task::tasks])

        return SparkStream.of(spark.range(0, tasks, 1, tasks)).map(run, schema)


class OneMachineEngine(SparkEngine):
    """A shuffle runs at once, and gives a `FileStream`."""

    def partition_by(self, stream: Any, key: PartitionKey, partitions: int | None = None) -> Any:
        count, folder = partitions or self.partitions, _Folder(self.scratch)
        segments, _ = _write(stream, folder, lambda _, records: split(records, key, count))
        return FileStream.of(self, folder, segments, range(count))

    def cogroup(self, kernel: Callable[..., Records], schema: pa.Schema, *streams: Any, key: Any) -> Any:
        sides = [self.partition_by(stream, key) for stream in streams]
        reads, folders = [side.read for side in sides], [side.folders[0] for side in sides]

        def read(number: int) -> Records:
            return kernel(*(read_side(number) for read_side in reads))

        return FileStream(self, folders, range(self.partitions), read, schema).map(iter, schema)

    def persist(self, stream: Any) -> Any:
        return stream if isinstance(stream, FileStream) and stream.segments else self._stored(stream)[0]

    def cache(self, stream: Any) -> SparkStream:
        stored, counters = self._stored(stream)
        if counters == Counters():
            return stored.on_spark()
        # As in Spark's cache, the counters go on with the records: here from a task that gives nothing else.
        return self.union(stored, self.range(1).map_with_counters(partial(_only_counters, counters), stream.schema))

    def only_partitions(self, persisted: Any, numbers: Sequence[int]) -> Any:
        return replace(persisted, numbers=numbers)

    def unpersist(self, *streams: Any) -> None:
        """The files go when their streams do."""

    def _stored(self, stream: SparkStream | FileStream) -> tuple[FileStream, Counters]:
        """The same partitions in files of their own, and the counters of the tasks that wrote them."""
        folder = _Folder(self.scratch)
        segments, counters = _write(stream, folder, lambda number, records: ((number, each) for each in records))
        if isinstance(stream, FileStream):
            numbers = stream.numbers
        else:  # each task had one partition, and wrote one file
            files, partition = np.unique(ints(segments.table, "file"), return_inverse=True)
            segments = replace(segments, table=with_columns(segments.table, partition=partition))
            numbers = range(len(files))
        return FileStream.of(self, folder, segments, numbers), counters


def _write(
    stream: SparkStream | FileStream, folder: _Folder, deal: Callable[[int, Records], Iterable[tuple[int, pa.Table]]]
) -> tuple[Segments, Counters]:
    """Run a stream's kernels, in one job. `deal` takes a partition with its number, and numbers the tables to write."""
    path, kernels = folder.path, folder.path + b"/kernels"
    if isinstance(stream, SparkStream):
        written = stream.map(lambda records: write_segments(path, deal(0, records)), SEGMENTS)
    else:
        # The kernels may hold megabytes, which reach the tasks sooner in a file than by a broadcast.
        with explained():
            Path(os.fsdecode(kernels)).write_bytes(cloudpickle.dumps(stream.read))  # type: ignore[no-untyped-call]

        def write(numbers: Iterable[int]) -> Records:
            read = pickle.loads(Path(os.fsdecode(kernels)).read_bytes())
            return write_segments(path, (each for number in numbers for each in deal(number, read(number))))

        written = stream.in_tasks(write, SEGMENTS)
    records, counters = written.collect_with_counters()
    return Segments(path, whole(records, SEGMENTS), stream.schema), counters


def _only_counters(sums: Counters, _: Records, counters: Counters) -> Records:
    vars(counters).update(vars(sums))
    return ()
