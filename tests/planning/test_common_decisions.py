"""Every decision that is taken before the scenario is known is the same in all scenarios."""

import numpy as np
import pandas as pd
import pypsa
from pytest import approx
from study_kit import quiet, study

import pypsa_largeloads as ll

pytestmark = quiet


def two_towns(line_mw=1.0):
    """Each town has 10 MW of load and 200 MW of plant at 30 USD/MWh: gas in a, and coal in b."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-01-01", periods=2, freq="24h"))
    n.snapshot_weightings.loc[:, :] = 24.0
    n.add("Bus", ["a", "b"], v_nom=100)
    n.add("Load", ["town a", "town b"], bus=["a", "b"], p_set=10)
    plants = {"carrier": ["gas", "coal"], "p_nom": 200, "marginal_cost": 30}
    n.add("Generator", ["gas", "coal"], bus=["a", "b"], **plants)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=line_mw)
    return n


def dear(fuel, probability, **more):
    changes = {f"technologies.{fuel}.variable_usd_per_mwh": {2030: 30, 2031: 90}, **more}
    return {"probability": probability, "set": changes}


def hedged(scenarios, sector, valuation=False, **sections):
    return study(
        years={"first": 2030, "last": 2031},
        days={"count": 2, "tested": 0},
        costs={"unserved": 5000},
        regions={"buses": {"valley": ["a", "b"], "b": ["b"]}},
        large_loads={"dc": {"mw": {"valley": 100}, **sector}},
        uncertainty={"known_in": 2031, "valuation": valuation, "scenarios": scenarios},
        **sections,
    )


def decided(plan):
    """The MW at each bus in 2030, by scenario."""
    return {
        name: own.tables["connections"].query("year == 2030")["mw"]
        for name, own in plan.scenarios.items()
    }


def usd(cheap_mw, dear_mw):
    """Both years, given the MW at the cheap and the dear bus. The line carries 1 MW."""
    return 8760 * (30 * (cheap_mw + dear_mw) + 30 * (cheap_mw + 1) + 90 * (dear_mw - 1))


# On representative days, a user's function is first tried on dates, which takes two more models.
REAL_DAYS = {"days": {"source": "all"}}
FUELS = {"gas": dear("gas", 0.6), "coal": dear("coal", 0.4)}


def test_a_campus_stands_at_one_bus_whichever_fuel_gets_dear():
    stated = hedged(FUELS, {"split": "permanent", "campus_mw": 100})
    plan = ll.solve(stated, network=two_towns())
    assert [mw.tolist() for mw in decided(plan).values()] == [approx([0, 100], abs=1e-6)] * 2
    assert plan.total_cost_usd == approx(0.6 * usd(110, 10) + 0.4 * usd(10, 110))


def test_the_mw_that_come_in_both_scenarios_stand_at_the_same_bus():
    """With dear coal, 50 MW more come. Only those can go to gas."""
    scenarios = FUELS | {"coal": dear("coal", 0.4, **{"large_loads.dc.scale": 1.5})}
    stated = hedged(scenarios, {"split": "permanent"})
    plan = ll.solve(stated, network=two_towns(), method="interior_point", gap=1e-7)
    assert decided(plan)["gas"].tolist() == approx([0, 100], abs=1e-3)
    assert decided(plan)["coal"].tolist() == approx([50, 100], abs=1e-3)
    assert plan.total_cost_usd == approx(0.6 * usd(110, 10) + 0.4 * usd(60, 110))


def test_a_judged_plan_keeps_its_sites():
    """The plan for dear coal puts the load at gas, and must leave it there if gas gets dear."""
    stated = hedged(FUELS, {"split": "permanent"})
    certain = stated.with_overrides({"uncertainty": None, **FUELS["coal"]["set"]})
    table = ll.judge(ll.solve(certain, network=two_towns()), stated, network=two_towns())
    assert table["total_cost_usd"].tolist() == approx([usd(10, 110), usd(110, 10)])


def test_a_variable_of_the_users_is_decided_before_the_scenario_is_known():
    """One contract sets what gas gives in 2031. Gas is likelier to be dear, so it gives nothing."""

    def contract(n, snapshots):
        mw = n.model.add_variables(0, name="contract_mw")
        gas = n.model["Generator-p"].sel(name="gas").isel(snapshot=[2, 3])
        n.model.add_constraints(gas - mw == 0, name="contract")

    stated = hedged(FUELS, {}).with_overrides(REAL_DAYS)
    plan = ll.solve(stated, network=two_towns(500), extra_functionality=contract)
    assert plan.total_cost_usd == approx(8760 * 120 * (30 + 0.6 * 30 + 0.4 * 90))


def test_all_decisions_before_the_scenario_is_known_agree():
    """The scenarios differ in what each kind of decision is worth, so foresight would show."""
    rng = np.random.default_rng(0)
    n = two_towns(rng.uniform(5, 20))
    n.generators["p_nom"] = rng.uniform(55, 70, 2)
    plant = {"capital_usd_per_mw": rng.uniform(1e5, 3e5), "fixed_om_usd_per_mw_year": 0}
    old = {"may_retire": True, "fixed_om_usd_per_mw_year": rng.uniform(1e5, 2e5)}
    wait = {"delay": {"usd_per_mw_year": rng.uniform(3e5, 5e5), "share": 0.5}}
    scenarios = {
        "gas": dear("gas", 0.5, **{"technologies.gas.capital_usd_per_mw": 3e6}),
        "coal": dear("coal", 0.5, **{"demand.annual_growth": 0.9}),
    }
    stated = hedged(
        scenarios,
        {"split": "fixed", "flexibility": wait},
        valuation=True,
        technologies={"gas": plant, "coal": old},
        lead_times={"gas": 1},
        corridors={"new": {"beside": "ab", "capital_usd": 1e6, "lead_time_years": 1}},
    )
    mill = {"mw": {"valley": 20}, "split": "permanent", "flexibility": wait}
    plan = ll.solve(stated.with_overrides({"large_loads.mill": mill}), network=n, gap=1e-7)
    for name, year in (("orders", "order_year"), ("retirements", "year"), ("connections", "year")):
        one, other = (
            own.tables[name].query(f"{year} == 2030").groupby("name")["mw"].sum()
            for own in plan.scenarios.values()
        )
        assert one.sub(other, fill_value=0).to_numpy() == approx(0, abs=1e-4), name
    assert plan.summary["value_of_information_usd"] > 1e5
    assert plan.summary["value_of_hedging_usd"] >= -1e-6 * plan.total_cost_usd


def test_a_hedged_plan_is_secure_with_the_corridor_that_it_builds():
    """Two circuits of 100 MW secure 100 MW, so 190 MW in 2031 need the third, for a million."""
    n = two_towns(200)
    n.remove("Generator", "coal")
    n.lines["num_parallel"] = 2.0
    n.generators["p_nom"] = 400.0
    bust = {"probability": 0.5, "set": {"large_loads.dc.scale": 0}}
    stated = hedged(
        {"boom": {"probability": 0.5}, "bust": bust},
        {"mw": {"b": {2030: 0, 2031: 180}}},
        security={"outages": "all"},
        corridors={"third": {"beside": "ab", "capital_usd": 1e6, "lead_time_years": 1}},
    )
    plan = ll.solve(stated, network=n)
    assert plan.total_cost_usd == approx(1e6 + 8760 * 30 * (2 * 20 + 0.5 * 180))


def test_a_judged_plan_gets_no_foresight_where_no_common_decision_fits():
    """One contract must equal the demand of 2031, which differs by scenario."""

    def contract(n, snapshots):
        mw = n.model.add_variables(0, name="contract_mw")
        n.model.add_constraints(mw == n.loads_t.p_set.iloc[-1].sum(), name="contract")

    growth = {"probability": 0.5, "set": {"large_loads.dc.mw.valley": {2030: 100, 2031: 150}}}
    stated = hedged({"flat": {"probability": 0.5}, "growth": growth}, {}).with_overrides(REAL_DAYS)
    plan = ll.solve(stated.with_overrides({"uncertainty": None}), network=two_towns())
    table = ll.judge(plan, stated, network=two_towns(), extra_functionality=contract)
    assert table["total_cost_usd"].isna().tolist() == [True, True]
