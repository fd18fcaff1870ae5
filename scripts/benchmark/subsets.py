"""The benchmark's runs of `subset`."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from pathlib import Path

from scripts import graphs, pages
from scripts.benchmark.process import Run, run
from scripts.benchmark.work import CONTENDERS, Work, median

K = 10
_DISK_PER_EDGE = 50  # bytes of table, shuffles and index
_EXECUTOR_MB = 3072


class SubsetWork(Work):
    def small_subsets(self) -> None:
        """Runs this short vary, so each is the median of three, taken in turns."""
        edges = graphs.read_text(self.real_graphs / pages.REAL_GRAPHS["Epinions"])
        inputs = {
            "Epinions": graphs.write(iter([edges]), self.folder / "small"),
            "40 tables": graphs.write_schema(self.folder / "forty", 40),
        }
        turns = [
            [run(CONTENDERS, "empty_spark", events=False), *(self._subset(*each) for each in inputs.items())]
            for _ in range(3)
        ]
        names = "empty session", *(f"subset {name}" for name in inputs)
        self.runs |= {name: median(runs) for name, runs in zip(names, zip(*turns))}

    def subsets(self) -> None:
        """The time of `profile` is that of the part `integers`, if this run has it."""
        for millions in 1, 10, 100:
            with self._table(graphs.heavy_tailed(self._rows(millions * 10**6))) as table:
                self._subset(f"{millions}M", table)
                if millions == 100:
                    self.runs["ties"] = run(CONTENDERS, "ties", table, self.folder / "ties", K)
                    executors = f"local-cluster[{os.cpu_count()},1,{_EXECUTOR_MB}]"
                    self._subset("100M on executors", table, "--master", executors)
                    if "profile 100M" not in self.runs:
                        self._command("profile", table, name="100M")

    def subsets_in_communities(self) -> None:
        for millions in 1, 100:
            with self._table(graphs.communities(self._rows(millions * 10**6))) as table:
                self._subset(f"communities {millions}M", table)

    def tpch(self) -> None:
        lake, schema = self.folder / "tpch", self.folder / "tpch.toml"
        generator = Path(sys.executable).with_name("tpchgen-cli")
        subprocess.run([generator, "parquet", "-s", str(10 * self.scale), "--output-dir", lake], check=True)
        schema.write_bytes(subprocess.check_output([sys.executable, "-m", "jdmspark", "schema", lake]))
        self._subset("TPC-H", schema)
        self.runs["follow_keys"] = run(CONTENDERS, "follow_keys", lake, self.folder / "followed", K)
        shutil.rmtree(lake)

    def billion_subset(self) -> None:
        """Or as many edges as the disk holds. A tenth of them point to one node."""
        rows = min(self._rows(10**9), shutil.disk_usage(self.folder).free // _DISK_PER_EDGE)
        with self._table(graphs.one_hub(rows)) as table:
            self._subset("largest", table)
        run("jdmspark", "verify", self.folder / "subset largest", "--json")

    def _subset(self, name: str, source: Path, *flags: str) -> Run:
        self._command("subset", source, "--k", K, "--overwrite", *flags, name=name)
        return self.runs[f"subset {name}"]
