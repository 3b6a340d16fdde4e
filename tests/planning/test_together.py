"""Scenarios, reliability targets, whole units and the queue in one problem, worked by hand.

Unless a test says otherwise no plant fails, so a year meets a loss-of-load standard just if no step
is short. The town's mean day hides its peak of 120 MW, and its plant has 100 MW.
"""

import numpy as np
import pytest
from adequacy_kit import exact_lole_days, failing
from dispatch_kit import GAS, HOURS, TOWN, solve, town, village
from pytest import approx
from queue_kit import DAY, by_year, cost, listed, near
from study_kit import quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.planning import problem, scenario_model

pytestmark = quiet
SURE = {"lole_days": 0.1, "samples": 2}
STUDY = {
    "years": {"first": 2025, "last": 2025},
    "costs": {"unserved": 100},
    "lead_times": {"gas": 0},
    "technologies": {"gas": GAS},
}
SERVERS = {"large_loads": {"servers": {"mw": {"east": 10}}}}
BOOM = {
    "known_in": 2026,
    "scenarios": {
        "boom": {"probability": 0.1, "set": {"large_loads.servers.scale": 3}},
        "base": {"probability": 0.9},
    },
}


def sure_town(load=TOWN, **sizes):
    return failing(town(load, **sizes), rate=0.0)


def sure_village(load=TOWN):
    return failing(village(load), rate=0.0)


@pytest.fixture(scope="module")
def hedged():
    stated = study(**STUDY | SERVERS, uncertainty=BOOM, reliability=SURE)
    return stated, ll.solve(stated, network=sure_village())


def test_the_common_order_meets_the_standard_in_the_unlikely_scenario(hedged):
    """The boom peaks at 150 MW and the base at 130. Foresight would save the base 20 MW."""
    plan = hedged[1]
    assert plan.tables["common_orders"]["mw"].sum() == approx(50, abs=0.1)
    assert plan.tables["adequacy_target"]["status"].tolist() == ["met", "met"]
    assert plan.tables["scenarios"]["regret_usd"].tolist() == approx([0, 20e6], abs=1e5)
    assert any("value of hedging has no limit" in text for text in plan.warnings)
    assert plan.figures["gap_at_standard"] < 2e-3


def test_judge_names_the_years_in_which_other_orders_miss_the_standard(hedged):
    plan = solve(sure_village(), **STUDY | SERVERS, reliability=SURE)
    stated = hedged[0].with_overrides({"uncertainty.valuation": False})
    judged = ll.judge(plan, stated, network=sure_village()).set_index("scenario")
    assert judged["missed_years"].to_dict() == {"boom": "2025", "base": ""}
    assert judged["worst_lole_days"]["boom"] > 0.1


def test_who_pays_counts_the_capacity_that_the_standard_asks_for(hedged):
    """The servers add the boom's 30 MW of gas, and fuel for 12 MW in the mean."""
    added = ll.who_pays(hedged[1], network=sure_village())["who_pays"]["added_cost_usd"].item()
    assert added == approx(30e6 + 12 * 8760 * 20, rel=2e-3)


def test_scenarios_hold_a_limit_on_unserved_energy_on_all_days():
    """The boom's steps of 150, 140 and 140 MW may lack 5 MW in all."""
    share = 5 / (sum(TOWN) + 16 * 30)
    uncertainty = BOOM | {"valuation": False, "risk_preference": {"alpha": 0.9, "omega": 0.1}}
    sections = {"uncertainty": uncertainty, "reliability": {"unserved_share": share}}
    plan = solve(village(), {"method": "benders", "gap": 1e-6}, **STUDY | SERVERS | sections)
    assert plan.tables["common_orders"]["mw"].sum() == approx(45, abs=0.01)
    years = plan.tables["reliability"].set_index("scenario")
    assert years["unserved_mwh"].to_dict() == approx({"boom": 5 * HOURS, "base": 0}, abs=1)
    assert set(years["status"]) == {"met"} and plan.study.days.source == "all"


