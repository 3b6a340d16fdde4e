"""MATPOWER and PSS/E files: made-up cases worked by hand, and public ones against other tools."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grid_file_kit import MATPOWER, account_of, raw, read
from hypothesis import given, settings, strategies as st
from pytest import approx
from study_kit import problems_of

import pypsa_largeloads as ll
from pypsa_largeloads.io.networks.grid_files.matpower import read_matpower
from pypsa_largeloads.io.networks.grid_files.raw import read_raw
from pypsa_largeloads.model.core import assets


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
    for said in (
        "Generators that are out of service (30 MW): 3-1",
        "Loads that are at a bus that is out of service (7 MW): 4",
        "Branches that are at a bus that is out of service: 3-4-1",
        "or over its DC lines: bus 5",
    ):
        assert said in account_of(n)


@pytest.mark.parametrize("version", range(30, 37))
def test_a_raw_case_worked_by_hand(tmp_path, version):
    """The windings' reactances are 0.1, 0.15 and 0.15 in pairs, and so 0.05, 0.05 and 0.1."""
    n = read(tmp_path, raw(version).replace("\n", "\r\n").replace("TOWN", "TÖWN"), ".RAW", "cp1252")
    assert n.buses["label"].tolist() == ["NORTH/1, A", "SOUTH", "TÖWN", "MILL", ""]
    assert n.buses["area_name"]["3"] == "Coast"
    assert n.loads["p_set"].to_dict() == {"3-1": 70, "4-A": 30, "3-1 shunt": 2.5}
    assert n.generators["p_nom"].to_dict() == {"1-1": 200, "2-W": 40}
    assert n.generators["carrier"].tolist() == ["plant", "renewable" if version > 30 else "plant"]
    expected = {
        "1-2-1": 0.1,
        "1-3-1": 0.2 * (1.05 * 330 / 345) * 0.98 * 1.25,
        "2-3-4-1 winding 1": 0.05 * 1.05,
        "2-3-4-1 winding 2": 0.05,
        "2-3-4-1 winding 3": 0.1,
    }
    assert reactances(n) == approx(expected)
    assert n.transformers["s_nom"].tolist() == [150, 200, 200, 50]
    assert n.transformers["rating_b_mw"].tolist() == [160, 210, 210, 60]
    assert n.lines[["rating_b_mw", "rating_c_mw"]].to_numpy().tolist() == [[310, 320]]
    assert n.transformers["outage_group"].tolist() == ["", *["2-3-4-1"] * 3]
    assert n.links["p_nom"].to_dict() == {"1-2 Tie": 50}


@pytest.mark.parametrize("head", ["0, 100.0 / PSS/E-30.3  MON", "0, 100.0"])
def test_version_30_needs_no_version_field(head):
    text = raw(30).replace("0, 100.0, 30, 0, 1, 60.0 / a comment", head).removesuffix("Q\n")
    assert read_raw(text, "case") == read_raw(raw(30), "case")


def test_version_36_may_lack_its_new_sections():
    case = read_raw(raw(35).replace("100.0, 35", "100.0, 36"), "case")
    assert replace(case, format="PSS/E 35") == read_raw(raw(35), "case")


@pytest.mark.parametrize(
    ("tail", "x_pu"), [(",0,1,0.0", 0.1), (",1,1,0.0", 0.0), (",1,1.0", 0.1), (",2,1", 0.1)]
)
def test_a_bypassed_branch_has_no_impedance(tail, x_pu):
    text = raw(36).replace(",0,0,0,0,1\n", f",0,0,0,0,1{tail}\n")
    assert read_raw(text, "case").branches[0].x_pu == x_pu


@pytest.mark.parametrize(
    ("version", "ratings"), [(35, "700,710,720" + ",0" * 9), (36, "'Big'")], ids=["35", "36"]
)
def test_a_switching_device_is_a_line(tmp_path, version, ratings):
    switches = f"1,2,'@1',0.0002,{ratings},1\n1,2,'@2',0.0002,{ratings},0"
    lines = read(tmp_path, raw(version, switches=switches), ".raw").lines
    assert lines.index.tolist() == ["1-2-1", "1-2-@1 switch"]
    assert lines.iloc[1][["s_nom", "rating_b_mw", "rating_c_mw"]].tolist() == [700, 710, 720]


