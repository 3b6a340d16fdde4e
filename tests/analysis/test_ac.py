"""The AC power flow against hand calculations, the files' own voltages, PYPOWER and PowSyBl."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pypowsybl
import pypsa
import pytest
import yaml
from matpowercaseframes import CaseFrames
from pypower.api import ppoption, runpf
from pytest import approx
from study_kit import quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.power_flow import tables as ac_tables
from pypsa_largeloads.analysis.power_flow.hours import HardHour
from pypsa_largeloads.analysis.power_flow.operating_point import Hours
from pypsa_largeloads.analysis.power_flow.year import YearInAc
from pypsa_largeloads.cli import main
from pypsa_largeloads.io.networks.grid_files.export import write_case
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.study.power_flow import PowerFlow

pytestmark = quiet
FREE = {"fixed_om_usd_per_mw_year": 0}


def case_of(n):
    """A network's own dispatch, which is in its column `case_mw`, as a case."""
    n.investment_periods = [2025]
    for c in (n.c.generators, n.c.storage_units):
        c.static["p"] = c.static.get("case_mw", 0.0)
    n.links["p0"] = n.links.get("case_mw", 0.0)
    n.links["p1"] = -n.links["p0"] * n.links["efficiency"]
    fleet = assets.table(n).assign(year=2025)
    fleet = fleet.rename(columns={"technology": "carrier", "existing_mw": "mw"})
    figures = dict.fromkeys(["total_cost_usd", "lower_bound_usd", "gap"], 0.0)
    tables = {"capacity_by_asset": fleet}
    plan = ll.Plan(name="case", status="optimal", tables=tables, _network=n, **figures)
    return Hours(n, plan, PowerFlow()).at(n.snapshots[0])


def feeder(mw, mvar=1e-9, circuits=1):
    """A load behind a lossless reactance of 0.1 pu, from a plant that can hold at most 1 pu."""
    n = pypsa.Network()
    n.add("Bus", ["plant", "town"], v_nom=100.0, v_mag_pu_min=0.95, v_mag_pu_max=[1.0, 1.05])
    n.add("Line", "tie", bus0="plant", bus1="town", x=10.0, s_nom=400.0, num_parallel=circuits)
    limits = {"q_min_mvar": -1e4, "q_max_mvar": 1e4}
    n.add("Generator", "gas", bus="plant", p_nom=5000.0, case_mw=mw, control="Slack", **limits)
    n.add("Load", "town", bus="town", p_set=mw, q_set=mvar)
    return case_of(n)


def needed_mvar(mw, mvar, x, sending, receiving):
    """At 1 pu. Q at the far end is V1 V2 cos(angle) / x - V2^2 / x."""
    cosine = np.sqrt(1 - (mw / 100 * x / (sending * receiving)) ** 2)
    return (mvar - 100 * (sending * receiving * cosine - receiving**2) / x) / receiving**2


def test_a_light_load_solves_unaided_at_the_voltage_of_the_closed_form():
    grid = YearInAc()
    hour = grid.solve(feeder(100.0))
    assert hour.unaided_pu == approx(np.sqrt((1 + np.sqrt(1 - 4 * 0.1**2)) / 2))
    assert not grid.support_mvar().any(axis=None)


@pytest.mark.parametrize(("mw", "solves_unaided"), [(300.0, True), (600.0, False)])
def test_the_least_support_lifts_the_town_just_to_its_limit(mw, solves_unaided):
    grid = YearInAc()
    hour = grid.solve(feeder(mw, 50.0))
    assert np.isfinite(hour.unaided_pu) == solves_unaided
    assert hour.point.buses["v_pu"].tolist() == approx([1.0, 0.95], abs=5e-4)
    capacitors = grid.support_mvar()["capacitors"].tolist()
    assert capacitors == approx([0, needed_mvar(mw, 50, 0.1, 1.0, 0.95)], abs=0.6)


def test_more_than_the_reactance_can_carry_at_any_voltage_has_no_solution():
    """1,100 MW across 0.1 pu span 1.1 rad."""
    point = feeder(1100.0)
    point = replace(point, branches=point.branches.assign(planned_mw=1100.0, rating_mva=1200.0))
    grid = YearInAc()
    hour = grid.solve(point)
    assert hour.point is None
    shunts = ac_tables.support(grid.support_mvar(), grid.support_mvar(), 1.0)
    plan = SimpleNamespace(study=None)
    found = ac_tables.of_year(plan, 2030, [HardHour("noon", [], point)], [hour], [], shunts)
    assert found["ac_hours"]["planned_angle_deg"].item() == approx(np.degrees(1.1))


def test_an_outage_takes_one_circuit_and_gets_the_support_for_its_own_limit():
    grid = YearInAc()
    hour = grid.solve(feeder(200.0, 20.0, circuits=2))
    assert not grid.support_mvar().any(axis=None)
    (outage,) = grid.trip_each_branch(hour, threads=1).itertuples()
    assert (outage.status, outage.lowest_voltage_pu) == ("supported", approx(0.9, abs=5e-4))
    town_mvar = grid.support_mvar().at["town", "capacitors"]
    assert town_mvar > 0 and outage.highest_loading > 1
    alone = YearInAc()
    assert alone.trip_each_branch(alone.solve(feeder(100.0)), 1)["status"].tolist() == ["islands"]


