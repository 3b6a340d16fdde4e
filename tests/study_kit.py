"""Small networks and studies for the tests of the builder."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.study.changes import merge
from pypsa_largeloads.study.schema import validate

quiet = pytest.mark.filterwarnings("ignore::pypsa_largeloads.errors.LargeLoadsWarning")

GAS = {"capital_usd_per_mw": 1000, "fixed_om_usd_per_mw_year": 0}


def two_buses(days=365, step_hours=1, seed=0):
    """Gas and wind in the west; 100 MW of flat load there, and a varying load in the east."""
    rng = np.random.default_rng(seed)
    steps = days * 24 // step_hours
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2019-01-01", periods=steps, freq=f"{step_hours}h"))
    n.snapshot_weightings.loc[:, :] = float(step_hours)
    n.add("Carrier", ["AC", "gas", "wind"])
    n.add("Bus", ["west", "east"], x=[-101.0, -96.0], y=31.0)
    n.add("Line", "tie", bus0="west", bus1="east", x=1, r=0.1, s_nom=1000, length=100, carrier="AC")
    n.add("Load", "west", bus="west", p_set=100)
    n.add("Load", "east", bus="east", p_set=rng.uniform(100, 300, steps))
    n.add("Generator", "gas", bus="west", carrier="gas", p_nom=500, marginal_cost=10)
    n.add("Generator", "wind", bus="west", carrier="wind", p_nom=50, p_max_pu=rng.random(steps))
    return n


def study(**sections):
    """Costs are worked by hand, so capital is paid at once. Screens have tests of their own."""
    values = {
        "format_version": 1,
        "years": {"first": 2025, "last": 2027},
        "costs": {"discount_rate": 0, "capital": "overnight"},
        "outage_screens": False,
        "days": {"count": 1, "tested": 0},
    }
    return validate(merge(values, sections), "test")


def inputs_of(n, **sections):
    return read_inputs(study(**sections), n)


def built(n, **sections):
    inputs = inputs_of(n, **sections)
    return build_network(inputs, choose_days(inputs))


def problems_of(function, *args, **kwargs):
    with pytest.raises(InputError) as caught:
        function(*args, **kwargs)
    return caught.value.problems


def annual_mwh(n, series):
    """By period, for a time series of a built network."""
    return series.mul(n.snapshot_weightings.generators, axis=0).groupby(level=0).sum()
