"""A study with placed orders, planning again from an earlier result, and what changed."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
import yaml
from pytest import approx
from scipy import sparse
from study_kit import quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads import cli
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.report import canvas, page
from pypsa_largeloads.solver import few_orders
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Orders

pytestmark = quiet

HEAD = "order_year,service_year,carrier,name,mw"
TERMS = {"capital_usd_per_mw": 1e5, "fixed_om_usd_per_mw_year": 0}
GAS = {
    "years": {"first": 2025, "last": 2026},
    "costs": {"unserved": 1000},
    "lead_times": {"gas": 1},
    "technologies": {"gas": TERMS},
}


def town():
    """The town's 100 MW use up plant a. It and the empty site b are alike."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2019-01-01", periods=4, freq="12h"))
    n.snapshot_weightings.loc[:, :] = 12.0
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=100)
    n.add("Generator", ["a", "b"], bus="town", carrier="gas", p_nom=[100, 0], marginal_cost=10)
    return n


def servers(mw):
    return {
        "servers": {"mw": {"town": {2025: 0, 2026: mw}}, "regions": {"buses": {"town": ["town"]}}}
    }


def written(path, *lines):
    path.write_text("\n".join(lines))
    return path


def sizes(orders):
    return orders.groupby("name")["mw"].sum().to_dict()


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(page, "draw", lambda *_, **__: canvas.nothing("Not drawn."))


def test_a_study_makes_the_sites_of_its_placed_orders_and_counts_them_in_every_test(tmp_path):
    """Firm: 100 + 30 MW of gas, 20 of a project's own and half of the battery's 10, of 160."""
    battery = {"kind": "storage", "sites": "none", "storage_hours": 4, "round_trip_efficiency": 1}
    orders = written(
        tmp_path / "orders.csv",
        f"{HEAD},component,bus,mwh,capital_usd,delay_years",
        "2022,2025,gas,b,30,Generator,town,,1,",
        "2024,2025,battery,town battery,10,StorageUnit,town,40,1,1",
        "2024,2026,gas of Quarry,town gas of Quarry,20,Generator,town,,1,",
    )
    sections = GAS | {"technologies": {"gas": TERMS, "battery": TERMS | battery}}
    sections |= {"days": {"count": 1, "tested": 2}, "large_loads": servers(60)}
    sections["peak"] = {"reserve_margin": 0, "credits": {"gas": 1, "battery": 0.5}}
    plan = ll.solve(study(**sections, placed_orders=orders), network=town())
    placed = plan.orders[plan.orders["placed"]]
    assert placed[[*HEAD.split(","), "capital_usd"]].to_numpy().tolist() == [
        [2022, 2025, "gas", "b", 30, 3e6],
        [2024, 2026, "battery", "town battery", 10, 1e6],
        [2024, 2026, "gas", "town gas of Quarry", 20, 2e6],
    ]
    # The load is flat, so the battery gives no energy.
    assert plan.orders["mw"][~plan.orders["placed"]].sum() == approx(10)
    assert plan.tables["peak_credits"].query("year == 2026 and carrier == 'battery'").size
    assert plan.summary["real_days"]["unserved_mwh"] == approx({"2025": 0, "2026": 0})
    assert plan.network.storage_units.at["town battery 2026", "p_nom"] == 10


def test_scenarios_share_a_cancellation_until_they_are_known_and_may_delay_an_order(tmp_path):
    """Each order saves 8.7 million USD a MW where the load comes, and costs 0.1 million."""
    lines = [f"2024,2026,gas,{name},25,1000,{year}" for name, year in (("a", 2025), ("b", 2026))]
    lines = [f"{line},{scenario}" for scenario in ("x", "y") for line in lines]
    orders = written(tmp_path / "o.csv", f"{HEAD},cancel_fee_usd,cancel_year,scenario", *lines)
    none = {"large_loads.servers.scale": 0, "placed_order_delays.a": 3}
    scenarios = {"comes": {"probability": 0.5}, "not": {"probability": 0.5, "set": none}}
    sections = GAS | {"lead_times": {"gas": 2}, "large_loads": servers(50), "placed_orders": orders}
    hedged = study(
        **sections, uncertainty={"known_in": 2026, "scenarios": scenarios, "valuation": False}
    )
    plan = ll.solve(hedged, network=town())
    status = plan.tables["order_status"].set_index(["scenario", "name"])["status"].to_dict()
    assert status == {
        ("comes", "a"): "on_time",
        ("comes", "b"): "on_time",
        ("not", "a"): "delayed",
        ("not", "b"): "cancelled",
    }
    usd = [8760 * 10 * 250 + 50e5, 8760 * 10 * 200 + 25e5 + 1000]
    assert plan.tables["scenarios"]["total_cost_usd"].tolist() == approx(usd)
    assert ll.judge(plan, hedged, network=town())["total_cost_usd"].tolist() == approx(usd)


