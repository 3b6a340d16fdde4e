"""MATPOWER and PSS/E files: made-up cases worked by hand, and public ones against other tools."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx
from study_kit import problems_of

import pypsa_largeloads as ll
from pypsa_largeloads.io.networks.grid_files.matpower import read_matpower
from pypsa_largeloads.io.networks.grid_files.raw import read_raw
from pypsa_largeloads.model.core import assets

MATPOWER = """function grid = valley
% A comment with a ] and a ' in it.
grid.version = '2';
grid.baseMVA = 200;
grid.bus = [
  1 3 0  0 0 0 1 1 0 345 1 1.1 0.9;
  2 1 90 0 0 0 1 1 0 345 1 1.1 0.9;  % the town
  3 1 28 0 2 0 2 1 0 138 1 1.1 0.9
  4, 4, 7, 0, 0, 0, 2, 1, 0, 138, 1, ...
     1.1, 0.9;
  5 1 5  0 0 0 2 1 0 0   1 1.1 0.9;
];
%{
grid.baseMVA = 1;
%}
grid.gen = [
  1 100 0 0 0 1 100 1 200 20;
  1 20  0 0 0 1 100 1 50  0;
  3 0   0 0 0 1 100 0 30  0;
];
grid.branch = [
  1 2 0.01 0.2 0 100 0 0 0    0 1;
  2 1 0.01 0.2 0 0   0 0 0    0 1;
  1 3 0    0.1 0 80  0 0 1.25 5 1;
  2 3 0    0.3 0 80  0 0 0    0 1;
  2 3 0    0.3 0 80  0 0 0    0 0;
  3 4 0    0.3 0 80  0 0 0    0 1;
];
grid.gencost = [
  2 0 0 3 0.01 20 100 0;
  1 0 0 2 10 300 50 1.5e3;
  2 0 0 2 40 0 0 0;
];
grid.dcline = [3 5 1 0 0 0 0 1 1 0 10 0 0 0 0 0 0.02];
grid.genfuel = {'ng'; 'wind'; 'coal'};
grid.bus_name = {'St. John''s %1'; 'B'; 'C'; 'D'; 'E'};
"""


def raw(version):
    """One case in each version: a three-winding transformer beside a two-winding one."""
    new = version > 33
    rates = ",0" * (11 if new else 2)
    control = f"0,0,{'0,' * (version == 35)}1.1,0.9,1.1,0.9,33"
    table = "1, -30,2,0, 30,1,0,\n0.0,0.0,0.0" if new else "1, -30,2, 30,1"
    ends = [
        "multi-terminal DC",
        "multi-section line",
        "zone",
        "transfer",
        "owner",
        "FACTS",
        "shunt",
    ]
    extra = "0," * (version == 35)
    return f"""{"@! IC, SBASE, REV" * new}
0, 100.0, {version}, 0, 1, 60.0 / a comment
A title, with a ' quote

