"""A plan on days that are taken one by one is the plan of the whole LP."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from dispatch_kit import GAS, HOURS, TOWN, mesh, solve, town, village
from pytest import approx
from study_kit import inputs_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.assembly.days import real_year
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.tables import stress_tables
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.planning import many_days
from pypsa_largeloads.report.page import write_report
from pypsa_largeloads.solver import choose, run
from pypsa_largeloads.solver.benders import method as benders, partition
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.workers import threads as workers
from pypsa_largeloads.study.changes import merge

pytestmark = quiet
GAP = 1e-5
BATTERY = {"capital_usd_per_mw": 2e6, "fixed_om_usd_per_mw_year": 0}
STUDY = {
    "years": {"first": 2025, "last": 2026},
    "days": {"source": "all", "storage": "daily"},
    "demand": {"annual_growth": 0.4},
    "costs": {"unserved": 1000, "discount_rate": 0.05, "capital": "annualised"},
    "lead_times": {"gas": 1, "wind": 1, "battery": 0, "line": 1},
    "technologies": {
        "gas": GAS | {"capital_usd_per_mw": 3e6},
        "wind": GAS | {"capital_usd_per_mw": 4e6},
        "battery": BATTERY,
        "line": GAS | {"capital_usd_per_mw": 4e5, "reconductor_factor": np.inf},
    },
    "regions": {"buses": {"south-east": ["east", "south"]}},
    "large_loads": {"data": {"mw": {"south-east": {2025: 10, 2026: 40}}}},
}
FLEXIBLE = {
    "split": "fixed",
    "flexibility": {
        "curtailment": {"usd_per_mwh": 30, "energy_share": 0.02, "hours_per_day": 9},
        "shifting": {"usd_per_mwh": 3, "share": 0.2},
        "backup": {"usd_per_mwh": 90, "share": 0.2, "co2_t_per_mwh": 0.7, "hours_per_year": 90},
        "delay": {"usd_per_mw_year": 2e5, "share": 0.3},
    },
}


@pytest.fixture(autouse=True)
def small_is_many(monkeypatch):
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    monkeypatch.setattr(partition, "_FIRST_GROUPS", 2)
    monkeypatch.setattr(partition, "_LEAST_NEW_GROUPS", 4)


def planned(n, changes, method):
    return solve(n, {"method": method, "gap": GAP}, **merge(STUDY, changes))


def same_as_whole_lp(n, changes):
    """The plan of the days one by one. Few orders may take either plan up to the gap."""
    found, whole = (planned(n, changes, method) for method in ("benders", "whole"))
    assert (found.status, found.method) == ("optimal", "benders")
    assert found.total_cost_usd == approx(whole.total_cost_usd, rel=GAP)
    assert found.lower_bound_usd <= whole.lower_bound_usd * (1 + 1e-8)
    assert found.total_cost_usd >= whole.lower_bound_usd * (1 - 1e-7)
    assert found.costs["discounted_usd"].sum() == approx(found.total_cost_usd)
    assert "other" not in set(found.costs["kind"])
    assert found.tables.keys() == whole.tables.keys()
    return found


def test_flexible_loads_a_peak_a_cap_and_a_clean_share():
    clean = {"clean_share": {2026: 0.5}, "clean_technologies": ["wind"]}
    changes = {
        "large_loads": {"data": FLEXIBLE},
        "peak": {"mw": {2025: 100, 2026: 330}},
        "policy": {"co2_cap_t": {2025: 1.8e5}, **clean},
    }
    found = same_as_whole_lp(mesh(1, days=7), changes)
    assert 1.8e5 * (1 - 1e-3) <= found.summary["emissions_tonnes"]["2025"] <= 1.8e5 * (1 + 1e-6)
    assert "real_days" not in found.summary


def test_representative_days_with_their_own_efficiencies_and_all_demand_served():
    """The CO2 cost then follows no series in a straight line, so every day is built."""
    n = mesh(3, days=7)
    n.generators_t.efficiency["plant"] = np.random.default_rng(0).uniform(0.3, 0.6, 28)
    changes = {
        "days": {"source": "tsam", "count": 6},
        "costs": {"unserved": None},
        "lead_times": {"gas": 0, "line": 0},
        "policy": {"co2_price_usd_per_t": 30},
    }
    same_as_whole_lp(n, changes)


def test_pieces_add_up_to_the_tables_of_the_whole_lp(tmp_path, monkeypatch):
    """Nothing can be ordered or stored, so the dispatch and its prices are unique."""
    monkeypatch.setattr(templates, "batches", lambda *_: np.array_split(np.arange(9), 2))
    monkeypatch.setattr(many_days, "MEAN_DAYS", 3)
    n = mesh(3, days=9)
    n.remove("StorageUnit", "battery")
    n.add("Generator", "peaker", bus="south", carrier="gas", p_nom=15, marginal_cost=70)
    delay = {"flexibility": {"delay": {"usd_per_mw_year": 1, "share": 0.3}}}
    delay["unserved_usd_per_mwh"] = 1100
    fixed = {"technologies": {}, "lead_times": {}, "regions": {"buses": {"south-east": ["east"]}}}
    study = merge(STUDY, {"large_loads": {"data": delay}, "policy": {"co2_price_usd_per_t": 9}})
    found, whole = (
        solve(n, {"method": method, "gap": 1e-7}, **study | fixed)
        for method in ("benders", "whole")
    )
    assert found.unserved["mwh"].sum() > 0 and found.congestion["hours_congested"].sum() > 0
    for name in ("costs", "energy", "emissions", "unserved", "flexibility", "large_load"):
        pd.testing.assert_frame_equal(found.tables[name], whole.tables[name], atol=1e-3)
    for name in ("demand", "prices", "congestion"):
        pd.testing.assert_frame_equal(found.tables[name], whole.tables[name], atol=1e-2, rtol=1e-4)

    found.save(tmp_path / "first")
    ll.open_plan(tmp_path / "first").save(tmp_path / "copy")
    hours = list(ll.open_plan(tmp_path / "copy").hourly())
    assert len(hours) == len(list(pickle.loads(pickle.dumps(found)).hourly())) > 1
    for component, attribute in (("Line", "p0"), ("Bus", "marginal_price"), ("Bus", "v_ang")):
        joined = pd.concat([piece.c[component].dynamic[attribute] for piece in hours]).sort_index()
        expected = whole.network.c[component].dynamic[attribute]
        assert joined.index.equals(expected.index)
        assert joined[expected.columns].to_numpy() == approx(
            expected.to_numpy(), rel=1e-4, abs=1e-3
        )

    means = pypsa.Network(tmp_path / "copy/network.nc")
    assert len(means.snapshots) == 2 * 3 * 4
    mwh = [
        one.generators_t.p["plant"] @ one.snapshot_weightings["generators"]
        for one in (means, whole.network)
    ]
    assert mwh[0] == approx(mwh[1])
    write_report(tmp_path / "copy", tmp_path / "report.html")
    assert "2 periods, each of 9 days" in (tmp_path / "report.html").read_text("utf-8")


def test_a_target_holds_and_a_year_out_of_reach_is_let_go():
    """Orders of 8 MW a year cannot give the 15 MW that it takes in 2025, but can by 2026."""
    study = {
        "years": STUDY["years"],
        "costs": {"unserved": 100},
        "lead_times": {"gas": 0},
        "technologies": {"gas": GAS | {"max_order_mw": 8}},
        "reliability": {"unserved_share": 5 / sum(TOWN)},
    }
    options = {"method": "benders", "gap": 1e-6}
    plan = solve(village(TOWN * 2), options, days=STUDY["days"], **study)
    years = plan.tables["reliability"]
    assert years["status"].tolist() == ["out_of_reach", "met"]
    assert years["target_mwh"].tolist() == approx([5 * HOURS] * 2)
    assert 0.999 * 5 * HOURS < years["unserved_mwh"][1] <= 5 * HOURS * (1 + 1e-6)
    assert plan.orders["mw"].sum() == approx(15, abs=0.02)
    # The 8 MW of 2025 serve 24 MW of short steps, and the 15 MW of 2026 serve 35.
    added_usd = plan.tables["reliability_rounds"]["added_cost_usd"].iloc[-1]
    assert added_usd == approx(15e6 - (24 + 35) * HOURS * 80, rel=1e-4)


def test_an_infeasible_year_is_explained():
    study = {"days": STUDY["days"], "costs": {"unserved": None}}
    with pytest.raises(ll.InfeasibleError, match="2025"):
        solve(town(TOWN * 2), {"method": "benders"}, **study)


@pytest.fixture(scope="module")
def streamed():
    inputs = inputs_of(mesh(4, days=10), **STUDY)
    return many_days.Streamed.of(inputs, real_year(inputs), None, lambda _: None)


def solved(streamed, **options):
    job = Job.of(method="benders", gap=GAP, **options)
    return run.solve_split(streamed.split, replace(job, few_orders=True), long_run_prices=False)


def test_any_workers_a_cluster_and_a_resumed_run_give_the_same_cost(
    streamed, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    path = tmp_path / "checkpoint.npz"
    one = solved(streamed, workers=1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    options["protocol"] = "tcp"
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        spread = solved(streamed, scheduler=cluster.scheduler_address, workers=3)
    assert one.best.plan.tolist() == spread.best.plan.tolist()

    def stop(state):
        if state.round == one.rounds - 3 and "every day" not in state.note:
            raise workers.OutOfTime

    monkeypatch.setattr(benders, "_CHECKPOINT_SECONDS", -1.0)
    assert solved(streamed, checkpoint=path, progress=stop).status == "time_limit"
    resumed = solved(streamed, checkpoint=path)
    assert resumed.rounds < one.rounds / 2
    assert resumed.best.usd == approx(one.best.usd, rel=GAP)


def test_an_early_stop_gives_the_true_cost_of_its_plan(streamed):
    def stop(state):
        if state.round == 2 and "every day" not in state.note:
            raise KeyboardInterrupt

    job = Job.of(method="benders", gap=GAP)
    plan = streamed.plan(*streamed.model, solved(streamed, progress=stop), job)
    assert plan.status == "interrupted" and plan.gap > 0.01
    tested = Year(FixedPlan(streamed.inputs, plan), 2026)
    year = stress_tables(tested, tested.dispatch(1))["stress"]
    assert year["operating_usd"].tolist() == approx(year["estimated_operating_usd"].tolist())
    assert year["unserved_mwh"].tolist() == approx(year["estimated_unserved_mwh"].tolist())


def test_steps_that_go_nowhere_end_as_stalled(monkeypatch):
    monkeypatch.setattr(benders.Benders, "_step", lambda *_, **__: True)
    study = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}, "days": {"count": 4}}
    assert solve(village(), {"method": "benders"}, **study).status == "stalled"
