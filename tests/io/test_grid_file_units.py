"""Equipment in a power-flow case that is no plain plant or branch keeps its MW."""

import itertools
import math

import pandas as pd
import pytest
from grid_file_kit import MATPOWER, account_of, raw, read
from pytest import approx
from study_kit import problems_of

from pypsa_largeloads.io.networks.grid_files.raw import read_raw


def case_with(tmp_path, suffix, units, more=""):
    """A slack bus and a town of 80 MW. A unit is its bus, output, least, most and MBASE."""
    if suffix == ".m":
        rows = [f"{bus} {mw} 0 0 0 1 {mva} 1 {most} {least}" for bus, mw, least, most, mva in units]
        text = f"""mpc.baseMVA = 100;
            mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 80 0 0 0 1 1 0 230 1 1.1 0.9];
            mpc.gen = [{";".join(rows)}];
            mpc.branch = [1 2 0 0.1 0 500 0 0 0 0 1];
            {more}"""
        return read(tmp_path, text, suffix)
    count = {1: itertools.count(1), 2: itertools.count(1)}
    rows = [
        f"{bus},'{next(count[bus])}',{mw},0,0,0,1,0,{mva},0,1,0,0,1,1,100,{most},{least}"
        for bus, mw, least, most, mva in units
    ]
    lines = ["0,100,33", "", "", "1,'A',230,3", "2,'B',230,2", "0", "2,'1',1,1,1,80", "0", "0"]
    text = "\n".join([*lines, *rows, "0", "1,2,'1',0,0.1,0,500", "Q"])
    return read(tmp_path, text.replace("inf", "9999"), suffix)


@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_each_kind_of_unit_is_read_alike_in_both_formats(tmp_path, suffix):
    units = [
        (1, 300, 0, 400, 500),  # A plant.
        (2, -60, -math.inf, math.inf, 5000),  # An export.
        (2, -40, -50, 0, 50),  # A pump.
        (2, -20, -90, 100, 100),  # A two-way unit that takes power.
        (2, 0, 0, 0, 70),  # A condenser.
        (2, 10, -math.inf, math.inf, 30),  # Plants without limits.
        (2, 45, 0, 99999, 30),
        (2, 5, 0, 0, 30),
        (2, -1, 3, 16, 20),  # An idle plant that takes its own needs.
        (2, 0, -35, -7, 50),  # A load that must run.
        (2, 12, 0, 9, 20),  # A plant above its limit.
    ]
    n = case_with(tmp_path, suffix, units)
    assert n.loads["p_set"].iloc[1:].to_dict() == {
        "2-1 intake": 60,
        "2-2 intake": 40,
        "2-3 intake": 20,
        "2-8 intake": 1,
        "2-9 intake": 7,
    }
    capacity = {"1-1": 400, "2-3": 100, "2-4": 0, "2-5": 30, "2-6": 45, "2-7": 5, "2-8": 16}
    assert n.generators["p_nom"].to_dict() == capacity | {"2-10": 9}
    others = n.generators["carrier"][n.generators["carrier"] != "plant"]
    assert others.to_dict() == {"2-3": "two-way", "2-4": "condenser"}
    for said in (
        "is a steady load (128.0 MW): 2-1, 2-2",
        "could take besides (108.0 MW): 2-2, 2-3, 2-9",
        "above a generator's limit (3.0 MW): 2-10",
    ):
        assert said in account_of(n)


@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_any_mix_of_limits_keeps_the_injection_of_the_case(tmp_path, suffix):
    mixes = itertools.product([-31, -2, 7, 53], [-math.inf, -40, 0, 5], [-3, 0, 50, math.inf])
    units = [(2, mw * (1 + at / 100), *limits, 20) for at, (mw, *limits) in enumerate(mixes)]
    n = case_with(tmp_path, suffix, units)
    injected = n.generators["case_mw"].sum() - n.loads["p_set"].sum()
    assert injected == approx(sum(unit[1] for unit in units) - 80)
    assert n.generators["p_nom"].between(0, 100).all()


@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_a_slack_unit_without_a_limit_balances_an_unsolved_case(tmp_path, suffix):
    n = case_with(tmp_path, suffix, [(1, 0, 0, math.inf, 10), (2, 15, 0, 20, 10)])
    assert n.generators["p_nom"].tolist() == [65, 20]