{"GENERAL, THRSHZ=0.0001" + chr(10) + "0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA" if new else ""}
1,'NORTH/1, A',345.0,3,1,1
2 'SOUTH' 345.0 1 1 1
3,'TOWN',138.0,1,2
4,'MILL',13.8,,2
0 / END OF BUS DATA, BEGIN LOAD DATA
3,'1 ',1,2,1,{"70,0,6,0,4,0,1,1,0,10,0,1" if new else "60,0,6,0,4,0"}
4,'A',1,2,1,30
4,'B',0,2,1,9
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',100,0,0,0,1,0,{extra}250,0,1,0,0,1,1,100,200,10
2,'W',0,0,0,0,1,0,{extra}40,0,1,0,0,1,1,100,9999,0,{extra}1,1,0,1,0,1,0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,-2,'1',0.01,0.1,0,{"'name'," * new}300{rates},0,0,0,0,1
1,2,'2',0.01,0.1,0,{"'name'," * new}300{rates},0,0,0,0,0
0 / END OF BRANCH DATA
{"0 / END OF SYSTEM SWITCHING DEVICE DATA, BEGIN TRANSFORMER DATA" * new}
1,3,0,'1',3,3,1,0,0,2,'T1',1
0.0,0.1,50
1.05,330,15,150{rates},{control},1
0.98,138
2,3,4,'1',2,2,1,0,0,2,'T2',1
0,0.2,200,0,0.15,100,0,0.075,50
362.25,0,0,200{rates}
138,0,0,200{rates}
13.8,0,0,50{rates}
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
2,0,0,1,'Coast'
0
'Tie',2,1,100,500
1
2
0
0
{table}
0
{chr(10).join(f"0 / {name}" for name in ends)}
Q
""".lstrip()


def read(tmp_path, text, suffix, encoding="utf-8"):
    path = tmp_path / f"case{suffix}"
    path.write_bytes(text.encode(encoding))
    return ll.read_grid(path)


def reactances(n):
    """Per unit of 100 MVA, with the taps."""
    n.calculate_dependent_values()
    return (100 * pd.concat([n.lines["x_pu_eff"], n.transformers["x_pu_eff"]])).to_dict()


def test_a_matpower_case_worked_by_hand(tmp_path):
    n = read(tmp_path, MATPOWER, ".m")
    assert n.buses["v_nom"].to_dict() == {"1": 345, "2": 345, "3": 138, "5": 1}
    assert n.buses["label"]["1"] == "St. John's %1"
    assert n.loads["p_set"].to_dict() == {"2": 90, "3": 28, "3 shunt": 2, "5": 5}
    assert reactances(n) == approx({"1-2-1": 0.1, "2-1-2": 0.1, "1-3-1": 0.0625, "2-3-1": 0.15})
    assert n.transformers["phase_shift"].tolist() == [5, 0]
    assert n.generators["carrier"].to_dict() == {"1-1": "gas", "1-2": "wind"}
    assert n.generators["marginal_cost"].tolist() == approx([20 + 0.01 * 200, 1200 / 40])
    assert n.links[["p_nom", "p_min_pu", "efficiency"]].to_numpy().tolist() == [[10, 0, 0.98]]
    assert n.lines["s_nom"]["2-1-2"] >= 10 * n.generators["p_nom"].sum()
    assert assets.technologies(n, "Line").tolist() == ["line", "unrated line"]
    account = "\n".join(line for lines in n.meta["conversion"].values() for line in lines)
    for said in (
        "Generators that are out of service (30 MW): 3-1",
        "Loads that are at a bus that is out of service (7 MW): 4",
        "Branches that are at a bus that is out of service: 3-4-1",
        "or over its DC lines: bus 5",
    ):
        assert said in account


@pytest.mark.parametrize("version", [33, 34, 35])
def test_a_raw_case_worked_by_hand(tmp_path, version):
    """The windings' reactances are 0.1, 0.15 and 0.15 in pairs, and so 0.05, 0.05 and 0.1."""
    n = read(tmp_path, raw(version).replace("\n", "\r\n").replace("TOWN", "TÖWN"), ".RAW", "cp1252")
    assert n.buses["label"].tolist() == ["NORTH/1, A", "SOUTH", "TÖWN", "MILL", ""]
    assert n.buses["area_name"]["3"] == "Coast"
    assert n.loads["p_set"].to_dict() == {"3-1": 70, "4-A": 30}
    assert n.generators["p_nom"].to_dict() == {"1-1": 200, "2-W": 40}
    assert n.generators["carrier"].tolist() == ["plant", "renewable"]
    expected = {
        "1-2-1": 0.1,
        "1-3-1": 0.2 * (1.05 * 330 / 345) * 0.98 * 1.25,
        "2-3-4-1 winding 1": 0.05 * 1.05,
        "2-3-4-1 winding 2": 0.05,
        "2-3-4-1 winding 3": 0.1,
    }
    assert reactances(n) == approx(expected)
    assert n.transformers["s_nom"].tolist() == [150, 200, 200, 50]
    assert n.links["p_nom"].to_dict() == {"1-2 Tie": 50}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "grid.genfuel",
            "grid.bus(:, 3) = 0;\ngrid.genfuel",
            "line 35: 'grid.bus(:' starts no plain",
        ),
        ("grid.version", "system('rm x');\ngrid.version", 'line 3: "system(\'rm" starts no plain'),
        ("= 200;", "= 200 * 2;", "line 4: '*' follows the value"),
        ("2 1 90 0 0", "2 1 90,5 0 0", "line 7: this row of mpc.bus has 14 values"),
        ("2 1 90 0", "2 1 9O 0", "line 7: '9O' is not a number"),
        ("2 1 90 0", "2 1 NaN 0", "line 7: column 3 of mpc.bus must be a number"),
        ("2 1 90 0", "1 1 90 0", "line 7: 1 is there twice"),
        ("  3 4 0 ", "  3 9 0 ", "line 27: there is no bus 9"),
        ("10 300 50", "60 300 50", "line 31: this is no cost curve"),
        ("; 'coal'}", "}", "line 35: mpc.genfuel has 2 entries for 3"),
        ("function grid", "function [baseMVA, bus]", "line 1: does not return one structure"),
    ],
)
def test_a_bad_matpower_file_names_its_line(tmp_path, old, new, message):
    assert message in problems_of(read, tmp_path, MATPOWER.replace(old, new), ".m")[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.0, 33", "100.0, 30", "line 1: the file is of version 30"),
        ("0, 100.0", "1, 100.0", "line 1: the file holds changes"),
        ("'TOWN',138.0", "'TOWN,138.0", "line 7: a quote is not closed"),
        ("138.0,1,2", "13B,1,2", "line 7: field 3, BASKV, is '13B'"),
        ("4,'A'", "8,'A'", "line 11: there is no bus 8"),
        ("0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA\n", "", "line 13: announces the generator"),
        ("33,1\n", "33,7\n", "line 24: there is no impedance correction table 7"),
    ],
)
def test_a_bad_raw_file_names_its_line(tmp_path, old, new, message):
    assert message in problems_of(read, tmp_path, raw(33).replace(old, new), ".raw")[0]