@pytest.mark.parametrize(("unit_mw", "target"), [(41, 9.0), (95, 2.4)])
def test_one_unit_is_ordered_where_one_meets_the_standard(unit_mw, target):
    """Three units of 50 MW carry 90 MW unless two are out, and then lack 40 MW.

    Derated by its outages, a unit of 41 MW would seem too small. One of 95 MW meets its target by
    less than the cuts aim at, but by enough.
    """
    n = failing(village([90] * 200, plant_mw=150.0), rate=0.08)
    n.generators["outage_unit_mw"] = 50.0
    oil = cost(1e6, kind="generator", sites=["east"], unit_mw=unit_mw, variable_usd_per_mwh=90)
    oil |= {"forced_outage_rate": 0.08, "mean_repair_hours": 12}
    sections = {"lead_times": {"oil": 0}, "technologies": {"oil": oil}}
    plan = solve(n, **sections, reliability={"lole_days": target, "samples": 300})
    exact = [exact_lole_days([50] * 3 + [unit_mw] * k, 0.08, 2, [[90] * 4]) for k in (0, 1)]
    assert exact[1] < 0.85 * target < target < exact[0]
    assert plan.orders["mw"].sum() == approx(unit_mw)
    assert plan.figures["gap_at_standard"] <= 1e-4


def test_an_upgrade_for_n_1_goes_to_the_line_that_is_loaded_and_not_to_the_one_that_is_lost():
    """After the loss of the strong line, the weak one must carry the town's 120 MW."""
    n = sure_town(line_mw=100.0, plant_mw=200.0)
    n.add("Line", "strong", bus0="west", bus1="east", x=1, r=0.1, s_nom=300, carrier="AC")
    sections = {"lead_times": {"line": 0}, "technologies": {"line": GAS}}
    plan = solve(
        n, **sections, costs={"unserved": 100}, security={"outages": "all"}, reliability=SURE
    )
    assert plan.orders.set_index("name")["mw"].to_dict() == approx({"tie": 20}, abs=0.1)
    assert plan.tables["adequacy_target"]["status"].tolist() == ["met"]


def test_a_loop_that_is_stopped_gives_whole_units_and_resumes_with_its_cuts(tmp_path, monkeypatch):
    """The draft orders 20 MW, and the plan three units of 8 MW."""
    stated = study(**STUDY | {"technologies": {"gas": GAS | {"unit_mw": 8}}}, reliability=SURE)
    solve_split, build = problem.solve_split, scenario_model.build_study_model
    solves, builds = [], []

    def counted(split, job, **options):
        solves.append(job.is_draft)
        if len(solves) == 3:
            raise KeyboardInterrupt
        return solve_split(split, job, **options)

    monkeypatch.setattr(problem, "solve_split", counted)
    monkeypatch.setattr(
        scenario_model, "build_study_model", lambda *a: builds.append(1) or build(*a)
    )
    terms = {"network": sure_village(), "checkpoint": tmp_path / "loop.npz"}
    stopped = ll.solve(stated, **terms)
    assert (stopped.status, stopped.orders["mw"].sum()) == ("interrupted", approx(24))
    assert solves == [True, True, False, False] and len(builds) == 1
    resumed = ll.solve(stated, **terms)
    assert (resumed.status, resumed.orders["mw"].sum()) == ("optimal", approx(24))
    assert not any(solves[4:]), "it needs no draft again"
    with pytest.raises(ll.InputError, match="for another model"):
        ll.solve(stated.with_overrides({"costs.unserved": 99}), **terms)


