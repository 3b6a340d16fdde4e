"""Three square regions side by side on the equator: West and East have buses, Middle has none."""

import math
import shutil
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.siting.placement import site_large_load
from pypsa_largeloads.inputs.siting.regions import (
    regions_from_buses,
    regions_from_column,
    regions_from_map,
)
from pypsa_largeloads.inputs.siting.sphere import centroid, nearest
from pypsa_largeloads.io.projects import ProjectRules
from pypsa_largeloads.io.tables.reader import Column, read_table

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_largeloads.errors.LargeLoadsWarning")

KM_PER_DEGREE = 6371.0088 * math.pi / 180
YEARS = [2030, 2031, 2032]
BUSES = pd.DataFrame(
    {"x": [-99.8, -99.2, -97.9], "y": 0.0, "zone": ["WEST", "west ", "East"]}, ["a", "b", "c"]
)
SHAPES = gpd.GeoDataFrame(
    {"NAME": ["West", "Middle", "East"], "GEOID": ["01001", "01003", "01005"]},
    geometry=shapely.box([-100, -99, -98], -0.5, [-99, -98, -96], 0.5),
    crs="EPSG:4326",
)
MEMBERS = {"East": ["c"], "West": ["a", "b"]}
PARTS = ["planned_mw", "unlikely_mw", "later_mw", "left_out_mw"]


@pytest.fixture(scope="module")
def map_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.geojson"
    SHAPES.to_file(path)
    return path


@pytest.fixture(scope="module")
def regions(map_path):
    return regions_from_map(BUSES, map_path)


@pytest.fixture
def site(tmp_path, regions):
    def run(kind, text, regions=regions, **rules):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        total = dict.fromkeys(YEARS, 1000) if kind == "shares" else None
        source = {kind: tmp_path / "in.csv"}
        return site_large_load(
            regions, YEARS, total_mw=total, rules=ProjectRules(**rules), **source
        )

    return run


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32614"])
@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "zip"])
def test_every_map_format_in_any_system(tmp_path, ending, crs):
    path = tmp_path / f"map.{ending.replace('zip', 'shp')}"
    SHAPES.to_crs(crs).to_file(path)
    if ending == "zip":
        path = shutil.make_archive(f"{tmp_path}-map", "zip", tmp_path)
    assert regions_from_map(BUSES, path).buses == MEMBERS


def test_a_map_without_its_system_needs_one_stated(tmp_path):
    SHAPES.to_crs(32614).to_file(tmp_path / "map.shp")
    (tmp_path / "map.prj").unlink()
    with pytest.raises(InputError, match="no coordinate system"):
        regions_from_map(BUSES, tmp_path / "map.shp")
    with pytest.raises(InputError, match="not longitude and latitude"):
        regions_from_map(BUSES, tmp_path / "map.shp", crs="EPSG:4326")
    assert regions_from_map(BUSES, tmp_path / "map.shp", crs="EPSG:32614").buses == MEMBERS


