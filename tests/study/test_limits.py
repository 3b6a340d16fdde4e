"""Every count has a limit, which the manual states, and more is refused before any work."""

import re
import shutil
from pathlib import Path

import pypsa
import pytest
import yaml
from dispatch_kit import town
from study_kit import study

import pypsa_largeloads as ll
from pypsa_largeloads.io import limits
from pypsa_largeloads.solver.workers import threads
from pypsa_largeloads.study.json_schema import json_schema
from pypsa_largeloads.study.schema import within_limits

BILLION = 10**9
OF_FILES = ("FILE_BYTES", "UNPACKED_BYTES", "CELLS", "ROWS", "PROBLEMS")


def whole_numbers(part):
    if isinstance(part, dict) and part.get("type") == "integer":
        yield part
    for inner in (
        part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    ):
        yield from whole_numbers(inner)


def tree(width, known_in=2026, depth=2):
    later = {"then": tree(width, known_in + 1, depth - 1)} if depth > 1 else {}
    scenarios = {f"s{k}": {"probability": 1 / width, **later} for k in range(width)}
    return {"known_in": known_in, "scenarios": scenarios}


def test_every_whole_number_of_a_study_has_an_upper_limit():
    schema = json_schema()
    del schema["properties"]["format_version"]
    numbers = list(whole_numbers(schema))
    assert len(numbers) > 20
    assert [n for n in numbers if not {"maximum", "exclusiveMaximum"} & n.keys()] == []


def test_the_manual_lists_the_limits_on_counts():
    page = (Path(__file__).parents[2] / "docs" / "size-limits.md").read_text("utf-8")
    stated = [int(n.replace(",", "")) for n in re.findall(r"\| ([\d,]+) \|$", page, re.MULTILINE)]
    names = [name for name in vars(limits) if name[:4] == "MAX_" and not name.endswith(OF_FILES)]
    assert sorted(stated) == sorted(getattr(limits, name) for name in names)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reliability": {"samples": BILLION}}, "reliability.samples: must be at most 1,000,000,"),
        ({"lead_times": {"gas": 10**30}}, "lead_times.gas: must be at most 10,000,"),
        ({"years": {"first": 2026, "last": 2226}}, "has 201 periods, and the limit is 150"),
        ({"uncertainty": tree(32)}, "has 1,024 scenarios, and the limit is 1,000"),
        ({"weather_years": {f"y{k}": {} for k in range(201)}}, "at most 200 values, and has 201"),
    ],
)
def test_a_study_beyond_a_limit_is_refused(keys, message):
    with pytest.raises(ll.InputError, match=message):
        study(**keys)


def test_a_study_at_the_limits_is_taken():
    taken = study(years={"first": 2026, "last": 2175}, uncertainty=tree(10, depth=3))
    assert taken.years.last - taken.years.first + 1 == limits.MAX_PERIODS


def test_a_saved_plan_beyond_a_limit_opens_as_it_was_solved(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "results/format_1/results", tmp_path / "results")
    path = tmp_path / "results/resolved_study.yaml"
    values = yaml.safe_load(path.read_text("utf-8"))
    values["days"]["count"] = 100_000
    path.write_text(yaml.safe_dump(values), "utf-8")
    saved = ll.open_plan(path.parent).study
    assert (saved.days.count, within_limits(saved).days.count) == (100_000, limits.MAX_DAYS)
    with pytest.raises(ll.InputError, match="days.count: must be at most 20,000"):
        ll.load_study(path)


CALLS = {
    "samples .* to 1,000,000": lambda: ll.adequacy(None, samples=BILLION),
    "samples is 1000": lambda: ll.adequacy(None, samples=10**400),
    "network_days .* to 20,000": lambda: ll.adequacy(None, network_days=BILLION),
    "workers .* to 1,024": lambda: ll.stress(None, workers=BILLION),
    "time_limit .* to 1,000,000,000": lambda: ll.optimize(None, time_limit=1e300),
    "150 years": lambda: ll.make_multi_period(None, range(10**15), discount_rate=0.05),
    "segments .* to 20": lambda: ll.set_losses(pypsa.Network(), segments=BILLION),
    "lead time .* to 10,000": lambda: ll.set_lead_times(town(), {"gas": BILLION}),
}


@pytest.mark.parametrize("message", CALLS)
def test_a_call_beyond_a_limit_is_refused(message):
    with pytest.raises(ll.InputError, match=message):
        CALLS[message]()


def test_the_default_number_of_threads_follows_a_cpu_quota(monkeypatch):
    monkeypatch.setattr("dask.system.LINUX", True)
    monkeypatch.setattr("dask.system._try_extract_cgroup_cpu_quota", lambda: (50_000, 100_000))
    assert threads.check_workers(None) == 1
