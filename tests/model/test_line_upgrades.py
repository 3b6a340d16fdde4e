"""The three ways to raise a line, and the impedances that follow. Worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from model.tiny import island, near, network, offer, ordered, plain_optimize, plant, series
from pytest import approx

import pypsa_largeloads as ll

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_largeloads.errors.LargeLoadsWarning")


def two_buses(load, periods=(2025,), steps=1):
    """Free power in the west, and power at 100 USD/MWh beside the load in the east."""
    n = network(periods, steps)
    island(n, "west")
    island(n, "east", load, dear=100)
    plant(n, "cheap", "west", p_nom=5000)
    return n


def line(n, name, mw, **attributes):
    n.add("Line", name, bus0="west", bus1="east", s_nom=mw, **{"x": 1.0, **attributes})


def priced(n, technology, lead, usd_per_mw):
    ll.set_lead_times(n, {technology: lead})
    ll.set_costs(n, technology, capital_usd_per_mw=usd_per_mw)


def planned(n, **options):
    ll.prefer_few_orders(n, False)
    return ll.Plan.from_network(n, ll.optimize(n, gap=1e-7, workers=1, **options))


def beside_a_strong_line():
    n = two_buses([100, 1000], (2025, 2026))
    line(n, "weak", 100)
    line(n, "strong", 1000)
    offer(n, "line", lead=1, capital=1, assets=["weak"])
    return n


def dc_flows(n, year, lost=None):
    """By snapshot and line, from the injections and the impedances alone."""
    lines = n.lines[n.c.lines.get_active_assets(year)]
    b = lines["v_nom"] ** 2 / lines["x"]
    if lost is not None:
        b[lost] *= 1 - 1 / lines.at[lost, "num_parallel"]
    ends = [n.buses.index.get_indexer(lines[end]) for end in ("bus0", "bus1")]
    incidence = np.eye(len(n.buses))[ends[0]] - np.eye(len(n.buses))[ends[1]]
    injected = n.lines_t.p0.loc[year, lines.index].to_numpy() @ incidence
    weighted = b.to_numpy()[:, None] * incidence
    flows = injected @ np.linalg.pinv(incidence.T @ weighted) @ weighted.T
    return pd.DataFrame(flows, columns=lines.index)


def ratings(n, year):
    usable = n.get_switchable_as_dense("Line", "s_max_pu").loc[year]
    return (usable * n.lines["s_nom"]).reset_index(drop=True)


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_circuits_draw_more_flow_until_size_and_impedance_agree(method):
    """Half of 1,000 MW needs three circuits of 200. They draw 750, and four draw 800."""
    n = beside_a_strong_line()
    plan = planned(n, method=method)
    assert plan.total_cost_usd == near(700)
    assert plan.tables["circuits"].to_numpy().tolist() == [[2026, "Line", "weak", 1, 3, 0.25]]
    built = plan.network
    flows = built.lines_t.p0.loc[2026].iloc[0].to_dict()
    assert flows == approx({"weak": 200, "strong": 200, "weak circuit 2026": 600})
    assert dc_flows(built, 2026).iloc[0].to_dict() == approx(flows)
    assert dc_flows(built, 2025).iloc[0].to_dict() == approx({"weak": 50, "strong": 50})
    assert ratings(built, 2026).iloc[0].tolist() == approx([200, 1000, 600])
    assert built.buses_t.v_ang.loc[2026].diff(axis=1).iloc[0, 1] == approx(-200)


def test_sizes_that_are_held_too_soon_are_let_go(monkeypatch):
    """Three circuits would leave 200 MW to the dear plant. Five leave room, and draw 5/6."""
    monkeypatch.setattr("pypsa_largeloads.planning.checks.circuits._ROUNDS", (1, 1))
    assert planned(beside_a_strong_line()).total_cost_usd == near(1000 * 5 / 6 - 100)


def test_without_a_limit_on_conductors_the_impedance_stays():
    n = beside_a_strong_line()
    ll.set_reconductoring(n, np.inf)
    plan = planned(n)
    assert plan.total_cost_usd == near(400) and "circuits" not in plan.tables


def test_pypsas_own_solve_gets_new_conductors_at_most():
    """Both lines then carry 200 MW, and 600 are made in the east."""
    n = beside_a_strong_line()
    assert plain_optimize(n) == "optimal"
    assert n.objective == near(100 + 600 * 100)
    assert "ll.optimize" in ll.Plan.from_network(n).warnings[0]


def test_with_no_new_conductors_whole_circuits_are_paid_for():
    """One circuit more draws 2/3 of 240 MW, and has 200."""
    n = two_buses(240)
    line(n, "weak", 100)
    line(n, "strong", 1000)
    offer(n, "line", lead=0, capital=1, assets=["weak"])
    ll.set_reconductoring(n, 1)
    assert planned(n).total_cost_usd == near(100)


def test_a_site_too_small_for_a_circuit_gets_none():
    n = two_buses(240)
    line(n, "weak", 100, s_nom_max=150)
    line(n, "strong", 1000)
    offer(n, "line", lead=0, capital=1, assets=["weak"])
    ll.set_reconductoring(n, 1)
    assert planned(n).total_cost_usd == near(40 * 100)


def test_an_outage_takes_one_of_the_new_circuits():
    """Two of three circuits carry 300 MW, so each has 150."""
    n = two_buses(300)
    line(n, "tie", 100)
    offer(n, "line", lead=0, capital=1)
    ll.require_security(n)
    plan = planned(n)
    assert plan.total_cost_usd == near(350)
    assert plan.tables["circuits"]["new_circuits"].tolist() == [2]


def test_circuits_lower_the_losses():
    """The first tangent touches at the old rating, where three circuits lose a third as much."""
    n = two_buses([100, 500], steps=2)
    line(n, "tie", 100, r=1e-4)
    offer(n, "line", lead=0, capital=1)
    ll.set_losses(n, 1)
    assert planned(n).tables["circuits"]["new_circuits"].tolist() == [2]
    n.generators.loc["cheap", "marginal_cost"] = 1.0
    planned(n)
    assert n.lines_t.loss["tie"].iloc[0] == approx(1e-4 * 100**2 / 3, rel=0.01)


def test_conductors_and_circuits_have_their_own_terms():
    """New conductors serve 2026. For 500 MW it takes three circuits, since two reach 400."""
    n = two_buses([100, 200, 500], (2025, 2026, 2027))
    line(n, "tie", 100)
    offer(n, "line", lead=1, capital={2025: 2, 2026: 1})
    ll.allow_circuits(n)
    priced(n, "circuit", 2, 10)
    plan = planned(n)
    assert ordered(n) == near({("tie", 2025): 100, ("tie", 2026): 100, ("tie circuit", 2025): 200})
    assert plan.total_cost_usd == near(200 + 100 + 2000)
    assert plan.congestion["rating_mw"].tolist() == near([100, 200, 500])
    assert plan.network.links.empty
    assert ratings(plan.network, 2027).iloc[0].tolist() == approx([500 / 3, 1000 / 3])


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_dynamic_rating_is_fitted_whole_and_follows_the_weather_down_too(method):
    """It saves 20 MWh in the first hour, costs 10 in the second, and is paid for 100 MW."""
    n = two_buses([120, 100, 100], steps=3)
    line(n, "tie", 100)
    ll.set_discounting(n, capital="overnight")
    ll.allow_dynamic_rating(n, series(n, [150, 90, 100]).to_frame("tie"))
    priced(n, "dynamic rating", 0, 1)
    plan = planned(n, method=method)
    assert plan.total_cost_usd == near(100 + 10 * 100)
    assert plan.congestion[["rating_mw", "hours_congested"]].to_numpy().tolist() == [[150, 2]]
    assert ratings(plan.network, 2025)["tie"].tolist() == approx([150, 90, 100])


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_each_branch_keeps_its_own_emergency_rating(method):
    """The line without one gets 1.2 x 100, or 1.2 x 200 in the wind. The other keeps 1.5 x 100."""
    n = two_buses(300, steps=2)
    line(n, "own", 100, rating_b_mw=150)
    line(n, "plain", 100)
    ll.set_discounting(n, capital="overnight")
    ll.allow_dynamic_rating(n, series(n, [100, 200]).to_frame("plain"))
    priced(n, "dynamic rating", 0, 1)
    ll.require_security(n, rating_factor=1.2)
    planned(n, method=method)
    assert n.generators_t.p["cheap"].tolist() == near([120, 150])


@pytest.mark.parametrize("seed", range(2))
def test_a_drawn_grid_carries_its_plan_after_every_outage(seed):
    rng = np.random.default_rng(seed)
    n = network((2025, 2026), 2)
    buses = list("abcde")
    for bus in buses:
        island(n, bus, rng.uniform(20, 60, 4) * [1, 1, 6, 6] * (bus > "b"), dear=100)
    plant(n, "cheap", "a", p_nom=5000)
    for start, end in ["ab", "bc", "cd", "de", "ea", "bd", "ac"]:
        attributes = {"x": rng.uniform(1, 3), "num_parallel": rng.integers(1, 3)}
        n.add("Line", start + end, bus0=start, bus1=end, s_nom=rng.uniform(50, 90), **attributes)
    offer(n, "line", lead=0, capital=5)
    ll.require_security(n, rating_factor=1.1)
    plan = planned(n, method=["whole", "benders"][seed])
    assert len(plan.tables["circuits"])
    built = plan.network
    for year in n.periods:
        flows = dc_flows(built, year)
        limits = ratings(built, year)[flows.columns]
        assert flows.to_numpy() == approx(built.lines_t.p0.loc[year, flows.columns], abs=1e-4)
        for lost in flows:
            kept = pd.Series(1.0, flows.columns)
            kept[lost] -= 1 / built.lines.at[lost, "num_parallel"]
            assert (dc_flows(built, year, lost).abs() <= 1.1 * kept * limits + 1e-3).all(axis=None)


def test_bad_terms_are_named():
    n = two_buses(100)
    line(n, "tie", 100)
    with pytest.raises(ll.InputError, match="reconductor factor"):
        ll.set_reconductoring(n, 0.5)
    with pytest.raises(ll.InputError, match="Did you mean 'tie'"):
        ll.allow_circuits(n, ["tye"])
    with pytest.raises(ll.InputError, match="numbers above 0"):
        ll.allow_dynamic_rating(n, series(n, np.nan).to_frame("tie"))


@pytest.mark.parametrize(("mw", "circuits", "once"), [(50, 1, False), (170, 2, True)])
def test_a_placed_order_has_its_circuits_even_between_two_bands(mw, circuits, once):
    """At a factor of 1.2 no plan would order these sizes. The strong line is like one circuit."""
    n = two_buses([1000])
    line(n, "weak", 100)
    line(n, "strong", 1000)
    ll.set_reconductoring(n, 1.2)
    order = {"order_year": 2020, "service_year": 2025, "carrier": "line", "name": "weak"}
    ll.place_orders(n, pd.DataFrame([order | {"mw": mw, "contract_usd": 0}]))
    plain_optimize(n) if once else planned(n)
    assert n.lines_t.p0.iloc[0].tolist() == approx([100 + mw, (100 + mw) / circuits])
