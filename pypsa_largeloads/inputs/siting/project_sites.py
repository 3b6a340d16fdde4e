"""Put each project in a region that has a bus, and account for every MW of the list."""

import warnings

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.inputs.siting import voltages
from pypsa_largeloads.inputs.siting.regions import Regions
from pypsa_largeloads.io.limits import quoted, refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.projects import ProjectRules, named_rows

_ANOTHER_CONTINENT_KM = 3000


def place_projects(
    projects: pd.DataFrame, regions: Regions, rules: ProjectRules
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Where each project is (`located_in`), where it goes (`region`), and those regions' buses.

    A project that names its voltage level goes to those of its region's buses that have it.
    """
    # Nothing in the place of a project that has ended may stop a plan.
    projects = projects.copy()
    projects.loc[projects["ended"], ["bus", "region"]] = ""
    projects.loc[projects["ended"], ["latitude", "longitude", "kv", "mw"]] = np.nan
    _refuse_wrong_levels(projects[~projects["ended"]], regions)
    parts = []
    buses: dict[str, list[str]] = {}
    level = projects["kv"].where(projects["bus"] == "", 0.0).fillna(0.0)
    for kv, own in projects.groupby(level):
        allowed = regions.kv.index[voltages.at_level(regions.kv, kv)]
        places, found = _place(own, voltages.narrow(regions, allowed) if kv else regions, rules)
        # A region that has other levels too is a region of its own at this one.
        apart = {
            name: f"{name} at {kv:g} kV"
            for name in found
            if kv and found[name] != regions.buses[name]
        }
        parts.append(places.replace({"located_in": apart, "region": apart}))
        buses |= {apart.get(name, name): members for name, members in found.items()}
    return pd.concat(parts).loc[projects.index], buses


def _refuse_wrong_levels(projects: pd.DataFrame, regions: Regions) -> None:
    if not regions.least_kv and projects["kv"].isna().all():
        return
    matcher = regions.bus_names()
    levels = regions.kv[[bus for own in regions.buses.values() for bus in own]].drop_duplicates()
    known = ", ".join(f"{kv:g}" for kv in sorted(levels))
    problems = []
    for row, name, typed, kv in projects[["name", "bus", "kv"]].itertuples():
        where = f"{projects.attrs['source']}, row {row}: {quoted(name)}"
        own = regions.kv[[bus]] if typed and (bus := matcher.find(typed)) else levels
        if own.max() < regions.least_kv:
            problems.append(
                f"{where} is at a bus of {own.max():g} kV, below the min_kv of "
                f"{regions.least_kv:g}. Name another bus, or lower min_kv."
            )
        elif not np.isnan(kv) and not voltages.at_level(own, kv).any():
            has = (
                f"its bus has {own.max():g}"
                if own is not levels
                else f"the buses open to it have {known}"
            )
            problems.append(
                f"{where} asks for {kv:g} kV, and {has} kV. Correct it, or leave it blank."
            )
    refuse(problems)


def _place(
    projects: pd.DataFrame, regions: Regions, rules: ProjectRules
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """A project's bus comes before its coordinates, and these before the name of its region."""
    source = projects.attrs["source"]
    at_bus = projects["bus"] != ""
    by_point = ~at_bus & projects[["longitude", "latitude"]].notna().all(axis=1)
    no_point = projects[["longitude", "latitude"]].isna().all(axis=1)
    by_name = ~at_bus & no_point & (projects["region"] != "")
    refuse(
        [
            f"{source}, row {row}: {quoted(name)} has no location. Give both latitude and "
            "longitude, its region or its bus."
            for row, name in projects["name"][
                ~(at_bus | by_point | by_name) & projects["mw"].notna()
            ].items()
        ]
    )
    places = pd.DataFrame(
        {"located_in": "", "region": "", "distance_km": np.nan, "note": ""}, projects.index
    )
    buses = dict(regions.buses)
    if at_bus.any():
        named = _matched(projects["bus"][at_bus], regions.bus_names(), source)
        alone = {bus: bus if buses.get(bus) == [bus] else f"bus {bus}" for bus in named}
        buses |= {region: [bus] for bus, region in alone.items()}
        places.loc[at_bus, "located_in"] = places.loc[at_bus, "region"] = named.map(alone)
    if by_point.any():
        places.loc[by_point] = _by_point(projects[by_point], regions, source)
    if by_name.any():
        named = _matched(projects["region"][by_name], regions.names, source)
        hosts = regions.hosts([name for name in named.unique() if name not in buses])
        places.loc[by_name, "located_in"] = named
        places.loc[by_name, "region"] = [hosts["to"].get(name, name) for name in named]
        places.loc[by_name, "distance_km"] = hosts["distance_km"].reindex(named).to_numpy()
    # However wide a region is, a project in one that has a bus is not outside the grid.
    places["far"] = (places["distance_km"] > rules.far_km) & (
        places["located_in"] != places["region"]
    )
    far = projects[places["far"] & (projects["mw"] * projects["likelihood"] > 0)]
    if rules.far == "refuse":
        refuse(
            [
                f"{source}, row {row}: {quoted(name)} is {places['distance_km'][row]:,.0f} km "
                "from the grid. Correct its place or name its bus. Or, under its sector's "
                "project_rules, set far to nearest or leave_out, or raise far_km."
                for row, name in far["name"].items()
            ]
        )
    if len(far):
        fate = "left out" if rules.far == "leave_out" else "placed at its nearest point"
        warnings.warn(
            f"{source}: {far['mw'].sum():,.0f} MW is over {rules.far_km:g} km from the grid, and "
            f"is {fate}: {named_rows(far)}.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    return places, buses


def account(
    projects: pd.DataFrame, places: pd.DataFrame, final_mw: pd.Series, left_out: pd.Series
) -> pd.DataFrame:
    """A row for each project, in which

    stated_mw + assumed_mw = planned_mw + unlikely_mw + later_mw + left_out_mw,

    and planned_mw is its load in the study's last year.
    """
    size = projects["mw"].fillna(0)
    kept = size.where(~left_out, 0)
    # Signed MW count whatever the likelihood.
    likely = (kept * projects["likelihood"]).clip(lower=final_mw)
    moved = (places["located_in"] != places["region"]) & (places["located_in"] != "")
    outcomes = {
        "no size": projects["mw"].isna(),
        "ended": projects["ended"],
        "far: left out": left_out,
        "far: moved": places["far"],
        "moved": moved,
    }
    table = pd.DataFrame(
        {
            "name": projects["name"],
            "outcome": np.select(list(outcomes.values()), list(outcomes), "sited"),
            "stated_mw": projects["stated_mw"],
            "assumed_mw": size.where(projects["stated_mw"].isna(), 0),
            "planned_mw": final_mw,
            "unlikely_mw": kept - likely,
            "later_mw": likely - final_mw,
            "left_out_mw": size - kept,
        }
    )
    stated = projects[["status", "start_year", "ramp_years", "likelihood", "latitude", "longitude"]]
    table = table.join(stated).join(places.drop(columns="far"))
    table.loc[left_out | projects["mw"].isna(), "region"] = ""
    return table.reset_index()


def _matched(typed: pd.Series, names: NameMatcher, source: str) -> pd.Series:
    found = typed.map(names.find)
    refuse(names.problems({n: f"{source}, row {row}" for row, n in typed[found.isna()].items()}))
    return found


def _by_point(projects: pd.DataFrame, regions: Regions, source: str) -> pd.DataFrame:
    points = projects[["longitude", "latitude"]].to_numpy()
    near = regions.nearest_bus(points, source).set_axis(projects.index)
    _refuse_slips(projects, near["distance_km"], regions, source)
    located = pd.Series(regions.containing(points), projects.index, dtype="str")
    listed_in = projects["region"].map(lambda name: regions.names.find(name) or "")
    differs = (located != "") & (listed_in != "") & (listed_in != located)
    return pd.DataFrame(
        {
            "located_in": located,
            "region": located.where(located.isin(regions.buses), near["region"]),
            "distance_km": near["distance_km"],
            "note": ("the list says " + listed_in.astype("str")).where(differs, ""),
        }
    )


def _refuse_slips(projects: pd.DataFrame, km: pd.Series, regions: Regions, source: str) -> None:
    """Refuse coordinates that are far away as typed, and on the grid after one correction."""
    far = projects[km > _ANOTHER_CONTINENT_KM]
    x = far["longitude"].to_numpy()
    y = far["latitude"].to_numpy()
    slips = {
        "its longitude has the wrong sign": (-x, y),
        "its latitude has the wrong sign": (x, -y),
        "its latitude and longitude are swapped": (y, x),
    }
    causes = dict.fromkeys(far.index[(x == 0) & (y == 0)], "0, 0 stands for no location")
    for slip, corrected in slips.items():
        nearer = regions.nearest_bus(np.column_stack(corrected), source)["distance_km"]
        causes |= dict.fromkeys(far.index[nearer < _ANOTHER_CONTINENT_KM / 10], slip)
    refuse(
        [
            f"{source}, row {row}: {quoted(far['name'][row])} is {km[row]:,.0f} km from the "
            f"nearest bus, most likely because {cause}. Correct its coordinates."
            for row, cause in sorted(causes.items())
        ]
    )
