"""A plan that fails a test is not headed as a decision: on the page, in the terminal or in files.

Two lines of 60 MW feed a town of 50 MW. Of its gas, 60 MW never fail and 40 MW are out a fifth of
the time, so 92 MW are firm. The plan `calm` passes every test. In `boom`, the town takes 80 MW in
2031: that is 20 MW more than one line or the sound plant can give, and with its margin 96 MW.
"""

import json
import shutil
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO

import numpy as np
import pandas as pd
import pypsa
import pytest
from report_cases import Parsed, with_tables
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main, results
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.report import page, verdict
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.expected import expected_tables
from pypsa_largeloads.results.saved import add_to_result

pytestmark = quiet
STUDY = """
format_version: 1
network: grid.nc
years: {first: 2030, last: 2031}
costs: {discount_rate: 0, unserved: 1000}
days: {source: all}
peak: {reserve_margin: 0.2}
"""
ALL_THREE = ["peak_capacity", "line_outages", "plant_outages"]
FAILS = "fails 3 tests: peak capacity, line outages and plant outages."
LINES = "The grid is not secure against line outages in 2031."
PLANTS = "The plan misses the usual standard of 0.1 days a year in 2031"


@pytest.fixture(scope="module", autouse=True)
def no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "_svg", lambda *_: "")
        yield


def typed(*words):
    """What a command prints, in one line."""
    with redirect_stdout(StringIO()) as out:
        assert main([*map(str, words)]) == 0
    return " ".join(out.getvalue().split())


def failed_in(folder):
    return json.loads((folder / "summary.json").read_text())["failed_tests"]


def page_of(folder):
    return Parsed(folder / "report.html").text


def failing(plan):
    """The lead of each test that is marked as failed, which are those that the plan names."""
    found = {test.topic: test.lead for test in verdict.tests(View(plan)) if test.tone == "fails"}
    assert tuple(topic.lower().replace(" ", "_") for topic in found) == plan.failed_tests
    return found


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verdict")
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=8, freq="6h"))
    n.snapshot_weightings.loc[:, :] = 6.0
    n.add("Carrier", ["AC", "gas"])
    n.add("Bus", ["west", "east"], v_nom=380.0)
    n.add("Line", ["north", "south"], bus0="west", bus1="east", x=10.0, r=1.0, s_nom=60.0)
    gas = {"carrier": "gas", "p_nom": [60, 40], "marginal_cost": 20.0}
    outages = {"forced_outage_rate": [0.0, 0.2], "mean_repair_hours": 12.0}
    n.add("Generator", ["sound", "old"], bus="west", **gas, **outages)
    n.add("Load", "town", bus="east", p_set=50.0)
    n.export_to_netcdf(folder / "grid.nc")
    (folder / "study.yaml").write_text(STUDY)
    (folder / "cases.yaml").write_text("calm: {}\nboom: {demand.annual_growth: 0.6}")
    return folder


@pytest.fixture(scope="module")
def swept(home):
    return typed(
        "sweep", home / "study.yaml", "--cases", home / "cases.yaml", "--out", home / "all"
    )


@pytest.fixture(scope="module")
def plans(home, swept):
    opened = {name: ll.open_plan(home / "all" / name) for name in ("calm", "boom")}
    return {name: replace(plan, _network=plan.network) for name, plan in opened.items()}


@pytest.fixture(scope="module")
def retested(home, swept):
    """`boom`, after the full tests of the year in which it holds."""
    folder = shutil.copytree(home / "all" / "boom", home / "retested")
    typed("stress", folder, "--year", 2030, "--outages", "all")
    typed("adequacy", folder, "--year", 2030, "--samples", 20, "--network-days", 0)
    return folder


def run_as(plan, home, out, monkeypatch):
    monkeypatch.setattr(pipeline, "solve_prepared", lambda *_, **__: plan)
    return typed("run", home / "study.yaml", "--out", out)