def test_an_order_that_the_standard_needs_is_not_cancelled(tmp_path):
    """The mean day needs no more than plant a, but that is out 2% of the time."""
    outages = {"forced_outage_rate": 0.02, "mean_repair_hours": 24, "outage_unit_mw": 50}
    orders = written(tmp_path / "o.csv", f"{HEAD},cancel_fee_usd", "2024,2025,gas,b,200,1")
    sections = GAS | {"years": {"first": 2025, "last": 2025}, "placed_orders": orders}
    sections |= {"technologies": {"gas": TERMS | outages}}
    standard = {"lole_days": 0.1, "samples": 200}
    plan = ll.solve(study(**sections, reliability=standard), network=town())
    assert plan.tables["order_status"]["status"].tolist() == ["on_time"]
    assert plan.tables["adequacy_target"]["status"].tolist() == ["met"]


@pytest.fixture(scope="module")
def first():
    return ll.solve(study(**GAS, large_loads=servers(50)), network=town())


def at_sites(plan, **mw):
    """The plan as if its one order had gone to these sites."""
    orders = plan.orders.iloc[[0] * len(mw)].assign(name=list(mw), mw=list(mw.values()))
    return replace(plan, tables={**plan.tables, "orders": orders.reset_index(drop=True)})


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_among_equal_plans_the_earlier_orders_are_kept_and_only_the_growth_shows(first, method):
    """No solve would split the order so, and a fresh one would merge the two."""
    earlier = at_sites(first, a=20.0, b=30.0)
    grown = study(**GAS, large_loads=servers(55))
    plan = ll.solve(grown, network=town(), earlier=earlier, method=method)
    assert sizes(plan.orders) in (
        approx({"a": 20, "b": 35}, 1e-3),
        approx({"a": 25, "b": 30}, 1e-3),
    )
    assert plan.status == "optimal" and plan.gap <= 1e-4 * (1 + 1e-6)
    changed = plan.tables["changed_orders"]
    assert changed[["change", "mw"]].to_numpy().tolist() == [["added", approx(5, abs=0.05)]]
    assert plan.tables["changed_costs"]["change_usd"].iloc[-1] == approx(5 * 187_600, rel=1e-2)


def test_cuts_keep_earlier_orders_in_whole_units_and_without_few_orders(first):
    sections = GAS | {"technologies": {"gas": TERMS | {"unit_mw": 25}}, "few_orders": False}
    earlier = at_sites(first, a=25.0, b=25.0)
    same = study(**sections, large_loads=servers(50))
    plan = ll.solve(same, network=town(), earlier=earlier, method="benders")
    assert sizes(plan.orders) == approx({"a": 25, "b": 25})


@pytest.mark.parametrize(("gap", "expected"), [(0.02, [0, 2, 0, 100]), (0.005, [2, 0, 100, 0])])
def test_an_earlier_order_in_whole_units_is_kept_only_if_the_gap_pays_for_it(gap, expected):
    """The columns are two counts and two orders. The second site is 1% dearer."""
    matrix = sparse.csr_array([[0, 0, 1, 1], [-50, 0, 1, 0], [0, -50, 0, 1.0]])
    sides = np.array([90.0, 0, 0]), np.array([np.inf, 0, 0])
    lp = Lp(matrix, *sides, np.array([0, 0, 1, 1.01]), np.zeros(4), np.full(4, 1e3), np.arange(2))
    orders = Orders(decided=np.array([2, 3]), earlier=np.array([0.0, 100.0]))
    x = few_orders.in_whole_model(lp, orders, np.array([2.0, 0, 100, 0]), 100.0, gap)
    assert x == approx(expected)


def test_what_one_order_loses_and_another_gains_has_moved(first):
    before = at_sites(first, a=50.0, b=10.0, c=7.0)
    after = at_sites(first, a=20.0, b=10.01, d=12.0, e=9.0)
    after.orders.loc[3, ["name", "order_year", "service_year"]] = "c", 2026, 2027
    columns = ["change", "mw", "name_before", "name", "mw_before", "mw_after"]
    assert ll.compare(before, after)["changed_orders"][columns].to_numpy().tolist() == [
        ["added", 2, "", "c", 0, 9],
        ["dropped", 18, "a", "a", 50, 20],
        ["moved", 7, "c", "c", 7, 9],
        ["moved", 12, "a", "d", 50, 12],
    ]
    assert ll.compare(first, first)["changed_orders"].empty