def test_a_line_reactor_trips_with_its_line():
    """V = 1 / (1 + x B) at the open end, where the reactor has B = 0.4 pu."""
    n = pypsa.Network()
    n.add("Bus", ["plant", "end"], v_nom=100.0, v_mag_pu_min=0.9, v_mag_pu_max=1.1)
    n.add("Line", ["shunted", "bare"], bus0="plant", bus1="end", x=10.0, s_nom=400.0)
    n.add("ShuntImpedance", "reactor", bus="end", b=-40 / 100**2, branch="shunted")
    n.add("Generator", "gas", bus="plant", p_nom=500.0, control="Slack")
    n.add("Load", "own", bus="plant", p_set=1.0)
    grid = YearInAc()
    hour = grid.solve(case_of(n))
    assert hour.unaided_pu == approx(1 / 1.02)
    assert hour.point.units["mvar"].item() == approx(40 / 1.02, abs=0.3)
    outages = grid.trip_each_branch(hour, threads=1).set_index("outage")
    assert outages["lowest_voltage_pu"].to_dict() == approx({"shunted": 1.0, "bare": 1 / 1.04})


def by_pypower(path):
    case = CaseFrames(str(path))
    matrices = {
        name: getattr(case, name).to_numpy(float, copy=True) for name in ("bus", "gen", "branch")
    }
    matrices["bus"][:, 7:9] = [1.0, 0.0]
    ppc = {"version": "2", "baseMVA": case.baseMVA, **matrices}
    solved, converged = runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return solved


def by_powsybl(path):
    grid = pypowsybl.network.load(str(path))
    start = pypowsybl.loadflow.VoltageInitMode.DC_VALUES
    results = pypowsybl.loadflow.run_ac(
        grid, pypowsybl.loadflow.Parameters(voltage_init_mode=start)
    )
    assert results[0].status.name == "CONVERGED"
    return pd.concat([grid.get_lines(), grid.get_2_windings_transformers()])["p1"].abs()


def assert_others_agree(point, folder):
    write_case(point, folder / "case.m")
    solved = by_pypower(folder / "case.m")
    assert solved["bus"][:, 7] == approx(point.buses["v_pu"].to_numpy(), abs=1e-4)
    flows = point.branches[["mw0", "mvar0", "mw1", "mvar1"]].to_numpy()
    assert solved["branch"][:, 13:17] == approx(flows, abs=0.1)
    write_case(point, folder / "case.raw")
    assert sorted(by_powsybl(folder / "case.raw")) == approx(sorted(abs(flows[:, 0])), abs=0.5)


@pytest.mark.parametrize(
    "name",
    [
        "grid-files/case_ACTIVSg200.m",
        "grid-files/case24.raw",
        "activsg2000/case_ACTIVSg2000.m",
    ],
)
def test_an_unchanged_case_comes_back_with_its_voltages_and_numbers(public_data, tmp_path, name):
    n = ll.read_grid(public_data / name)
    point = YearInAc().solve(case_of(n.copy())).point
    if name.endswith(".m"):
        stated = CaseFrames(str(public_data / name)).bus
        stated = stated.set_index(stated["BUS_I"].astype(int).astype(str))["VM"]
    else:
        stated = n.buses["v_mag_pu_set"]
    assert point.buses["v_pu"].to_numpy() == approx(stated[point.buses.index], abs=2e-4)
    assert_others_agree(point, tmp_path)
    again = ll.read_grid(tmp_path / "case.raw")
    assert set(again.buses.index) == set(n.buses.index)
    assert set(again.lines.index) == set(n.lines.index)


