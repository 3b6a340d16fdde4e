import numpy as np
import pytest
from adequacy_kit import exact_lole_days, failing
from dispatch_kit import GAS, TOWN, solve, town
from pytest import approx
from study_kit import quiet

pytestmark = quiet
STUDY = {
    "years": {"first": 2025, "last": 2026},
    "costs": {"unserved": 100},
    "lead_times": {"gas": 1},
    "technologies": {"gas": GAS},
}
SURE = {"lole_days": 0.1, "samples": 2}


def statuses(plan):
    return plan.tables["adequacy_target"]["status"].tolist()


@pytest.mark.slow
def test_the_plan_meets_the_standard_by_an_exact_count():
    """Units of 50 MW. Two are short on most days, and a fourth is more than the target needs."""
    n = failing(town(), rate=0.05)
    n.generators["outage_unit_mw"] = 50.0
    plan = solve(n, **STUDY, reliability={"lole_days": 30, "samples": 400})
    assert statuses(plan) == ["too_soon", "met"]
    assert any("missed in 2025: no order" in text for text in plan.warnings)
    added = plan.orders["mw"].sum()

    def exact(mw):
        sizes = [50] * (2 + int(mw // 50)) + [mw % 50]
        return exact_lole_days(sizes, 0.05, 2, np.reshape(TOWN, (4, 4)))

    least = next(mw for mw in range(100) if exact(mw) <= 30)
    assert exact(added) <= 30
    assert added <= least + 15
    assert plan.tables["adequacy_rounds"]["added_cost_usd"].iloc[-1] == approx(added * 1e6)


@pytest.mark.slow
def test_a_shortage_behind_a_line_is_cured_there():
    """Cheap capacity in the west cannot reach the town, so the line must grow by 30 MW."""
    n = failing(town(line_mw=90.0, plant_mw=200.0), rate=0.0)
    technologies = {"gas": GAS | {"capital_usd_per_mw": 1}, "line": GAS}
    sections = {"technologies": technologies, "lead_times": {"gas": 1, "line": 1}}
    plan = solve(n, {"method": "benders", "gap": 1e-6}, **STUDY | sections, reliability=SURE)
    assert statuses(plan) == ["too_soon", "met"]
    assert plan.orders.query("carrier == 'line'")["mw"].sum() == approx(30, abs=0.1)


@pytest.mark.slow
def test_a_year_out_of_reach_is_named_and_let_go():
    """Orders of 12 MW a year cannot give 20 MW by 2026, but can by 2027."""
    sections = {"years": {"first": 2025, "last": 2027}}
    sections["technologies"] = {"gas": GAS | {"max_order_mw": 12}}
    sections["days"] = {"source": "all", "storage": "daily"}
    plan = solve(failing(town(), rate=0.0), **STUDY | sections, reliability=SURE)
    assert statuses(plan) == ["too_soon", "out_of_reach", "met"]
    assert plan.orders["mw"].sum() == approx(20, abs=0.1)


@pytest.mark.slow
def test_storage_counts_for_what_it_lasts_and_both_targets_hold():
    """Day 4 lacks 10 and 20 MW in two steps, so six-hour storage needs 30 MW."""
    battery = GAS | {"kind": "storage", "sites": ["east"], "storage_hours": 6}
    battery |= {"round_trip_efficiency": 1, "forced_outage_rate": 0}
    sections = {"technologies": {"battery": battery}, "lead_times": {"battery": 1}}
    target = SURE | {"unserved_share": 0.02}
    plan = solve(failing(town(), rate=0.0), **STUDY | sections, reliability=target)
    assert statuses(plan) == plan.tables["reliability"]["status"].tolist() == ["too_soon", "met"]
    assert plan.orders["mw"].sum() == approx(30, abs=1)
