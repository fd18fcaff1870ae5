"""The Spark settings that the user has made, and jdmspark's defaults for the rest. Needs no JVM."""

from __future__ import annotations

import os
import re
import shlex
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from jdmspark.compat import pairwise
from jdmspark.core.limits import machine_memory

# Without these, glibc gives every large NumPy array back to the kernel and faults it in again.
WORKER_ENVIRONMENT = {
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # and Arrow would keep a heap of its own beside that one
}

# By default the optimizing compiler spends a dozen core-seconds on code that runs once for each block or query.
_LATE_COMPILING = [
    f"-XX:Tier4{name}Threshold={calls}"
    for name, calls in {"MinInvocation": 30_000, "Invocation": 200_000, "Compile": 400_000, "BackEdge": 10**6}.items()
]

_SOCKET_FOLDER_LENGTH = 50  # a socket's path has at most 104 bytes, of which Spark's name for it takes 43

# The flags of spark-submit, and the environment variables, that stand for a setting.
_FLAGS = {
    "--master": "spark.master",
    "--name": "spark.app.name",
    "--driver-memory": "spark.driver.memory",
    "--driver-java-options": "spark.driver.extraJavaOptions",
}
_VARIABLES = {"MASTER": "spark.master", "SPARK_DRIVER_MEMORY": "spark.driver.memory"}
_JAVA_VARIABLES = "SPARK_SUBMIT_OPTS", "JAVA_TOOL_OPTIONS", "_JAVA_OPTIONS", "JDK_JAVA_OPTIONS"  # JVM options


def is_submitted() -> bool:
    """Whether spark-submit started this process."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def is_local_master(master: str) -> bool:
    """Whether the tasks run on the driver's machine, in its JVM."""
    return re.fullmatch(r"local(\[.*\])?", master) is not None


def conf_folder() -> Path:
    """The folder in which Spark looks for spark-defaults.conf and its other files."""
    if folder := os.environ.get("SPARK_CONF_DIR"):
        return Path(folder)
    package = find_spec("pyspark")
    installed = Path(package.origin if package and package.origin else "").parent
    return Path(os.environ.get("SPARK_HOME") or installed, "conf")


def user_settings() -> dict[str, str]:
    """The settings in spark-defaults.conf, spark-env.sh, the environment and PYSPARK_SUBMIT_ARGS."""
    words = shlex.split(os.environ.get("PYSPARK_SUBMIT_ARGS", ""))
    # Each word with the next, after `--flag=value` is split. A pair that starts with a value matches nothing below.
    flags = list(pairwise(part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])))
    assignments = re.findall(r"(?m)^\s*(?:export\s+)?(\w+)=(.*)$", _text(conf_folder() / "spark-env.sh"))
    variables = dict(assignments) | os.environ
    # From the weakest source to the strongest, as spark-submit ranks them.
    settings = {key: variables[name].strip("\"'") for name, key in _VARIABLES.items() if name in variables}
    for name in _JAVA_VARIABLES:
        settings |= dict(re.findall(r"-D(spark\.[^=\s]+)=(\S*)", variables.get(name, "")))
    defaults = Path(dict(flags).get("--properties-file", conf_folder() / "spark-defaults.conf"))
    settings |= dict(re.findall(r"(?m)^\s*(spark\.[^\s=:]+)[ \t]*[=:]?[ \t]*(.*?)\s*$", _text(defaults)))
    for flag, value in flags:
        if flag in ("--conf", "-c"):
            settings[value.partition("=")[0]] = value.partition("=")[2]
        elif flag in _FLAGS:
            settings[_FLAGS[flag]] = value
    return settings


