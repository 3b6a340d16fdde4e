"""network.nc is an ordinary PyPSA network that tells the same story as the tables."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from plan_cases import YEARS, empty_network, solve_plainly

import pypsa_largeloads as ll
from pypsa_largeloads.results.plan import Plan


def one_of_everything():
    """Each kind of component has to grow, because the loads behind it do."""
    n = empty_network(steps=4)
    years = n.snapshots.get_level_values(0).to_numpy() - 2030
    daylight = np.tile([0.0, 1.0, 1.0, 0.0], 3)
    n.add("Bus", ["a", "b", "c", "low", "island", "isle"], v_nom=380.0)
    n.add("Bus", "tank", carrier="hydrogen")
    for ends in ("ab", "bc", "ac"):
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], x=10.0, s_nom=60.0, s_max_pu=0.9)
    n.c.lines.static.loc["bc", ["s_nom_extendable", "capital_cost", "s_nom_min"]] = True, 5.0, 60.0
    n.add("Transformer", "step", bus0="c", bus1="low", x=0.1, s_nom=20.0)
    n.add("Generator", "old", bus="a", carrier="gas", p_nom=120, marginal_cost=20.0)
    n.add("Generator", "old 2031", bus="a", carrier="oil", p_nom=5, marginal_cost=90.0)
    n.add(
        "Generator", "wind", bus="b", carrier="wind", p_nom=4, p_nom_max=30, p_max_pu=0.5,
        p_nom_extendable=True, capital_cost=50.0,
    )  # fmt: skip
    n.add(
        "Generator", "dear", bus="b", carrier="peat", p_nom=9, p_nom_min=2, marginal_cost=95.0,
        p_nom_extendable=True, capital_cost=1e5,
    )  # fmt: skip
    n.add("Generator", "sun", bus="isle", carrier="solar", p_max_pu=daylight)
    n.add("StorageUnit", "cell", bus="isle", carrier="battery", p_nom=1, max_hours=4)
    n.add("Link", "cable", bus0="b", bus1="island", carrier="DC", p_nom=10, efficiency=0.9)
    n.add("Link", "cracker", bus0="a", bus1="tank", carrier="electrolysis", p_nom=50)
    n.c.links.dynamic["p_max_pu"]["cracker"] = daylight
    n.add("Store", "cavern", bus="tank", carrier="hydrogen", e_nom=2.0)
    for bus, mw in (("b", 40), ("low", 15), ("island", 8), ("isle", 2), ("tank", 1)):
        n.add("Load", bus, bus=bus, p_set=mw * (1.0 + years))
    ll.set_discounting(n, 0.1, 2030)
    ll.set_days(n, 4)
    ll.set_reconductoring(n, np.inf, "transformer")
    ordered = ["gas", "solar", "battery", "DC", "hydrogen", "line", "transformer"]
    ll.set_lead_times(n, dict.fromkeys([*ordered, "wind", "peat"], 1))
    for technology in ordered:
        ll.set_costs(n, technology, capital_usd_per_mw=300.0, lifetime_years=20)
        ll.allow_orders(n, technology)
    regions = {"north": ["b", "c"], "south": ["c"]}
    ll.add_large_load(n, "servers", regions=regions, mw={"north": 70, "south": 10})
    ll.add_large_load(n, "mills", regions=regions, mw={"north": 20}, split="fixed", bus_limit_mw=12)
    ll.allow_curtailment(n, "mills", usd_per_mwh=100, energy_share=0.1)
    ll.allow_unserved(n, 900, by_sector={"servers": 500})
    ll.allow_spill(n, 10)
    return n


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """The solved network, its plan, and network.nc as plain PyPSA opens it."""
    solved = solve_plainly(one_of_everything())
    before = {c.name: c.static.copy() for c in solved.components}
    plan = Plan.from_network(solved)
    for c in solved.components:
        pd.testing.assert_frame_equal(c.static, before[c.name])
    folder = tmp_path_factory.mktemp("plan")
    plan.save(folder)
    return solved, plan, pypsa.Network(folder / "network.nc")


def wide(table, values, *index):
    return table.pivot_table(index=list(index), columns="year", values=values, aggfunc="sum")


def assert_same(ours, theirs):
    theirs = theirs.fillna(0.0).reindex(ours.index, fill_value=0.0)
    np.testing.assert_allclose(theirs[YEARS], ours[YEARS], atol=1e-4)


def test_statistics_give_our_capacities(case):
    _, plan, n = case
    by_asset = plan.tables["capacity_by_asset"]
    by_asset = by_asset.assign(size=by_asset["mw"].fillna(by_asset["mwh"]))
    ours = wide(by_asset, "size", "component", "carrier")
    theirs = n.statistics.optimal_capacity(nice_names=False, round=9)
    branches = ours.index.isin(["Line", "Transformer"], level=0)
    assert_same(ours[~branches], theirs)
    assert theirs[YEARS[-1]].sum() == pytest.approx(ours[YEARS[-1]].sum())
    in_mw = by_asset[by_asset["component"] != "Store"]
    assert_same(wide(plan.capacity, "mw", "carrier"), wide(in_mw, "size", "carrier"))


def test_branches_have_their_rating_of_each_period(case):
    solved, plan, n = case
    for component in ("Line", "Transformer"):
        static = n.components[component].static
        limit = n.get_switchable_as_dense(component, "s_max_pu") * static["s_nom"]
        rating = limit.groupby(level=0).max() / solved.components[component].static["s_max_pu"]
        ours = plan.congestion[plan.congestion["component"] == component]
        np.testing.assert_allclose(
            rating[ours["name"].unique()].to_numpy().ravel(), ours["rating_mw"]
        )


def test_statistics_give_our_energy(case):
    _, plan, n = case
    for ours, statistic in (
        ("mwh", n.statistics.supply),
        ("consumed_mwh", n.statistics.withdrawal),
    ):
        theirs = statistic(nice_names=False, round=9, groupby="carrier")
        assert_same(wide(plan.energy, ours, "component", "carrier"), theirs)
    taken = n.statistics.withdrawal(components="Load", round=9).sum()
    np.testing.assert_allclose(taken[YEARS], plan.demand.groupby("year")["mwh"].sum())


def test_statistics_give_the_capital_cost_of_the_orders(case):
    """Each order pays, in its years up to 2032, the annuity that repays it over 20 years at 10%."""
    _, plan, n = case
    orders = plan.orders.dropna(subset="capital_usd")
    annuity = 1 / sum(1.1**-age for age in range(1, 21))
    paid = orders["service_year"].map({2031: 1.1**-1 + 1.1**-2, 2032: 1.1**-2})
    discounted = orders["capital_usd"] * annuity * paid
    capex = n.statistics.capex(groupby=False, round=9).sum(axis=1)
    extendable = capex.index.get_level_values("name").str.match("wind|dear|bc")
    assert capex[~extendable].sum() == pytest.approx(discounted.sum())


def test_only_real_buses_are_left_and_each_balances(case):
    solved, _, n = case
    assert list(n.buses.index) == list(solved.buses.index[solved.buses["role"] != "large_load"])
    by_bus = n.statistics.energy_balance(groupby="bus", groupby_time=False, round=9)
    np.testing.assert_allclose(by_bus.groupby("bus").sum(), 0, atol=1e-5)
    assert (n.loads_t.p.min() > -1e-6).all()
    assert "largeloads" not in n.meta
    assert not any({"role", "order_cost_factor"} & set(c.static) for c in n.components)


def test_each_vintage_runs_within_its_own_size_and_years(case):
    _, plan, n = case
    gas = n.generators[n.generators["carrier"] == "gas"]
    ordered = plan.orders[plan.orders["carrier"] == "gas"]
    assert gas["build_year"].iloc[1:].tolist() == ordered["service_year"].tolist()
    output = n.generators_t.p[gas.index].groupby(level=0).max()
    assert (output <= gas["p_nom"] + 1e-6).all(axis=None)
    for name, year in gas["build_year"].items():
        assert (output.loc[: year - 1, name] == 0).all()


def test_a_power_flow_on_the_plain_network_repeats_the_flows(case):
    solved, _, n = case
    n = n.copy()
    for c in n.components:
        if "p_set" in c.dynamic and len(c.static) and c.name != "Load":
            c.dynamic["p_set"] = c.dynamic["p0" if c.name == "Link" else "p"].copy()
    n.lpf()
    np.testing.assert_allclose(n.lines_t.p0[solved.lines.index], solved.lines_t.p0, atol=1e-5)
    np.testing.assert_allclose(n.transformers["x_pu"], solved.transformers["x_pu"])


def test_the_mixed_network_makes_every_kind_of_asset_grow(case):
    _, plan, _ = case
    kinds = {"Generator", "Line", "StorageUnit", "Store", "Link", "Transformer"}
    assert set(plan.orders["component"]) == kinds
