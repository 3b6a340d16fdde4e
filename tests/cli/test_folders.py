"""No command loses or mixes what is in a folder. The solves are replaced by one plan made once."""

import importlib
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from plan_cases import save_networks_quickly, write_study
from report_cases import towns_plan

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.report import page
from pypsa_largeloads.results.checkpoint import checkpoints_in

RUN = ["run", "study.yaml"]
SWEEP = ["sweep", "study.yaml", "--vary", "lead_times.gas=1"]
MARK = '<meta name="generator" content="pypsa-largeloads">'
CASE = Path("results/lead_times.gas=1")


@pytest.fixture
def plan():
    return replace(towns_plan(), seconds=1.0)


@pytest.fixture(autouse=True)
def ending(plan, tmp_path, monkeypatch):
    """The fields in which the next plan differs. A stopped solve adds a mark to its checkpoint."""
    changes = {}

    def solve(prepared, checkpoint, **_):
        if "status" in changes:
            with checkpoint.open("a") as file:
                file.write("x")
        inputs = prepared.inputs
        return replace(plan, study=inputs.study, checksums=inputs.checksums, **changes)

    monkeypatch.chdir(tmp_path)
    write_study(tmp_path, years={"first": 2030, "last": 2032})
    monkeypatch.setattr(pipeline, "solve_prepared", solve)
    save_networks_quickly(monkeypatch)
    monkeypatch.setattr(page, "_render", lambda subject: MARK + type(subject).__name__)
    return changes


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(command, message, capfd):
    before = files()
    capfd.readouterr()
    assert main(command) == 2
    assert message in capfd.readouterr().err
    assert files() == before


@pytest.mark.parametrize(
    ("command", "name"),
    [(RUN, "report.html"), (SWEEP, "report.html"), (SWEEP, "sweep.csv"), (RUN, "orders.csv")],
)
def test_a_users_file_in_the_way_is_refused(command, name, capfd):
    Path("results").mkdir()
    Path("results", name).write_text("mine")
    assert_refused(command, f"{name} exists already", capfd)


def test_an_analysis_and_a_report_leave_a_users_files(plan, capfd):
    plan.save("results")
    for command, name in (("stress", "stress.csv"), ("report", "report.html")):
        Path("results", name).write_text("mine")
        assert_refused([command, "results"], f"{name} exists already", capfd)


def test_figures_replace_only_figures(plan, monkeypatch, capfd):
    plan.save("results")
    monkeypatch.setattr(page, "_figures_on", lambda _: [("costs", None)])
    command = ["report", "results", "--figures", "pictures", "--format", "svg"]
    assert main(command) == main(command) == 0
    Path("pictures/costs.png").write_text("mine")
    assert_refused(command[:-2], "costs.png exists already", capfd)


def test_run_queue_and_sweep_do_not_displace_each_other(plan, capfd):
    Path("list.csv").write_text("name,bus,mw,start\nA,east,5,2030\n")
    queue = ["queue", "study.yaml", "--set", "large_loads.dc.projects=list.csv"]
    assert main(RUN) == 0
    for command in (SWEEP, queue):
        assert_refused(command, "holds the results of `run`", capfd)
    assert main([*SWEEP, "--out", "sweep"]) == 0
    assert_refused([*RUN, "--out", "sweep"], "holds the results of `sweep`", capfd)
    assert_refused([*RUN, "--out", f"sweep/{CASE.name}"], "is part of the results", capfd)
    replace(plan, tables={**plan.tables, "queue": pd.DataFrame({"project": ["A"]})}).save("queue")
    assert_refused([*RUN, "--out", "queue"], "holds the results of `queue`", capfd)


def test_a_report_written_before_its_plan_is_replaced(plan):
    ll.write_report(plan, "results/report.html")
    plan.save("results")
    assert main(["report", "results"]) == 0
    assert "report.html" in json.loads(Path("results/summary.json").read_text())["files"]


def test_a_folder_with_a_plan_and_a_sweep_reports_on_the_later(capfd):
    assert main(RUN) == main([*SWEEP, "--out", "sweep"]) == 0
    shutil.copytree("sweep", "results", dirs_exist_ok=True)
    for command, subject in ((RUN, "View"), (SWEEP, "Comparison")):
        assert main(command) == main(["report", "results"]) == 0
        assert Path("results/report.html").read_text() == MARK + subject
        assert "holds both a sweep and a plan" in capfd.readouterr().err


