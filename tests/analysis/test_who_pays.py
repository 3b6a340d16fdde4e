from dataclasses import replace
from types import SimpleNamespace

from dispatch_kit import GAS, HOURS, TOWN, add_town, solve, town, village
from pytest import approx
from study_kit import problems_of

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.who_pays import _difference

# Half the year at 60 MW and half at 90 MW.
LOAD = [60, 90, 90, 60]
DAY = {"count": 1, "source": "tsam"}


def test_a_sector_pays_for_fuel_and_its_part_of_the_peak_and_raises_the_price():
    """Gas gives 100 MW, and oil 50 MW more at 70 USD/MWh.

    20 MW take gas in the low half, and half gas, half oil in the high: 32.5 USD/MWh. The margin
    asks for 36 MW more of a peaker that never runs, which pays its annuity in both years.
    """
    n = village(LOAD)
    n.add("Carrier", "oil", co2_emissions=0.7)
    n.add("Generator", "oil", bus="east", carrier="oil", p_nom=50, marginal_cost=70.0)
    n.add("Generator", "peaker", bus="east", carrier="peaker", marginal_cost=500.0)
    plan = solve(
        n,
        years={"first": 2025, "last": 2026},
        costs={"discount_rate": 0.25, "capital": "annualised"},
        lead_times={"peaker": 0},
        technologies={"peaker": GAS},
        peak={"reserve_margin": 0.8},
        large_loads={"servers": {"mw": {"east": 20}}},
    )
    # The plan's own cost may be that of a stopped run, or of one scenario with a hedge's regret.
    tables = ll.who_pays(replace(plan, total_cost_usd=2 * plan.total_cost_usd), network=n)
    annuity = 0.2 / (1 - 0.8**30)
    usd_per_mwh = 32.5 + 36e6 * annuity / (20 * 8760)
    total, added = tables["who_pays"].iloc[0], usd_per_mwh * 20 * 8760 * 1.8
    assert total[["added_cost_usd", "low_usd", "high_usd"]].tolist() == approx([added] * 3, abs=1)
    assert total["usd_per_mwh"] == approx(usd_per_mwh)
    capacity = tables["who_pays_capacity"].query("carrier == 'peaker'")
    assert capacity["added_mw"].tolist() == approx([36, 36])
    year = tables["who_pays_years"].iloc[1]
    assert year["added_tonnes"] == approx((0.5 * 15 + 0.7 * 5) * 8760)
    assert year["added_base_usd_per_mwh"] == approx(50 * 90 / 150)
    assert "flexibility_value" not in tables
    assert "'servers'" in problems_of(ll.who_pays, plan, network=n, sectors="server")[0]


def test_the_range_of_a_difference_counts_both_gaps():
    dearer = SimpleNamespace(total_cost_usd=100.0, lower_bound_usd=97.0)
    cheaper = SimpleNamespace(total_cost_usd=60.0, lower_bound_usd=59.0)
    assert _difference(dearer, cheaper).tolist() == [40, 37, 41]


def test_flexibility_saves_the_plant_that_a_firm_load_needs():
    """Firm, 20 MW need 10 MW of new gas, which the mill's island cannot have.

    Shifting them to the low steps costs 1 USD/MWh.
    """
    n = add_town(town(LOAD), "isle", LOAD, carrier="hydro")
    flexibility = {"shifting": {"usd_per_mwh": 1, "share": 0.5}}
    places = {"servers": "east", "mill": "isle east"}
    sectors = {name: {"mw": {bus: 20}, "flexibility": flexibility} for name, bus in places.items()}
    orders = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}}
    plan = solve(n, costs={}, days=DAY, large_loads=sectors, **orders)
    tables = ll.who_pays(plan, network=n)
    assert tables["who_pays"]["added_cost_usd"].tolist() == approx([20 * 8760 * 20 + 10 * 4380] * 2)
    savings = tables["flexibility_value"].set_index("sector")
    assert savings.at["mill", "status"] == "infeasible"
    usd = savings.loc["servers", ["saved_usd", "low_usd", "high_usd"]]
    assert usd.tolist() == approx([10e6 - 10 * 4380] * 3)
    saved = tables["flexibility_value_capacity"].set_index("carrier")["saved_mw"]
    assert saved.to_dict() == approx({"gas": 10, "hydro": 0, "line": 0})


def test_a_sector_is_credited_with_the_reserve_that_it_holds_and_not_with_its_price():
    """The plant has 40 MW to spare and the sector 10, for a reserve of 58 MW.

    Firm, it leaves 10 MW more missing, at a quarter of its own price of unserved energy. Absent, it
    leaves the plant 50 MW to spare, and as much is missing as with it.
    """
    n = village([50] * 4)
    flexibility = {"curtailment": {"usd_per_mwh": 500, "energy_share": 0.1}}
    sector = {"mw": {"east": 10}, "flexibility": flexibility, "unserved_usd_per_mwh": 200}
    reserves = {"mw": 58, "providers": {"gas": 1, "halls": 1}}
    tables = ll.who_pays(solve(n, large_loads={"halls": sector}, reserves=reserves), network=n)
    assert tables["who_pays"]["added_cost_usd"].item() == approx(10 * 8760 * 20)
    assert tables["flexibility_value"]["saved_usd"].item() == approx(10 * 8760 * 50)


def test_a_sector_that_tips_a_reliability_target_pays_only_for_itself():
    """Without the kiosk, 40 MW-steps go unserved, which the target just allows.

    With it, 43 would, and gas is ordered. The shortage that the mean day hid is not the kiosk's.
    """
    plan = solve(
        village(),
        costs={"unserved": 100},
        lead_times={"gas": 0},
        technologies={"gas": GAS},
        reliability={"unserved_share": 40.5 / sum(TOWN)},
        large_loads={"kiosk": {"mw": {"east": 1}}},
    )
    # The target grows with the kiosk's 16 MW-steps, and gas makes up the rest in three steps.
    mw = (43 - 40.5 * (1 + 16 / sum(TOWN))) / 3
    added = ll.who_pays(plan, network=village())["who_pays"]["added_cost_usd"].item()
    assert added == approx(1e6 * mw + 20 * 8760 + 3 * (1 - mw) * HOURS * 80)
