"""An offer that is not taken changes nothing, and nor does a limit that does not bind."""

import numpy as np
import pytest
from model.tiny import capacity, island, near, network, offer, ordered, plain_optimize, plant
from random_grid import optimize_built
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.solver.building import build_model

pytestmark = quiet
RING = ["ab", "bc", "cd", "da"]
RULES = {
    "plain": lambda n: None,
    "secure": lambda n: ll.require_security(n, "all"),
    "losses": ll.set_losses,
}


def trading_ring(seed, rule):
    """A ring of lines that grow without limit, and carry a hundred times the demand to a buyer."""
    rng = np.random.default_rng(seed)
    n = network(steps=2)
    for bus in "abcd":
        island(n, bus, rng.uniform(1, 5, 2), dear=rng.uniform(60, 90, 2))
    plant(n, "seller", "a", p_nom=9000, marginal_cost=rng.uniform(5, 10))
    for name in RING:
        sizes = {"s_nom": rng.uniform(10, 20), "x": rng.uniform(1e-4, 3e-4), "r": 1e-5}
        n.add("Line", name, bus0=name[0], bus1=name[1], **sizes)
    buyer = {"p_nom": rng.uniform(2000, 3000), "marginal_cost": 50}
    if seed % 3 == 0:
        plant(n, "buyer", "c", p_min_pu=-1, p_max_pu=0, **buyer)
    elif seed % 3 == 1:
        n.add("Bus", "hydrogen", carrier="H2")
        n.add("Link", "maker", bus0="c", bus1="hydrogen", p_nom_extendable=True, efficiency=0.7)
        plant(n, "buyer", "hydrogen", p_min_pu=-1, p_max_pu=0, **buyer)
    else:
        # A phase shifter and a series capacitor drive a flow around the ring, with no buyer at all.
        n.add("Transformer", "shift", bus0="a", bus1="b", x=0.5, s_nom=5000, phase_shift=20)
        n.lines.loc["cd", "x"] *= -0.5
    offer(n, "line", lead=0, capital=1)
    RULES[rule](n)
    return n


def results(n):
    cost = ll.optimize(n, method="whole", gap=1e-7).total_cost_usd
    angles = n.buses_t.v_ang[list("abcd")]
    frames = (n.lines_t.p0[RING], n.buses_t.marginal_price[list("abcd")], angles.diff(axis=1))
    return [cost, *np.hstack([frame.fillna(0.0) for frame in frames]).ravel()]


@pytest.mark.parametrize(("seed", "rule"), [(1, "losses"), (3, "secure")])
def test_offers_that_are_not_taken_and_limits_that_do_not_bind_change_nothing(seed, rule):
    bare = trading_ring(seed, rule)
    expected = results(bare)
    assert bare.lines_t.p0.abs().max(axis=None) > 20 * bare.loads_t.p.sum(axis=1).max()

    n = trading_ring(seed, rule)
    n.lines.loc[RING[: seed + 1], "s_nom_max"] = 50_000.0
    dear = 1e7
    new = {"x": 1e-4, "r": 1e-5}
    ends = {"bus0": "a", "bus1": "c"}
    ll.allow_corridor(n, "corridor", **ends, **new, mw=100, capital_usd=dear, lead_time_years=0)
    n.add("Line", "extendable", **ends, **new, s_nom_extendable=True, capital_cost=dear)
    n.add("Line", "tie", bus0="b", bus1="d", s_nom_extendable=True, capital_cost=dear)
    n.add("Line", "never", bus0="b", bus1="d", **new)
    n.add("Transformer", "unit", **ends, s_nom=1e-6, x=1e-10, r=1e-11, phase_shift=5)
    offer(n, "transformer", lead=0, capital=dear, assets=["unit"])
    assert results(n) == near(expected)


def test_a_line_of_size_zero_is_built_when_it_is_needed_and_then_stays():
    """A direct line takes two thirds of the flow, and the path beside it carries 100 MW."""
    n = network((2030, 2031, 2032))
    for (a, b, c), load in {"abc": [100, 240, 30], "def": 100, "ghi": 100}.items():
        island(n, a, dear=0)
        island(n, b)
        island(n, c, load, dear=100)
        n.add("Line", [a + b, b + c], bus0=[a, b], bus1=[b, c], x=1e-3, s_nom=100)
    n.add("Line", ["ac", "df"], bus0=["a", "d"], bus1=["c", "f"], x=1e-3)
    n.add("Line", "gi", bus0="g", bus1="i", x=1e-3, s_nom=5, build_year=2000, lifetime=20)
    n.add("StorageUnit", "battery", bus="c", p_nom_extendable=True, capital_cost=1e4)
    offer(n, "line", lead=0, capital={2030: 3, 2031: 2}, assets=["ac", "df", "gi"])
    built = build_model(n)
    for method in ("benders", "whole"):
        outcome = optimize_built(n, built, method=method, gap=1e-6, workers=1)
        assert outcome.total_cost_usd == near(2 * 160)
        assert ordered(n) == near({("ac", 2031): 160})
        assert n.lines_t.p0["ac"].tolist() == near([0, 160, 20])
    saved = ll.Plan.from_network(n, outcome).network
    assert saved.lines["active"][["ac", "df", "gi new"]].tolist() == [True, False, False]
    assert plain_optimize(saved, None) == "optimal"
    assert saved.objective == near(0)


