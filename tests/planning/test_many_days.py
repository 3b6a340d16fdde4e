"""A plan on days that are taken one by one is the plan of the whole LP."""

import pickle

import numpy as np
import pandas as pd
import pypsa
import pytest
from dispatch_kit import GAS, HOURS, TOWN, mesh, solve, town
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.dispatch import templates
from pypsa_largeloads.planning import many_days
from pypsa_largeloads.report.page import write_report
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.benders import method as benders, partition
from pypsa_largeloads.solver.workers import threads as workers
from pypsa_largeloads.study.changes import merge

pytestmark = quiet
GAP = 1e-5
BATTERY = {"capital_usd_per_mw": 3e5, "fixed_om_usd_per_mw_year": 0}
STUDY = {
    "years": {"first": 2025, "last": 2026},
    "days": {"source": "all", "storage": "daily"},
    "demand": {"annual_growth": 0.4},
    "costs": {"unserved": 1000, "discount_rate": 0.05},
    "lead_times": {"gas": 1, "wind": 1, "battery": 0, "line": 1},
    "technologies": {
        "gas": GAS | {"capital_usd_per_mw": 2e5},
        "wind": GAS | {"capital_usd_per_mw": 3e5},
        "battery": BATTERY,
        "line": GAS | {"capital_usd_per_mw": 3e4},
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
CASES = {
    "flexible loads and a peak": {
        "large_loads": {"data": FLEXIBLE},
        "peak": {"mw": {2025: 100, 2026: 330}},
    },
    "a cap and a clean share": {
        "policy": {
            "co2_cap_t": {2025: 2.2e5},
            "clean_share": {2026: 0.5},
            "clean_technologies": ["wind"],
        }
    },
    "a reliability target": {"costs": {"unserved": 40}, "reliability": {"unserved_share": 1e-3}},
    "all demand served": {"costs": {"unserved": None}, "lead_times": {"gas": 0, "line": 0}},
    "representative days": {"days": {"source": "tsam", "count": 6}},
}


@pytest.fixture(autouse=True)
def small_is_many(monkeypatch):
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    monkeypatch.setattr(partition, "_FIRST_GROUPS", 2)
    monkeypatch.setattr(partition, "_LEAST_NEW_GROUPS", 4)


@pytest.fixture
def pieces(monkeypatch):
    monkeypatch.setattr(templates, "NETWORK_SIZE", 250)
    monkeypatch.setattr(many_days, "MEAN_DAYS", 3)


def planned(n, changes=None, method="benders", **options):
    return solve(n, {"method": method, "gap": GAP, **options}, **merge(STUDY, changes or {}))


def assert_same_optimum(found, whole, gap=GAP):
    assert (found.status, found.method) == ("optimal", "benders")
    assert found.total_cost_usd == approx(whole.total_cost_usd, rel=gap)
    assert found.lower_bound_usd <= whole.total_cost_usd * (1 + 1e-8)
    assert found.total_cost_usd >= whole.total_cost_usd * (1 - 1e-7)
    assert found.costs["discounted_usd"].sum() == approx(found.total_cost_usd)
    assert "other" not in set(found.costs["kind"])


@pytest.mark.parametrize(("seed", "case"), enumerate(CASES))
def test_the_whole_lp_has_the_same_optimum(seed, case):
    n = mesh(seed, days=7)
    found, whole = planned(n, CASES[case]), planned(n, CASES[case], "whole")
    assert_same_optimum(found, whole)
    assert found.tables.keys() == whole.tables.keys()
    if "policy" in CASES[case]:
        assert found.summary["emissions_tonnes"]["2025"] == approx(2.2e5, rel=1e-3)
        assert found.summary["emissions_tonnes"]["2025"] <= 2.2e5 * (1 + 1e-6)
    if "reliability" in CASES[case]:
        year = found.tables["reliability"].iloc[-1]
        assert year["status"] == "met"
        assert year["target_mwh"] == approx(1e-3 * found.demand.query("year == 2026")["mwh"].sum())
        assert 0.97 * year["target_mwh"] < year["unserved_mwh"] <= year["target_mwh"] * (1 + 1e-6)
        assert found.tables["reliability_rounds"]["added_cost_usd"].iloc[-1] > 0


@pytest.mark.parametrize("attribute", ["marginal_cost", "efficiency"])
def test_days_with_their_own_prices_or_efficiencies(attribute):
    """A mean day bounds nothing then, and the CO2 cost follows no series in a straight line."""
    n = mesh(5, days=6)
    values = np.random.default_rng(0).uniform(0.3, 0.6, len(n.snapshots))
    n.generators_t[attribute]["plant"] = values * (60 if attribute == "marginal_cost" else 1)
    changes = {"policy": {"co2_price_usd_per_t": 30}}
    assert_same_optimum(planned(n, changes), planned(n, changes, "whole"))


def test_pieces_add_up_to_the_tables_of_the_whole_lp(pieces, tmp_path):
    """Nothing can be ordered or stored, so the dispatch and its prices are unique."""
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


def test_a_town_worked_by_hand():
    """A MW costs 1.4 million and saves 980 USD/MWh: that pays in three short steps, not in two."""
    n = town(TOWN * 2)
    study = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS | {"capital_usd_per_mw": 1.4e6}}}
    plan = solve(n, {"method": "benders", "gap": 1e-7}, days=STUDY["days"], **study)
    assert plan.orders["mw"].sum() == approx(10, abs=1e-3)
    assert plan.total_cost_usd == approx(14e6 + HOURS * (20 * (sum(TOWN) - 10) + 1000 * 10))
    assert plan.summary["unserved_mwh"] == approx({"2025": 10 * HOURS}, rel=1e-3)
    assert "real_days" not in plan.summary


