"""The queue and `connect`, on grids that are small enough to work by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import town
from plan_cases import write_study
from pytest import approx
from queue_kit import HEAD, ONE_YEAR, by_year, cost, listed, near
from study_kit import quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.connections import requests
from pypsa_largeloads.analysis.connections.shares import added_orders
from pypsa_largeloads.analysis.queue import prepare
from pypsa_largeloads.cli import main
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.solver import choose

pytestmark = quiet
# The town peaks at 80 MW, in a quarter of the hours.
LOAD = [40, 50, 80, 50] * 2
ROWS = [
    "big,east,60,2025,0.2",
    "small,east,20,2025,1",
    "remote,west,20,2025,1",
    "vague,east,,2025,1",
]


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_supply_then_a_line_are_shared_in_proportion(tmp_path, method):
    """20 MW of gas are spare until 2026, and 30 MW of the line until 2027."""
    stated = listed(tmp_path, ROWS, f"{HEAD},likelihood")
    plan = ll.queue(stated, network=town(LOAD, line_mw=110), method=method, gap=1e-6)
    tolerance = 1e-3 if method == "whole" else 0.3
    firm = {"big": [12, 22.5, 60], "small": [4, 7.5, 20], "remote": [4, 20, 20], "vague": [0] * 3}
    assert by_year(plan, "firm_mw") == near(firm, tolerance)
    limits = by_year(plan, "limit")
    assert limits["big"] == [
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
    assert line == approx({"big": 3.75e6, "small": 1.25e6}, 1e-3)
    projects = plan.tables["queue_projects"].set_index("project")
    assert projects["firm_from_year"].dropna().to_dict() == {
        "big": 2027,
        "small": 2027,
        "remote": 2026,
    }
    if method == "whole":
        plan.save(tmp_path / "out")
        tested = ll.stress(ll.open_plan(tmp_path / "out"), network=town(LOAD, line_mw=110))
        assert tested["stress"]["unserved_mwh"].tolist() == approx([0] * 3, abs=1.0)
        assert tested["stress"]["demand_mwh"].tolist() == approx(
            8760 * (55 + np.array([20, 50, 100]))
        )


def test_projects_of_one_priority_share_what_comes_before_the_next(tmp_path):
    rows = ["a,east,10,2025,2", "b,west,30,2025,1", "c,east,10,2025,1"]
    terms = {"queue": {"sharing": "priority", "curtailment": 0}, **ONE_YEAR}
    plan = ll.queue(listed(tmp_path, rows, f"{HEAD},priority", **terms), network=town(LOAD))
    assert by_year(plan, "firm_mw") == near({"a": [0], "b": [15], "c": [5]})


def test_firm_mw_never_fall_and_an_own_plant_connects_sooner(tmp_path):
    """The peak is 80 MW, then 88 and 96.8. Gas comes in 2027, and `b` brings oil in 2026."""
    oil = cost(1e6, kind="generator", sites="none", variable_usd_per_mwh=90)
    stated = listed(
        tmp_path,
        ["a,east,30,2025,,,", "b,east,10,2025,oil,7,1"],
        f"{HEAD},own technology,own MW,own lead time",
        demand={"annual_growth": 0.1},
        lead_times={"gas": 2},
        technologies={"gas": cost(1e6), "oil": oil},
    )
    plan = ll.queue(stated, network=town(LOAD))
    # Without it 12 MW stay firm. With it, `b` can also keep what 2025 has to spare.
    assert by_year(plan, "firm_mw") == near({"a": [9, 9, 30], "b": [10, 10, 10]})
    assert by_year(plan, "own_supply_mw") == near({"a": [0, 0, 0], "b": [7, 7, 0]})
    assert by_year(plan, "limit")["a"][0] == "supply (in 2026, and firm MW never fall)"
    assert plan.tables["queue_projects"]["years_sooner"].tolist() == [0, 2]
    own = plan.tables["queue_orders"].query("carrier == 'oil of b'")
    assert own[["project", "share"]].to_numpy().tolist() == [["b", 1.0]]


@pytest.mark.parametrize("days", ["representative", "all"])
def test_flexible_mw_use_the_hours_off_the_peak(tmp_path, monkeypatch, days):
    """The town is short at 120 MW on one step of 32, and stays so. No MW is firm.

    X flexible MW lose X there, and X - 20 on the 7 other peaks: (8 X - 140) / 32 = 0.1 X.
    """
    # So all days are taken in turn, as they are on a large grid.
    monkeypatch.setattr(choose, "suits_interior_point", lambda *_: False)
    load = [*LOAD * 3, 40, 50, 120, 50, *LOAD[:4]]
    stated = listed(
        tmp_path,
        ["a,east,30,2025", "b,west,10,2025"],
        years={"first": 2025, "last": 2025},
        days={"count": 2} if days == "representative" else {"source": "all", "storage": "daily"},
        queue={"curtailment": 0.1},
    )
    plan = ll.queue(stated, network=town(load), method="benders" if days == "all" else "auto")
    mw = 140 / 4.8
    assert by_year(plan, "firm_mw") == near({"a": [0], "b": [0]})
    assert by_year(plan, "flexible_mw") == near(
        {"a": [0.75 * mw], "b": [0.25 * mw]}, 0.2 if days == "all" else 1e-2
    )
    assert plan.summary["unserved_mwh"]["2025"] == approx(20 * 8760 / 32, 1e-4)
    assert set(plan.tables["queue"]["days"]) == {f"{days} days"}


def test_whole_units_serve_the_same_mw_with_more_plant(tmp_path):
    """The 100 MW need 80 MW of gas and 70 MW of line, which are two units of 50 MW each."""
    units = {"gas": cost(1e6, unit_mw=50), "line": cost(1e5, unit_mw=50)}
    stated = listed(tmp_path, ["a,east,100,2025"], technologies=units)
    plan = ll.queue(stated, network=town(LOAD, line_mw=110), method="interior_point", gap=1e-6)
    assert by_year(plan, "firm_mw") == near({"a": [20, 30, 100]}, 0.3)
    assert [text.split()[0] for text in by_year(plan, "limit")["a"][:2]] == ["supply", "line:"]
    assert plan.orders.groupby("carrier")["mw"].sum().to_dict() == approx({"gas": 100, "line": 100})


def test_projects_do_not_live_off_a_reserve_that_has_a_price(tmp_path):
    """The plant has 20 MW to spare. The reserve takes more than that in 2025, and 15 MW in 2026."""
    reserves = {"mw": {2025: 25, 2026: 15}, "shortfall_usd_per_mwh": 100}
    years = {"first": 2025, "last": 2026}
    late = {"gas": 5, "line": 5}
    stated = listed(tmp_path, ["a,east,30,2025"], years=years, reserves=reserves, lead_times=late)
    plan = ll.queue(stated, network=town(LOAD))
    assert by_year(plan, "firm_mw") == near({"a": [0, 5]})
    assert plan.tables["reserves"]["shortfall_mwh"].tolist() == approx([5 * 8760 / 4, 0], abs=0.1)


def test_a_project_keeps_its_bus_limit_and_delays_no_one_else(tmp_path):
    """The mill leaves 10 MW firm. The bus takes 25 MW in all.

    So X flexible MW lose X at the peak and X - 15 in the other steps: (4 X - 45) / 4 = 0.3 X.
    """
    delay = {"delay": {"usd_per_mw_year": 1e6, "share": 1}}
    sectors = {
        "servers": {"projects": tmp_path / "list.csv", "bus_limit_mw": 25},
        "mill": {"mw": {"west": 10}, "flexibility": delay},
    }
    terms = {"large_loads": sectors, "queue": {"curtailment": 0.3}, **ONE_YEAR}
    row = ll.queue(listed(tmp_path, ["a,east,30,2025"], **terms), network=town(LOAD)).tables[
        "queue"
    ]
    assert row[["firm_mw", "flexible_mw"]].to_numpy().tolist() == [approx([10, 45 / 2.8], abs=1e-3)]


def test_firm_mw_hold_in_every_weather_year(tmp_path):
    town([*LOAD[:6], 93, 50]).export_to_netcdf(tmp_path / "hot.nc")
    stated = listed(
        tmp_path,
        ["a,east,30,2025"],
        years={"first": 2025, "last": 2025},
        days={"source": "all", "storage": "daily"},
        weather_years={"mild": {"weight": 9}, "hot": {"file": tmp_path / "hot.nc"}},
    )
    assert by_year(ll.queue(stated, network=town(LOAD)), "firm_mw") == near({"a": [7]})


def test_an_outage_and_the_peak_requirement_are_named(tmp_path):
    one_year = {"years": {"first": 2025, "last": 2025}}
    n = town(LOAD, line_mw=90, plant_mw=500)
    n.add("Line", "twin", bus0="west", bus1="east", x=1, r=0.1, s_nom=200, carrier="AC")
    stated = listed(tmp_path, ["a,east,50,2025"], security={"outages": "lines"}, **one_year)
    row = ll.queue(stated, network=n).tables["queue"].iloc[0]
    assert (row["firm_mw"], row["secure"]) == (approx(10, abs=0.02), True)
    assert row["limit"].startswith("outage: tie after the loss of twin")
    stated = listed(tmp_path, ["a,east,50,2025"], peak={"reserve_margin": 0.1}, **one_year)
    row = ll.queue(stated, network=town(LOAD)).tables["queue"].iloc[0]
    assert (row["firm_mw"], row["limit_kind"]) == (approx(100 / 1.1 - 80), "peak requirement")


def test_connect_gives_the_year_the_mw_before_and_the_cost():
    n = town(LOAD, line_mw=110)
    terms = {
        "lead_times": {"gas": 1, "line": 2},
        "technologies": {"gas": cost(1e6), "line": cost(1e5)},
    }
    plan = ll.solve(study(costs={"unserved": 1000}, days={"count": 2}, **terms), network=n)
    tables = ll.connect(plan, mw=50, buses=["east", "west"], network=n)
    table = tables["connect"].set_index("bus")
    fuel = 50 * 8760 * 20
    assert table["firm_from_year"].to_dict() == {"west": 2026, "east": 2027}
    assert table["added_cost_usd"].tolist() == approx([30e6 + 2 * fuel, 30e6 + 2e6 + fuel])
    assert not table["estimate"].any() and table["limit"]["east"].startswith("line: tie")
    assert tables["connect_years"]["firm_mw"].tolist() == approx([20, 30, 50, 20, 50, 50])
    orders = tables["connect_orders"].set_index(["bus", "name"])["mw"].to_dict()
    assert orders == approx({("east", "tie"): 20, ("east", "plant"): 30, ("west", "plant"): 30})
    screened = ll.connect(plan, mw=50, year=2026, exact=0, network=n)["connect"]
    assert screened["estimate"].all() and screened["added_cost_usd"].tolist() == approx(
        [2 * fuel] * 2
    )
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
        ("a,east,5,2025,,", {"reliability": {"unserved_share": 0.1}}, "reliability=null"),
        ("a,east,5,2025,,", {"uncertainty": {"known_in": 2026}}, "uncertainty=null"),
    ],
)
def test_bad_requests_are_named(tmp_path, row, sections, message):
    with pytest.raises(ll.InputError, match=message):
        prepare(listed(tmp_path, [row], f"{HEAD},own technology,own MW", **sections), town(LOAD))


def test_too_long_a_queue_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(requests, "MAX_REQUESTS", 1)
    with pytest.raises(ll.InputError, match="has 2 projects and the limit is 1"):
        prepare(listed(tmp_path, ["a,east,5,2025", "b,east,5,2025"]), town(LOAD))


def test_the_commands(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list.csv").write_text(f"{HEAD}\n=a,east,30,2030")
    path = str(write_study(tmp_path, large_loads={"servers": {"projects": "list.csv"}}))
    assert main(["queue", path]) == 0
    assert "representative days, without security" in capfd.readouterr().out
    assert "'=a,servers,2031,30.0,30.0" in (tmp_path / "results" / "queue.csv").read_text()
    assert main(["connect", "results", "--bus", "east", "--mw", "10"]) == 0
    assert ll.open_plan("results").tables["connect"]["firm_from_year"].tolist() == [2031]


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