def test_firm_mw_keep_the_standard_in_every_scenario(tmp_path):
    """The mean day peaks at 70 MW, and the real days at 80. The plant has 100.

    So 20 MW are firm until gas comes: at once, or in 2026 if it is late. The rest takes two units.
    """
    late = {"probability": 0.2, "set": {"lead_times.gas": 1, "large_loads.servers.scale": 0}}
    stated = listed(
        tmp_path,
        ["a,east,45,2025", "b,west,15,2025"],
        years={"first": 2025, "last": 2026},
        technologies={"gas": cost(1e6, unit_mw=25)},
        lead_times={"gas": 0},
        reliability=SURE,
        uncertainty={"known_in": 2026, "scenarios": {"late": late, "base": {"probability": 0.8}}},
    )
    n = sure_town([*DAY, 40, 50, 60, 50])
    plan = ll.queue(stated, network=n, method="benders")
    assert by_year(plan, "firm_mw") == near({"a": [15, 45], "b": [5, 15]}, 0.2)
    limit = by_year(plan, "limit")["a"][0]
    assert limit == "adequacy standard (lead time: no new gas before 2026; in the scenario late)"
    assert plan.tables["common_orders"]["mw"].sum() == approx(50)
    assert set(plan.tables["adequacy_target"]["status"]) == {"met"}
    assert any("full size in every scenario" in text for text in plan.warnings)
    orders = plan.tables["queue_orders"]
    assert orders.groupby("project")["capital_usd"].sum().tolist() == approx([37.5e6, 12.5e6], 0.02)
    plan.save(tmp_path / "out")
    opened = ll.open_plan(tmp_path / "out")
    tested = ll.adequacy(opened, network=n, samples=2, years=2025, network_days=0)["adequacy"]
    assert tested["lole_days"].tolist() == [0, 0]
    assert "adequacy standard" in ll.write_report(opened, tmp_path / "page.html").read_text()


def test_a_year_that_misses_the_standard_anyway_is_left_no_worse(tmp_path):
    """Day 2 of 3 is short, unlike the mean day. 10 MW more would add no day, but deepen it."""
    n = sure_village([*[40] * 4, 40, 40, 110, 40, 40, 40, 90, 40])
    years = {"first": 2025, "last": 2025}
    sections = {"technologies": {"gas": cost(1e6)}, "lead_times": {"gas": 1}, "years": years}
    plan = ll.queue(listed(tmp_path, ["a,east,18,2025"], reliability=SURE, **sections), network=n)
    (row,) = plan.tables["queue_years"].itertuples()
    assert row.firm_mw == approx(0, abs=0.05)
    assert row.lole_days == row.lole_days_before == approx(365 / 3)
    assert plan.tables["adequacy_target"]["status"].tolist() == ["too_soon"]


def test_connect_answers_for_all_scenarios_at_the_standard(hedged):
    """The load needs 10 MW of gas for the boom, which are ordered in either scenario."""
    tables = ll.connect(hedged[1], mw=10, buses="east", network=sure_village())
    row = tables["connect"].iloc[0]
    assert (row["firm_from_year"], row["scenarios"], row["lole_days"]) == (2025, 2, 0.1)
    assert row["added_cost_usd"] == approx(10e6 + 10 * 8760 * 20, rel=5e-3)
    assert tables["connect_orders"]["mw"].sum() == approx(10, abs=0.1)


def test_the_queue_holds_a_limit_on_unserved_energy_on_all_days(tmp_path):
    years = {"first": 2025, "last": 2025}
    stated = listed(tmp_path, ["a,east,45,2025"], years=years, reliability={"unserved_share": 1e-5})
    plan = ll.queue(stated, network=town([*DAY, 40, 50, 60, 50]))
    assert by_year(plan, "firm_mw") == near({"a": [20]})
    assert plan.tables["reliability"]["status"].tolist() == ["met"]


@pytest.mark.parametrize("solver", ["highs", "another"])
def test_scenarios_take_quadratic_costs_and_any_solver(solver, monkeypatch):
    """The plant costs 20 p + p^2 / 10 USD an hour, at 60 or 80 MW."""
    if solver == "another":
        from pypsa_largeloads.solver import other_solvers

        through_linopy = other_solvers.solve
        monkeypatch.setattr(other_solvers, "check_solver", lambda *_: None)
        monkeypatch.setattr(
            other_solvers, "solve", lambda lp, _, *terms: through_linopy(lp, "highs", *terms)
        )
    n = village([50] * 4)
    n.generators["marginal_cost_quadratic"] = 0.1
    loads = {"large_loads": {"servers": {"mw": {"east": 10}}}}
    options = {"solver_name": solver}
    plan = solve(n, options, **loads, uncertainty=BOOM | {"valuation": False})
    mw = np.array([80, 60])
    assert plan.total_cost_usd == approx(8760 * (20 * mw + mw**2 / 10) @ [0.1, 0.9])
    prices = [own.demand["usd_per_mwh"].iloc[0] for own in plan.scenarios.values()]
    assert prices == approx(20 + mw / 5, rel=1e-4)
