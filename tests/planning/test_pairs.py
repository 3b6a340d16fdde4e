"""Every feature with every other, and with each command that plans, from files to the report.

The grid is that of routes.py in a single year, in which all orders are common to the scenarios.
"""

from itertools import combinations
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import routes
import yaml
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main, results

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
# With N-1, a corridor changes the outage factors, so the model is solved whole.
WHOLE = [*EVERYTHING, "rule with dates"]
# Each scenario costs a model in every solve. test_together.py gives two to each of the analyses.
ONE_SCENARIO = {"uncertainty.scenarios.boom": None, "uncertainty.scenarios.base.probability": 1}
# A limit on unserved energy that binds, and flexible MW, each cost a further model too.
FEW_MODELS = ONE_SCENARIO | {"reliability.unserved_share": 0.5, "queue.curtailment": 0}
GAP = ["--gap", "0.001", "--workers", "1"]


def written(folder, features, changes):
    drawn = routes.draw(0, features, folder, days=2)
    drawn.n.export_to_netcdf(folder / "grid.nc")
    at_once = {f"lead_times.{name}": 0 for name in drawn.study.lead_times}
    at_once |= {f"corridors.{name}.lead_time_years": 0 for name in drawn.study.corridors}
    one_year = {"years.first": 2026, "uncertainty.known_in": 2027, "outage_screens": False}
    values = drawn.study.with_overrides(at_once | one_year | changes).to_dict()
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(values | {"network": "grid.nc"}, sort_keys=False))
    return str(path)


def planned(command, folder, features, changes):
    """The result of `run` or `queue`, checked for what holds of any right answer."""
    out = str(folder / "out")
    assert main([command, written(folder, features, changes), "--out", out, *GAP]) == 0
    plan = ll.open_plan(out)
    routes.assert_sound(plan, None, network_days=0)
    for table in ("reliability", "adequacy_target"):
        assert set(plan.tables[table]["status"]) == {"met"}
    units = plan.orders.query("carrier == 'gas'")["mw"] / 15
    assert len(units) and units.tolist() == approx(units.round().tolist())
    return SimpleNamespace(plan=plan, out=out, features=features)


def analysed(command, result, *arguments):
    assert set(result.features) >= set(EVERYTHING)
    assert main([command, result.out, *arguments, *GAP]) == 0
    return ll.open_plan(result.out).tables


def without_report():
    """Each command would write the queue's report anew. That of `judge` has the parts of all."""
    return patch.object(results, "refresh_report", lambda *_: None)


@pytest.fixture(scope="module")
def queue(tmp_path_factory):
    with without_report():
        return planned("queue", tmp_path_factory.mktemp("queue"), [*WHOLE, "queue"], FEW_MODELS)


def test_the_case_has_every_pair_in_each_command():
    """`run` plans it, and the other four commands go by its queue."""
    assert set(combinations(WHOLE, 2)) >= set(combinations(EVERYTHING, 2))
    assert set(WHOLE) <= routes.FEATURES.keys()


def test_run_meets_both_targets_in_both_scenarios(tmp_path):
    plan = planned("run", tmp_path, WHOLE, {}).plan
    assert len(plan.tables["adequacy_rounds"]) > 1, "the standard must bind"
    assert plan.figures["least_cost_at_standard_usd"] <= routes.objective_usd(plan) * (1 + 1e-6)


def test_queue_serves_all_that_plants_can_be_ordered_for(queue):
    """On the way, a tangent ranks a failing plan above the one without the projects."""
    assert queue.plan.tables["queue"]["firm_mw"].tolist() == approx([30, 120], rel=0.01)
    assert queue.plan.figures["added_cost_usd"] > 0


@without_report()
def test_connect_prices_a_further_load(queue):
    """No plant with room to spare runs for less than 15 USD/MWh."""
    (row,) = analysed("connect", queue, "--mw", "10", "--bus", "b")["connect"].itertuples()
    assert row.firm_from_year == 2026 and row.usd_per_mwh > 15


@without_report()
def test_who_pays_prices_the_projects(queue):
    assert analysed("who-pays", queue, "--sector", "servers")["who_pays"]["usd_per_mwh"].item() > 15


def test_judge_finds_that_a_plan_holds_in_its_own_scenarios(queue):
    """It may cost less than it said, since others' supply is then no longer protected."""
    judged = analysed("judge", queue, f"{queue.out}/resolved_study.yaml")["judged"]
    said_usd = queue.plan.tables["scenarios"]["total_cost_usd"]
    assert (judged["total_cost_usd"] / said_usd).between(0.9, 1.005).all()
    assert (judged["worst_lole_days"] <= routes.LOLE_DAYS).all()
