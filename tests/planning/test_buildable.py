"""Studies with corridors, retirement, reserves and losses, on each path to a plan."""

import numpy as np
import pypsa
from dispatch_kit import mesh, solve, town
from pytest import approx
from study_kit import inputs_of, problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.solver import choose
from pypsa_largeloads.study.changes import merge

pytestmark = quiet
YEARS = {"first": 2025, "last": 2026}
ALL_DAYS = {"source": "all", "storage": "daily"}
HEADER = "name,bus0,bus1,beside,mw,x,capital_usd,lead_time_years\n"


def test_corridors_come_from_a_table_and_stress_runs_the_grid_that_was_built(tmp_path):
    table = tmp_path / "corridors.csv"
    table.write_text(HEADER + "second,,,tie,,,1000000,1\nweak,West,east,,5,0.1,9,0\n")
    n = town(line_mw=70.0, plant_mw=200.0)
    keys = {"corridor_table": table, "corridors": {"weak": {"capital_usd": 0}}}
    plan = solve(n, years=YEARS, days=ALL_DAYS, **keys)
    order = plan.orders[["name", "carrier", "service_year", "mw", "capital_usd"]]
    assert order.to_numpy().tolist() == [["second", "corridor", 2026, approx(70), approx(1e6)]]
    short = (10 + 40 + 40 + 50) * 8760 / 16
    assert plan.summary["unserved_mwh"] == approx({"2025": short, "2026": 0})
    plan.save(tmp_path / "results")
    saved = pypsa.Network(tmp_path / "results" / "network.nc")
    assert saved.lines["build_year"].to_dict() == {"tie": 0, "second": 2026}
    assert saved.lines_t.p0["second"].max() == approx(60)

    plan = ll.open_plan(tmp_path / "results")
    stress = ll.stress(plan, network=n)["stress"]
    assert stress["unserved_mwh"].tolist() == approx([short, 0])
    # After the loss of one circuit, the other carries 70 MW.
    stress = ll.stress(plan, network=n, years=2026, outages="lines")["stress"]
    assert stress["unserved_mwh"].tolist() == approx([short])


def test_a_faulty_corridor_is_named_by_its_row_or_key(tmp_path):
    table = tmp_path / "corridors.csv"
    table.write_text(HEADER + "a,west,eest,,5,1,9,0\nb,west,east,,5,,9,0\nb,,,tie,,,9,0\n")
    problems = problems_of(inputs_of, town(), corridor_table=table)
    causes = ["row 2: bus1: there is no electric bus 'eest'", "row 3: has no x", "row 4: 'b' is"]
    assert all(cause in text for cause, text in zip(causes, problems, strict=True))
    new = {"bus0": "west", "bus1": "east", "mw": 1, "x": 1, "capital_usd": 1}
    keys = {"corridors": {"new": new}, "losses": {"segments": 2}}
    causes = ["new: has no lead_time_years", "new.r: is missing"]
    problems = problems_of(inputs_of, town(), **keys)
    assert all(cause in text for cause, text in zip(causes, problems, strict=True))


def test_the_tables_of_reserves_and_security_add_up_over_the_parts_of_a_year(monkeypatch):
    """One of the line's two circuits can just carry the highest step."""
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    monkeypatch.setattr(templates, "NETWORK_SIZE", 30)
    n = town([50, 60, 70, 50] * 4 + [50, 90, 70, 50, 50, 60, 95, 85], line_mw=190.01)
    n.lines["num_parallel"] = 2.0
    keys = {"days": ALL_DAYS, "security": {"outages": "lines"}}
    keys["reserves"] = {"load_share": 0.2, "shortfall_usd_per_mwh": 70}
    plan = solve(n, {"method": "benders", "workers": 1}, **keys)
    assert len(list(plan.hourly())) == 2
    assert plan.tables["security"]["hours_binding"].tolist() == approx([8760 / 24])
    short_mwh = (8 + 14 + 2) * 8760 / 24
    assert plan.tables["reserves"].iloc[0].tolist() == approx([2025, 19, short_mwh, 70 / 8, 70])
    assert plan.costs.set_index("kind").at["reserve_shortfall", "usd"] == approx(70 * short_mwh)


def technology(usd, **more):
    return {"capital_usd_per_mw": usd, "fixed_om_usd_per_mw_year": 0, **more}


CURTAILS = {"curtailment": {"usd_per_mwh": 300, "energy_share": 0.02, "depth": 0.3}}
MINES = {
    "regions": {"buses": {"r": ["north", "south"]}},
    "mw": {"r": {2025: 15, 2026: 35}},
    "split": "permanent",
    "flexibility": CURTAILS,
}
CONTINUOUS = {
    "lead_times": {"gas": 1, "line": 1, "battery": 0},
    "technologies": {
        "gas": technology(1e5, fixed_om_usd_per_mw_year=2e4),
        "line": technology(2e4, reconductor_factor=np.inf),
        "battery": technology(2e5, sites="all"),
        "oil": {"fixed_om_usd_per_mw_year": 8e4, "may_retire": True},
    },
    "large_loads": {"mines": MINES},
    "reserves": {"mw": 25, "load_share": 0.2, "renewable_share": 0.2, "shortfall_usd_per_mwh": 70},
    "losses": {"segments": 2},
}
NEW_LINE = {"bus0": "north", "bus1": "south", "mw": 60, "x": 2, "r": 10, "lead_time_years": 0}
WHOLE_UNITS = {
    "technologies": {"gas": {"unit_mw": 25}, "line": {"unit_mw": 20}, "oil": {"unit_mw": 20}},
    "large_loads": {"mines": {"campus_mw": 20}},
    "corridors": {
        "new": NEW_LINE | {"capital_usd": 2e4},
        "second": {"beside": "tie", "capital_usd": 2e5, "lead_time_years": 1},
        "weak": NEW_LINE | {"mw": 1, "x": 0.1, "capital_usd": 0},
    },
}


