"""The hooks against a second formulation, on seeded random networks."""

import math

import numpy as np
import pandas as pd
import pytest
from model.reference import random_case, reference_cost
from model.tiny import near, network, offer, plant, series, solved

import pypsa_largeloads as ll
from pypsa_largeloads.model import solution


def network_of(case, *, paper):
    weight = np.repeat(case.day_weights, case.steps) * case.hours
    n = network(case.years, 2 * case.steps, hours=case.hours, weight=weight)
    buses = list("0123")
    n.add("Bus", buses)
    n.add(
        "Load", buses, bus=buses, p_set=pd.DataFrame(case.load.reshape(-1, 4), n.snapshots, buses)
    )
    lines = pd.DataFrame(case.lines, columns=["bus0", "bus1", "x", "s_nom", "length"])
    lines = lines.astype({"bus0": str, "bus1": str}).rename(index=str)
    n.add("Line", lines.index, **lines)
    for technology, bus, mw, low, high, ramp, price in case.plants:
        plant(
            n, f"{technology} {bus}", str(bus), technology, p_nom=mw, p_min_pu=series(n, low),
            p_max_pu=series(n, high), ramp_limit_up=ramp, ramp_limit_down=ramp,
            marginal_cost=series(n, np.repeat(price, 2 * case.steps)),
        )  # fmt: skip
    n.add(
        "StorageUnit", buses, bus=buses, carrier="battery", max_hours=case.storage_hours,
        efficiency_store=case.efficiency, efficiency_dispatch=case.efficiency,
    )  # fmt: skip
    for technology, lead in case.lead.items():
        offer(
            n,
            technology,
            lead=lead,
            capital=pd.Series(case.capital[technology], case.years),
            fixed_om=pd.Series(case.fixed_om[technology], case.years),
            max_order_mw=case.largest_order,
            cost_factor=lines["length"] if technology == "line" else None,
        )
    ll.add_large_load(
        n,
        "data",
        regions=dict(enumerate(buses for buses, _ in case.regions)),
        mw=pd.DataFrame(dict(enumerate(mw for _, mw in case.regions)), case.years),
        **({"split": "hourly"} if paper else {}),
    )
    credits = "nameplate" if paper else {"wind": case.wind_credit}
    ll.require_peak_capacity(n, pd.Series(case.peak, case.years), credits=credits)
    terms = {"applies_to": "line_capital", "capital": "overnight"} if paper else {}
    ll.set_discounting(n, case.rate, case.base_year, **terms)
    ll.set_days(n, case.steps, storage="published" if paper else "daily")
    ll.allow_unserved(n, case.unserved, bounded=not paper)
    ll.allow_spill(n, case.spill, bounded=not paper)
    return n


@pytest.mark.parametrize(("seed", "paper"), [(0, False), (2, True)])
def test_both_formulations_cost_the_same(seed, paper):
    case = random_case(seed)
    n = network_of(case, paper=paper)
    ll.set_reconductoring(n, math.inf)
    assert solved(n) == near(reference_cost(case, paper=paper))
    # The comparison says little unless the case uses what the hooks add.
    assert set(solution.orders(n)["technology"]) >= {"wind", "battery", "line"}
