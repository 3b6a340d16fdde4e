"""A town behind a line, small enough to work by hand: four days of four six-hour steps."""

import numpy as np
import pandas as pd
import pypsa
from study_kit import study

import pypsa_largeloads as ll

# Each step stands for this many hours of the year.
HOURS = 8760 / 16
# The mean day is 50, 72.5, 95, 50, which 100 MW can serve. Days 3 and 4 are short.
TOWN = [50, 60, 70, 50, 50, 60, 80, 50, 50, 60, 110, 50, 50, 110, 120, 50]
GAS = {"capital_usd_per_mw": 1e6, "fixed_om_usd_per_mw_year": 0}


def _calendar(steps):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2019-01-01", periods=steps, freq="6h"))
    n.snapshot_weightings.loc[:, :] = 8760 / steps
    n.snapshot_weightings["stores"] = 6.0
    n.add("Carrier", ["AC", "gas"], co2_emissions=[0.0, 0.5])
    return n


def town(load=TOWN, line_mw=500.0, plant_mw=100.0):
    n = _calendar(len(load))
    n.add("Bus", ["west", "east"], v_nom=380.0)
    n.add("Line", "tie", bus0="west", bus1="east", x=1, r=0.1, s_nom=line_mw, carrier="AC")
    n.add("Load", "town", bus="east", p_set=np.array(load, dtype=float))
    n.add("Generator", "plant", bus="west", carrier="gas", p_nom=plant_mw, marginal_cost=20.0)
    return n


def village(load=TOWN, plant_mw=100.0):
    """The town with its plant on its own bus: a smaller model, where the line plays no part."""
    n = _calendar(len(load))
    n.add("Bus", "east", v_nom=380.0)
    n.add("Load", "town", bus="east", p_set=np.array(load, dtype=float))
    n.add("Generator", "plant", bus="east", carrier="gas", p_nom=plant_mw, marginal_cost=20.0)
    return n


def add_town(n, name, load=TOWN, line_mw=500.0, plant_mw=100.0, carrier="gas"):
    """A further town on an island of its own, so that one model answers several cases."""
    west, east = f"{name} west", f"{name} east"
    n.add("Bus", [west, east], v_nom=380.0)
    n.add("Line", f"{name} tie", bus0=west, bus1=east, x=1, r=0.1, s_nom=line_mw, carrier="AC")
    n.add("Load", name, bus=east, p_set=np.array(load, dtype=float))
    n.add("Generator", name, bus=west, carrier=carrier, p_nom=plant_mw, marginal_cost=20.0)
    return n


def solve(n, options=None, **sections):
    defaults = {"years": {"first": 2025, "last": 2025}, "costs": {"unserved": 1000}}
    return ll.solve(study(**(defaults | sections)), network=n, **(options or {}))


def mesh(seed, days=6):
    """Four buses in a ring with a chord, with wind, a battery and tight lines."""
    rng = np.random.default_rng(seed)
    n = town(rng.uniform(20, 70, 4 * days), line_mw=60.0, plant_mw=130.0)
    steps = len(n.snapshots)
    n.add("Carrier", ["wind", "battery"])
    n.add("Bus", ["north", "south"], v_nom=380.0)
    ends = {"bus0": ["west", "north", "east", "south"], "bus1": ["north", "east", "south", "west"]}
    sizes = {"x": rng.uniform(1, 3, 4), "s_nom": rng.uniform(30, 60, 4)}
    n.add("Line", list("abcd"), **ends, **sizes, r=0.1, carrier="AC")
    n.add("Load", "mill", bus="south", p_set=rng.uniform(10, 40, steps))
    n.add("Generator", "wind", bus="north", carrier="wind", p_nom=60, p_max_pu=rng.random(steps))
    n.add("StorageUnit", "battery", bus="east", carrier="battery", p_nom=10, max_hours=8)
    n.storage_units["efficiency_store"] = 0.9
    return n


def least_shortage(n, bus=None, mw=0.0, allowance=0.0, scale=1.0):
    """By PyPSA alone, with storage cycling daily: the least unserved MWh beside an extra load."""
    n = n.copy()
    n.generators["marginal_cost"] = 0.0
    for name, load in n.loads.iterrows():
        n.loads_t.p_set[name] *= scale
        shed = {"p_nom": 1.0, "p_max_pu": n.loads_t.p_set[name], "marginal_cost": 1.0}
        n.add("Generator", f"shed {name}", bus=load["bus"], **shed)
    if bus is not None:
        n.add("Load", "extra", bus=bus, p_set=mw)
        n.add("Generator", "allowed", bus=bus, p_nom=mw, e_sum_max=allowance * mw * 8760)
        n.add("Generator", "beyond", bus=bus, p_nom=mw, marginal_cost=1e3)
    n.storage_units["cyclic_state_of_charge"] = True
    # A store that is its own for each day cycles daily.
    for name, unit in n.storage_units.iterrows():
        n.remove("StorageUnit", name)
        for day in range(len(n.snapshots) // 4):
            on = 1.0 * (np.arange(len(n.snapshots)) // 4 == day)
            kept = unit[["bus", "p_nom", "max_hours", "efficiency_store", "cyclic_state_of_charge"]]
            n.add("StorageUnit", f"{name} {day}", p_max_pu=on, p_min_pu=-on, **kept)
    n.optimize(log_to_console=False, include_objective_constant=False)
    return n.objective
