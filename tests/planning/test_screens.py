"""The screens against line and plant outages that every run gets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from adequacy_kit import exact_lole_days, failing
from pytest import approx
from study_kit import inputs_of, quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.evaluation.hard_days import with_local_peaks
from pypsa_largeloads.evaluation.year import full_year
from pypsa_largeloads.planning import screens
from pypsa_largeloads.planning.real_days import STOPPED

pytestmark = quiet
SCREENED = {"outage_screens": True, "costs": {"unserved": 1000}}
TWO_YEARS = {"first": 2025, "last": 2026}


def pocket(load, step_hours=6, snapshots=None):
    """A town has 30 MW of its own and two lines of 100 MW, so 130 MW are secure."""
    n = pypsa.Network()
    if snapshots is None:
        n.set_snapshots(pd.date_range("2019-01-01", periods=len(load), freq=f"{step_hours}h"))
        n.snapshot_weightings.loc[:, :] = 8760 / len(load)
        n.snapshot_weightings["stores"] = float(step_hours)
    else:
        n.set_snapshots(snapshots)
        n.snapshot_weightings.loc[:, :] = float(step_hours)
    n.add("Bus", ["west", "east"], v_nom=380.0)
    n.add("Line", ["north", "south"], bus0="west", bus1="east", x=1.0, s_nom=100.0)
    n.add("Load", "town", bus="east", p_set=np.array(load, dtype=float))
    n.add("Generator", "plant", bus="west", carrier="gas", p_nom=1000, marginal_cost=20.0)
    n.add("Generator", "peaker", bus="east", carrier="oil", p_nom=30, marginal_cost=90.0)
    return n


def fortnight():
    """The town peaks at 80 MW on the first day, which is the system's lightest."""
    n = pocket([40, 40, 80, 40] + [40] * 52)
    n.add("Load", "city", bus="west", p_set=np.repeat([20.0, *range(201, 214)], 4))
    n.add("Bus", "farm", v_nom=380.0)
    n.add("Line", "spur", bus0="west", bus1="farm", x=1.0, s_nom=100.0)
    n.add("Load", "farm", bus="farm", p_set=5.0)
    n.generators.loc["peaker", "e_sum_max"] = 5000.0
    return n


@pytest.fixture(scope="module")
def plan():
    """The town's peak grows to 120 and then to 180 MW."""
    return ll.solve(study(**SCREENED, demand={"annual_growth": 0.5}), network=fortnight())


def tables_of(plan, n, callback=lambda _: None, function=None, **sections):
    """The tables that the tests add to a plan."""
    inputs = replace(inputs_of(n, **SCREENED | sections), extra_functionality=function)
    bare = replace(plan, tables={k: t for k, t in plan.tables.items() if "screen" not in k})
    found = screens.with_tests(inputs, bare, 1, callback)
    return {name: table for name, table in found.tables.items() if name not in bare.tables}


def test_a_pocket_holds_then_needs_a_redispatch_and_then_fails(plan):
    table = plan.tables["line_screen"]
    assert table["status"].tolist() == ["holds", "redispatch", "fails"], table["reason"][0]
    assert table["worst_loading"].tolist() == approx([np.nan, 1.2, 1.8], nan_ok=True)
    assert table["shed_mwh"].tolist() == approx([0, 0, 50 * 6])
    assert set(table.loc[2, ["outage", "branch"]]) == {"north", "south"}
    # The five days of the city's highest load, and the town's own.
    assert table["days"].tolist() == [6] * 3


def test_an_outage_that_islands_a_bus_is_counted_and_left_out(plan):
    assert plan.tables["line_screen"]["outages_left_out"].tolist() == [1] * 3


def test_a_yearly_limit_is_lifted_on_some_days_and_named(plan):
    """In 2026 the peaker gives 20 MW for 156 hours: less than 5,000 MWh, but more than 6/14."""
    first, second, _ = plan.tables["line_screen"]["reason"]
    assert first == "" and "share of annual_max_mwh:peaker" in second


