"""The table of plants: their technologies, costs, outages, least outputs and CO2."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.equipment_names import EquipmentNames
from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.networks.grid_files.case import NO_COST_COLUMN, fuel_name
from pypsa_largeloads.io.networks.grid_files.units import convert_to_storage
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.attributes import set_series, set_value
from pypsa_largeloads.model.operation.forced_outages import RATE, REPAIR, TERMS, UNIT
from pypsa_largeloads.model.policy.co2_factors import STATED_COLUMN

# The table's column of tonnes per MWh of output, which stays on the generators.
CO2_COLUMN = "co2_t_per_mwh"
# No plant emits this much, so a larger number is in kg or lb.
_MOST_T_PER_MWH = 10

_amount = partial(Column, "number", required=False, blank_ok=True, minimum=0)
_COLUMNS = {
    "name": Column(
        aliases=("plant", "generator", "unit", "gen uid", "generator name", "unit name")
    ),
    "technology": Column("text", ("carrier",), required=False, blank_ok=True),
    "fuel": Column(required=False, blank_ok=True),
    "usd_per_mwh": _amount(("marginal cost", "cost"), minimum=None, resembles="cost|usd"),
    "storage_hours": _amount(),
    RATE: _amount(("for", "efor", "eford"), maximum=1, unit="share", resembles="outage rate"),
    REPAIR: _amount(
        ("repair hours", "mttr", "mttr h", "mttr hr", "mttr hours"), resembles=r"\b(mttr|repair)\b"
    ),
    UNIT: _amount(("unit mw", "unit size", "unit size mw"), unit="MW"),
    "min_output": _amount(("minimum output", "must run share"), maximum=1, unit="share"),
    # Pmin is the least output of a unit that runs, and says nothing of whether it must.
    "must_run_mw": _amount(("min output mw", "minimum output mw"), unit="MW", resembles="^p ?min"),
    CO2_COLUMN: _amount(
        ("co2 t/mwh", "t co2/mwh", "co2 tonnes per mwh"), maximum=_MOST_T_PER_MWH, resembles="co2"
    ),
}
_KINDS = ("Generator", "StorageUnit")


def describe_plants(n: pypsa.Network, path: Path) -> pd.Series:
    """Put the table on the network's generators and storage. A blank cell changes nothing.

    Returns the least outputs for `set_least_outputs`, which must wait for the profiles.
    """
    stated = read_table(path, _COLUMNS)
    if len(stated.columns) == 1:
        raise InputError(f"{path}: has none of the columns {', '.join([*_COLUMNS][1:])}. Add one.")
    source = stated.attrs["source"]
    table = EquipmentNames(n, _KINDS, "generator").index(stated, "name")
    table = table.reindex(columns=["row", *_COLUMNS])
    for component, own in _by_component(n, table).items():
        is_fuel = "technology" not in stated
        _set_technologies(n, component, own["fuel" if is_fuel else "technology"], is_fuel)
        if len(cost := own["usd_per_mwh"].dropna()):
            set_value(n, component, "marginal_cost", cost.index, cost)
            if NO_COST_COLUMN in n.c[component].static:
                n.c[component].static.loc[cost.index, NO_COST_COLUMN] = 0.0
        if len(hours := own["storage_hours"][own["storage_hours"] > 0]):
            if component == "Generator":
                convert_to_storage(n, hours)
            else:
                set_value(n, component, "max_hours", hours.index, hours)
    parts = _by_component(n, table)
    for component, own in parts.items():
        for column, values in own[TERMS].dropna(axis=1, how="all").items():
            n.c[component].static.loc[values.dropna().index, column] = values.dropna()
    plants = parts["Generator"]
    capacity = n.generators["p_nom"][plants.index]
    unfit = parts["StorageUnit"][["min_output", "must_run_mw", CO2_COLUMN]] > 0
    faults = {
        "is storage, which has no least output and no CO2. Leave them blank": unfit.any(axis=1),
        "has both min_output and must_run_mw. Keep one": (
            plants["min_output"].notna() & plants["must_run_mw"].notna()
        ),
        "must run above its capacity. Lower its must_run_mw": plants["must_run_mw"] > capacity,
    }
    refuse(
        [
            f"{source}, row {table.at[name, 'row']}: {quoted(table.at[name, 'name'])} {text}."
            for text, chosen in faults.items()
            for name in chosen.index[chosen]
        ]
    )
    _set_co2(n, plants[CO2_COLUMN].dropna(), source)
    return plants["min_output"].fillna(plants["must_run_mw"] / capacity).dropna()


def set_least_outputs(n: pypsa.Network, share: pd.Series) -> None:
    """p_min_pu[s] = min(share, p_max_pu[s]), so that no plant must give more than it can."""
    varying = share.index.intersection(n.generators_t["p_max_pu"].columns)
    steady = share.drop(varying)
    least = steady.clip(upper=n.generators["p_max_pu"][steady.index])
    set_value(n, "Generator", "p_min_pu", steady.index, least)
    if len(varying):
        most = n.generators_t["p_max_pu"][varying]
        set_series(n, "Generator", "p_min_pu", most.clip(upper=share[varying], axis=1))


def _by_component(n: pypsa.Network, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    is_generator = table.index.isin(n.generators.index)
    return dict(zip(_KINDS, (table[is_generator], table[~is_generator]), strict=True))


def _set_technologies(n: pypsa.Network, component: str, stated: pd.Series, is_fuel: bool) -> None:
    static = n.c[component].static
    stated = stated[stated.notna() & (stated != "")]
    if is_fuel and len(stated):
        # A case that names its units has tables that spell its fuels as it does: NG is our gas.
        is_named = assets.column(n, component, "label", "")[stated.index] != ""
        stated = stated[~is_named | (stated.map(fuel_name) != static["carrier"][stated.index])]
    for name in stated.unique():
        assets.add_carrier(n, name)
    if len(stated):
        static.loc[stated.index, "carrier"] = stated


def _set_co2(n: pypsa.Network, tonnes: pd.Series, source: str) -> None:
    """PyPSA counts the carrier's factor over the plant's efficiency: efficiency = factor / tonnes.

    A carrier without a factor gets the mean of its plants.
    """
    plants = n.c.generators.static
    problems = []
    for carrier, own in tonnes.groupby(plants["carrier"][tonnes.index]):
        assets.add_carrier(n, carrier)
        factor = np.nan_to_num(n.carriers.at[carrier, "co2_emissions"])
        others = plants.index[(plants["carrier"] == carrier) & (plants["p_nom"] > 0)]
        if not factor and len(blank := others.difference(own.index)):
            problems.append(
                f"{source}: has {CO2_COLUMN} for some plants of {quoted(carrier)}, and not for "
                f"{listed(list(blank))}. Give it for all of them."
            )
        factor = factor or own.mean()
        if factor and (own == 0).any():
            problems.append(
                f"{source}: {listed(list(own.index[own == 0]))} have no CO2, unlike the rest of "
                f"{quoted(carrier)}. Give them a technology of their own."
            )
        elif factor:
            set_value(n, "Generator", "efficiency", own.index, factor / own)
        n.c.carriers.static.loc[carrier, ["co2_emissions", STATED_COLUMN]] = [factor, 1.0]
        plants.loc[own.index, CO2_COLUMN] = own
    refuse(problems)