def test_layers_are_chosen_by_name(tmp_path):
    for layer in ("old", "new"):
        SHAPES.assign(NAME=SHAPES["NAME"] + layer).to_file(tmp_path / "m.gpkg", layer=layer)
    with pytest.raises(InputError, match="Name the layer"):
        regions_from_map(BUSES, tmp_path / "m.gpkg")
    assert list(regions_from_map(BUSES, tmp_path / "m.gpkg", layer="New").buses) == [
        "Eastnew",
        "Westnew",
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.geojson", "{", "cannot be read as a map"),
        ("m.geojson", "[]", "cannot be read as a map"),
        ("m.geojson", '{"type": "FeatureCollection", "features": []}', "no regions"),
        ("m.geojson", SHAPES.set_geometry(SHAPES.boundary).to_json(), "'West' has no area"),
        ("m.geojson", SHAPES.set_axis(["p", "q", "geometry"], axis=1).to_json(), "name_column"),
        ("m.geojson", SHAPES.set_geometry(SHAPES.translate(50)).to_json(), "no bus of the network"),
        ("m.gpkg", "text", "is not GeoJSON"),
    ],
    ids=range(7),
)
def test_a_bad_map(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        regions_from_map(BUSES, tmp_path / name)


def test_namesakes_stay_apart(tmp_path, site):
    SHAPES.assign(NAME=["Lee", "Middle", "Lee"]).to_file(tmp_path / "m.geojson")
    regions = regions_from_map(BUSES, tmp_path / "m.geojson")
    assert site("mw", "fips,mw\n1005,7", regions).regions == {"Lee (01005)": ["c"]}
    with pytest.raises(InputError, match=r"'Lee' could be 'Lee \(01001\)', 'Lee \(01005\)'"):
        site("mw", "county,mw\nLee,7", regions)


def test_buses_off_the_map(map_path):
    buses = pd.DataFrame({"x": [-100.02, -101, 0, -98], "y": 0.0}, ["shore", "sea", "none", "edge"])
    with pytest.warns(LargeLoadsWarning, match="join no region: 'sea', 'none'"):
        regions = regions_from_map(buses, map_path)
    assert regions.buses == {"West": ["shore"], "Middle": ["edge"]}  # Smaller than East.
    assert regions.outside["distance_km"][:2].tolist() == pytest.approx(
        [0.02 * KM_PER_DEGREE, KM_PER_DEGREE]
    )


def test_regions_from_a_column(map_path, site):
    assert regions_from_column(BUSES, "Zone").buses == {"East": ["c"], "WEST": ["a", "b"]}
    mapped = regions_from_column(BUSES, "zone", map_path=map_path)
    assert site("mw", "zone,mw\nMiddle,5", mapped).regions == {"West": ["a", "b"]}


def test_nearest_is_by_great_circle():
    # At 60 degrees north, 1.5 degrees east is nearer than 1 degree north.
    assert nearest([[0, 60]], [[0, 61], [1.5, 60]])[0].tolist() == [1]
    assert nearest([[179.5, 0]], [[170, 0], [-179.5, 0]])[1] == pytest.approx([KM_PER_DEGREE])
    points, targets = np.random.default_rng(0).uniform([-180, -90], [180, 90], (2, 50, 2))
    (x, y), (u, v) = np.radians(points).T[:, :, None], np.radians(targets).T
    angle = np.arccos(np.sin(y) * np.sin(v) + np.cos(y) * np.cos(v) * np.cos(x - u))
    position, km = nearest(points, targets)
    assert (position == angle.argmin(axis=1)).all()
    assert km == pytest.approx(np.degrees(angle.min(axis=1)) * KM_PER_DEGREE)
    islands = shapely.MultiPolygon(shapely.box([179, -180], -1, [180, -179], 1))
    assert np.abs(centroid(islands)) == pytest.approx([180, 0])


@pytest.mark.filterwarnings("error::pypsa_largeloads.errors.LargeLoadsWarning")
def test_a_project_that_does_not_come_is_not_said_to_move(site):
    text = "name,county,mw,start,likelihood\nP,West,5,2030,1\nQ,Middle,7,2030,0"
    assert site("projects", text).mw.loc[2030].to_dict() == {"West": 5}


def test_shares_move_to_the_nearest_region_with_a_bus(site):
    with pytest.warns(LargeLoadsWarning, match="250 MW lies where there is no bus"):
        siting = site("shares", "County;Split\nWEST County;50%\n1003;25%\neast;24,99%")
    assert siting.regions == MEMBERS
    assert siting.mw.loc[2031].to_dict() == pytest.approx({"East": 249.9, "West": 750})
    assert siting.moves.to_numpy().tolist() == [
        ["", "Middle", "West", pytest.approx(KM_PER_DEGREE), 250]
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Region,2029,2030,MW 2031,2032,Note\nWest,9,0,1,2,x\nEast,9,5,5,5,",
        "Year,West,East\n2030,0,5\n2031,1,5\n2032,2,5",
        "region,year,mw\nWest,2030,0\nWest,2031,1\nWest,2032,2\nEast,2030,5\nEast,2031,5\nEast,2032,5",
    ],
)
def test_every_layout_of_mw(site, regions, text):
    typed = site_large_load(regions, YEARS, mw={"west": {2030: 0, 2031: 1, 2032: 2}, "East": 5})
    assert typed.mw.to_dict("list") == {"East": [5, 5, 5], "West": [0, 1, 2]}
    pd.testing.assert_frame_equal(site("mw", text).mw, typed.mw)


PROJECTS = """Name,Status,County,Bus,Lat,Lon,MW,Start,Ramp-up (years),Likelihood
Ramping,building,,,0.1,-99.5,300,2030,3,
Maybe,proposed,,,0,-98.1,100,Q3 2031,,
Sure,proposed,middle,,,,40,2030-06-01,,100%
Late,building,,a,,,80,2032,4,0.5
Unsized,proposed,,,0,-97,TBD,,,
Remote,building,,,0,-90,10,47484,,
"""
BY_STATUS = {"likelihood_by_status": {"Building": 1, "proposed": 0.25}}


