"""N-1 security: by hand, against PyPSA's own optimisation, and against power flows."""

import math

import numpy as np
import pytest
from model.tiny import QUIETLY, capacity, island, near, network, offer, plain_optimize, plant
from pytest import approx
from random_grid import optimize_built
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.model.grid import outage_factors, security, voltage_law
from pypsa_largeloads.solver import highs
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.days import simplex
from pypsa_largeloads.solver.matrices import Built


def line(n, name, start, end, mw, x=1.0, **more):
    n.add("Line", name, bus0=start, bus1=end, s_nom=mw, x=x, r=0.01, **more)


def cheap_and_dear(n, name, load):
    """A plant at 10 USD/MWh at `name`, and a town with its own at 50."""
    island(n, name)
    island(n, f"{name} town", load, dear=50)
    plant(n, f"{name} cheap", name, "cheap", p_nom=1000, marginal_cost=10)


def by_hand(periods=(2025,)):
    """Three islands, whose towns take 150 MW."""
    n = network(periods)
    for name in ("pair", "corridor", "spur"):
        cheap_and_dear(n, name, 150)
    line(n, "strong", "pair", "pair town", 100)
    line(n, "weak", "pair", "pair town", 60)
    line(n, "triple", "corridor", "corridor town", 150, num_parallel=3)
    line(n, "only", "spur", "spur town", 150)
    return n


def test_three_islands_worked_by_hand():
    """In 2026 the pair carries 1.1 x 60 MW, and the corridor 1.1 x two of its three circuits."""
    n = by_hand([2025, 2026])
    ll.require_security(n, rating_factor=1.1, first_year=2026)
    with pytest.warns(ll.LargeLoadsWarning, match="The loss of only would island a bus"):
        ll.optimize(n, method="benders", gap=1e-7)
    cheap = n.generators_t.p[["pair cheap", "corridor cheap", "spur cheap"]]
    assert cheap.to_numpy() == near(np.array([[120, 150, 150], [66, 110, 150]]))
    tables = ll.Plan.from_network(n).tables
    shown = ["year", "outage", "branch", "hours_binding"]
    assert tables["security"][shown].to_numpy().tolist() == [
        [2026, "strong", "weak", 1.0],
        [2026, "triple", "triple", 1.0],
    ]
    left_out = tables["security_left_out"]
    assert left_out.to_numpy().tolist() == [[2026, "only", "Line", 1, "spur town"]]


@quiet
def test_an_upgrade_is_driven_by_an_outage_or_by_its_normal_flow():
    n = by_hand()
    n.lines.loc["only", "s_nom"] = 140.0
    offer(n, "line", lead=0, capital=1.0)
    ll.set_reconductoring(n, math.inf)
    ll.require_security(n, ["strong", "Line:weak", "triple"])
    plan = ll.Plan.from_network(n, ll.optimize(n, gap=1e-7))
    sizes = [capacity(n, name)[0] for name in ("strong", "weak", "triple", "only")]
    assert sizes == approx([150, 150, 225, 150], rel=1e-4)
    drivers = plan.tables["upgrade_drivers"].set_index("branch")
    causes = {"only": "", "strong": "weak", "triple": "triple", "weak": "strong"}
    assert drivers["outage"].to_dict() == causes
    assert drivers["needed_mw"].tolist() == approx([150, 150, 225, 150], rel=1e-4)


