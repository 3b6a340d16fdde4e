"""Which buses make up each region, and where the demand of a region without a bus goes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.siting.sphere import centroid, mean_point, nearest
from pypsa_largeloads.io.limits import listed
from pypsa_largeloads.io.maps import read_map
from pypsa_largeloads.io.names import NameMatcher, as_text, name_key

SHORE_KM = 5.0
"""Maps simplify coasts and borders, so a bus this close to a region counts as inside it."""


@dataclass(frozen=True)
class Regions:
    """Regions and their buses.

    `buses` holds the regions that have any, and `shapes` every region of the map. `points` has
    the longitude `x` and latitude `y` of every bus, NaN if unknown. `outside` lists the buses
    that are off the map, with the region that took each in, if one did.
    """

    buses: dict[str, list[str]]
    points: pd.DataFrame
    names: NameMatcher
    shapes: gpd.GeoDataFrame | None
    outside: pd.DataFrame
    kv: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    """The voltage of every bus."""
    least_kv: float = 0.0
    emptied: dict[str, list[str]] = field(default_factory=dict)
    """The regions whose buses are all of another voltage, with those buses."""
    bus_labels: Sequence[tuple[str, str]] = ()
    """Pairs of a bus's name in its grid file, and its name."""

    def bus_names(self) -> NameMatcher:
        """It finds any bus, by name or by label."""
        return NameMatcher(self.points.index, "bus", self.bus_labels)

    def containing(self, points: np.ndarray) -> np.ndarray:
        """The region of the map that holds each point, or ""."""
        return _containing(self.shapes, points)

    def nearest_bus(self, points: np.ndarray, where: str) -> pd.DataFrame:
        """For each point, the nearest bus of any region: `bus`, `region` and `distance_km`."""
        region_of = {bus: region for region, buses in self.buses.items() for bus in buses}
        located = self.points.loc[list(region_of)].dropna()
        if located.empty:
            raise InputError(
                f"{where}: the network's buses have no longitude (x) and latitude (y) to compare "
                "with. Add them to the network, or name a bus or a region in each row."
            )
        position, km = nearest(points, located.to_numpy())
        buses = located.index[position]
        return pd.DataFrame({"bus": buses, "region": buses.map(region_of), "distance_km": km})

    def hosts(self, regions: list[str]) -> pd.DataFrame:
        """For each of these regions of the map, the nearest one with a bus, centre to centre."""
        centres = {name: self._centre(name) for name in self.buses}
        known = {name: centre for name, centre in centres.items() if centre is not None}
        lost = [name for name in regions if name in self.emptied]
        if lost and not (known and all(map(self._centre, lost))):
            raise InputError(
                f"There is no bus of the voltage that is asked for in {listed(lost)}, and without "
                "coordinates the load cannot go to the nearest. Lower min_kv, change the "
                "project's kV, or place the load elsewhere."
            )
        if regions and not known:
            raise InputError(
                f"The regions {listed(regions)} have no bus, and no region with a bus is on the "
                "map. Check that the buses and the map use the same region names."
            )
        hosts = pd.DataFrame({"to": "", "distance_km": 0.0}, index=pd.Index(regions, dtype="str"))
        if regions:
            own = np.array([self._centre(name) for name in regions])
            position, hosts["distance_km"] = nearest(own, np.array(list(known.values())))
            hosts["to"] = np.array(list(known))[position]
        return hosts

    def _centre(self, region: str) -> tuple[float, float] | None:
        if self.shapes is not None and region in self.shapes.index:
            return centroid(self.shapes.geometry[region])
        located = self.points.loc[self.buses.get(region) or self.emptied[region]].dropna()
        return mean_point(located.to_numpy()) if len(located) else None


