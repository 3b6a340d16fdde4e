"""No report shows the folders of its author's files."""

import shutil
from dataclasses import replace

import pytest
from plan_cases import save_networks_quickly, write_study
from report_cases import hedged, towns_plan

import pypsa_largeloads as ll
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.report import page
from pypsa_largeloads.report.privacy import without_folders


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/home/a.smith/Acme Inc. (bid), v2/list.csv: row 2", "list.csv: row 2"),
        (r"C:\Users\Ann Lee\list.xlsx, sheet 1: 5 USD/MWh", "list.xlsx, sheet 1: 5 USD/MWh"),
        (r"See \\server\share\a.csv and ~/client/b.csv.", "See a.csv and b.csv."),
        ("/a/b.csv has 5 USD/MWh, and /a/grid: none", "b.csv has 5 USD/MWh, and grid: none"),
        ("No such file: '/a b/grid'", "No such file: 'grid'"),
        ("projects=my client/a.csv, network=../b c/grid", "projects=a.csv, network=grid"),
        ("tz=US/Central; k=['x/a.csv', 'y z/b.csv']", "tz=US/Central; k=['a.csv', 'b.csv']"),
        ("client/a.csv: is empty", "a.csv: is empty"),
        ("Bus A/B / 'C' costs 5 USD/MWh in a.csv, </svg>", None),
    ],
)
def test_paths_lose_their_folders_and_other_text_stays(text, shown):
    assert without_folders(text) == (shown or text)


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(page, "_svg", lambda *_: "")
    save_networks_quickly(monkeypatch)


def test_warnings_scenarios_and_files_from_any_system(tmp_path):
    plan = hedged(towns_plan())
    scenarios = plan.tables["scenarios"].assign(changes="large_loads.dc.projects=secret/high.csv")
    plan = replace(
        plan,
        tables={**plan.tables, "scenarios": scenarios},
        checksums={r"C:\secret\grid.nc": "0a"},
        warnings=("/a/secret client/list.csv: has a gap.",),
    )
    html = ll.write_report(plan, tmp_path / "page.html").read_text("utf-8")
    assert "secret" not in html
    assert all(text in html for text in ("projects=high.csv", "grid.nc", "list.csv: has a gap"))


def test_sweeps_and_comparisons(tmp_path, monkeypatch):
    grids = [tmp_path / f"secret {number}" / "grid.nc" for number in range(3)]
    for grid in grids[:2]:
        grid.parent.mkdir()
        study = ll.load_study(write_study(grid.parent))

    def solve(prepared, **_):
        inputs = prepared.inputs
        return replace(towns_plan(), study=inputs.study, checksums=inputs.checksums)

    monkeypatch.setattr(pipeline, "solve_prepared", solve)
    table = ll.sweep(study, tmp_path / "out", vary={"network": list(map(str, grids))})
    assert list(table["status"]) == ["optimal", "optimal", "bad_input"]
    copies = [
        shutil.copytree(tmp_path / "out" / place, grid.parent / "results")
        for place, grid in zip(table["folder"], grids[:2], strict=False)
    ]
    cases = [tmp_path / "out" / place for place in table["folder"][:2]]
    for subject, label in (
        (tmp_path / "out", "network=grid.nc (3)"),
        (copies, "results (2)"),
        (cases, "network=grid.nc (2)"),
    ):
        html = ll.write_report(subject, tmp_path / "page.html").read_text("utf-8")
        assert label in html and "secret" not in html and tmp_path.name not in html
