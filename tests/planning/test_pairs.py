"""Every feature with every other, and with each command that plans, from files to the report.

The grid is that of routes.py in a single year, in which all orders are common to the scenarios.
"""

from itertools import combinations
from types import SimpleNamespace

import pytest
import routes
import yaml
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main
from pypsa_largeloads.solver import choose

pytestmark = quiet
# What the manual lets a user combine, and what stands for each. Every case is on all days.
PROMISED = {
    "scenarios": "scenarios",
    "CVaR": "CVaR",
    "N-1": "security",
    "whole units": "whole units",
    "corridors": "corridor",
    "retirement": "retirement",
    "reserves": "reserves",
    "losses": "losses",
    "yearly limits": "CO2 cap",
    "flexible loads": "curtailment",
    "unserved energy": "unserved target",
    "LOLE": "LOLE",
    "users' rules": "yearly rule",
}
EVERYTHING = list(PROMISED.values())
# With N-1, a corridor changes the outage factors, so only a model without one is split.
WHOLE = [*EVERYTHING, "rule with dates"]
IN_TURN = [name for name in EVERYTHING if name != "corridor"] + [
    "batteries",
    "storage that carries",
]
# Each scenario costs a model in every solve. test_together.py gives two to each of the analyses.
ONE_SCENARIO = {"uncertainty.scenarios.boom": None, "uncertainty.scenarios.base.probability": 1}
GAP = ["--gap", "0.001", "--workers", "1"]


def written(folder, features, changes):
    # Fewer than six days are never taken in turn.
    drawn = routes.draw(0, features, folder, days=2 if "corridor" in features else 6)
    drawn.n.export_to_netcdf(folder / "grid.nc")
    at_once = {f"lead_times.{name}": 0 for name in drawn.study.lead_times}
    at_once |= {f"corridors.{name}.lead_time_years": 0 for name in drawn.study.corridors}
    one_year = {"years.first": 2026, "uncertainty.known_in": 2027, "outage_screens": False}
    values = drawn.study.with_overrides(at_once | one_year | changes).to_dict()
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(values | {"network": "grid.nc"}, sort_keys=False))
    return str(path)


def planned(command, folder, features, changes):
    """The result of `run` or `queue`, and the options that go on from it."""
    out = str(folder / "out")
    options = [*GAP, *["--method", "benders"] * ("corridor" not in features)]
    assert main([command, written(folder, features, changes), "--out", out, *options]) == 0
    plan = ll.open_plan(out)
    assert plan.method == ("whole" if "corridor" in features else "benders")
    routes.assert_sound(plan, None, network_days=0)
    for table in ("reliability", "adequacy_target"):
        assert set(plan.tables[table]["status"]) == {"met"}
    units = plan.orders.query("carrier == 'gas'")["mw"] / 15
    assert len(units) and units.tolist() == approx(units.round().tolist())
    return SimpleNamespace(plan=plan, out=out, options=options, features=features)


def analysed(command, result, *arguments):
    assert set(result.features) >= set(EVERYTHING) - {"corridor"}
    assert main([command, result.out, *arguments, *result.options]) == 0
    return ll.open_plan(result.out).tables


@pytest.fixture(scope="module", autouse=True)
def days_in_turn():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
        yield


CASES = [
    pytest.param((WHOLE, ONE_SCENARIO), id="whole"),
    pytest.param((IN_TURN, {}), id="in turn", marks=pytest.mark.slow),
]


@pytest.fixture(scope="module", params=CASES)
def queue(request, tmp_path_factory):
    features, changes = request.param
    return planned("queue", tmp_path_factory.mktemp("queue"), [*features, "queue"], changes)


def test_the_cases_have_every_pair_in_each_command():
    """`run` has a case of its own, and the other four commands go by the queue's."""
    cases = [case.values[0][0] for case in CASES if not case.marks]
    pairs = {frozenset(pair) for features in cases for pair in combinations(features, 2)}
    assert pairs >= set(map(frozenset, combinations(EVERYTHING, 2)))


@pytest.mark.parametrize(
    "features", [WHOLE, pytest.param(IN_TURN, marks=pytest.mark.slow)], ids=["whole", "in turn"]
)
def test_run_meets_both_targets_in_both_scenarios(features, tmp_path):
    plan = planned("run", tmp_path, features, {}).plan
    assert len(plan.tables["adequacy_rounds"]) > 1, "the standard must bind"
    assert plan.figures["least_cost_at_standard_usd"] <= routes.objective_usd(plan) * (1 + 1e-6)


def test_queue_serves_the_firm_mw_and_says_what_limits_the_rest(queue):
    table = queue.plan.tables["queue"].set_index("project")
    assert table["firm_mw"]["hall"] == approx(30, rel=0.01)
    assert 0 < table["firm_mw"]["works"] < 120 and table["limit"]["works"]
    assert queue.plan.figures["added_cost_usd"] > 0


def test_connect_prices_a_further_load(queue):
    """No plant with room to spare runs for less than 15 USD/MWh."""
    (row,) = analysed("connect", queue, "--mw", "10", "--bus", "b")["connect"].itertuples()
    assert row.firm_from_year == 2026 and row.usd_per_mwh > 15


def test_who_pays_prices_the_projects(queue):
    assert analysed("who-pays", queue, "--sector", "servers")["who_pays"]["usd_per_mwh"].item() > 15


def test_judge_finds_that_a_plan_holds_in_its_own_scenarios(queue):
    """It may cost less than it said, since others' supply is then no longer protected."""
    judged = analysed("judge", queue, f"{queue.out}/resolved_study.yaml")["judged"]
    said_usd = queue.plan.tables["scenarios"]["total_cost_usd"]
    assert (judged["total_cost_usd"] / said_usd).between(0.9, 1.005).all()
    assert (judged["worst_lole_days"] <= routes.LOLE_DAYS).all()
