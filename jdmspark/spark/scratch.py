"""Where a job keeps its intermediate tables: in Spark's cache, or as files in a scratch folder.

With a folder, nothing is persisted, cached or checkpointed. A job then runs where those are forbidden (as on Databricks
serverless), and loses nothing with an executor.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import count
from typing import Any
from uuid import uuid4

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from jdmspark.errors import InputError
from jdmspark.spark.checkpoints import checkpoint, free_unused
from jdmspark.spark.failures import explained, root_cause
from jdmspark.spark.session import is_connect
from jdmspark.spark.shuffle import parallelism, partition_labels


class ScratchFolder:
    """A new folder under `location`, in which tables are written as Parquet and read back.

    Raises
    ------
    InputError
        If the executors and the driver cannot all write and read there.
    """

    def __init__(self, spark: SparkSession, location: str) -> None:
        self._spark, self._numbers = spark, count()
        self.path = f"{location.rstrip('/')}/jdmspark-{uuid4().hex}"
        # A path on each machine's own disk would lose rows in silence, so every core writes one now.
        tasks = parallelism(spark)
        try:
            fault = None if self.write(spark.range(0, tasks, 1, tasks)).count() == tasks else "rows were lost"
        except Exception as error:
            fault = root_cause(error)
        if fault:
            self.remove()
            raise InputError(
                f"Spark cannot keep scratch files in {location} ({fault}). Name a folder that the driver and every "
                "executor can write and read, such as one in HDFS, an object store or a volume."
            )

    def write(self, table: DataFrame) -> DataFrame:
        """The same rows, read from files that are written now. Their partitions are not kept."""
        path = f"{self.path}/{next(self._numbers)}"
        table.write.parquet(path)
        reader = self._spark.read.schema(table.schema).options(ignoreCorruptFiles=False, ignoreMissingFiles=False)
        return reader.parquet(re.sub(r"[\\\[\]{}*?]", r"\\\g<0>", path))  # readers take a path for a glob

    def remove(self) -> None:
        """Delete the files. Spark Connect can only replace them, with a table of no rows."""
        spark: Any = self._spark
        with suppress(Exception):  # a session that died must not hide the error that says why
            if is_connect(spark):
                spark.range(0).write.mode("overwrite").parquet(self.path)
            else:
                path = spark._jvm.org.apache.hadoop.fs.Path(self.path)
                path.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf()).delete(path, True)


class Scratch(ExitStack):
    """Keeps tables for several uses: on the executors' disks until it is closed, or in `folder` if there is one.

    The DataFrames that it gives stay valid once it is closed. Spark then computes them again at need, or reads them
    from the folder, which its owner removes. Where none will be used then, `is_outlived=False` allows a quicker engine.
    """

    def __init__(self, folder: ScratchFolder | None = None, *, is_outlived: bool = True) -> None:
        super().__init__()
        self.folder, self.is_outlived = folder, is_outlived
        self._checkpoints: dict[DataFrame, tuple[DataFrame, Any]] = {}  # each with its cached table and its RDD

    def cache(self, table: DataFrame) -> DataFrame:
        """Cache a table that is merely slow to compute again. It may have any types, so it is never written."""
        if self.folder is None:
            self.callback(_unpersist, table)
            table.persist(StorageLevel.DISK_ONLY)
        return table

    def persist(self, table: DataFrame) -> DataFrame:
        """A DataFrame to use in place of the table, which is then computed only once. Parquet must have its types."""
        with explained():
            return self.folder.write(table) if self.folder else self.cache(table)

    def checkpoint(self, table: DataFrame, partitions: int) -> DataFrame:
        """Compute a table now, and cut its plan, which would otherwise grow with each use or round.

        Rows that share a partition go on sharing one. From files, that takes a shuffle into so many `partitions`, by
        the column `label`, which is added or replaced.
        """
        spark = table.sparkSession
        with explained():
            if self.folder and partitions == 1:
                return self.folder.write(table).coalesce(1)
            if self.folder:
                labels = F.array(*map(F.lit, partition_labels(partitions).tolist()))
                labelled = table.withColumn("label", labels[F.spark_partition_id() % partitions])
                return self.folder.write(labelled).repartition(partitions, "label")
            if is_connect(spark):
                if spark.version < "4":
                    raise InputError("On Spark Connect before Spark 4, this needs a folder for its files: `scratch=`.")
                self.callback(free_unused)
                return checkpoint(table)
            # A DataFrame of the cached RDD has no plan but keeps its lineage, so Spark can compute a lost part again.
            self.cache(table).count()
            rdd = table.select("*")._jdf.rdd()
        kept = DataFrame(spark._jsparkSession.createDataFrame(rdd, table._jdf.schema()), spark)
        self._checkpoints[kept] = table, rdd
        return kept

    def only_partitions(self, kept: DataFrame, numbers: Sequence[int], partitions: int) -> DataFrame:
        """Some of a checkpoint's partitions. Where Spark has a way, it runs no task for the others."""
        if self.folder:
            return kept.where(F.col("label").isin(partition_labels(partitions)[list(numbers)].tolist()))
        if kept not in self._checkpoints:
            return kept.where(F.spark_partition_id().isin(list(numbers)))
        spark: Any = kept.sparkSession
        is_wanted = spark._jvm.PythonUtils.toSeq(list(numbers)).toSet()  # a Scala set is a predicate
        rdd = spark._jvm.org.apache.spark.rdd.PartitionPruningRDD.create(self._checkpoints[kept][1], is_wanted)
        return DataFrame(spark._jsparkSession.createDataFrame(rdd, kept._jdf.schema()), spark)

    def release(self, kept: DataFrame) -> None:
        """Free a checkpoint early, as far as that leaves it valid."""
        if kept in self._checkpoints:
            table, rdd = self._checkpoints.pop(kept)
            _unpersist(table)
            with suppress(Exception):  # else the shuffle files stay until the JVM collects its garbage
                rdd.cleanShuffleDependencies(True)


def _unpersist(table: DataFrame) -> None:
    with suppress(Exception):  # a JVM that died must not hide the error that says why
        table.unpersist(blocking=True)
