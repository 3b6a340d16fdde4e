"""A study's large-load sectors: sized, shaped and placed in regions."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.by_year import by_year
from pypsa_largeloads.inputs.data import LargeLoad
from pypsa_largeloads.inputs.demand import sector_mean_mw
from pypsa_largeloads.inputs.siting import regions as regions_of, voltages
from pypsa_largeloads.inputs.siting.placement import Siting, site_large_load
from pypsa_largeloads.inputs.source import hour_of_day
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.projects import ProjectRules
from pypsa_largeloads.io.time_series.reader import read_profile
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.study.sectors import PLACE_KEYS, ProjectSettings, Regions, Sector


def read_regions(n: pypsa.Network, settings: Regions | None, key: str) -> regions_of.Regions:
    """The regions that the settings describe. Without any, each bus is one."""
    buses = n.c.buses.static.loc[electricity.buses(n)]
    if settings is None:
        return regions_of.regions_from_buses(
            buses, assets.name_matcher(n, buses.index, "bus", "Bus")
        )
    if settings.buses is not None:
        return _listed_regions(buses, electricity.bus_matcher(n), settings.buses, key)
    # A map or a column would otherwise put load on the DC side of a converter.
    if (buses.carrier != "DC").any():
        buses = buses[buses.carrier != "DC"]
    options = {"name_column": settings.name_column, "layer": settings.layer, "crs": settings.crs}
    if settings.map is not None and settings.bus_column is None:
        return regions_of.regions_from_map(buses, settings.map, **options)
    column = str(settings.bus_column)
    return regions_of.regions_from_column(buses, column, map_path=settings.map, **options)


def read_sector(
    n: pypsa.Network, sector: Sector, regions: regions_of.Regions, years: Sequence[int], key: str
) -> tuple[LargeLoad, Siting]:
    """A sector's load by region and year, and the record of how it was placed."""
    if not sector.given(*PLACE_KEYS):
        raise InputError(f"{key}: does not say where the load is. Give shares, mw or projects.")
    buses = regions.points.index
    labels = [pair for pair in assets.labels(n, "Bus") if pair[1] in buses]
    regions = replace(regions, kv=n.buses["v_nom"][buses], bus_labels=labels)
    if sector.min_kv is not None:
        regions = voltages.from_level(regions, sector.min_kv, f"{key}.min_kv")
    mean_mw = None if sector.shares is None else sector_mean_mw(sector, years, key)
    siting = site_large_load(
        regions,
        years,
        shares=sector.shares,
        total_mw=mean_mw,
        mw=sector.mw,
        projects=sector.projects,
        rules=ProjectRules(**(sector.project_rules or ProjectSettings()).model_dump()),
        sheet=sector.sheet,
        where=key,
    )
    profile = None if sector.profile is None else read_shape(n, sector.profile)
    if profile is not None and sector.given("shares", "load_factor"):
        mean = np.average(profile, weights=n.snapshot_weightings.generators)
        if not mean > 0:
            raise InputError(f"{key}.profile: is zero in every snapshot of the network.")
        profile = profile / mean
    mw = siting.mw
    peak = siting.mw.sum(axis=1)
    if sector.shares is None and sector.load_factor is not None:
        mw = mw * sector.load_factor
    elif sector.peak_mw is not None:
        peak = by_year(sector.peak_mw, years, f"{key}.peak_mw")
    elif profile is not None:
        peak = peak * profile.max()
    return LargeLoad(siting.regions, mw * sector.scale, peak * sector.scale, profile), siting


def read_shape(n: pypsa.Network, source: Path | tuple[float, ...]) -> pd.Series:
    """A time-series file, or a day's 24 hourly values, on the network's snapshots."""
    if isinstance(source, Path):
        if not n.has_periods:
            return read_profile(source, n.snapshots)
        steps = {period: n.snapshot_weightings.loc[period].index for period in n.periods}
        return pd.concat({period: read_profile(source, at) for period, at in steps.items()})
    # A step of several hours takes their mean: the rise of the day's running total across it.
    start = hour_of_day(n)
    hours = n.snapshot_weightings.stores.to_numpy()
    running = np.concatenate([[0], np.cumsum(source)])

    def total(time: np.ndarray) -> np.ndarray:
        return time // 24 * running[-1] + np.interp(time % 24, np.arange(25), running)

    return pd.Series((total(start + hours) - total(start)) / hours, n.snapshots).round(12)


def _listed_regions(
    buses: pd.DataFrame, matcher: NameMatcher, listed: dict[str, tuple[str, ...]], key: str
) -> regions_of.Regions:
    problems = [
        matcher.problem(bus, f"{key}.buses.{region}")
        for region, members in listed.items()
        for bus in members
        if matcher.find(bus) is None
    ]
    if problems:
        raise InputError(*problems)
    found = {region: [matcher.match(bus, key) for bus in names] for region, names in listed.items()}
    each_bus = regions_of.regions_from_buses(buses)
    return replace(each_bus, buses=found, names=NameMatcher(found, "region"))
