"""The decomposition and the whole LP give the same answer."""

import numpy as np
import pytest
from random_grid import random_grid

import pypsa_largeloads as ll
from pypsa_largeloads.solver import barrier, choose

GAP = 1e-6


def yearly_gas_limit(n, snapshots):
    gas = n.model["Generator-p"].sel(name=n.generators.index[n.generators.carrier == "gas"])
    last_year = gas.isel(snapshot=n.snapshots.get_level_values(0) == 2032)
    n.model.add_constraints(last_year.sum() <= 500.0 * len(n.lines), name="gas supply")


CASES = {
    "daily": ({}, None),
    "carried over midnight": ({"storage": "carry"}, None),
    "free first step": ({"storage": "published"}, None),
    "no unserved demand": ({"unserved": False}, None),
    "a yearly limit": ({}, yearly_gas_limit),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("case", CASES)
def test_the_methods_agree_with_and_without_the_barrier(case, seed, monkeypatch):
    settings, own_hook = CASES[case]
    n = random_grid(seed + 10 * list(CASES).index(case), **settings)
    whole = ll.optimize(n, method="whole", extra_functionality=own_hook).total_cost_usd
    for most_links in (barrier._MOST_LINKS, 0):
        monkeypatch.setattr(barrier, "_MOST_LINKS", most_links)
        seen = []
        split = ll.optimize(
            n, method="benders", gap=GAP, extra_functionality=own_hook, progress=seen.append
        )
        assert split.status == "optimal"
        assert split.gap <= GAP
        assert split.total_cost_usd == pytest.approx(whole, rel=GAP)
        assert split.total_cost_usd == pytest.approx(n.objective)
        assert split.max_violation < 1e-4
        assert max(round_.lower_usd for round_ in seen) <= whole * (1 + 1e-8)
        assert min(round_.upper_usd for round_ in seen) >= whole * (1 - 1e-7)


def test_prices_are_those_of_the_whole_model():
    whole, split = random_grid(3), random_grid(3)
    ll.optimize(whole, method="whole")
    ll.optimize(split, method="benders", gap=1e-7)
    buses = whole.lines.bus0
    expected = whole.buses_t.marginal_price[buses].to_numpy()
    # Scarcity rents, above any fuel cost and below the price of shortage, pay for the orders.
    assert ((expected > 100) & (expected < 1900)).any()
    np.testing.assert_allclose(split.buses_t.marginal_price[buses], expected, rtol=1e-3, atol=0.05)


def test_the_plan_does_not_depend_on_the_number_of_workers():
    plans = []
    for workers in (1, 3):
        n = random_grid(4)
        ll.optimize(n, method="benders", workers=workers)
        plans.append((n.model["order_mw"].solution.to_numpy(), n.generators_t.p.to_numpy()))
    assert plans[0][0].sum() > 0
    np.testing.assert_array_equal(plans[0][0], plans[1][0])
    np.testing.assert_array_equal(plans[0][1], plans[1][1])


def test_auto_takes_the_whole_lp_for_a_small_model_only(monkeypatch):
    n = random_grid(5)
    assert ll.optimize(n).method == "whole"
    monkeypatch.setattr(choose, "SMALL_COLUMNS", 0)
    assert ll.optimize(n).method == "benders"


def test_what_cannot_be_split_is_named():
    def whole_turbines(n, snapshots):
        turbines = n.model.add_variables(lower=0, integer=True, name="turbines")
        ordered = n.model["order_mw"].sel(asset="Generator:b0 gas").sum()
        n.model.add_constraints(ordered - 25 * turbines == 0, name="in turbines")

    def same_as_yesterday(n, snapshots):
        p = n.model["Generator-p"]
        n.model.add_constraints(p.to_linexpr().diff("snapshot", 4) <= 500, name="like yesterday")

    n = random_grid(6)
    for hook, name in ((whole_turbines, "'turbines'"), (same_as_yesterday, "'like yesterday'")):
        with pytest.warns(ll.LargeLoadsWarning, match=name):
            assert ll.optimize(n, extra_functionality=hook).method == "whole"
        with pytest.raises(ll.InputError, match=name):
            ll.optimize(n, extra_functionality=hook, method="benders")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "auto, whole, benders"),
        ({"gap": 0}, "The gap is 0"),
        ({"workers": 0}, "workers is 0"),
        ({"solver": "abacus"}, "'abacus' is not installed"),
        ({"solver_options": {"solvr": "ipm"}}, "HiGHS refuses the option solvr"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ll.InputError, match=message):
        ll.optimize(None, **options)
