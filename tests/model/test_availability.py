"""The reserve and the peak count only what a plant can give."""

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import GAS, TOWN, solve, town
from model.tiny import cost, island, near, network, offer, ordered, plant, series, solved
from study_kit import built, inputs_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.assembly.days import real_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.availability import weather_driven
from pypsa_largeloads.model.policy.peak import spare_peak_mw

pytestmark = quiet


def test_a_plant_follows_the_weather_by_its_name_or_else_by_its_profile():
    n = network(steps=2)
    island(n, "a")
    n.add("Carrier", "boiler", co2_emissions=0.3)
    deep = series(n, [1, 0])
    n.add("Generator", "breeze", bus="a", p_max_pu=deep)
    n.add("Generator", "derated", bus="a", p_max_pu=series(n, [1, 0.9]))
    plant(n, "river", "a", p_set=deep)
    plant(n, "Onshore_Wind", "a")
    for name in ("gas", "nuclear", "boiler"):
        plant(n, name, "a", p_max_pu=deep)
    assert set(weather_driven(n)) == {f"Generator:{k}" for k in ("breeze", "river", "Onshore_Wind")}


def test_the_real_year_says_what_follows_the_weather_whatever_the_days():
    """The mean day of the river is flat."""
    n = town()
    n.add("Generator", "river", bus="east", p_nom=5, p_max_pu=np.repeat([1.0, 0, 0, 0], 4))
    copy = GAS | {"like": "river", "sites": ["west"]}
    m = built(n, technologies={"weir": copy}, lead_times={"weir": 0})
    assert set(weather_driven(m)) == {"Generator:river", "Generator:west weir"}


def test_a_plant_holds_only_the_reserve_that_it_could_deliver():
    n = network(steps=2)
    island(n, "a", 10)
    plant(n, "derated", "a", "gas", p_nom=100, p_max_pu=series(n, [1, 0.9]), marginal_cost=1)
    plant(n, "scheduled", "a", "gas", p_nom=40, p_set=series(n, [5, np.nan]), marginal_cost=1)
    plant(n, "dam", "a", p_nom=50, e_sum_max=6, marginal_cost=2)
    n.add("Bus", "fuel", carrier="gas")
    plant(n, "well", "fuel", p_nom=100)
    n.add("Link", "turbine", bus0="fuel", bus1="a", p_nom=30, efficiency=0.5, p_set=0)
    ll.require_reserves(n, mw=200, hours=2, shortfall_usd_per_mwh=1)
    solved(n)
    # The dam's 6 MWh back 3 MW.
    assert cost(n, "reserve_shortfall") == near({2025: (200 - 95 - 3) + (200 - 120 - 3)})


@pytest.mark.parametrize("days", [{"count": 1}, {"source": "all", "storage": "daily"}])
def test_a_dam_keeps_back_the_water_for_its_reserve(days):
    """All its water is worth using, but for the 10 MW x 100 hours that the reserve may call."""
    n = town([50] * 24)
    n.add("Generator", "dam", bus="east", carrier="hydro", p_nom=60, e_sum_max=1e5)
    reserves = {"mw": 10, "hours": 100, "providers": {"hydro": 1}}
    plan = solve(n, reserves=reserves, days=days)
    assert plan.total_cost_usd == pytest.approx(20 * (50 * 8760 - 99_000), rel=1e-5)


def test_the_peak_counts_what_each_plant_can_give_in_that_hour():
    n = network(steps=2, weight=[5, 2])
    island(n, "a", [30, 40])
    plant(n, "derated", "a", p_nom=100, p_max_pu=series(n, [1, 0.9]))
    plant(n, "solar", "a", p_nom=100, p_set=series(n, [20, 7]))
    plant(n, "dam", "a", p_nom=50, e_sum_max=6)
    plant(n, "wind", "a", p_nom=10, p_max_pu=series(n, [1, 0]))
    plant(n, "mothballed", "a", p_nom=10, p_max_pu=0)
    plant(n, "new", "a", marginal_cost=1)
    for name, capital in {"solar": 1, "dam": 1, "new": 10}.items():
        offer(n, name, lead=0, capital=capital)
    ll.require_peak_capacity(n, {2025: 150})
    solved(n, benders=True)
    # More solar or a larger dam would give no more.
    assert ordered(n) == near({("new", 2025): 150 - 90 - 7 - 3})


