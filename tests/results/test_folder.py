"""A folder has one writer, changes whole or not at all, and loses only what its manifest lists."""

import itertools
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from plan_cases import save_networks_quickly

import pypsa_largeloads as ll
from pypsa_largeloads.io import writing
from pypsa_largeloads.results import folder
from pypsa_largeloads.results.better_plan import better_plan_in
from pypsa_largeloads.results.saved import add_to_result

STORED = Path(__file__).parent / "format_1" / "results"


@pytest.fixture(scope="module")
def plan():
    opened = ll.open_plan(STORED)
    return replace(opened, _network=opened.network)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    save_networks_quickly(monkeypatch)


def test_tables_of_an_early_result_get_the_columns_that_came_later(plan):
    assert plan.energy["net_electric_mwh"].isna().all()
    assert len(plan.electric("demand")) == len(plan.demand) > 0
    assert len(plan.electric("unserved")) == len(plan.unserved) > 0


def tree(path):
    return {p.relative_to(path).as_posix(): p.is_file() and p.read_bytes() for p in path.rglob("*")}


def save_texts(path, text, scenarios, files):
    writers = dict.fromkeys(files, writing.text_writer(text))
    parts = {f"scenarios/{name}": folder.Contents({}, writers) for name in scenarios}
    folder.replace(path, {"": folder.Contents({"scenarios": scenarios}, writers), **parts})


def hedged(plan, name):
    part = replace(plan, name=name)
    return replace(part, _scenarios={"low": part, "high": part})


def in_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.parametrize("killed", [False, True])
def test_a_save_stopped_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch, killed):
    """After a kill, no further step of the save reaches the disk."""

    def reset():
        save_texts(tmp_path, "old", ["low", "mid"], ["a", "b"])

    def save():
        save_texts(tmp_path, "new", ["low", "high"], ["a", "c"])

    def stopping(step):
        def call(*arguments, **options):
            left = next(steps)
            if left == 0 or (killed and left < 0):
                raise KeyboardInterrupt
            return step(*arguments, **options)

        return call

    (tmp_path / "scenarios/mid").mkdir(parents=True)
    (tmp_path / "scenarios/mid/notes.txt").write_text("mine")
    save()
    new = tree(tmp_path)
    reset()
    old = tree(tmp_path)
    assert new["scenarios/mid/notes.txt"] == b"mine" and "scenarios/mid/a" not in new
    assert "scenarios/high" not in old
    outcomes = []
    for allowed in itertools.count():
        reset()
        steps = itertools.count(allowed, -1)
        with monkeypatch.context() as patch:
            for owner, name in ((Path, "replace"), (Path, "unlink"), (shutil, "rmtree")):
                patch.setattr(owner, name, stopping(getattr(owner, name)))
            try:
                save()
                break
            except KeyboardInterrupt:
                pass
        if (tmp_path / "summary.json").exists():
            shown = {k: v for k, v in tree(tmp_path).items() if v and not k.startswith(".")}
            assert shown.items() <= old.items() or shown.items() <= new.items()
        folder.read_manifest(tmp_path)
        with folder.hold(tmp_path):
            pass
        outcomes.append([old, new].index(tree(tmp_path)))
    # Nine files leave, the journal moves, and nine files arrive.
    assert outcomes[:19] == [0] * 19 and set(outcomes[19:]) == {1}