def test_an_unbuilt_line_does_not_tie_the_angles_of_two_grids():
    """Each grid uses the whole spread, and the offer joins one's highest angle to one's lowest."""
    n = network()
    for a, b in ("ab", "cd"):
        island(n, a, dear=0)
        island(n, b, 100, dear=100)
        n.add("Line", a + b, bus0=a, bus1=b, x=0.01, s_nom=100)
    n.add("Line", "ad", bus0="a", bus1="d", x=1e-3, s_nom_max=1)
    offer(n, "line", lead=0, capital=1e4, assets=["ad"])
    ll.limit_angles(n, 0.6)
    assert ll.optimize(n).total_cost_usd == near(2 * 40 * 100)
    assert capacity(n, "ad") == near([0])


def test_a_transformer_of_size_zero_in_a_loop_has_no_impedance():
    n = network()
    island(n, "a", dear=0)
    island(n, "b", 10)
    n.add("Line", "ab", bus0="a", bus1="b", x=0.01, s_nom=100)
    n.add("Transformer", "new", bus0="a", bus1="b", x=0.1, s_nom_extendable=True, capital_cost=1)
    with pytest.raises(ll.InputError, match="new has an s_nom of 0.*becomes 2e-10"):
        ll.optimize(n)


def unbounded_triangle(load, scale=1):
    """Plants and storage may grow without limit. The path beside the new line carries 100 MW."""
    n = network()
    island(n, "a")
    island(n, "b")
    island(n, "c", load * scale)
    plant(n, "cheap", "a", p_nom_extendable=True)
    plant(n, "dear", "c", p_nom_extendable=True, marginal_cost=10_000)
    n.add("StorageUnit", "battery", bus="c", p_nom_extendable=True, capital_cost=1e4)
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=1e-3, s_nom=100 * scale)
    n.add("Line", "ac", bus0="a", bus1="c", x=1e-3, s_nom_extendable=True, capital_cost=1)
    return n


def test_no_flow_leaks_through_a_line_that_is_almost_unbuilt():
    """A line that is built to a millionth could carry the last 50 kW, and obey no voltage law."""
    n = unbounded_triangle(100.05)
    built = build_model(n)
    for how in ({"method": "benders"}, {"solver_options": {"presolve": "off"}}):
        outcome = optimize_built(n, built, workers=1, **how)
        assert (outcome.status, outcome.total_cost_usd) == ("optimal", near(100.05 * 2 / 3))
        assert outcome.gap <= 1e-4


def test_a_new_line_may_be_as_large_as_the_loads_need():
    assert ll.optimize(unbounded_triangle(240, scale=1e4)).total_cost_usd == near(160e4)


def test_flows_beyond_the_limit_of_the_model_are_refused():
    n = unbounded_triangle(1, scale=1e4)
    plant(n, "buyer", "c", p_nom=3e6, p_min_pu=-1, p_max_pu=0, marginal_cost=50)
    with pytest.raises(ll.InputError, match="Line:ac is too large.*1,000,000 MW"):
        ll.optimize(n)


def test_an_extendable_branch_that_is_still_to_be_built_may_stay_unbuilt():
    """Its `s_nom` is only the base of its impedance."""
    n = network((2030, 2031))
    island(n, "a", dear=0)
    island(n, "b", 10, dear=100)
    n.add("Line", "ab", bus0="a", bus1="b", x=0.01, s_nom=100)
    new = {"s_nom": 500, "s_nom_extendable": True, "capital_cost": 5}
    n.add("Transformer", "new", bus0="a", bus1="b", x=5, build_year=2030, **new)
    n.add("Line", "later", bus0="a", bus1="b", x=0.01, build_year=2031, **new)
    outcome = ll.optimize(n)
    assert outcome.total_cost_usd == near(0)
    saved = ll.Plan.from_network(n, outcome).network
    assert plain_optimize(saved, None) == "optimal"
    assert saved.lines_t.p0["ab"].tolist() == near([10, 10])
