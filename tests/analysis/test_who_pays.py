from dataclasses import replace

import pytest
from dispatch_kit import GAS, solve, town
from pytest import approx
from study_kit import problems_of

import pypsa_largeloads as ll

# Half the year at 60 MW and half at 90 MW. Gas gives 100 MW, and oil 50 MW more at 70 USD/MWh.
LOAD = [60, 90, 90, 60]
DAY = {"count": 1, "source": "tsam"}


def grid():
    n = town(LOAD)
    n.add("Generator", "oil", bus="east", p_nom=50, marginal_cost=70.0)
    return n


def test_a_sector_pays_for_fuel_and_raises_the_price():
    """20 MW take gas in the low half, and half gas, half oil in the high: 32.5 USD/MWh."""
    years, costs = {"first": 2025, "last": 2026}, {"discount_rate": 0.25}
    plan = solve(grid(), years=years, costs=costs, large_loads={"servers": {"mw": {"east": 20}}})
    uncertain = replace(plan, lower_bound_usd=plan.total_cost_usd - 1000)
    tables = ll.who_pays(uncertain, network=grid())
    total, added = tables["who_pays"].iloc[0], 32.5 * 20 * 8760 * 1.8
    assert total[["added_cost_usd", "low_usd", "high_usd"]].tolist() == approx(
        [added, added - 1000, added], abs=1
    )
    assert total["usd_per_mwh"] == approx(32.5)
    year = tables["who_pays_years"].iloc[1]
    assert year["added_tonnes"] == approx(0.5 * 15 * 8760)
    assert year["added_base_usd_per_mwh"] == approx(50 * 90 / 150)
    assert "flexibility_value" not in tables
    assert "'servers'" in problems_of(ll.who_pays, plan, network=grid(), sectors="server")[0]


@pytest.mark.parametrize("can_order", [True, False])
@pytest.mark.slow
def test_flexibility_saves_the_plant_that_a_firm_load_needs(can_order):
    """Firm, 20 MW need 10 MW of new gas. Shifting them to the low steps costs 1 USD/MWh."""
    sector = {"mw": {"east": 20}, "flexibility": {"shifting": {"usd_per_mwh": 1, "share": 0.5}}}
    orders = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}} if can_order else {}
    plan = solve(town(LOAD), costs={}, days=DAY, large_loads={"servers": sector}, **orders)
    tables = ll.who_pays(plan, network=town(LOAD))
    saving = tables["flexibility_value"].iloc[0]
    if not can_order:
        assert saving["status"] == "infeasible"
        return
    assert saving[["saved_usd", "low_usd", "high_usd"]].tolist() == approx([10e6 - 10 * 4380] * 3)
    saved = tables["flexibility_value_capacity"].set_index("carrier")["saved_mw"]
    assert saved.to_dict() == approx({"gas": 10, "line": 0})


@pytest.mark.slow
def test_the_peak_rule_follows_the_sector():
    sectors = {"servers": {"mw": {"east": 25}}, "mill": {"mw": {"west": 5}}}
    orders = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}}
    plan = solve(town(LOAD), peak={"reserve_margin": 0.2}, large_loads=sectors, **orders)
    added = ll.who_pays(plan, network=town(LOAD))["who_pays_capacity"].query("carrier == 'gas'")
    assert added.set_index("sector")["added_mw"].to_dict() == approx({"servers": 30, "mill": 6})