def valley():
    """Cheap power at bus 10, and a town at bus 30 whose peak is at noon of the second day."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2019-07-01", periods=12, freq="6h"))
    n.snapshot_weightings.loc[:, :] = 6.0
    n.add("Bus", ["10", "20", "30"], v_nom=138.0, label=["O'Neil, north", "Hill\n];", "Town"])
    ends = {"bus0": ["10", "10", "20"], "bus1": ["30", "20", "30"]}
    n.add("Line", ["10-30-A", "west", "east"], x=20.0, r=1.0, b=1e-4, s_nom=[60, 200, 200], **ends)
    load = np.array([60, 80, 100, 90, 70, 90, 120, 100, 50, 70, 90, 80.0])
    n.add("Load", "30-1", bus="30", p_set=load, q_set=0.3 * load)
    n.add("Generator", "10-1", bus="10", carrier="gas", p_nom=200, marginal_cost=10)
    sun = np.tile([0, 0.3, 0.6, 0.1], 3) * np.repeat([1.5, 1, 1], 4)
    n.add("Generator", "20-1", bus="20", carrier="solar", p_nom=20, p_max_pu=sun)
    return n


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A campus of 180 MW comes in 2026, with a plant and a second circuit."""
    folder = tmp_path_factory.mktemp("ac")
    valley().export_to_netcdf(folder / "grid.nc")
    campus = {"mw": {"town": {2025: 0, 2026: 180}}, "regions": {"buses": {"town": ["30"]}}}
    stated = study(
        network=str(folder / "grid.nc"),
        years={"last": 2026},
        costs={"unserved": 1000},
        days={"extremes": ["peak_load"]},
        lead_times={"line": 1, "gas": 1},
        technologies={
            "line": {"capital_usd_per_mw": 1, "sites": ["10-30-A"], **FREE},
            "gas": {"capital_usd_per_mw": 100, **FREE},
        },
        large_loads={"campus": campus | {"power_factor": 0.9}},
    )
    (folder / "study.yaml").write_text(yaml.safe_dump(stated.to_dict()))
    ll.solve(stated, workers=1).save(folder / "out")
    assert main(["ac", str(folder / "out"), "--year", "2026", "--workers", "1"]) == 0
    return folder


def test_the_command_tests_the_real_hours_and_adds_its_verdict(result):
    plan = ll.open_plan(result / "out")
    hours = plan.tables["ac_hours"]
    assert hours["hour"].str[8:13].tolist()[:3] == ["02 12", "03 00", "01 12"]
    assert hours["load_mw"].tolist()[:3] == approx([300, 230, 280])
    (year,) = plan.tables["ac"].itertuples()
    assert year.hours_solved == year.hours_tested and year.lowest_voltage_pu > 0.9499
    assert year.mvar_added > 0 and year.outages_tested == 4 * year.hours_tested
    assert year.support_usd == approx(30_000 * (year.mvar_added + year.mvar_for_outages))
    assert "AC power flow" in (result / "out" / "report.html").read_text("utf-8")


def test_what_is_new_has_records_of_its_own_in_a_case_that_others_solve(result, tmp_path):
    plan = ll.open_plan(result / "out")
    point = ll.export(plan, tmp_path / "peak.raw", year=2026, workers=1)
    peak = plan.tables["ac_hours"].iloc[0]
    assert point.buses["v_pu"].min() == approx(peak["lowest_voltage_pu"])
    campus = point.loads.query("is_new")
    assert campus[["mw", "mvar"]].to_numpy().tolist() == [approx([180, 180 * 0.4843], rel=1e-3)]
    assert point.loads.query("not is_new")["mvar"].tolist() == approx([36])
    assert_others_agree(point, tmp_path)
    again = ll.read_grid(tmp_path / "peak.raw")
    assert again.buses["label"].tolist() == ["O`Neil  nort", "Hill ];", "Town"]
    assert {"10-30-A", "10-30-N1"} <= set(again.lines.index)
    assert {"10-1", "10-N1"} <= set(again.generators.index)
    assert set(again.loads.index) == {"30-1", "30-N1"} and len(again.shunt_impedances)
    assert ll.read_grid(tmp_path / "case.m").buses["label"].iloc[0] == "O'Neil, north"


def test_any_hour_is_exported_and_no_other_file_is_replaced(result, tmp_path, capsys):
    command = ["export", str(result / "out"), "--year", "2025", "--to", str(tmp_path / "a.m")]
    assert main([*command, "--hour", "2025-07-03 08:30"]) == 0
    assert ll.read_grid(tmp_path / "a.m").loads["p_set"].sum() == approx(70)
    assert main([*command, "--hour", "2025-08-03"]) == 2
    assert "has no hour '2025-08-03'" in capsys.readouterr().err
    (tmp_path / "a.m").write_text("my own case")
    assert main(command) == 2 and (tmp_path / "a.m").read_text() == "my own case"


def test_margins_cure_the_overloads_of_a_plan_on_all_days(result):
    """The first plan fills its line with MW, and the MVAr come on top."""
    stated = ll.load_study(result / "study.yaml").with_overrides({"years.first": 2026})
    changes = {"lead_times": {"line": 0, "gas": 0}, "days": {"source": "all", "extremes": []}}
    changes |= {"technologies.line.reconductor_factor": np.inf}
    stated = stated.with_overrides(changes)
    first = ll.solve(stated, workers=1)
    tables = ll.ac(first, outage_hours=0)
    assert tables["ac"]["highest_loading"].item() > 1.02
    assert "ac_power_flow" in replace(first, tables={**first.tables, **tables}).failed_tests
    tables["ac_margins"].to_csv(result / "margins.csv", index=False)
    second = ll.solve(stated.with_overrides({"grid.margins": result / "margins.csv"}), workers=1)
    again = ll.ac(second, outage_hours=0)
    assert again["ac"]["highest_loading"].item() == approx(0.99, abs=0.01)
    assert again["ac_margins"]["margin"].tolist() == approx(tables["ac_margins"]["margin"])
