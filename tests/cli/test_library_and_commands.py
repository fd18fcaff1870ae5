"""The library reads, saves and loads what the commands do."""

import inspect
import json
import re
import shutil
import subprocess
import sys

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jdmspark
from jdmspark.compat import strict_zip
from jdmspark.pipeline.request import CompareOptions, Gates, PlanOptions, ProfileOptions, SampleOptions
from tests.files import GOLDEN, ROOT, read_rows, snapshot, stored_matrices, write_edges
from tests.oracle import EXAMPLE, heavy_tailed, matrices, reciprocity, recount, simple


def lasting(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    return {key: value for key, value in manifest.items() if key not in ("created", "stage_seconds")}


@pytest.fixture(scope="module")
def text(rows, tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "follows.csv"
    path.write_text("n,b,a\n" + "".join(f"{n},u{v},u{u}\n" for n, (u, v) in enumerate(rows)))
    return path


@pytest.fixture(scope="module")
def saved(spark, text, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "sample"
    jdmspark.sample(jdmspark.read(spark, text, src="a", dst=2), k=3, real=True, preserve="reciprocity").save(folder)
    return folder


def test_save_writes_the_commands_folder(spark, cli, text, saved, tmp_path):
    flags = "--k", 3, "--real", "--preserve", "reciprocity", "--src", "a", "--dst", "position:2"
    summary = cli("sample", text, tmp_path / "out", *flags).out
    assert lasting(saved) == lasting(tmp_path / "out")
    for name in "edges", "nodes", "rows":
        assert sorted(read_rows(saved / name)) == sorted(read_rows(tmp_path / "out" / name))
    share = f"{lasting(saved)['real_share']:.1%}"
    assert share in summary and share in (saved / "report.html").read_text()

    loaded = jdmspark.load(saved)
    assert loaded.summary() in summary and re.fullmatch(
        r"Sample\(nodes=133, edges=\d+, real_share=0.\d+\)", repr(loaded)
    )
    with pytest.raises(jdmspark.InputError, match="overwrite"):
        loaded.save(tmp_path / "out")
    with pytest.raises(jdmspark.InputError, match="is the input"):
        loaded.save(saved, overwrite=True)
    loaded.save(tmp_path / "out", overwrite=True)
    assert jdmspark.verify(spark, tmp_path / "out") and lasting(saved) == lasting(tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda rows: [row for row in rows if row[1:3] != next(r for r in rows if not r[3])[1:3]],
            "1 edges have no row",
        ),
        (lambda rows: [*rows, (0, "x", "y", False)], "1 pairs of rows/ are no edge"),
        (lambda rows: [*rows, (0, None, "y", False)], "1 pairs of rows/ are no edge"),
        (lambda rows: [(row[0], row[2], row[1], row[3]) for row in rows], "but not the same"),
        (lambda rows: [(*row[:3], True) for row in rows], "edges as real"),
    ],
)
def test_verify_checks_the_rows(spark, saved, tmp_path, change, words):
    folder = shutil.copytree(saved, tmp_path / "sample") / "rows"
    table = pa.table(list(strict_zip(*change(read_rows(folder)))), pq.read_table(folder).column_names)
    shutil.rmtree(folder)
    folder.mkdir()
    pq.write_table(table, folder / "part-0.parquet")
    verdict = jdmspark.verify(spark, folder.parent)
    assert not verdict and words in " ".join(verdict.differences)


def test_a_frame_derived_from_read_keeps_its_endpoints_and_guards_its_files(spark, rows, tmp_path):
    path = write_edges(tmp_path / "in" / "e.parquet", rows, names=("b", "a"), n=list(range(len(rows))))
    frame = jdmspark.read(spark, path, src="a", dst="b", bipartite=True)
    assert frame.columns == ["b", "a", "n"]
    profile = jdmspark.profile(frame.where("n < 500"))
    with pytest.raises(jdmspark.InputError, match="holds the input"):
        profile.save(tmp_path / "in", overwrite=True)
    profile.save(tmp_path / "profile")
    assert stored_matrices(tmp_path / "profile") == recount({(v, -1 - u) for u, v in rows[:500]})
    assert jdmspark.load(tmp_path / "profile").bipartite
    with pytest.raises(jdmspark.InputError, match="no option 'sep'"):
        jdmspark.read(spark, path, sep=",")


def test_read_mirrors_an_undirected_file(spark, tmp_path):
    (tmp_path / "e.txt").write_text("% sym\n1 2\n2 3\n")
    frame = jdmspark.read(spark, tmp_path / "e.txt")
    assert sorted(map(tuple, frame.collect())) == [(1, 2), (2, 1), (2, 3), (3, 2)]
    assert jdmspark.profile(frame).undirected


def test_renamed_columns_lose_their_marks(spark, tmp_path):
    frame = jdmspark.read(spark, write_edges(tmp_path / "e.parquet", star := [(0, 1), (0, 2), (0, 3)]))
    assert matrices(jdmspark.profile(frame.toDF("dst", "src"))) == recount([(v, u) for u, v in star])


@pytest.mark.one_version
def test_rows_that_call_themselves_undirected_are_lent_both_ways(cli, tmp_path):
    kinds = "Directed", "Undirected"
    (tmp_path / "e.csv").write_text(
        "Source,Target,Type\n" + "".join(f"{u},{v + 8},{kinds[v % 2]}\n" for u, v in EXAMPLE)
    )
    result = cli("sample", tmp_path / "e.csv", tmp_path / "out", "--k", 1, "--real", "--json").json
    assert len(read_rows(tmp_path / "out" / "rows")) == result["sample"]["edges"] == sum(1 + v % 2 for _, v in EXAMPLE)


@pytest.mark.one_version
def test_a_stored_profile_remembers_its_kind_and_clustering(cli, tmp_path):
    graph = nx.powerlaw_cluster_graph(1000, 3, 0.5, seed=0)
    table, stored = write_edges(tmp_path / "e.parquet", list(graph.edges)), tmp_path / "profile"
    found = cli("profile", table, stored, "--undirected", "--preserve", "clustering", "--json").json
    assert abs(found["clustering"] - nx.average_clustering(graph)) <= found["clustering_error"] < 0.002
    flags = "--k", 0.5, "--preserve", "clustering", "--preserve", "reciprocity"
    result = cli("sample", stored, tmp_path / "out", *flags, "--json").json
    edges = read_rows(tmp_path / "out" / "edges")
    assert reciprocity(edges) == result["reciprocity"]["sample"] == 1
    reached = nx.average_clustering(nx.Graph(edges))
    assert reached == pytest.approx(found["clustering"], rel=0.1)
    assert reached == pytest.approx(result["clustering"]["sample"], abs=0.003)
    cli("sample", GOLDEN / "profile", tmp_path / "no", *flags).assert_refused("lacks the clustering", "--preserve")


def test_two_sides_in_every_command(cli, tmp_path):
    rows = heavy_tailed(200, 2000)
    table = write_edges(tmp_path / "e.parquet", rows, names=("userId", "movieId"))
    users, items = (len({row[end] for row in rows}) for end in (0, 1))
    assert "--bipartite" in cli("plan", table, "--k", 2).out
    assert "bipartite" not in cli("plan", table, "--k", 2, "--no-bipartite").out
    assert f"{users} src nodes and {items} dst nodes" in cli("plan", table, "--k", 2, "--bipartite").out
    summary = cli("sample", table, tmp_path / "out", "--k", 0.5, "--bipartite", "--keep-columns").out
    assert re.search(rf"src nodes +{users} +{2 * users}\n +dst nodes +{items} +{2 * items}", summary)
    measures = cli("compare", table, tmp_path / "out", tmp_path / "gaps", "--bipartite", "--json").json["measures"]
    assert (measures["nodes"]["input"], measures["edges"]["input"]) == (users + items, len(set(rows)))
    assert "two-sided" in measures["clustering"]["skipped"] and measures["largest_scc"]["input"] == 1 / (users + items)
    cli("sample", table, tmp_path / "no", "--k", 2, "--bipartite", "--undirected").assert_refused("two-sided")


def test_the_first_formats_golden_sample_loads(spark):
    sample = jdmspark.load(GOLDEN / "sample", spark)
    assert sorted(map(tuple, sample.edges.collect())) == sorted(read_rows(GOLDEN / "sample" / "edges"))
    assert "source_id" in sample.nodes.columns and sample.rows is None and "mean degree" in sample._repr_html_()


def test_a_profile_loads_rescales_plans_and_saves_without_spark(tmp_path):
    program = (
        f"import sys, jdmspark; profile = jdmspark.load({str(GOLDEN / 'profile')!r}); "
        f"jdmspark.rescale(profile, k=0.5).save({str(tmp_path / 'double')!r}); "
        "print(jdmspark.plan(profile, [1, 2]), 'pyspark' in sys.modules)"
    )
    assert re.fullmatch(
        r"Plan\(k=\[1, 2\], .* False\n", subprocess.check_output([sys.executable, "-c", program], text=True)
    )
    assert stored_matrices(tmp_path / "double") == recount(EXAMPLE + [(u + 8, v + 8) for u, v in EXAMPLE])


def test_the_notebook_example_runs(spark, rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "follows.csv").write_text("follower,followee\n" + "".join(f"{u},{v}\n" for u, v in rows))
    names, shown = {"spark": spark}, []
    for cell in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "library.md").read_text(), re.S):
        *body, last = cell.strip().splitlines()
        exec("\n".join(body), names)
        shown.append(eval(last, names))
    pages = [each._repr_html_() for each in shown if hasattr(each, "manifest")]
    assert [page.count("<img") for page in pages] == [6, 0, 10, 13, 0] and all(len(repr(each)) < 200 for each in shown)
    assert stored_matrices(tmp_path / "tenth" / "source") == recount(simple(rows)) and shown[-1].ok

    jdmspark.load("gaps").save("again")
    assert snapshot(tmp_path / "again")["report.html"] == snapshot(tmp_path / "gaps")["report.html"]


@pytest.mark.parametrize(
    ("function", "groups"),
    [
        ("sample", [SampleOptions, Gates]),
        ("profile", [ProfileOptions]),
        ("plan", [PlanOptions]),
        ("compare", [CompareOptions]),
    ],
)
def test_each_option_is_an_argument_with_its_default(function, groups):
    parameters = inspect.signature(getattr(jdmspark, function)).parameters
    for name, (_, default) in (entry for group in groups for entry in group.declared().items()):
        assert parameters[name].default in (default, inspect.Parameter.empty), name
