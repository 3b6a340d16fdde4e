"""Transmission losses, against PyPSA's own and against answers worked by hand."""

import numpy as np
import pytest
from model.tiny import capacity, island, near, network, offer, plain_optimize, plant, solved
from study_kit import quiet

import pypsa_largeloads as ll

pytestmark = quiet


def ring(seed):
    rng = np.random.default_rng(seed)
    n = network((2025, 2026), steps=2)
    for bus, price in zip("abcd", (5, 30, 60, 90), strict=True):
        island(n, bus, rng.uniform(20, 40 + 2 * price, 4), dear=price)
    for a, b in ("ab", "cb", "cd"):
        sizes = {"s_nom": rng.uniform(60, 120), "x": rng.uniform(1, 3), "s_max_pu": 0.9}
        n.add("Line", a + b, bus0=a, bus1=b, r=rng.uniform(2e-4, 1e-3), **sizes)
    grows = {"s_nom_extendable": True, "s_nom_max": 150, "capital_cost": 20}
    n.add("Line", "ac", bus0="a", bus1="c", x=2, r=5e-4, **grows)
    n.add("Transformer", "da", bus0="d", bus1="a", s_nom=80, x=160, r=0.04)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_cost_and_prices_are_those_of_pypsas_tangents(seed):
    theirs = ring(seed)
    plain_optimize(theirs, None, transmission_losses={"mode": "tangents", "segments": 3})
    n = ring(seed)
    ll.set_losses(n, 3)
    outcome = ll.optimize(n, method="benders", gap=1e-7, workers=1)
    assert outcome.total_cost_usd == near(theirs.objective)
    assert solved(n) == near(theirs.objective)
    prices = n.buses_t.marginal_price[list("abcd")].to_numpy()
    assert prices == near(theirs.buses_t.marginal_price[list("abcd")].to_numpy())
    plan = ll.Plan.from_network(n)
    lost = plan.tables["losses"]["mwh"].sum()
    assert lost > 10 and lost == near(plan.energy["mwh"].sum() - plan.demand["mwh"].sum())
    saved = plan.network
    ends = [saved.lines_t.p0, saved.lines_t.p1, saved.transformers_t.p0, saved.transformers_t.p1]
    assert sum(end.sum().sum() for end in ends) == near(lost)


def test_upgrades_and_corridors_lose_by_their_flow_and_need_room_for_it():
    n = network()
    for a, b, load in (("a", "b", 198), ("c", "d", 99.5), ("e", "f", 5)):
        island(n, a, dear=1)
        island(n, b, load, dear=1000)
    n.add("Line", "ab", bus0="a", bus1="b", s_nom=100, x=1, r=1e-4)
    offer(n, "line", lead=0, capital=2)
    new = {"mw": 200, "x": 1, "r": 1e-4, "lead_time_years": 0}
    ll.allow_corridor(n, "cd", bus0="c", bus1="d", capital_usd=50, **new)
    ll.allow_corridor(n, "ef", bus0="e", bus1="f", capital_usd=1e6, **new)
    ll.set_losses(n, 2)
    # A flow of 200 MW loses 4, and one of 100 loses 1. Both lie on a tangent point.
    assert solved(n) == near((202 + 104 * 2) + (100.5 + 50) + 5000)
    assert capacity(n, "ab") == near([204])
    hours = ll.Plan.from_network(n).congestion.set_index("name")["hours_congested"]
    assert hours.to_dict() == {"ab": 1, "cd": 0, "ef": 0}


@pytest.mark.slow
def test_power_that_is_wasted_in_a_line_is_reported():
    n = network()
    island(n, "a")
    island(n, "b", 10)
    plant(n, "paid to run", "a", p_nom=100, marginal_cost=-5)
    n.add("Line", "ab", bus0="a", bus1="b", s_nom=100, x=1, r=1e-3)
    ll.set_losses(n)
    assert solved(n) == near(-5 * 20)
    plan = ll.Plan.from_network(n)
    assert plan.tables["losses"]["excess_mwh"].tolist() == near([10 - 1e-3 * 15**2])
    assert any("of the losses exceed" in text for text in plan.warnings)


@pytest.mark.parametrize(
    ("line", "message"),
    [({"s_nom": 1}, "has a resistance"), ({"r": 1, "s_nom_extendable": True}, "finite s_nom_max")],
)
def test_losses_that_cannot_be_worked_out_are_refused(line, message):
    n = network()
    island(n, "a", dear=1)
    island(n, "b", 1)
    n.add("Line", "ab", bus0="a", bus1="b", x=1, **line)
    ll.set_losses(n)
    with pytest.raises(ll.InputError, match=message):
        plain_optimize(n)
