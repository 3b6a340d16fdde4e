"""From a case with equipment that is off, and the tables that come with it, to a plan."""

import numpy as np
import pandas as pd
import pytest
import yaml
from grid_file_kit import account_of, raw
from pytest import approx
from study_kit import built, inputs_of, problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads import cli
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.inputs.missing_data import check_converted_network
from pypsa_largeloads.inputs.weather import with_weather

pytestmark = quiet

CASE = """function mpc = moor
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0  0  0 0   1 1.02 0 230 1 1.05 0.95;
  2 1 80 20 0 30  1 1    0 230 1 1.05 0.95;
  3 1 0  5  0 0   2 1    0 138 1 1.05 0.95;
  4 4 9  0  0 0   1 1    0 230 1 1.05 0.95;
];
mpc.gen = [
  1 15 3 0  0   0.9  100 0 40  0;
  1 60 9 50 -20 1.02 100 1 200 60;
  1 20 0 50 -20 1.02 100 1 50  10;
  2 0  0 0  0   1    100 0 10  0;
  2 0  0 0  0   1    100 0 5   0;
  3 0  7 30 -30 1    100 1 0   0;
  4 0  0 0  0   1    100 0 70  0;
];
mpc.branch = [
  1 2 0.01 0.1 0.1 300 0 0 0 0 1;
  1 2 0.01 0.1 0.1 300 0 0 0 0 1;
  2 3 0    0.1 0   300 0 0 1 0 1;
  2 4 0    0.1 0   300 0 0 0 0 0;
];
mpc.gencost = [2 0 0 2 0 0; 2 0 0 2 20 0; 2 0 0 2 50 0; 2 0 0 2 0 0; 2 0 0 2 0 0; 2 0 0 2 0 0
  2 0 0 2 0 0];
mpc.bus_name = {'FELL  '; 'TARN'; 'BECK'; 'CRAG'};
mpc.gen_name = {
  'FELL_WIND' 'WIND' 'Wind';
  'FELL_CC' 'CC' 'NG';
  'FELL_CT' 'CT' 'NG';
  'TARN_PV' 'PV' 'Solar';
  'TARN_STORE' 'STORAGE' 'Storage';
  'BECK_SC' 'SYNC_COND' 'Sync_Cond';
  'CRAG_WIND' 'WIND' 'Wind';
};
"""
NAMELESS = CASE[: CASE.index("mpc.gen_name")]
PLANTS = """GEN UID,Bus ID,Fuel,PMin MW,FOR,MTTR Hr,Unit size (MW),must run MW,CO2 (t/MWh)
FELL_WIND,1,Wind,0,0,0,,,
FELL_CC,1,NG,60,0.04,30,100,,0.4
1-3,1,NG,10,0.1,50,,5,0.6
TARN_PV,2,Solar,0,0,0,,,
TARN_STORE,2,Storage,0,0.01,12,,,
BECK_SC,3,Sync_Cond,0,0,0,,,
CRAG_WIND,4,Wind,0,0,0,,,
"""
BRANCHES = "UID,From Bus,To Bus,Length\nK1,1.0,2.0,10\nK2,2,1,10\nK3,2,3,0\nK4,2,4,5\n"


def text(folder, name, content):
    (folder / name).write_text(content, "utf-8")
    return str(folder / name)


def hourly(folder, name, **columns):
    clock = {"Year": 2020, "Month": 7, "Day": 1, "Period": range(1, 25)}
    return text(folder, name, pd.DataFrame(clock | columns).to_csv(index=False))


def grid(folder, switch_on=(), case=CASE):
    return ll.read_grid(text(folder, "moor.m", case), switch_on=switch_on)


@pytest.fixture(scope="module")
def moor(tmp_path_factory):
    return grid(tmp_path_factory.mktemp("moor"), ["wind", "storage"])


