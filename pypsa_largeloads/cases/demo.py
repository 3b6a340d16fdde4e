"""A small Texas-like grid. Every number in it is made up.

Wind and sun are in the west and the cities in the east, with thin lines between them. Data
centres arrive faster than gas plants and lines can be built.
"""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy.signal import lfilter

from pypsa_largeloads.cases.outage_rates import with_outage_rates
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR, Inputs
from pypsa_largeloads.inputs.prepare import prepare_inputs
from pypsa_largeloads.study.schema import Study

SEED = 12
YEARS = range(2025, 2061)

# Longitude, latitude, region, and mean load in MW.
_BUSES = {
    "Windmill": (-101.8, 35.0, "Plains", 150),
    "Cotton": (-101.7, 33.5, "Plains", 250),
    "Mesa": (-103.3, 31.3, "Basin", 300),
    "Derrick": (-101.9, 31.9, "Basin", 450),
    "Crossing": (-99.7, 32.4, "Prairie", 250),
    "Stockyard": (-97.4, 32.8, "Prairie", 1100),
    "Uptown": (-96.6, 32.9, "Prairie", 1500),
    "Pines": (-95.0, 31.9, "Woods", 300),
    "Granite": (-97.8, 30.4, "Hills", 800),
    "Mission": (-98.6, 29.4, "Hills", 800),
    "Bayou": (-95.4, 29.8, "Coast", 1700),
    "Harbour": (-97.4, 27.8, "Coast", 400),
}
_LINES_MW = {
    ("Windmill", "Cotton"): 900,
    ("Windmill", "Stockyard"): 600,
    ("Cotton", "Crossing"): 700,
    ("Cotton", "Derrick"): 600,
    ("Mesa", "Derrick"): 600,
    ("Mesa", "Mission"): 400,
    ("Derrick", "Crossing"): 600,
    ("Crossing", "Stockyard"): 900,
    ("Crossing", "Granite"): 500,
    ("Stockyard", "Uptown"): 1600,
    ("Stockyard", "Granite"): 900,
    ("Uptown", "Pines"): 1300,
    ("Pines", "Bayou"): 1000,
    ("Granite", "Mission"): 900,
    ("Granite", "Bayou"): 800,
    ("Mission", "Harbour"): 900,
    ("Bayou", "Harbour"): 900,
}
_PLANTS_MW = {
    "gas": {"Uptown": 1900, "Bayou": 3300, "Harbour": 1500},
    "coal": {"Pines": 1800},
    "nuclear": {"Stockyard": 1200},
    "hydro": {"Granite": 150},
    "wind": {"Windmill": 1700, "Cotton": 1000, "Crossing": 900, "Harbour": 500},
    "solar": {"Mesa": 900, "Derrick": 400, "Mission": 300},
}
# Capital cost in 2025 in USD/kW and its yearly change, then fixed O&M in USD/kW a year.
_CAPITAL = {
    "gas": (1400, -0.005, 32),
    "coal": (4000, 0.0, 85),
    "nuclear": (8000, -0.01, 170),
    "hydro": (6500, 0.0, 95),
    "wind": (1500, -0.015, 31),
    "solar": (1000, -0.035, 21),
    "battery": (1600, -0.035, 38),
}
# Variable O&M in USD/MWh, fuel in USD/MMBtu, and heat rate in MMBtu/MWh.
_RUNNING = {"gas": (2.0, 3.8, 6.6), "coal": (9.0, 2.0, 9.0), "nuclear": (3.0, 0.7, 10.5)}


def read_inputs(study: Study) -> Inputs:
    """The inputs of a study on the demo grid."""
    return prepare_inputs(study, demo_network(), case_values=with_outage_rates(_values()))