@pytest.mark.parametrize(
    ("written", "label"),
    [
        ("'O''MALLEY'", "O'MALLEY"),
        ("'O'MALLEY  '", "O'MALLEY"),
        ('"O\'MALLEY"', "O'MALLEY"),
        ("'JAMES' BAY'", "JAMES' BAY"),
        ("'JAMES''", "JAMES'"),
        ("'A'', 2/B'", "A', 2/B"),
        ("'12\" PIPE'", '12" PIPE'),
        ("''", ""),
    ],
)
def test_a_name_may_hold_quotes(written, label):
    text = raw(33).replace("'TOWN'", written).replace("'SOUTH'", written).replace("'T1'", written)
    case = read_raw(text, "case")
    assert [(bus.label, bus.kv) for bus in case.buses[1:3]] == [(label, 345), (label, 138)]
    assert case.branches == read_raw(raw(33), "case").branches


def test_a_padded_name_may_end_in_a_quote():
    assert read_raw(raw(33).replace("'TOWN'", "'JAMES'    '"), "case").buses[2].label == "JAMES'"


def test_what_rounding_leaves_of_a_star_reactance_is_a_bus_tie(tmp_path):
    """X12 + X23 = X31, so the second winding has none."""
    text = raw(33).replace("0,0.2,200,0,0.15,100,0,0.075,50", "0,0.1,100,0,0.2,100,0,0.3,100")
    assert reactances(read(tmp_path, text, ".raw"))["2-3-4-1 winding 2"] == approx(1e-4)


def test_a_winding_voltage_of_zero_is_the_nominal_one():
    zero, nominal = (read_raw(raw(33).replace("\n138,", f"\n{kv},"), "case") for kv in (0, 138))
    assert zero == nominal


@pytest.mark.parametrize("rating", ["0", "Inf", "9999", "9900", "99999.9", "1e10"])
def test_a_rating_may_stand_for_no_limit(tmp_path, rating):
    text = MATPOWER.replace("0.2 0 100 0 0", f"0.2 0 {rating} 137 Inf")
    lines = read(tmp_path, text, ".m").lines
    assert lines["is_unrated"].tolist() == [1, 1]
    assert lines["s_nom"].tolist() == [10_000, 10_000]
    emergency = lines[["rating_b_mw", "rating_c_mw"]].to_numpy()
    np.testing.assert_array_equal(emergency, [[137, np.inf], [np.nan, np.nan]])


@pytest.mark.parametrize(
    "head",
    [
        "function [baseMVA, bus, gen, branch, area, gencost] = valley",
        "function [baseMVA bus gen branch gencost] = valley",
        "% A script",
    ],
)
def test_a_case_of_version_1_is_read(head):
    whole = MATPOWER[: MATPOWER.index("grid.dcline")]
    first = whole.replace("function grid = valley", head).replace("grid.", "")
    assert read_matpower(first, "case") == read_matpower(whole, "case")


def test_code_that_does_not_run_changes_nothing():
    idle = "fixed = 0;\nif fixed\n  grid.gen(:, 9) = 0;\nend\nreturn;\ngrid.baseMVA = 1;\n"
    assert read_matpower(MATPOWER + idle, "case") == read_matpower(MATPOWER, "case")
    for code in (idle.replace("fixed = 0", "fixed = 1"), idle.replace("end", "else\nend")):
        assert "'if' starts no plain" in problems_of(read_matpower, MATPOWER + code, "case")[0]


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
        ("function grid", "function [baseMVA, bus]", "line 1: returns neither one structure"),
        ("grid.gencost", "gird.gencost", "line 29: 'gird.gencost' starts no plain"),
        ("0.2 0 100 0 0", "0.2 0 100 -5 0", "line 22: a rating is negative"),
    ],
)
def test_a_bad_matpower_file_names_its_line(tmp_path, old, new, message):
    assert message in problems_of(read, tmp_path, MATPOWER.replace(old, new), ".m")[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.0, 33", "100.0, 29", "line 1: the file is of version 29"),
        ("100.0, 33", "100.0, 30", "line 13: announces the fixed data"),
        ("100.0, 33", "100.0, ", "line 1: the file states no version"),
        ("0,'1',3,3", "0,'1,3,3", "line 23: "),
        ("0, 100.0", "1, 100.0", "line 1: the file holds changes"),
        ("'TOWN',138.0", "'TOWN,138.0", "line 7: a quote is not closed"),
        ("138.0,1,2", "13B,1,2", "line 7: field 3, BASKV, is '13B'"),
        ("4,'A'", "8,'A'", "line 11: there is no bus 8"),
        ("0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA\n", "", "line 14: announces the generator"),
        ("33,1\n", "33,7\n", "line 25: there is no impedance correction table 7"),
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
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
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


@pytest.mark.parametrize(
    "name",
    [
        "grid-files/case_ACTIVSg200.m",
        pytest.param("activsg2000/case_ACTIVSg2000.m", marks=pytest.mark.slow),
    ],
)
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


@pytest.mark.parametrize("name", [*RAW_FILES, 32, 33, 35])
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
