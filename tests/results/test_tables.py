"""The tables of a plan that is worked out by hand: see `two_towns`."""

import numpy as np
import pandas as pd
import pytest
from plan_cases import YEARS, empty_network, solve_plainly, solved_towns, two_towns

import pypsa_largeloads as ll
from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.outcome import Outcome


@pytest.fixture(scope="module")
def solved():
    return solved_towns()


@pytest.fixture(scope="module")
def plan(solved):
    return Plan.from_network(solved)


def column(table, name, **where):
    for key, value in where.items():
        table = table[table[key] == value]
    return pytest.approx(table[name].tolist(), abs=1e-6)


def test_capacity_follows_the_orders_by_their_lead_time(plan):
    assert list(plan.capacity) == ["year", "carrier", "mw"]
    assert column(plan.capacity, "mw", carrier="gas") == [100, 110, 140]
    assert column(plan.capacity, "mw", carrier="line") == [70, 110, 140]
    assert column(plan.orders, "mw", carrier="gas") == [10, 30]
    assert column(plan.orders, "order_year", carrier="gas") == [2030, 2031]
    assert column(plan.orders, "service_year", carrier="line") == [2031, 2032]
    assert column(plan.orders, "capital_usd", carrier="line") == [4000, 3000]


def test_costs_by_kind_add_up_to_the_total(plan):
    assert column(plan.costs, "usd", kind="capital") == [14_000, 33_000, 0]
    assert column(plan.costs, "usd", kind="operation") == [28_000, 44_000, 56_000]
    assert column(plan.costs, "usd", kind="unserved") == [100_000, 0, 0]
    assert plan.total_cost_usd == pytest.approx(142_000 + 77_000 / 1.25 + 56_000 / 1.25**2)
    assert plan.costs["discounted_usd"].sum() == pytest.approx(plan.total_cost_usd)
    assert (plan.status, plan.gap, plan.lower_bound_usd) == ("optimal", 0, plan.total_cost_usd)


def test_energy_and_emissions(plan):
    assert column(plan.energy, "mwh", carrier="gas") == [1400, 2200, 2800]
    assert column(plan.energy, "capacity_factor", carrier="gas") == [0.7, 1, 1]
    assert column(plan.emissions, "tonnes") == [560, 880, 1120]


def test_demand_and_shortage_by_sector(plan):
    assert column(plan.demand, "mwh", sector="base") == [1000] * 3
    assert column(plan.demand, "peak_mw", sector="servers") == [30, 60, 90]
    assert column(plan.unserved, "mwh", sector="base") == [0, 0, 0]
    assert column(plan.unserved, "mwh", sector="servers") == [200, 0, 0]
    assert column(plan.unserved, "hours_short", sector="servers") == [20, 0, 0]
    assert plan.summary["unserved_mwh"] == pytest.approx({"2030": 200, "2031": 0, "2032": 0})
    assert column(plan.large_load, "mean_mw", bus="NA", region="+east") == [20, 60, 90]


def test_prices_and_congestion_behind_a_full_line(plan):
    assert column(plan.prices, "mean_usd_per_mwh", year=2030) == [20, 500]
    assert column(plan.demand, "usd_per_mwh", year=2030) == [500, 500]
    assert column(plan.congestion, "hours_congested") == [20, 20, 20]
    assert column(plan.congestion, "rent_usd", year=2030) == [70 * 20 * 480]
    assert plan.angle_spread_rad == pytest.approx(140 * 10 / 380**2)
    assert plan.warnings == ()


def test_a_plan_that_is_not_proven_says_so(solved):
    outcome = Outcome("time_limit", 300.0, -np.inf, np.inf, "benders", 1, 2.0, 0.0)
    with pytest.warns(LargeLoadsWarning, match="time limit .* gap is unknown"):
        plan = Plan.from_network(solved, outcome)
    assert (plan.summary["status"], plan.gap, plan.lower_bound_usd) == ("time_limit", None, None)


def test_free_storage_energy_wide_angles_and_load_shedding_are_reported():
    n = empty_network(steps=4)
    n.add("Bus", ["a", "b"])
    n.add("Line", "ab", bus0="a", bus1="b", x=0.1, s_nom=100.0)
    n.add("Generator", "plant", bus="a", carrier="nuclear", p_nom=100, marginal_cost=20.0)
    n.add("StorageUnit", "cell", bus="b", p_nom=5, efficiency_store=0.5)
    n.add("Load", "town", bus="b", p_set=70.0)
    n.add("Bus", "far")
    n.add("Load", "farm", bus="far", p_set=3.0)
    n.add("Generator", "shed", bus="far", carrier="load", sign=1e-3, p_nom=1e9, marginal_cost=1.0)
    ll.set_days(n, 2, storage="published")
    with pytest.warns(LargeLoadsWarning) as caught:
        plan = Plan.from_network(solve_plainly(n))
    # 5 MW for 10 hours on each of two days, except the very first.
    assert column(plan.tables["free_energy"], "mwh") == [50, 100, 100]
    assert column(plan.unserved, "mwh", sector="base") == [120] * 3
    assert "up to 100 MWh a year" in plan.warnings[0]
    assert "spread over 7 rad" in plan.warnings[1]
    assert tuple(str(w.message) for w in caught if w.category is LargeLoadsWarning) == plan.warnings
    expected = pd.DataFrame({"year": YEARS, "carrier": "", "tonnes": 0.0})
    pd.testing.assert_frame_equal(plan.emissions, expected)


def test_sun_that_is_built_for_its_energy_lessens_the_shortfall_at_the_peak():
    """Its credit of 5% is too low to build it for the peak, but its 100 MW still give 5 MW."""
    n = empty_network()
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=np.tile([90.0, 50.0], 3))
    n.add("Generator", "plant", bus="town", carrier="gas", p_nom=90, marginal_cost=20.0)
    sun = {"p_max_pu": np.tile([0.05, 1.0], 3), "p_nom_max": 100, "capital_cost": 1.0}
    n.add("Generator", "sun", bus="town", carrier="solar", p_nom_extendable=True, **sun)
    ll.require_peak_capacity(n, {2030: 100, 2031: 93})
    plan = Plan.from_network(solve_plainly(n))
    assert "peak_capacity" in plan.failed_tests
    assert column(plan.tables["peak"], "shortfall_mw") == [5, 0]


def test_an_unsolved_network_is_refused(plan):
    for n in (two_towns(), plan.network):
        with pytest.raises(InputError, match="no solved model"):
            Plan.from_network(n)


def test_the_cost_is_the_same_when_pypsa_subtracts_its_constant():
    n = empty_network()
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=50.0)
    n.add("Generator", "plant", bus="town", p_nom=30, p_nom_extendable=True, capital_cost=7.0)
    n.optimize(
        multi_investment_periods=True,
        extra_functionality=ll.extra_functionality,
        include_objective_constant=True,
        log_to_console=False,
    )
    plan = Plan.from_network(n)
    assert n.objective == pytest.approx(3 * 20 * 7)
    assert plan.total_cost_usd == pytest.approx(3 * 50 * 7)
    assert "other" not in set(plan.costs["kind"])
