"""What a test with random outages needs of a study, and what it must refuse."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.sites import OWNED
from pypsa_largeloads.io.time_series.reader import read_time_series
from pypsa_largeloads.model.core import assets, electricity, lifetimes, settings
from pypsa_largeloads.model.core.fuel import reservoirs
from pypsa_largeloads.model.operation.forced_outages import (
    HOURLY,
    RATE,
    REPAIR,
    TERMS,
    UNIT,
    checked_rates,
    stated_terms,
)
from pypsa_largeloads.study.reliability import Reliability
from pypsa_largeloads.study.technologies import Technology


def check_outage_data(inputs: Inputs, cure: str = "") -> None:
    """Refuse a study whose plants, old or new, lack outage data or cannot be screened.

    `cure` follows the problems of missing data.
    """
    n = inputs.network
    table = assets.table(n)
    rating = electricity.ratings(n)
    planned = [name for name, t in inputs.study.technologies.items() if t.can_be_ordered]
    stands = (table["existing_mw"] > 0) & lifetimes.in_service(table, inputs.periods).any(axis=0)
    in_use = stands | assets.can_grow(table) | table["technology"].isin(planned)
    plants = table[rating["plant"] & table["active"] & in_use]
    new = [
        name
        for name in planned
        if name not in set(table["technology"]) and _is_plant(n, inputs.study.technologies[name])
    ]
    technology = pd.concat([plants["technology"], pd.Series(new, index=new, dtype=object)])
    terms = outage_terms(inputs, technology)
    varying = {k for rates in hourly_rates(inputs) for k in rates.columns[rates.any()]}
    # These can fail, whatever their usual rate, and so need a repair time.
    terms.loc[(technology.isin(varying) | terms.index.isin(varying)) & (terms[RATE] == 0), RATE] = 1
    problems = list(missing_terms(terms, technology))
    if problems and cure:
        problems[-1] += f" {cure}"
    problems += _unseen(n)
    target = inputs.study.reliability
    if (
        target.unserved_share is None
        and target.lole_days
        and target.max_usd_per_mwh != Reliability().max_usd_per_mwh
    ):
        problems.append(
            "reliability.max_usd_per_mwh: cannot limit the cost of reliability.lole_days, which "
            "counts days and not MWh. Remove it, and see the cost in the table adequacy_rounds."
        )
    if problems:
        raise InputError(*problems)
    weights = (inputs.single_year or inputs).network.snapshot_weightings
    is_part = weights["generators"].sum() > 1.1 * weights["stores"].sum()
    if is_part and target.given("max_event_hours", "max_event_mw"):
        notices.announce([_PART_OF_YEAR])


_PART_OF_YEAR = (
    "The limits on an event's length and depth are judged on the network's snapshots, which are "
    "less than a year. A whole year has more chances to exceed them."
)


def hourly_rates(inputs: Inputs) -> list[pd.DataFrame]:
    """For each weather year, the outage rates that vary, by snapshot and technology or asset.

    A weather year's file comes before the study's, and that before the network's own.
    """
    n = (inputs.single_year or inputs).network
    study = inputs.study
    stored = settings.read(n, HOURLY)
    if any(len(values) != len(n.snapshots) for values in stored.values()):
        raise InputError("The snapshots have changed since set_hourly_outage_rates. Call it again.")

    def with_file(rates: pd.DataFrame, path: Path | None) -> pd.DataFrame:
        if path is None:
            return rates
        table = checked_rates(n, read_time_series(path, n.snapshots), str(path), study.technologies)
        return pd.concat([rates.drop(columns=table.columns, errors="ignore"), table], axis=1)

    usual = with_file(pd.DataFrame(stored, n.snapshots), study.reliability.outage_rates)
    years = [study.weather_years[name] for name in inputs.weather_shares]
    tables = [with_file(usual, year.outage_rates) for year in years] or [usual]
    return [_with_copies(table, n, study.technologies) for table in tables]


def _with_copies(
    rates: pd.DataFrame, n: pypsa.Network, technologies: Mapping[str, Technology]
) -> pd.DataFrame:
    """A project's own supply fails with its technology, and a new one with the plant it is like."""
    if rates.empty:
        return rates
    known = assets.table(n)
    copies = {}
    for name, stated in technologies.items():
        like = known[(known["name"] == stated.like) & (not stated.given(RATE))]
        sources = [name.split(OWNED)[0], *like.index, *like["technology"]]
        is_new = name not in rates and not (known["technology"] == name).any()
        if is_new and (source := next((key for key in sources if key in rates), None)):
            copies[name] = rates[source]
    return pd.concat([rates, pd.DataFrame(copies, rates.index)], axis=1)


