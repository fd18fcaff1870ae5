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
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import SparkSession

from jdmspark.core.records import Kernel, Records, conformed, ints, whole
from jdmspark.core.streams import PartitionKey, Stream, work_items
from jdmspark.core.transport.segments import SEGMENTS, read_segments, split, write_segments
from jdmspark.spark.engine import SparkEngine
from jdmspark.spark.failures import explained
from jdmspark.spark.scratch import Scratch
from jdmspark.spark.session import is_connect
from jdmspark.spark.settings import is_local_master
from jdmspark.spark.shuffle import parallelism
from jdmspark.spark.streams import SparkStream

_TASK_PARTITIONS = 8  # a task takes so many in turn, since starting one costs a third of what scanning one does


def short_lived_engine(spark: SparkSession, partitions: int, scratch: Scratch) -> SparkEngine:
    """The quickest engine for streams that are not used once `scratch` is closed."""
    if partitions > 1 and scratch.folder is None and not is_connect(spark):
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

    engine: SparkEngine
    folder: _Folder
    segments: pa.Table
    numbers: Sequence[int]  # of the partitions
    read: Callable[[int], Records]  # gives a partition's records, from its number
    schema: pa.Schema
    is_stored: bool = True  # the files hold these very records

    @staticmethod
    def of(
        engine: SparkEngine, folder: _Folder, segments: pa.Table, numbers: Sequence[int], schema: pa.Schema
    ) -> FileStream:
        path = folder.path

        def read(number: int) -> Records:
            return read_segments(path, segments.filter(ints(segments, "partition") == number))

        return FileStream(engine, folder, segments, numbers, read, schema)

    def map(self, kernel: Kernel, schema: pa.Schema) -> FileStream:
        read = self.read  # a task cannot be sent `self`, which holds the session

        def read_and_run(number: int) -> Records:
            return map(partial(conformed, schema), kernel(read(number)))

        return replace(self, read=read_and_run, schema=schema, is_stored=False)

    def collect(self) -> pa.Table:
        stored = self.stored()
        wanted = stored.segments.filter(np.isin(ints(stored.segments, "partition"), self.numbers))
        return whole(read_segments(stored.folder.path, wanted, may_map=False), self.schema)

    def stored(self) -> FileStream:
        """The same records in files of their own. This runs the kernels."""
        if self.is_stored:
            return self
        folder, numbers, cores = _Folder(self.engine.scratch), self.numbers, parallelism(self.engine.spark)
        tasks = max(1, min(len(numbers), cores * -(-len(numbers) // (cores * _TASK_PARTITIONS))))
        # The kernels may hold megabytes, which reach the tasks sooner in a file than by a broadcast.
        path, kernels = folder.path, folder.path + b"/kernels"
        with explained():
            Path(os.fsdecode(kernels)).write_bytes(cloudpickle.dumps(self.read))  # type: ignore[no-untyped-call]

        def run(items: Records) -> Records:
            read = pickle.loads(Path(os.fsdecode(kernels)).read_bytes())
            # Neighbouring partitions are alike in size, so they are dealt round.
            own = (number for task in work_items(items) for number in numbers[task::tasks])
            return write_segments(path, ((number, table) for number in own for table in read(number)))

        segments = SparkStream.of(self.engine.spark.range(0, tasks, 1, tasks)).map(run, SEGMENTS).collect()
        return FileStream.of(self.engine, folder, segments, numbers, self.schema)


class OneMachineEngine(SparkEngine):
    """A shuffle runs at once, and gives a `FileStream`. Only such a stream can be persisted, and none cogrouped."""

    def partition_by(self, stream: Any, key: PartitionKey, partitions: int | None = None) -> Any:
        folder, count = _Folder(self.scratch), partitions or self.partitions
        write = partial(write_segments, folder.path)
        segments = stream.map(lambda records: write(split(records, key, count)), SEGMENTS).collect()
        return FileStream.of(self, folder, segments, range(count), stream.schema)

    def persist(self, stream: Any) -> Any:
        return stream.stored()

    def only_partitions(self, persisted: Any, numbers: Sequence[int]) -> Any:
        return replace(persisted, numbers=numbers)

    def unpersist(self, *streams: Any) -> None:
        """The files go when their streams do."""
