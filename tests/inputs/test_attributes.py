"""What stretching, representative days and repeated periods do, against answers worked by hand."""

import warnings

import numpy as np
import pandas as pd
import pypsa
import pytest
from study_kit import GAS, annual_mwh, built, inputs_of, problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.assembly.days import real_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.inputs.time import attributes
from pypsa_largeloads.model import solution
from pypsa_largeloads.planning.optimize import optimize

ONE_YEAR = {"first": 2025, "last": 2025}
OWN_YEARS = {"first": None, "last": None}


def town(days, step_hours=12, load=100):
    n = pypsa.Network()
    steps = days * 24 // step_hours
    n.set_snapshots(pd.date_range("2024-01-01", periods=steps, freq=f"{step_hours}h"))
    n.snapshot_weightings.loc[:, :] = float(step_hours)
    n.add("Carrier", "oil", co2_stated=1)
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=load)
    n.add("Generator", "oil", bus="a", carrier="oil", p_nom=500, marginal_cost=100)
    return n


def cost(n):
    return optimize(n, method="whole", gap=1e-7).total_cost_usd


def said(function, *args, **kwargs):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        function(*args, **kwargs)
    return "\n".join(str(w.message) for w in seen if w.category is LargeLoadsWarning)


def test_the_table_has_exactly_pypsas_input_attributes():
    n = pypsa.Network()
    inputs = set()
    for component in n.all_components:
        defaults = n.c[component].defaults
        inputs |= set(defaults.index[~defaults["status"].str.startswith("Output")])
    assert sorted(name for name in inputs if attributes.rule_of(name) is None) == []
    assert set(attributes.ATTRIBUTES) - inputs == {"rate"}


def test_the_table_has_exactly_pypsas_types_of_global_constraint():
    described = pypsa.Network().c.global_constraints.defaults.at["type", "description"]
    types = {name.replace(" ", "_") for name in described.split('"')[1::2]}
    assert types == set(attributes.GLOBAL_CONSTRAINTS)


def test_what_the_table_lacks_gives_a_warning_only_if_it_is_set(monkeypatch):
    monkeypatch.delitem(attributes.ATTRIBUTES, "stand_by_cost")
    n = town(365)
    assert said(inputs_of, n) == ""
    n.generators_t.stand_by_cost["oil"] = 5.0
    n.add("GlobalConstraint", "odd", type="land_use")
    text = said(inputs_of, n)
    assert "Generator oil: this release does not know the attribute 'stand_by_cost'" in text
    assert "GlobalConstraint odd: this release does not know the type 'land_use'" in text


@quiet
def test_storage_carries_through_the_real_days_in_their_order():
    """A windy day leaves 2,400 MWh over. The pond holds one day's, so of two in a row one is lost.

    Like days run alike, so each windy day stores 1,200 MWh, which each calm day takes.
    """
    n = town(4)
    n.add("Generator", "wind", bus="a", p_nom=200, p_max_pu=np.repeat([1.0, 1, 0, 0], 2))
    n.add("Store", "pond", bus="a", e_nom=2400, e_cyclic=True)
    days = {"count": 2, "storage": "carry"}
    assert cost(built(n, years=ONE_YEAR, days=days)) == pytest.approx(2400 * 100 * 365 / 4)
    n.generators_t.p_max_pu["wind"] = np.repeat([1.0, 0, 1, 0], 2)
    assert cost(built(n, years=ONE_YEAR, days=days)) == pytest.approx(0, abs=1e-3)


@quiet
def test_a_carried_stock_obeys_its_limit_in_long_periods_and_waits_for_its_store():
    n = town(4)
    n.add("StorageUnit", "lake", bus="a", carrier="hydro", p_nom=10, max_hours=400)
    n.storage_units["state_of_charge_initial"] = 2000.0
    limit = {"type": "operational_limit", "carrier_attribute": "hydro", "sense": "<="}
    n.add("GlobalConstraint", "water", constant=300, **limit)
    n.add("Store", "tank", bus="a", carrier="tank", e_nom=40, e_initial=100, e_nom_extendable=True)
    days = {"count": 1, "storage": "carry"}
    years = {**OWN_YEARS, "periods": [2025, 2027, 2032]}
    m = built(n, years=years, days=days, lead_times={"tank": 2})
    # Each four days take 300 MWh from the lake, and from the tank 40 for two years and then 100.
    assert cost(m) == pytest.approx(365 / 4 * 100 * (12 * (9600 - 300) - 2 * 40 - 10 * 100))
    assert m.global_constraints.mu.to_numpy() == pytest.approx(-100)


