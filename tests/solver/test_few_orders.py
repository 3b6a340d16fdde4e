"""Among the plans within the gap, the one that is returned has few orders and no dust."""

import numpy as np
import pytest
from model.tiny import island, network, offer, ordered, plant, series
from pytest import approx
from scipy import sparse

import pypsa_largeloads as ll
from pypsa_largeloads.solver import few_orders, highs
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Orders

FUEL_USD = 8760 * 50


def three_sites_and_a_trickle():
    """A town that needs 200 MW at once, from any of three equal sites, and 1 MW a year later.

    Ordering that MW with the rest costs 100,000 x (1 - 1 / 1.1) = 9,091 USD, of 188 million.
    """
    n = network((2025, 2026), steps=4, hours=12.0, weight=8760 / 4)
    island(n, "town", load=[200] * 4 + [201] * 4)
    for name in "abc":
        plant(n, name, "town", "gas", marginal_cost=series(n, 50))
    ll.set_discounting(n, 0.1, 2025, capital="overnight")
    ll.set_days(n, 2)
    ll.allow_unserved(n, 5000)
    offer(n, "gas", lead=0, capital=1e5)
    return n


LEAST_USD = 200 * (1e5 + FUEL_USD) + (1e5 + 201 * FUEL_USD) / 1.1


@pytest.mark.parametrize("method", ["whole", "interior_point", "benders"])
def test_equal_sites_and_dust_become_one_order(method):
    """The gap is worth 0.38 MW of surplus, or four times the cost of ordering early."""
    n = three_sites_and_a_trickle()
    outcome = ll.optimize(n, method=method, gap=2e-4)
    ((site, year), mw), *others = ordered(n).items()
    assert (others, year, mw) == ([], 2025, approx(201, rel=2e-3))
    assert outcome.status == "optimal"
    assert outcome.lower_bound_usd <= LEAST_USD * (1 + 1e-9)
    assert outcome.gap <= 2e-4
    assert n.generators_t.p[site].max() == approx(201, rel=2e-3)
    if method == "whole":
        assert outcome.total_cost_usd == approx(LEAST_USD + 1e5 * (1 - 1 / 1.1))
        assert outcome.lower_bound_usd == approx(LEAST_USD)


def test_dust_stays_where_the_gap_cannot_pay_for_it_or_it_is_wanted():
    for gap, is_preferred in ((1e-5, True), (1e-3, False)):
        n = three_sites_and_a_trickle()
        ll.prefer_few_orders(n, is_preferred)
        assert ll.optimize(n, gap=gap).total_cost_usd == approx(LEAST_USD)
        assert sorted(ordered(n).values()) == approx([1, 200])


def test_dust_that_serves_the_peak_is_not_traded_for_a_shortage():
    """2 MW of oil cost 100,000 USD. Shedding them for 438 hours costs 31,400 more, or 0.15%."""
    n = network((2025,), steps=20, hours=12.0, weight=438.0)
    island(n, "town", load=[200] * 19 + [202])
    plant(n, "gas", "town", "gas", marginal_cost=0.1)
    plant(n, "oil", "town", "oil", p_max_pu=series(n, [0] * 19 + [1]))
    ll.set_discounting(n, 0.0, 2025, capital="overnight")
    ll.set_days(n, 2)
    ll.allow_unserved(n, 150)
    offer(n, "gas", lead=0, capital=1e5)
    offer(n, "oil", lead=0, capital=5e4)
    memory = ll.Memory()
    # The cuts of an exact solve make the next one exact too, whatever its gap.
    for gap in (1e-7, 5e-3):
        ll.optimize(n, method="benders", gap=gap, memory=memory)
        assert ordered(n) == approx({("gas", 2025): 200, ("oil", 2025): 2}, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_a_thinned_plan_is_feasible_within_the_gap_and_has_no_new_order(seed):
    rng = np.random.default_rng(seed)
    count = 12
    covers = rng.uniform(0.5, 1, (8, count)) * (rng.random((8, count)) < 0.6)
    covers[:, 0] = 1.0
    cost = rng.choice([1.0, 1.001, 1.5], count)
    lp = Lp(sparse.csr_array(covers), rng.uniform(95, 100, 8), np.full(8, np.inf), cost,
            np.zeros(count), np.full(count, np.inf))  # fmt: skip
    best = highs.solve_linear(lp)
    # Any feasible plan will do as a start, such as one with a little of everything.
    start = best.x + rng.uniform(0, 0.01, count) * (rng.random(count) < 0.7)
    orders = Orders(np.arange(count), np.zeros(count))
    x = few_orders.in_whole_model(lp, orders, start, best.lower, 0.005, None)
    assert lp.violation(x) < 1e-6
    assert cost @ x <= 1.005 * best.lower
    assert (start[x > 1e-7] > 0).all()
    assert (x > 1e-7).sum() <= (best.x > 1e-7).sum() < (start > 0).sum()
