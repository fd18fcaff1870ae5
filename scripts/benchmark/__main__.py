"""Run the benchmark, and write docs/performance.md. It needs the `bench` extra, and 50 GB of disk for 10^9 edges.

python -m scripts.benchmark --graphs FOLDER
"""

import tempfile
from pathlib import Path

from scripts import pages
from scripts.benchmark import page, subset_page
from scripts.benchmark.subsets import SubsetWork

_PARTS = (
    "small",
    "integers",
    "growth",
    "strings",
    "wide",
    "hubs",
    "reciprocity",
    "planner",
    "billion",
    "held",
    "options",
    "clustering",
    "kinds",
    "small_subsets",
    "subsets",
    "subsets_in_communities",
    "tpch",
    "billion_subset",
)


def main() -> None:
    parser = pages.parser(__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=_PARTS, help="run only these parts, and rewrite only their figures"
    )
    parser.add_argument("--scale", type=float, default=1, help="shrink the graphs, and leave the docs alone")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="jdmspark-benchmark-") as folder:
        work = SubsetWork(Path(folder), args.graphs, args.scale)
        for part in args.only or _PARTS:
            getattr(work, part)()
            if args.scale == 1:
                page.write(work.runs)
                subset_page.write(work.runs)


if __name__ == "__main__":
    main()
