import re
from pathlib import Path

import pandas as pd
import pytest
import yaml
from study_kit import problems_of, quiet, two_buses

from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.cli import main
from pypsa_largeloads.inputs.template import write_template
from pypsa_largeloads.study.load import load_study

ANSWERS = {"first": 2025, "last": 2026, "annual_growth": 0.02, "discount_rate": 0.05}
ANSWERS |= {"load_by_area": "load.csv", "profiles": "wind.csv", "unserved": 5000}


def fill_in(text):
    return re.sub(
        r"(\w*)(\"?: )FILL_IN",
        lambda found: f"{found[1]}{found[2]}{ANSWERS.get(found[1], 1)}",
        text,
    )


def with_costs_switched_on(text):
    """Remove the # before each lead time and cost, but not before the example of a battery."""
    start, end = text.index("lead_times:"), text.index("  # new battery")
    return text[:start] + re.sub(r"(?m)^( +)# ", r"\1", text[start:end]) + text[end:]


def checked(path, capfd):
    """The study, once `check` has passed it with the standards that it always has."""
    assert main(["check", str(path)]) == 0, capfd.readouterr()
    assert "Credit toward the peak" in capfd.readouterr().out
    study = load_study(path)
    assert (study.peak.reserve_margin, study.security.outages) == (0.15, "all")
    return study


def unit_sizes(study):
    return {name: own.unit_mw for name, own in study.technologies.items() if own.unit_mw}


@quiet
def test_without_a_network_it_is_a_study_of_the_demo_and_is_never_overwritten(tmp_path, capfd):
    path = write_template(tmp_path / "new")
    study = checked(path, capfd)
    assert (study.case, study.reliability.lole_days) == ("demo", 0.1)
    assert unit_sizes(study) == {"gas": 355, "coal": 350, "nuclear": 400}
    path.write_text("my work")
    assert "exists already" in problems_of(write_template, path.parent)[0]
    assert path.read_text() == "my work"


@quiet
def test_a_network_with_outage_data_gets_one_day_in_ten_years(tmp_path, capfd):
    path = write_template(tmp_path, Path(__file__).parents[2] / "networks" / "valley" / "grid")
    text = path.read_text("utf-8")
    path.write_text(fill_in(text), "utf-8")
    study = checked(path, capfd)
    assert (study.reliability.lole_days, unit_sizes(study)) == (0.1, {"coal": 100, "gas": 50})


@quiet
@pytest.mark.parametrize("edit", [str, with_costs_switched_on])
def test_a_public_grid_file_passes_once_its_blanks_are_filled(public_data, tmp_path, capfd, edit):
    path = write_template(tmp_path, public_data / "grid-files" / "case_ACTIVSg200.m")
    steps = pd.date_range("2019-01-01", periods=8, freq="6h", name="time")
    pd.DataFrame({"total": [1200, 1500] * 4}, steps).to_csv(tmp_path / "load.csv")
    pd.DataFrame({"wind": [0.6, 0.1] * 4}, steps).to_csv(tmp_path / "wind.csv")
    path.write_text(fill_in(edit(path.read_text("utf-8"))), "utf-8")
    study = checked(path, capfd)
    assert study.reliability.lole_days is None
    assert set(unit_sizes(study)) == {"coal", "gas", "nuclear"}
    assert ("line" in study.lead_times) == (edit is not str)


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
    path.write_text(fill_in(with_costs_switched_on(text)), encoding="utf-8")
    study = read_inputs(load_study(path)).study
    assert [name for name, item in study.technologies.items() if item.can_be_ordered] == [
        "gas",
        "line",
    ]


@pytest.mark.filterwarnings("ignore:Numeric", "ignore:numpy.ndarray size")
def test_it_leaves_the_days_to_the_default(tmp_path):
    two_buses(step_hours=12).export_to_netcdf(tmp_path / "grid.nc")
    text = write_template(tmp_path, tmp_path / "grid.nc").read_text("utf-8")
    assert "days" not in yaml.safe_load(text) and "#   count: 5" in text