def test_a_dam_that_may_grow_has_the_same_credit_on_every_day_of_the_year():
    """Its 20 MW may grow, but its water lasts for 30 MW through the one step of the peak."""
    n = town([*[50] * 23, 140])
    n.add("Generator", "dam", bus="east", carrier="hydro", p_nom=20, e_sum_max=30 * 365)
    technologies = {"gas": GAS, "hydro": GAS | {"capital_usd_per_mw": 1e3}}
    sections = {"technologies": technologies, "lead_times": {"gas": 0, "hydro": 0}}
    days = {"source": "all", "storage": "daily"}
    plan = solve(
        n, {"method": "benders", "gap": 1e-7}, **sections, peak={"required": True}, days=days
    )
    assert plan.orders.query("carrier == 'gas'")["mw"].sum() == near(140 - 100 - 30)


def test_the_peak_hour_is_that_of_the_real_year_whatever_the_days():
    """The load peaks in step 14, where the plant gives 85% and the panels 4 MW."""
    n = town()
    at_peak = np.arange(len(TOWN)) == 14
    n.generators_t.p_max_pu["plant"] = np.where(at_peak, 0.85, 1.0)
    n.add("Generator", "pv", bus="east", carrier="solar", p_nom=9, p_set=np.where(at_peak, 4, 9))
    copy = GAS | {"like": "plant", "sites": ["east"]}
    sections = {"technologies": {"new": copy}, "lead_times": {"new": 0}, "peak": {"required": True}}
    assert solve(n, **sections).orders["mw"].sum() == near((120 - 85 - 4) / 0.85)

    inputs = inputs_of(n, **sections)
    first_day = build_network(inputs, real_days(inputs, [0]), years=[2025])
    sizes = {"Generator:plant": 100, "Generator:pv": 9, "Generator:east new": 60, "Line:tie": 500}
    spare = spare_peak_mw(first_day, pd.DataFrame(sizes, [2025]), pd.DataFrame())
    assert spare.tolist() == near([0.85 * 160 + 4 - 120])


def fuel_chains(n):
    """Turbines of 100 MW on five supplies of fuel. Only the first is in use, for 5 MW."""
    island(n, "a", 5)
    n.add("Bus", ["shared", "far", "piped", "behind", "back", "tank", "ample"], carrier="gas")
    turbine = {"bus1": "a", "p_nom": 200, "efficiency": 0.5, "carrier": "turbine"}
    n.add("Link", "best", bus0="shared", **turbine)
    n.add("Link", "worse", bus0="shared", **turbine | {"efficiency": 0.25})
    plant(n, "shared", "shared", "gas", p_nom=80, p_max_pu=series(n, [0.5]), marginal_cost=1)
    for bus in ("piped", "back", "tank", "ample"):
        n.add("Link", bus, bus0=bus, marginal_cost=50, **turbine)
    plant(n, "far", "far", "gas", p_nom=20)
    n.add("Link", "pipe", bus0="far", bus1="piped", p_nom=500, efficiency=0.8)
    plant(n, "behind", "behind", "gas", p_nom=500)
    n.add("Link", "reverse", bus0="back", bus1="behind", p_nom=12, p_min_pu=-0.5)
    n.add("Store", "tank", bus="tank", e_nom=50, e_initial=8)
    plant(n, "ample", "ample", "gas", p_nom=np.inf)


def test_the_reserve_and_the_peak_count_what_the_fuel_allows_and_may_order_more_of_it():
    """The tank's 8 MWh back 2 MW for two hours, and its 50 MWh give 6.25 MW for four."""
    n = network()
    fuel_chains(n)
    plant(n, "new well", "shared")
    offer(n, "new well", lead=0, capital=10)
    ll.require_reserves(n, mw=500, hours=2, shortfall_usd_per_mwh=1)
    ll.require_peak_capacity(n, {2025: 20 + 8 + 3 + 6.25 + 100 + 7})
    solved(n)
    assert ordered(n) == near({("new well", 2025): 14})
    assert cost(n, "reserve_shortfall") == near({2025: 500 - (20 + 7 - 5) - 8 - 3 - 2 - 100})
    sizes = assets.table(n)["existing_mw"]
    sizes["Generator:new well"] = 200
    spare = spare_peak_mw(n, sizes.to_frame(2025).T, pd.DataFrame())
    assert spare.tolist() == near([100 + 40 * 0.25 - 27])


def test_fuel_limits_the_reserve_on_all_days():
    """The town's plant has 50 MW to spare, and the turbine fuel for 10."""
    n = town([50] * 24)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", carrier="fuel", p_nom=20, marginal_cost=90)
    n.add("Link", "turbine", bus0="fuel", bus1="east", carrier="turbine", p_nom=200, efficiency=0.5)
    reserves = {"mw": 70, "shortfall_usd_per_mwh": 1}
    days = {"source": "all", "storage": "daily"}
    plan = solve(n, {"method": "benders", "gap": 1e-7}, reserves=reserves, days=days)
    assert plan.total_cost_usd == near((20 * 50 + 10) * 8760)
