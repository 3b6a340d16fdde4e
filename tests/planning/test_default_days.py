"""A study that names no days is planned on all of them, and any other is priced on all of them."""

import json

import numpy as np
import pytest
from dispatch_kit import GAS, HOURS, TOWN, solve, town
from pytest import approx
from study_kit import inputs_of, quiet, two_buses

import pypsa_largeloads as ll
from pypsa_largeloads.cli import results
from pypsa_largeloads.solver.job import Job

pytestmark = quiet
ORDERS = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS}}


def days_of(n, **days):
    resolved = inputs_of(n, days={"count": None, "tested": None} | days).study.days
    return resolved.source, resolved.count, resolved.storage


def test_the_source_follows_from_the_study_and_the_network():
    assert days_of(town()) == ("all", None, "long")
    assert days_of(town(), storage="daily") == ("all", None, "daily")
    assert days_of(town(), source="all") == ("all", None, None)
    assert days_of(town(), count=2) == ("tsam", 2, None)
    assert (
        days_of(town(), extremes="peak_load") == days_of(town(), source="tsam") == ("tsam", 5, None)
    )
    assert days_of(town(TOWN[:-1])) == ("all", None, None), "the last day is not whole"
    piped = town()
    piped.add("Link", "pipe", bus0="west", bus1="east", p_nom=10, delay=6)
    assert days_of(piped) == ("all", None, None)


def test_a_long_year_with_commitment_falls_back_on_representative_days():
    n = two_buses()
    n.add("Generator", [f"unit {k}" for k in range(6)], bus="west", p_nom=9, marginal_cost=9.0)
    assert days_of(n)[0] == "all"
    n.generators.loc["gas", "committable"] = True
    with pytest.warns(ll.LargeLoadsWarning, match="commitment .* of gas .* 5 representative"):
        assert days_of(n) == ("tsam", 5, None)


def test_by_default_a_reservoir_saves_for_the_days_that_are_short():
    """Days 3 and 4 lack 40 MW-steps of six hours, which the reservoir can hold."""
    n = town()
    terms = {"p_nom": 20, "max_hours": 24, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "lake", bus="east", **terms)
    n.loads_t.p_set["town"] = np.r_[[50.0] * 8, [105.0] * 8]
    plan = solve(n, days={"count": None})
    assert plan.total_cost_usd == approx(20 * HOURS * 8 * 155)
    assert plan.summary["unserved_mwh"] == {"2025": 0} and "real_days" not in plan.summary


def test_a_plan_on_a_mean_day_shows_its_true_cost_first(tmp_path, capsys):
    """The mean day peaks at 95 MW, so 5 MW are ordered. Real steps then lack 15, 15 and 25."""
    plan = solve(town(plant_mw=90.0), days={"tested": None}, **ORDERS)
    assert plan.total_cost_usd == approx(5e6 + HOURS * 20 * sum(TOWN))
    plan.save(tmp_path)
    real = json.loads((tmp_path / "summary.json").read_text())["real_days"]
    assert real["total_cost_usd"] == approx(5e6 + HOURS * (20 * (sum(TOWN) - 55) + 1000 * 55))
    assert real["days_tested"] == 4 and real["unserved_mwh"] == approx({"2025": 55 * HOURS})
    opened = ll.open_plan(tmp_path)
    assert opened.summary["real_days"] == real
    results.show_plan(opened)
    shown = capsys.readouterr().out
    assert shown.index("True cost    46.2") < shown.index("Total cost   16.7")
    page = ll.write_report(opened, tmp_path / "page.html").read_text()
    assert "On every real day, the whole plan costs" in page and "On all 4 real days" in page


def test_the_gap_widens_on_many_days_only_if_none_was_given():
    assert [Job.of().on_real_days(count).gap for count in (4, 2555)] == [1e-4, 5e-3]
    for job in (Job.of(gap=1e-4), Job.of().for_difference()):
        assert job.on_real_days(2555).gap == 1e-4