def test_a_sweep_without_a_list_of_cases_replaces_only_those_in_its_table(capfd):
    assert main(SWEEP) == 0
    manifest = json.loads(Path("results/sweep.json").read_text())
    del manifest["cases"]
    Path("results/sweep.json").write_text(json.dumps(manifest))
    shutil.copytree(CASE, "results/lead_times.gas=2")
    assert main([*SWEEP[:-1], "lead_times.gas=1,2", "--set", "costs.unserved=7"]) == 2
    assert ll.open_plan(CASE).study.costs.unserved == 7
    assert ll.open_plan("results/lead_times.gas=2").study.costs.unserved == 1000


def test_ctrl_c_ends_a_sweep_whose_plan_cannot_be_saved(ending):
    def refuse(*_):
        raise ll.InputError("The disk is full.")

    ending["status"] = "interrupted"
    table = ll.sweep(
        ll.load_study("study.yaml"), "results", vary={"lead_times.gas": [1, 2]}, save=refuse
    )
    assert list(table["status"]) == ["interrupted", "not_run"]


def test_a_sweep_leaves_a_run_that_has_a_cases_name(capfd):
    assert main([*RUN, "--out", str(CASE), "--set", "costs.unserved=7"]) == 0
    assert main(SWEEP) == 2
    assert "not from this sweep" in capfd.readouterr().err
    assert ll.open_plan(CASE).study.costs.unserved == 7


@pytest.mark.parametrize(("command", "place"), [(RUN, Path("results")), (SWEEP, CASE)])
def test_a_stopped_run_keeps_the_better_plan_and_every_checkpoint(plan, ending, command, place):
    ending["gap"] = 0.01
    assert main(command) == 0
    kept = {path: text for path, text in files().items() if path.parent == place}
    ending.update(status="interrupted", total_cost_usd=2 * plan.total_cost_usd)
    assert main(command) == main(command) == 130
    assert files().items() >= kept.items()
    assert main([*command, "--set", "costs.unserved=7"]) == 130
    assert ll.open_plan(place).status == "interrupted"
    assert sorted(path.read_text() for path in checkpoints_in(place)) == ["x", "xx"]
    ending.clear()
    assert main(command) == 0
    assert not list(Path().rglob(".*"))


def test_no_run_replaces_a_plan_that_is_being_analysed(monkeypatch):
    def analyse(plan, *_, **__):
        with ThreadPoolExecutor(1) as pool:
            error = pool.submit(replace(plan, name="other").save, "results").exception()
        assert "another command is working" in str(error)
        raise KeyboardInterrupt

    assert main(RUN) == 0
    before = files()
    for name, more in {
        "stress": [],
        "adequacy": [],
        "headroom": [],
        "who_pays": [],
        "connect": ["--mw", "1"],
        "judge": ["study.yaml"],
    }.items():
        module = importlib.import_module(f"pypsa_largeloads.analysis.{name}")
        monkeypatch.setattr(module, name, analyse)
        assert main([name.replace("_", "-"), "results", *more]) == 130
    assert files() == before


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on the size of a file.")
def test_a_full_disk_gives_one_message_and_changes_nothing(plan):
    """A process of its own shows what the libraries print as it ends, too."""
    plan.save("results")
    Path("case.m").write_text(
        "function mpc = case\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 50 0 0 0 1 100 1 100 0];\n"
        "mpc.branch = [1 2 0.01 0.1 0 100 100 100 0 0 1 -360 360];\n"
    )
    script = """
import resource, pandas as pd, pypsa_largeloads as ll
from functools import partial
from pathlib import Path
from pypsa_largeloads.cli import main
from pypsa_largeloads.io import writing
from pypsa_largeloads.report import page
from pypsa_largeloads.results import hourly, table_files

page._render = lambda _: "a report" * 1000
page._page = lambda _: None
page._figures_on = lambda _: [("costs", None)]
plan = ll.open_plan("results")
sheets = {"short": pd.DataFrame({"mw": [1]}), "long": pd.DataFrame({"mw": range(5000)})}
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
for write in (
    partial(plan.save, "results"),
    partial(writing.change, Path("new"), {"a.xlsx": partial(table_files.write_workbook, sheets)}),
    partial(hourly.Spool().add, 0, plan.network),
    partial(page.save_figures, plan, Path("pictures"), "png"),
):
    try:
        write()
    except ll.InputError as error:
        print(error)
for line in ("init a", "init a --network case.m", "report results", "report results --out a.html"):
    assert main(line.split()) == 2
"""
    before = files()
    # Under the limit, Python would cache cut-off bytecode, which breaks every later import.
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert (done.stdout + done.stderr).count("cannot be written") == 8
    assert files() == before
