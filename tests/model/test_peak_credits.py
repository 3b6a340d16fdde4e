"""What each asset counts for toward the peak: by hand, and against sorted hours."""

import numpy as np
import pandas as pd
import pytest
from model.tiny import island, near, network, offer, ordered, plant, series, shadow_prices, solved
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.policy.peak import spare_peak_mw

pytestmark = quiet


def firm_mw(n, sizes=None, **terms):
    """The firm MW of what stands, with some Generators at other sizes."""
    ll.require_peak_capacity(n, {2025: 0}, **terms)
    mw = assets.table(n)["existing_mw"]
    mw.update(pd.Series(sizes, dtype=float).add_prefix("Generator:"))
    return spare_peak_mw(n, mw.to_frame(2025).T, pd.DataFrame()).item()


def behind_a_link(n, name, mwh, first_charge=0.0, **discharger):
    """A Store whose discharger gives the grid 100 MW, at an efficiency of one half."""
    n.add("Bus", name, carrier="hydrogen")
    n.add("Store", name, bus=name, carrier="cavern", e_nom=mwh, e_initial=first_charge)
    n.add("Link", f"{name} in", bus0="a", bus1=name, carrier="charger", p_nom=10)
    ends = {"bus0": name, "bus1": "a"}
    n.add("Link", name, **ends, carrier=name, p_nom=200, efficiency=0.5, **discharger)


# Each technology has 100 MW. Storage without an outage rate is out 2% of the time, or 4% if pumped.
CREDITS = {
    "solar": 0.0,
    "wind": 0.3 * 0.9,
    "offwind": 0.0,
    "coal": 0.92,
    "hot gas": 0.8 * 0.95,
    "old gas": 0.7,
    "backward": 0.6,
    "two hours": 0.5 * 0.98,
    "pumped": 0.96,
    "throttled": 0.5 * 0.9,
    "large tank": 0.8 * 0.98,
    "small tank": 0.25 * 0.98,
    "charged tank": 0.125,
}
# A Store on the grid gives a quarter of the 40 MWh that it may use.
FLYWHEEL_MW = 10 * 0.98


@pytest.fixture(scope="module")
def night_peak():
    n = network(steps=2)
    island(n, "a", load=[60, 100])
    plant(n, "solar", "a", p_nom=100, p_max_pu=series(n, [1, 0]))
    plant(n, "wind", "a", p_nom=100, p_max_pu=series(n, [0.9, 0.3]))
    plant(n, "offwind", "a", p_nom=100, p_max_pu=0)
    plant(n, "coal", "a", p_nom=100, marginal_cost=1)
    plant(n, "hot gas", "a", p_nom=100, p_max_pu=series(n, [1, 0.8]))
    plant(n, "old gas", "a", p_nom=100, p_max_pu=0.7)
    n.add("Bus", "fuel", carrier="gas")
    plant(n, "well", "fuel", p_nom=1000)
    backward = {"carrier": "backward", "p_min_pu": -0.6, "p_max_pu": 0, "efficiency": 2}
    n.add("Link", "backward", bus0="a", bus1="fuel", p_nom=100, **backward)
    units = ["two hours", "pumped", "throttled"]
    sizes = {"p_nom": 100, "max_hours": [2, 10, 2], "p_max_pu": [1, 1, 0.5]}
    n.add("StorageUnit", units, bus="a", carrier=units, **sizes)
    n.add("Store", "flywheel", bus="a", carrier="flywheel", e_nom=50, e_max_pu=0.8)
    behind_a_link(n, "large tank", 5000, p_max_pu=0.8)
    behind_a_link(n, "small tank", 200)
    behind_a_link(n, "charged tank", 100, first_charge=50)
    for name, rate in {"wind": 0.1, "coal": 0.08, "hot gas": 0.05, "throttled": 0.1}.items():
        ll.set_forced_outages(n, name, forced_outage_rate=rate, mean_repair_hours=24)
    return n


