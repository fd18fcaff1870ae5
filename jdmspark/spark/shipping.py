"""Hand a Python function to the executors. A large one goes apart from the plan, and each worker unpickles it once."""

import hashlib
import pickle
import tempfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from jdmspark.core.transport.tasks import Batches, freeze_modules
from jdmspark.spark.session import is_connect

Work = Callable[[Any], Any]

_INLINE_BYTES = 1 << 20  # on Spark Connect a plan is one message of 128 MB, and it holds a few dozen functions at most
_SENT: "WeakKeyDictionary[SparkSession, set[str]]" = WeakKeyDictionary()


def mapped(rows: DataFrame, work: Callable[[Batches], Batches], schema: "StructType | str") -> DataFrame:
    """`rows.mapInArrow(work, schema)`, for a function of any size."""
    work = shipped(rows.sparkSession, work)

    # Spark's UI shows this name. The annotation is unpickled first, so a worker that has no package at all is told of
    # PyArrow, whose remedy brings jdmspark too.
    def jdmspark(batches: Batches) -> Any:
        freeze_modules()
        unread = iter(batches)
        yield from work(unread)
        for _ in unread:  # Spark ends a worker that leaves any input, and a new one spends a second on its imports
            pass

    return rows.mapInArrow(jdmspark, schema)


def shipped(spark: SparkSession, work: Work) -> Work:
    """A small function that does on an executor what `work` does, whose results must not depend on earlier calls."""
    data = cloudpickle.dumps(work)  # type: ignore[no-untyped-call]
    if len(data) <= _INLINE_BYTES:
        return work
    if is_connect(spark):  # which has no broadcasts
        return partial(_from_file, _sent(spark, data))
    broadcast: Any = spark.sparkContext.broadcast(_Pickled(data))
    return lambda argument: broadcast.value(argument)


class _Pickled:
    """Unpickles as the object whose pickle it holds."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


def _sent(spark: SparkSession, data: bytes) -> str:
    """Send the bytes to the session's executors, once, and give the name of their file."""
    name = f"jdmspark-{hashlib.sha256(data).hexdigest()}.pickle"
    if name not in _SENT.setdefault(spark, set()):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(data)
            spark.addArtifact(str(Path(folder, name)), file=True)
        _SENT[spark].add(name)
    return name


def _from_file(name: str, argument: Any) -> Any:
    return _loaded(name)(argument)


@lru_cache(maxsize=1)
def _loaded(name: str) -> Work:
    from pyspark import SparkFiles  # which a Connect client may lack

    work: Work = pickle.loads(Path(SparkFiles.get(name)).read_bytes())
    return work