def test_a_file_that_is_cut_short_anywhere_is_refused():
    whole = raw(35)
    for end in range(1, whole.index("0 / shunt")):
        with pytest.raises(ll.InputError, match=r"case, line \d+"):
            read_raw(whole[:end], "case")
    for end in range(1, MATPOWER.index("];\ngrid.gencost") + 1):
        with pytest.raises(ll.InputError, match=r"case, line \d+"):
            read_matpower(MATPOWER[:end], "case")


PIECES = [*",;'\"[]{}=%/ \n0-.Q", "1e400", "Inf", "...", "function", "99", "²"]


@pytest.mark.parametrize(
    ("suffix", "text"), [(".m", MATPOWER), (".raw", raw(34))], ids=["m", "raw"]
)
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(share=st.floats(0, 1), length=st.integers(0, 6), piece=st.sampled_from(PIECES))
def test_damage_gives_a_network_or_a_line(tmp_path_factory, suffix, text, share, length, piece):
    start = int(share * len(text))
    try:
        n = read(
            tmp_path_factory.getbasetemp(), text[:start] + piece + text[start + length :], suffix
        )
    except ll.InputError as error:
        assert f"case{suffix}, line " in str(error)
    else:
        assert len(n.buses) > 0


def flows_mw(n, injected):
    """PyPSA's DC power flow for these injections by bus, by branch."""
    for component in ("Load", "Generator", "Link"):
        n.remove(component, n.components[component].static.index)
    n.add(
        "Generator",
        n.buses.index,
        bus=n.buses.index,
        p_set=injected.reindex(n.buses.index).fillna(0),
    )
    n.lpf()
    return pd.concat([n.lines_t.p0, n.transformers_t.p0], axis=1).iloc[0]