def default_settings(master: str | None, *, brief: bool = False) -> dict[str, str]:
    """The settings for a JVM that jdmspark launches. `brief` favours a quick start over a fast run."""
    settings = {
        "spark.app.name": "jdmspark",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.maxResultSize": "8g",  # the matrices come to the driver, at 12 bytes a cell
        "spark.buffer.size": str(1 << 20),  # fewer system calls between the JVM and a Python worker
        "spark.shuffle.file.buffer": "256k",  # and fewer for shuffle files
        "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),  # or Spark 4 sizes the batch after every row
        "spark.sql.inMemoryColumnarStorage.compressed": "false",  # scratch tables hold ids, which do not shrink
        "spark.rdd.compress": "false",  # likewise, and a subset reads its cached keys in every round
        "spark.sql.legacy.parquet.nanosAsLong": "true",  # for a catalog's table; files need no setting
        "spark.python.sql.dataFrameDebugging.enabled": "false",  # or Spark 4 calls the JVM again for each expression
        **{f"spark.sql.parquet.{kind}RebaseModeInWrite": "CORRECTED" for kind in ("datetime", "int96")},  # as on 4.x
        **{f"spark.executorEnv.{name}": value for name, value in WORKER_ENVIRONMENT.items() if name not in os.environ},
    }
    if master is None or is_local_master(master):
        settings |= {
            "spark.ui.enabled": "false",
            "spark.driver.bindAddress": os.environ.get("SPARK_LOCAL_IP", "127.0.0.1"),
            "spark.driver.host": os.environ.get("SPARK_LOCAL_IP", "127.0.0.1"),
            "spark.driver.memory": f"{heap_megabytes(machine_memory(), os.cpu_count() or 1)}m",
            "spark.driver.extraJavaOptions": _java_options(brief),
            "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1)),  # a few for each core, to even out skew
            "spark.shuffle.compress": "false",  # blocks of ids barely shrink, and cross no network here
        }
        if os.name == "posix" and len(tempfile.gettempdir()) <= _SOCKET_FOLDER_LENGTH:
            # From Spark 4.1 on. Over TCP, every Python task waits 40 ms for a delayed acknowledgement.
            settings["spark.python.unix.domain.socket.enabled"] = "true"
            settings["spark.python.unix.domain.socket.dir"] = tempfile.gettempdir()
        if os.environ.get("PYSPARK_PYTHON", sys.executable) == sys.executable:
            settings["spark.python.daemon.module"] = "jdmspark.spark.daemon"
    return settings


def _java_options(brief: bool) -> str:
    """Options for a local JVM, which favour throughput over short pauses."""
    options = ["-Darrow.enable_unsafe_memory_access=true"]  # no bounds check for each value
    theirs = [
        user_settings().get("spark.driver.defaultJavaOptions", ""),
        *(os.environ.get(name, "") for name in _JAVA_VARIABLES),
    ]
    theirs += [_text(conf_folder() / name) for name in ("spark-env.sh", "java-opts")]
    if not re.search(r"-XX:\+Use\w+GC", " ".join(theirs)):  # a JVM refuses two collectors
        options.append("-XX:+UseParallelGC")
    options += ["-XX:TieredStopAtLevel=1"] if brief else _LATE_COMPILING
    if sys.platform == "linux":
        options.append("-XX:+UseTransparentHugePages")
    return " ".join(options)


def heap_megabytes(memory: int, cores: int) -> int:
    """The heap for a local JVM on a machine with this many bytes and cores.

    The JVM only passes blocks along. It gets 2 GB and 768 MB for each core's blocks, but at most a quarter of the
    machine, which leaves the rest to the Python workers and the page cache. Spark needs 1 GB to work at all.
    """
    return max(1024, min((memory >> 20) // 4, 2048 + 768 * cores))


def default_file_system_is_local() -> bool:
    """True where nothing could have set Hadoop's default file system, so that a plain path needs no JVM."""
    hadoop = any(name in os.environ for name in ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_DIST_CLASSPATH"))
    files = any((conf_folder() / name).exists() for name in ("core-site.xml", "spark-env.sh"))
    configured = any(key.startswith("spark.hadoop.fs.default") for key in user_settings())
    return not (is_submitted() or hadoop or files or configured)


def _text(path: Path) -> str:
    """A file's text; empty if it cannot be read."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
