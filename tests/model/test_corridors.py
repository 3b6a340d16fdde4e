"""New lines, against flows worked by hand and against solving every choice as ordinary lines."""

from itertools import product

import numpy as np
import pytest
from model.tiny import island, near, network, ordered, plain_optimize, solved
from scipy.optimize import linprog
from study_kit import problems_of, quiet

import pypsa_largeloads as ll


def line(n, a, b, mw, x=1.0, **more):
    n.add("Line", a + b, bus0=a, bus1=b, s_nom=mw, x=x, **more)


def path(n, a, b, c):
    """100 MW can reach c, which needs 150 and has a plant at 100 USD."""
    island(n, a, dear=0)
    island(n, b)
    island(n, c, 150, dear=100)
    line(n, a, b, 100)
    line(n, b, c, 100)


def corridor(n, name, mw, usd, lead=0, x=1.0, **more):
    ends = {"bus0": name[0], "bus1": name[1]}
    ll.set_discounting(n, capital="overnight")
    ll.allow_corridor(n, name, **ends, mw=mw, x=x, capital_usd=usd, lead_time_years=lead, **more)


@quiet
def test_a_line_is_built_when_it_pays_and_never_when_it_makes_things_worse():
    n = network((2025, 2026, 2027))
    for buses in ("abc", "def", "ghi"):
        path(n, *buses)
    # A direct line takes two thirds of the flow. At 20 MW it would let only 30 through.
    corridor(n, "ac", 100, 3000, lead=1)
    corridor(n, "df", 20, 0)
    corridor(n, "gi", 100, 10_001, lead=1)
    # Two islands, which only candidates join.
    island(n, "y", dear=0)
    island(n, "z", 150, dear=100)
    corridor(n, "yz", 200, 500, lead=2)
    corridor(n, "zy", 10, 0)
    outcome = ll.optimize(n, method="whole", gap=1e-7)
    islands = 2 * 15_000 + 500
    assert outcome.total_cost_usd == near((5000 + 3000) + 15_000 + 15_000 + islands)
    assert ordered(n) == near({("ac", 2025): 100, ("yz", 2025): 200})

    plan = ll.Plan.from_network(n, outcome)
    orders = plan.orders.set_index("name")
    assert orders.loc["ac", ["carrier", "service_year"]].tolist() == ["corridor", 2026]
    assert orders["capital_usd"].to_dict() == near({"ac": 3000, "yz": 500})
    saved = plan.network
    assert not saved.lines.index.isin(["df", "gi", "zy"]).any()
    assert saved.lines.loc["ac", ["s_nom", "build_year"]].tolist() == near([100, 2026])
    assert saved.lines_t.p0["ac"].tolist() == near([0, 100, 100])
    for angle in (saved.buses_t.v_ang, n.buses_t.v_ang):
        assert (angle["a"] - angle["c"]).tolist() == near([200, 100, 100])
        assert (angle["d"] - angle["f"]).tolist() == near([200, 200, 200])
    # PyPSA alone finds the same dispatch in the saved network.
    assert plain_optimize(saved, None) == "optimal"
    assert saved.objective == near(outcome.total_cost_usd - 3500)


def ring(seed):
    rng = np.random.default_rng(seed)
    n = network(steps=2)
    for bus, price in zip("abcd", (0, 30, 60, 90), strict=True):
        island(n, bus, rng.uniform(20, 40 + 2 * price, 2), dear=price)
    for a, b in ("ab", "bc", "cd", "da"):
        line(n, a, b, rng.uniform(60, 120), rng.uniform(1, 3))
    offers = {
        name: (rng.uniform(40, 160), rng.uniform(500, 3000), rng.uniform(1, 3))
        for name in ("ac", "bd", "ad")
    }
    return n, offers


