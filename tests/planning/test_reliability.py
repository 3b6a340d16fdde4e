import pandas as pd
import pytest
from dispatch_kit import GAS, HOURS, TOWN, solve, town, village
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.evaluation.hard_days import worst_days
from pypsa_largeloads.planning.checks import full_year

# Unserved demand is so cheap that the least-cost plan would order nothing, even on the real days.
STUDY = {
    "years": {"first": 2025, "last": 2026},
    "costs": {"unserved": 100},
    "lead_times": {"gas": 1},
    "technologies": {"gas": GAS},
}
ONE_YEAR = {"years": {"first": 2025, "last": 2025}}
# Five MW in one step.
SHARE = 5 / sum(TOWN)


def repaired(n, options=None, study=STUDY, **keys):
    return solve(n, options, **study, reliability={"unserved_share": SHARE, **keys})


def test_the_plan_orders_what_the_worst_day_needs():
    """With 15 MW more, only the step of 120 MW is short, by the 5 MW allowed."""
    with pytest.warns(ll.LargeLoadsWarning, match="missed in 2025: no order can be in service"):
        plan = repaired(town(), {"method": "benders", "gap": 1e-6})
    assert plan.orders["mw"].sum() == approx(15, abs=0.01)
    years = plan.tables["reliability"]
    assert years["status"].tolist() == ["too_soon", "met"]
    assert years["target_mwh"].tolist() == approx([5 * HOURS] * 2)
    assert years["unserved_mwh"].tolist() == approx([40 * HOURS, 5 * HOURS], rel=2e-3)
    assert plan.tables["days"]["weight_days"].sum() == approx(365)
    assert plan.tables["stress"]["year"].tolist() == [2025, 2026]

    last = plan.tables["reliability_rounds"].iloc[-1]
    assert (last["round"], last["added_days"]) == (1, "4 3")
    assert last["added_investment_usd"] == approx(15e6, rel=1e-3)
    # The added days also show 45 MW of shortage, which costs 80 USD/MWh more than fuel.
    assert last["added_cost_usd"] == approx(15e6 + 45 * HOURS * 80, rel=1e-3)
    # Headroom is judged on the added days too, so there is none.
    assert ll.headroom(plan, network=town(), years=2026, curtailment=0)["mw"].max() == 0


def test_a_plan_that_meets_its_target_is_solved_once():
    plan = repaired(village(), study=STUDY | ONE_YEAR, unserved_share=0.1)
    assert plan.orders.empty
    assert plan.tables["reliability"]["status"].tolist() == ["met"]
    assert plan.tables["reliability_rounds"]["added_cost_usd"].tolist() == [0]


@quiet
def test_days_are_added_until_the_rounds_run_out(monkeypatch):
    """A battery cures day 3's one high step, but not day 4, which is short throughout."""
    monkeypatch.setattr(full_year, "_SUSPECTS", 2)
    n = village([*[50] * 8, 50, 50, 160, 50, *[104] * 4, *[50] * 4])
    battery = GAS | {"kind": "storage", "sites": ["east"], "storage_hours": 6}
    battery |= {"round_trip_efficiency": 1, "variable_usd_per_mwh": 0}
    study = STUDY | {
        **ONE_YEAR,
        "lead_times": {"gas": 0, "battery": 0},
        "technologies": {"gas": GAS, "battery": battery | {"capital_usd_per_mw": 1e5}},
    }
    target = {"unserved_share": 0, "days_per_round": 1}
    cut_short = solve(
        n,
        **study | {"years": STUDY["years"]},
        reliability=target | {"rounds": 1, "first_year": 2026},
    )
    assert cut_short.tables["reliability"]["status"].tolist() == ["exempt", "missed"]
    assert any("still missed in 2026" in text for text in cut_short.warnings)
    plan = solve(n, **study, reliability=target)
    assert plan.tables["reliability_rounds"]["added_days"].tolist() == ["", "3", "4"]
    assert plan.orders.groupby("carrier")["mw"].sum().to_dict() == approx({"battery": 56, "gas": 4})


def closing(plant_mw, **sections):
    """No order can arrive, and least cost alone would keep 50 MW."""
    old = {"gas": {"may_retire": True, "fixed_om_usd_per_mw_year": 6e5}}
    sections |= {"costs": {"unserved": 100}, "technologies": old}
    return solve(village(plant_mw=plant_mw), **sections, reliability={"unserved_share": SHARE})


@quiet
def test_plants_stay_open_for_the_target():
    plan = closing(200.0, days={"source": "all"})
    assert plan.tables["reliability"]["status"].tolist() == ["met"]
    assert 200 - plan.tables["retirements"]["mw"].sum() == approx(115, abs=0.01)


def test_a_year_out_of_reach_pays_no_penalty_and_closes_nothing():
    with pytest.warns(ll.LargeLoadsWarning) as caught:
        plan = closing(105.0)
    assert any("missed in 2025: what can be in service" in str(w.message) for w in caught)
    assert plan.tables["reliability"]["status"].tolist() == ["out_of_reach"]
    assert plan.costs.query("kind == 'over_target'")["usd"].sum() == 0
    assert plan.tables["retirements"]["mw"].sum() == approx(0, abs=0.01)


def test_a_different_shortage_comes_before_a_milder_copy():
    rows = [(1, 18, "a", 100.0), (2, 18, "a", 90), (3, 6, "b", 30), (4, 6, "b", 500)]
    hours = pd.DataFrame(rows, columns=["day", "hour", "bus", "mw"]).assign(year=2030)
    assert worst_days({"stress_hours": hours}, [2030], [3], 2) == [0, 2]