def with_tables(n, folder, **tables):
    """The inputs, with wind that gives 20 MW unless the tables have profiles."""
    if not {"profiles", "profiles_mw"} & set(tables):
        tables["profiles_mw"] = hourly(folder, "wind.csv", FELL_WIND=20)
    return inputs_of(n, network_tables=tables)


def test_the_account_says_what_is_off_and_how_to_switch_it_on(tmp_path):
    n = grid(tmp_path)
    assert n.generators[["label", "carrier"]].T.to_dict("list") == {
        "1-2": ["FELL_CC", "gas"],
        "1-3": ["FELL_CT", "gas"],
        "3-1": ["BECK_SC", "condenser"],
    }
    assert "by fuel: solar 10 MW, storage 5 MW, wind 110 MW" in account_of(n)
    assert "--switch-on" in account_of(n)


@pytest.mark.parametrize(
    ("words", "added"),
    [
        ("Wind", ["1-1"]),
        (["tarn_pv", "2-2"], ["2-1", "2-2"]),
        ("generators", ["1-1", "2-1", "2-2"]),
        (["wind", "CRAG", "2-4-1"], ["1-1", "4-1"]),
        ("all", ["1-1", "2-1", "2-2", "4-1"]),
    ],
)
def test_switching_on(tmp_path, words, added):
    n = grid(tmp_path, words)
    units = pd.concat([n.generators, n.storage_units])
    assert sorted(units.index.drop(["1-2", "1-3", "3-1"])) == added
    assert ("4" in n.buses.index) == ("4" in n.loads.index) == ("4-1" in added)
    # The case's own power flow stays as it was.
    assert not units.loc[added, ["case_mw", "case_mvar"]].any(axis=None)
    assert (n.buses["v_mag_pu_set"]["1"], units["control"]["1-2"]) == (1.02, "Slack")


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("wnid", "Did you mean 'wind'"),
        ("4", "could be 'bus 4', 'load 4'"),
        ("bus 4", "bus 4 cannot be switched on"),
        ("CRAG_WIND", "generator 4-1 cannot be switched on"),
    ],
)
def test_a_word_that_switches_nothing_on_is_refused(tmp_path, word, message):
    assert message in problems_of(grid, tmp_path, word)[0]


def test_a_three_winding_transformer_comes_on_whole(tmp_path):
    path = text(tmp_path, "case.raw", raw(33).replace("'T2',1", "'T2',0"))
    assert len(ll.read_grid(path).transformers) == 1
    n = ll.read_grid(path, switch_on=["2-3-4-1", "4-B"])
    assert (len(n.transformers), len(n.lines), n.loads["p_set"]["4-B"]) == (4, 1, 9)


def test_what_was_switched_on_is_not_taken_as_always_there(moor, tmp_path):
    load = {"load_by_area": hourly(tmp_path, "load.csv", total=80)}
    assert "has no profile for 1-1" in problems_of(inputs_of, moor, network_tables=load)[0]
    assert "1-1 were switched on" in problems_of(check_converted_network, moor)[0]
    nameless = grid(tmp_path, "generators", NAMELESS)
    load["plants"] = text(tmp_path, "g.csv", "name,fuel\n2-1,oil\n2-2,Storage\n")
    assert "1-1, 2-2 were switched on" in problems_of(inputs_of, nameless, network_tables=load)[0]


def test_the_table_of_plants(moor, tmp_path):
    with pytest.warns(LargeLoadsWarning, match="'TARN_PV', 'CRAG_WIND' are not used"):
        n = with_tables(moor, tmp_path, plants=text(tmp_path, "gen.csv", PLANTS)).network
    gas = n.generators.loc[["1-2", "1-3"]]
    columns = ["forced_outage_rate", "mean_repair_hours", "outage_unit_mw", "p_min_pu"]
    expected = np.array([[0.04, 30, 100, 0], [0.1, 50, np.nan, 0.1]])
    assert gas[columns].to_numpy() == approx(expected, nan_ok=True)
    assert (n.carriers["co2_emissions"]["gas"] / gas["efficiency"]).tolist() == approx([0.4, 0.6])
    assert n.generators["carrier"].tolist() == ["wind", "gas", "gas", "condenser"]
    assert n.storage_units["forced_outage_rate"].tolist() == [0.01]


