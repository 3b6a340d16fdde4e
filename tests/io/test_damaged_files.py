"""Whatever is done to a good file, each reader gives a result or an `InputError`."""

import io
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.cost_table import read_cost_table
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.regional_demand import read_mw, read_shares
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.io.time_series.reader import read_profile
from pypsa_largeloads.study.load import load_study

HOURS = pd.date_range("2030-01-01", periods=3, freq="h")
REGIONS = NameMatcher(["a", "b"])
READERS = {
    "time,load\n2030-01-01 00:00,1\n2030-01-01 01:00,2\n2030-01-01 02:00,3": (
        lambda path: read_profile(path, HOURS)
    ),
    "Date;Hour Ending;v\n1/1/2030;1;0,5\n1/1/2030;2;1\n1/1/2030;3;2": (
        lambda path: read_profile(path, HOURS)
    ),
    "region,share\na,50%\nb,0.5": lambda path: read_shares(path, REGIONS, "key", None),
    "region,2030,2031\na,1,2\nb,3,4": lambda path: read_mw(path, REGIONS, [2030], "key", None),
    "year,a,b\n2030,1,2\n2031,3,4": lambda path: read_mw(path, REGIONS, [2030], "key", None),
    "technology,year,capital_usd_per_mw\ngas,2030,5\ngas,2031,": read_cost_table,
    "format_version: 1\nnetwork: g.nc\nyears: {first: 2030}\nlead_times:\n  gas: 1": load_study,
}
PIECES = [
    *',,;\t"\n\n 0019-./:%[]{}&*!~\\\0',
    *("Total", "year", "9999", "1e400", "24:00", "+01:00", "Z", " pm", "²", "٣", "null", "<<"),
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.lists(st.sampled_from(PIECES), max_size=4)),
    min_size=1,
    max_size=3,
)
SETTINGS = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def damaged(text, edits):
    for share, length, pieces in edits:
        start = int(share * len(text))
        text = text[:start] + "".join(pieces) + text[start + length :]
    return text


def assert_result_or_message(read, path):
    try:
        with warnings.catch_warnings(action="ignore", category=LargeLoadsWarning):
            assert read(path) is not None
    except InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize("text", READERS)
@SETTINGS
@given(edits=EDITS)
def test_text(tmp_path_factory, text, edits):
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(damaged(text, edits), "utf-8")
    assert_result_or_message(READERS[text], path)


@pytest.fixture(scope="module")
def parts():
    book = openpyxl.Workbook()
    for row in [["name", "mw"], ["a", 1], [None, 2], ["c", "#N/A"]]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


@SETTINGS
@given(part=st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml"]), edits=EDITS)
def test_workbook(tmp_path_factory, parts, part, edits):
    path = tmp_path_factory.getbasetemp() / "damaged.xlsx"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, damaged(text, edits) if name == part else text)
    columns = {"name": Column(), "mw": Column("number", blank_ok=True)}
    assert_result_or_message(lambda path: read_table(path, columns), path)