def test_all_days_one_by_one_give_the_plan_of_one_model(monkeypatch):
    n = mesh(0)
    n.lines["r"] = 30.0
    n.add("Generator", "oil", bus="east", carrier="oil", p_nom=60, marginal_cost=90.0)
    n.add("Line", "unbuilt", bus0="north", bus1="south", x=1, r=30, carrier="AC")
    keys = merge(CONTINUOUS, WHOLE_UNITS) | {"years": YEARS, "days": ALL_DAYS}
    whole = solve(n, {"method": "whole", "gap": 1e-7}, **keys)
    # The days must be read off their series, and the tables added up from several parts.
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    monkeypatch.delattr(templates.Builder, "_build_each")
    monkeypatch.setattr(templates, "batches", lambda *_: np.split(np.arange(6), 2))
    plan = solve(n, {"method": "benders", "gap": 1e-6, "workers": 1}, **keys)
    assert len(list(plan.hourly())) > 1
    assert plan.total_cost_usd == approx(whole.total_cost_usd, rel=2e-6)
    assert plan.costs["discounted_usd"].sum() == approx(plan.total_cost_usd)
    assert "other" not in set(plan.costs["kind"])
    assert whole.tables["retirements"]["mw"].sum() > 1
    assert whole.tables["reserves"]["max_usd_per_mwh"].max() > 1
    assert plan.capacity["mw"].tolist() == approx(whole.capacity["mw"].tolist(), 0.02, 0.05)
    lost = [each.tables["losses"]["mwh"].sum() for each in (plan, whole)]
    assert lost[0] == approx(lost[1], rel=0.01)

    stress = ll.stress(whole, network=n, years=2026)["stress"]
    running = whole.costs.query("kind not in ('capital', 'fixed_om', 'unserved') and year == 2026")
    assert stress["operating_usd"].tolist() == approx(running.groupby("year")["usd"].sum().tolist())


def test_a_corridor_and_a_closure_are_decided_before_the_scenario_is_known():
    n = town([50] * 8, line_mw=60.0, plant_mw=200.0)
    n.add("Generator", "oil", bus="east", carrier="oil", p_nom=40, marginal_cost=120.0)
    dear = {"s_nom_extendable": True, "capital_cost": 1e9}
    n.add("Line", "unbuilt", bus0="west", bus1="east", x=1, r=0.1, carrier="AC", **dear)
    boom = {"probability": 0.5, "set": {"large_loads.mines.scale": 1}}
    keys = {
        "years": YEARS,
        "days": ALL_DAYS,
        "technologies": {"oil": {"fixed_om_usd_per_mw_year": 1e4, "may_retire": True}},
        "corridors": {"second": {"beside": "tie", "capital_usd": 5e6, "lead_time_years": 1}},
        "large_loads": {"mines": {"mw": {"east": {2025: 0, 2026: 40}}, "scale": 0.1}},
        "reserves": {"load_share": 0.1},
        "lead_times": {"line": 0},
        "uncertainty": {
            "known_in": 2026,
            "valuation": False,
            "scenarios": {"boom": boom, "bust": {"probability": 0.5}},
        },
    }
    for method in ("whole", "benders"):
        plan = solve(n, {"method": method, "gap": 1e-6, "workers": 1}, **keys)
        # A boom would burn 30 MW of oil at 100 USD more, which is far dearer than the line.
        assert plan.total_cost_usd == approx(5e6 + (50 + (90 + 54) / 2) * 8760 * 20)
        for each in plan.scenarios.values():
            assert each.orders["name"].tolist() == ["second"]
            assert each.tables["retirements"][["year", "mw"]].to_numpy().tolist() == [[2025, 40]]


def test_stress_counts_a_line_as_full_when_its_flow_and_its_loss_fill_it():
    n = town([120, 120, 120, 10], line_mw=100.0, plant_mw=200.0)
    n.lines["r"] = 1e-3 * 380**2
    plan = solve(n, days=ALL_DAYS, losses={"segments": 3})
    full = ll.stress(plan, network=n)["stress_congestion"]
    assert full["hours_congested"].tolist() == approx([0.75 * 8760])
    # On the last tangent, flow + 0.2 x flow - 10 = 100, and half of the loss enters beside it.
    for table in (full, plan.congestion):
        assert table["peak_flow_mw"].tolist() == approx([(110 / 1.2 + 100) / 2])
    assert plan.congestion["hours_congested"].tolist() == approx([0.75 * 8760])