def test_pmin_makes_no_plant_run(moor, tmp_path):
    path = text(tmp_path, "gen.csv", "name,PMin MW,FOR\n1-2,60,0\n")
    with pytest.warns(
        LargeLoadsWarning, match="'PMin MW' is not used. If it is meant as 'must_run"
    ):
        assert not with_tables(moor, tmp_path, plants=path).network.generators["p_min_pu"].any()


def test_least_output_gives_way_to_a_profile_and_co2_to_no_heat_rate(moor, tmp_path):
    plants = "name,min_output,co2_t_per_mwh,storage_hours\n1-1,30%,,\n1-2,,0.4,\n1-3,,0.6,\n2-2,,,3"
    tables = {
        "plants": text(tmp_path, "g.csv", plants),
        "profiles": [hourly(tmp_path, "wind.csv", FELL_WIND=[0.1, 0.9] * 12)],
    }
    gas = {"heat_rate_mmbtu_per_mwh": 7, "fuel_usd_per_mmbtu": 3, "variable_usd_per_mwh": 0}
    n = built(moor, network_tables=tables, technologies={"gas": gas})
    assert n.generators_t.p_min_pu["1-1"].iloc[:2].tolist() == approx([0.1, 0.3])
    efficiency = n.generators["efficiency"][["1-2", "1-3"]]
    assert (n.carriers["co2_emissions"]["gas"] / efficiency).tolist() == approx([0.4, 0.6])
    assert n.storage_units["max_hours"].tolist() == [3]


def test_lengths_by_circuit_and_by_name(moor, tmp_path):
    for content, km in (
        ("from,to,ckt,Length (mi)\nTARN,FELL,2,10\n1,2,1,20\n", [32.18688, 16.09344]),
        ("line,km\n1-2-2,7\n", [0, 7]),
    ):
        n = with_tables(moor, tmp_path, branches=text(tmp_path, "b.csv", content)).network
        assert n.lines["length"].tolist() == approx(km)


def test_profiles_in_mw_are_capped_and_weather_knows_labels(moor, tmp_path):
    wind = hourly(tmp_path, "wind.csv", FELL_WIND=[10, 60] * 12, CRAG_WIND=5)
    inputs = with_tables(moor, tmp_path, profiles_mw=wind)
    assert inputs.network.generators_t.p_max_pu.iloc[:2].to_dict("list") == {"1-1": [0.25, 1]}
    calm = with_weather(inputs, hourly(tmp_path, "calm.csv", FELL_WIND=0.125))
    assert calm.series["Generator", "p_max_pu"].mean().to_dict() == {"1-1": 0.125}


