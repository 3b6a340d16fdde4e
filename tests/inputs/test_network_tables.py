"""A case of one snapshot gets its year, its costs and its voltage levels from tables."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import yaml
from pytest import approx
from study_kit import GAS, built, inputs_of, problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads import cli
from pypsa_largeloads.inputs.demand import demand_table
from pypsa_largeloads.inputs.missing_data import check_converted_network

pytestmark = quiet

HOURS = pd.date_range("2019-01-01", periods=48, freq="h", name="time")
CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 30 0 0 0 1 1 0 345 1 1.1 0.9; 2 1 10 0 0 0 1 1 0 138 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 500 0; 2 0 0 0 0 1 100 1 40 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];
mpc.genfuel = {'ng'; 'wind'};
"""
PRICED = {"gas": {"variable_usd_per_mwh": 30}}


def case():
    n = pypsa.Network()
    n.add("Carrier", ["AC", "gas", "wind"])
    n.add("Bus", ["1", "2", "3"], v_nom=[345.0, 138.0, 345.0], area=["1", "1", "2"])
    n.add("Line", ["a", "b"], bus0="1", bus1=["2", "3"], x=1.0, s_nom=900, carrier="AC")
    n.add("Load", ["1", "2", "3"], bus=["1", "2", "3"], p_set=[30.0, 10.0, 5.0])
    n.add("Generator", ["g", "w1", "w2"], bus="1", carrier=["gas", "wind", "wind"], p_nom=300)
    n.generators["p_max_pu"] = [1, 0.4, 0.4]
    return n


def table(folder, name, **columns):
    pd.DataFrame(columns, HOURS).to_csv(folder / name)
    return str(folder / name)


def text(folder, name, content):
    (folder / name).write_text(content, "utf-8")
    return str(folder / name)


def test_each_table_reaches_its_assets(tmp_path):
    rising = np.arange(48.0)
    tables = {
        "load_by_area": table(tmp_path, "l.csv", **{"Area 1": rising, "2": 7.0, "Total": 99.0}),
        "profiles": table(tmp_path, "p.csv", Wind=0.25, w2=0.5),
        "plants": text(tmp_path, "g.csv", "Plant;Fuel;Marginal cost\ng;coal;21,5\nw1;;\n"),
        "buses": text(tmp_path, "b.csv", "bus,lat,lon\n2,31,-97\n"),
    }
    n = inputs_of(case(), network_tables=tables).network
    assert n.loads_t.p_set.iloc[40].to_dict() == approx({"1": 30.0, "2": 10.0, "3": 7.0})
    assert n.generators_t.p_max_pu.mean().to_dict() == {"w1": 0.25, "w2": 0.5}
    assert n.generators.loc["g", ["carrier", "marginal_cost"]].tolist() == ["coal", 21.5]
    assert n.generators["carrier"]["w1"] == "wind"
    assert n.buses.loc["2", ["x", "y"]].tolist() == [-97, 31]


def test_one_total_is_shared_among_all_loads(tmp_path):
    tables = {"load_by_area": table(tmp_path, "l.csv", total=90.0)}
    n = inputs_of(case(), network_tables=tables).network
    assert n.loads_t.p_set.mean().tolist() == approx([60, 20, 10])


@pytest.mark.parametrize(
    ("key", "columns", "message"),
    [
        ("load_by_area", {"1": 5.0}, "no column for the area '2', with its 5 MW"),
        ("load_by_area", {"1": 5.0, "2": 5.0, "7": 5.0}, "'7'"),
        ("load_by_area", {"1": 5.0, "area 1": 5.0, "2": 5.0}, "are for the same area"),
        ("profiles", {"wind": 35.0}, "reaches 35. Give output as a share"),
        ("profiles", {"wnid": 0.3}, "'wnid'"),
    ],
)
def test_a_table_that_does_not_fit_is_named(tmp_path, key, columns, message):
    tables = {key: table(tmp_path, "own.csv", **columns)}
    problem = problems_of(inputs_of, case(), network_tables=tables)[0]
    assert "own.csv" in problem and message in problem


