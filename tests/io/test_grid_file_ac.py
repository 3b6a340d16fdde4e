"""The reactive power and the voltages of MATPOWER and PSS/E files."""

import numpy as np
import pandas as pd
import pytest
from grid_file_kit import MATPOWER, raw, read
from pytest import approx

import pypsa_largeloads as ll
from pypsa_largeloads.io.networks.grid_files.matpower import read_matpower
from pypsa_largeloads.io.networks.grid_files.raw import read_raw
from pypsa_largeloads.io.networks.reader import open_network

REACTIVE = ["control", "case_mvar", "q_min_mvar", "q_max_mvar"]


def changed(text, *pairs):
    for old, new in pairs:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize("name", ["case_ACTIVSg200.m", "case24.raw", "case30.raw"])
def test_a_public_case_solves_to_its_own_voltages(public_data, name):
    path = public_data / "grid-files" / name
    case = (read_raw if name.endswith("raw") else read_matpower)(path.read_text(), name)
    n = ll.read_grid(path)
    units = n.generators
    units[["p_set", "q_set"]] = units[["case_mw", "case_mvar"]].to_numpy()
    # PyPSA knows no reactive limits.
    at_limit = units[["q_min_mvar", "q_max_mvar"]].eq(units["case_mvar"], axis=0).any(axis=1)
    units.loc[at_limit & (units["control"] == "PV"), "control"] = "PQ"
    n.pf()
    stated = {bus.name: bus.v_pu for bus in case.buses}
    assert n.buses_t.v_mag_pu.iloc[0].to_dict() == approx(stated, abs=5e-5)


def test_matpower_by_hand_and_through_a_csv_folder(tmp_path):
    text = changed(
        MATPOWER,
        ("2 1 90 0 0 0 1 1 0 345", "2 1 90 30 0 0 1 0.97 0 345"),
        ("3 1 28 0 2 0", "3 1 0 7 2 19.044"),
        ("1 100 0 0 0 1 100", "1 100 12 9999 -40 1.03 100"),
        ("1 20  0 0 0 1 100", "2 20  5 8 -8 1.01 100"),
        ("1 2 0.01 0.2 0 100", "1 2 0.01 0.2 0.5 100"),
        ("1 3 0    0.1 0 80", "1 3 0    0.1 0.04 80"),
        ("[3 5 1 0 0 0 0", "[3 5 1 0 0 -3 -4"),
    )
    read(tmp_path, text, ".m").export_to_csv_folder(tmp_path / "folder")
    n = open_network(tmp_path / "folder")
    assert n.meta["base_mva"] == 200
    assert n.buses["v_mag_pu_set"].tolist() == [1.03, 0.97, 1, 1]
    assert n.buses.loc["1", ["v_mag_pu_min", "v_mag_pu_max"]].tolist() == [0.9, 1.1]
    loads = n.loads.loc[["2", "3"], ["p_set", "q_set", "mvar_per_mw"]].to_numpy()
    assert loads == approx(np.array([[90, 30, 1 / 3], [0, 7, np.nan]]), nan_ok=True)
    assert n.generators[REACTIVE].to_numpy().tolist() == [
        ["Slack", 12, -40, np.inf],
        ["PQ", 5, -8, 8],
    ]
    assert n.lines.at["1-2-1", "b"] == approx(0.5 * 200 / 345**2)
    assert n.transformers.at["1-3-1", "b"] == approx(0.04 * 200 / 80)
    assert n.shunt_impedances["b"].to_dict() == approx({"3 shunt": 1e-3})
    assert n.links[["case_mvar0", "case_mvar1"]].to_numpy().tolist() == [[-3, -4]]


@pytest.mark.parametrize(
    ("version", "switched"),
    [
        (30, "3,0,1.1,0.9,0,100,'',-25"),
        (31, "3,0,1.1,0.9,0,100,'',-25"),
        (33, "3,0,0,1,1.1,0.9,0,100,'',-25\n4,0,0,0,1.1,0.9,0,100,'',9"),
        (35, "3,'1',0,0,1,1.1,0.9,0,0,100,'',-25\n4,'1',0,0,0,1.1,0.9,0,0,100,'',9"),
    ],
)
def test_psse_by_hand(tmp_path, version, switched):
    text = changed(
        raw(version).replace("3,0,1.1,0.9,0,100\n", ""),
        ("0 / shunt", f"{switched}\n0 / shunt"),
        ("0,0,6,0,4,0", "0,20,6,3,4,-5"),
        ("1,'1',100,0,0,0,1,0", "1,'1',100,12,60,-9999,1.04,2"),
        (",0,0,0,0,1\n1,2,'2'", ",0,-0.3,0.01,0,1\n1,2,'2'"),
        # 3 MW without load and 10% of 50 MVA leave 4 MVAr.
        ("3,3,1,0,0,2,'T1'", "3,3,2,3e6,0.1,2,'T1'"),
    )
    n = read(tmp_path, text, ".raw")
    assert n.loads.loc["3-1", ["q_set", "mvar_per_mw"]].tolist() == approx([28, 0.4])
    assert n.generators.loc["1-1", REACTIVE].tolist() == ["Slack", 12, -np.inf, 60]
    assert n.buses.at["1", "v_mag_pu_set"] == 1  # Its unit regulates another bus.
    shunts = n.shunt_impedances
    mvar = shunts["b"] * shunts["bus"].map(n.buses["v_nom"]) ** 2
    expected = pd.Series([40, -25, -30, -4 * (345 / 330) ** 2])
    names = ["3-1 shunt", "3-1 switched shunt", "1-2-1 at 1", "1-3-1 at 1"]
    assert mvar.to_dict() == approx(expected.set_axis(names).to_dict())
    assert shunts["branch"].tolist() == ["", "", "1-2-1", "1-3-1"]
    assert n.lines.at["1-2-1", "g"] * 345**2 == approx(1)