def test_projects_worked_by_hand(site):
    with pytest.warns(LargeLoadsWarning) as caught:
        siting = site("projects", PROJECTS, far="nearest", **BY_STATUS)
    said = " ".join(str(warning.message) for warning in caught)
    assert "no size and are left out: 'Unsized' (row 6)" in said
    assert "10 MW is over 150 km from the grid" in said
    assert siting.regions == MEMBERS | {"bus a": ["a"]}
    assert siting.mw.to_dict("list") == {
        "East": [10, 35, 35],
        "West": [140, 240, 340],
        "bus a": [0, 0, 10],
    }
    table = siting.projects.set_index("name")
    assert table["outcome"].tolist() == [
        "sited",
        "moved",
        "moved",
        "sited",
        "no size",
        "far: moved",
    ]
    assert table.loc["Late", PARTS].tolist() == [10, 40, 30, 0]
    assert siting.moves["project"].tolist() == ["Maybe", "Sure", "Remote"]
    assert siting.moves["distance_km"].tolist() == pytest.approx(
        np.array([0.2, 1, 7.9]) * KM_PER_DEGREE
    )


def test_rules_for_unsized_and_far_projects(site):
    siting = site(
        "projects", PROJECTS, far="leave_out", unsized_mw=20, start_year=2032, **BY_STATUS
    )
    assert siting.mw["East"].tolist() == [0, 25, 30]
    assert siting.projects[["assumed_mw", "left_out_mw"]].sum().tolist() == [20, 10]


def test_a_far_project_is_refused_and_each_cure_works(site):
    text = "name,lat,lon,mw,start,bus\nNear,0,-99.5,5,2030,\nRemote,0,-90,10,2030,"
    with pytest.raises(InputError, match="row 3: 'Remote' is 878 km.*name its bus.*raise far_km"):
        site("projects", text)
    cures = [{"far": "nearest"}, {"far": "leave_out"}, {"far_km": 900}]
    assert [site("projects", text, **cure).mw.loc[2030].sum() for cure in cures] == [15, 5, 15]
    assert site("projects", text + "c").mw.loc[2030].to_dict() == {"bus c": 10, "West": 5}


def test_nothing_in_the_row_of_an_ended_project_stops_a_plan(site):
    text = """name,status,county,bus,lat,lon,kv,mw,start
        P,Active,West,,,,,5,2030
        Bare,Withdrawn,,,,,,7,
        Bare,Withdrawn,,,,,,7,
        Far,Cancelled,,,0,99.5,,8,withdrawn
        Lost,Cancelled,Atlantis,z,,,765,9,2030"""
    siting = site("projects", text)
    assert siting.mw.loc[2032].to_dict() == {"West": 5}
    assert siting.projects["outcome"].tolist() == ["sited", *["ended"] * 4]
    assert siting.projects[PARTS].sum(axis=1).tolist() == [5, 7, 7, 8, 9]


def test_each_bus_alone_takes_its_nearest_projects(site):
    text = "name,lat,lon,mw,bus\nP,0,-99.3,5,\nQ,,,2,B\nR,0,-99.6,1,"
    with warnings.catch_warnings(record=True, action="always") as caught:
        siting = site("projects", text, regions_from_buses(BUSES), start_year=2030)
    assert siting.mw.loc[2030].to_dict() == {"a": 1, "b": 7}
    assert [str(w.message).split(": ")[-1] for w in caught] == [
        "the study's start year 2030 is used for 3 of 3 projects, which state none."
    ]


def test_a_list_without_any_size_gives_no_load(site):
    with pytest.warns(LargeLoadsWarning, match="no load in the study's years"):
        siting = site("projects", "name,mw\nP,")
    assert siting.regions == {} and siting.projects["outcome"].tolist() == ["no size"]


@pytest.mark.parametrize("seed", range(2))
def test_no_mw_is_lost(site, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        rng.uniform([-2, -102, 0, 0], [2, -94, 900, 1], (40, 4)),
        columns=["lat", "lon", "mw", "likelihood"],
    ).assign(start=rng.integers(2027, 2035, 40), ramp=rng.integers(1, 6, 40))
    siting = site(
        "projects", table.to_csv(index_label="name"), far=["nearest", "leave_out"][seed % 2]
    )
    assert siting.projects[PARTS].sum(axis=1).tolist() == pytest.approx(table["mw"].tolist())
    kept = table[siting.projects["outcome"] != "far: left out"]
    for year in YEARS:
        steps = [
            p.mw * p.likelihood / p.ramp
            for p in kept.itertuples()
            for k in range(p.ramp)
            if p.start + k <= year
        ]
        assert siting.mw.loc[year].sum() == pytest.approx(sum(steps))


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("shares", "region,share\nWest,0.5\nEast,0.4", "sum to 0.9, not 1"),
        ("shares", "region,share\nWest,50\nEast,50", "% sign"),
        ("shares", "region,share\nWest,0.5\nEastt,0.5", "row 3: .*Did you mean 'East'"),
        ("shares", "region,share\nWest,0.5\n01001,0.5", "row 3: West is listed twice"),
        ("shares", "region,p,q\nWest,1,1", "one column of shares"),
        ("mw", "region,2030,2032\nWest,1,2", "'West' has no MW for 2031"),
        ("mw", "region,year,gw\nWest,2030,1", "needs a column headed 'mw'"),
        ("projects", "name,lat,lon,mw\nP,0,-99,5", "no start year for 'P'"),
        ("projects", "name,lat,lon,mw,start\nP,0,-99,5,2030-33", "not one year"),
        ("projects", "name,county,lat,mw,start\nP,West,0,5,2030", "row 2: 'P' has no location"),
        ("projects", "name,lat,lon,mw,start\nP,0,99.5,5,2030", "longitude has the wrong sign"),
        ("projects", "name,lat,lon,mw,start\nP,0,0,5,2030", "0, 0 stands for no location"),
        ("projects", "name,bus,mw,start\nP,z,5,2030", "row 2: there is no bus 'z'"),
    ],
)
def test_refusals(site, kind, text, message):
    with pytest.raises(InputError, match=message):
        site(kind, text)