def test_a_target_out_of_reach_is_let_go():
    """Orders of 8 MW a year cannot give the 15 MW that it takes by 2026, but can by 2027."""
    study = {
        "years": {"first": 2025, "last": 2027},
        "costs": {"unserved": 100},
        "lead_times": {"gas": 1},
        "technologies": {"gas": GAS | {"max_order_mw": 8}},
        "reliability": {"unserved_share": 5 / sum(TOWN)},
    }
    plan = solve(town(TOWN * 2), {"method": "benders"}, days=STUDY["days"], **study)
    assert plan.tables["reliability"]["status"].tolist() == ["too_soon", "out_of_reach", "met"]
    assert plan.orders["mw"].sum() == approx(15, abs=0.02)


def test_an_infeasible_year_is_explained():
    study = {"days": STUDY["days"], "costs": {"unserved": None}}
    with pytest.raises(ll.InfeasibleError, match="2025"):
        solve(town(TOWN * 2), {"method": "benders"}, **study)


def test_any_workers_a_cluster_and_a_resumed_run_give_the_same_cost(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    n, path = mesh(4, days=10), tmp_path / "checkpoint.npz"
    one = planned(n, workers=1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    options["protocol"] = "tcp"
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        spread = planned(n, scheduler=cluster.scheduler_address, workers=3)
    pd.testing.assert_frame_equal(one.orders, spread.orders, check_exact=True)

    def stop(state):
        if state.round == one.rounds - 3 and "every day" not in state.note:
            raise workers.OutOfTime

    monkeypatch.setattr(benders, "_CHECKPOINT_SECONDS", -1.0)
    assert planned(n, checkpoint=path, progress=stop).status == "time_limit"
    resumed = planned(n, checkpoint=path)
    assert resumed.rounds < one.rounds / 2
    assert resumed.total_cost_usd == approx(one.total_cost_usd, rel=GAP)


def test_an_early_stop_gives_the_true_cost_of_its_plan():
    def stop(state):
        if state.round == 2 and "every day" not in state.note:
            raise KeyboardInterrupt

    n = mesh(4, days=10)
    plan = planned(n, progress=stop)
    assert plan.status == "interrupted" and plan.gap > 0.01
    year = ll.stress(plan, network=n)["stress"]
    assert year["operating_usd"].tolist() == approx(year["estimated_operating_usd"].tolist())
    assert year["unserved_mwh"].tolist() == approx(year["estimated_unserved_mwh"].tolist())


def test_steps_that_go_nowhere_end_as_stalled(monkeypatch):
    monkeypatch.setattr(benders.Benders, "_step", lambda *_, **__: True)
    study = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}, "days": {"count": 4}}
    assert solve(town(), {"method": "benders"}, **study).status == "stalled"
