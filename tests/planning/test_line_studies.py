"""Circuits, dynamic ratings and margins in studies, and in what goes on from their plans."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from study_kit import inputs_of, problems_of, quiet, study, two_buses

import pypsa_largeloads as ll

pytestmark = quiet
LINE = {"capital_usd_per_mw": 1, "fixed_om_usd_per_mw_year": 0}
SECTIONS = {
    "years": {"first": 2025, "last": 2026},
    "costs": {"unserved": 1000},
    "few_orders": False,
}


def grid(days=8):
    """The east's highest load of 400 MW comes over a weak line and a strong one of equal x."""
    n = two_buses(days, step_hours=6)
    n.loads_t.p_set["east"] *= 400 / n.loads_t.p_set["east"].max()
    n.lines["s_nom"] = 120.0
    n.add("Line", "weak", bus0="west", bus1="east", x=1, s_nom=50, length=100, carrier="AC")
    return n


def ratings_file(folder, n, **columns):
    path = folder / "ratings.csv"
    pd.DataFrame(columns, n.snapshots.rename("time")).to_csv(path)
    return str(path)


def test_days_taken_in_turn_have_the_circuits_and_so_does_a_test_of_the_saved_plan(tmp_path):
    """Two circuits would draw 267 MW, over their 200. Three draw 300, and leave the tie 100."""
    grid().export_to_netcdf(tmp_path / "grid.nc")
    sections = SECTIONS | {
        "network": str(tmp_path / "grid.nc"),
        "days": {"source": "all", "count": None, "storage": "daily"},
        "lead_times": {"line": 1},
        "technologies": {"line": LINE | {"sites": ["weak"]}},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pypsa_largeloads.solver.choose._MOST_INTERIOR_DAYS", 4)
        plan = ll.solve(study(**sections), method="benders", gap=1e-7, workers=1)
    assert plan.orders["mw"].tolist() == approx([250])
    assert plan.tables["circuits"][["year", "new_circuits"]].to_numpy().tolist() == [[2026, 2]]
    plan.save(tmp_path / "out")
    saved = ll.open_plan(tmp_path / "out")
    assert saved.study.technologies["line"].reconductor_factor == 2
    short_mwh = ll.stress(saved, workers=1)["stress"]["unserved_mwh"]
    assert short_mwh.tolist() == approx(plan.unserved.groupby("year")["mwh"].sum(), abs=1e-3)
    assert short_mwh[0] > 0 and short_mwh[1] == 0


def test_scenarios_share_a_dynamic_rating_that_comes_before_any_line(tmp_path):
    """The columns of a line's two circuits are summed, and reach the 200 MW that it must carry."""
    n = grid(days=2)
    n.lines["s_nom"] = [300.0, 50.0]
    n.lines["circuit_names"] = ["", "7 8"]
    wind = np.resize([100.0, 110.0, 120.0], len(n.snapshots))
    ratings = ratings_file(tmp_path, n, **{"7": wind, "8": 100.0})
    scenarios = {"soon": {"probability": 0.5}, "late": {"probability": 0.5}}
    scenarios["late"]["set"] = {"lead_times.circuit": 3}
    sections = SECTIONS | {
        "days": {"count": 2, "tested": None},
        "lead_times": {"dynamic rating": 0, "circuit": 1},
        "technologies": {"dynamic rating": LINE | {"ratings": ratings}, "circuit": LINE},
        "uncertainty": {"known_in": 2026, "scenarios": scenarios, "valuation": False},
    }
    plan = ll.solve(study(**sections), network=n, workers=1)
    orders = plan.tables["common_orders"]
    assert orders[["name", "mw"]].to_numpy().tolist() == [["weak dynamic rating", 50]]
    assert plan.summary["real_days"]["unserved_mwh"] == {"2025": 0, "2026": 0}
    ll.write_report(plan, tmp_path / "report.html")
    assert "dynamic rating" in (tmp_path / "report.html").read_text("utf-8").lower()


def test_a_margin_holds_back_its_share_of_a_rating(tmp_path):
    (tmp_path / "margins.csv").write_text("name,margin\nweak,0.2\n")
    inputs = inputs_of(grid(1), grid={"margins": str(tmp_path / "margins.csv")})
    assert inputs.network.lines["s_max_pu"].tolist() == [1.0, 0.8]


def long_line(degrees_at_rating):
    """The east's load of 400 MW hangs on one line of 200 MW at 100 kV."""
    n = two_buses(1, step_hours=6)
    n.loads_t.p_set["east"] = 400.0
    n.buses["v_nom"] = 100.0
    n.lines[["s_nom", "x"]] = 200.0, np.radians(degrees_at_rating) * 100**2 / 200
    return n


@pytest.mark.parametrize(
    ("degrees", "limit", "first_mw", "ordered_mw", "new_circuits"),
    [
        (20, 45, 200, 200, 0),  # New conductors double it, to 40 degrees.
        (30, 45, 200, 200, 1),  # They stop at 300 MW, so it takes a second circuit.
        (90, 45, 100, 600, 3),  # Each circuit carries half of its rating.
        (90, np.inf, 200, 200, 0),
    ],
)
def test_a_long_line_is_held_to_its_stability_limit(
    degrees, limit, first_mw, ordered_mw, new_circuits
):
    sections = SECTIONS | {
        "days": {"count": 1, "tested": 0},
        "lead_times": {"line": 1},
        "technologies": {"line": LINE},
        "grid": {"max_line_angle_deg": limit},
        "outage_screens": False,
    }
    plan = ll.solve(study(**sections), network=long_line(degrees), workers=1)
    n = plan.network
    assert n.lines_t.p0.abs().sum(axis=1).groupby(level=0).max().tolist() == approx([first_mw, 400])
    assert plan.orders["mw"].tolist() == approx([ordered_mw])
    assert sum(plan.tables.get("circuits", {}).get("new_circuits", [])) == new_circuits
    assert any("Check x" in text for text in plan.warnings) == (first_mw < 200)


def test_a_dynamic_rating_stops_at_the_stability_limit(tmp_path):
    n = long_line(30)
    ratings = ratings_file(tmp_path, n, **{n.lines.index[0]: [180.0, 250.0, 300.0, 380.0]})
    technologies = {"dynamic rating": LINE | {"ratings": ratings}}
    inputs = inputs_of(n, lead_times={"dynamic rating": 0}, technologies=technologies)
    assert inputs.network.links_t["uplift"].squeeze().tolist() == approx([-0.1, 0.25, 0.5, 0.5])


def test_an_unlimited_factor_is_kept_in_a_saved_study():
    stated = study(technologies={"line": {"reconductor_factor": np.inf}})
    assert stated.with_overrides({}).technologies["line"].reconductor_factor == np.inf


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"weak": 1.6}, "Give them in MW"),
        ({"waek": 60.0}, "Did you mean 'weak'"),
        ({"7": 60.0}, "one for each of its circuits: 7, 8"),
        (None, "ratings: is missing"),
    ],
)
def test_ratings_that_do_not_fit_are_refused(tmp_path, columns, words):
    n = grid(1)
    n.lines["circuit_names"] = ["", "7 8"]
    terms = LINE | {"ratings": columns and ratings_file(tmp_path, n, **columns)}
    sections = {"technologies": {"dynamic rating": terms}, "lead_times": {"dynamic rating": 0}}
    assert words in problems_of(inputs_of, n, **sections)[0]