def test_plants_without_outage_data_are_untested(plan):
    table = plan.tables["plant_screen"]
    assert table["status"].tolist() == ["untested"] * 3
    assert table["reason"].str.startswith("technologies.gas.forced_outage_rate: is missing").all()


def test_a_calm_day_at_one_bus_is_screened_too():
    n = pocket([50] * 12)
    n.add("Generator", "wind", bus="east", p_nom=40, p_max_pu=np.repeat([1, 0, 0.5], 4))
    assert with_local_peaks(inputs_of(n), [0], 2) == [0, 1]


def test_a_small_year_whose_storage_carries_is_screened_in_sequence(plan, monkeypatch):
    inputs = inputs_of(fortnight(), days={"storage": "carry"})
    assert screens._days_to_screen(inputs, plan, full_year(inputs)).kind == "all"
    monkeypatch.setattr(screens, "_LARGEST_RUN", 0)
    assert screens._days_to_screen(inputs, plan, full_year(inputs)).kind == "real"


def test_periods_of_unequal_length_are_screened_whole_and_within_their_limits():
    """On the first of 2026's three days, the peaker has 60 of the 120 MWh that security takes."""
    steps = [(2025, step) for step in range(4)] + [(2026, step) for step in range(12)]
    n = pocket([40] * 4 + [120] + [40] * 11, snapshots=pd.MultiIndex.from_tuples(steps))
    n.investment_periods = [2025, 2026]
    n.generators.loc["peaker", "e_sum_max"] = 60.0
    stated = study(**SCREENED, years=TWO_YEARS, days={"source": "all", "storage": "daily"})
    tables = ll.solve(stated, network=failing(n, rate=0.0)).tables
    lines, plants = tables["line_screen"], tables["plant_screen"]
    assert lines["status"].tolist() == ["holds", "fails"], lines["reason"][0]
    assert lines["shed_mwh"].tolist() == approx([0, 60], abs=1e-3)
    assert lines["days"].tolist() == [1, 3]
    assert plants["status"].tolist() == ["holds"] * 2, plants["reason"][0]


def test_snapshots_that_make_no_days_are_screened_at_once_if_they_are_few(monkeypatch):
    """The town lacks 20 MW in one step of seven hours."""
    n = pocket([50, 150, 50, 50, 50], step_hours=7)
    sections = {"years": {"first": 2025, "last": 2025}, "days": {"source": "all"}}
    plan = ll.solve(study(**SCREENED, **sections), network=n)
    (row,) = plan.tables["line_screen"].itertuples()
    assert (row.status, row.reason, row.shed_mwh) == ("fails", "", approx(140))
    monkeypatch.setattr(screens, "_LARGEST_RUN", 0)
    (row,) = tables_of(plan, n, **sections)["line_screen"].itertuples()
    assert row.status == "untested" and "--outages all" in row.reason


def test_both_screens_see_every_weather_year(tmp_path, monkeypatch):
    """The town takes 60 MW, but 150 on one day of the hot year, and 1.9 times that in 2026.

    Two units of 80 MW fail at a rate that puts 2025 on the standard.
    """
    mild = np.full(365, 60.0)
    hot = np.where(np.arange(365) == 200, 150.0, mild)
    pocket(hot, 24).export_to_netcdf(tmp_path / "hot.nc")
    n = failing(pocket(mild, 24), rate=0.0, hours=48.0)
    n.generators.loc["plant", ["p_nom", "outage_unit_mw", "forced_outage_rate"]] = 160, 80, 0.0152
    sections = {"years": TWO_YEARS, "demand": {"annual_growth": 0.9}}
    sections["weather_years"] = {"mild": {}, "hot": {"file": tmp_path / "hot.nc"}}
    plan = ll.solve(study(**SCREENED, **sections), network=n)
    lines, plants = plan.tables["line_screen"], plan.tables["plant_screen"]
    # Of the 155 MW that the hot day of 2026 lacks, 95 are missing without any outage.
    assert lines["shed_mwh"].tolist() == approx([20 * 24, 60 * 24])

    days = np.append(mild, hot)[:, None]
    exact = [exact_lole_days([80, 80], 0.0152, 2, days * grown - 30) for grown in (1, 1.9)]
    assert exact[0] == approx(0.1, abs=0.002)
    assert (abs(plants["lole_days"] - exact) < 3 * plants["lole_days_se"]).all()
    assert plants["samples"].tolist() == [3000, 100] and plants["status"][1] == "fails"

    monkeypatch.setattr(screens, "_MOST_YEARS", 2)
    fewer = tables_of(plan, n, security={"outages": "all"}, **sections)
    assert list(fewer) == ["plant_screen"]
    assert fewer["plant_screen"]["status"].tolist() == ["untested", "fails"]