def test_matpower_names_its_storage_and_dispatchable_loads(tmp_path):
    units = [
        (1, 90, 0, math.inf, 200),
        (2, -10, -25, 50, 50),
        (2, 0, 0, 60, 60),
        (2, -30, -30, 0, 50),
    ]
    more = """mpc.genfuel = {'ng'; 'ess'; 'hydro'; 'dl'};
        mpc.gentype = {'GT'; 'UN'; 'PS'; 'DL'};
        mpc.gencost = [2 0 0 3 0.01 20 0; 2 0 0 0 NaN NaN NaN; 2 0 0 1 0 0 0; 2 0 0 2 900 0 0];
        mpc.storage = [2 4 0 0 30 5 10 0.8 0.9 10 0 0 0 0 0 0 1];"""
    n = case_with(tmp_path, ".m", units, more)
    assert n.generators["marginal_cost"].to_dict() == {"1-1": 22}
    assert n.loads["p_set"].to_dict() == {"2": 80, "2-3 dispatchable": 30}
    assert "is_steady" not in n.loads
    expected = pd.DataFrame(
        {
            "carrier": ["storage", "pumped storage", "storage"],
            "p_nom": [50, 60, 10],
            "p_min_pu": [-0.5, -1, -0.5],
            "max_hours": [4, 8, 3],
            "efficiency_store": [0.85**0.5, 0.85**0.5, 0.8],
            "case_mw": [-10, 0, -4],
        }
    )
    for column, values in expected.items():
        assert n.storage_units[column].tolist() == approx(values.tolist())
    assert "A unit of 'storage' holds 4 hours" in account_of(n)


def test_storage_that_gains_energy_is_refused(tmp_path):
    text = MATPOWER + "grid.storage = [2 4 0 0 30 5 10 80 90 10 0 0 0 0 0 0 1];"
    assert "line 37: storage needs" in problems_of(read, tmp_path, text, ".m")[0]


def test_an_inverter_that_takes_more_than_its_own_use_is_a_battery(tmp_path):
    n = read(tmp_path, raw(35).replace("9999,0,", "40,-30,"), ".raw")
    battery = n.storage_units.loc["2-W", ["carrier", "p_nom", "p_min_pu", "max_hours"]]
    assert battery.tolist() == ["battery", 40, -0.75, 4]
    n = read(tmp_path, raw(35).replace("9999,0,", "40,-0.5,"), ".raw")
    assert n.generators["carrier"]["2-W"] == "renewable"


def test_a_unit_that_takes_power_is_a_tie_if_its_output_has_a_price(tmp_path):
    units = [(1, 90, -1, 200, 200), (2, 0, -50, 50, 50), (2, 0, -50, 50, 50), (2, -9, 0, 50, 50)]
    more = "mpc.gencost = [2 0 0 2 9 0; 2 0 0 2 9 0; 2 0 0 2 0 0; 2 0 0 2 0 0];"
    n = case_with(tmp_path, ".m", units, more)
    assert n.generators["carrier"].tolist() == ["plant", "tie", "two-way", "two-way"]


@pytest.mark.parametrize("version", [33, 36])
def test_induction_machines_are_loads(tmp_path, version):
    name = "'Pump house'," * (version == 36)
    motors = "\n".join(
        f"4,'{key}',{status},1,2,1,1,1,{name}1,1,20,13.8,2,{mw}"
        for key, status, mw in (("1", 1, 12), ("2", 1, -3), ("3", 0, 50))
    )
    gne = "'Device','model',1,3,11,1,0\n0,1,1\n" + "0," * 9 + "0\n0\n0"
    n = read(tmp_path, raw(version, motors=motors, gne=gne), ".raw")
    loads = n.loads["p_set"].filter(like="induction")
    assert loads.to_dict() == {"4-1 induction": 12, "4-2 induction": -3}
    assert "not in the file: Device" in account_of(n)


@pytest.mark.parametrize(("mode", "scale"), [(1, 1.0), (2, 0.5)], ids=["MW", "amperes"])
def test_a_multi_terminal_line_carries_each_schedule(mode, scale):
    """Bus 2 holds 500 kV, so 1 A is 0.5 MW."""
    converters = [f"{bus}{',0' * 11},{value}" for bus, value in ((1, 300), (2, 500), (3, -120))]
    record = "\n".join([f"'Star',3,1,1,{mode},2", *converters, "1,1", "1,2,'1'"])
    lines = read_raw(raw(33, multi_terminal=record), "case").dc_lines[1:]
    assert [(line.bus0, line.bus1, line.mw, line.max_mw) for line in lines] == [
        ("1", "2", 300 * scale, 300 * scale),
        ("2", "3", 120 * scale, 120 * scale),
    ]
    astray = raw(33, multi_terminal=record.replace(f"{mode},2\n", f"{mode},4\n"))
    assert "VCONV is bus 4, which has no converter" in problems_of(read_raw, astray, "case")[0]


def test_a_series_facts_device_joins_its_buses(tmp_path):
    facts = "\n".join(
        f"'{name}',1,{end},{mode},35,0,1,0,0,0,0,0,90,0.05,100,1,0,0.02"
        for name, end, mode in (("A", 2, 1), ("B", 2, 2), ("C", 2, 3), ("D", 2, 0), ("E", 0, 1))
    )
    n = read(tmp_path, raw(33, facts=facts), ".raw")
    assert n.links.loc["1-2 FACTS A", ["p_nom", "p_min_pu", "case_mw"]].tolist() == [90, -1, 35]
    x_pu = n.lines["x"].filter(like="FACTS") * 100 / 345**2
    assert x_pu.to_dict() == approx({"1-2 FACTS B": 1e-4, "1-2 FACTS C": 0.02})