def demo_network(seed: int = SEED) -> pypsa.Network:
    """The grid with one hourly year of load and weather."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network(name="demo (made-up data)")
    n.set_snapshots(pd.date_range("2025-01-01", periods=HOURS_PER_YEAR, freq="h"))
    n.add("Carrier", ["AC", *_PLANTS_MW])
    buses = pd.DataFrame.from_dict(_BUSES, orient="index", columns=["x", "y", "zone", "load_mw"])
    n.add("Bus", buses.index, v_nom=345.0, **buses[["x", "y", "zone"]])

    starts, ends = map(list, zip(*_LINES_MW, strict=True))
    places = buses[["x", "y"]]
    km = pypsa.geo.haversine_pts(places.loc[starts].to_numpy(), places.loc[ends].to_numpy())
    names = [f"{start}-{end}" for start, end in _LINES_MW]
    ohms = {"x": 0.35 * km, "r": 0.03 * km}
    mw = list(_LINES_MW.values())
    n.add("Line", names, bus0=starts, bus1=ends, s_nom=mw, length=km, carrier="AC", **ohms)

    load = _load_shapes(rng, len(buses)) * buses.load_mw.to_numpy()
    n.add("Load", buses.index, bus=buses.index, p_set=pd.DataFrame(load, n.snapshots, buses.index))
    weather = {"wind": _wind, "solar": _sun}
    for carrier, plants in _PLANTS_MW.items():
        names = [f"{bus} {carrier}" for bus in plants]
        factors: pd.DataFrame | float = 1.0
        if carrier in weather:
            factors = pd.DataFrame(weather[carrier](rng, len(plants)), n.snapshots, names)
        mw = list(plants.values())
        n.add("Generator", names, bus=list(plants), carrier=carrier, p_nom=mw, p_max_pu=factors)
    return n


def _values() -> dict[str, Any]:
    """The study's values that change by year."""
    technologies: dict[str, dict[str, Any]] = {
        name: {
            "capital_usd_per_mw": {
                year: 1000 * round(price * (1 + change) ** (year - YEARS[0])) for year in YEARS
            },
            "fixed_om_usd_per_mw_year": 1000 * fixed,
        }
        for name, (price, change, fixed) in _CAPITAL.items()
    }
    for name, costs in _RUNNING.items():
        keys = ("variable_usd_per_mwh", "fuel_usd_per_mmbtu", "heat_rate_mmbtu_per_mwh")
        technologies[name] |= dict(zip(keys, costs, strict=True))
    peak = {year: 550 * min(year - YEARS[0], 10) for year in YEARS}
    share = {year: min(year - YEARS[0], 20) / 20 for year in YEARS}
    heat = {"heat_demand_mw": 2000, "electrified_share": share, "heating_efficiency": 0.97}
    return {
        "technologies": technologies,
        "large_loads": {"data_centres": {"peak_mw": peak, "load_factor": 0.9}, "refining": heat},
    }


def _wave(hours: int, peak_at: float) -> np.ndarray:
    """A column that swings between -1 and 1 once in so many hours."""
    return np.cos(2 * np.pi * (np.arange(HOURS_PER_YEAR)[:, None] - peak_at) / hours)


def _noise(rng: np.random.Generator, places: int, hours: float) -> np.ndarray:
    """Weather of unit variance that lasts about so many hours, and is mostly shared by places."""
    memory = np.exp(-1 / hours)
    shocks = rng.standard_normal((HOURS_PER_YEAR, places + 1))
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)
    return 0.8 * slow[:, :1] + 0.6 * slow[:, 1:]


def _load_shapes(rng: np.random.Generator, places: int) -> np.ndarray:
    summer = _wave(HOURS_PER_YEAR, 205 * 24)
    daily = (0.14 + 0.05 * summer) * _wave(24, 16)
    shape = 1 + 0.12 * summer + daily + 0.04 * _noise(rng, places, 48)
    return shape / shape.mean(axis=0)


def _wind(rng: np.random.Generator, places: int) -> np.ndarray:
    season = _wave(HOURS_PER_YEAR, 70 * 24)
    night = _wave(24, 1)
    strength = -0.5 + 0.45 * season + 0.45 * night + 1.2 * _noise(rng, places, 30)
    return (1 / (1 + np.exp(-strength))).round(4)


def _sun(rng: np.random.Generator, places: int) -> np.ndarray:
    height = np.clip(0.85 * _wave(24, 12.5) + 0.2 * _wave(HOURS_PER_YEAR, 172 * 24), 0, None)
    clear = np.clip(0.85 + 0.18 * _noise(rng, places, 20), 0.2, 1)
    return (0.95 * np.minimum(height, 1) ** 0.7 * clear).round(4)