@pytest.mark.parametrize(
    ("key", "content", "message"),
    [
        ("plants", "name,co2_t_per_mwh\n1-2,0.4\n", "and not for '1-3'"),
        ("plants", "name,co2_t_per_mwh\n1-2,0.4\n1-3,0\n", "a technology of their own"),
        ("plants", "name,co2_t_per_mwh\n1-2,400\n", "should be at most 10"),
        ("plants", "name,FOR\n1-2,4\n", "Write a percentage with its % sign"),
        ("plants", "name,must_run_mw\nFELL_CT,51\n", "row 2: 'FELL_CT' must run above"),
        ("plants", "name,min_output\n2-2,0.5\n", "is storage"),
        ("plants", "name,cost\n1-2,1\nFELL_CC,2\n", "row 3: '1-2' is given twice"),
        ("plants", "name,cost\nFELL_CCC,2\n", "Did you mean 'FELL_CC'"),
        ("branches", BRANCHES, "Set network_tables.length_unit"),
        ("branches", "from,to,km\n1,2,5\n1,2,6\n", "row 3: an earlier row gives"),
        ("branches", "from,to,km\n1,3,5\n", "row 2: no branch joins '1', '3'"),
        ("branches", "name,km\nK1,5\n", "there is no branch 'K1'"),
        ("profiles", {"FELL_WIND": 20}, "network_tables.profiles_mw"),
        ("profiles", {"FELL_WIND": 0.2, "1-1": 0.3}, "two columns are for '1-1'"),
        ("profiles_mw", {"FELL_WIND": 0.5}, "no value above 1 MW"),
        ("profiles_mw", {"FELL_WIND": 20_000}, "the generator has 40 MW"),
    ],
)
def test_a_table_that_does_not_fit_is_named(moor, tmp_path, key, content, message):
    if isinstance(content, str):
        path = text(tmp_path, "own.csv", content)
    else:
        path = hourly(tmp_path, "own.csv", **content)
    problem = problems_of(with_tables, moor, tmp_path, **{key: path})[0]
    assert "own.csv" in problem and message in problem


def test_no_script_stands_between_the_files_and_a_plan(tmp_path, monkeypatch):
    """Of 100 MW, wind gives 20, sun 5, the dear gas its 5 at 50 USD, and the cheap gas 70 at 20.

    In the next year the cheap gas gives the 10 MW of growth too, all of which is at bus 2.
    """
    text(tmp_path, "moor.m", CASE)
    monkeypatch.chdir(tmp_path)
    words = "largeloads init s --network moor.m --switch-on wind --switch-on solar"
    monkeypatch.setattr("sys.argv", words.split())
    assert not cli.main()
    folder = tmp_path / "s"
    text(folder, "gen.csv", PLANTS)
    text(folder, "branch.csv", BRANCHES)
    text(folder, "bus.csv", "Bus ID,Bus Name,lat,lng\n2,Tarn,33,-113\n4,Crag,34,-112\n")
    hourly(folder, "load.csv", **{"1": 100})
    hourly(folder, "wind.csv", FELL_WIND=20, CRAG_WIND=30)
    hourly(folder, "pv.csv", TARN_PV=5)
    values = yaml.safe_load((folder / "study.yaml").read_text("utf-8"))
    values |= {
        "network_tables": {
            "load_by_area": "load.csv",
            "profiles_mw": ["wind.csv", "pv.csv"],
            "plants": "gen.csv",
            "buses": "bus.csv",
            "branches": "branch.csv",
            "length_unit": "miles",
        },
        "years": {"first": 2030, "last": 2031},
        "demand": {"annual_growth": 0.1, "growth": "uniform"},
        "costs": {"discount_rate": 0, "unserved": 1000},
        "policy": {"co2_price_usd_per_t": 10},
        "outage_screens": False,
        "large_loads": {},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(values), "utf-8")
    plan = ll.solve(ll.load_study(folder / "study.yaml"))
    assert plan.total_cost_usd == approx((150 * (20 + 4) + 10 * (50 + 6)) * 8760)
    n = plan.network
    assert n.get_switchable_as_dense("Load", "p_set").loc[2031].mean().tolist() == approx([110, 0])
    loads = n.loads[["q_set", "mvar_per_mw"]].to_numpy()
    assert loads == approx(np.array([[20, 0.25], [5, np.nan]]), nan_ok=True)
    assert n.shunt_impedances["b"].tolist() == approx([30 / 230**2])
    assert n.lines[["length", "b"]].to_numpy() == approx(np.array([[16.09344, 10 / 230**2]] * 2))
    assert n.buses.loc["2", ["x", "y"]].tolist() == [-113, 33]
    assert n.generators.loc["3-1", ["q_max_mvar", "case_mvar"]].tolist() == [30, 7]
