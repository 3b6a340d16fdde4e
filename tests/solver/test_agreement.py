"""The decomposition and the whole LP give the same answer."""

import numpy as np
import pytest
from random_grid import decompose, random_grid

import pypsa_largeloads as ll
from pypsa_largeloads.solver import choose, run
from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.days.split import split
from pypsa_largeloads.solver.interior_point.method import InteriorPoint
from pypsa_largeloads.solver.run import build_model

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


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_cuts_and_the_interior_point_agree_with_the_whole_lp(seed):
    settings, own_hook = list(CASES.values())[seed]
    n = random_grid(seed, **settings)
    built = build_model(n, own_hook)
    lp, times = built.lp, built.times(n)
    highs = lp.to_highs(user_objective_scale=-10)
    highs.run()
    whole = lp.cost @ highs.getSolution().col_value
    for method, priced in ((InteriorPoint, None), (Benders, choose.priced_rows(built, times))):
        seen, parts = [], split(lp, times, priced)
        found, cost = decompose(parts, GAP, lambda *s, seen=seen: seen.append(s[:3]), 2, method)
        assert found.status == "optimal"
        assert cost - found.lower_usd <= GAP * cost
        assert cost == pytest.approx(whole, rel=GAP)
        assert lp.violation(found.x[: len(lp.cost)]) < 1e-4
        assert max(lower for _, _, lower in seen) <= whole * (1 + 1e-8)
        assert min(upper for _, upper, _ in seen) >= whole * (1 - 1e-7)


def test_auto_picks_by_size_and_all_give_the_same_prices(monkeypatch):
    n = random_grid(3)
    buses = n.lines.bus0
    whole = ll.optimize(n)
    expected = n.buses_t.marginal_price[buses].to_numpy().copy()
    # Scarcity rents, above any fuel cost and below the price of shortage, pay for the orders.
    assert ((expected > 100) & (expected < 1900)).any()
    monkeypatch.setattr(choose, "SMALL_COLUMNS", 0)
    for most_days, method, rtol in [(6, "interior_point", 1e-3), (5, "benders", 1e-2)]:
        monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", most_days)
        by_day = ll.optimize(n, gap=1e-7)
        assert (whole.method, by_day.method) == ("whole", method)
        assert by_day.total_cost_usd == n.objective == pytest.approx(whole.total_cost_usd, rel=1e-7)
        np.testing.assert_allclose(n.buses_t.marginal_price[buses], expected, rtol=rtol, atol=0.05)


def test_a_users_whole_number_in_the_orders_is_kept_by_every_method():
    def whole_turbines(n, snapshots):
        turbines = n.model.add_variables(lower=0, integer=True, name="turbines")
        ordered = n.model["order_mw"].sum()
        n.model.add_constraints(ordered - 25 * turbines == 0, name="in turbines")

    n = random_grid(6, days=1)
    built = build_model(n, whole_turbines)
    orders = np.isin(built.column_labels, n.model["order_mw"].labels)
    costs = []
    for method in ("whole", "benders", "interior_point"):
        parts = run.split_for(built, built.times(n), method)[0]
        found = run.decompose(parts, run.Job.of(method=method, gap=GAP))
        mw = found.best.plan[np.isin(parts.master_columns, np.flatnonzero(orders))].sum()
        assert mw > 0 and mw == pytest.approx(25 * round(mw / 25), abs=1e-3)
        costs.append(found.best.usd)
    assert costs == pytest.approx([costs[0]] * 3, rel=2 * GAP)


def test_what_cannot_be_split_is_named():
    def running_turbines(n, snapshots):
        p = n.model["Generator-p"].sel(name="b0 gas", drop=True)
        turbines = n.model.add_variables(0, coords=p.coords, integer=True, name="turbines")
        n.model.add_constraints(p - 25 * turbines <= 0, name="in turbines")

    def same_as_yesterday(n, snapshots):
        p = n.model["Generator-p"]
        n.model.add_constraints(p.to_linexpr().diff("snapshot", 4) <= 500, name="like yesterday")

    n = random_grid(6)
    with pytest.warns(ll.LargeLoadsWarning, match="'like yesterday' ties days together"):
        assert ll.optimize(n, extra_functionality=same_as_yesterday).method == "whole"
    with pytest.raises(ll.InputError, match="'turbines' is not continuous"):
        ll.optimize(n, extra_functionality=running_turbines, method="benders")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "auto, whole, benders"),
        ({"method": "benders", "solver_options": {"threads": 1}}, "its own options"),
        ({"gap": 0}, "The gap is 0"),
        ({"workers": 0}, "workers is 0"),
        ({"solver": "abacus"}, "'abacus' is not installed"),
        ({"solver_options": {"solvr": "ipm"}}, "HiGHS refuses the option solvr"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ll.InputError, match=message):
        ll.optimize(None, **options)
