import re
from pathlib import Path

import pytest
import yaml
from pydantic import ValidationError
from study_kit import problems_of

from pypsa_largeloads.io import yaml_text
from pypsa_largeloads.study.load import built_in_studies, load_study
from pypsa_largeloads.study.messages import all_keys
from pypsa_largeloads.study.schema import Study

ROOT = Path(__file__).parents[2]
HEAD = "format_version: 1\n"


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "studies" / "mine.yaml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_every_key_has_a_description_for_the_reference():
    assert [key for key, field in all_keys(Study).items() if not field.description] == []


def test_all_problems_come_at_once_each_with_its_key(write):
    path = write(
        HEAD + "lead_time: {gas: 3}\n"
        "discount_rate: 0.05\n"
        "years: {first: 2030, last: 2025}\n"
        "costs: {unserved: '5,000', discount_rate: 4.4%}\n"
        "days: {count: 0, source: kmeans}\n"
        "lead_times: {gas: 2.5, wind: }\n"
        "technologies: {gas: {capital_usd_per_MW: 1, fixed_om_usd_per_mw_year: {2025: -1}}}\n"
    )
    found = {text.removeprefix(f"{path}: ") for text in problems_of(load_study, path)}
    assert found == {
        "lead_time: unknown key. Did you mean 'lead_times'?",
        "discount_rate: unknown key. Did you mean 'costs.discount_rate'? Check the indentation.",
        "years: last (2025) is before first (2030).",
        "costs.unserved: write 5,000 with digits and a decimal point only, as in 1500.5.",
        "costs.discount_rate: write 4.4% as a share: 0.05 stands for 5%.",
        "days.count: must be greater than or equal to 1, not '0'.",
        "days.source: must be 'tsam', 'published' or 'all', not 'kmeans'.",
        "lead_times.gas: must be a whole number, not '2.5'.",
        "lead_times.wind: has no value. Give one, or remove the line.",
        "technologies.gas.capital_usd_per_MW: unknown key. Did you mean 'capital_usd_per_mw'?",
        "technologies.gas.fixed_om_usd_per_mw_year.2025: must be greater than or equal to 0, "
        "not '-1'.",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("years: {first: 2025}", "format_version: is missing"),
        ("format_version: 2", "reads version 1, not 2"),
        ("- a list", "is no study"),
        ("# only a comment", "is no study"),
        (HEAD + "years:\n\tfirst: 2025", "line 3: is not valid YAML.*not tabs"),
        (HEAD + "name: a\nname: b", "line 3: 'name' is given twice"),
        (HEAD + "start_from: dem", "Did you mean 'demo'"),
        (HEAD + "costs: {unserved: .nan}", "costs.unserved: must be a number"),
        (HEAD + "costs: {unserved: inf}", "costs.unserved: must be a finite number"),
        (HEAD + "costs: {unserved: 5,000}", "thousands separators"),
        (HEAD + "years: {first: 2025, last: 2031, step: 5}", "do not land on 2031"),
        (HEAD + "large_loads: {a: {mw: {b: 1}, energy_mwh: 5}}", "remove energy_mwh"),
        (HEAD + "large_loads: {a: {profile: [1, 2]}}", "at least 24 values, and has 2"),
        (HEAD + "technologies: {a: {sites: Houston}}", r"a list such as \[Houston\]"),
        (HEAD + "name: " + "[" * 21 + "]" * 21, "nested more than 20"),
        (HEAD + "name: " + "[" * 100_000, "nest"),
        (HEAD + "name: &a [*a]", "aliases are expanded"),
        (HEAD + "name: [&a x" + ", *a" * 1001 + "]", "more than 1,000 aliases"),
        (HEAD + "#" * yaml_text.MAX_BYTES, "the limit is 2,000,000"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_is_named_with_its_cause(write, text, message):
    path = write(text)
    found = "\n".join(problems_of(load_study, path))
    assert re.search(message, found) and str(path) in found


def test_aliases_that_multiply_are_refused(write):
    levels = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 9)}]" for i in range(1, 12)]
    (problem,) = problems_of(load_study, write("\n".join(["k0: &k0 x", *levels])))
    assert "more than 200,000 values" in problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings_read_like_the_clean_file(write, encoding):
    text = HEAD + "name: Köln\nlead_times:\n  gas: 3\n"
    clean = load_study(write(text))
    assert load_study(write(text.replace("\n", "\r\n"), encoding)) == clean
    assert clean.name == "Köln"


def test_names_stay_text_and_numbers_are_numbers(write):
    study = load_study(
        write(
            HEAD + "regions: {buses: {01001: [007, 12], NO: [on]}}\n"
            "technologies:\n  a: &a {capital_usd_per_mw: 1e6, max_order_mw: 5_000}\n"
            "  b: {<<: *a, max_order_mw: 7}\npeak:\n"
        )
    )
    assert study.regions.buses == {"01001": ("007", "12"), "NO": ("on",)}
    a, b = study.technologies.values()
    assert (a.max_order_mw, b.max_order_mw, b.capital_usd_per_mw) == (5000, 7, 1e6)


@pytest.mark.parametrize("incomplete", ["", "years: {first: FILL_IN}\n"])
def test_paths_are_beside_the_file_or_in_the_working_folder(
    write, tmp_path, monkeypatch, incomplete
):
    monkeypatch.chdir(tmp_path)
    path = write(HEAD + "network: grid.nc\n" + incomplete)
    changes = {"costs.table": "costs.csv", "large_loads.a.mw": "mw.csv", "years.first": "2025"}
    study = load_study(path.relative_to(tmp_path), data="data", overrides=changes)
    assert study.network == tmp_path / "studies" / "grid.nc"
    assert (study.data, study.costs.table) == (tmp_path / "data", tmp_path / "costs.csv")
    assert study.large_loads["a"].mw == tmp_path / "mw.csv"