def test_a_hedged_plan_has_the_rows_of_each_scenario():
    """In a boom, servers take the town from 50 to 150 MW."""
    bust = {"probability": 0.9, "set": {"large_loads.servers.scale": 0.1}}
    scenarios = {"boom": {"probability": 0.1}, "bust": bust}
    stated = study(
        **SCREENED,
        years=TWO_YEARS,
        large_loads={"servers": {"mw": {"east": {2025: 0, 2026: 100}}}},
        uncertainty={"known_in": 2026, "valuation": False, "scenarios": scenarios},
    )
    plan = ll.solve(stated, network=pocket([50] * 4))
    table = plan.tables["line_screen"].set_index(["scenario", "year"])
    assert table["status"].to_dict() == {
        ("boom", 2025): "holds",
        ("boom", 2026): "fails",
        ("bust", 2025): "holds",
        ("bust", 2026): "holds",
    }
    assert table.loc[("boom", 2026), "shed_mwh"] == approx(20 * 24)
    assert plan.tables["plant_screen"]["scenario"].tolist() == ["boom"] * 2 + ["bust"] * 2
    assert plan.scenarios["boom"].tables["line_screen"]["status"].tolist() == ["holds", "fails"]


class SecondDay(ll.Constraint):
    name, scope = "second_day", "day"

    def define(self, model):
        model.n.loads_t.p_set.loc[2025].loc[pd.Timestamp("2019-01-02")]


def test_a_rule_that_a_screen_cannot_keep_leaves_the_plan_untested(plan, monkeypatch):
    n = failing(fortnight())
    tables = tables_of(plan, n, constraints={"second_day": {}})
    assert [set(table["status"]) for table in tables.values()] == [{"untested"}] * 2
    assert "KeyError" in tables["line_screen"]["reason"][0]
    assert "second_day limits the hourly dispatch" in tables["plant_screen"]["reason"][0]
    monkeypatch.setattr(screens, "_LARGEST_RUN", 0)
    tables = tables_of(plan, n, function=print, security={"outages": "all"})
    assert "too slow for a screen" in tables["plant_screen"]["reason"][0]


def test_which_runs_are_screened(plan, monkeypatch):
    def fails(*_):
        raise MemoryError

    monkeypatch.setattr(screens, "_screen_lines", fails)
    n = fortnight()
    late = tables_of(replace(plan, status="time_limit"), n)
    assert list(late) == ["line_screen", "plant_screen"]
    assert "MemoryError" in late["line_screen"]["reason"][0]
    assert not tables_of(replace(plan, status="interrupted"), n)
    assert not tables_of(plan, n, outage_screens=False)
    assert list(tables_of(plan, failing(n), reliability={"lole_days": 0.1})) == ["line_screen"]


def test_a_run_that_is_stopped_in_a_screen_keeps_its_plan(plan):
    def stop(_):
        raise KeyboardInterrupt

    with pytest.warns(ll.LargeLoadsWarning, match=STOPPED):
        stopped = screens.with_tests(inputs_of(fortnight(), **SCREENED), plan, 1, stop)
    assert stopped.status == "optimal" and stopped.warnings[-1] == STOPPED