def test_refusals_of_settings(site, regions):
    with pytest.raises(InputError, match="row 3: there is no likelihood_by_status for 'proposed'"):
        site("projects", PROJECTS, likelihood_by_status={"building": 1})
    with pytest.raises(InputError, match="from 0 to 1"):
        site("projects", PROJECTS, likelihood=80)
    with pytest.raises(InputError, match="no longitude"):
        site("projects", "name,lat,lon,mw,start\nP,1,1,5,2030", regions_from_buses(BUSES[["zone"]]))
    with pytest.raises(InputError, match="exactly one"):
        site_large_load(regions, YEARS)
    with pytest.raises(InputError, match="total of at least 0 for 2031, 2032"):
        site_large_load(regions, YEARS, shares={"West": 1}, total_mw={2030: 5})
    with pytest.raises(InputError, match="mw.West: '-1' should be"):
        site_large_load(regions, YEARS, mw={"West": -1})


@pytest.fixture(scope="module")
def texas(public_data):
    headings = {"bus": "Bus Number", "county": "County", "fips": "County_FIPS"}
    columns = {key: Column(aliases=(heading,)) for key, heading in headings.items()}
    columns |= {"x": Column("number", ("Bus longitude",)), "y": Column("number", ("Bus latitude",))}
    buses = read_table(public_data / "tx123bt/Project/TEXAS 123-BT params (bus).csv", columns)
    buses = buses.set_index("bus")
    return buses, regions_from_map(buses, public_data / "texas-counties/texas-counties.geojson")


def test_the_county_map_agrees_with_the_bus_file_but_for_one_border_bus(texas):
    buses, regions = texas
    mapped = pd.Series({bus: name for name, group in regions.buses.items() for bus in group})
    named = buses["county"].map(regions.names.find)
    assert len(mapped) == 123 and named.equals(buses["fips"].map(regions.names.find))
    assert mapped[mapped != named[mapped.index]].to_dict() == {"105": "Harris"}
    spot = gpd.GeoSeries([shapely.Point(buses.loc["105", ["x", "y"]])], crs=4326).to_crs(32615)[0]
    metres = regions.shapes.to_crs(32615).geometry["Montgomery"].distance(spot)
    assert named["105"] == "Montgomery" and metres == pytest.approx(880, abs=10)


def test_the_texas_project_list_is_accounted_for(texas, public_data):
    path = public_data / "data-centres/texas-planned.csv"
    with pytest.warns(LargeLoadsWarning, match="no size") as caught:
        siting = site_large_load(
            texas[1], YEARS, projects=path, rules=ProjectRules(2031, far="nearest")
        )
    assert siting.mw.sum(axis=1).tolist() == [0, 46_807, 46_807]
    unsized = siting.projects.query("outcome == 'no size'")["name"]
    assert len(unsized) == 11
    assert all(any(name in str(w.message) for w in caught) for name in unsized)
    assert siting.projects.query("outcome == 'far: moved'")["located_in"].tolist() == ["El Paso"]


@pytest.mark.parametrize(("name", "counties"), [("DataCenters", 30), ("EOR", 10)])
def test_the_texas_shares_need_no_move(texas, public_data, name, counties):
    path = public_data / f"tx123bt/Project/Split_Ratio_{name}.csv"
    siting = site_large_load(texas[1], [2030], shares=path, total_mw={2030: 1})
    assert siting.moves.empty and len(siting.regions) == counties
    assert sorted(siting.mw.loc[2030]) == sorted(s for s in pd.read_csv(path).iloc[:, 1] if s)
