from dataclasses import replace
from types import SimpleNamespace

import pytest
from dispatch_kit import GAS, HOURS, TOWN, mesh, solve, town
from pytest import approx
from study_kit import problems_of

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.who_pays import _difference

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
    # The plan's own cost may be that of a stopped run, or of an earlier release's model.
    tables = ll.who_pays(replace(plan, total_cost_usd=2 * plan.total_cost_usd), network=grid())
    total, added = tables["who_pays"].iloc[0], 32.5 * 20 * 8760 * 1.8
    assert total[["added_cost_usd", "low_usd", "high_usd"]].tolist() == approx([added] * 3, abs=1)
    assert total["usd_per_mwh"] == approx(32.5)
    year = tables["who_pays_years"].iloc[1]
    assert year["added_tonnes"] == approx(0.5 * 15 * 8760)
    assert year["added_base_usd_per_mwh"] == approx(50 * 90 / 150)
    assert "flexibility_value" not in tables
    assert "'servers'" in problems_of(ll.who_pays, plan, network=grid(), sectors="server")[0]


def test_the_range_of_a_difference_counts_both_gaps():
    dearer = SimpleNamespace(total_cost_usd=100.0, lower_bound_usd=97.0)
    cheaper = SimpleNamespace(total_cost_usd=60.0, lower_bound_usd=59.0)
    assert _difference(dearer, cheaper).tolist() == [40, 37, 41]


@pytest.mark.parametrize("seed", range(2))
def test_one_more_mw_costs_about_its_price(seed):
    """The cost is convex in the load, so the price with the MW bounds what it adds from above."""
    sectors = {"kiosk": {"mw": {"south": 1}}}
    orders = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}}
    plan = solve(mesh(seed, days=2), days={"count": 2}, large_loads=sectors, **orders)
    price = plan.demand.set_index("sector").at["kiosk", "usd_per_mwh"]
    added = ll.who_pays(plan, network=mesh(seed, days=2))["who_pays"]["usd_per_mwh"].item()
    assert 0.9 * price <= added <= price * (1 + 1e-6)


def test_a_sector_is_not_charged_for_the_regret_of_a_scenario():
    """In `bust`, the 90 MW that were ordered for `boom` are no fault of the shop's."""
    bust = {"probability": 0.5, "set": {"large_loads.dc.scale": 0}}
    scenarios = {"boom": {"probability": 0.5}, "bust": bust}
    loads = {"dc": {2025: 0, 2026: 100}, "shop": {2025: 1, 2026: 0}}
    plan = solve(
        town(LOAD),
        years={"first": 2025, "last": 2026},
        lead_times={"gas": 1},
        technologies={"gas": GAS},
        large_loads={name: {"mw": {"east": mw}} for name, mw in loads.items()},
        uncertainty={"known_in": 2026, "valuation": False, "scenarios": scenarios},
    ).scenarios["bust"]
    assert plan.orders["mw"].sum() == approx(90)
    added = ll.who_pays(plan, sectors="shop", network=town(LOAD))["who_pays"]["added_cost_usd"]
    assert added.item() == approx(20 * 8760)


@pytest.mark.parametrize("can_order", [True, False])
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


def test_the_peak_rule_follows_the_sector():
    sectors = {"servers": {"mw": {"east": 25}}, "mill": {"mw": {"west": 5}}}
    orders = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}}
    plan = solve(town(LOAD), peak={"reserve_margin": 0.2}, large_loads=sectors, **orders)
    added = ll.who_pays(plan, network=town(LOAD))["who_pays_capacity"].query("carrier == 'gas'")
    assert added.set_index("sector")["added_mw"].to_dict() == approx({"servers": 30, "mill": 6})


def test_a_sector_that_tips_a_reliability_target_pays_only_for_itself():
    """Without the kiosk, 40 MW-steps go unserved, which the target just allows.

    With it, 43 would, and gas is ordered. The shortage that the mean day hid is not the kiosk's.
    """
    plan = solve(
        town(),
        costs={"unserved": 100},
        lead_times={"gas": 0},
        technologies={"gas": GAS},
        reliability={"unserved_share": 40.5 / sum(TOWN)},
        large_loads={"kiosk": {"mw": {"east": 1}}},
    )
    mw = plan.orders["mw"].sum()
    assert 0 < mw < 10
    added = ll.who_pays(plan, network=town())["who_pays"]["added_cost_usd"].item()
    assert added == approx(1e6 * mw + 20 * 8760 + 3 * (1 - mw) * HOURS * 80)
