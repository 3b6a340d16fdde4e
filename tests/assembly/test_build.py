import numpy as np
import pandas as pd
import pytest
from study_kit import GAS, annual_mwh, built, problems_of, quiet, two_buses

from pypsa_largeloads.assembly.multi_period import make_multi_period
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning.optimize import optimize


@pytest.fixture(scope="module")
def year():
    return two_buses(step_hours=12)


@pytest.fixture
def flat(year):
    """200 MW of load, and gas at 10 USD/MWh."""
    n = year.copy()
    n.remove("Generator", "wind")
    n.loads_t.p_set["east"] = 100.0
    return n


def cost(n):
    return optimize(n, method="whole").total_cost_usd


def dense(n, attribute):
    return n.get_switchable_as_dense("Generator", attribute)


def test_a_plan_worked_by_hand(flat):
    """From 2026 a further 100 MW is needed, which can serve from 2027."""
    flat.generators.loc["gas", "p_nom"] = 200
    n = built(
        flat,
        lead_times={"gas": 2},
        costs={"discount_rate": 0.25, "unserved": 50},
        technologies={"gas": {"capital_usd_per_mw": 1000, "fixed_om_usd_per_mw_year": 7}},
        large_loads={"a": {"mw": {"east": {2025: 0, 2026: 100, 2027: 100}}}},
    )
    first = 200 * 87600 + 200 * 7 + 100 * 1000
    second = 200 * 87600 + 200 * 7 + 100 * 8760 * 50
    third = 300 * 87600 + 300 * 7
    assert cost(n) == pytest.approx(first + 0.8 * second + 0.64 * third)


def test_the_helper_leaves_its_network_alone_and_takes_uneven_periods(year):
    before = year.copy()
    n = make_multi_period(
        year,
        [2025, 2027, 2032],
        discount_rate=0,
        demand_growth=0.1,
        days=3,
        lead_times={"gas": 1},
        technologies={"gas": GAS | {"sites": "all", "min_output": 0.1}},
    )
    assert year.equals(before)
    assert n.investment_period_weightings.years.to_dict() == {2025: 2, 2027: 5, 2032: 5}
    assert annual_mwh(n, n.loads_t.p_set.west)[2032] == pytest.approx(876000 * 1.1**7)
    assert "has investment periods" in problems_of(make_multi_period, n, [1], discount_rate=0)[0]


@quiet
def test_a_short_solved_network_keeps_its_own_optimum(year):
    """Three years of it cost what 3 x 8760 / 36 copies do, CO2 limit and capital cost included."""
    n = year.copy()
    n.set_snapshots(year.snapshots[:3])
    n.generators.loc["wind", ["p_nom", "p_nom_extendable", "capital_cost"]] = [0, True, 900]
    n.carriers.loc["gas", "co2_emissions"] = 1
    n.add("GlobalConstraint", "co2", sense="<=", constant=6000)
    n.add("Store", "tank", bus="east", e_nom=300, e_initial=200, carrier="AC")
    n.optimize(include_objective_constant=False, log_to_console=False)
    assert n.global_constraints.mu["co2"] < 0
    longer = make_multi_period(n, [2025, 2026, 2027], discount_rate=0)
    assert cost(longer) == pytest.approx(n.objective * 3 * 8760 / 36)


def test_energy_limits_hold_in_each_period(flat):
    limited = ["coal", "hydro", "waste"]
    flat.add("Carrier", limited, co2_emissions=[1, 0, 0])
    flat.add("Generator", limited, bus="west", carrier=limited, p_nom=500, marginal_cost=1)
    flat.carriers.loc["gas", "co2_stated"] = 1
    flat.generators.loc["waste", "e_sum_max"] = 3e5
    flat.add(
        "GlobalConstraint",
        ["co2", "water"],
        type=["primary_energy", "operational_limit"],
        carrier_attribute=["co2_emissions", "hydro"],
        sense="<=",
        constant=[1e5, 2e5],
    )
    n = built(flat, years={"last": 2030, "step": 5}, costs={"discount_rate": 0.1})
    cost(n)
    energy = annual_mwh(n, n.generators_t.p[limited]).to_numpy()
    assert energy == pytest.approx(np.array([[1e5, 2e5, 3e5]] * 2))


def test_a_retired_plant_is_built_again_and_a_line_is_priced_by_its_length(flat):
    flat.generators.loc["gas", ["build_year", "lifetime"]] = [2000, 27]
    flat.lines["s_nom"] = 60.0
    line = {"capital_usd_per_mw_mile": 1.609344, "fixed_om_usd_per_mw_year": 0}
    n = built(flat, lead_times={"gas": 1, "line": 0}, technologies={"gas": GAS, "line": line})
    assert cost(n) - 3 * 200 * 87600 == pytest.approx(200 * 1000 + 40 * 100)


def test_a_lifetime_without_a_build_year_retires_nothing(flat):
    flat.generators["lifetime"] = 25.0
    with pytest.warns(LargeLoadsWarning, match="gas: a lifetime but no build_year"):
        assert built(flat).c.generators.get_active_assets(2027).all()