@quiet
def test_a_start_is_paid_on_every_day_and_discounted():
    """The peaker runs over midnight for one start a day; it saves more than that costs."""
    n = town(3, step_hours=6, load=np.tile([50, 0, 0, 50], 3))
    unit = {"committable": True, "p_min_pu": 0.5, "start_up_cost": 700, "up_time_before": 0}
    n.add("Generator", "peaker", bus="a", p_nom=50, marginal_cost=10, min_up_time=2, **unit)
    m = built(n, years={"last": 2026}, costs={"discount_rate": 0.25})
    usd = 365 * (600 * 10 + 700)
    assert cost(m) == pytest.approx(1.8 * usd)
    assert solution.costs(m).usd.tolist() == pytest.approx([usd, usd])


@quiet
def test_a_batch_of_real_days_has_its_share_of_annual_limits_and_whole_capital_costs():
    n = town(10)
    n.add("Carrier", "coal", co2_emissions=1)
    n.add("Generator", ["coal", "waste"], bus="a", carrier=["coal", ""], p_nom=99, marginal_cost=1)
    n.generators.loc["waste", "e_sum_max"] = 2000
    n.add("GlobalConstraint", "co2", sense="<=", constant=5000)
    new = {"p_nom_extendable": True, "overnight_cost": 800, "discount_rate": 0.1}
    n.add("Generator", "new", bus="a", carrier="new", p_nom_max=0, **new)
    inputs = inputs_of(n, days={"source": "all", "storage": "daily"}, lead_times={"new": 0})
    m = build_network(inputs, real_days(inputs, [2, 7]), years=[2026])
    cost(m)
    mwh = annual_mwh(m, m.generators_t.p[["coal", "waste"]]).loc[2026]
    assert mwh.tolist() == pytest.approx([36.5 * 1000, 36.5 * 400])
    assert m.c.generators.capital_cost["new"] == pytest.approx(80)


def test_storage_that_spans_days_is_named_when_it_cycles_daily():
    n = town(365)
    units = {
        "battery": {"max_hours": 4},
        "river": {"max_hours": 6, "inflow": 3.0},
        "cavern": {"max_hours": 20},
        "charged": {"state_of_charge_initial": 1},
    }
    for name, values in units.items():
        n.add("StorageUnit", name, bus="a", p_nom=1, **values)
    n.add("Store", "hydrogen", bus="a")
    iron = GAS | {"kind": "storage", "storage_hours": 100, "round_trip_efficiency": 0.5}
    study = {"technologies": {"iron": iron | {"sites": "all"}}, "lead_times": {"iron": 1}}
    text = said(inputs_of, n, **study)
    assert all(name in text for name in ("river", "cavern", "charged", "hydrogen", "iron"))
    assert "battery" not in text and "days.storage=long" in text
    assert said(inputs_of, n, days={"storage": "carry"}, **study) == ""
    assert said(inputs_of, n, days={"source": "all"}, **study) == ""
    assert "river, cavern, charged, hydrogen" in said(ll.set_days, n, 2)


def test_what_days_cannot_do_alone_is_refused_with_a_cure():
    n = town(365)
    n.add("Bus", "b")
    n.add("Link", "pipe", bus0="a", bus1="b", delay=12)
    n.add("Generator", "nuclear", bus="a", maintainable=True, maintenance_duration=500)
    n.add("Generator", "coal", bus="a", committable=True, min_up_time=4)
    n.add("Store", "pile", bus="a", carrier="wood", e_initial=9)
    n.add("GlobalConstraint", "forest", type="operational_limit", carrier_attribute="wood")
    problems = problems_of(inputs_of, n, days={"source": "all", "storage": "daily"})
    for name in ("pipe", "nuclear", "coal", "'forest' limits the stock of pile"):
        (problem,) = [text for text in problems if name in text]
        assert "days.storage" in problem
    (problem,) = problems_of(inputs_of, n)
    assert problem.startswith("nuclear: maintenance")
    assert said(inputs_of, n, days={"source": "all"}) == ""


