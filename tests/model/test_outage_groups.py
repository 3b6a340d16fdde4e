"""Branches that fail together: by hand, and against the power flow of the grid that is left."""

import numpy as np
import pytest
from model.test_security import flows_of
from model.tiny import island, near, network, offer, output, plain_optimize, plant
from pytest import approx
from random_grid import optimize_built
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.model.grid import outage_factors
from pypsa_largeloads.solver.building import build_model


def three_windings(n, name, hill_load=None):
    """A triangle whose direct line carries two thirds of the import once the unit is lost."""
    buses = source, town, hill = [name, f"{name} town", f"{name} hill"]
    island(n, source, dear=10)
    island(n, town, 130, dear=100)
    island(n, hill, hill_load)
    island(n, f"{name} star")
    n.add("Line", f"{name} direct", bus0=source, bus1=town, x=1e-3, s_nom=70)
    if hill_load is None:
        n.add("Line", buses[1:], bus0=[source, town], bus1=hill, x=1e-3, s_nom=500)
    windings = [f"{name} winding {k}" for k in (1, 2, 3)]
    unit = {"x": 0.05, "s_nom": 500, "outage_group": f"{name} bank"}
    n.add("Transformer", windings, bus0=buses, bus1=f"{name} star", **unit)


@quiet
@pytest.mark.parametrize("methods", [["benders", "whole"], ["pypsa"]])
def test_a_unit_and_the_circuits_of_a_tower_fail_whole(methods):
    n = network()
    three_windings(n, "meshed")
    plant(n, "offer", "meshed star")
    offer(n, "offer", lead=0, capital=1e3)
    # This unit is the only way to a load, so its outage is left out.
    three_windings(n, "spur", hill_load=5)
    island(n, "tower", dear=10)
    island(n, "tower town", 130, dear=100)
    ends = {"bus0": "tower", "bus1": "tower town", "x": 1e-3, "s_nom": 60}
    n.add("Line", ["left", "right"], **ends, num_parallel=[1, 2], outage_group="pylon")
    n.add("Line", "cable", **ends)
    ll.require_security(n, ["meshed bank", "spur winding 2", "left"])
    built = None if "pypsa" in methods else build_model(n)
    for method in methods:
        if built:
            optimize_built(n, built, method=method, gap=1e-7, workers=1)
        else:
            assert plain_optimize(n) == "optimal"
        imported = [output(n, f"{name} dear")[0] for name in ("meshed", "spur", "tower")]
        assert imported == near([105, 135, 60])
    tables = ll.Plan.from_network(n).tables
    pairs = tables["security"][["outage", "branch"]].to_numpy().tolist()
    assert pairs == [["meshed bank", "meshed direct"], ["pylon", "cable"]]
    left_out = tables["security_left_out"][["outage", "buses"]].to_numpy().tolist()
    assert left_out == [["spur bank", "spur hill, spur star"]]


@pytest.mark.parametrize("seed", range(20))
def test_the_factors_of_groups_give_the_power_flow_of_the_grid_that_is_left(seed):
    rng = np.random.default_rng(seed)
    tree = [(bus, rng.integers(bus)) for bus in range(1, 8)]
    star = [(bus, 8) for bus in rng.choice(8, 3, replace=False)]
    ends = np.array([*tree, *(rng.choice(8, 2, replace=False) for _ in range(6)), *star])
    x = rng.uniform(0.1, 1.0, len(ends))
    group = np.append(rng.choice([-1, -1, 1, 2], len(ends) - 3), [0, 0, 0])
    injected = rng.normal(size=8)
    injected = np.append(injected - injected.mean(), 0.0)
    flows = flows_of(ends, x, injected)
    outages = outage_factors.shared(ends, x, np.ones(len(x)), group, injected != 0)
    branches = np.arange(len(x))
    after = []
    for k, first in enumerate(outages.failing):
        lost = (group == group[first]) if group[first] >= 0 else branches == first
        opened, factors = outages.terms(branches, np.full(len(x), k))
        after.append(flows + (factors * flows[opened]).sum(axis=1))
        assert after[-1] == approx(flows_of(ends, np.where(lost, np.inf, x), injected), abs=1e-9)
    for lost in outages.islanding:
        rest = np.delete(ends, lost, axis=0)
        incidence = np.eye(9)[rest[:, 0]] - np.eye(9)[rest[:, 1]]
        assert np.linalg.matrix_rank(np.vstack([incidence, injected])) > np.linalg.matrix_rank(
            incidence
        )
    assert len(after) + len(outages.islanding) == (group < 0).sum() + len(set(group) - {-1})
    worst = outages.worst(flows[None], np.abs(flows)[None])[1]
    assert np.abs(worst[0]) == approx(np.abs([flows, *after]).max(axis=0), abs=1e-9)