def test_an_export_follows_neither_its_area_nor_growth(tmp_path):
    path = text(
        tmp_path, "pair.m", CASE.replace("2 0 0 0 0 1 100 1 40 0", "2 -25 0 0 0 1 100 1 Inf -Inf")
    )
    sections = {
        "network_tables": {"load_by_area": table(tmp_path, "l.csv", total=80.0)},
        "years": {"first": 2030, "last": 2031},
        "demand": {"annual_growth": 0.5},
        "technologies": PRICED,
    }
    inputs = inputs_of(ll.read_grid(path), **sections)
    assert demand_table(inputs).query("source == 'total'")["peak_mw"].tolist() == approx([105, 145])
    loads = built(ll.read_grid(path), **sections).get_switchable_as_dense("Load", "p_set")
    assert loads.loc[2031].mean().to_dict() == approx({"1": 90, "2": 30, "2-1 intake": 25})


def test_a_two_way_unit_becomes_storage_by_its_hours(tmp_path):
    charging = CASE.replace("2 0 0 0 0 1 100 1 40 0", "2 -25 0 0 0 1 100 1 40 -30")
    tables = {
        "load_by_area": table(tmp_path, "l.csv", total=80.0),
        "plants": text(tmp_path, "g.csv", "name,technology,storage hours\n1-1,,\n2-1,battery,2\n"),
    }
    grid = ll.read_grid(text(tmp_path, "pair.m", charging))
    n = inputs_of(grid, network_tables=tables, technologies=PRICED).network
    assert (n.generators.index.tolist(), n.loads.index.tolist()) == (["1-1"], ["1", "2"])
    battery = n.storage_units.loc["2-1", ["carrier", "p_nom", "p_min_pu", "max_hours"]]
    assert battery.tolist() == ["battery", 40, -0.75, 2]


def test_a_study_must_say_whether_a_two_way_unit_can_run_out(tmp_path):
    unnamed = CASE.replace("1 40 0]", "1 40 -30]").replace("'wind'", "''")
    path = text(tmp_path, "pair.m", unnamed)
    tables = {"load_by_area": table(tmp_path, "l.csv", total=80.0)}
    problem = problems_of(inputs_of, ll.read_grid(path), network_tables=tables)[0]
    assert "2-1 can both take and give power" in problem
    tables["plants"] = text(tmp_path, "g.csv", "name,technology,cost\n1-1,,30\n2-1,tie,50\n")
    n = inputs_of(ll.read_grid(path), network_tables=tables).network
    assert n.generators["p_nom"]["2-1"] == 40


@pytest.fixture
def pair(tmp_path):
    """Gas without a cost and wind without a profile, over two days."""
    n = ll.read_grid(text(tmp_path, "pair.m", CASE))
    n.set_snapshots(HOURS)
    return n


def test_what_a_grid_file_lacks_is_refused_and_each_cure_works(pair, tmp_path):
    def build(**sections):
        return ll.make_multi_period(pair, [2030], discount_rate=0, days=1, **sections)

    def cost_and_wind(**sections):
        n = build(**sections)
        check_converted_network(n)
        wind = n.get_switchable_as_dense("Generator", "p_max_pu")["2-1"].mean()
        return n.generators["marginal_cost"]["1-1"], wind

    cost, profile = problems_of(build)
    assert cost.startswith("technologies.gas.variable_usd_per_mwh: is missing") and "1-1" in cost
    assert profile.startswith("technologies.wind: has no profile for 2-1")
    assert problems_of(inputs_of, pair) == (cost, profile)
    tables = {
        "plants": text(tmp_path, "g.csv", "name,usd_per_mwh\n1-1,0\n"),
        "profiles": table(tmp_path, "p.csv", wind=0.25),
    }
    assert cost_and_wind(network_tables=tables) == (0, 0.25)
    free = {"gas": {"variable_usd_per_mwh": 0}, "wind": {"max_output": 1}}
    assert cost_and_wind(technologies=free) == cost_and_wind(missing_data="ideal") == (0, 1)
    assert cost_and_wind(technologies=PRICED | {"wind": {"availability": [0.5] * 24}}) == (30, 0.5)


def test_the_setters_refuse_it_too(pair):
    pair.investment_periods = [2030]
    ll.set_discounting(pair, 0.05)
    cost, profile = problems_of(ll.optimize, pair)
    assert "1-1 have no cost" in cost and "2-1 have no profile" in profile
    pair.generators.loc["2-1", "p_max_pu"] = 0.3
    for column, value in (("has_no_cost", 0.0), ("marginal_cost", 30.0)):
        n = pair.copy()
        n.generators.loc["1-1", column] = value
        check_converted_network(n)


