"""The study values that the case's files hold: costs, fuel prices and demand by year."""

from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_largeloads.cases.tx123bt.files import Files
from pypsa_largeloads.cases.tx123bt.grid import to_carriers
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.tables.reader import Column, read_table

_ATB = {
    "name": Column("text", ("technology_alias",)),
    "design": Column("text", ("techdetail",)),
    "parameter": Column("text", ("core_metric_parameter",)),
    "year": Column("integer", ("core_metric_variable",)),
    "value": Column("number", blank_ok=True, minimum=0),
}
_ATB_NAMES = {
    "Natural Gas": "gas",
    "Coal": "coal",
    "Nuclear": "nuclear",
    "Hydropower": "hydro",
    "Land-Based Wind": "wind",
    "Utility PV": "solar",
    "Utility-Scale Battery Storage": "battery",
}
# Each parameter's study key, and the factor to that key's unit.
_ATB_PARAMETERS = {
    "capex": ("capital_usd_per_mw", 1000),
    "fixed o&m": ("fixed_om_usd_per_mw_year", 1000),
    "variable o&m": ("variable_usd_per_mwh", 1),
    "heat rate": ("heat_rate_mmbtu_per_mwh", 1),
}
_FUEL = {"fuel": Column("text"), "year": Column("integer"), "value": Column("number", minimum=0)}
_FUEL_NAMES = {"Natural Gas": "gas", "Steam Coal": "coal", "Uranium": "nuclear"}
_DEMAND = {
    name: Column("number", (heading,), minimum=0)
    for name, heading in {
        "base_energy": "E_Base(MWh)",
        "data_centres_energy": "E_DataCenters(MWh)",
        "refining_energy": "E_EOR(MWh)",
        "data_centres_peak": "P_Peak_DataCenters(MW)",
        "refining_peak": "P_EOR(MW)",
        "total_peak": "P_Peak_Total(MW)",
    }.items()
}
SECTORS = ("data_centres", "refining")


def read_values(files: Files) -> dict[str, Any]:
    """The values, in the shape of a study file."""
    table = read_table(files["demand"], {"year": Column("integer"), **_DEMAND})
    demand = {name: _by_year(files["demand"], table, name) for name in _DEMAND}
    # The base load takes what the sectors leave of the total peak. The stated total is then met
    # to the MW, and falls with a sector that is dropped.
    table["base_peak"] = table.total_peak - sum(table[f"{sector}_peak"] for sector in SECTORS)
    return {
        "technologies": _technologies(files),
        "demand": {
            "energy_mwh": demand["base_energy"],
            "peak_mw": _by_year(files["demand"], table, "base_peak"),
        },
        "large_loads": {
            sector: {
                "shares": files[sector],
                "energy_mwh": demand[f"{sector}_energy"],
                "peak_mw": demand[f"{sector}_peak"],
            }
            for sector in SECTORS
        },
    }


def _technologies(files: Files) -> dict[str, dict[str, Any]]:
    values: dict[str, dict[str, Any]] = {carrier: {} for carrier in _ATB_NAMES.values()}
    path = files["costs"]
    costs = read_table(path, _ATB).dropna(subset="value")
    # The table has two sizes of reactor, and the paper takes the large one.
    costs = costs[costs.design.str.casefold() != "nuclear - small"]
    carriers = to_carriers(path, costs.name, _ATB_NAMES)
    for (carrier, parameter), rows in costs.groupby([carriers, costs.parameter.str.casefold()]):
        if parameter in _ATB_PARAMETERS:
            key, factor = _ATB_PARAMETERS[parameter]
            values[carrier][key] = _by_year(path, rows.assign(value=rows.value * factor), "value")
    path = files["fuel"]
    prices = read_table(path, _FUEL)
    for carrier, rows in prices.groupby(to_carriers(path, prices.fuel, _FUEL_NAMES)):
        values[carrier]["fuel_usd_per_mmbtu"] = _by_year(path, rows, "value")
    for fuel, carrier in _FUEL_NAMES.items():
        if "fuel_usd_per_mmbtu" not in values[carrier]:
            raise InputError(f"{path}: has no price for {fuel}. Add its rows.")
    return values


def _by_year(path: Path, rows: pd.DataFrame, column: str) -> dict[int, float]:
    refuse(
        [
            f"{path}, row {row}: repeats an earlier row's figure for {year}. Keep one."
            for row, year in rows.year[rows.year.duplicated()].items()
        ]
    )
    return rows.set_index("year")[column].to_dict()
