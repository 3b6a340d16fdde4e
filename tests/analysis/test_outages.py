"""Security in studies: on all days, in stress tests and in headroom."""

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import GAS, HOURS, TOWN, mesh, solve, town
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads import cli
from pypsa_largeloads.cli import results
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.solver import choose


@pytest.fixture(scope="module")
def twin_lines(tmp_path_factory):
    """A plan in which either line carries 60 MW, or 72 in an emergency. A spur leads to a farm."""
    n = town(line_mw=60.0, plant_mw=200.0)
    n.add("Line", "twin", bus0="west", bus1="east", x=1, r=0.1, s_nom=60, carrier="AC")
    n.add("Bus", "farm", v_nom=380.0)
    n.add("Line", "spur", bus0="west", bus1="farm", x=1, r=0.1, s_nom=60, carrier="AC")
    path = tmp_path_factory.mktemp("twin_lines") / "grid.nc"
    n.export_to_netcdf(path)
    return solve(None, network=path)


@quiet
def test_a_plan_made_without_security_is_tested_for_it(twin_lines, tmp_path, monkeypatch, capsys):
    twin_lines.save(tmp_path / "out")

    def run(*flags):
        monkeypatch.setattr("sys.argv", ["largeloads", "stress", str(tmp_path / "out"), *flags])
        assert not cli.main()
        return ll.open_plan(tmp_path / "out").tables

    tables = run("--outages", "lines", "--rating-factor", "1.2")
    beyond = np.clip(np.array(TOWN) - 72, 0, None)
    assert tables["stress"]["unserved_mwh"].tolist() == approx([beyond.sum() * HOURS])
    hours = np.count_nonzero(beyond) * HOURS
    assert tables["stress_security"]["hours_binding"].tolist() == approx([hours, hours])
    overloads = tables["stress_overloads"].set_index(["outage", "branch"])
    assert overloads.loc[("tie", "twin"), "worst_loading"] == approx(120 / 60)
    assert overloads["hours_overloaded"].tolist() == approx([hours, hours])
    assert tables["stress_left_out"]["buses"].tolist() == ["farm"]
    assert "200" in capsys.readouterr().out
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "outages of lines" in page and "Outages that are left out" in page
    # The next test does not leave this one's tables behind.
    monkeypatch.setattr(results, "refresh_report", lambda *_: None)
    assert "stress_overloads" not in run()
    assert not (tmp_path / "out" / "stress_overloads.csv").exists()


@quiet
def test_a_plan_is_tested_on_the_lines_that_it_built_with_those_of_a_tower_lost_together():
    """Only the new line is left after the loss of the tower. It was built for a third of 120 MW."""
    n = town(line_mw=40.0, plant_mw=200.0)
    ends = {"bus0": "west", "bus1": "east", "x": n.lines.at["tie", "x"], "r": 0.1, "carrier": "AC"}
    n.add("Line", "twin", s_nom=40, **ends)
    n.lines["outage_group"] = "tower"
    n.add("Line", ["new", "dear"], s_nom_extendable=True, capital_cost=[1, 1e9], **ends)
    plan = solve(n, days={"source": "all", "storage": "daily"}, lead_times={"line": 0})
    assert plan.orders[["name", "mw"]].to_numpy().tolist() == [["new", approx(40)]]
    tables = ll.stress(plan, network=n, outages="lines")
    beyond = np.clip(np.array(TOWN) - 40, 0, None)
    assert tables["stress"]["unserved_mwh"].tolist() == approx([beyond.sum() * HOURS])
    overloads = tables["stress_overloads"].set_index(["outage", "branch"])["worst_loading"]
    assert overloads["tower", "new"] == approx(3)


def test_headroom_names_the_outage_that_limits_it(twin_lines):
    """The mean day peaks at 95 MW, and one line can carry 108 MW."""
    with pytest.warns(ll.LargeLoadsWarning, match="spur would island a bus"):
        table = ll.headroom(
            twin_lines, buses="east", curtailment=0, outages="lines", rating_factor=1.8
        )
    assert table["mw"].tolist() == approx([13.0])
    assert table["limit"].tolist() == ["outage"]
    assert " after the loss of " in table["limit_name"][0]
    with pytest.raises(ll.InputError, match="A rating factor needs outages"):
        ll.stress(twin_lines, rating_factor=1.2)


@quiet
def test_on_all_days_the_plan_is_that_of_the_whole_lp_and_passes_its_stress_test(monkeypatch):
    keys = {
        "years": {"first": 2025, "last": 2026},
        "days": {"source": "all", "storage": "daily"},
        "costs": {"unserved": 1000, "capital": "annualised"},
        "lead_times": {"gas": 1, "line": 1},
        "technologies": {"gas": GAS, "line": GAS | {"capital_usd_per_mw": 2e5}},
        "security": {"outages": "lines", "rating_factor": 1.1, "first_year": 2026},
    }
    n = mesh(0, days=7)
    n.add("Line", "chord", bus0="north", bus1="south", x=2, r=0.1, s_nom=30, carrier="AC")
    n.lines.loc[["tie", "chord"], "outage_group"] = "crossing"
    whole = solve(n, {"method": "whole"}, **keys)
    monkeypatch.setattr(templates, "NETWORK_SIZE", 400)
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    plan = solve(n, {"method": "benders", "gap": 1e-6}, **keys)
    assert len(list(plan.hourly())) > 1
    assert plan.total_cost_usd == approx(whole.total_cost_usd, rel=2e-6)
    assert (plan.tables["upgrade_drivers"]["outage"] != "").any()
    needs = [own.tables["upgrade_drivers"].query("added_mw > 0.1") for own in (plan, whole)]
    pd.testing.assert_series_equal(
        *(own.set_index("branch")["needed_mw"] for own in needs), rtol=1e-2
    )
    tested = ll.stress(plan, network=n, years=2026)
    assert tested["stress"]["unserved_mwh"][0] == approx(
        plan.summary["unserved_mwh"]["2026"], 1e-3, 1
    )
    assert tested["stress_security"]["hours_binding"].sum() > 0