def test_new_wind_and_sun_need_a_profile_and_other_plants_do_not():
    n = case()
    n.set_snapshots(HOURS)
    n.generators["p_max_pu"] = 1.0
    new = GAS | {"sites": ["2"], "kind": "generator", "variable_usd_per_mwh": 0}
    technologies = {
        "wind": {"availability": [0.5] * 24},
        "offshore": GAS | {"sites": ["2"], "like": "w1"},
        "Solar PV": new,
        "renewable diesel": new,
    }
    lead_times = dict.fromkeys(list(technologies)[1:], 1)
    found = problems_of(inputs_of, n, technologies=technologies, lead_times=lead_times)
    assert [problem.partition(" for ")[0] for problem in found] == [
        "technologies.offshore: has no profile",
        "technologies.Solar PV: has no profile",
    ]


def sector(tmp_path, projects=None, **keys):
    if projects:
        keys["projects"] = text(tmp_path, "projects.csv", projects)
    return {
        "network_tables": {"load_by_area": table(tmp_path, "l.csv", total=90.0)},
        "regions": {"bus_column": "area"},
        "large_loads": {"dc": keys},
    }


def test_large_loads_keep_to_their_voltage_levels(tmp_path):
    def buses(**keys):
        regions = inputs_of(case(), **sector(tmp_path, **keys)).large_loads["dc"].regions
        return sorted(map(list, regions.values()))

    assert buses(mw={"1": 50}) == [["1", "2"]]
    assert buses(mw={"1": 50}, min_kv=230) == [["1"]]
    listed = "name,region,MW,start year,Voltage (kV)\nA,1,50,2025,138\nB,1,20,2025,\n"
    assert buses(projects=listed) == [["1", "2"], ["2"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mw": {"1": 5}, "min_kv": 500}, "no region has a bus of 500 kV or more"),
        ({"projects": "name,bus,MW,year,kV\nA,2,5,2025,345\n"}, "row 2: 'A' asks for 345 kV"),
        ({"projects": "name,bus,MW,year\nA,2,5,2025\n", "min_kv": 230}, "below the min_kv of 230"),
    ],
)
def test_a_voltage_level_that_cannot_be_had_is_refused(tmp_path, keys, message):
    assert message in problems_of(inputs_of, case(), **sector(tmp_path, **keys))[0]


def test_from_a_matpower_file_to_a_plan(tmp_path, monkeypatch):
    """Wind gives 20 MW, and gas the rest of the load, data centres and export, at 30 USD.

    These are 100, 50 and 25 MW. The battery and the condenser add nothing.
    """
    monkeypatch.chdir(tmp_path)
    others = "2 -25 0 0 0 1 100 1 Inf -Inf; 2 0 0 0 0 1 100 1 9 -9; 2 0 0 0 0 1 100 1 0 0"
    whole = CASE.replace("40 0]", f"40 0; {others}]").replace("'wind'", "'wind'; ''; 'ess'; ''")
    text(tmp_path, "pair.m", whole.replace("0.1 0 0 0 0", "0.1 0 0 Inf 0"))
    monkeypatch.setattr("sys.argv", ["largeloads", "init", "s", "--network", "pair.m"])
    assert not cli.main()
    folder = tmp_path / "s"
    values = yaml.safe_load((folder / "study.yaml").read_text("utf-8"))
    assert values["network_tables"]["load_by_area"] == "FILL_IN"
    values |= {
        "network_tables": {
            "load_by_area": table(folder, "load.csv", **{"1": 100.0}),
            "profiles": table(folder, "wind.csv", wind=0.5),
            "plants": text(folder, "costs.csv", "name,usd_per_mwh\n1-1,30\n2-1,0\n"),
        },
        "years": {"first": 2030, "last": 2030},
        "demand": {"annual_growth": 0},
        "days": {"count": 1, "tested": 0},
        "costs": {"discount_rate": 0},
        "technologies": {},
        "outage_screens": False,
        "large_loads": {"data_centres": {"mw": {"1": 50}}},
    }
    del values["security"]
    (folder / "study.yaml").write_text(yaml.safe_dump(values), "utf-8")
    assert ll.solve(ll.load_study(folder / "study.yaml")).total_cost_usd == approx(155 * 30 * 8760)
