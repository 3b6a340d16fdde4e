"""CO2 without a factor is unknown, and never zero."""

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import GAS, solve, town
from model.tiny import island, network, plain_optimize, plant
from study_kit import built, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.model.policy.co2_factors import unknown_sources
from pypsa_largeloads.results.tables import totals

pytestmark = quiet


def unknown(n):
    return set(unknown_sources(n)["technology"])


def test_a_zero_is_believed_only_where_something_speaks_for_it():
    n = network()
    island(n, "a")
    n.add("Carrier", ["coal", "biomass", "gas ccs", "other"])
    for name in (*n.carriers.index, "solar", "hydro", "nuclear", "load shedding", "unlisted"):
        plant(n, name, "a", p_nom=1)
    plant(n, "oil", "a", p_nom=0)
    assert unknown(n) == {"coal", "biomass", "gas ccs", "other", "unlisted"}
    n.carriers.loc["coal", "co2_emissions"] = 0.3
    n.carriers.loc["gas ccs", "co2_stated"] = 1
    assert unknown(n) == {"other"}
    n.add("Generator", "Diesel 2", bus="a", p_nom=1)
    assert unknown(n) == {"other", "generator"}
    for name in ("plant", "tie", "biomass plant"):
        plant(n, name, "a", p_nom=1)
    assert unknown(n) == {"other", "generator", "plant", "tie"}


def test_a_study_states_a_zero_and_a_copy_inherits_what_is_unknown():
    n = town()
    n.add("Generator", "old", bus="east", carrier="coal", p_nom=1)
    new = GAS | {"kind": "generator", "sites": ["east"]}
    fuel = {"fuel_usd_per_mmbtu": 4, "heat_rate_mmbtu_per_mwh": 9, "variable_usd_per_mwh": 0}
    technologies = {
        "twin": GAS | {"like": "old", "sites": ["east"]},
        "engine": new | fuel,
        "gas ccs": new | {"co2_t_per_mwh": 0, "variable_usd_per_mwh": 1},
    }
    m = built(n, technologies=technologies, lead_times=dict.fromkeys(technologies, 0))
    assert unknown(m) == {"coal", "twin", "engine"}


@pytest.mark.parametrize("setter", [ll.set_co2_cap, ll.set_co2_price])
def test_a_policy_refuses_a_fuel_without_a_factor(setter):
    n = network()
    island(n, "a", 1)
    plant(n, "coal", "a", p_nom=1, marginal_cost=1)
    setter(n, 5)
    with pytest.raises(ll.InputError, match="needs a CO2 factor for coal"):
        plain_optimize(n)


def test_so_does_a_cap_of_the_network():
    n = town()
    n.add("Generator", "old", bus="east", carrier="coal", p_nom=1)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=1)
    with pytest.raises(ll.InputError, match="'cap 2025' needs a CO2 factor for coal"):
        built(n)


def test_co2_is_unknown_in_just_the_years_in_which_such_a_plant_runs():
    n = town([100] * 4)
    n.add("Generator", "old", bus="east", carrier="coal", p_nom=50, marginal_cost=90)
    plan = solve(n, years={"first": 2025, "last": 2026}, demand={"annual_growth": 0.1})
    tonnes = plan.emissions.set_index(["year", "carrier"])["tonnes"]
    assert tonnes.tolist() == pytest.approx([0, 438_000, np.nan, 438_000], nan_ok=True)


def test_one_unknown_part_makes_the_sum_unknown():
    rows = pd.DataFrame({"year": 2025, "carrier": ["coal", "gas"]})
    parts = [(0.5, {"emissions": rows.assign(tonnes=[coal, 1.0])}) for coal in (0.0, np.nan)]
    tonnes = totals.add_up(parts)["emissions"]["tonnes"]
    assert tonnes.tolist() == pytest.approx([np.nan, 2], nan_ok=True)
