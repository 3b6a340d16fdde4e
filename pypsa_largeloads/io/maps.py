"""Read a map of regions: GeoJSON, GeoPackage or a shapefile, in any coordinate system."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import limits
from pypsa_largeloads.io.decoding import decode
from pypsa_largeloads.io.names import NameMatcher, as_text, letters
from pypsa_largeloads.notices import warn

_NAMES = ("region", "name", "regionname", "countyname", "cntynm", "county", "zone", "nutsname")
_CODES = ("geoid", "fips", "countyfips", "fipscode", "nutsid", "code")
_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a", ".zip": b"PK\x03\x04"}
_UNREADABLE = (OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError, IndexError)


@dataclass(frozen=True)
class Map:
    """Shapes by region name, in longitude and latitude, and the regions' other names."""

    shapes: gpd.GeoDataFrame
    aliases: list[tuple[str, str]]


def read_map(
    path: str | Path,
    *,
    name_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
) -> Map:
    """Read the regions. `crs` (as "EPSG:3081") is for a file that states none, or a wrong one."""
    path = Path(path)
    limits.check_file(path)
    try:
        features = _features(path, layer)
        if features.empty:
            raise InputError(f"{path}: the map has no regions.")
        features = _in_degrees(features.reset_index(drop=True), path, crs)
    except InputError:
        raise
    except (*_UNREADABLE, shapely.errors.ShapelyError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: cannot be read as a map ({str(error)[:200]}). Export it again as GeoJSON "
            "or GeoPackage. A shapefile needs its .shx, .dbf and .prj files beside it."
        ) from None
    fields = pd.DataFrame(features.drop(columns=features.geometry.name))
    fields = fields.astype(object).where(fields.notna(), "").map(as_text)
    names = fields[_name_column(fields, name_column, path)]
    geometry = features.geometry.make_valid()
    has_area = pd.Series(shapely.area(geometry.to_numpy()) > 0)
    limits.refuse(
        [
            f"{path}, feature {i + 1}: has no {names.name!r}. Name it."
            for i in names.index[names == ""]
        ]
        + [
            f"{path}, feature {i + 1}: {limits.quoted(name)} has no area. Regions are polygons."
            for i, name in names[~has_area].items()
        ]
    )
    codes = _codes(fields)
    unique = _distinct(names, codes, path)
    shapes = gpd.GeoDataFrame({"region": unique}, geometry=geometry).dissolve("region")
    others = [names, *codes, *(fields[c] for c in fields if letters(str(c)) in _NAMES)]
    return Map(
        shapes, [pair for other in others for pair in zip(other, unique, strict=True) if pair[0]]
    )


