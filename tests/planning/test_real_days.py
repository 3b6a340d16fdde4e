import numpy as np
import pytest
from dispatch_kit import GAS, HOURS, solve, town
from pytest import approx
from study_kit import inputs_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.cli.results import show_plan
from pypsa_largeloads.evaluation.hard_days import hardest_days

YEARS = {"first": 2025, "last": 2026}


def test_a_plan_that_falls_short_says_so_beside_its_cost(tmp_path, capsys):
    """The mean day needs no order. In 2026 it needs 4.5 MW, and the hardest day 32."""
    study = {"lead_times": {"gas": 1}, "technologies": {"gas": GAS | {"capital_usd_per_mw": 1}}}
    with pytest.warns(ll.LargeLoadsWarning, match="in 2025, 2026.*--set days.source=all"):
        plan = solve(
            town(), years=YEARS, demand={"annual_growth": 0.1}, days={"tested": 1}, **study
        )
    plan.save(tmp_path)
    tested = ll.open_plan(tmp_path).summary["real_days"]
    assert tested["days_tested"] == 1
    assert tested["unserved_mwh"] == approx({"2025": 30 * HOURS, "2026": (16.5 + 27.5) * HOURS})
    show_plan(plan)
    lines = capsys.readouterr().out.splitlines()
    assert "FALLS SHORT" in lines[4] and "days.source=all" in lines[5]


def test_a_plan_that_holds_is_not_warned_of():
    plan = solve(town([50, 60, 70, 50] * 7 + [90] * 4), years=YEARS, days={"tested": 6})
    assert plan.summary["real_days"] == {"days_tested": 6, "unserved_mwh": {"2025": 0, "2026": 0}}
    assert not plan.warnings


@quiet
def test_the_tested_days_are_those_of_the_stress_test():
    n = town(np.random.default_rng(0).uniform(40, 130, 4 * 20))
    plan = solve(n, years=YEARS, demand={"annual_growth": 0.1}, days={"tested": 7})
    tested = plan.tables["real_days"].query("year == 2026").set_index("day")["unserved_mwh"]
    every = ll.stress(plan, years=2026, network=n)["stress_days"].set_index("day")["unserved_mwh"]
    assert tested.tolist() == approx(every[tested.index].tolist())
    assert tested.max() == approx(every.max())


def test_the_hardest_day_is_the_calm_one_and_not_the_one_of_highest_load():
    n = town([50] * 4 + [90] * 4 + [70] * 4)
    n.add("Generator", "wind", bus="west", p_nom=40, p_max_pu=[0.5] * 4 + [1] * 4 + [0] * 4)
    assert hardest_days(inputs_of(n), 1) == [2]
