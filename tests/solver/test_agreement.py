"""The decomposition and the whole LP give the same answer."""

import numpy as np
import pytest
from model.tiny import island, network, offer, plant
from random_grid import CASES, decompose, optimize_built, shared

import pypsa_largeloads as ll
from pypsa_largeloads.solver import choose, run
from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.days.split import split
from pypsa_largeloads.solver.interior_point.method import InteriorPoint
from pypsa_largeloads.solver.job import Job

GAP = 1e-6


@pytest.mark.parametrize(
    "case", [case for case, (_, terms) in CASES.items() if "paper" not in terms]
)
def test_cuts_and_the_interior_point_agree_with_the_whole_lp(case):
    n, built = shared(case)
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
    n, built = shared("pinned")
    buses = n.lines.bus0
    whole = optimize_built(n, built, gap=1e-7)
    expected = n.buses_t.marginal_price[buses].to_numpy().copy()
    # Scarcity rents, above any fuel cost and below the price of shortage, pay for the orders.
    assert ((expected > 100) & (expected < 1900)).any()
    monkeypatch.setattr(choose, "SMALL_COLUMNS", 0)
    for most_days, method, rtol in [(6, "interior_point", 1e-3), (5, "benders", 1e-2)]:
        monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", most_days)
        by_day = optimize_built(n, built, gap=1e-7)
        assert (whole.method, by_day.method) == ("whole", method)
        assert by_day.total_cost_usd == n.objective == pytest.approx(whole.total_cost_usd, rel=1e-7)
        np.testing.assert_allclose(n.buses_t.marginal_price[buses], expected, rtol=rtol, atol=0.05)


def two_days(steps):
    n = network((2030, 2031), steps=2 * steps)
    island(n, "a", [40, 90, 60, 70, 50, 130, 80, 110], dear=100)
    island(n, "b", [10, 30], dear=80)
    for bus in "ab":
        plant(n, f"{bus} gas", bus, "gas", marginal_cost=10)
    offer(n, "gas", lead=0, capital=120)
    ll.set_days(n, steps)
    return n


def test_a_users_whole_number_in_the_orders_is_kept_by_every_method():
    def whole_turbines(n, snapshots):
        turbines = n.model.add_variables(lower=0, integer=True, name="turbines")
        ordered = n.model["order_mw"].sum()
        n.model.add_constraints(ordered - 25 * turbines == 0, name="in turbines")

    n = two_days(steps=2)
    built = build_model(n, whole_turbines)
    orders = np.isin(built.column_labels, n.model["order_mw"].labels)
    costs = []
    for method in ("whole", "benders", "interior_point"):
        parts = choose.split_for(built, built.times(n), method, False)[0]
        found = run.solve_split(parts, Job.of(method=method, gap=GAP))
        mw = found.best.plan[np.isin(parts.master_columns, np.flatnonzero(orders))].sum()
        assert mw > 0 and mw == pytest.approx(25 * round(mw / 25), abs=1e-3)
        costs.append(found.best.usd)
    assert costs == pytest.approx([costs[0]] * 3, rel=2 * GAP)


def test_what_cannot_be_split_is_named():
    def running_turbines(n, snapshots):
        p = n.model["Generator-p"].sel(name="a gas", drop=True)
        turbines = n.model.add_variables(0, coords=p.coords, integer=True, name="turbines")
        n.model.add_constraints(p - 25 * turbines <= 0, name="in turbines")

    def same_as_yesterday(n, snapshots):
        p = n.model["Generator-p"]
        n.model.add_constraints(p.to_linexpr().diff("snapshot", 12) <= 500, name="like yesterday")

    n = two_days(steps=12)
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
        ({"solver_name": "abacus"}, "'abacus' is not installed"),
        ({"solver_options": {"solvr": "ipm"}}, "HiGHS refuses the option solvr"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ll.InputError, match=message):
        ll.optimize(None, **options)
