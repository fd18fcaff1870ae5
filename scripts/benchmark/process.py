"""Run a whole process, and take its time, its shuffled bytes, its disk and the peak memory of each part."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

_POLL_SECONDS = 0.5


@dataclass
class Run:
    seconds: float = 0
    stolen: float = 0  # share of the cores' time that a virtual machine's host gave to others
    shuffled: int = 0
    disk: int = 0  # the most that was in use beyond what was at the start, the output included
    memory: dict[str, int] = field(default_factory=lambda: dict.fromkeys(("driver", "jvm", "worker"), 0))
    result: dict[str, Any] = field(default_factory=dict)


def run(module: str, *arguments: object, events: bool = True, variables: dict[str, str] | None = None) -> Run:
    """`python -m module`. Shuffled bytes come from Spark's event log, if `events`."""
    measured = Run()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as log:
        settings = {"enabled": str(events).lower(), "dir": folder, "compress": "false", "rolling.enabled": "false"}
        submit = " ".join(f"--conf spark.eventLog.{key}={value}" for key, value in settings.items())
        environment = (
            os.environ
            | (variables or {})
            | {"PYSPARK_SUBMIT_ARGS": f"{submit} pyspark-shell", "PYSPARK_PYTHON": sys.executable}
        )
        started, stolen = time.monotonic(), _stolen_seconds()
        disk_before = shutil.disk_usage(folder).used
        process = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)], stdout=out, stderr=log, env=environment
        )
        while process.poll() is None:
            _note_memory(process.pid, measured.memory)
            measured.disk = max(measured.disk, shutil.disk_usage(folder).used - disk_before)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
        measured.seconds = time.monotonic() - started
        measured.stolen = (_stolen_seconds() - stolen) / measured.seconds
        out.seek(0)
        log.seek(0)
        if process.returncode:
            sys.exit(f"{module} {arguments} failed:\n{log.read().decode(errors='replace')[-3000:]}")
        measured.result = json.load(out)
        measured.shuffled = sum(map(_shuffled_bytes, Path(folder).glob("[!.]*")))
    print(
        f"{measured.seconds:8.1f} s {measured.stolen:4.0%} stolen  {module} {' '.join(map(str, arguments))}",
        file=sys.stderr,
    )
    return measured


def _stolen_seconds() -> float:
    return float(getattr(psutil.cpu_times(), "steal", 0)) / (os.cpu_count() or 1)


def _note_memory(root: int, peaks: dict[str, int]) -> None:
    with suppress(psutil.Error):
        for process in psutil.Process(root), *psutil.Process(root).children(recursive=True):
            with suppress(psutil.Error, OSError):
                name = process.name()
                if process.pid == root or name.startswith(("java", "python")):
                    part = "driver" if process.pid == root else "jvm" if name == "java" else "worker"
                    peaks[part] = max(peaks[part], _peak(process))


def _peak(process: psutil.Process) -> int:
    """Linux keeps the high-water mark, so no spike between two polls is missed."""
    status = Path(f"/proc/{process.pid}/status")
    marks = (
        [line.split()[1] for line in status.read_text().splitlines() if line.startswith("VmHWM")]
        if status.exists()
        else []
    )
    return 1024 * int(marks[0]) if marks else int(process.memory_info().rss)


def _shuffled_bytes(log: Path) -> int:
    with log.open() as lines:
        tasks = (json.loads(line) for line in lines if line.startswith('{"Event":"SparkListenerTaskEnd"'))
        return sum(
            task["Task Metrics"]["Shuffle Write Metrics"]["Shuffle Bytes Written"]
            for task in tasks
            if "Task Metrics" in task
        )