def _features(path: Path, layer: str | None) -> gpd.GeoDataFrame:
    suffix = path.suffix.lower()
    if suffix in (".geojson", ".json"):
        return _geojson(path)
    # GDAL would follow links to other files and hosts in formats that are not offered here.
    with path.open("rb") as file:
        if suffix not in _SIGNATURES or not file.read(16).startswith(_SIGNATURES[suffix]):
            raise InputError(
                f"{path}: is not GeoJSON (.geojson), a GeoPackage (.gpkg) or a shapefile (.shp, "
                "or a .zip of one). Export the map as one of these."
            )
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
            limits.check_size(path, size, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
            inside = {
                Path(name).stem: name
                for name in archive.namelist()
                if name.lower().endswith(".shp")
                and archive.open(name).read(4) == _SIGNATURES[".shp"]
            }
        member = inside[_layer(list(inside), layer, path)]
        return gpd.read_file(f"/vsizip/{path.resolve().as_posix()}/{member}")
    layers = gpd.list_layers(path.resolve()).dropna(subset="geometry_type")
    return gpd.read_file(path.resolve(), layer=_layer(list(layers["name"]), layer, path))


def _layer(names: list[str], wanted: str | None, path: Path) -> str:
    if not names:
        raise InputError(f"{path}: holds no layer of shapes.")
    if wanted is not None:
        return NameMatcher(names, "layer").match(wanted, str(path))
    if len(names) > 1:
        raise InputError(f"{path}: has the layers {limits.listed(names)}. Name the layer to use.")
    return names[0]


def _geojson(path: Path) -> gpd.GeoDataFrame:
    content = json.loads(decode(limits.read_bytes(path), path))
    if content["type"] not in ("Feature", "FeatureCollection"):
        raise InputError(
            f"{path}: holds a {content['type']}, not named features. Export as GeoJSON."
        )
    items = content.get("features", [content])
    if not items:
        return gpd.GeoDataFrame()
    # GeoJSON is in degrees unless it follows the older form that names its system.
    crs = (content.get("crs") or {}).get("properties", {}).get("name", "EPSG:4326")
    features = gpd.GeoDataFrame.from_features(
        [{"properties": {}} | item for item in items], crs=crs
    )
    if "id" not in features and any("id" in item for item in items):
        features["id"] = [item.get("id") for item in items]
    return features


def _in_degrees(features: gpd.GeoDataFrame, path: Path, crs: str | None) -> gpd.GeoDataFrame:
    cure = "State the map's coordinate system with `crs`, such as EPSG:4326."
    if crs is not None:
        try:
            features = features.set_crs(crs, allow_override=True)
        except RuntimeError:
            raise InputError(f"{path}: {crs!r} is not a coordinate system. {cure}") from None
    if features.crs is None:
        raise InputError(f"{path}: has no coordinate system (a shapefile's .prj file). {cure}")
    features = features.to_crs("EPSG:4326")
    west, south, east, north = features.total_bounds
    if max(-west, east) > 360 or max(-south, north) > 90.001:
        raise InputError(f"{path}: its coordinates are not longitude and latitude. {cure}")
    return features


def _name_column(fields: pd.DataFrame, wanted: str | None, path: Path) -> str:
    columns = list(fields.columns)
    if wanted is not None:
        return NameMatcher(columns, "column").match(wanted, str(path))
    by_key = {letters(column): column for column in columns}
    known = [by_key[key] for key in (*_NAMES, *_CODES) if key in by_key]
    # Census maps have a REGION that many features share, beside the NAME of each.
    if known:
        named = [column for column in known if letters(column) in _NAMES] or known
        worded = [column for column in named if not fields[column].str.isdigit().all()] or named
        return max(worded, key=lambda column: fields[column].nunique())
    if len(columns) == 1:
        return columns[0]
    raise InputError(
        f"{path}: it is not clear which column names the regions. Set `name_column` to one of: "
        f"{limits.listed(columns) or 'the file has none'}."
    )


def _codes(fields: pd.DataFrame) -> list[pd.Series]:
    """FIPS and like codes, by which a table may name a region too."""
    by_key = {letters(column): fields[column] for column in fields}
    codes = [by_key[key].str.replace(r"^\d+US", "", regex=True) for key in _CODES if key in by_key]
    for state, county in (("state", "county"), ("statefp", "countyfp")):
        if state in by_key and county in by_key and by_key[county].str.isdigit().all():
            codes.append(by_key[state].str.zfill(2) + by_key[county].str.zfill(3))
    # A short id is only a row number.
    if "id" in by_key and by_key["id"].str.fullmatch(r"\d{5}|[A-Za-z].*").all():
        codes.append(by_key["id"])
    return codes


def _distinct(names: pd.Series, codes: list[pd.Series], path: Path) -> pd.Series:
    """Namesakes with different codes stay apart. Without codes they are parts of one region."""
    if codes:
        namesakes = codes[0].groupby(names).transform("nunique") > 1
        return names.where(~namesakes, names + " (" + codes[0] + ")")
    if repeated := list(names[names.duplicated()].unique()):
        warn(
            f"{path}: several features are named {limits.listed(repeated)}, and each name is "
            "taken as one region. If they are different places, set `name_column`."
        )
    return names