def mesh(seed, periods=(2025,)):
    """A ring of six buses with three chords, of which one is a transformer, and a DC link."""
    rng = np.random.default_rng(seed)
    n = network(periods, steps=4)
    buses = list("abcdef")
    for bus in buses:
        island(n, bus, rng.uniform(10, 60, 4), dear=rng.uniform(60, 90))
    for bus in "ad":
        plant(n, f"{bus} cheap", bus, "cheap", p_nom=300, marginal_cost=rng.uniform(5, 30))
    for start, end in [*zip(buses, np.roll(buses, -1), strict=True), "ac", "ab"]:
        name = f"{start}{end} {len(n.lines)}"
        usable = rng.uniform(0.8, 1.0, len(n.snapshots))
        line(n, name, start, end, rng.uniform(20, 60), rng.uniform(0.01, 0.03), s_max_pu=usable)
    n.add("Transformer", "be", bus0="b", bus1="e", x=0.9, s_nom=40, tap_ratio=1.05, phase_shift=3)
    n.add("Link", "dc", bus0="a", bus1="f", p_nom=10, p_min_pu=-1)
    return n


def test_the_cost_is_that_of_pypsas_security_constrained_optimisation():
    n = mesh(1)
    grows = n.lines.index[:5]
    n.lines.loc[grows, ["s_nom_extendable", "capital_cost", "s_nom_min"]] = [True, 15.0, 5.0]
    reference = n.copy()
    outages = reference.passive_branches().index
    reference.optimize.optimize_security_constrained(
        branch_outages=outages,
        multi_investment_periods=True,
        model_kwargs={"include_objective_constant": False},
        **QUIETLY,
    )
    ll.require_security(n, "all")
    found = ll.optimize(n, method="benders", gap=1e-7)
    # The model itself has no limits after an outage, since the decomposition adds them.
    assert reference.objective > 1.01 * highs.solve_linear(Built.of(n.model).lp).lower
    assert found.total_cost_usd == near(reference.objective)
    assert found.lower_bound_usd == near(reference.objective)


def flows_of(ends, x, injected):
    incidence = np.zeros((len(injected), len(x)))
    incidence[ends[:, 0], np.arange(len(x))] += 1
    incidence[ends[:, 1], np.arange(len(x))] -= 1
    return (incidence / x).T @ np.linalg.pinv(incidence / x @ incidence.T) @ injected


@pytest.mark.parametrize("seed", range(20))
def test_the_factors_give_the_power_flow_of_the_grid_that_is_left(seed):
    rng = np.random.default_rng(seed)
    tree = [(bus, rng.integers(bus)) for bus in range(1, 9)]
    ends = np.array([*tree, *(rng.choice(9, 2, replace=False) for _ in range(4))])
    x = rng.uniform(0.1, 1.0, len(ends))
    lost = rng.choice([0.0, 1.0, 1.0, 0.5, 0.25], len(ends))
    injected = rng.normal(size=9)
    injected -= injected.mean()
    flows = flows_of(ends, x, injected)
    outages = outage_factors.shared(ends, x, lost)
    after = flows[:, None] + outages.factors * flows[outages.failing]
    for k, branch in enumerate(outages.failing):
        kept = np.where(np.arange(len(x)) == branch, 1 - lost, 1.0)
        with np.errstate(divide="ignore"):
            assert after[:, k] * kept == approx(flows_of(ends, x / kept, injected), abs=1e-9)
    for (branch,) in outages.islanding:
        rest = np.delete(ends, branch, axis=0)
        assert np.linalg.matrix_rank(np.eye(9)[rest[:, 0]] - np.eye(9)[rest[:, 1]]) < 8
    limits = np.abs(flows) * rng.uniform(1.0, 1.5, len(x)) + 1e-6
    outage, worst = outages.worst(flows[None], limits[None])
    beyond = np.abs(after).max(axis=1) > limits
    assert (outage[0] >= 0).tolist() == beyond.tolist()
    assert np.abs(worst[0, beyond]) == approx(np.abs(after).max(axis=1)[beyond])


def test_a_tie_without_reactance_can_fail_but_a_loop_of_them_is_refused():
    ends = np.array([[0, 1], [1, 2], [0, 2]])
    outages = outage_factors.shared(ends, np.array([0.0, 1.0, 1.0]), np.ones(3))
    assert outages.factors[:, 0] == approx([-1, -1, 1])
    with pytest.raises(ll.InputError, match="loop without reactance"):
        assert outage_factors.shared(ends, np.zeros(3), np.ones(3)).factors is None


