"""The queue and `connect`, on grids that are small enough to work by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from dispatch_kit import add_town, solve, town
from pytest import approx
from queue_kit import DAY, HEAD, ONE_YEAR, by_year, cost, listed, near
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.connections import requests
from pypsa_largeloads.analysis.connections.shares import added_orders
from pypsa_largeloads.analysis.queue import prepare
from pypsa_largeloads.cli import main, results
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.solver import choose

pytestmark = quiet
LOAD = DAY * 2
ROWS = [
    "=big,east,60,2025,0.2",
    "small,east,20,2025,1",
    "remote,west,20,2025,1",
    "vague,east,,2025,1",
]


def test_supply_then_a_line_are_shared_in_proportion(tmp_path, monkeypatch, capfd):
    """20 MW of gas are spare until 2026, and 30 MW of the line until 2027."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "refresh_report", lambda *_: None)
    town(LOAD, line_mw=110).export_to_netcdf("grid.nc")
    terms = {"network": tmp_path / "grid.nc", "days": {"tested": 1}}
    stated = listed(tmp_path, ROWS, f"{HEAD},likelihood", **terms)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(stated.to_dict()))
    assert main(["queue", "study.yaml"]) == 0
    assert "representative days, without security" in capfd.readouterr().out
    assert "'=big,servers,2027,60.0,60.0" in (tmp_path / "results" / "queue.csv").read_text()
    plan = ll.open_plan("results")
    firm = {"=big": [12, 22.5, 60], "small": [4, 7.5, 20], "remote": [4, 20, 20], "vague": [0] * 3}
    assert by_year(plan, "firm_mw") == near(firm)
    limits = by_year(plan, "limit")
    assert limits["=big"] == [
        "supply (lead time: no new gas before 2026)",
        "line: tie (lead time: no new line before 2027)",
        "",
    ]
    assert limits["vague"] == ["no size is stated"] * 3 and limits["remote"][1:] == ["", ""]
    assert any("vague (no size is stated)" in text for text in plan.warnings)
    # 80 MW of gas and 50 MW of line. The project in the west needs none of the line.
    orders = plan.tables["queue_orders"]
    assert orders.groupby(["name", "service_year"])["share"].sum().tolist() == approx([1] * 3)
    assert orders["capital_usd"].sum() == approx(80e6 + 5e6, 1e-4)
    line = orders[orders["name"] == "tie"].set_index("project")["capital_usd"].to_dict()
    assert line == approx({"=big": 3.75e6, "small": 1.25e6}, 1e-3)
    # Each year of service pays a thirtieth, and 30 MW of the gas serve for two.
    fuel = (20 + 50 + 100) * 8760 * 20
    assert plan.figures["added_cost_usd"] == approx((80e6 + 30e6 + 5e6) / 30 + fuel, 1e-4)
    since = plan.tables["queue_projects"].set_index("project")["firm_from_year"].dropna()
    assert since.to_dict() == {"=big": 2027, "small": 2027, "remote": 2026}
    real = plan.tables["queue_years"].filter(like="real_days_unserved_mwh")
    assert real.to_numpy() == approx(np.zeros((3, 2)), abs=1.0)
    tested = ll.stress(plan, years=2026)["stress"].iloc[0]
    assert tested["unserved_mwh"] == approx(0, abs=1.0)
    assert tested["demand_mwh"] == approx(8760 * (55 + 50))
    assert main(["connect", "results", "--mw", "10", "--exact", "0"]) == 0
    assert ll.open_plan("results").tables["connect"]["estimate"].tolist() == [True, True]


@pytest.fixture(scope="module")
def growing(tmp_path_factory):
    """Each town's peak is 80 MW, then 88 and 96.8. Gas comes in 2027, and `b` brings oil in 2026.

    `c` may connect in the vale, behind a line of 100 MW, or on the hill, which has a line of 5 MW
    and gets a plant in 2027.
    """
    n = add_town(town(LOAD), "vale", LOAD, line_mw=100, plant_mw=1000, carrier="coal")
    n.add("Bus", "hill", v_nom=380.0)
    n.add("Line", "to hill", bus0="vale west", bus1="hill", x=1, r=0.1, s_nom=5, carrier="AC")
    n.add("Generator", "hill", bus="hill", carrier="coal", p_nom=50, build_year=2027)
    folder = tmp_path_factory.mktemp("growing")
    (folder / "halls.csv").write_text("name,region,mw,start\nc,north,30,2025")
    north = {"buses": {"north": ["vale east", "hill"]}}
    oil = cost(1e6, kind="generator", sites="none", variable_usd_per_mwh=90)
    stated = listed(
        folder,
        ["a,east,30,2025,,,", "b,east,10,2025,oil,7,1"],
        f"{HEAD},own technology,own MW,own lead time",
        large_loads={
            "servers": {"projects": folder / "list.csv"},
            "halls": {"projects": folder / "halls.csv", "regions": north},
        },
        demand={"annual_growth": 0.1},
        lead_times={"gas": 2},
        technologies={"gas": cost(1e6), "oil": oil},
    )
    return ll.queue(stated, network=n)


