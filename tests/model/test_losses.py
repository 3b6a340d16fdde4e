"""Transmission losses, against PyPSA's own and against answers worked by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from model.tiny import capacity, island, near, network, offer, plain_optimize, plant, solved
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.io.networks.grid_files.case import UNRATED_COLUMN

pytestmark = quiet


def ring(seed):
    rng = np.random.default_rng(seed)
    n = network((2025, 2026), steps=2)
    for bus, price in zip("abcd", (5, 30, 60, 90), strict=True):
        island(n, bus, rng.uniform(20, 40 + 2 * price, 4), dear=price)
    for a, b in ("ab", "cb", "cd"):
        sizes = {"s_nom": rng.uniform(60, 120), "x": rng.uniform(1, 3), "s_max_pu": 0.9}
        n.add("Line", a + b, bus0=a, bus1=b, r=rng.uniform(2e-4, 1e-3), **sizes)
    n.add("Line", "ac", bus0="a", bus1="c", x=2, r=5e-4, s_nom=150)
    n.add("Transformer", "da", bus0="d", bus1="a", s_nom=80, x=160, r=0.04)
    return n


def test_cost_and_prices_are_those_of_pypsas_tangents():
    theirs = ring(0)
    plain_optimize(theirs, None, transmission_losses={"mode": "tangents", "segments": 3})
    n = ring(0)
    ll.set_losses(n, 3)
    assert solved(n, benders=True) == near(theirs.objective)
    prices = n.buses_t.marginal_price[list("abcd")].to_numpy()
    assert prices == near(theirs.buses_t.marginal_price[list("abcd")].to_numpy())
    plan = ll.Plan.from_network(n)
    lost = plan.tables["losses"]["mwh"].sum()
    assert lost > 10 and lost == near(plan.energy["mwh"].sum() - plan.demand["mwh"].sum())
    saved = plan.network
    ends = [saved.lines_t.p0, saved.lines_t.p1, saved.transformers_t.p0, saved.transformers_t.p1]
    assert sum(end.sum().sum() for end in ends) == near(lost)
    sent = pd.concat(ends, axis=1).T.groupby(level=0).max().T.groupby(level=0).max()
    peaks = plan.congestion.pivot(index="year", columns="name", values="peak_flow_mw")
    assert peaks.to_numpy() == near(sent[peaks.columns].to_numpy())


def test_a_line_loses_as_much_however_it_comes_by_its_size():
    """Each line delivers 100 MW at a flow of 102.63, which loses 5.27 MW."""
    grows = {"s_nom_extendable": True, "capital_cost": 1}
    sizes = {
        "tight": {"s_nom_max": 120},
        "loose": {"s_nom_max": 1e5},
        "endless": {},
        "extendable": grows,
        "shrinks": {"s_nom": 40_000, **grows},
        "upgraded": {"s_nom": 5},
        "at least": {"s_nom": 150, "s_nom_min": 150, "s_nom_max": 2000, **grows},
        "unrated": {"s_nom": 400, UNRATED_COLUMN: 1.0},
        "huge": {"s_nom": 1e5},
        "oversized": {"s_nom": 900},
    }
    n = network()
    for name, size in sizes.items():
        island(n, f"{name} far", dear=30)
        island(n, name, 100)
        n.add("Line", name, bus0=f"{name} far", bus1=name, x=2e-3, r=5e-4, **size)
    offer(n, "line", lead=0, capital=1)
    ll.set_reconductoring(n, math.inf)
    ll.set_losses(n)
    solved(n)
    lost = (n.lines_t.p0 + n.lines_t.p1).iloc[0]
    # The tangent at 128 MW: loss = r x (2 x 128 x (100 + loss / 2) - 128^2).
    assert lost.drop(["upgraded", "at least"]).tolist() == near(
        [5e-4 * (25_600 - 128**2) / (1 - 5e-4 * 128)] * 8
    )
    assert lost.between(5.27 * 8 / 9, 5.27).all()


def test_upgrades_and_corridors_lose_by_their_flow_and_need_room_for_it():
    n = network()
    for a, b, load in (("a", "b", 198), ("c", "d", 99.5), ("e", "f", 5)):
        island(n, a, dear=1)
        island(n, b, load, dear=1000)
    n.add("Line", "ab", bus0="a", bus1="b", s_nom=100, x=1, r=1e-4)
    offer(n, "line", lead=0, capital=2)
    ll.set_reconductoring(n, math.inf)
    new = {"mw": 200, "x": 1, "r": 1e-4, "lead_time_years": 0}
    ll.allow_corridor(n, "cd", bus0="c", bus1="d", capital_usd=50, **new)
    ll.allow_corridor(n, "ef", bus0="e", bus1="f", capital_usd=1e6, **new)
    ll.set_losses(n, 2)
    # A flow of 200 MW loses 4, and one of 100 loses 1. Both lie on a tangent point.
    assert solved(n) == near((202 + 104 * 2) + (100.5 + 50) + 5000)
    assert capacity(n, "ab") == near([204])
    hours = ll.Plan.from_network(n).congestion.set_index("name")["hours_congested"]
    assert hours.to_dict() == {"ab": 1, "cd": 0, "ef": 0}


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


def test_losses_without_any_resistance_are_refused():
    n = network()
    island(n, "a", dear=1)
    island(n, "b", 1)
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=1)
    ll.set_losses(n)
    with pytest.raises(ll.InputError, match="has a resistance"):
        plain_optimize(n)
