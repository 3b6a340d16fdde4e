"""Discounting, the treatments of capital cost, and the cost table."""

import numpy as np
import pytest
from model.tiny import cost, island, near, network, offer, plant, solved

import pypsa_largeloads as ll
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.lifetimes import Offer


def one_order(**discounting):
    """10 MW of gas ordered in 2025 at 100 a MW, to serve 2026 and 2027 beside 5 MW that exist."""
    n = network((2025, 2026, 2027))
    island(n, "a", load=[5, 15, 15])
    plant(n, "gas", "a", p_nom=5, marginal_cost=2)
    offer(n, "gas", lead=1, capital=100, fixed_om={2025: 1, 2026: 2, 2027: 3}, lifetime=4)
    ll.set_discounting(n, 0.25, 2024, **discounting)
    return n


# At 25%, a dollar of 2025, 2026, 2027, 2028 and 2029 is worth this in 2024.
WORTH = (0.8, 0.64, 0.512, 0.4096, 0.32768)
RUNNING = (5 + 10) * WORTH[0] + (30 + 30) * WORTH[1] + (45 + 30) * WORTH[2]
# Four equal payments from 2026 on are worth the price paid in 2025.
PAYMENT = 1000 * WORTH[0] / sum(WORTH[1:])


@pytest.mark.parametrize(
    ("capital", "paid", "worth"),
    [
        ("overnight", {2025: 1000}, 1000 * WORTH[0]),
        ("annualised", {2026: PAYMENT, 2027: PAYMENT}, PAYMENT * (WORTH[1] + WORTH[2])),
        # Two of four years are left when 2028 begins: 500 then is 400 in 2027.
        ("salvage", {2025: 1000, 2027: -400}, 1000 * WORTH[0] - 500 * WORTH[3]),
    ],
)
def test_capital_cost(capital, paid, worth):
    n = one_order(capital=capital)
    assert solved(n, benders=capital == "salvage") == near(worth + RUNNING)
    assert cost(n, "capital") == near(paid)
    assert cost(n, "fixed_om") == near({2025: 5, 2026: 30, 2027: 45})
    assert cost(n, "operation") == near({2025: 10, 2026: 30, 2027: 30})


def needs(n, name, load, *, lead, capital):
    """An island whose load takes an order without a lifetime. The treatment is not stated."""
    island(n, name, load)
    plant(n, name, name)
    # PyPSA builds no model without a running cost.
    plant(n, f"{name} idle", name, marginal_cost=1)
    ll.set_lead_times(n, {name: lead})
    ll.set_costs(n, name, capital_usd_per_mw=capital)
    ll.allow_orders(n, name)


def annuity(rate):
    """The payment at the start of each of 30 years that repays a dollar."""
    return rate / (1 - (1 + rate) ** -30) / (1 + rate) if rate else 1 / 30


def test_by_default_each_year_of_service_pays_the_annuity_of_30_years_even_after_them():
    n = network((2030, 2050))
    needs(n, "now", 10, lead=0, capital={2030: 1000})
    needs(n, "later", [0, 10], lead=1, capital={2049: 1000})
    ll.set_discounting(n, 0.05)
    # At 5%, 10,000 USD are repaid by 619.5375 a year, or by 650.5144 from a year later on.
    paid = {year: 619.5375 + 650.5144 * (year >= 2050) for year in range(2030, 2070)}
    assert solved(n) == near(sum(usd / 1.05 ** (year - 2030) for year, usd in paid.items()))
    assert cost(n, "capital") == near(paid)


def test_without_a_rate_the_annuity_is_at_that_of_the_networks_weightings():
    """The periods stand for 10 and 5 years, discounted at 7%."""
    n = network((2030, 2040))
    worth = 1.07 ** -np.arange(15)
    n.investment_period_weightings["years"] = [10, 5]
    n.investment_period_weightings["objective"] = [worth[:10].sum(), worth[10:].sum()]
    needs(n, "gas", 10, lead=0, capital={2030: 1000})
    assert solved(n) == near(753.1440 * worth.sum())
    assert cost(n, "capital") == near(dict.fromkeys(range(2030, 2045), 753.1440))


@pytest.mark.parametrize(
    ("years", "objective", "rate"),
    [
        ([1, 1], [1, 1], 0),
        ([1, 1], [8, 8 / 1.1**10], 0.1),
        ([4, 4], [4, 4 / 1.04**10], 0.04),
        ([2.5, 2.5], [2.5, 2.5], 0),
        ([25, 25], [25, 25], 0),
        ([10, 10], [10, 12], 0),
    ],
)
def test_capital_is_paid_for_as_many_years_as_running_costs_are(years, objective, rate):
    """The periods are ten years apart, whatever their weightings say."""
    n = network((2030, 2040))
    n.investment_period_weightings["years"] = years
    n.investment_period_weightings["objective"] = objective
    horizon = Horizon.of(n, n.snapshots)
    terms = Offer("gas", lead_time=0, lifetime=np.inf, price=np.ones(1), most_mw=np.ones(1))
    worth = terms.discount_factors(n, horizon) @ terms.payments(n, horizon)
    assert worth[0] == near(annuity(rate) * sum(objective))
    assert worth[10] == near(annuity(rate) * objective[1])


def test_only_line_capital_is_discounted_on_request():
    n = one_order(applies_to="line_capital", capital="overnight")
    island(n, "b", load=[0, 0, 1])
    island(n, "c", dear=0)
    n.add("Line", "bc", bus0="b", bus1="c", x=1)
    offer(n, "line", lead=1, capital=50)
    assert solved(n) == near(1000 + (15 + 60 + 75) + 50 * WORTH[1])


def test_every_hourly_cost_of_pypsa_counts_as_operation():
    n = network((2025, 2026), weight=10)
    island(n, "a", load=4, dear=1)
    n.add("Store", "held", bus="a", e_nom=2, e_min_pu=1, e_cyclic=True, marginal_cost_storage=3)
    n.add("StorageUnit", "weir", bus="a", inflow=5.0, spill_cost=7)
    ll.set_discounting(n, 0.25, 2025)
    yearly = 10 * (4 * 1 + 2 * 3 + 5 * 7)
    assert solved(n) == near(yearly * 1.8)
    assert cost(n, "operation", "discounted_usd") == near({2025: yearly, 2026: 0.8 * yearly})
