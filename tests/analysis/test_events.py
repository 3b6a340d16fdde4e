"""Limits on the length and depth of events, and outage rates that vary by hour."""

import numpy as np
import pandas as pd
import pytest
from adequacy_kit import assert_near, failing, judged
from dispatch_kit import solve, town
from pytest import approx
from study_kit import inputs_of, problems_of, quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.evaluation.adequacy import extremes, hourly_rates
from pypsa_largeloads.inputs import outages

pytestmark = quiet


def write_rates(path, n, **columns):
    pd.DataFrame(columns, n.snapshots).to_csv(path)
    return path


def test_each_step_has_its_own_rate_and_outages_last():
    rate = np.array([[0.1, 0.1, 0.6, 0.6, 0.05, 0.0, 1.0, 0.5]])
    chain = hourly_rates._chain(rate, np.array([4.0]), np.ones(8))
    count = 40_000
    unit, start, end = hourly_rates.draw(np.zeros(count, int), chain, 1.0, np.random.default_rng(0))
    down = np.zeros((count, 8), bool)
    for step in range(8):
        down[unit[(start <= step) & (step < end)], step] = True
    assert down.mean(axis=0) == approx(rate[0], abs=0.01)
    assert down[down[:, 2], 3].mean() == approx(1 - 1 / 4, abs=0.01)


def test_a_chosen_day_counts_by_the_inverse_of_its_chance():
    """Of 100 years, one lacks 9 MW, and one 5 MW on a day that had a chance of a third."""
    rows = np.zeros((100, 4, 2))
    rows[:, extremes.WEIGHT] = 1
    rows[:2, :, extremes.MW] = [[9, 9, 9, 1], [0, 2, 5, 3]]
    assert extremes.EventLimit(extremes.MW, 4, 0.01).exceeded(rows).mean() == approx(0.04)
    assert [extremes.quantile(rows, extremes.MW, p) for p in (0.005, 0.03, 0.04)] == [9, 5, 0]


def test_a_freeze_behind_a_line_makes_events_long_and_deep(tmp_path):
    """The line brings 60 of the town's 80 MW. Its own plant is out in the freeze's two steps.

    That is so in one weather year of five. In the other, it is out in one step, half of the time.
    """
    n = failing(town([80] * 4, line_mw=60.0), rate=0.0)
    terms = {"forced_outage_rate": 0.0, "mean_repair_hours": 6.0}
    n.add("Generator", "local", bus="east", carrier="gas", p_nom=50, marginal_cost=30.0, **terms)
    ll.set_hourly_outage_rates(n, pd.DataFrame({"local": [0, 0.5, 0, 0]}, n.snapshots))
    freeze = {"weight": 1, "outage_rates": write_rates(tmp_path / "a.csv", n, local=[0, 1, 1, 0])}
    plan = solve(n, weather_years={"usual": {"weight": 4}, "freeze": freeze})
    limits = {"reliability.exceedance": 0.3}
    row = judged(n, plan, samples=500, network_days=366, overrides=limits)[0]
    assert_near(row, lole_days=365 * 0.6, eue_mwh=20 * 2190 * (0.8 * 0.5 + 0.2 * 2))
    assert row[["longest_event_hours", "deepest_event_mw"]].tolist() == approx([6, 20])


def test_the_plan_keeps_events_within_both_limits(tmp_path):
    """A freeze takes out all 100 MW of gas, old or new, in the first three steps of every year.

    Those lack 30, 10 and 5 MW. In 2025 a depth of 24 MW asks for 6 MW of oil, and a length of one
    step for 10. In 2026 the mill adds 20 MW in the first step, and so the depth asks for 26.
    """
    n = failing(town([30, 10, 5, 50]), rate=0.0)
    n.remove("Line", "tie")
    n.remove("Bus", "west")
    n.generators["bus"] = "east"
    n.add("Generator", "oil", bus="east", carrier="oil", marginal_cost=99.0, forced_outage_rate=0.0)
    costs = {"gas": 1e4, "oil": 1e6}
    standard = {"lole_days": 999, "max_event_hours": 6, "max_event_mw": 24, "samples": 2}
    standard["outage_rates"] = write_rates(tmp_path / "rates.csv", n, gas=[1, 1, 1, 0])
    mill = {"mw": {"east": {2025: 0, 2026: 20}}, "profile": [1] * 6 + [0] * 18}
    plan = solve(
        n,
        years={"first": 2025, "last": 2026},
        costs={"unserved": 100},
        lead_times=dict.fromkeys(costs, 0),
        technologies={
            name: {"capital_usd_per_mw": usd, "fixed_om_usd_per_mw_year": 1}
            for name, usd in costs.items()
        },
        few_orders=False,
        reliability=standard,
        large_loads={"mill": mill},
    )
    assert plan.orders["carrier"].unique().tolist() == ["oil"]
    assert plan.orders["mw"].cumsum().tolist() == approx([10, 26], abs=0.05)
    assert plan.tables["adequacy_target"]["status"].tolist() == ["met", "met"]
    table = plan.tables["adequacy"]
    assert table["deepest_event_mw"].tolist() == approx([20, 24], abs=0.05)
    assert table["longest_event_hours"].tolist() == [6, 6]
    assert table["too_deep_probability"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"gaz": 0.1}, "'gaz' names no one technology or plant"),
        ({"gas": 5.0}, "'gas' is 5 at"),
        ({"plant": 0.1}, "mean_repair_hours: is missing"),
    ],
)
def test_bad_hourly_rates_are_refused(tmp_path, columns, cause):
    n = town()
    n.generators["forced_outage_rate"] = 0.0
    standard = {"lole_days": 0.1, "outage_rates": write_rates(tmp_path / "r.csv", n, **columns)}
    assert cause in problems_of(inputs_of, n, reliability=standard)[0]


def test_a_limit_on_events_is_part_of_a_standard():
    assert "needs lole_days" in problems_of(study, reliability={"max_event_mw": 5})[0]


def test_a_freeze_also_takes_a_projects_own_supply_and_a_copy_that_states_no_rate(tmp_path):
    n = failing(town([80] * 4), rate=0.0)
    name = n.generators.index[0]
    copy = {"like": name, "sites": "none"}
    rated = copy | {"forced_outage_rate": 0.1}
    technologies = {"gas of Quarry": rated, "peaker": copy, "winterised": rated}
    frozen = {"outage_rates": write_rates(tmp_path / "a.csv", n, gas=[0, 0.5, 0, 0])}
    (rates,) = outages.hourly_rates(inputs_of(n, technologies=technologies, reliability=frozen))
    assert rates.iloc[1].to_dict() == {"gas": 0.5, "gas of Quarry": 0.5, "peaker": 0.5}