def _is_plant(n: pypsa.Network, technology: Technology) -> bool:
    return technology.kind == "generator" or technology.like in n.generators.index


def outage_terms(inputs: Inputs, technology: pd.Series) -> pd.DataFrame:
    """The rate, the repair time and the unit size of some assets, given their technologies.

    A technology's key comes before the network's column. A site that the study adds takes the
    columns of the asset that it is `like`, or else the mean of its technology's.
    """
    n = inputs.network
    known = assets.table(n)
    columns = stated_terms(n)
    names = technology.index
    names = names.where(names.isin(known.index), names.str.removesuffix(assets.SUCCESSOR_SUFFIX))
    terms = columns.reindex(names).set_axis(technology.index)
    for name in technology.unique():
        own = technology == name
        stated = inputs.study.technologies.get(name, Technology())
        like = known["name"] == stated.like if stated.like else known["technology"] == name
        terms.loc[own & ~names.isin(known.index)] = (
            columns.reindex(known.index[like]).mean().to_numpy()
        )
        for key in stated.given(*TERMS):
            terms.loc[own, key] = getattr(stated, key)
        if stated.unit_mw is not None:
            terms.loc[own, UNIT] = terms.loc[own, UNIT].fillna(stated.unit_mw)
    return terms


def missing_terms(terms: pd.DataFrame, technology: pd.Series) -> Iterator[str]:
    """A problem for each technology whose assets lack a rate, or a repair time that they need."""
    lacking = {RATE: terms[RATE].isna(), REPAIR: (terms[RATE] > 0) & terms[REPAIR].isna()}
    for key, absent in lacking.items():
        for name, own in technology[absent].groupby(technology[absent]):
            names = assets.listed(asset.partition(":")[2] or "new sites" for asset in own.index)
            zero = " It is never assumed, so give even a 0." * (key == RATE)
            yield (
                f"technologies.{name}.{key}: is missing, and the network has no {key} for "
                f"{names}. Give the key or the column.{zero}"
            )


def _unseen(n: pypsa.Network) -> Iterator[str]:
    """What a balance of electric supply and demand alone would get wrong."""
    every = electricity.conversions(n)
    supplies = electricity.suppliers(n)
    supplied = electricity.downstream(supplies["bus"][~electricity.sheds_load(supplies)], every)
    stored = [reservoir.discharger for reservoir in reservoirs(n)]
    loaded = set(n.loads["bus"][n.loads["active"]])
    generators = assets.own(n, "Generator")
    least = assets.extremes(n, "Generator", "p_min_pu")["max"][generators.index]
    most = assets.extremes(n, "Generator", "p_max_pu")["min"][generators.index]
    draws = np.where(generators["sign"] > 0, most < 0, least > 0)
    set_point = assets.extremes(n, "Generator", "p_set").loc[generators.index]
    draws = (draws | (set_point.mul(generators["sign"], axis=0) < 0).any(axis=1)) & generators[
        "active"
    ]
    kinds = {
        "makes power from a stock, or from a store that has other uses. Model it as a Generator "
        "or a StorageUnit": [
            c.asset for c in every if c.makes_power and c not in stored and not c.inputs & supplied
        ],
        "draws power for a demand of another kind. Model its draw as an electric Load": [
            c.asset
            for c in every
            if c.electric_mw < 0 and electricity.downstream(c.outputs, every) & loaded
        ],
        "is a Generator that must draw power. Model it as a Load": list(
            generators.index[draws & generators["bus"].isin(electricity.buses(n))]
        ),
    }
    for reason, names in kinds.items():
        if names:
            yield f"The test with random outages cannot follow {assets.listed(names)}: it {reason}."