@pytest.mark.parametrize("name", ["grid-files/case_ACTIVSg200.m", "activsg2000/case_ACTIVSg2000.m"])
@pytest.mark.slow(but=["grid-files/case_ACTIVSg200.m"])
def test_dc_flows_are_those_of_pypower(public_data, name):
    frames = pytest.importorskip("matpowercaseframes").CaseFrames(str(public_data / name))
    api = pytest.importorskip("pypower.api")
    case = {key: getattr(frames, key).to_numpy(float) for key in ("bus", "gen", "branch")}
    solved, _ = api.rundcpf(
        case | {"baseMVA": frames.baseMVA, "version": "2"}, api.ppoption(VERBOSE=0, OUT_ALL=0)
    )
    n = ll.read_grid(public_data / name)
    n.generators["p_set"] = n.generators["case_mw"]
    n.lpf()
    ours = pd.concat([n.lines_t.p0, n.transformers_t.p0], axis=1).iloc[0]
    theirs = pd.DataFrame(solved["branch"][:, [0, 1, 13]], columns=["start", "end", "mw"])
    ends = theirs[["start", "end"]].astype(int).astype(str)
    number = theirs.groupby([ends.min(axis=1), ends.max(axis=1)]).cumcount() + 1
    names = ends["start"] + "-" + ends["end"] + "-" + number.astype(str)
    assert len(ours) == len(theirs)
    assert ours[names].to_numpy() == approx(theirs["mw"].to_numpy(), abs=1e-6)


RAW_FILES = [
    *("case14", "case24", "case30", "case7_tplgy", "frankenstein_70", "three_winding_test"),
    "two-terminal-hvdc_test",
]


@pytest.mark.parametrize("name", [*RAW_FILES, 33, 35])
def test_dc_flows_are_those_of_powsybl(public_data, tmp_path, name):
    """Both tools get the injections that PowSyBl's slack and DC lines leave at the buses."""
    powsybl = pytest.importorskip("pypowsybl")
    path = public_data / "grid-files" / f"{name}.raw"
    if isinstance(name, int):
        path = tmp_path / "made-up.raw"
        # PowSyBl applies no impedance corrections, and knows no metered end.
        plain = raw(name).replace(",33,1\n", ",33,0\n").replace("1,-2,", "1,2,")
        path.write_text(plain.replace(",\n0.0,0.0,0.0", ",0.0,0.0,0.0"))
    grid = powsybl.network.load(str(path))
    options = {"distributed_slack": False, "dc_use_transformer_ratio": True}
    everywhere = powsybl.loadflow.ComponentMode.ALL_CONNECTED
    powsybl.loadflow.run_dc(grid, powsybl.loadflow.Parameters(**options, component_mode=everywhere))
    theirs = {}
    for key, row in pd.concat([grid.get_lines(), grid.get_2_windings_transformers()]).iterrows():
        theirs[key[2:].strip()] = row["p1"]
    for key, row in grid.get_3_windings_transformers().iterrows():
        theirs |= {f"{key[2:].strip()} winding {k}": row[f"p{k}"] for k in (1, 2, 3)}
    theirs = pd.Series(theirs).fillna(0.0)
    n = ll.read_grid(path)
    branches = pd.concat([n.lines, n.transformers])
    assert (theirs.drop(branches.index).abs() < 1e-6).all()
    mw = theirs[branches.index]
    injected = (
        mw.groupby(branches["bus0"]).sum().sub(mw.groupby(branches["bus1"]).sum(), fill_value=0)
    )
    assert np.abs(mw).max() > 1
    assert flows_mw(n, injected)[mw.index].to_numpy() == approx(mw.to_numpy(), abs=1e-3)
