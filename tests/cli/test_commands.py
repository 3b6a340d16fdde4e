"""The commands, run in this process as a user would type them."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest
from plan_cases import write_study

from pypsa_largeloads.cli import main, terminal
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.planning import pipeline, problem, rebuild
from pypsa_largeloads.report import page
from pypsa_largeloads.results.saved import open_plan
from pypsa_largeloads.solver.outcome import Progress


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "_svg", lambda *_: "")  # Drawing takes nearly all of a report's time.
    return write_study(tmp_path, days={"count": 2, "tested": 0})


def test_run_writes_a_result_from_which_its_inputs_can_be_rebuilt(tmp_path, capfd, monkeypatch):
    capfd.readouterr()
    assert main(["run", "study.yaml", "--set", "lead_times.gas=2", "--out", ".", "--excel"]) == 0
    out, err = capfd.readouterr()
    heading = "study: Not ready to sign. It fails 1 test: real days.\nThe solve    optimal\nTotal"
    assert out.startswith(heading) and len(out.splitlines()) < 24
    assert "each of 2 days" in (tmp_path / "report.html").read_text("utf-8")
    # A MW for the top 1,095 hours of 2033 alone saves 0.93 million USD, and costs 0.95 million.
    assert [line.split() for line in out.splitlines() if "gas" in line] == [
        ["gas", "100", "100", "144", "156"]
    ]
    assert "Warning" not in err and "INFO" not in err and "HiGHS" not in out + err
    summary = json.loads((tmp_path / "summary.json").read_text())
    # In 2031 the load of 120 and 108 MW exceeds the plant for six hours on each of two days.
    assert summary["unserved_mwh"]["2031"] == pytest.approx(28 * 6 * 365 / 2)
    assert summary["format_version"] == 1 and summary["gap"] <= 1e-4 < summary["seconds"]
    assert "tables.xlsx" in summary["files"] and not list(tmp_path.glob(".*"))

    monkeypatch.chdir(tmp_path.parent)
    plan = open_plan(tmp_path)
    assert rebuild.rebuild_inputs(plan).inputs.study.lead_times == {"gas": 2}
    network = rebuild.rebuild_inputs(plan).inputs.network
    network.c.generators.static["p_nom"] = 101.0
    network.export_to_netcdf(tmp_path / "grid.nc")
    with pytest.raises(InputError, match="data has changed.*grid.nc"):
        rebuild.rebuild_inputs(plan)

    monkeypatch.chdir(tmp_path)
    before = (tmp_path / "summary.json").read_bytes()
    assert main(["run", "study.yaml", "--out", ".", "--set", "costs.unserved=null",
                 "--set", "lead_times.gas=2"]) == 3  # fmt: skip
    assert (tmp_path / "summary.json").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run nothing.yaml", "nothing.yaml"),
        ("run study.yaml --set lead_times.gas", "as in --set"),
        ("run study.yaml --set costs.unservd=1", "unserved"),
        ("run study.yaml --gap nan", "--gap"),
        ("run study.yaml --workers 0", "--workers"),
        ("run study.yaml --method fast", "--method"),
        ("run study.yaml --out grid.nc/results", "not a folder"),
        ("run study.yaml --out " + "x" * 300, "cannot be written"),
        ("sweep study.yaml", "--vary"),
        ("sweep study.yaml --vary lead_times.gas=1,,2", "empty"),
        ("sweep study.yaml --vary lead_time.gas=1,2", "lead_times"),
        ("sweep study.yaml --cases study.yaml", "is not a case"),
        ("check study.yaml --set lead_times.gas=null", "lead"),
        ("init grid.nc/new", "grid.nc"),
        ("fetch ercot", "tx123bt"),
    ],
)
def test_bad_input_is_refused_before_any_solve(tmp_path, capfd, monkeypatch, arguments, message):
    monkeypatch.setattr(problem, "solve_split", lambda *_, **__: pytest.fail("it solved"))
    assert main(arguments.split()) == 2
    out, err = capfd.readouterr()
    assert out == "" and message in err and "Traceback" not in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["grid.nc", "study.yaml"]


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (NoPlanError("No plan yet.", "time_limit"), 4),
        (NoPlanError("The solver failed."), 1),
        (NoPlanError("The solve stalled.", "stalled"), 4),
        (KeyboardInterrupt(), 130),
    ],
)
def test_a_run_without_a_plan_leaves_nothing(tmp_path, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(pipeline, "solve_prepared", fail)
    assert main(["run", "study.yaml", "--out", "new/results"]) == status
    assert not (tmp_path / "new").exists()


def test_a_stopped_run_is_marked_and_keeps_its_checkpoint_until_it_ends(monkeypatch, capfd):
    solve, found, endings = problem.solve_split, [], iter(["time_limit", "optimal"])

    def stop_early(split, job, **options):
        checkpoint = job.checkpoint
        found.append(checkpoint.exists())
        checkpoint.write_text("cuts")
        stop_early.checkpoint = checkpoint
        return replace(solve(split, job, **options), status=next(endings))

    monkeypatch.setattr(problem, "solve_split", stop_early)
    command = ["run", "study.yaml", "--set", "years.last=2030"]
    assert main(command) == 4
    out, err = capfd.readouterr()
    assert "NOT PROVEN OPTIMAL" in out and "Warning: The time limit" in err and "--resume" in err
    assert open_plan("results").status == "time_limit"
    assert main([*command, "--resume", "--set", "costs.unserved=9"]) == 2
    assert "changed since the checkpoint" in capfd.readouterr().err
    assert main([*command, "--resume"]) == 0
    assert found == [False, True] and not stop_early.checkpoint.exists()


def test_init_names_its_study(tmp_path, capfd):
    capfd.readouterr()
    assert main(["init", "new", "--network", "grid.nc"]) == 0
    assert (tmp_path / capfd.readouterr().out.strip()).is_file()


def test_a_log_gets_a_line_for_each_tenfold_gain_or_ten_seconds(capfd):
    show = terminal.ProgressLine()
    states = [(float("inf"), 0), (0.5, 1), (0.4, 2), (0.04, 3), (0.03, 4), (0.02, 14)]
    for number, (gap, seconds) in enumerate(states, 1):
        show(Progress(number, 2e9, 1e9, gap, seconds))
    lines = capfd.readouterr().err.splitlines()
    assert [line.split()[3] for line in lines] == ["1", "2", "4", "6"]
    assert lines[1].endswith("2.0000 billion USD  lower bound 1.0000 billion USD  gap 50.0000%")
    show(Progress(7, 2e9, 1e9, 0.02, 25, "nearly"))
    assert capfd.readouterr().err.endswith("round 7  lower bound 1.0000 billion USD  nearly\n")


def test_help_and_version_import_nothing_heavy():
    for flag, expected in (("--help", "sweep"), ("--version", "largeloads 0.")):
        command = [sys.executable, "-X", "importtime", "-m", "pypsa_largeloads", flag]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert expected in done.stdout and "typer" in imported
        assert not imported & {"numpy", "pandas", "pypsa", "pydantic"}