@quiet
def test_the_methods_agree_on_orders_a_new_line_and_a_users_own_limit(monkeypatch):
    """The user's limit holds in normal operation alone, so it must not be taken for a rating."""
    n = mesh(5)
    n.add("StorageUnit", "battery", bus="c", p_nom=10)
    line(n, "new", "d", "f", 0, 0.02, s_nom_extendable=True, s_nom_min=1.0, capital_cost=5.0)
    offer(n, "line", lead=0, capital=20.0)
    ll.set_reconductoring(n, math.inf)
    ll.set_days(n, 2, storage="daily")
    ll.require_security(n, rating_factor=1.2)

    def permit(n, snapshots):
        n.model.add_constraints(n.model["Line-s"].sel(name="cd 2") >= -4, name="permit")

    built = build_model(n, permit)

    def cost(method):
        return optimize_built(n, built, method=method, gap=1e-7).total_cost_usd

    by_day = cost("benders")
    monkeypatch.setattr(simplex, "_MOST_ROUNDS", 0)
    in_full = cost("benders")
    # This comes last, because it adds rows to the model.
    assert [by_day, in_full] == near([cost("whole")] * 2)


def test_the_voltage_law_of_large_grids_gives_pypsas_flows(monkeypatch):
    n = mesh(1, [2025, 2030])
    n.lines.loc["ac 6", ["build_year", "lifetime"]] = [2000, 28]
    free = {"phase_shift_min": -5.0, "phase_shift_max": 5.0}
    n.add("Transformer", "cf", bus0="c", bus1="f", x=0.9, s_nom=20, **free)
    ours = n.copy()
    expected = ll.optimize(n).total_cost_usd
    monkeypatch.setattr(voltage_law, "MOST_DENSE_TERMS", 0)
    assert ll.optimize(ours).total_cost_usd == near(expected)
    assert "Kirchhoff-Voltage-Law" not in ours.model.constraints
    assert ours.buses_t.marginal_price.to_numpy() == near(n.buses_t.marginal_price.to_numpy())


@quiet
def test_a_grid_that_cannot_be_secure_says_what_is_short():
    n = by_hand()
    n.generators.loc["pair town dear", "p_nom"] = 40.0
    ll.require_security(n)
    built = build_model(n)
    for method in ("benders", "whole"):
        with pytest.raises(ll.InfeasibleError, match=r"50\.0 MW of demand.*pair town.*outages"):
            optimize_built(n, built, method=method)


@quiet
def test_what_cannot_be_done_is_refused_with_its_cure(monkeypatch):
    n = by_hand()
    n.add("Transformer", "weak", bus0="pair", bus1="spur", x=0.1, s_nom=1)
    for outages, message in (
        (["stronk"], "Did you mean 'strong'"),
        ("weak", "Write 'Line:weak' or 'Transformer:weak'"),
        ([], "names no branch"),
    ):
        with pytest.raises(ll.InputError, match=message):
            ll.require_security(n, outages)
    with pytest.raises(ll.InputError, match="at least 1"):
        ll.require_security(n, rating_factor=0.8)
    ll.require_security(n)
    with pytest.raises(ll.InputError, match="Use benders, whole or auto"):
        ll.optimize(n, method="interior_point")
    monkeypatch.setattr(security, "_MOST_LIMITS", 1)
    with pytest.raises(ll.InputError, match="Solve it with ll.optimize"):
        plain_optimize(n)


def test_security_that_changes_nothing_says_so():
    n = by_hand()
    ll.require_security(n, first_year=2040)
    with pytest.warns(ll.LargeLoadsWarning, match="Security changes nothing"):
        ll.optimize(n)
    assert n.generators_t.p["pair cheap"].tolist() == near([120])
