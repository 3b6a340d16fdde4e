"""What the hooks cannot do is refused by name."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from model.tiny import island, network, offer, plain_optimize, plant

import pypsa_largeloads as ll
from pypsa_largeloads.errors import InputError

HERE = {"regions": {"r": "a"}, "mw": {"r": 1}}


def grid():
    n = network((2025, 2030), steps=2)
    island(n, "a", load=1)
    plant(n, "plant", "a", "gas", p_nom=9, marginal_cost=1)
    plant(n, "farm", "a", "wind", p_nom_extendable=True)
    ll.add_large_load(n, "data", **HERE)
    return n


@pytest.fixture(scope="module")
def shared():
    return grid()


@pytest.mark.parametrize(
    ("setter", "args", "options", "message"),
    [
        ("set_lead_times", [{"gass": 1}], {}, "no technology 'gass'. Did you mean 'gas'"),
        ("set_lead_times", [{"gas": 1.5}], {}, "lead time of 'gas' is 1.5. Give a whole"),
        ("set_lead_times", [3], {}, "Lead times must be given by name"),
        ("add_large_load", ["x"], {**HERE, "regions": ["a"]}, "must be given by name"),
        ("set_costs", ["gas"], {"capital_usd_per_mw": {2025: -1}}, "in 2025 is -1"),
        ("allow_orders", ["wind"], {}, "Generator:farm cannot take orders"),
        ("allow_orders", ["gas"], {"cost_factor": {}}, "cost factor of 'plant' is None"),
        ("set_discounting", [4.4, 2025], {}, "discount rate is 4.4. Give a number from 0 to 1"),
        ("set_discounting", [], {"base_year": 2025}, "need a discount rate"),
        ("set_discounting", [0.1], {"capital": "free"}, "Choose from: annualised, overnight"),
        ("set_days", [2], {"storage": "weekly"}, "Choose from: daily, long, carry, published"),
        ("add_large_load", ["data"], HERE, "already has the large load 'data'"),
        ("add_large_load", ["x"], {**HERE, "mw": {"s": 1}}, "demand in 's', .* no bus"),
        ("add_large_load", ["x"], {**HERE, "mw": {"r": {2025: 1}}}, "no value for 2030"),
        ("add_large_load", ["x"], {**HERE, "regions": {"r": "z"}}, "no bus 'z'"),
        ("add_large_load", ["x"], {**HERE, "profile": pd.Series([1.0])}, "missing or negative"),
        ("add_large_load", ["x"], {**HERE, "profile": [1, 1]}, "must be a Series"),
        ("allow_unserved", [9], {"by_sector": {"date": 1}}, "no large load 'date'"),
        ("allow_spill", [np.nan], {}, "price of spilled generation is nan"),
        ("require_peak_capacity", [{2027: 1}], {}, "stated for 2027, but the investment periods"),
        ("require_peak_capacity", [1], {"reserve_margin": 15}, "margin is 15"),
        ("require_peak_capacity", [1], {"credits": "full"}, "Choose from: computed, nameplate"),
        ("set_co2_price", [{2030: 50}], {}, "CO2 price has no value for 2025"),
        ("set_co2_cap", [{2028: 50}], {}, "CO2 cap is stated for 2028"),
        ("require_clean_share", [80], {"technologies": "wind"}, "clean share is 80"),
        ("require_clean_share", [1], {"technologies": ["sun"]}, "no technology 'sun'"),
        ("limit_builds", ["gas"], {"mw_per_site": {"plant": 1}}, "no gas site 'plant'. It has: a"),
        ("allow_shifting", ["dta"], {"usd_per_mwh": 1, "share": 1}, "Did you mean 'data'"),
        ("allow_moving", ["data"], {"usd_per_mwh": 1, "share": 20}, "share of move of 'data'"),
        (
            "allow_curtailment",
            ["data"],
            {"usd_per_mwh": {2025: 1}, "energy_share": 0.1},
            "price of curtailment of 'data' has no value for 2030",
        ),
        (
            "allow_backup",
            ["data"],
            {"usd_per_mwh": 1, "share": 1, "co2_t_per_mwh": -1},
            "co2_t_per_mwh of backup of 'data' is -1",
        ),
        ("allow_delay", ["data"], {"usd_per_mw_year": 1, "share": 1, "max_years": 0.5}, "whole"),
    ],
)
def test_a_setter_names_the_fault_and_changes_nothing(shared, setter, args, options, message):
    before = shared.meta, shared.generators.copy(), len(shared.buses)
    with pytest.raises(InputError, match=message):
        getattr(ll, setter)(shared, *args, **options)
    assert (shared.meta, len(shared.buses)) == (before[0], before[2])
    pd.testing.assert_frame_equal(shared.generators, before[1])


def test_features_that_would_miss_new_capacity_are_listed_together():
    n = grid()
    island(n, "b")
    n.add("Line", "ab", bus0="a", bus1="b", x=1, r=1, s_nom=1)
    for technology in ("gas", "line"):
        offer(n, technology, lead=1, capital=1)
    n.generators.loc["plant", "committable"] = True
    n.add("Carrier", "gas", max_growth=5)
    n.add(
        "GlobalConstraint", "little gas", type="tech_capacity_expansion_limit",
        carrier_attribute="gas", sense="<=", constant=5,
    )  # fmt: skip
    with pytest.raises(InputError) as caught:
        plain_optimize(n, transmission_losses={"mode": "tangents", "segments": 1})
    said = str(caught.value)
    assert len(caught.value.problems) == 4
    for words in ("(committable)", "Generator plant", "Line ab", "'little gas'", "max_growth"):
        assert words in said


def test_settings_that_are_incomplete_at_solve_time():
    n = grid()
    snapshots = n.snapshots
    n.optimize.create_model(multi_investment_periods=True, include_objective_constant=False)
    ll.allow_orders(n, "gas")
    with pytest.raises(InputError, match="2 problems:\n.*no lead time.*\n.*no capital cost"):
        ll.extra_functionality(n, snapshots)
    offer(n, "gas", lead=1, capital=1)
    ll.set_days(n, 24)
    with pytest.raises(InputError, match="2 snapshots, which are not whole days of 24"):
        ll.extra_functionality(n, snapshots)


def test_shifting_needs_days_and_the_hooks_need_periods():
    n = grid()
    ll.allow_shifting(n, "data", usd_per_mwh=1, share=0.1)
    with pytest.raises(InputError, match="has no days. Call set_days"):
        plain_optimize(n)
    with pytest.raises(InputError, match="multi_investment_periods=True"):
        plain_optimize(n, multi_investment_periods=False)
    with pytest.raises(InputError, match="no investment periods"):
        ll.set_co2_cap(pypsa.Network(), 1)


def test_a_series_is_taken_like_a_dict():
    def settings_from(kind):
        n = grid()
        ll.set_lead_times(n, kind({"gas": 3, "wind": 1}))
        ll.require_peak_capacity(n, kind({2030: 5}), credits=kind({"gas": 0.9, "wind": 0.1}))
        ll.add_large_load(n, "heat", regions=kind({"r": ["a"]}), mw=kind({"r": 2}))
        ll.allow_unserved(n, 9, by_sector=kind({"data": 1, "heat": 2}))
        return n.meta

    assert settings_from(pd.Series) == settings_from(dict)