def test_a_killed_writer_blocks_nobody_and_leaves_nothing(tmp_path):
    script = (
        "import pathlib, sys; from pypsa_largeloads.io import writing\n"
        "def write(path): path.write_text('half'); print(flush=True); input()\n"
        "writing.change(pathlib.Path(sys.argv[1]), {'a': write})"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(ll.InputError, match="another command is working"):
            save_texts(tmp_path, "new", [], ["b"])
        assert tree(tmp_path)[".largeloads-draft/a"] == b"half"
        writer.kill()
    save_texts(tmp_path, "new", [], ["b"])
    assert set(tree(tmp_path)) == {"b", "summary.json"}


def test_a_hedged_plan_and_its_scenarios_are_one_result(plan, tmp_path):
    hedged(plan, "first").save(tmp_path)
    opened = ll.open_plan(tmp_path)
    with folder.hold(tmp_path / "scenarios/low"), pytest.raises(ll.InputError, match="another"):
        in_another_thread(plan.save, tmp_path)
    with pytest.raises(ll.InputError, match="is part of the results"):
        plan.save(tmp_path / "scenarios/low")
    table = pd.DataFrame({"mw": [1.0]})
    (tmp_path / "scenarios/high/test.csv").write_text("mine")
    before = tree(tmp_path)
    by_scenario = {"low": {"test": table}, "high": {"test": table}}
    with pytest.raises(ll.InputError, match="scenarios/high/test.csv exists already"):
        add_to_result(tmp_path, {"test": table}, by_scenario=by_scenario)
    assert tree(tmp_path) == before
    hedged(plan, "second").save(tmp_path)
    with pytest.raises(ll.InputError, match="changed since the plan was opened"):
        _ = opened.scenarios
    plan.save(tmp_path)
    assert set(tree(tmp_path / "scenarios")) == {"high", "high/test.csv"}


def test_a_users_own_run_is_not_taken_for_a_scenario(plan, tmp_path):
    plan.save(tmp_path / "scenarios/low")
    plan.save(tmp_path)
    plan.save(tmp_path / "scenarios/low")
    with pytest.raises(ll.InputError, match="scenarios/low/summary.json exists already"):
        hedged(plan, "hedged").save(tmp_path)


def test_a_plan_does_not_replace_or_change_its_inputs(plan, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for read in (tmp_path / "network.nc", tmp_path):
        with pytest.raises(ll.InputError, match="the study reads this"):
            replace(plan, checksums={str(read.resolve()): "0a"}).save(tmp_path)
    replace(plan, name="next").save(tmp_path)
    assert ll.open_plan(tmp_path).name == "next"


def test_a_copy_keeps_the_conditions_of_its_tests(plan, tmp_path):
    plan.save(tmp_path / "a")
    add_to_result(tmp_path / "a", summary={"stress": {"derate": {"gas": 0.1}}})
    ll.open_plan(tmp_path / "a").save(tmp_path / "b")
    assert folder.read_manifest(tmp_path / "b")["stress"] == {"derate": {"gas": 0.1}}


def test_a_stopped_run_replaces_only_a_worse_plan_or_another_study(plan, tmp_path):
    def stopped(factor, **changes):
        cost = factor * plan.total_cost_usd
        return replace(plan, status="time_limit", total_cost_usd=cost, **changes)

    plan.save(tmp_path)
    before = tree(tmp_path)
    with pytest.warns(ll.LargeLoadsWarning, match="keeps its plan of this study"):
        stopped(1.5).save(tmp_path)
    assert tree(tmp_path) == before
    assert better_plan_in(tmp_path, stopped(1 - 1e-6))
    assert not better_plan_in(tmp_path, stopped(0.9))
    other = plan.study.with_overrides({"lead_times.gas": 3})
    assert not better_plan_in(tmp_path, stopped(1.5, study=other))
    assert not better_plan_in(tmp_path, stopped(1.5).with_extra_functionality(print))
    stopped(1.5, study=other).save(tmp_path)
    assert better_plan_in(tmp_path, stopped(1.6, study=other))
    assert not better_plan_in(tmp_path, stopped(1.4, study=other))


def test_a_plan_below_the_stopped_runs_bound_had_other_rules(plan, tmp_path):
    plan.save(tmp_path)
    cost = plan.total_cost_usd
    stopped = replace(plan, status="time_limit", total_cost_usd=2 * cost)
    assert better_plan_in(tmp_path, replace(stopped, lower_bound_usd=cost))
    assert not better_plan_in(tmp_path, replace(stopped, lower_bound_usd=1.1 * cost))


@pytest.mark.parametrize("changes", [{"study": None}, {"figures": {"extra_functionality": "rule"}}])
def test_a_stopped_plan_from_python_objects_leaves_an_optimal_one(plan, tmp_path, changes):
    optimal = replace(plan, **changes)
    optimal.save(tmp_path)
    before = tree(tmp_path)
    with pytest.raises(ll.InputError, match="holds an optimal plan that is better"):
        replace(optimal, status="interrupted", total_cost_usd=2 * plan.total_cost_usd).save(
            tmp_path
        )
    assert tree(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "column", "good", "poor"),
    [("reliability", "status", "met", "missed"), ("queue", "firm_mw", 50.0, 20.0)],
)
def test_a_stopped_plan_is_not_better_for_serving_less(plan, tmp_path, name, column, good, poor):
    def with_value(value):
        row = {"project": "a", "year": 2030, "requested_mw": 50.0, column: value}
        return replace(plan, tables={**plan.tables, name: pd.DataFrame([row])})

    with_value(good).save(tmp_path)
    cheaper = replace(with_value(poor), status="interrupted", total_cost_usd=1.0)
    assert better_plan_in(tmp_path, cheaper).total_cost_usd == plan.total_cost_usd
