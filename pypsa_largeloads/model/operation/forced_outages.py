"""The columns that say how a network's plants fail, for peak credits and the adequacy test."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, electricity, settings

RATE = "forced_outage_rate"
REPAIR = "mean_repair_hours"
UNIT = "outage_unit_mw"
# The sizes of the real units that an existing plant merges, as numbers with spaces between.
REAL_UNITS = "unit_sizes_mw"
HOURLY = "hourly_outage_rates"
TERMS = [RATE, REPAIR, UNIT]
COMPONENTS = ("Generator", "StorageUnit", "Link", "Process")
# Storage that states no rate takes these, from NREL's ReEDS model (outage_forced_static.csv and
# mttr.csv in inputs/plant_characteristics): that of pumped hydro, or else that of batteries.
_PUMPED = electricity.any_word(r"phs|psh|pumped|hydro|reservoir")
_PUMPED_RATE = 0.04
_BATTERY_RATE = 0.02
STORAGE_REPAIR_HOURS = 24.0


def set_forced_outages(
    n: pypsa.Network,
    technology: str,
    *,
    forced_outage_rate: float,
    mean_repair_hours: float | None = None,
    outage_unit_mw: float | None = None,
) -> None:
    """Say how a technology's units fail, in the columns of the same names.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    technology : str
        A carrier of plants or storage.
    forced_outage_rate : float
        The share of the time that a unit is out of service by chance.
    mean_repair_hours : float, optional
        The mean length of an outage. Any rate above 0 needs it.
    outage_unit_mw : float, optional
        The size of the units into which each plant is split.

    Examples
    --------
    >>> ll.set_forced_outages(n, "gas", forced_outage_rate=0.05, mean_repair_hours=40)
    """
    names = {component: assets.technologies(n, component) for component in COMPONENTS}
    assets.check_known([technology], (name for own in names.values() for name in own), "technology")
    stated = {RATE: forced_outage_rate, REPAIR: mean_repair_hours, UNIT: outage_unit_mw}
    for column, value in stated.items():
        if value is not None or column == RATE:
            highest = 1.0 if column == RATE else float("inf")
            checked = settings.number(value, f"{column} of {technology!r}", high=highest)
            for component, own in names.items():
                if (own == technology).any():
                    n.c[component].static.loc[own.index[own == technology], column] = checked


def set_hourly_outage_rates(n: pypsa.Network, rates: pd.DataFrame) -> None:
    """Let forced outage rates vary by snapshot, so that a freeze takes plants out together.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    rates : pandas.DataFrame
        The chance that a unit is out of service, by snapshot or timestep. Each column names a
        technology or a plant. In random outages, it takes the place of `forced_outage_rate`.

    Examples
    --------
    >>> ll.set_hourly_outage_rates(n, pd.DataFrame({"gas": 0.05}, n.snapshots))
    """
    if not isinstance(rates, pd.DataFrame) or rates.index.has_duplicates:
        raise InputError("The outage rates must be a DataFrame with one row for each snapshot.")
    index = n.snapshots if rates.index.nlevels > 1 else n.snapshots.get_level_values(-1)
    table = rates.apply(pd.to_numeric, errors="coerce").reindex(index)
    settings.write(n, HOURLY, checked_rates(n, table, "The outage rates").to_dict("list"))


def checked_rates(
    n: pypsa.Network, rates: pd.DataFrame, where: str, planned: Iterable[str] = ()
) -> pd.DataFrame:
    """Hourly rates by technology or "Component:name". `planned` are further technologies."""
    table = assets.table(n)
    table = table[table["component"].isin(COMPONENTS)]
    known = {*table["technology"], *table.index, *planned}
    names, problems = [], []
    for heading, values in rates.rename(columns=str).items():
        fits = [heading] if heading in known else list(table.index[table["name"] == heading])
        names += fits
        if len(fits) != 1:
            cure = f"Write {' or '.join(map(str, fits))}." if fits else "Rename or remove it."
            problems.append(
                f"{where}: the column {heading!r} names no one technology or plant. {cure}"
            )
        elif len(bad := values[~values.between(0, 1)]):
            problems.append(
                f"{where}: the column {heading!r} is {bad.iloc[0]:g} at {bad.index[0]}. Give a "
                "share from 0 to 1 for every snapshot: 0.05 is 5%."
            )
    if len(set(names)) < len(names):
        problems.append(f"{where}: two columns name one plant. Remove one.")
    if problems:
        raise InputError(*problems)
    return rates.set_axis(names, axis=1).astype(float)


def typical_storage_rate(technology: pd.Series) -> pd.Series:
    """The forced outage rate of storage that states none, given its technology."""
    pumped = electricity.named(technology, _PUMPED)
    return pd.Series(np.where(pumped, _PUMPED_RATE, _BATTERY_RATE), technology.index)


def stated_terms(n: pypsa.Network) -> pd.DataFrame:
    """By asset, the network's columns on outages, checked. They are NaN where it states none."""
    return pd.concat([_columns(n, component) for component in COMPONENTS])


def _columns(n: pypsa.Network, component: str) -> pd.DataFrame:
    stated = assets.own(n, component).reindex(columns=TERMS).astype(object).replace("", np.nan)
    values = stated.apply(pd.to_numeric, errors="coerce").astype(float)
    problems = []
    for column in TERMS:
        if n.c[component].dynamic.get(column, pd.DataFrame()).size:
            hint = " Rates by hour go in reliability.outage_rates." * (column == RATE)
            problems.append(
                f"{component} {column}: cannot vary with time. Give one number each.{hint}"
            )
        value = values[column]
        good = value.between(0, 1, "left") if column == RATE else value.between(0, np.inf, "left")
        if len(bad := stated[column][stated[column].notna() & ~good]):
            wanted = "a share below 1: 0.05 is 5%" if column == RATE else "a number above 0"
            problems.append(
                f"{component} {assets.listed(bad.index)}: {column} is {bad.iloc[0]!r}. "
                f"Give {wanted}."
            )
    if problems:
        raise InputError(*problems)
    values[[REPAIR, UNIT]] = values[[REPAIR, UNIT]].replace(0.0, np.nan)
    return values.set_axis(assets.keys(component, values.index))
