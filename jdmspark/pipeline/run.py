"""One run of a job: its Spark session, its stages and their times, and the notes that it gathers."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Optional, Union

from jdmspark.errors import InputError
from jdmspark.pipeline.request import Launch
from jdmspark.spark.session import active_session, is_connect, require_fitting, session
from jdmspark.storage.manifest import Manifest, new_manifest
from jdmspark.storage.paths import place_of
from jdmspark.storage.places import Place

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from jdmspark.spark.scratch import ScratchFolder

AnyPath = Union[str, PathLike[str]]
Tasks = Callable[[], Optional[tuple[int, int]]]  # gives the running stages' Spark tasks: how many are done, of how many

log = logging.getLogger("jdmspark")

# Each stage's key in a manifest's `stage_seconds`, with its title in the progress lines and the log.
STAGES = {
    "start": "Starting Spark",
    "list": "Opening each table",
    "guess": "Looking for keys",
    "read": "Opening the edge table",
    "profile": "Counting the profile",
    "rescale": "Rescaling",
    "open": "Opening the tables",
    "keys": "Reading the keys",
    "choose": "Choosing real nodes",
    "match": "Drawing real nodes",
    "pin": "Pinning edges",
    "blueprint": "Planning the tasks",
    "lend": "Finding rows for the edges",
    "construct": "Building and writing the edges",
    "nodes": "Writing the nodes",
    "rows": "Writing the rows",
    "recount": "Recounting",
    "measure": "Measuring",
    "report": "Drawing the report",
    "publish": "Publishing the tables",
}
_BRIEF_BYTES = 4 << 20  # less work than this ends before the JVM's optimizing compiler has paid for itself


class Watcher:
    """Shows a run's progress. The library uses this one, which only logs; the commands use a `Terminal`."""

    def say(self, line: str) -> None:
        """Tell the user something that cannot wait for the summary."""
        log.warning(line)

    def step(self, text: str) -> None:
        """Tell how far the running stage has got, such as its round."""
        log.info(text)

    def progress(self, title: str, tasks: Tasks) -> AbstractContextManager[None]:
        """A context that is entered for as long as a stage runs."""
        return nullcontext()


class Run(ExitStack):
    """The context of one job. What is entered on it, such as its own session and scratch data, ends with it.

    Parameters
    ----------
    spark
        The session to work in; by default the active one.
    launch
        For a command: how to start a session of its own, which happens only once one is needed.
    scratch
        The location for intermediate tables, if they are not to be cached. A command's is in `launch`.
    """

    def __init__(
        self,
        spark: SparkSession | None = None,
        *,
        launch: Launch | None = None,
        watcher: Watcher | None = None,
        scratch: AnyPath | None = None,
    ) -> None:
        super().__init__()
        self._spark, self._launch, self.watcher = spark, launch, watcher or Watcher()
        if spark is None and launch is None:
            self._spark = active_session()
        self.scratch, self._versions_checked = launch.scratch if launch else scratch, False
        self.run_id = launch.run_id if launch else None
        self.stage_seconds: dict[str, float] = {}
        self.notes: list[str] = []

    def spark(self, work_bytes: float = math.inf) -> SparkSession:
        """The session. If this call starts it, small `work_bytes` (input plus output) tune it for a quick start."""
        if self._spark is None:
            if self._launch is None:
                raise InputError("This needs Spark, and no session is active. Start one, or pass it as `spark`.")
            with self.stage("start"):
                started = session(self._launch.master, verbose=self._launch.verbose, brief=work_bytes <= _BRIEF_BYTES)
                self._spark = self.enter_context(started)
        if not self._versions_checked:
            require_fitting(self._spark)
            self._versions_checked = True
        return self._spark

    def require_files(self, what: str) -> None:
        """Refuse `what` on Spark Connect, whose client cannot reach Hadoop's file systems."""
        if is_connect(self.spark()):
            raise InputError(
                f"{what} needs Spark's file system, which Spark Connect does not offer. There, read with `spark.read`, "
                "and write a result's DataFrames with their own `.write`; or use a classic session."
            )

    def place(self, path: AnyPath) -> Place:
        """The file or folder that Spark would take `path` for."""

        def classic() -> SparkSession:
            self.require_files(f"The path {fspath(path)}")
            return self.spark()

        # A caller's session may have a default file system that no configuration file shows.
        callers_own = self._launch is None and self._spark is not None and not is_connect(self._spark)
        return place_of(fspath(path), classic, ask=callers_own)

    def scratch_folder(self, *, lazy: bool = False) -> ScratchFolder | None:
        """A new folder for intermediate tables, if the run has a location for them. It is removed when the run ends.

        `lazy` says that the result's DataFrames will read it, so it stays unless the run fails.
        """
        if not self.scratch:
            return None
        spark = self.spark()
        from jdmspark.spark.scratch import ScratchFolder

        folder = ScratchFolder(spark, fspath(self.scratch) if is_connect(spark) else self.place(self.scratch).uri)
        self.push(lambda failure, *_: folder.remove() if failure or not lazy else None)
        if lazy:
            self.notes.append(f"The DataFrames read scratch files in {folder.path}. Delete it once they are done with.")
        return folder

    def manifest(self, kind: str, **fields: Any) -> Manifest:
        """A new manifest with these fields. Its notes and times are the run's own, so they grow as it goes on."""
        version = self._spark.version if self._spark else None
        return new_manifest(
            kind, version, run_id=self.run_id, **fields, notes=self.notes, stage_seconds=self.stage_seconds
        )

    @contextmanager
    def stage(self, name: str, detail: str = "") -> Iterator[None]:
        """Show, log and time the block as one of the `STAGES`. `detail` is added to its title."""
        title, started = f"{STAGES[name]} {detail}".strip(), time.monotonic()
        log.info("%s ...", title)
        with self.watcher.progress(title, self._tasks):
            yield
        seconds = time.monotonic() - started
        log.info("%s: %.1f s", title, seconds, extra={"stage": name, "seconds": seconds})
        self.stage_seconds[name] = round(self.stage_seconds.get(name, 0) + seconds, 3)

    def cancel(self) -> None:
        """Cancel all Spark jobs, from a new thread: a signal may have caught this one inside a call to the JVM."""
        if spark := self._spark:
            with ThreadPoolExecutor(1) as beside:
                beside.submit(lambda: spark.sparkContext.cancelAllJobs())

    def _tasks(self) -> tuple[int, int] | None:
        if self._spark is None:
            return None
        tracker = self._spark.sparkContext.statusTracker()
        stages = [info for stage in tracker.getActiveStageIds() if (info := tracker.getStageInfo(stage))]
        return (sum(s.numCompletedTasks for s in stages), sum(s.numTasks for s in stages)) if stages else None
