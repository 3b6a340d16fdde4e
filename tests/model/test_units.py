"""Orders in whole units, against answers by hand and by enumeration."""

from itertools import product

import numpy as np
import pytest
from model.tiny import capacity, island, near, network, offer, ordered, plant, solved
from study_kit import GAS, built, inputs_of, problems_of, quiet, two_buses

import pypsa_largeloads as ll
from pypsa_largeloads import InputError


def test_orders_round_up_or_down_whichever_is_cheaper():
    n = network((2025, 2026))
    for bus, load in (("up", 170), ("down", 120), ("free", 120), ("room", 300)):
        island(n, bus, load, dear=25)
        plant(n, bus, bus, p_nom_max=250)
        offer(n, bus, lead=1, capital=10, unit_mw=None if bus == "free" else 100)
    # A unit costs 1,000 and saves 25 a MW, so it pays from 40 MW.
    assert solved(n) == near(710 * 25 + 2000 + (1000 + 20 * 25) + 1200 + (2000 + 100 * 25))
    sizes = {"up": 200, "down": 100, "free": 120, "room": 200}
    assert ordered(n) == near({(name, 2025): mw for name, mw in sizes.items()})
    assert capacity(n, "up") == near([0, 200])


def test_the_mix_of_two_unit_sizes_is_the_best_of_all_mixes():
    rng = np.random.default_rng(0)
    n = network(steps=4)
    best = 0.0
    for case in "abcd":
        load = rng.uniform(50, 400, 4)
        size = rng.uniform([90, 30], [150, 60])
        capital = rng.uniform([60, 20], [90, 40])
        island(n, case, load, dear=90)
        for k, running in enumerate((5, 25)):
            plant(n, f"{case}{k}", case, marginal_cost=running)
            offer(n, f"{case}{k}", lead=0, capital=capital[k], unit_mw=size[k])
        costs = []
        for mw in (size * counts for counts in product(range(6), range(15))):
            base = np.minimum(load, mw[0])
            peak = np.minimum(load - base, mw[1])
            costs.append(capital @ mw + (5 * base + 25 * peak + 90 * (load - base - peak)).sum())
        best += min(costs)
    assert solved(n, mip_rel_gap=0) == near(best)


@quiet
def test_a_study_states_the_unit_and_what_cannot_have_one_is_refused():
    n = two_buses(days=2)
    keys = {"lead_times": {"gas": 1}, "technologies": {"gas": GAS | {"unit_mw": 50}}}
    made = built(n, **keys)
    assert made.meta["largeloads"]["orders"]["gas"] == {"unit_mw": 50}
    for wrong in ({"unit_mw": 0}, {"unit_mw": 50, "max_order_mw": 20}):
        with pytest.raises(InputError, match="unit_mw"):
            ll.allow_orders(made, "gas", **wrong)
    n.add("Generator", "more", bus="west", carrier="gas", p_nom_extendable=True)
    (problem,) = problems_of(inputs_of, n, **keys)
    assert problem.startswith("technologies.gas.unit_mw") and "p_nom_mod" in problem
