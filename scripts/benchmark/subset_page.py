"""The tables on `subset` in docs/performance.md, and its line in the README."""

import math
import os
from functools import partial

from jdmspark.core.subset.choosing import Tables
from jdmspark.core.subset.keys import KeyGraph
from jdmspark.core.subset.schema import Key, Schema, TableKeys
from jdmspark.core.subset.sharding import Sharding
from jdmspark.spark.subset import room
from scripts import pages
from scripts.benchmark.page import CORE_HOURS, CORES, COSTS, Runs, costs, over, write_block, write_rows
from scripts.benchmark.process import Run

# Each ratio's title, and the two runs of which it is.
_RATIOS = {
    "100M edges, over `profile`": ("subset 100M", "profile 100M"),
    "100M edges, over a plain Spark job of TIES": ("subset 100M", "ties"),
    "100M edges, over 10M edges": ("subset 100M", "subset 10M"),
    "TPC-H at scale 10, over a plain Spark job that follows keys": ("subset TPC-H", "follow_keys"),
    "Epinions, over an empty session": ("subset Epinions", "empty session"),
    "40 tables of 2,000 rows, over an empty session": ("subset 40 tables", "empty session"),
}
_TITLES = {
    "subset 1M": "1M edges",
    "subset 10M": "10M edges",
    "subset 100M": "100M edges",
    "subset 100M on executors": "the same on executors, as a cluster runs it",
    "subset largest": "a tenth of the edges at one node, {millions:,.0f}M edges",
    "subset communities 1M": "1M edges in communities",
    "subset communities 100M": "100M edges in communities",
}
_PROJECTED_ROWS, _PROJECTED_NODES = 10**11, 10**10


def write(runs: Runs) -> None:
    write_rows(
        "subset ratios",
        {title: lambda pair=pair: [over(runs, *pair)] for title, pair in _RATIOS.items()},
        ["`subset --k 10`", "times"],
    )
    millions = _rows(runs["subset largest"]) / 1e6 if "subset largest" in runs else 0
    rows = {title.format(millions=millions): partial(_outcome, runs, name) for name, title in _TITLES.items()}
    write_rows("subsets", rows, ["`subset --k 10`", "rounds", "gap in rows", "in fan-outs", "disk GB", *COSTS])
    write_block("performance.md", "subset sizing", lambda: _sizing(runs["subset 100M on executors"]))
    write_block(
        pages.README,
        "subset speed",
        lambda: (
            f"- **Subsets.** A `subset` of 100 million edges takes {over(runs, 'subset 100M', 'profile 100M')} "
            "times as long as that `profile`."
        ),
    )


def _outcome(runs: Runs, name: str) -> list[str]:
    run = runs[name]
    gaps = (f"{run.result['gaps'][kind]:.3f}" for kind in ("rows", "fan_out"))
    return [str(run.result["rounds"]), *gaps, f"{run.disk / 1e9:.1f}", *costs(run)]


def _rows(run: Run) -> int:
    return int(run.result["tables"]["rows"]["source_rows"])


def _sizing(run: Run) -> str:
    rows, nodes = _rows(run), run.result["entities"]["node"]["source_nodes"]
    core_seconds, shuffled = run.seconds * (os.cpu_count() or 1) / rows, run.shuffled / rows
    edges = Schema({"rows": TableKeys((Key(("src",), "node"), Key(("dst",), "node")))})
    counts = {"rows": _PROJECTED_ROWS}
    python, heap, result = room.needs(Tables(Sharding.of(KeyGraph(edges), counts), counts), _PROJECTED_NODES)
    hours = _PROJECTED_ROWS * core_seconds / 3600
    projected = {
        "shuffled TB": f"{_PROJECTED_ROWS * shuffled / 1e12:.1f}",
        "core-hours": f"{hours:.0f}",
        f"executors of {CORES} cores, for {CORE_HOURS} hours": str(math.ceil(hours / CORES / CORE_HOURS)),
        "Python driver GB": f"{python / 1e9:.0f}",
        "`spark.driver.memory` GB": f"{heap / 1e9:.0f}",
        "`maxResultSize` GB": f"{result / 1e9:.0f}",
    }
    return (
        f"Measured on executors, with {rows:,} rows and {nodes:,} nodes: {shuffled:.0f} shuffled bytes and "
        f"{core_seconds * 1e6:.2f} core-microseconds a row, and {run.memory['driver'] / 1e9:.2f} GB in the Python "
        "driver. Projected for 10^11 rows and 10^10 nodes:\n\n"
        f"{pages.table(list(projected), [list(projected.values())], labels=0)}"
    )