def test_a_plan_that_passes_is_the_decision(home, plans, tmp_path, monkeypatch):
    shown = run_as(plans["calm"], home, tmp_path, monkeypatch)
    text = page_of(tmp_path)
    assert shown.startswith("study: optimal") and "The grid passes a screen." in shown
    assert "The decision | Order nothing in 2030." in text and "Not ready" not in text + shown
    assert "meets the peak requirement" in text and "On the 2 days that the data covers" in text
    assert "Credit toward the peak (%) | Technology | 2030 | 2031 | gas | 92.0 | 92.0" in text
    assert failed_in(tmp_path) == [] and failing(plans["calm"]) == {}


def test_a_plan_that_fails_is_not_ready_to_sign(home, plans, tmp_path, monkeypatch):
    shown = run_as(plans["boom"], home, tmp_path, monkeypatch)
    text = page_of(tmp_path)
    assert shown.startswith(f"study: Not ready to sign. It {FAILS}")
    assert f"Not ready to sign | This plan {FAILS}" in text and "The decision" not in text + shown
    for words in ("lacks up to 4.00 MW", LINES, "to 133% of its", "480 MWh a day", PLANTS):
        assert words in shown and words in text[: text.index("Total cost")]
    assert failed_in(tmp_path) == ALL_THREE and len(failing(plans["boom"])) == 3


def test_a_screen_that_another_dispatch_passes_says_what_that_takes(plans):
    screen = plans["boom"].tables["line_screen"].assign(reason=["", "It curtails."])
    plan = with_tables(plans["calm"], line_screen=screen.replace("fails", "redispatch"))
    (found,) = [test for test in verdict.tests(View(plan)) if test.topic == "Line outages"]
    assert failing(plan) == {} and "not counted. It curtails." in found.text


def test_a_queue_that_fails_is_not_ready_to_sign(home, tmp_path):
    """The project brings the town to 80 MW, which is firm while nothing fails."""
    (tmp_path / "list.csv").write_text("name,bus,mw,start\nQuarry,east,30,2030")
    keys = [f"large_loads.servers.projects={tmp_path / 'list.csv'}", "queue.curtailment=0"]
    keys += ["years.last=2030", "peak=null"]
    out = tmp_path / "out"
    shown = typed("queue", home / "study.yaml", "--out", out, *(f"--set={key}" for key in keys))
    assert shown.startswith("study: Not ready to sign. It fails 2 tests: line outages and plant")
    assert "Firm, MW 30" in shown and "reliability.lole_days" in shown
    assert "Not ready to sign" in page_of(out) and "The decision" not in page_of(out)


def test_a_sweep_and_a_comparison_name_the_plans_that_fail(home, swept, plans, tmp_path):
    assert f"boom: Not ready to sign. It {FAILS}" in swept and "calm: Not" not in swept
    assert ll.open_sweep(home / "all")["failed_tests"].tolist() == ["", " ".join(ALL_THREE)]
    text = page_of(home / "all")
    assert "boom | Not ready to sign" in text and "calm | None failed" in text
    assert f"Not ready to sign | boom {FAILS}" in text
    cheap = {"calm": plans["calm"], "cheap": replace(plans["boom"], total_cost_usd=1.0)}
    text = Parsed(ll.write_report(cheap, tmp_path / "page.html")).text
    assert "USD | cheap. Not ready to sign." in text and "Lowest cost with no failed test" in text


def test_a_test_of_some_years_hides_no_other(retested):
    text = page_of(retested)
    assert f"This plan {FAILS}" in text and LINES in text and PLANTS in text
    assert "The test of 2030 rests on 20 samples" in text and failed_in(retested) == ALL_THREE


