"""More flexibility never costs more, and none costs what firm load does."""

import numpy as np
import pandas as pd
from model.tiny import near, network, solved

import pypsa_largeloads as ll
from pypsa_largeloads.model import solution

BUSES = ("a", "b", "c")
# Each copy of the grid is an island with one sector, whose limits are scaled by this much.
SCALES = {"firm": None, "zero": 0.0, "some": 0.4, "more": 1.0}


def add_copy(n, name, seed):
    rng = np.random.default_rng(seed)
    buses = pd.Index([f"{name} {bus}" for bus in BUSES])

    def hourly(low, high):
        return pd.DataFrame(rng.uniform(low, high, (len(n.snapshots), 3)), n.snapshots, buses)

    n.add("Bus", buses)
    n.add("Load", buses, bus=buses, p_set=hourly(0, 10))
    n.add(
        "Generator", buses, bus=buses, p_nom=25, p_max_pu=hourly(0, 1), marginal_cost=hourly(0, 99)
    )
    regions = {"west": buses[:2], "east": buses[2:]}
    mw = pd.DataFrame(rng.uniform(5, 15, (2, 2)), [2025, 2026], list(regions))
    profile = pd.Series(rng.uniform(0.3, 1, 4))
    ll.add_large_load(n, name, regions=regions, mw=mw, profile=profile)
    if SCALES[name] is not None:
        share, usd = SCALES[name] * rng.uniform(0.3, 0.9, 5), rng.uniform(1, 60, 5)
        ll.allow_curtailment(n, name, usd_per_mwh=usd[0] / 3, energy_share=share[0] / 9)
        ll.allow_shifting(n, name, usd_per_mwh=usd[1] / 9, share=share[1])
        ll.allow_moving(n, name, usd_per_mwh=usd[2] / 9, share=share[2])
        ll.allow_backup(n, name, usd_per_mwh=usd[3], share=share[3] / 3, co2_t_per_mwh=0)
        ll.allow_delay(n, name, usd_per_mw_year=usd[4], share=share[4] / 3)


def test_more_flexibility_never_costs_more():
    n = network((2025, 2026), steps=4, hours=12, weight=1)
    ll.set_days(n, 2)
    for name in SCALES:
        add_copy(n, name, seed=1)
    ll.allow_unserved(n, 500)
    total = solved(n)

    power, plants = n.generators_t.p, n.generators
    paid = (power * n.get_switchable_as_dense("Generator", "marginal_cost")).sum()
    usd = paid.groupby(plants["bus"].str[:4]).sum()
    used = solution.flexibility_used(n)
    usd = usd.add(used[used["measure"] == "delay"].groupby("sector")["usd"].sum(), fill_value=0)
    assert usd.sum() == near(total)
    assert usd["zero"] == near(usd["firm"])
    assert usd["more"] < usd["some"] < usd["zero"]

    mwh = used.groupby(["sector", "measure"])["mwh"].sum()
    assert mwh["zero"].tolist() == near([0] * 5)
    assert (mwh["more"] > 0).all()
    assert (n.links_t.p0 >= -1e-7).all(axis=None)
    stops = plants["carrier"].str.contains("curtailment|_out|delay|unserved")
    stopped = power.loc[:, stops].T.groupby(plants["bus"]).sum().T
    assert (stopped <= n.loads_t.p_set[stopped.columns] + 1e-7).all(axis=None)
