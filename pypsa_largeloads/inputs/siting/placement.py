"""Site one sector's large load: from shares, MW or projects to MW by year and region."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.siting.project_sites import account, place_projects
from pypsa_largeloads.inputs.siting.regions import Regions
from pypsa_largeloads.io.projects import ProjectRules, mw_by_year, read_projects
from pypsa_largeloads.io.regional_demand import MwByRegion, read_mw, read_shares

_MOVES = ["project", "from_region", "to_region", "distance_km", "mw"]


@dataclass(frozen=True)
class Siting:
    """A sector's load, in the form that `add_large_load` takes, and the account of it.

    `regions` and `mw` (year by region) hold the regions that have load in some year. `moves`
    lists the load that went to another region, with its MW in its largest year.
    """

    regions: dict[str, list[str]]
    mw: pd.DataFrame
    moves: pd.DataFrame
    projects: pd.DataFrame | None = None


def site_large_load(
    regions: Regions,
    years: Sequence[int],
    *,
    shares: str | Path | Mapping[str, float] | None = None,
    total_mw: Mapping[int, float] | pd.Series | None = None,
    mw: str | Path | MwByRegion | None = None,
    projects: str | Path | None = None,
    rules: ProjectRules | None = None,
    sheet: str | None = None,
    where: str = "large load",
) -> Siting:
    """Site the load given by exactly one of `shares` (of `total_mw`), `mw` and `projects`.

    `where` is the sector's key in the study, for messages.
    """
    years = [int(year) for year in years]
    if sum(given is not None for given in (shares, mw, projects)) != 1:
        raise InputError(f"{where}: give exactly one of shares, mw and projects.")
    if (shares is None) != (total_mw is None):
        raise InputError(f"{where}: shares and a total by year go together. Give both or neither.")
    if projects is not None:
        return _from_projects(regions, years, projects, rules or ProjectRules(), sheet, where)
    if mw is not None:
        return _from_regions(regions, read_mw(mw, regions.names, years, where, sheet), where)
    assert shares is not None and total_mw is not None
    total = pd.Series(total_mw, dtype=float).reindex(years)
    if wrong := [str(year) for year, value in total.items() if not 0 <= value < math.inf]:
        raise InputError(f"{where}: needs a total of at least 0 for {', '.join(wrong)}.")
    split = read_shares(shares, regions.names, where, sheet)
    stated = pd.DataFrame(total.to_numpy()[:, None] * split.to_numpy(), years, split.index)
    return _from_regions(regions, stated, where)


def _from_regions(regions: Regions, stated: pd.DataFrame, where: str) -> Siting:
    stated = stated.loc[:, stated.any()]
    hosts = regions.hosts([name for name in stated if name not in regions.buses])
    moves = pd.DataFrame(
        {
            "project": "",
            "from_region": hosts.index,
            "to_region": hosts["to"],
            "distance_km": hosts["distance_km"],
            "mw": stated[hosts.index].max(),
        }
    )
    target = [hosts["to"].get(name, name) for name in stated]
    return _gathered(stated, target, regions.buses, moves, None, where)


def _from_projects(
    regions: Regions,
    years: list[int],
    path: str | Path,
    rules: ProjectRules,
    sheet: str | None,
    where: str,
) -> Siting:
    projects = read_projects(path, rules, f"{where}.project_rules", sheet)
    places, buses = place_projects(projects, regions, rules)
    left_out = places["far"] & (rules.far == "leave_out")
    mw = mw_by_year(projects, years) * ~left_out
    table = account(projects, places, mw.loc[max(years)], left_out)
    moved = table[table["outcome"].isin(["moved", "far: moved"])]
    moves = moved[["name", "located_in", "region", "distance_km", "planned_mw"]]
    return _gathered(
        mw, list(places["region"]), buses, moves.set_axis(_MOVES, axis=1), table, where
    )


def _gathered(
    mw: pd.DataFrame,
    target: list[str],
    buses: Mapping[str, list[str]],
    moves: pd.DataFrame,
    projects: pd.DataFrame | None,
    where: str,
) -> Siting:
    """Add up the columns of `mw` by the region that each goes to."""
    total = mw.set_axis(target, axis=1).T.groupby(level=0).sum().T
    total = total.loc[:, total.any()].rename_axis(index="year", columns="region")
    if total.empty:
        warnings.warn(
            f"{where}: has no load in the study's years.", LargeLoadsWarning, stacklevel=3
        )
    moves = moves.reset_index(drop=True)
    if len(moved := moves[moves["mw"] > 0]):
        longest = moved.loc[moved["distance_km"].idxmax()]
        which = "it goes" if len(moved) == 1 else f"the longest of {len(moved)} moves is"
        warnings.warn(
            f"{where}: {moves['mw'].sum():,.0f} MW lies where there is no bus, and is moved to "
            f"the nearest region with one: {which} {longest['distance_km']:,.0f} km, to "
            f"{longest['to_region']!r}. See the table input_moves.",
            LargeLoadsWarning,
            stacklevel=3,
        )
    return Siting({region: list(buses[region]) for region in total}, total, moves, projects)
