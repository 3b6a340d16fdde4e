"""The limit on voltage angles, against answers worked by hand."""

import math

import numpy as np
import pypsa
import pytest
from model.tiny import island, near, network, offer, ordered, output, plant, solved

import pypsa_largeloads as ll
from pypsa_largeloads import InputError, optimize


def far_plant(n, name, load=100):
    """A plant at 10 USD on the bus "<name> far", and a town whose own costs 50."""
    island(n, f"{name} far")
    island(n, name, load=load, dear=50)
    plant(n, name, f"{name} far", "cheap", p_nom=1000, marginal_cost=10)
    return {"bus0": f"{name} far", "bus1": name}


def test_each_grid_carries_what_its_angles_allow():
    n = network((2025, 2026))
    # A triangle of 0.01 rad/MW a side has 0.01 x 2/3 between two corners: 0.3 rad carry 45 MW.
    n.add("Line", "direct", **far_plant(n, "ring"), x=0.01, s_nom=1000)
    island(n, "corner")
    n.add("Line", ["in", "out"], bus0=["ring far", "ring"], bus1="corner", x=0.01, s_nom=1000)
    # The first circuit retires as the second comes: 30 MW, then 15.
    ends = far_plant(n, "renewed")
    n.add("Line", "old", **ends, x=0.01, s_nom=1000, build_year=2000, lifetime=26)
    n.add("Line", "new", **ends, x=0.02, s_nom=1000, build_year=2026)
    # A fixed shift takes 0.1 of the 0.3 rad, and a free one gives up to 0.2 more.
    shifter = {"x": 10, "s_nom": 1000}
    n.add("Transformer", "fixed", **far_plant(n, "fixed"), **shifter, phase_shift=np.degrees(0.1))
    span = {"phase_shift_min": -np.degrees(0.2), "phase_shift_max": np.degrees(0.2)}
    n.add("Transformer", "free", **far_plant(n, "free"), **shifter, **span)
    ll.limit_angles(n, 0.3)
    solved(n, benders=True)
    carried = {"ring": [45, 45], "renewed": [30, 15], "fixed": [20, 20], "free": [50, 50]}
    for name, mw in carried.items():
        assert output(n, name) == near(mw)


def test_a_line_is_upgraded_no_further_than_its_angle_allows():
    n = network()
    n.add("Line", "line", **far_plant(n, "town"), x=0.01, s_nom=10)
    offer(n, "line", lead=0, capital=5)
    ll.set_reconductoring(n, math.inf)
    ll.limit_angles(n, 0.6)
    assert solved(n) == near(60 * 10 + 40 * 50 + 50 * 5)
    assert ordered(n) == near({("line", 2025): 50})
    assert n.buses_t.v_ang.diff(axis=1).abs().max().max() == near(0.6)


@pytest.mark.parametrize("periods", [True, False])
def test_bus_ties_carry_their_share_and_have_no_angle(periods):
    n = network() if periods else pypsa.Network()
    for name, x in {"zero": 0.0, "rounding": 2.8e-17, "negative": -1e-13}.items():
        ends = far_plant(n, name)
        island(n, f"{name} yard")
        n.add("Line", name, **ends, x=0.001, s_nom=1000)
        n.add("Line", f"{name} 2", bus0=ends["bus0"], bus1=f"{name} yard", x=0.001, s_nom=1000)
        n.add("Line", f"{name} tie", bus0=f"{name} yard", bus1=name, x=x, s_nom=1000)
    if periods:
        n.add("Line", "twin", bus0="rounding yard", bus1="rounding", x=4 * 2.8e-17, s_nom=1000)
    n.add("Transformer", "shift", **far_plant(n, "shift"), x=1, s_nom=1000, phase_shift=9)
    optimize(n)
    flow, angle = n.lines_t.p0.iloc[0], n.buses_t.v_ang.iloc[0]
    for name in ("zero", "rounding", "negative"):
        assert flow[name] == near(50)
        assert (angle[f"{name} far"] - angle[[name, f"{name} yard"]]).tolist() == near([0.05] * 2)
    assert angle["shift far"] - angle["shift"] == near(0.1 + np.radians(9))
    if periods:
        assert flow[["rounding tie", "twin"]].tolist() == near([40, 10])


def test_a_negative_spread_is_refused():
    with pytest.raises(InputError, match="spread of voltage angles is -1"):
        ll.limit_angles(network(), -1)