def regions_from_map(
    buses: pd.DataFrame,
    path: str | Path,
    *,
    name_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
) -> Regions:
    """Put each bus (a row of `n.buses`) in the region of the map that it stands in."""
    atlas = read_map(path, name_column=name_column, layer=layer, crs=crs)
    points = _points(buses)
    region = pd.Series(_containing(atlas.shapes, points.to_numpy()), points.index)
    outside = _nearest_shore(atlas.shapes, points[region == ""])
    region[outside.index] = outside["region"]
    if (region == "").all():
        west, south, east, north = atlas.shapes.total_bounds
        raise InputError(
            f"{path}: no bus of the network is on this map, which spans longitude {west:.1f} to "
            f"{east:.1f} and latitude {south:.1f} to {north:.1f}. Check that each bus has its "
            "longitude in x and its latitude in y."
        )
    for buses_named, text in (
        (outside.index[outside["region"] != ""], "just off the map, and join the nearest region"),
        (outside.index[outside["region"] == ""], "off the map or unlocated, and join no region"),
    ):
        if len(buses_named):
            warnings.warn(
                f"{path}: these buses are {text}: {listed(list(buses_named))}.",
                LargeLoadsWarning,
                stacklevel=2,
            )
    names = NameMatcher(atlas.shapes.index, "region", atlas.aliases)
    return Regions(_members(region), points, names, atlas.shapes, outside.reset_index(names="bus"))


def regions_from_column(
    buses: pd.DataFrame,
    column: str,
    *,
    map_path: str | Path | None = None,
    name_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
) -> Regions:
    """Take each bus's region from a column of `n.buses`. A blank means no region.

    A map adds the regions that have no bus, and the regions then go by the map's names.
    """
    column = NameMatcher(buses.columns, "column").match(column, "The network's buses")
    region = buses[column].astype(object).where(buses[column].notna(), "").map(as_text)
    region = region.groupby(region.map(name_key)).transform("first")
    if (region == "").all():
        raise InputError(f"The network's buses: the column {column!r} is blank. Fill it in.")
    shapes = None
    aliases = []
    if map_path is not None:
        atlas = read_map(map_path, name_column=name_column, layer=layer, crs=crs)
        shapes = atlas.shapes
        aliases = atlas.aliases
        on_map = NameMatcher(shapes.index, "region", aliases)
        found = {name: on_map.find(name) for name in region.unique() if name}
        if unknown := [name for name, match in found.items() if match is None]:
            warnings.warn(
                f"{map_path}: has no single region for the buses' {listed(unknown)}.",
                LargeLoadsWarning,
                stacklevel=2,
            )
        region = region.map(lambda name: found.get(name) or name)
    members = _members(region)
    names = NameMatcher([*members, *([] if shapes is None else shapes.index)], "region", aliases)
    return Regions(members, _points(buses), names, shapes, _none_outside())


def regions_from_buses(buses: pd.DataFrame, names: NameMatcher | None = None) -> Regions:
    """Make each bus a region of its own. `names` may know other spellings of them."""
    members = {bus: [bus] for bus in buses.index}
    names = names or NameMatcher(members, "bus")
    return Regions(members, _points(buses), names, None, _none_outside())


def _none_outside() -> pd.DataFrame:
    return pd.DataFrame(columns=["bus", "region", "distance_km"])


def _members(region: pd.Series) -> dict[str, list[str]]:
    named = region[region != ""]
    return {name: list(buses.index) for name, buses in named.groupby(named)}


def _points(buses: pd.DataFrame) -> pd.DataFrame:
    points = buses.reindex(columns=["x", "y"]).astype(float)
    # PyPSA puts a bus without coordinates at 0, 0.
    known = (points != 0).any(axis=1) & (points["x"].abs() <= 360) & (points["y"].abs() <= 90)
    return points.where(known, axis=0)


def _containing(shapes: gpd.GeoDataFrame | None, points: np.ndarray) -> np.ndarray:
    """On a border or an overlap the smaller region wins, so that an enclave keeps its points."""
    found = np.full(len(points), "", dtype=object)
    if shapes is not None:
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        point, shape = shapes.sindex.query(shapely.points(points[known]), predicate="intersects")
        order = np.lexsort((shape, shapely.area(shapes.geometry.to_numpy())[shape], point))
        first = order[np.unique(point[order], return_index=True)[1]]
        found[known[point[first]]] = shapes.index.to_numpy()[shape[first]]
    return found


def _nearest_shore(shapes: gpd.GeoDataFrame, points: pd.DataFrame) -> pd.DataFrame:
    outside = pd.DataFrame({"region": "", "distance_km": np.nan}, index=points.index)
    for bus, x, y in points.dropna().itertuples():
        spot = shapely.Point(x, y)
        position = shapes.sindex.nearest(spot, return_all=False)[1, 0]
        shore = shapely.get_coordinates(shapely.shortest_line(shapes.geometry.iloc[position], spot))
        km = nearest(shore[:1], shore[1:])[1][0]
        outside.loc[bus] = [shapes.index[position] if km <= SHORE_KM else "", km]
    return outside