def test_firm_mw_never_fall_and_an_own_plant_connects_sooner(growing):
    # Without it 12 MW stay firm. With it, `b` can also keep what 2025 has to spare.
    assert by_year(growing, "firm_mw", "a", "b") == near({"a": [9, 9, 30], "b": [10, 10, 10]})
    assert by_year(growing, "own_supply_mw", "a", "b") == near({"a": [0, 0, 0], "b": [7, 7, 0]})
    assert by_year(growing, "limit")["a"][0] == "supply (in 2026, and firm MW never fall)"
    sooner = growing.tables["queue_projects"].set_index("project")["years_sooner"]
    assert sooner.to_dict() == {"a": 0, "b": 2, "c": 0}
    own = growing.tables["queue_orders"].query("carrier == 'oil of b'")
    assert own[["project", "share"]].to_numpy().tolist() == [["b", 1.0]]


def test_a_project_in_a_region_gets_only_the_room_that_lasts_at_each_bus(growing):
    """The vale has 20 MW to spare at first, but only 3.2 MW for good."""
    assert by_year(growing, "firm_mw", "c") == near({"c": [8.2, 8.2, 30]})
    assert all(text.startswith("line: to hill") for text in by_year(growing, "limit")["c"][:2])


def two_towns(load):
    """The dale has no load yet, and two lines, of 15 and 200 MW."""
    n = add_town(town(load), "dale", [0] * len(load), line_mw=15)
    n.add("Line", "twin", bus0="dale west", bus1="dale east", x=1, r=0.1, s_nom=200, carrier="AC")
    return n


@pytest.fixture(scope="module")
def every_day(tmp_path_factory):
    """One year in four is hot. Then the town is short at 120 MW, on one step of 16."""
    folder = tmp_path_factory.mktemp("every_day")
    two_towns([*DAY * 3, 40, 50, 120, 50]).export_to_netcdf(folder / "hot.nc")
    stated = listed(
        folder,
        ["a,east,30,2025", "b,west,10,2025", "c,dale east,20,2025"],
        days={"source": "all", "storage": "daily"},
        weather_years={"mild": {"weight": 3}, "hot": {"file": folder / "hot.nc"}},
        technologies={"gas": cost(1e6, forced_outage_rate=0.1, mean_repair_hours=24)},
        lead_times={"gas": 1},
        queue={"curtailment": 0.1},
        outage_screens=True,
        **ONE_YEAR,
    )
    with pytest.MonkeyPatch.context() as patch:
        # So all days are taken in turn, as they are on a large grid.
        patch.setattr(choose, "suits_interior_point", lambda *_: False)
        return ll.queue(stated, network=two_towns(DAY * 4), method="benders")


def test_firm_mw_hold_in_every_weather_year_and_flexible_mw_use_the_other_hours(every_day):
    """X flexible MW lose X in the short step and X - 20 on 15 other peaks: 16 X - 300 = 6.4 X."""
    mw = 300 / 9.6
    assert by_year(every_day, "firm_mw") == near({"a": [0], "b": [0], "c": [20]})
    flexible = {"a": [0.75 * mw], "b": [0.25 * mw], "c": [0]}
    assert by_year(every_day, "flexible_mw") == near(flexible, 0.2)
    assert every_day.summary["unserved_mwh"]["2025"] == approx(20 * 8760 / 64, 1e-4)
    assert set(every_day.tables["queue"]["days"]) == {"all days"}


def test_the_plan_of_a_queue_is_screened_with_its_projects(every_day):
    """Without its twin, the dale's line would carry the project's 20 MW, and shed 5 all day."""
    lines = every_day.tables["line_screen"].iloc[0]
    assert lines[["status", "outage", "branch"]].tolist() == ["fails", "twin", "dale tie"]
    assert lines[["worst_loading", "shed_mwh"]].tolist() == approx([20 / 15, 5 * 24], rel=1e-3)
    assert every_day.tables["plant_screen"]["status"].tolist() == ["fails"]


def test_whole_units_serve_the_same_mw_with_more_plant(tmp_path):
    """The 100 MW need 80 MW of gas and 70 MW of line, which are two units of 50 MW each."""
    units = {"gas": cost(1e6, unit_mw=50), "line": cost(1e5, unit_mw=50)}
    stated = listed(tmp_path, ["a,east,100,2025"], technologies=units)
    plan = ll.queue(stated, network=town(LOAD, line_mw=110), method="interior_point", gap=1e-6)
    assert by_year(plan, "firm_mw") == near({"a": [20, 30, 100]}, 0.3)
    assert [text.split()[0] for text in by_year(plan, "limit")["a"][:2]] == ["supply", "line:"]
    assert plan.orders.groupby("carrier")["mw"].sum().to_dict() == approx({"gas": 100, "line": 100})