def test_a_plan_without_the_projects_that_has_no_checksum_is_made_again(tmp_path):
    projects = written(tmp_path / "list.csv", "name,bus,mw,start", "Quarry,town,5,2025")
    sections = {"years": {"first": 2025, "last": 2025}, "costs": {"unserved": 1000}}
    sections |= {"large_loads": {"servers": {"projects": projects}}, "queue": {"curtailment": 0}}
    stated = study(**sections, outage_screens=False)
    earlier = ll.queue(stated, network=town())
    n = town()
    n.loads["p_set"] = 90.0
    plan = ll.queue(stated, network=n, earlier=earlier)
    assert plan.without_projects.total_cost_usd == approx(8760 * 90 * 10)


def test_the_queue_is_planned_again_in_place_and_says_what_changed(
    tmp_path, capsys, monkeypatch, undrawn
):
    """Plant a has 30 MW to spare. Quarry has ordered 10 MW of its own, and no more can come."""
    n = town()
    n.generators.loc["a", "p_nom"] = 130
    n.export_to_netcdf(tmp_path / "grid.nc")
    head = "name,bus,mw,start,own technology,own MW"
    projects = written(
        tmp_path / "list.csv", head, "Quarry,town,40,2025,gas,10", "Old,town,5,2025,,"
    )
    orders = written(tmp_path / "o.csv", HEAD, "2024,2025,gas of Quarry,town gas of Quarry,10")
    sections = GAS | {"years": {"first": 2025, "last": 2025}, "placed_orders": orders}
    sections |= {
        "large_loads": {"servers": {"projects": projects}},
        "network": tmp_path / "grid.nc",
    }
    stated = study(**sections, queue={"curtailment": 0, "sharing": "order"})
    file = written(tmp_path / "study.yaml", yaml.safe_dump(stated.to_dict()))
    spring, summer = tmp_path / "spring", tmp_path / "summer"
    plan = ll.queue(stated)
    assert plan.without_projects.orders.empty
    assert plan.tables["queue"]["firm_mw"].tolist() == approx([0, 40], abs=1e-3)
    plan.save(spring)
    plan.save(summer)

    written(projects, head, "Quarry,town,25,2025,gas,12", "New,town,8,2025,,")
    assert cli.main(["queue", str(file), "--from", str(summer), "--out", str(summer)]) == 0
    said = capsys.readouterr()
    assert "is taken from the earlier result" in said.out + said.err
    assert "The orders are the same. The inputs differ in 3 projects." in said.out
    assert "Every placed order stands" in (summer / "report.html").read_text()
    assert ll.open_plan(summer).without_projects.total_cost_usd == approx(8760 * 1000)

    projects.unlink()
    report = ["report", str(spring), str(summer), "--out", str(tmp_path / "both.html")]
    assert cli.main([*report, "--tables", str(tmp_path / "changes")]) == 0
    assert "Firm MW fall for Quarry." in (tmp_path / "both.html").read_text()
    inputs = pd.read_csv(tmp_path / "changes/changed_inputs.csv").drop(columns="kind")
    assert inputs.to_numpy().tolist() == [
        ["Quarry", "stated_mw", "40", "25"],
        ["Quarry", "own_mw", "10", "12"],
        ["Old", "listed", "yes", "no"],
        ["New", "listed", "no", "yes"],
    ]
    tables = ll.open_plan(summer).tables
    change = tables["changed_projects"].set_index("project")["firm_mw_change"].to_dict()
    # Quarry no longer needs its own plant, but others cannot count on that.
    assert change == approx({"New": 5, "Old": 0, "Quarry": -15}, abs=1e-3)
    assert tables["changed_costs"]["change_usd"].iloc[-1] == approx(-10 * 87_600, rel=1e-4)

    # Another price of shortage needs a new model without the projects, where the test stops.
    written(projects, head, "Quarry,town,25,2025,gas,12")
    monkeypatch.setattr(
        ScenarioModel, "of", lambda recipe, _: sys.exit(len(recipe.inputs.large_loads))
    )
    with pytest.raises(SystemExit, match="0"):
        ll.queue(stated.with_overrides({"costs.unserved": 2000}), earlier=summer)