def cheapest_flow(n, extra, secure):
    """The least running cost with these further lines, from a grid of its own for each outage."""
    buses = list(n.buses.index)
    lines = [(r.bus0, r.bus1, r.s_nom, r.x) for r in n.lines.itertuples()] + extra
    grids = [lines] + [lines[:k] + lines[k + 1 :] for k in range(len(lines))] * secure
    factors = []
    for grid in grids:
        ends = np.array([[(bus == a) - (bus == b) for bus in buses] for a, b, *_ in grid])
        mw, x = np.array([each[2:] for each in grid]).T
        factors.append((ends.T / x / mw).T @ np.linalg.pinv(ends.T / x @ ends))
    both = np.vstack([*factors, *(-f for f in factors)])
    price = n.generators_t.marginal_cost.iloc[0].to_numpy()
    return sum(
        linprog(price, both, 1 + both @ load, np.ones((1, 4)), [load.sum()], (0, 1000)).fun
        for load in n.loads_t.p_set.to_numpy()
    )


@quiet
@pytest.mark.parametrize(("seed", "secure"), [(0, False), (2, True)])
def test_the_choice_is_the_best_of_all_choices(seed, secure):
    n, offers = ring(seed)
    costs = {}
    for built in product([False, True], repeat=3):
        chosen = {name: offers[name] for name, yes in zip(offers, built, strict=True) if yes}
        extra = [(*name, mw, x) for name, (mw, _, x) in chosen.items()]
        capital = sum(usd for _, usd, _ in chosen.values())
        costs[frozenset(chosen)] = capital + cheapest_flow(n, extra, secure)
    method = "whole" if secure else "benders"
    for name, (mw, usd, x) in offers.items():
        corridor(n, name, mw, usd, x=x)
    if secure:
        ll.require_security(n)
    outcome = ll.optimize(n, method=method, gap=1e-7, workers=1)
    assert outcome.total_cost_usd == near(min(costs.values()))
    assert {name for name, _ in ordered(n)} == min(costs, key=costs.get)
    if secure:
        outages = set(ll.Plan.from_network(n, outcome).tables["security"]["outage"])
        assert outages and outages.isdisjoint(offers.keys() - min(costs, key=costs.get))
        with pytest.raises(ll.InputError, match="depend on what is built"):
            plain_optimize(n)


def test_a_second_circuit_copies_one_circuit_and_the_angle_limit_follows_what_is_built():
    n = network()
    for a, b in ("ab", "cd"):
        island(n, a, dear=0)
        island(n, b, 400, dear=100)
        line(n, a, b, 200, x=0.001, num_parallel=2)
    ll.allow_corridor(n, "third", beside="ab", capital_usd=1000, lead_time_years=0)
    ll.allow_corridor(n, "dear", beside="cd", capital_usd=1e6, lead_time_years=0)
    ll.limit_angles(n, 0.16)
    assert n.lines.loc["third", ["x", "s_nom_max"]].tolist() == near([0.002, 100])
    # Each circuit carries 80 MW at that angle. The year pays a thirtieth of the new one.
    assert solved(n) == near(1000 / 30 + 160 * 100 + 240 * 100)


@pytest.mark.parametrize(
    ("name", "terms", "message"),
    [
        ("ab", {"beside": "ab"}, "has a line of this name"),
        ("new", {"beside": "ab", "bus0": "a"}, "not both"),
        ("new", {"beside": "zz"}, "there is no line 'zz'"),
        ("new", {"bus0": "a", "bus1": "c"}, "has no mw, x"),
        ("new", {"bus0": "a", "bus1": "a", "mw": 1, "x": 1}, "one bus"),
        ("new", {"bus0": "a", "bus1": "high", "mw": 1, "x": 1}, "1 and 345 kV"),
        ("new", {"bus0": "a", "bus1": "c", "mw": 1, "x": 0}, "x above zero"),
    ],
)
def test_a_line_that_cannot_be_is_refused(name, terms, message):
    n = network()
    path(n, *"abc")
    n.add("Bus", "high", v_nom=345)
    (problem,) = problems_of(ll.allow_corridor, n, name, capital_usd=1, lead_time_years=1, **terms)
    assert message in problem
    assert len(n.lines) == 2
