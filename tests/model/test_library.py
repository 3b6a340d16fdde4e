"""The hooks as a library: beside plain PyPSA and users' code, and saved and loaded."""

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from model.tiny import (
    cost,
    island,
    near,
    network,
    offer,
    ordered,
    plain_optimize,
    plant,
    series,
    shadow_prices,
    solved,
)

import pypsa_largeloads as ll
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import discounting
from pypsa_largeloads.model.investment import few_orders
from pypsa_largeloads.model.policy.peak import PeakCapacity


def everything():
    """Every hook at once, with names that a CSV reader takes for numbers."""
    n = network((2025, 2026), steps=2, hours=12, weight=100)
    island(n, "1", load=10, dear=[150, 60])
    island(n, "2", load=[20, 5], dear=[300, 90])
    n.add("Carrier", "gas", co2_emissions=0.5)
    plant(n, "7", "1", "gas", p_nom=8, p_nom_max=30, marginal_cost=20, build_year=2000, lifetime=26)
    plant(
        n, "wind", "2", p_nom=3, p_min_pu=0.5, p_max_pu=0.5, p_nom_extendable=True, capital_cost=9
    )
    n.add("Line", "12", bus0="1", bus1="2", x=1, s_nom=5)
    offer(n, "gas", lead=1, capital={2025: 500}, fixed_om=10, lifetime=20)
    offer(n, "line", lead=1, capital=50, lifetime=40)
    ll.set_lead_times(n, {"wind": np.int64(1)})
    ll.set_discounting(n, 0.1, 2025)
    ll.set_days(n, 2)
    regions = {"01001": ["1", "2"], "01003": ["2"]}
    ll.add_large_load(n, "data", regions=regions, mw={"01001": 10, "01003": 4}, split="fixed")
    ll.allow_curtailment(n, "data", usd_per_mwh=70, energy_share=0.05, hours_per_day=3)
    ll.allow_shifting(n, "data", usd_per_mwh={2025: 3, 2026: 4}, share=0.1)
    ll.allow_moving(n, "data", usd_per_mwh=1, share=0.1)
    ll.allow_backup(n, "data", usd_per_mwh=95, share=0.2, co2_t_per_mwh=1, hours_per_year=900)
    ll.allow_delay(n, "data", usd_per_mw_year=15_000, share=0.2)
    ll.require_peak_capacity(n, {2026: 2020})
    ll.set_co2_price(n, 5)
    ll.set_co2_cap(n, {2026: 1700})
    ll.require_clean_share(n, {2026: 0.1}, technologies=["wind"])
    ll.limit_builds(n, "wind", mw_per_year=12, mw_per_site=20)
    ll.allow_unserved(n, 250)
    ll.allow_spill(n, 10)
    # Added last, so that the columns which the setters wrote are blank for it.
    plant(n, "afterthought", "1", p_nom=1, marginal_cost=1)
    return n


@pytest.fixture(scope="module")
def planned():
    n = everything()
    solved(n, benders=True)
    n.model.solver_model = None
    return n


def test_a_copy_has_settings_of_its_own(planned):
    ll.set_co2_price(planned.copy(), 99)
    assert planned.meta["largeloads"]["co2_price"] == {"usd_per_tonne": 5}


def test_a_solved_copy_survives_both_formats_and_linopys_new_semantics(planned, tmp_path):
    planned.copy().export_to_netcdf(tmp_path / "grid.nc")
    pypsa.Network(tmp_path / "grid.nc").export_to_csv_folder(tmp_path / "folder")
    n = pypsa.Network(tmp_path / "folder")
    with linopy.options as options:
        options["semantics"] = "v1"
        assert solved(n) == near(planned.objective)
        assert not isinstance(n.model.parameters["snapshots"].to_index(), pd.MultiIndex)
        assert shadow_prices(n, "co2_cap") == near(shadow_prices(planned, "co2_cap"))
        assert solution.flexibility_used(n)["usd"].sum() == near(
            sum(cost(planned, "flexibility").values())
        )
        assert solution.emissions(n)["tonnes"].sum() > 1700