@quiet
def test_weights_in_the_objective_alone_count_for_energy_too():
    n = town(2)
    n.snapshot_weightings["objective"] = 12.0 * np.repeat([300, 65], 2)
    weightings = inputs_of(n).network.snapshot_weightings
    assert weightings.generators.tolist() == pytest.approx([3600, 3600, 780, 780])
    n.generators["e_sum_max"] = 10.0
    assert "share the year differently" in said(inputs_of, n)
    assert inputs_of(n).network.generators.e_sum_max["oil"] == pytest.approx(1825)


@quiet
def test_periods_of_two_days_are_stretched_when_capital_is_weighed_against_them():
    n = town(2)
    n.investment_periods = [2030, 2040]
    n.generators["lifetime"] = 30.0
    n.add("GlobalConstraint", ["2030", "all"], constant=7, investment_period=[2030, np.nan])
    study = {"years": OWN_YEARS, "days": {"source": "all"}}
    text = said(built, n, **study)
    assert "periods cover 48 hours" in text and "oil: a lifetime but no build_year" in text
    assert "all (10 times)" in text
    m = built(n, technologies={"oil": GAS}, lead_times={"oil": 0}, **study)
    assert m.nyears.tolist() == pytest.approx([1, 1])
    assert m.global_constraints.constant.tolist() == pytest.approx([7 * 182.5 * 10] * 2)
    assert m.c.generators.get_active_assets(2040)["oil"]


@quiet
def test_costs_and_limits_that_do_not_fit_the_periods_are_refused():
    n = town(2)
    n.investment_periods = [2030, 2040]
    n.add("GlobalConstraint", "budget", constant=7)
    shorter = {"years": OWN_YEARS | {"last": 2030}}
    assert "limit on budget is for all 2 periods" in problems_of(inputs_of, n, **shorter)[0]
    n.snapshot_weightings.iloc[0, :] = 24.0
    costs = {"technologies": {"oil": GAS}, "lead_times": {"oil": 0}}
    assert "cover 60 or 48 hours" in problems_of(inputs_of, n, years=OWN_YEARS, **costs)[0]
    assert inputs_of(n, missing_data="ideal", **shorter, **costs).periods == [2030]


@quiet
def test_an_undated_extendable_asset_is_renewed_at_its_annuity():
    n = town(365)
    values = {"p_nom_extendable": True, "overnight_cost": 800, "discount_rate": 0, "lifetime": 2}
    n.add("Generator", "new", bus="a", carrier="new", **values)
    m = built(n, lead_times={"new": 0})
    assert m.c.generators.get_active_assets(2027)["new"]
    assert m.c.generators.capital_cost["new"] == pytest.approx(400)


@quiet
def test_a_studys_cost_replaces_a_curve_and_its_ramp_follows_uneven_steps():
    n = town(1, step_hours=8)
    n.snapshot_weightings.loc[:, :] = np.array([[1.0], [3.0], [20.0]])
    n.add("Generator", "gas", bus="a", carrier="gas", p_nom=100, marginal_cost={0: 9, 1: 9})
    gas = {"variable_usd_per_mwh": 70, "ramp_per_minute": 0.001}
    m = built(n, years=ONE_YEAR, technologies={"gas": gas})
    ramps = m.generators_t.ramp_limit_up["gas"].tolist()
    assert ramps == pytest.approx([0.06, 0.18, np.nan], nan_ok=True)
    assert cost(m) == pytest.approx(876_000 * 70)


@quiet
def test_a_delayed_flow_arrives_one_step_later_in_the_results():
    """A pipe of six hours serves the second step's load with what is sent in the first."""
    n = town(2, step_hours=6, load=np.tile([0, 40, 0, 0], 2))
    n.add("Bus", "far")
    n.add("Generator", "cheap", bus="far", p_nom=100, marginal_cost=1)
    n.add("Link", "pipe", bus0="far", bus1="a", p_nom=100, efficiency=0.8, delay=6)
    m = built(n, years=ONE_YEAR)
    assert cost(m) == pytest.approx(365 * 6 * 50)
    assert m.links_t.p0["pipe"].tolist() == pytest.approx([50, 0, 0, 0])
    assert m.links_t.p1["pipe"].tolist() == pytest.approx([0, -40, 0, 0])