def test_only_a_test_that_is_as_strict_replaces_a_screen(retested, tmp_path):
    """The tables of 2030 stand in for tests that 2031 passes."""
    plan = ll.open_plan(retested)
    passed = {name: plan.tables[name].assign(year=2031) for name in ("stress", "adequacy")}
    passed["adequacy"]["samples"] = 300
    plan = with_tables(replace(plan, _network=plan.network), **passed)
    assert list(failing(plan)) == ["Peak capacity"]
    shutil.copytree(retested, tmp_path, dirs_exist_ok=True)
    add_to_result(tmp_path, passed)
    assert failed_in(tmp_path) == ["peak_capacity"]

    def stressed(plan, **asked):
        return failing(replace(plan, _notes={"stress": asked})).get("Line outages")

    assert stressed(plan, outages=["lines"], rating_factor=1.5) is None
    assert stressed(plan, outages=["north"]) == LINES
    assert stressed(plan, outages=["all"], weather="mild.csv") == LINES
    fleet = plan.tables["capacity_by_asset"].replace({"component": {"Line": "Transformer"}})
    assert stressed(with_tables(plan, capacity_by_asset=fleet), outages=["lines"]) == LINES
    for laxer in ({"samples": 1}, {"conditions": "technologies.gas.forced_outage_rate=0"}):
        found = failing(with_tables(plan, adequacy=passed["adequacy"].assign(**laxer)))
        assert found["Plant outages"] == f"{PLANTS}."
    short = passed["stress"].assign(year=2030, unserved_mwh=100.0, unserved_share=0.01)
    assert "outages in 2030 and 2031" in failing(with_tables(plan, stress=short))["Line outages"]


def hedged(plans, chances):
    tables = expected_tables(plans, np.array(chances), 2031)
    rows = {"scenario": list(plans), "probability": chances, "total_cost_usd": 1e7}
    tables["scenarios"] = pd.DataFrame(rows | {"regret_usd": np.nan, "unserved_mwh": 0.0})
    return replace(plans["calm"], tables=tables, _scenarios=plans)


def test_a_hedged_plan_fails_with_any_scenario(plans, retested, tmp_path):
    hedged(plans, [0.9, 0.1]).save(tmp_path)
    assert failed_in(tmp_path) == ALL_THREE
    tested = ll.open_plan(retested).tables
    for name in ("stress", "adequacy"):
        tables = {
            title: pd.concat(table.assign(scenario=scenario) for scenario in plans)
            for title, table in tested.items()
            if title.startswith(name)
        }
        results.add_test(tmp_path, name, tables, lambda _: None, outdated=(), conditions={})
    text = page_of(tmp_path)
    assert f"This plan {FAILS}" in text and "The decision" not in text
    assert f"{LINES} | In 2031 of the scenario boom" in text
    assert f"{PLANTS}, in 1 of 2 scenarios." in text
    assert failed_in(tmp_path) == failed_in(tmp_path / "scenarios/boom") == ALL_THREE
    assert failed_in(tmp_path / "scenarios/calm") == []


def test_a_mean_does_not_hide_the_shortage_of_an_unlikely_scenario(plans):
    """A year may lack 0.002% of 438 GWh, which is 8.76 MWh. The mean here is 1 MWh."""
    calm = plans["calm"]
    rare = with_tables(calm, unserved=calm.unserved.assign(mwh=[0.0, 100.0]))
    plan = hedged({"calm": calm, "rare": rare}, [0.99, 0.01])
    assert failing(plan) == {"Real days": "The plan falls short in 2031."}
    assert "2031 in the scenario rare: it leaves 100 MWh" in verdict.tests(View(plan))[0].text


def test_each_other_test_alone_fails_a_plan(plans):
    calm = plans["calm"]
    heat = calm.unserved.assign(sector="heat", electric=False, mwh=5.0)
    scenario_views = {"scenario": ["late"], "probability": 1.0, "total_cost_usd": 1e7}
    for topic, tables in {
        "Other energy": {"unserved": pd.concat([calm.unserved, heat], ignore_index=True)},
        "Reserves": {"reserves": {"year": [2030], "shortfall_mwh": 3.0}},
        "Scenarios": {"scenarios": scenario_views | {"unserved_mwh": 50.0}},
        "Other scenarios": {
            "judged": scenario_views | {"total_cost_usd": np.nan, "unserved_mwh": np.nan}
        },
    }.items():
        assert list(failing(with_tables(calm, **tables))) == [topic]