def test_band_must_run_fuel_and_emissions(year):
    gas = {
        "min_output": 0.4,
        "max_output": 0.8,
        "variable_usd_per_mwh": 2,
        "fuel_usd_per_mmbtu": 3,
        "heat_rate_mmbtu_per_mwh": {2025: 8, 2026: 7, 2027: 6},
        "co2_kg_per_mmbtu": 50,
    }
    wind = {"must_run": True, "max_output": 0.3, "co2_t_per_mwh": 0.01}
    n = built(year, days={"count": 4}, technologies={"gas": gas, "wind": wind})
    assert n.generators.loc["gas", ["p_min_pu", "p_max_pu"]].tolist() == [0.4, 0.8]
    assert dense(n, "p_min_pu").wind.equals(dense(n, "p_max_pu").wind)
    assert dense(n, "p_max_pu").wind.min() < dense(n, "p_max_pu").wind.max() == 0.3
    assert dense(n, "marginal_cost").gas.groupby(level=0).first().tolist() == [26, 23, 20]
    tonnes = (n.carriers.co2_emissions / dense(n, "efficiency")).groupby(level=0).first()
    assert tonnes.gas.tolist() == pytest.approx([0.4, 0.35, 0.3])
    assert tonnes.wind.tolist() == pytest.approx([0.01] * 3)


@pytest.mark.parametrize(("per_minute", "per_step"), [(0.001, 0.72), (0.002, np.nan)])
def test_ramps_scale_with_the_step(year, per_minute, per_step):
    n = built(year, technologies={"gas": {"ramp_per_minute": per_minute}})
    limits = n.generators.loc["gas", ["ramp_limit_up", "ramp_limit_down"]].tolist()
    assert limits == pytest.approx([per_step] * 2, nan_ok=True)


def test_new_sites_copy_the_nearest_asset_or_the_named_one(year):
    n = year.copy()
    n.add("Bus", ["far", "near"], x=[-90.0, -100.0], y=31.0)
    n.add("Generator", "coast", bus="east", carrier="wind", p_nom=9, p_max_pu=0.2, p_nom_max=9)
    lead_times = {"wind": 1, "offshore": 1, "solar": 1, "battery": 1}
    new = {"sites": ["far"], **GAS}
    technologies = {
        "wind": GAS | {"sites": ["far", "near", "west"]},
        "offshore": new | {"like": "wind"},
        "solar": new
        | {"kind": "generator", "variable_usd_per_mwh": 0, "availability": [0] * 18 + [1] * 6},
        "battery": new | {"kind": "storage", "storage_hours": 4, "round_trip_efficiency": 0.81},
    }
    m = built(n, lead_times=lead_times, technologies=technologies)
    table = assets.table(m)
    sites = {"wind", "far wind", "near wind", "far offshore", "far solar", "far battery"}
    assert set(table.name[table.site]) == sites
    factors = dense(m, "p_max_pu")
    assert factors["near wind"].equals(factors.wind) and factors["far offshore"].equals(
        factors.wind
    )
    assert set(factors["far wind"]) == {0.2}
    assert factors["far solar"].tolist() == [0, 0.5] * 3
    assert m.generators.loc["far wind", ["p_nom", "p_nom_max"]].tolist() == [0, np.inf]
    battery = m.storage_units.loc["far battery", ["max_hours", "efficiency_store"]]
    assert battery.tolist() == pytest.approx([4, 0.9])
    n.buses[["x", "y"]] = 0.0
    (problem,) = problems_of(built, n, lead_times=lead_times, technologies=technologies)
    assert "Name one with `like`" in problem


def test_the_peak_is_the_real_years_and_the_sectors(flat):
    flat.loads_t.p_set.iloc[5, 0] = 700
    n = built(
        flat,
        lead_times={"gas": 0},
        technologies={"gas": GAS},
        large_loads={"a": {"mw": {"east": 100}, "load_factor": 0.5}},
        peak={"reserve_margin": 0.1, "credits": {"gas": 0.9}},
    )
    fuel = 3 * (250 * 8760 + 600 * 12) * 10
    assert cost(n) - fuel == pytest.approx((1.1 * 900 / 0.9 - 500) * 1000)


@pytest.mark.filterwarnings("ignore:The network's periods cover 24 hours")
def test_a_multi_period_network_works_as_it_is(flat):
    flat.set_snapshots(flat.snapshots[:2])
    flat.investment_periods = [2025, 2030, 2040]
    flat.investment_period_weightings["objective"] = [3.0, 2.0, 1.0]
    flat.loads_t.p_set["east"] = np.repeat([100.0, 200.0, 300.0], 2)
    own = {"years": {"first": None, "last": None}, "costs": {"discount_rate": None}}
    same = built(flat, **own)
    assert same.snapshots.equals(flat.snapshots) and same.loads_t.p_set.equals(flat.loads_t.p_set)
    own["years"]["last"] = 2030
    n = built(flat, **own, large_loads={"a": {"mw": {"east": 10}, "profile": [1] * 12 + [0] * 12}})
    assert cost(n) == pytest.approx(240 * (3 * 205 + 2 * 305))
    assert "its own loads" in problems_of(built, flat, **own, demand={"annual_growth": 0.1})[0]


def test_a_sector_has_its_own_regions_profile_file_and_price(year, tmp_path):
    shape = pd.Series(np.tile([1, 0.25], 365), year.snapshots, name="factor")
    shape.to_csv(tmp_path / "shape.csv")
    sector = {
        "regions": {"buses": {"state": ["West", "east"]}},
        "mw": {"STATE": 80},
        "profile": tmp_path / "shape.csv",
        "bus_limit_mw": {"east": 30},
        "unserved_usd_per_mwh": 70,
    }
    n = built(year, costs={"unserved": 900}, large_loads={"a": sector})
    assert n.loads_t.p_set.loc[2026, "a: state"].tolist() == pytest.approx([80, 20])
    assert n.links.set_index("bus0").p_nom["east"] == 30
    prices = n.generators[n.generators.role == "unserved"].set_index("bus").marginal_cost
    assert prices.to_dict() == {"west": 900, "east": 900, "a: state": 70}