def test_a_network_that_was_saved_in_the_first_format_keeps_its_defaults(tmp_path):
    n = network()
    island(n, "a", load=95)
    plant(n, "gas", "a", p_nom=100)
    plant(n, "solar", "a", p_nom=50, p_max_pu=series(n, 0))
    ll.allow_orders(n, "solar")
    ll.allow_unserved(n, 70)
    reserves = {"mw": 10.0, "load_share": 0.0, "renewable_share": 0.0, "hours": 1.0}
    n.meta["largeloads"] |= {
        "format_version": 1,
        "lead_times": {"solar": 0},
        "costs": {"solar": {"capital": 1000.0}},
        "peak": {"mw": {"2025": 160.0}, "credits": {}, "reserve_margin": 0.0},
        "reserves": reserves | {"renewables": ["solar"], "providers": {"gas": 1.0}, "price": None},
    }
    n.export_to_netcdf(tmp_path / "grid.nc")
    n = pypsa.Network(tmp_path / "grid.nc")
    # Solar counts at night and is paid for at once, and load is shed to keep the reserve.
    assert solved(n) == near(10 * 1000 + 5 * 70)

    terms = {"rate": 0.1, "base_year": 2025, "applies_to": "all", "capital": "salvage"}
    n.meta["largeloads"]["discounting"] = terms
    ll.set_co2_price(n, 0)
    assert n.meta["largeloads"]["format_version"] == 2
    assert discounting.capital_treatment(n) == "salvage"
    assert PeakCapacity.on(n).other_credits == "nameplate"
    assert not few_orders.is_preferred(n)


def test_a_days_rows_do_not_depend_on_lead_times_prices_or_limits(planned):
    n = planned.copy()
    offer(n, "gas", lead=0, capital=7, max_order_mw=3)
    offer(n, "line", lead=5, capital=9)
    ll.limit_builds(n, "gas", mw_per_year=50)
    ll.require_peak_capacity(n, {2026: 0})

    n.optimize.create_model(multi_investment_periods=True, include_objective_constant=False)
    ll.extra_functionality(n, n.snapshots)

    def hourly_rows(m):
        by_time = {name: c for name, c in m.constraints.items() if "snapshot" in c.dims}
        return {
            name: (c.vars.values, (c.coeffs * (c.vars >= 0)).fillna(0).values, c.rhs.values)
            for name, c in by_time.items()
        }

    before, after = hourly_rows(planned.model), hourly_rows(n.model)
    assert {"Generator-fix-p-upper", "Line-fix-s-lower"} < before.keys()
    for name, (labels, coeffs, rhs) in before.items():
        new_labels, new_coeffs, new_rhs = after[name]
        np.testing.assert_array_equal(coeffs, new_coeffs)
        np.testing.assert_array_equal(labels[coeffs != 0], new_labels[coeffs != 0])
        np.testing.assert_array_equal(rhs, new_rhs)


@pytest.mark.parametrize("by_period", [True, False])
def test_with_nothing_set_the_cost_is_plain_pypsas(by_period):
    n = network((2025, 2030))
    n.investment_period_weightings["objective"] = [5.0, 3.0]
    island(n, "a", load=[10, 20], dear=100)
    plant(n, "gas", "a", p_nom=4, p_nom_extendable=True, capital_cost=7, build_year=2030)
    options = {"multi_investment_periods": by_period}
    plain_optimize(n, None, **options)
    plain = n.objective
    plain_optimize(n, **options)
    assert n.objective == near(plain)


def test_beside_a_users_own_function():
    n = network((2025, 2026))
    island(n, "a", load=10, dear=100)
    plant(n, "gas", "a")
    offer(n, "gas", lead=1, capital=5)

    def mine(n, snapshots):
        ll.extra_functionality(n, snapshots)
        ll.extra_functionality(n, snapshots)
        m = n.model
        gas = m.expressions["capacity_mw"].sel(asset="Generator:gas", year=2026)
        m.add_constraints(gas <= 6, name="my_limit")
        m.add_objective(m.objective.expression + 2 * m["order_mw"].sum(), overwrite=True)

    assert plain_optimize(n, mine) == "optimal"
    assert n.objective == near(14 * 100 + 6 * 5 + 6 * 2)
    assert ordered(n) == near({("gas", 2025): 6})
    assert cost(n, "other") == near({2025: 12})


def test_what_the_setters_missed_or_override_is_reported():
    n = network(steps=2)
    island(n, "a", load=1, dear=1)
    n.add("Store", "fuel", bus="a", e_nom=9, e_initial=9)
    ll.set_days(n, 2)
    ll.allow_unserved(n, 1000)
    ll.allow_spill(n, 10)
    island(n, "b", load=1, dear=1)
    with pytest.warns(LargeLoadsWarning) as caught:
        assert solved(n) == near(4)
    said = " ".join(str(warning.message) for warning in caught)
    assert "loads at b were added after allow_unserved" in said
    assert "generators at b were added after allow_spill" in said
    assert "initial stock of fuel cannot be used" in said
