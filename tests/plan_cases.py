"""Small networks and studies that the tests of results, commands and sweeps share."""

import tempfile
from functools import cache
from pathlib import Path

import pandas as pd
import pypsa
import yaml

import pypsa_largeloads as ll

YEARS = [2030, 2031, 2032]


def empty_network(steps=2, hours=10.0):
    n = pypsa.Network(name="tiny")
    n.set_snapshots(pd.MultiIndex.from_product([YEARS, range(steps)]))
    n.investment_periods = YEARS
    n.snapshot_weightings[["objective", "generators"]] = hours
    return n


def solve_plainly(n):
    n.optimize(
        multi_investment_periods=True,
        extra_functionality=ll.extra_functionality,
        include_objective_constant=False,
        log_to_console=False,
    )
    return n


def two_towns():
    """Gas at `01001` feeds 50 MW at `NA` and a large load there of 30, 60 and 90 MW.

    Gas (100 MW) and the line (70 MW) both take a year, so 10 MW goes unserved in 2030.
    """
    n = empty_network()
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Carrier", "AC")
    n.add("Bus", ["01001", "NA"], v_nom=380.0)
    n.add("Line", "=1+1", bus0="01001", bus1="NA", x=10.0, s_nom=70.0)
    n.add("Generator", "plant", bus="01001", carrier="gas", p_nom=100, marginal_cost=20.0)
    n.c.generators.static["efficiency"] = 0.5
    n.add("Load", "town", bus="NA", p_set=50.0)
    ll.set_discounting(n, 0.25, 2030, capital="overnight")
    ll.set_lead_times(n, {"gas": 1, "line": 1})
    for technology, price in (("gas", 1000.0), ("line", 100.0)):
        ll.set_costs(n, technology, capital_usd_per_mw=price)
        ll.allow_orders(n, technology)
    mw = {"+east": dict(zip(YEARS, (30, 60, 90), strict=True))}
    ll.add_large_load(n, "servers", regions={"+east": ["NA"]}, mw=mw)
    ll.allow_unserved(n, 900, by_sector={"servers": 500})
    return n


@cache
def solved_towns():
    return solve_plainly(two_towns())


_WRITTEN = {}


def netcdf_bytes(n):
    """A network that does not change is slow to write, and so is written once."""
    if id(n) not in _WRITTEN:
        with tempfile.TemporaryDirectory() as folder:
            n.export_to_netcdf(Path(folder, "n.nc"))
            _WRITTEN[id(n)] = n, Path(folder, "n.nc").read_bytes()
    return _WRITTEN[id(n)][1]


def save_networks_quickly(monkeypatch):
    monkeypatch.setattr(
        "pypsa_largeloads.results.plan.write_network",
        lambda n, path: path.write_bytes(netcdf_bytes(n)),
    )


@cache
def _grid():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=8, freq="6h"))
    n.snapshot_weightings.loc[:, :] = 8760 / 8
    n.snapshot_weightings["stores"] = 6.0
    n.add("Carrier", ["gas", "AC"], co2_emissions=[0.2, 0.0])
    n.add("Bus", ["west", "east"], v_nom=380.0)
    n.add("Line", "tie", bus0="west", bus1="east", x=10.0, r=1.0, s_nom=500.0)
    n.add("Generator", "plant", bus="west", carrier="gas", p_nom=100, marginal_cost=20.0)
    n.add("Load", "town", bus="east", p_set=[60, 80, 100, 70, 50, 70, 90, 60])
    return n


def write_study(folder, **changes):
    """A study of two buses and two days, whose load outgrows its gas plant."""
    (folder / "grid.nc").write_bytes(netcdf_bytes(_grid()))
    study = {
        "format_version": 1,
        "network": "grid.nc",
        "years": {"first": 2030, "last": 2033},
        "lead_times": {"gas": 1},
        "demand": {"annual_growth": 0.2},
        "costs": {"discount_rate": 0.05, "unserved": 1000, "capital": "overnight"},
        "outage_screens": False,
        "technologies": {"gas": {"capital_usd_per_mw": 1e6, "fixed_om_usd_per_mw_year": 1e4}},
        "days": {"count": 2},
    }
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(study | changes))
    return path
