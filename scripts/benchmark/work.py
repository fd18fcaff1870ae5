"""The benchmark's runs. Each part generates its graphs, checks that the contenders agree, and deletes them."""

from __future__ import annotations

import os
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow.parquet as pq

from jdmspark.compat import strict_zip
from jdmspark.spark.settings import WORKER_ENVIRONMENT
from scripts import graphs, pages
from scripts.benchmark.process import Run, run

CONTENDERS = "scripts.benchmark.contenders"
_DISK_PER_EDGE = 40  # bytes of table and shuffle
_HELD_GB = 8
_LONG_SECONDS = 300
_BUILDERS = "networkx", "jdmspark"
OPTIONS = {
    "plain": (),
    "keep-columns": ("--keep-columns",),
    "real": ("--real",),
}


class Work:
    """`scale` shrinks every generated graph, for a trial."""

    def __init__(self, folder: Path, real_graphs: Path, scale: float) -> None:
        self.folder, self.real_graphs, self.scale = folder, real_graphs, scale
        self.runs: dict[str, Run] = {}

    def small(self) -> None:
        """Runs this short vary, so each is the median of three, taken in turns."""
        edges = graphs.read_text(self.real_graphs / pages.REAL_GRAPHS["Epinions"])
        table, stored = graphs.write(iter([edges]), self.folder / "epinions"), self.folder / "out" / "source"
        sample = "jdmspark", "sample", table, self.folder / "out", "--k", 10, "--overwrite", "--json"
        pairs = [(run(CONTENDERS, "empty_spark", events=False), run(*sample, events=False)) for _ in range(3)]
        self.runs["empty session"], self.runs["sample Epinions"] = map(median, strict_zip(*pairs))
        turns = [
            [run(CONTENDERS, "construction", each, stored, variables=WORKER_ENVIRONMENT) for each in _BUILDERS]
            for _ in range(3)
        ]
        for contender, built in strict_zip(_BUILDERS, strict_zip(*turns)):
            _require(all(each.result["agrees"] for each in built), f"{contender} did not build the JDM")
            self.runs[f"construction {contender}"] = sorted(built, key=lambda each: each.result["seconds"])[1]

    def integers(self) -> None:
        with self._table(graphs.heavy_tailed(self._rows(10**8))) as table:
            self._race(table, "100M", plain_spark=True)

    def held(self) -> None:
        with self._table(graphs.heavy_tailed(self._rows(4 * 10**8))) as table:
            self._race(table, "400M", memory=f"{_HELD_GB}GB")
        peaks = self.runs["profile 400M"].memory
        held = peaks["driver"] + peaks["jvm"] + peaks["worker"] * (os.cpu_count() or 1)
        _require(held < _HELD_GB * 1e9, f"jdmspark's processes took {held / 1e9:.1f} GB together")

    def growth(self) -> None:
        with self._table(graphs.heavy_tailed(self._rows(10**8))) as table:
            self._command("sample", table, "--k", 10, name="100M")
            self._command("sample", table, "--k", 100, name="100M, k = 100")
        with self._table(graphs.heavy_tailed(self._rows(10**7))) as table:
            self._command("sample", table, "--k", 10, name="10M")

    def strings(self) -> None:
        with self._table(graphs.heavy_tailed(self._rows(2 * 10**7)), strings=True) as table:
            self._race(table, "20M strings", plain_spark=True)
        with self._table(graphs.heavy_tailed(1000), strings=True) as table:
            self._race(table, "start-up")

    def wide(self) -> None:
        """The median of three, taken in turns."""
        widths = {"wide": 174, "narrow": 2}
        files = {
            name: graphs.write_csv(self.folder / f"{name}.csv", self._rows(10**6), width)
            for name, width in widths.items()
        }
        turns = [
            [
                run("jdmspark", "profile", file, self.folder / name, "--overwrite", "--json")
                for name, file in files.items()
            ]
            for _ in range(3)
        ]
        _require_same(*(self.folder / name for name in widths))
        self.runs["profile wide"], self.runs["profile narrow"] = map(median, strict_zip(*turns))

    def hubs(self) -> None:
        with self._table(graphs.two_hubs(self._rows(10**7))) as table:
            out = self._command("sample", table, "--k", 1, name="hubs")
            run(CONTENDERS, "duckdb", table, self.folder / "source")
        run(CONTENDERS, "duckdb", out / "edges", self.folder / "built")
        _require_same(out / "source", self.folder / "source", self.folder / "built")

    def reciprocity(self) -> None:
        with self._table(graphs.heavy_tailed(self._rows(2 * 10**7), mutual=1 / 3)) as table:
            plain = self._command("sample", table, "--k", 2, name="20M")
            kept = self._command("sample", table, "--k", 2, "--preserve", "reciprocity", name="20M, reciprocity")
        _require_same(plain / "target", kept / "target")

    def options(self) -> None:
        """The median of three, taken in turns."""
        turns: dict[Path, list[Run]] = defaultdict(list)
        with self._table(graphs.communities(self._rows(10**8))) as table:
            for name, flags in 3 * list(OPTIONS.items()):
                out = self._command("sample", table, "--k", 10, *flags, "--overwrite", name=f"{name} 100M")
                turns[out].append(self.runs[out.name])
        self.runs |= {out.name: median(runs) for out, runs in turns.items()}
        _require_same(*(each / "target" for each in turns), matrices=["dcm"])

    def clustering(self) -> None:
        with self._table(graphs.communities(self._rows(2 * 10**7))) as table:
            self._command("sample", table, "--k", 2, name="communities 20M")
            self._command("sample", table, "--k", 2, "--preserve", "clustering", name="communities 20M, clustering")

    def kinds(self) -> None:
        """An undirected edge counts in both directions, so that graph has half the rows."""
        with self._table(graphs.heavy_tailed(self._rows(2 * 10**7))) as table:
            self._command("sample", table, "--k", 2, name="directed")
            self._command("sample", table, "--k", 2, "--bipartite", name="bipartite")
        with self._table(graphs.heavy_tailed(self._rows(10**7))) as table:
            self._command("sample", table, "--k", 2, "--undirected", name="undirected")

    def planner(self) -> None:
        folder = self.folder / "generated"
        run(CONTENDERS, "generated_profile", self._rows(10**7), self._rows(10**11), folder)
        self.runs["driver"] = run(CONTENDERS, "driver", folder / "collected", 100)
        shutil.rmtree(folder)
        run(CONTENDERS, "generated_profile", self._rows(10**8), self._rows(10**12), folder)
        self.runs["plan"] = run("jdmspark", "plan", folder / "profile", "--k", 100, "--json")
        shutil.rmtree(folder)

    def billion(self) -> None:
        """Or as many edges as the disk holds."""
        rows = min(self._rows(10**9), shutil.disk_usage(self.folder).free // _DISK_PER_EDGE)
        with self._table(graphs.heavy_tailed(rows)) as table:
            self._command("sample", table, "--k", 100, name="largest")

    def _rows(self, rows: int) -> int:
        return int(rows * self.scale)

    @contextmanager
    def _table(self, batches: graphs.Batches, *, strings: bool = False) -> Iterator[Path]:
        yield graphs.write(batches, self.folder / "edges", strings=strings)
        shutil.rmtree(self.folder / "edges")

    def _command(self, command: str, table: Path, *flags: object, name: str) -> Path:
        out = self.folder / f"{command} {name}"
        self.runs[out.name] = run("jdmspark", command, table, out, *flags, "--json")
        return out

    def _race(self, table: Path, name: str, *, plain_spark: bool = False, memory: str | None = None) -> None:
        """jdmspark and DuckDB take three turns, around the one run of plain Spark; or one, if it is long."""
        pairs, theirs, limit = [], self.folder / "theirs", [memory] if memory else []
        for turn in range(3):
            ours = self._command("profile", table, name=name)
            for contender in ("duckdb", "plain_spark") if plain_spark and turn == 1 else ("duckdb",):
                self.runs[f"{contender} {name}"] = run(CONTENDERS, contender, table, theirs, *limit)
                _require_same(ours, theirs)
                shutil.rmtree(theirs)
            shutil.rmtree(ours)
            pairs.append((self.runs[f"profile {name}"], self.runs[f"duckdb {name}"]))
            if not plain_spark and sum(each.seconds for each in pairs[0]) > _LONG_SECONDS:
                break
        self.runs[f"profile {name}"], self.runs[f"duckdb {name}"] = map(median, strict_zip(*pairs))


def median(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda each: each.seconds)[len(runs) // 2]


def _require_same(*profiles: Path, matrices: Sequence[str] = ("jdm", "dcm")) -> None:
    for matrix in matrices:
        tables = [
            pq.read_table(each / matrix).sort_by([("out_degree", "ascending"), ("in_degree", "ascending")])
            for each in profiles
        ]
        _require(all(each.columns == tables[0].columns for each in tables), f"the {matrix}s of {profiles} differ")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        sys.exit(f"The benchmark stopped: {fault}.")
