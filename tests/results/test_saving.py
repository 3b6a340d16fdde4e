"""Results open again as they were, and a run that fails loses nothing."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from plan_cases import solved_towns

from pypsa_largeloads import figure
from pypsa_largeloads.cli.results import show_plan
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.results import table_files
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.saved import add_to_result, open_plan
from pypsa_largeloads.study.load import load_study


@pytest.fixture(scope="module")
def plan():
    return Plan.from_network(solved_towns())


@pytest.fixture(scope="module")
def original(plan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    plan.save(folder)
    return folder


@pytest.fixture
def saved(original, tmp_path):
    return shutil.copytree(original, tmp_path, dirs_exist_ok=True)


def contents(path):
    return {p.name: p.read_bytes() if p.is_file() else None for p in path.iterdir()}


def test_a_plan_opens_as_it_was_saved(plan, saved):
    opened = open_plan(saved)
    assert opened.summary == plan.summary
    assert list(opened.tables) == list(plan.tables)
    for name, table in plan.tables.items():
        pd.testing.assert_frame_equal(opened.tables[name], table, check_exact=True)
    assert list(opened.prices["bus"][:2]) == ["01001", "NA"] == list(opened.network.buses.index)
    assert opened.congestion["name"][0] == "=1+1"
    assert (saved / "capacity.csv").read_text().splitlines()[0] == "year,carrier,mw"


def test_co2_that_is_unknown_in_part_is_unknown_in_total(plan, capsys):
    rows = {"year": [2030, 2030, 2031], "carrier": ["gas", "oil", "gas"], "tonnes": [5, None, 7]}
    partly = replace(plan, tables={**plan.tables, "emissions": pd.DataFrame(rows)})
    assert partly.summary["emissions_tonnes"] == {"2030": None, "2031": 7, "2032": 0}
    show_plan(partly)
    assert "no factor for oil." in capsys.readouterr().out
    for subject in (partly, [plan, partly]):
        assert figure(subject, "emissions").instead.startswith("CO2 is unknown")


def test_text_is_no_formula_in_csv_files_or_the_workbook(plan, tmp_path):
    plan.save(tmp_path, excel=True)
    with (tmp_path / "congestion.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["name"] == "'=1+1"
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert book.sheetnames == ["summary", *plan.tables]
    assert ("failed test", "real_days") in book["summary"].values
    year, _, name, bus, *_ = book["congestion"][2]
    assert (year.value, name.value, name.data_type, bus.value) == (2030, "=1+1", "s", "01001")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text("'=+-@ \t\r\n\",;01.NAé", max_size=5), min_size=1), st.floats())
def test_any_text_and_number_survives_a_csv_file(tmp_path_factory, names, number):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    table = table_files.normalise(
        pd.DataFrame({"=name": names, "mw": number, "year": 1, "on": True})
    )
    table_files.write_csv(table, path)
    opened = table_files.read_csv(path, table_files.column_kinds(table))
    pd.testing.assert_frame_equal(opened, table, check_exact=True)
    with path.open(newline="", encoding="utf-8") as file:
        assert not any(row[0].lstrip().startswith(("=", "+", "@")) for row in csv.reader(file))


def test_a_new_result_removes_what_was_derived_from_the_old_and_nothing_else(plan, saved):
    mine = dict.fromkeys(["notes.txt", "report.html", "stress.csv", "headroom.csv"], b"mine")
    for name, text in mine.items():
        (saved / name).write_bytes(text)
    add_to_result(saved, {"stress_days": pd.DataFrame({"day": [3]})}, summary={"stressed": True})
    assert open_plan(saved).tables["stress_days"]["day"].tolist() == [3]
    assert json.loads((saved / "summary.json").read_text())["stressed"]
    plan.save(saved)
    assert "stress_days.csv" not in contents(saved)
    assert contents(saved).items() >= mine.items()


@pytest.mark.parametrize("name", ["network.nc", "summary.json"])
def test_a_users_file_with_one_of_our_names_is_not_replaced(plan, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        plan.save(tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


def test_a_failure_while_writing_keeps_the_earlier_result(plan, saved, monkeypatch):
    def full_disk(sheets, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(table_files, "write_workbook", full_disk)
    before = contents(saved)
    with pytest.raises(InputError, match="No space left"):
        replace(plan, name="second").save(saved, excel=True)
    assert contents(saved) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"files": ["../other.csv"]}, "damaged"),
        ({"tables": {}}, "not as the run wrote it"),
    ],
)
def test_a_summary_that_cannot_be_trusted_is_refused(saved, change, message):
    path = saved / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        open_plan(saved)


def test_missing_and_changed_files_are_named(saved):
    with pytest.raises(InputError, match="is not a folder"):
        open_plan(saved / "nowhere")
    opened = open_plan(saved)
    (saved / "network.nc").write_text("something else")
    with pytest.raises(InputError, match="changed since"):
        _ = opened.network
    (saved / "orders.csv").write_text("a;b\n1;2\n")
    with pytest.raises(InputError, match="orders.csv"):
        open_plan(saved)


def test_a_result_and_a_study_of_format_1_still_open():
    """These files are never made again: every later release has to read them."""
    kept = Path(__file__).parent / "format_1"
    plan = open_plan(kept / "results")
    assert plan.capacity.query("carrier == 'gas'")["mw"].tolist() == pytest.approx(
        [100, 120, 144, 172.8]
    )
    assert plan.costs["discounted_usd"].sum() == pytest.approx(plan.total_cost_usd)
    assert plan.network.generators["p_nom"].sum() == pytest.approx(172.8)
    assert plan.study.lead_times == load_study(kept / "study.yaml").lead_times == {"gas": 1}
