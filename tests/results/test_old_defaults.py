"""Results that the commit d25a66c stored keep its defaults, and its study files get today's.

That commit wrote all in old_defaults.zip, which is never made again: the studies plain, hedged and
queue, their results, and their stress tests of 2031. Its made-up grid has two buses in one region,
sun, a battery and wind without a profile. The list has a repeated, a withdrawn and a far project.
The studies have a reserve without a price, and a peak with no credits or only that of the sun. In
the hedged one, a scenario brings all three sections.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from study_kit import problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.planning.prepared import prepare
from pypsa_largeloads.study.stored import as_it_was_solved

pytestmark = quiet
# What that commit's `run` gave for the queue's resolved study. The queue's own plan costs more: it
# must serve the projects without shedding more load, where a run may pay for the shortage.
QUEUE_AS_A_RUN_USD = 131_497_392.857
each_kind = pytest.mark.parametrize("kind", ["plain", "hedged", "queue"])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    shutil.unpack_archive(Path(__file__).parent / "format_1" / "old_defaults.zip", folder)
    return folder


@each_kind
def test_stress_gives_what_it_gave(home, kind):
    before = pd.read_csv(home / f"{kind}_stress.csv")
    now = ll.stress(ll.open_plan(home / kind), years=2031)["stress"]
    assert before["unserved_mwh"].max() > 1000
    pd.testing.assert_frame_equal(now[list(before)], before, check_dtype=False, rtol=1e-6)


def settings_in(folder):
    """The study in a result's file, as each scenario has it."""
    study = ll.load_study(folder / "resolved_study.yaml")
    if study.uncertainty is None:
        return [study]
    changed = (study.with_overrides(own.set) for own in study.uncertainty.scenarios.values())
    return [own.model_copy(update={"uncertainty": None}) for own in changed]


@each_kind
def test_the_resolved_study_costs_what_it_did_even_if_saved_again(home, kind):
    stored = ll.open_plan(home / kind)
    stored.save(home / "again" / kind)
    for place in ("", *(f"scenarios/{name}" for name in stored.scenarios)):
        assert settings_in(home / "again" / kind / place) == settings_in(home / kind / place)
    cost_only = {"outage_screens": False, "days.tested": 0}
    cost_only |= {"uncertainty.valuation": False} if stored.scenarios else {}
    study = ll.load_study(home / kind / "resolved_study.yaml", overrides=cost_only)
    usd = QUEUE_AS_A_RUN_USD if kind == "queue" else stored.total_cost_usd
    assert ll.solve(study, gap=1e-7).total_cost_usd == pytest.approx(usd, rel=1e-6)


def test_the_study_file_gets_the_new_defaults(home):
    study = ll.load_study(home / "plain.yaml")
    assert (study.costs.capital, study.peak.method) == ("annualised", "computed")
    assert study.large_loads["servers"].split == "permanent"
    assert study.reserves.gives_way and study.few_orders
    problems = " ".join(problems_of(prepare, study))
    assert "wind: has no profile" in problems and "repeats row 2" in problems
    rules = {"doubtful_rows": "count", "far": "leave_out"}
    changes = {"technologies.wind.max_output": 1, "large_loads.servers.project_rules": rules}
    inputs = prepare(study.with_overrides(changes)).inputs
    # Quarry counts twice, and the withdrawn 10 MW no longer.
    assert inputs.large_loads["servers"].peak_mw.tolist() == [24, 24]


def test_a_section_that_comes_late_in_a_tree_keeps_the_old_defaults():
    later = {"set": {"large_loads": {"mill": {"mw": 5}, "St. Ann": {"mw": 5, "split": "fixed"}}}}
    first = {"set": {"reserves": "{mw: 5}"}, "then": {"scenarios": {"b": later}}}
    values = as_it_was_solved({"uncertainty": {"scenarios": {"a": first}}})
    found = values["uncertainty"]["scenarios"]["a"]
    assert found["set"] == first["set"] | {"reserves.gives_way": False}
    added = {"large_loads.mill.split": "hourly"}
    assert found["then"]["scenarios"]["b"]["set"] == later["set"] | added
    assert as_it_was_solved(values) == values