def test_connect_gives_the_year_the_mw_before_and_the_cost_without_the_regret_of_a_hedge():
    """The hedge orders gas that the low scenario leaves idle, which is no gift to the load."""
    n = town(LOAD, line_mw=110)
    scenarios = {
        "low": {"probability": 0.5},
        "high": {"probability": 0.5, "set": {"demand.annual_growth": 0.5}},
    }
    plan = solve(
        n,
        years={"first": 2025, "last": 2027},
        costs={"unserved": 1000, "capital": "annualised"},
        lead_times={"gas": 1, "line": 2},
        technologies={"gas": cost(1e6), "line": cost(1e5)},
        uncertainty={"known_in": 2026, "valuation": False, "scenarios": scenarios},
    ).scenarios["low"]
    assert "gas" in set(plan.orders["carrier"])
    tables = ll.connect(plan, mw=50, buses="east", network=n)
    row = tables["connect"].iloc[0]
    fuel = 50 * 8760 * 20
    assert (row["firm_from_year"], row["estimate"]) == (2027, False)
    assert row["added_cost_usd"] == approx((30e6 + 2e6) / 30 + fuel)
    assert row["limit"].startswith("line: tie")
    assert tables["connect_years"]["firm_mw"].tolist() == approx([20, 30, 50])
    orders = tables["connect_orders"].set_index("name")["mw"].to_dict()
    assert orders == approx({"tie": 20, "plant": 30})
    screened = ll.connect(plan, mw=50, year=2026, exact=0, network=n)["connect"]
    assert screened["estimate"].all()
    assert screened["added_cost_usd"].tolist() == approx([2 * fuel] * 2)
    with pytest.raises(ll.InputError, match="'eats'.*Did you mean 'east'"):
        ll.connect(plan, mw=50, buses="eats", network=n)


@pytest.mark.parametrize(
    ("row", "sections", "message"),
    [
        ("a,nowhere,5,2025,,", {}, "row 2.*nowhere"),
        ("a,,5,2025,,", {}, "row 2: 'a' has no location"),
        ("a,east,5,2025,gas,", {}, "row 2: give both"),
        ("a,east,5,2025,fusion,5", {}, "row 2.*fusion"),
        ("a,east,5,2025,,", {"queue": {"sharing": "priority"}}, "'a' in row 2"),
        ("a,east,5,2025,,", {"peak": {"mw": 90}}, "as demand.peak_mw"),
        ("a,east,5,2025,,", {"large_loads": {}}, "has no project list"),
    ],
)
def test_bad_requests_are_named(tmp_path, row, sections, message):
    with pytest.raises(ll.InputError, match=message):
        prepare(listed(tmp_path, [row], f"{HEAD},own technology,own MW", **sections), town(LOAD))


def test_too_long_a_queue_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(requests, "MAX_REQUESTS", 1)
    with pytest.raises(ll.InputError, match="has 2 projects and the limit is 1"):
        prepare(listed(tmp_path, ["a,east,5,2025", "b,east,5,2025"]), town(LOAD))


def test_columns_that_only_the_queue_reads_cannot_stop_a_plan(tmp_path):
    head = f"{HEAD},priority,rank,own MW"
    stated = listed(tmp_path, ["a,east,5,2025,High,A-17,some"], head)
    assert pipeline.prepare(stated, town(LOAD)).inputs.large_loads["servers"].mw.max().max() == 5
    with pytest.raises(ll.InputError, match="row 2.*some"):
        prepare(stated, town(LOAD))
    prepare(listed(tmp_path, ["a,east,5,2025,High,A-17,"], head), town(LOAD))


def test_a_plant_that_only_moves_to_another_site_is_not_an_added_order():
    def plan(rows):
        table = pd.DataFrame(rows, columns=["component", "carrier", "name", "mw"])
        return SimpleNamespace(
            orders=table.assign(service_year=2026, mwh=np.nan, capital_usd=2.0 * table["mw"])
        )

    gas, line = ("Generator", "gas"), ("Line", "line")
    before = plan([(*gas, "a", 100.0), (*line, "x", 50.0)])
    after = plan([(*gas, "a", 10.0), (*gas, "b", 90.0), (*gas, "c", 30.0), (*line, "y", 20.0)])
    added = added_orders(after, before).set_index("name")
    assert added["mw"].to_dict() == approx({"b": 22.5, "c": 7.5, "y": 20})
    assert added["capital_usd"].sum() == approx(100)
    assert added_orders(before, before).empty
