"""Whole units by decomposition, against every combination of them."""

from itertools import product

import numpy as np
import pytest
from dispatch_kit import mesh, solve, town
from pytest import approx
from study_kit import quiet

from pypsa_largeloads.solver.benders import rounding

pytestmark = quiet
UNIT_MW = {"gas": 25.0, "oil": 7.0}
CAPITAL = {"gas": 9e5, "oil": 4e5}
RUNNING = {"gas": 20.0, "oil": 150.0}


def cost_by_merit_order(load, counts):
    mw = {name: UNIT_MW[name] * count for name, count in zip(UNIT_MW, counts, strict=True)}
    gas = np.minimum(load, 100 + mw["gas"])
    oil = np.minimum(load - gas, mw["oil"])
    hourly = RUNNING["gas"] * gas + RUNNING["oil"] * oil + 1000 * (load - gas - oil)
    return 8760 * hourly.mean() + sum(CAPITAL[name] * mw[name] for name in mw)


CASES = {f"{method}-{seed}": (method, seed) for seed, method in enumerate(["benders", "whole"])}


@pytest.mark.parametrize(("method", "seed"), CASES.values(), ids=CASES)
def test_the_plan_is_the_best_of_all_combinations(method, seed):
    load = np.random.default_rng(seed).uniform(90, 190, 12)
    technologies = {
        name: {"capital_usd_per_mw": CAPITAL[name], "fixed_om_usd_per_mw_year": 0, "unit_mw": mw}
        for name, mw in UNIT_MW.items()
    }
    technologies["oil"] |= {"kind": "generator", "sites": ["east"], "variable_usd_per_mwh": 150}
    plan = solve(
        town(load),
        {"method": method, "gap": 1e-6},
        days={"count": 3, "tested": 0},
        lead_times=dict.fromkeys(UNIT_MW, 0),
        technologies=technologies,
    )
    costs = {counts: cost_by_merit_order(load, counts) for counts in product(range(6), range(15))}
    best = min(costs, key=costs.get)
    assert (plan.status, plan.method) == ("optimal", method)
    assert plan.total_cost_usd == approx(costs[best]) and plan.gap <= 1e-6
    ordered = plan.orders.groupby("carrier")["mw"].sum().reindex(list(UNIT_MW), fill_value=0.0)
    assert ordered.tolist() == approx(np.multiply(best, list(UNIT_MW.values())))
    # The continuous optimum has each size at one of the load's values.
    steps = np.append(load - 100, 0).clip(0)
    free = [(a / 25, (b - a) / 7) for a, b in product(steps, steps) if b >= a]
    continuous = min(cost_by_merit_order(load, counts) for counts in free)
    assert plan.summary["continuous_cost_usd"] == approx(continuous)
    assert plan.summary["rounding_cost_usd"] == approx(costs[best] - continuous, abs=500)
    # With the orders fixed, each price is the running cost of the last plant that runs.
    gas_mw = 100 + ordered["gas"]
    prices = np.select([load < gas_mw, load < gas_mw + ordered["oil"]], [20, 150], 1000)
    assert plan.prices["mean_usd_per_mwh"].tolist() == approx([prices.mean()] * 2, 1e-4)


def test_rounding_by_technology_ends_at_the_optimum_of_the_whole_model(monkeypatch):
    monkeypatch.setattr(rounding, "_FEWEST_COLUMNS", 1)
    units = {"gas": (3e5, 25), "wind": (9e4, 7), "line": (1e4, 10)}
    keys = {
        "years": {"first": 2025, "last": 2026},
        "demand": {"annual_growth": 0.9},
        "days": {"count": 2, "tested": 0},
        "lead_times": dict.fromkeys(units, 0),
        "technologies": {
            name: {"capital_usd_per_mw": usd, "fixed_om_usd_per_mw_year": 0, "unit_mw": mw}
            for name, (usd, mw) in units.items()
        },
    }
    notes = []
    options = {"method": "benders", "gap": 1e-4, "progress": lambda step: notes.append(step.note)}
    plan = solve(mesh(0), options, **keys)
    whole = solve(mesh(0), {"method": "whole", "gap": 1e-7}, **keys)
    assert any(note.startswith("rounding") for note in notes)
    assert plan.total_cost_usd == approx(whole.total_cost_usd, 1e-4)
    counts = plan.orders["mw"] / plan.orders["carrier"].map({k: v[1] for k, v in units.items()})
    assert counts.tolist() == approx(counts.round().tolist())
