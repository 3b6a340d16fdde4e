"""A network's CSV folder gives the same network however it was saved, or a message."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pypsa
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from study_kit import problems_of, quiet, study

from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.model.operation.forced_outages import RATE, REAL_UNITS, REPAIR, UNIT

CLEAN = {
    "buses.csv": "name\n01001\nb\n",
    "carriers.csv": "name\ngas\n",
    "snapshots.csv": ",snapshot\n0,2030-01-31 00:00:00\n1,2030-01-31 01:00:00\n",
    "generators.csv": "name,bus,carrier,p_nom,p_nom_extendable\n"
    "mill,01001,gas,1200.5,False\nford,b,gas,30,True\n",
    "loads.csv": "name,bus\ntown,b\n",
    "loads-p_set.csv": ",town\n0,10.5\n1,20\n",
}
HEAD = "name,bus,carrier,p_nom,p_nom_extendable\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")

    def read(files):
        shutil.rmtree(folder)
        folder.mkdir()
        for name, text in (CLEAN | files).items():
            if text is not None:
                (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return open_network(folder)

    return read


def assert_clean(n):
    plants = n.c.generators.static[["bus", "carrier", "p_nom", "p_nom_extendable"]]
    assert plants.T.to_dict("list") == {
        "mill": ["01001", "gas", 1200.5, False],
        "ford": ["b", "gas", 30, True],
    }
    assert list(n.c.buses.static.index) == ["01001", "b"]
    assert list(n.snapshots) == list(pd.date_range("2030-01-31", periods=2, freq="h"))
    assert n.c.loads.dynamic["p_set"].to_dict("list") == {"town": [10.5, 20]}


SAME = {
    "a spreadsheet's German": {
        "generators.csv": "Plants\n\nName;Bus;Carrier;P Nom (MW);P nom extendable\n"
        "mill;1001;gas;1.200,5;FALSCH\n;;;;\nford;B;gas;30;WAHR\n".encode("utf-16"),
        "loads-p_set.csv": ";Town\n0;10,5\n1;20\n;\n",
        "snapshots.csv": ";Snapshot\n0;31.01.2030 00:00\n1;31.01.2030 01:00\n",
    },
    "no is false, and names may come last": {
        "generators.csv": "p_nom_extendable,p_nom,carrier,bus,name\n"
        "no,1.2005 GW,gas,01001,mill\nyes,30,gas,b,ford",
        "loads-p_set.csv": "town,\n10.5,0\n20,1",
    },
    "an old export": {
        "loads.csv": "Load,bus\ntown,b",
        "snapshots.csv": "name,weightings\n2030-01-31 00:00:00,1\n2030-01-31 01:00:00,1",
        "investment_periods.csv": "period,objective,years\n",
        "stores.csv": "name,bus\n",
    },
    "sorted by number": {"loads-p_set.csv": ",town\n1,20\n0,10.5"},
    "counted from 1": {"loads-p_set.csv": "n,town\n2,20\n1,10.5"},
    "sorted by time": {"loads-p_set.csv": "t,town\n1/31/2030 1:00,20\n1/31/2030 0:00,10.5"},
    "no index": {"loads-p_set.csv": "town\n10.5\n20"},
    "serial times": {"snapshots.csv": "snapshot\n47514\n47514.041667"},
    "file names": {"loads-p_set.csv": None, "Loads-P Set.CSV": CLEAN["loads-p_set.csv"]},
    "litter": {"._loads.csv": b"\0\5", "~$loads.csv": "x", "notes.csv": "a,b"},
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_network(read, form):
    with warnings.catch_warnings(action="error", category=LargeLoadsWarning):
        assert_clean(read(SAME[form]))


SAID = {
    "'Total' is taken as a total": {"generators.csv": CLEAN["generators.csv"] + "Total,,,1230.5,"},
    "'Gas' is read as 'gas'": {"generators.csv": CLEAN["generators.csv"].replace("b,gas", "b,Gas")},
    "'Demand MW' is not used.*'p_set'": {"loads.csv": "name,bus,Demand MW\ntown,b,5"},
    "'p_set .GW.' is not used": {"loads.csv": "name,bus,p_set (GW)\ntown,b,5"},
    "sign is -1 for 'town'": {"loads.csv": "name,bus,sign\ntown,b,TBD"},
    "no component 'twn'": {"loads-p_set.csv": ",town,twn\n0,10.5,1\n1,20,1"},
    "no component 'twon'": {"loads-p_set.csv": "twon,town\n7,10.5\n7,20"},
    "not by their times": {"loads-p_set.csv": ",town\n2019-01-01,10.5\n2019-01-02,20"},
    "its name is not lines.csv": {"line.csv": "name,bus0,bus1\nl,b,01001"},
    "p_nom cannot vary": {"generators-p_nom.csv": ",mill\n0,1\n1,2"},
    "meant as generators-p_max_pu.csv": {"generators-p_max_p.csv": ",mill\n0,1\n1,0"},
    "has no stores.csv": {"stores-e_max_pu.csv": ",tank\n0,1\n1,0"},
}


def test_outage_data_is_read_as_people_type_it(read):
    text = (
        "name;bus;Forced outage rate;Mean Repair Hours;Outage unit (MW);Unit sizes MW\n"
        "mill;b;5%;12,5;1,2 GW;400 400\nford;b;0,1;;50;30\n"
    )
    plants = read({"generators.csv": text}).c.generators.static
    assert plants[RATE].tolist() == [0.05, 0.1] and plants[UNIT].tolist() == [1200, 50]
    assert plants[REPAIR].dropna().to_dict() == {"mill": 12.5}
    assert plants[REAL_UNITS].tolist() == ["400 400", "30"]
    assert plants["Mean Repair Hours"]["mill"] == 12.5


@pytest.mark.parametrize(
    "text",
    [
        "name;bus;p_nom;outage_unit_mw;mine\nmill;b;2400,5;1.200;1.200\n",
        "name;bus;p_nom;outage_unit_mw;mine\nmill;b;2400.5;1,200;1,200\n",
        'name,bus,p_nom,outage_unit_mw,mine\nmill,b,2400.5,"1,200",1200\n',
    ],
)
def test_further_columns_take_the_decimal_mark_of_their_file(read, text):
    mill = read({"generators.csv": text}).c.generators.static.loc["mill"]
    assert mill[UNIT] == 1200 and mill["mine"] == 1200


def test_a_further_column_with_two_readings_says_which_it_took(read):
    text = "name;bus;staff\nmill;b;1.200\nford;b;950\n"
    with pytest.warns(LargeLoadsWarning, match=r"column 'staff': '1\.200' is read as 1\.2\. If"):
        assert read({"generators.csv": text}).c.generators.static["staff"].tolist() == [1.2, 950]


def test_an_outage_rate_under_a_heading_in_percent_is_a_share(read):
    text = "name,bus,Forced outage rate (%)\nmill,b,5\nford,b,0.5\n"
    assert read({"generators.csv": text}).c.generators.static[RATE].tolist() == [0.05, 0.005]


@pytest.mark.parametrize("other", ["50", "ask Ops"])
def test_an_outage_size_with_two_readings_is_not_guessed(read, other):
    text = f"name;bus;outage_unit_mw\nmill;b;1.200\nford;b;{other}\n"
    sizes = read({"generators.csv": text}).c.generators.static[UNIT]
    assert sizes["mill"] == "1.200 (unclear decimal mark)"


def test_outage_data_that_cannot_be_read_does_not_stop_a_plan(read):
    text = "name,bus,forced_outage_rate,MTTR\nmill,b,ask Ops,20\nford,b,0.1,30\n"
    with pytest.warns(LargeLoadsWarning, match="'MTTR' is not used.*'mean_repair_hours'"):
        assert read({"generators.csv": text}).c.generators.static[RATE]["mill"] == "ask Ops"


@pytest.mark.parametrize("message", SAID)
def test_an_assumption_is_stated(read, message):
    with pytest.warns(LargeLoadsWarning, match=message):
        assert_clean(read(SAID[message]))


PLANTS = "mill,b,gas,5,False\nford,b,gas,5,False"
LOST = {
    "its name is not lines.csv. Save it": SAID["its name is not lines.csv"],
    "rename it. If not, move it": SAID["meant as generators-p_max_pu.csv"],
    "Did you mean 'ford'? Its column is not used. Correct": {
        "generators-p_max_pu.csv": ",mill,frod\n0,1,1\n1,1,0"
    },
    "Fill in each p_nom": {"generators.csv": HEAD + "mill,b,gas,TBD,False"},
    "Fill in each p_set": {"loads.csv": "name,bus,p_set\ntown,b,\nvillage,b,"},
    "has no cost for mill.": {
        "generators.csv": "name,bus,carrier,p_nom,marginal_cost\nmill,b,gas,5,\nfan,b,wind,5,"
    },
}


@quiet
@pytest.mark.parametrize("message", LOST)
def test_a_study_refuses_a_slip_that_loses_data(tmp_path, message):
    for name, text in (CLEAN | {"generators.csv": HEAD + PLANTS} | LOST[message]).items():
        (tmp_path / name).write_text(text)
    (problem,) = problems_of(read_inputs, study(network=tmp_path))
    assert message in problem
    read_inputs(study(network=tmp_path, missing_data="ideal"))


REFUSED = {
    "row 3: the name 'a' is there twice": {"generators.csv": HEAD + "a,b,gas,1,\na,b,gas,2,"},
    "row 2, column 'p_nom': '1-2' is not": {"generators.csv": HEAD + "a,b,gas,1-2,"},
    "'maybe' is neither true nor false": {"generators.csv": HEAD + "a,b,gas,1,maybe"},
    "has 6 cells": {"generators.csv": HEAD + "a,b,gas,1,200,False"},
    "needs a column headed 'bus'": {"loads.csv": "name,node\ntown,b"},
    "has 1 rows of values, and the network has 2": {"loads-p_set.csv": ",town\n0,1"},
    "row of units": {"loads-p_set.csv": ",town\n,-\n0,1\n1,2"},
    "Did you mean 'town'": {"loads-p_set.csv": ",twn\n0,1\n1,2"},
    "two columns are for 'town'": {"loads-p_set.csv": ",town,town\n0,1,1\n1,2,2"},
    "row 3.*is there twice": {"snapshots.csv": "snapshot\n2030-01-01\n2030-01-01"},
    "meta.json: is not a JSON": {"meta.json": "{"},
    "has no buses.csv": {"buses.csv": None},
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def awkward_network(periods):
    n = pypsa.Network(name="Grid, 2")
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="90s"))
    n.snapshot_weightings.loc[:, :] = [[1.125, 2, 3]] * 3
    if periods:
        n.investment_periods = periods
        n.investment_period_weightings["years"] = 5.0
    varying = np.linspace(0.1, 0.9, len(n.snapshots))
    n.meta = {"note": "ñ", "deep": {"a": [1]}}
    buses = ["01001", "1001", "NA", "Total", "a  b;c", 'x "y", z', "# 1", "Source: 2"]
    n.add("Bus", buses, v_nom=np.arange(8.0))
    n.c.buses.static["county"] = ["01001", "48201", *"123456"]
    n.c.buses.static["t_max"] = np.arange(8) / 3
    n.c.buses.static["urban"] = True
    n.c.buses.static["X"] = "east"
    n.c.buses.static["x"] = 1.5
    n.add("Carrier", ["gas", "Gas"], color=["#112233", ""])
    n.add("Load", ["1", "2", "total"], bus="NA", p_set=[1, 2, 3])
    n.add("Load", "0", bus="Total", p_set=varying)
    n.add("Generator", "007", bus="01001", p_nom=np.inf, p_max_pu=varying, build_year=2020)
    n.add("Generator", "curve", bus="1001", p_nom=5, marginal_cost={0: 0, 0.5: 10, 1: 30})
    n.add("Generator", "short", bus="1001", p_nom=5, marginal_cost={0: 0, 1: 30}, e_sum_min=1)
    n.c.generators.dynamic["forecast"] = pd.DataFrame({"anything": varying}, n.snapshots)
    n.add("Link", "chp", bus0="NA", bus1="Total", bus2="# 1", efficiency2=varying, delay2=1)
    n.add("Link", "plain", bus0="NA", bus1="Total", ramp_limit_up=0.5, active=False)
    n.add("Process", "mill", bus0="NA", bus1="Total", bus2="1001", rate2=-0.25)
    level = np.where(varying > 0.8, 1, np.nan)
    n.add("StorageUnit", "cell", bus="NA", state_of_charge_set=level)
    n.add("LineType", "own", r_per_length=0.1, x_per_length=0.2)
    n.add("GlobalConstraint", "co2", sense="<=", constant=1e9)
    outline = shapely.Point(0, 0).buffer(1, quad_segs=2000)
    n.add("Shape", "coast", geometry=shapely.set_precision(outline, 1e-6), component="Bus")
    return n


def assert_same_tables(ours, theirs):
    def same(left, right):
        options = {"check_dtype": False, "check_index_type": False, "check_column_type": False}
        pd.testing.assert_frame_equal(
            left, right, check_like=True, check_freq=False, rtol=1e-12, **options
        )

    same(ours.snapshot_weightings, theirs.snapshot_weightings)
    same(ours.investment_period_weightings, theirs.investment_period_weightings)
    assert (ours.name, ours.meta, ours.crs) == (theirs.name, theirs.meta, theirs.crs)
    assert ours.has_periods == theirs.has_periods
    for c in theirs.components:
        own = ours.c[c.name]
        same(pd.DataFrame(own.static), pd.DataFrame(c.static))
        for kind in ("dynamic", "piecewise"):
            for attribute, frame in getattr(c, kind).items():
                if not frame.empty:
                    read = getattr(own, kind)[attribute]
                    same(read, frame.rename_axis(columns=read.columns.names))


@pytest.mark.parametrize(("periods", "resaved"), [([], True), ([2030, 2035], False)])
def test_what_pypsa_exports_comes_back(tmp_path, periods, resaved):
    n = awkward_network(periods)
    n.export_to_csv_folder(tmp_path)
    for path in tmp_path.glob("*.csv") if resaved else ():
        path.write_text("sep=,\n" + path.read_text("utf-8"), "utf-8-sig")
    with pytest.warns(LargeLoadsWarning) as said:
        assert_same_tables(open_network(tmp_path), n)
    ours = [str(w.message) for w in said if w.category is LargeLoadsWarning]
    assert len(ours) == 1 and "'X' is not used" in ours[0]


@pytest.mark.parametrize("name", ["model-energy", "scigrid-de", "storage-hvdc"])
def test_pypsas_examples_read_as_from_netcdf(public_data, tmp_path, name):
    n = open_network(public_data / f"pypsa-examples/{name}.nc")
    n.export_to_csv_folder(tmp_path)
    assert_same_tables(open_network(tmp_path), n)


PIECES = [
    *',,,;\t"\n\n\n 01-.',
    "name",
    "bus",
    "town",
    "inf",
    "Total",
    "2030-01-31",
    "period",
    "# ",
]
STARTS = CLEAN | {
    "investment_periods.csv": "period,years\n2030,1\n",
    "network.csv": "name\nx\n",
    "links.csv": "name,bus0,bus1,bus2,delay2\nl,b,b,b,1\n",
    "generators-marginal_cost-pw.csv": "name,mill,mill\nattribute,p_pu,marginal_cost\n0,0,0\n1,1,5",
}


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(sorted(STARTS)),
    st.integers(0, 80),
    st.integers(0, 80),
    st.lists(st.sampled_from(PIECES), max_size=8),
)
def test_any_damage_gives_a_network_or_a_message_of_ours(read, name, start, length, pieces):
    text = STARTS[name][:start] + "".join(pieces) + STARTS[name][start + length :]
    try:
        with warnings.catch_warnings(action="ignore"):
            assert len(read({name: text}).c.buses.static)
    except InputError as error:
        assert ".csv" in str(error) or "iecewise" in str(error)
