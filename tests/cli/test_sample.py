"""`sample`, `plan` and the gates, through the command line."""

import json
import re
import shutil
from itertools import permutations

import pytest

from jdmspark.report import pages
from jdmspark.spark import construction
from tests.files import GOLDEN, ROOT, read_rows, snapshot, stored_matrices, write_edges
from tests.oracle import EXAMPLE, reciprocity, recount, simple


def test_a_sample_folder_holds_what_its_manifest_says(cli, table, rows, tmp_path):
    out = tmp_path / "deep" / "out"
    result = cli("sample", table, "--k", 4, out, "--json").json
    names = "_SUCCESS edges manifest.json nodes report.html source target"
    assert sorted(path.name for path in out.iterdir()) == names.split() and list(out.parent.iterdir()) == [out]
    edges = read_rows(out / "edges")
    assert stored_matrices(out / "source") == recount(simple(rows))
    assert stored_matrices(out / "target") == recount(simple(edges))
    assert (result["sample"]["nodes"], result["sample"]["edges"]) == (len(read_rows(out / "nodes")), len(edges))
    assert {"output": str(out), **json.loads((out / "manifest.json").read_text())} == result
    assert cli("verify", out).status == 0

    assert cli("sample", out / "source", tmp_path / "again", "--k", 4).status == 0
    assert sorted(read_rows(tmp_path / "again" / "edges")) == sorted(edges)


@pytest.mark.one_version
def test_plan_predicts_what_sample_reports(cli, table, tmp_path):
    planned = cli("plan", table, "--k", 1, 3, 10, 1000, "--seed", 5, "--json", "--max-saturation", "1%").json
    made = cli("sample", table, tmp_path / "out", "--k", 3, "--seed", 5, "--json").json
    assert [planned["plans"][1][key] for key in ("sample", "fidelity")] == [made["sample"], made["fidelity"]]
    assert [plan["realizable"] for plan in planned["plans"]] == [True, True, True, False]
    assert planned["largest_k"] == 1 and made["fidelity"]["saturation"] > 0.01


@pytest.mark.one_version
def test_a_missed_gate_builds_nothing_and_a_met_one_passes(cli, table, tmp_path):
    out = shutil.copytree(GOLDEN / "sample", tmp_path / "out")
    before = snapshot(tmp_path)
    gates = {"degree-distance": "degree", "dcm-distance": "DCM", "jdm-distance": "JDM", "saturation": "saturation"}
    for gate, name in gates.items():
        outcome = cli("sample", table, out, "--k", 5, "--overwrite", f"--max-{gate}", 0.001)
        outcome.assert_refused(f"the {name}", f"--max-{gate} 0.001", "jdmspark plan", status=4)
        assert "Building" not in outcome.err and snapshot(tmp_path) == before
    met = [word for gate in gates for word in (f"--max-{gate}", 0.5)]
    assert cli("sample", table, out, "--k", 5, "--overwrite", *met, "--json").json["sample"]["nodes"] == 80


def test_a_wrong_graph_is_never_published(cli, table, tmp_path, monkeypatch):
    build = construction.build_edges

    def without_a_sender(*arguments, **options):
        return build(*arguments, **options).where(lambda edges: edges["src"].to_numpy() != 3)

    monkeypatch.setattr(construction, "build_edges", without_a_sender)
    cli("sample", table, tmp_path / "out", "--k", 2).assert_refused("recount", status=4)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.one_version
def test_the_summary_says_what_gave_way(cli, tmp_path):
    complete = write_edges(tmp_path / "e.parquet", list(permutations(range(30), 2)))
    summary = cli("sample", complete, tmp_path / "out", "--k", 5).out
    assert "edge count gave way: 30 in place of 174" in summary and "Degrees gave way" in summary
    assert "src -> dst" in summary and re.search(r"nodes +30 +6", summary)


@pytest.mark.one_version
def test_the_papers_method_and_its_false(cli, table, tmp_path):
    result = cli("sample", GOLDEN / "profile", tmp_path / "a", "--k", 2, "--method", "paper", "--json").json
    assert (result["sample"]["nodes"], result["sample"]["edges"], result["deviation"]["p"]) == (5, 8, 3)
    assert "gave 5 nodes" in cli("sample", GOLDEN / "profile", tmp_path / "b", "--k", 2, "--method", "ceil").out
    for method in "paper", "floor":
        cli("sample", table, tmp_path / "c", "--k", 50, "--method", method).assert_refused("balanced", status=3)


@pytest.mark.one_version
def test_reciprocity_and_source_ids_show_in_summary_and_report(cli, rows, tmp_path):
    edges = simple(rows + [(v, u) for u, v in rows[:900]])
    table, out = write_edges(tmp_path / "e.parquet", edges), tmp_path / "out"
    summary = cli("sample", table, out, "--k", 2, "--preserve", "reciprocity", "--source-ids").out
    reached = reciprocity(read_rows(out / "edges"))
    assert reached == pytest.approx(reciprocity(edges), abs=0.01)
    for text in summary, (out / "report.html").read_text():
        assert f"{reached:.3f}" in text and "source_id" in text


@pytest.mark.one_version
def test_a_measured_reciprocity_changes_nothing_unless_asked_for(cli, tmp_path):
    for name, source in ("a", GOLDEN / "profile"), ("b", write_edges(tmp_path / "e.parquet", EXAMPLE)):
        assert cli("sample", source, tmp_path / name, "--k", 0.25).status == 0
    assert sorted(read_rows(tmp_path / "a" / "edges")) == sorted(read_rows(tmp_path / "b" / "edges"))


@pytest.mark.one_version
def test_a_failure_to_draw_does_not_cost_the_sample(cli, table, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "profile_plots", lambda *_: 1 / 0)
    (tmp_path / "out").mkdir()
    assert "no plots" in cli("sample", table, tmp_path / "out", "--k", 2, "--overwrite", "--json").json["notes"][0]
    assert "mean degree" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.one_version
def test_the_docs_list_every_json_key(cli, table, tmp_path):
    def keys(value):
        children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
        return {*(value if isinstance(value, dict) else ()), *(key for child in children for key in keys(child))}

    text = tmp_path / "e.csv"
    text.write_text("".join(f"{u},{v}\n" for u, v in EXAMPLE))
    results = [
        cli("profile", text, tmp_path / "p", "--json").json,
        cli("sample", text, tmp_path / "s", "--k", 2, "--method", "paper", "--source-ids", "--json").json,
        cli("plan", tmp_path / "p", "--k", 2, "--json").json,
        cli("verify", tmp_path / "s", "--json").json,
        cli("compare", table, tmp_path / "s", tmp_path / "c", "--json").json,
    ]
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "output.md").read_text()))
    assert keys([result | {"options": None} for result in results]) - documented == set()
