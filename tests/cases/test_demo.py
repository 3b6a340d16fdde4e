from pathlib import Path

import pytest

from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.cases.demo import demo_network
from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.inputs.demand import demand_table
from pypsa_largeloads.model import solution
from pypsa_largeloads.planning.optimize import optimize
from pypsa_largeloads.study.load import load_study


def test_the_seed_makes_the_year():
    first, again, other = demo_network(), demo_network(), demo_network(seed=1)
    assert first.equals(again) and not first.loads_t.p_set.equals(other.loads_t.p_set)
    factors = first.generators_t.p_max_pu
    assert len(factors) == 8760 and 0 <= factors.min(axis=None) <= factors.max(axis=None) <= 1
    assert factors["Mesa solar"].at_time("00:00").max() == 0


def test_it_shows_lags_siting_and_congestion():
    tight = {"days.count": 3, "demand.base_year": 2025, "peak.reserve_margin": 0}
    inputs = read_inputs(load_study("demo", overrides=tight | {"costs.unserved": 5000}))
    n = build_network(inputs, choose_days(inputs))
    assert "made-up" in n.name
    assert optimize(n, workers=1).status == "optimal"
    first = solution.orders(n).groupby("technology").service_year.min()
    assert first["gas"] == 2028 and max(first["battery"], first["solar"]) < 2028 <= first["line"]
    feeders = n.links_t.p0.filter(like="data_centres: Prairie").loc[2031]
    # The region's 45% of 3,300 MW, at a load factor of 0.9, stay where they were connected.
    assert feeders.shape[1] == 3 and feeders.min().sum() == pytest.approx(1336.5, rel=1e-4)
    prices = n.buses_t.marginal_price[inputs.network.buses.index]
    assert (prices.max(axis=1) - prices.min(axis=1)).max() > 5


def test_the_example_that_changes_it():
    path = Path(__file__).parents[2] / "networks" / "demo-slow-gas.yaml"
    inputs = read_inputs(load_study(path))
    peaks = demand_table(inputs).set_index(["year", "source"]).peak_mw[2031]
    assert peaks["total"] - peaks["base"] == pytest.approx(1.25 * 6 * 550)
    # What a run saves must give the same inputs again, with the sector still dropped.
    assert read_inputs(inputs.study.with_overrides({})).study == inputs.study
