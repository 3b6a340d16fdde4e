"""A sweep gives what separate runs give, and survives failures and interruptions."""

from dataclasses import replace

import pandas as pd
import pytest
from plan_cases import write_study

from pypsa_largeloads.analysis import sweep_cases
from pypsa_largeloads.analysis.sweep import open_sweep, sweep
from pypsa_largeloads.cli import main, results
from pypsa_largeloads.cli.sweep import split_values
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.results.folder import folder_names
from pypsa_largeloads.results.saved import open_plan
from pypsa_largeloads.study.load import load_study

SMALL = {"years": {"first": 2030, "last": 2032}, "days": {"count": 2, "tested": 0}}


@pytest.fixture
def study(tmp_path):
    return load_study(write_study(tmp_path, **SMALL))


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """That study, solved on its own."""
    path = write_study(tmp_path_factory.mktemp("alone"), **SMALL)
    return pipeline.solve(load_study(path), method="whole")


def test_a_sweep_equals_separate_runs(study, plan, tmp_path):
    """Cuts carry over between lead times; a cut for dear shortage is too high for cheap."""
    cases = {"late": {"lead_times.gas": 2}, "base": {}, "cheap": {"costs.unserved": 30}}
    table = sweep(study, tmp_path / "out", cases=cases, method="benders")
    assert (table["total_cost_usd"].pct_change().abs()[1:] > 0.01).all()
    cheap = pipeline.solve(study.with_overrides(cases["cheap"]), method="whole")
    for row, alone in zip(table[1:].itertuples(), (plan, cheap), strict=True):
        assert row.total_cost_usd == pytest.approx(alone.total_cost_usd, rel=1e-4)
        assert row.lower_bound_usd <= alone.total_cost_usd * (1 + 1e-9)
    failed = [open_plan(tmp_path / "out" / name).failed_tests for name in table["folder"]]
    assert [tuple(names.split()) for names in table["failed_tests"]] == failed
    saved = open_plan(tmp_path / "out" / table["folder"][1])
    assert (saved.method, saved.total_cost_usd) == ("benders", table["total_cost_usd"][1])
    assert table["new_gas_mw"][1] == saved.orders["mw"].sum()
    pd.testing.assert_frame_equal(open_sweep(tmp_path / "out"), table)


def test_a_sweep_goes_past_failures_and_resumes(study, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.yaml").write_text(
        "base:\ntypo: {lead_times.gas: soon}\nfirm: {costs.unserved: null, lead_times.gas: 3}\n"
        "=late: {lead_times: {gas: 2}}\n"
    )
    monkeypatch.setattr(results, "refresh_report", lambda *_: None)
    solve, solved = pipeline.solve_prepared, []

    def watched(prepared, **options):
        solved.append(prepared.inputs.study.lead_times["gas"])
        if solved == [1, 3, 2]:
            raise KeyboardInterrupt
        return solve(prepared, **options)

    monkeypatch.setattr(pipeline, "solve_prepared", watched)
    command = ["sweep", "study.yaml", "--cases", "cases.yaml"]
    assert main(command) == 130
    assert list(open_sweep("results")["status"]) == [
        "optimal",
        "bad_input",
        "infeasible",
        "not_run",
    ]
    assert main(command) == 2
    assert solved == [1, 3, 2, 3, 2]
    table = open_sweep("results")
    assert (table["case"][3], table["status"][3]) == ("=late", "optimal")
    assert "lead_times.gas" in table["message"][1]
    assert "base: already solved" in capfd.readouterr().err


def test_a_case_is_solved_again_if_its_study_data_or_gap_changed(
    study, plan, tmp_path, monkeypatch
):
    calls = []

    def quickly(prepared, **_):
        calls.append(1)
        return replace(
            plan, gap=5e-5, study=prepared.inputs.study, checksums=prepared.inputs.checksums
        )

    def solves(changed=study, **options):
        calls.clear()
        sweep(changed, tmp_path / "out", vary={"lead_times.gas": [1]}, **options)
        return len(calls)

    monkeypatch.setattr(pipeline, "solve_prepared", quickly)
    assert [solves(), solves(), solves(gap=1e-3), solves(gap=1e-5)] == [1, 0, 0, 1]
    network = pipeline.prepare(study).inputs.network
    network.c.lines.static["s_nom"] = 400.0
    network.export_to_netcdf(tmp_path / "grid.nc")
    assert [solves(), solves(study.with_overrides({"costs.unserved": 7}))] == [1, 1]


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address


def test_ctrl_c_keeps_the_best_plan_of_a_case_on_a_cluster(study, tmp_path, scheduler, monkeypatch):
    # On a busy machine, a new worker needs longer than usual to reach its first round.
    monkeypatch.setattr("pypsa_largeloads.solver.workers.cluster._SECONDS_TO_STOP", 600.0)

    def interrupt(name, news):
        if (name, news) == ("second", "solving"):
            raise KeyboardInterrupt

    out = tmp_path / "out"
    options = {"cases": {"first": {}, "second": {}}, "scheduler": scheduler, "method": "benders"}
    with pytest.raises(KeyboardInterrupt):
        sweep(study, out, on_case=interrupt, **options)
    assert list(open_sweep(out)["status"]) == ["interrupted", "not_run"]
    stopped = open_plan(out / "first")
    table = sweep(study, out, cases={"first": {}})
    assert list(table["status"]) == ["optimal"]
    assert stopped.lower_bound_usd < table["total_cost_usd"][0] < stopped.total_cost_usd


def test_cases_run_side_by_side_on_a_cluster(study, plan, tmp_path, scheduler):
    cases = {"base": {}, "firm": {"costs.unserved": None, "lead_times.gas": 3}, "again": {}}
    table = sweep(study, tmp_path / "out", cases=cases, scheduler=scheduler)
    assert list(table["status"]) == ["optimal", "infeasible", "optimal"]
    cost = plan.total_cost_usd
    assert list(table["total_cost_usd"][[0, 2]]) == pytest.approx([cost, cost], rel=1e-4)
    assert open_plan(tmp_path / "out" / "again").network.objective == pytest.approx(cost, rel=1e-4)


def test_cases_are_the_product_of_names_and_values():
    cases = sweep_cases.combine({"dry": {"a": 0}}, {"b": [1, None], "c": ["x", "y"]})
    assert list(cases) == ["dry, b=1, c=x", "dry, b=1, c=y", "dry, b=null, c=x", "dry, b=null, c=y"]
    assert cases["dry, b=null, c=x"] == {"a": 0, "b": None, "c": "x"}
    for vary in (
        {"b": [1, 1]},
        {"b": "12"},
        {"b": []},
        {"a": [1]},
        {"b": range(10**12)},
        dict.fromkeys("bc", range(101)),
    ):
        with pytest.raises(InputError):
            sweep_cases.combine({"dry": {"a": 0}}, vary)


def test_values_may_hold_commas_in_brackets_or_quotes():
    assert split_values("k", "3, [a, b],{x: [1,2]},'p,q',it's,5") == [
        "3", "[a, b]", "{x: [1,2]}", "'p,q'", "it's", "5",
    ]  # fmt: skip


def test_each_case_gets_its_own_folder_inside_the_sweep():
    names = ["High", "high", "a/b", "a b", "..", "sweep.csv", "é" * 200, "lead_times.gas=3"]
    folders = folder_names(names, ["sweep.csv"])
    assert len({name.casefold() for name in [*folders.values(), "sweep.csv"]}) == len(names) + 1
    assert all("/" not in f and f[0] != "." and len(f.encode()) < 255 for f in folders.values())
    assert folders["lead_times.gas=3"] == "lead_times.gas=3"
