"""Storage that carries between days that are taken one by one gives the plan of the whole LP."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import GAS, TOWN, mesh, solve, village
from pytest import approx
from study_kit import inputs_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.assembly.days import all_snapshots, real_year
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.evaluation import templates, year
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.planning import many_days
from pypsa_largeloads.solver import choose, run
from pypsa_largeloads.solver.benders import partition
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.joint import Joint
from pypsa_largeloads.solver.risk import Risk
from pypsa_largeloads.study.changes import merge

pytestmark = quiet
GAP = 1e-5
AT_ONCE = {"gas": 0, "wind": 0, "line": 0}
STUDY = {
    "years": {"first": 2025, "last": 2026},
    "days": {"source": "all"},
    "demand": {"annual_growth": 0.4},
    "costs": {"unserved": 1000, "discount_rate": 0.05, "capital": "annualised"},
    "lead_times": {"gas": 1, "wind": 1, "battery": 0, "line": 1, "H2": 0},
    "technologies": {
        "gas": GAS | {"capital_usd_per_mw": 3e6},
        "wind": GAS | {"capital_usd_per_mw": 2e6},
        "battery": GAS | {"capital_usd_per_mw": 5e5},
        "line": GAS | {"capital_usd_per_mw": 4e5, "reconductor_factor": np.inf},
    },
}


@pytest.fixture(autouse=True)
def small_is_many(monkeypatch):
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    monkeypatch.setattr(partition, "_FIRST_GROUPS", 2)
    monkeypatch.setattr(partition, "_LEAST_NEW_GROUPS", 4)


def with_storage(seed, days=8):
    """The mesh with its battery, a lake whose river dries up, and a cavern of any size."""
    n = mesh(seed, days)
    inflow = np.random.default_rng(seed).uniform(10, 45, 4 * days)
    inflow[2 * days :] = 0.0
    n.add("Carrier", ["water", "H2"])
    lake = {"p_nom": 30, "p_min_pu": 0, "max_hours": 32, "efficiency_dispatch": 0.9}
    lake |= {"inflow": inflow, "standing_loss": 1e-3, "state_of_charge_initial": 300}
    n.add("StorageUnit", "lake", bus="south", carrier="water", **lake)
    n.add("Bus", "H2", carrier="H2")
    cavern = {"e_nom_extendable": True, "e_cyclic": True, "capital_cost": 20, "standing_loss": 1e-4}
    n.add("Store", "cavern", bus="H2", carrier="H2", **cavern)
    ends = {"bus0": ["north", "H2"], "bus1": ["H2", "east"]}
    n.add("Link", ["in", "out"], **ends, carrier="H2", p_nom=20, efficiency=[0.7, 0.6])
    return n


def streamed_of(inputs):
    days = many_days.days_to_stream(inputs, all_snapshots(inputs), "benders")
    return many_days.Streamed.of(inputs, days, None, lambda _: None)


def decomposed(split, gap=GAP, **options):
    job = Job.of(method="benders", gap=gap, workers=1, **options)
    return run.solve_split(split, job, long_run_prices=False)


def whole_usd(inputs):
    built = build_model(build_network(inputs, all_snapshots(inputs)))
    highs = built.lp.to_highs()
    highs.run()
    return highs.getObjectiveValue()


def assert_brackets(solution, usd, gap=GAP):
    assert solution.status == "optimal"
    assert solution.proof.lower_usd <= usd * (1 + 1e-8)
    assert usd * (1 - 1e-7) <= solution.best.usd <= usd * (1 + gap)


def test_a_lake_saves_its_water_for_the_dear_days_and_sets_their_price(monkeypatch):
    """Coal has 100 MW at 20 USD, gas 10 at 50 and oil any at 80. A day has four equal steps.

    The first day's 1,200 MWh of inflow fill the lake's 840. The rest replaces coal. On the last
    three days 130 MW are wanted: the lake's 840 MWh replace the 1,440 of oil in part, so that
    every hour of those days costs 80 USD. The battery cannot help, since it cycles daily.
    """
    monkeypatch.setattr(templates, "batches", lambda *_: np.array_split(np.arange(6), 3))
    n = village(np.repeat([60, 60, 60, 130, 130, 130], 4))
    n.add("Generator", ["gas", "oil"], bus="east", p_nom=[10, 99], marginal_cost=[50, 80])
    inflow = np.repeat([50.0, 0, 0, 0, 0, 0], 4)
    n.add("StorageUnit", "lake", bus="east", p_nom=20, p_min_pu=0, max_hours=42, inflow=inflow)
    n.add("StorageUnit", "battery", bus="east", p_nom=10, max_hours=6, efficiency_store=0.9)
    plan = solve(n, {"method": "benders", "gap": 1e-7}, days={"source": "all", "storage": "long"})
    coal_mwh = 72 * 160 - 360
    usd = 20 * coal_mwh + 50 * 720 + 80 * (1440 - 840)
    assert plan.total_cost_usd == approx(usd * 8760 / 144, rel=1e-7)

    pieces = list(plan.hourly())
    assert len(pieces) == 3
    level, output, price = (
        pd.concat([piece.c[component].dynamic[attribute] for piece in pieces])
        for component, attribute in (
            ("StorageUnit", "state_of_charge"),
            ("StorageUnit", "p"),
            ("Bus", "marginal_price"),
        )
    )
    lake = level["lake"].to_numpy()
    assert lake == approx(np.cumsum(6 * (inflow - output["lake"].to_numpy())), abs=1e-2)
    assert lake[[3, 11, 23]] == approx([840, 840, 0], abs=1e-2)
    assert price["east"].to_numpy() == approx(np.repeat([20, 80], 12), abs=1e-3)

    for largest_chain, gap in ((np.inf, 1e-6), (0, year._LEVELS_GAP)):
        monkeypatch.setattr(year, "_LARGEST_CHAIN", largest_chain)
        stress = ll.stress(plan, network=n, workers=1)["stress"]
        assert stress["operating_usd"].tolist() == approx([plan.total_cost_usd], rel=gap)


@pytest.fixture(scope="module")
def through_the_periods():
    """All three kinds of storage carry from one period to the next, and all demand is served."""
    changes = {"days": {"storage": "carry"}, "costs": {"unserved": None}}
    inputs = inputs_of(with_storage(3), **merge(STUDY, changes | {"lead_times": AT_ONCE}))
    streamed = many_days.Streamed.of(inputs, real_year(inputs), None, lambda _: None)
    return streamed.split, whole_usd(inputs)


def test_a_stopped_solve_resumes_to_the_cost_of_the_whole_lp(through_the_periods, tmp_path):
    split, usd = through_the_periods
    assert len(split.levels) == 2 * 8 * 3

    def stop(state):
        if state.gap < 1e-2 and "every day" not in state.note:
            raise KeyboardInterrupt

    path = tmp_path / "checkpoint.npz"
    stopped = decomposed(split, checkpoint=path, progress=stop)
    assert stopped.status == "interrupted" and stopped.best.usd >= usd * (1 - 1e-7)
    assert_brackets(decomposed(split, checkpoint=path), usd)


def test_two_like_scenarios_cost_what_one_does_at_any_aversion_to_risk(through_the_periods):
    split, usd = through_the_periods
    joint = Joint([split, deepcopy(split)], np.array([0.3, 0.7]), Risk(alpha=0.5, omega=0.5))
    joint.tie(np.flatnonzero(split.decisions)[:, None] + joint.first_column[:2])
    assert_brackets(decomposed(joint.split(), gap=1e-3), usd, 1e-3)


def test_long_storage_with_a_stock_of_fuel_a_cap_outages_and_whole_units():
    n = with_storage(4, days=6)
    n.add("Carrier", "oil", co2_emissions=0.3)
    n.add("Bus", "depot", carrier="oil")
    n.add("Store", "tank", bus="depot", carrier="oil", e_nom=900, e_initial=900, marginal_cost=5)
    n.add("Link", "engine", bus0="depot", bus1="east", carrier="oil", p_nom=20, efficiency=0.4)
    limit = {"type": "operational_limit", "carrier_attribute": "oil", "sense": "<="}
    n.add("GlobalConstraint", "oil", **limit, constant=400)
    changes = {
        "years": {"last": 2025},
        "days": {"storage": "long"},
        "lead_times": AT_ONCE,
        "policy": {"co2_cap_t": {2025: 6e4}},
        "security": {"outages": "lines", "rating_factor": 1.2},
        "technologies": {"wind": {"unit_mw": 25}},
    }
    streamed, whole = (
        solve(n, {"method": method, "gap": 1e-4}, **merge(STUDY, changes))
        for method in ("benders", "whole")
    )
    assert (streamed.status, streamed.method) == ("optimal", "benders")
    assert streamed.total_cost_usd == approx(whole.total_cost_usd, rel=1e-4)
    assert streamed.lower_bound_usd <= whole.total_cost_usd * (1 + 1e-8)
    assert streamed.network.stores_t.e["tank"].iloc[-1] == approx(500, abs=0.1)


def test_two_weeks_of_pypsas_example_with_hydrogen(public_data):
    n = open_network(public_data / "pypsa-examples" / "model-energy.nc")
    n.set_snapshots(n.snapshots[: 8 * 14])
    n.storage_units["capital_cost"] *= 14 / 365
    for table in (n.generators, n.links, n.stores):
        table["capital_cost"] *= 14 / 365
    carriers = ["solar", "wind", "battery storage", "hydrogen storage", "electrolysis", "turbine"]
    study = {"years": {"last": 2025}, "days": {"source": "all"}}
    inputs = inputs_of(n, **study, lead_times=dict.fromkeys(carriers, 0))
    solution = decomposed(streamed_of(inputs).split, gap=1e-3)
    assert_brackets(solution, whole_usd(inputs), 1e-3)


def test_a_large_year_that_cannot_be_run_is_stressed_with_daily_storage(monkeypatch):
    """The plant must give 55 MW. In the other weather, the last day takes only 40."""
    n = village([60] * 24)
    n.generators["p_min_pu"] = 0.55
    n.add("StorageUnit", "lake", bus="east", p_nom=5, p_min_pu=0, max_hours=42, inflow=1.0)
    plan = solve(n, days={"source": "all", "storage": "long"})
    monkeypatch.setattr(year, "_LARGEST_CHAIN", 0)
    with pytest.warns(ll.LargeLoadsWarning, match="storage cycles daily in this test"):
        tables = ll.stress(plan, network=n, weather=village([60] * 20 + [40] * 4), workers=1)
    assert tables["stress"]["days_forced"].tolist() == [1]


def test_ramps_over_midnight_need_the_whole_model():
    n = village(TOWN * 2)
    n.generators["ramp_limit_up"] = 0.2
    assert streamed_of(inputs_of(n, years={"last": 2025}, days={"source": "all"})) is None
