import re

import pytest
import yaml
from study_kit import problems_of, two_buses

from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.inputs import template
from pypsa_largeloads.inputs.template import write_template
from pypsa_largeloads.study.load import load_study

ANSWERS = {"first": 2025, "last": 2026, "annual_growth": 0.02, "discount_rate": 0.05}
ALL_DAYS = {"days.source": "all", "days.storage": "daily"}


def fill_in(text):
    return re.sub(
        r"(\w*)(\"?: )FILL_IN",
        lambda found: f"{found[1]}{found[2]}{ANSWERS.get(found[1], 1)}",
        text,
    )


def test_without_a_network_it_is_a_study_of_the_demo_and_is_never_overwritten(tmp_path):
    path = write_template(tmp_path / "new")
    assert load_study(path) == load_study("demo", overrides={"name": "study", **ALL_DAYS})
    path.write_text("my work")
    assert "exists already" in problems_of(write_template, path.parent)[0]
    assert path.read_text() == "my work"


@pytest.mark.filterwarnings("ignore:Numeric", "ignore:numpy.ndarray size")
def test_for_a_network_it_lists_the_carriers_and_what_to_fill_in(tmp_path):
    n = two_buses(step_hours=12)
    n.generators.loc["wind", ["carrier", "p_nom_extendable"]] = ["wind: {far} #1", True]
    n.export_to_netcdf(tmp_path / "grid.nc")
    path = write_template(tmp_path / "plan", tmp_path / "grid.nc")
    text = path.read_text(encoding="utf-8")
    assert 'network: "../grid.nc"' in text
    left = [problem.removeprefix(f"{path}: ") for problem in problems_of(load_study, path)]
    assert {problem.removesuffix(": still has to be filled in.") for problem in left} == {
        "years.first",
        "years.last",
        "demand.annual_growth",
        "costs.discount_rate",
        "costs.unserved",
        "lead_times.wind: {far} #1",
        "large_loads.data_centres.mw.west",
    }
    uncommented = re.sub(r"(?m)^  # (gas:|line:|  (capital|fixed))", r"  \1", text)
    # The example of a new battery stays a comment.
    uncommented = (
        uncommented[: uncommented.index("  # new battery")] + text[text.index("# Without r") :]
    )
    path.write_text(fill_in(uncommented), encoding="utf-8")
    study = read_inputs(load_study(path)).study
    assert [name for name, item in study.technologies.items() if item.can_be_ordered] == [
        "gas",
        "line",
    ]


@pytest.mark.filterwarnings("ignore:Numeric", "ignore:numpy.ndarray size")
def test_it_plans_on_all_days_where_time_and_storage_allow(tmp_path, monkeypatch):
    def days_of(n, name):
        n.export_to_netcdf(tmp_path / f"{name}.nc")
        path = write_template(tmp_path / name, tmp_path / f"{name}.nc")
        return yaml.safe_load(path.read_text("utf-8")).get("days")

    n = two_buses(step_hours=12)
    assert days_of(n, "small") == {"source": "all", "storage": "daily"}
    monkeypatch.setattr(template, "_LARGEST_YEAR", 1000)
    assert days_of(n, "large") == {"count": 5}
    n.add("StorageUnit", "lake", bus="west", p_nom=1, max_hours=1000)
    assert days_of(n, "lake") == {"count": 10, "storage": "carry"}