def test_overrides_are_read_as_yaml_and_change_nothing_else():
    demo = load_study("demo")
    changes = {"lead_times.gas": "5", "days.extremes": "[peak_load]", "costs.spill": "null"}
    study = load_study("demo", overrides=changes)
    assert study == demo.with_overrides(changes | {"days.extremes": "peak_load"})
    assert study.lead_times == demo.lead_times | {"gas": 5}
    assert (study.days.extremes, study.days.count) == (("peak_load",), demo.days.count)
    assert (study.costs.spill, study.costs.unserved) == (None, 35000)
    with pytest.raises(ValidationError, match="frozen"):
        study.name = "other"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("days.cout", "3", "Did you mean 'count'"),
        ("days.count", "", "has no value"),
        ("days.count", True, "expected a number"),
        ("years.first.x", "1", "years.first is a single value"),
        ("large_loads.refinery", None, "Did you mean 'refining'"),
        ("start_from", "tx123bt", "only in a study file"),
    ],
)
def test_a_bad_override_is_refused(key, value, message):
    (problem,) = problems_of(load_study, "demo", overrides={key: value})
    assert message in problem


def test_a_file_changes_a_built_in_study(write):
    study = load_study(
        write(
            HEAD + "start_from: demo\ndemand: {energy_mwh: {2025: 1e6}}\n"
            "technologies: {line: {capital_usd_per_mw: 5}}\n"
            "large_loads: {refining: null, data_centres: {projects: list.csv}}\n"
        )
    )
    assert (study.name, study.case, study.lead_times["gas"]) == ("mine", "demo", 3)
    assert list(study.large_loads) == ["data_centres"]
    assert study.large_loads["data_centres"].given("shares", "projects") == ["projects"]
    assert study.demand.annual_growth is None
    line = study.technologies["line"]
    assert (line.capital_usd_per_mw_km, line.fixed_om_usd_per_mw_year) == (None, 0)


def test_an_override_displaces_neither_its_companions_nor_what_stood_beside_its_key():
    changes = [
        ("large_loads.refining.load_factor", 0.8),
        ("large_loads.refining.projects", "a.csv"),
    ]
    first, second = (
        load_study("demo", overrides=dict(order)) for order in (changes, changes[::-1])
    )
    assert first == second
    other = first.with_overrides({"large_loads.refining.projects": "b.csv"})
    assert other.large_loads["refining"].load_factor == 0.8
    peaked = first.with_overrides({"demand.peak_mw": 5}).with_overrides({"demand.annual_growth": 0})
    assert peaked.demand.peak_mw == 5


def test_a_heading_with_nothing_under_it_changes_nothing(write):
    text = HEAD + "start_from: demo\ncosts:\n  # spill: 1\nlarge_loads:\n  refining:\n"
    assert load_study(write(text)) == load_study("demo", overrides={"name": "mine"})
    (problem,) = problems_of(load_study, write(HEAD + "start_from: demo\ncosts:\n  unserved:\n"))
    assert "costs.unserved: has no value" in problem


def test_new_shares_replace_the_old_ones():
    study = load_study("demo", overrides={"large_loads.refining.shares": "{Hills: 1}"})
    assert study.large_loads["refining"].shares == {"Hills": 1}


@pytest.mark.parametrize("source", [*built_in_studies(), *sorted(ROOT.glob("networks/**/*.yaml"))])
def test_a_study_written_out_loads_as_itself(write, source):
    study = load_study(source)
    assert load_study(write(yaml.safe_dump(study.to_dict(), sort_keys=False))) == study


def test_the_papers_study_is_the_first_releases_texas_setting_for_setting():
    """The file has every setting of that study. Each key that is newer must restore what held."""
    first = yaml.safe_load(Path(__file__).with_name("tx123bt-0.1.0.yaml").read_text("utf-8"))
    first["peak"] |= {"other_credits": "nameplate", "allow_shortfall": False}
    first |= {"name": "tx123bt-paper", "few_orders": False, "missing_data": "ideal"}
    first["technologies"]["line"]["reconductor_factor"] = float("inf")
    first["grid"]["max_line_angle_deg"] = float("inf")
    for sector in first["large_loads"].values():
        sector |= {"cut_first": False, "tariff_minimum_take": 0, "tariff_collateral_usd_per_mw": 0}
        sector["power_factor"] = 0.95
    # It counts only with a limit on events.
    first["reliability"]["exceedance"] = 0.01
    # The screens, the real days and the AC power flow test a plan, and change nothing in it.
    del first["days"]["tested"]
    first["ac"] = {"load_power_factor": 0.97, "plant_power_factor": 0.95, "usd_per_mvar": 30_000}
    assert load_study("tx123bt-paper").to_dict() == first | {"outage_screens": True}


def test_the_published_study_differs_in_five_settings():
    settings = {
        "costs.discounting": "line_capital",
        "costs.bounded": False,
        "days.source": "published",
        "days.storage": "published",
        "grid.parallel_circuits": "average",
    }
    changed = load_study("tx123bt-paper", overrides={**settings, "name": "tx123bt-published"})
    assert changed == load_study("tx123bt-published")


def test_an_unknown_study_gets_a_suggestion():
    assert "Did you mean 'tx123bt'" in problems_of(load_study, "tx123")[0]