def test_each_asset_counts_for_what_it_gives_at_the_peak(night_peak):
    n = night_peak.copy()
    plant(n, "new", "a", forced_outage_rate=0.2, mean_repair_hours=24)
    offer(n, "new", lead=0, capital=10)
    ll.require_peak_capacity(n, {2025: 100 * sum(CREDITS.values()) + FLYWHEEL_MW + 40})
    solved(n)
    assert ordered(n) == near({("new", 2025): 40 / 0.8})
    assert shadow_prices(n, "peak_capacity") == near({2025: 10 / 0.8})
    credits = ll.Plan.from_network(n).tables["peak_credits"].set_index("carrier")["credit"]
    assert credits[list(CREDITS)].to_dict() == near(CREDITS)


def test_a_stated_credit_stands_beside_computed_ones_or_nameplates(night_peak):
    n = night_peak.copy()
    stated = {"solar": 0.2, "coal": 0.5, "two hours": 1.0, "small tank": 0.9}
    assert firm_mw(n, credits=stated) == near(100 * sum((CREDITS | stated).values()) + FLYWHEEL_MW)
    # Seven technologies are plants, and so is the discharger of a stock that need not be refilled.
    assert firm_mw(n, credits="nameplate") == near(800)
    assert firm_mw(n, credits=stated, other_credits="nameplate") == near(600 + 20 + 50 + 100 + 90)


def test_more_solar_moves_the_hard_hours_into_the_evening_where_it_gives_nothing():
    n = network(steps=2)
    island(n, "a", load=[100, 80])
    plant(n, "gas", "a", p_nom=50, marginal_cost=0.01)
    plant(n, "solar", "a", p_max_pu=series(n, [0.8, 0]))
    ll.set_days(n, 1)
    offer(n, "gas", lead=0, capital=10)
    offer(n, "solar", lead=0, capital=1)
    ll.require_peak_capacity(n, {2025: 100}, reserve_margin=0.1)
    solved(n, benders=True)
    # The evening needs 88 MW, and noon 22 more.
    assert ordered(n) == near({("gas", 2025): 38, ("solar", 2025): 22 / 0.8})
    assert [firm_mw(n, {"solar": mw}) for mw in (10, 25, 1000)] == near([58, 70, 70])


def test_a_load_that_is_flat_but_for_rounding_gets_nothing_from_solar():
    n = network(steps=2)
    island(n, "a", load=[100, 100 + 1e-11])
    plant(n, "solar", "a", p_max_pu=series(n, [1, 0]))
    ll.allow_orders(n, "solar")
    assert firm_mw(n, {"solar": 50}) == near(0)


def highest_mean(values, by):
    """The mean of `values` in the 1% of steps in which `by` is highest."""
    return values[np.argsort(by)[-len(by) // 100 :]].mean()


@pytest.mark.parametrize("seed", range(3))
def test_wind_and_sun_count_for_what_they_take_off_the_highest_net_loads(seed):
    rng = np.random.default_rng(seed)
    n = network(steps=2400)
    hour = np.arange(2400) % 24
    load = 100 + 30 * np.cos((hour - 15) / 24 * 2 * np.pi) + rng.normal(0, 8, 2400)
    sun = np.cos((hour - 12) / 24 * 2 * np.pi).clip(min=0) * rng.uniform(0.6, 1, 2400)
    profiles = {"solar": sun, "hill": rng.random(2400) ** 2, "coast": rng.random(2400)}
    island(n, "a", load)
    for name, profile in profiles.items():
        plant(n, name, "a", "solar" if name == "solar" else "wind", p_max_pu=series(n, profile))
    for technology in ("solar", "wind"):
        ll.allow_orders(n, technology)

    def taken_off_mw(sizes):
        net = load - sum(mw * profiles[name] for name, mw in sizes.items())
        return highest_mean(load, load) - highest_mean(net, net)

    # The sets are tangents to a concave function, so they are exact where they were taken.
    for swings in (0.5, 4):
        sizes = {"solar": swings * np.ptp(load)}
        assert firm_mw(n, sizes) == near(taken_off_mw(sizes))
    for mix in rng.uniform(0, 150, (4, 3)):
        sizes = dict(zip(profiles, mix, strict=True))
        assert 1 - 1e-9 <= firm_mw(n, sizes) / taken_off_mw(sizes) <= 1.25

    # What stands already counts for its output in the hours of highest net load.
    n.generators["p_nom"] = 40.0
    output = 40 * sum(profiles.values())
    assert firm_mw(n) == near(highest_mean(output, load - output))
