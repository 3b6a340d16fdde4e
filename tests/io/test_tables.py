import csv
import gzip
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io import limits
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.tables.reader import Column, read_matrix, read_sheets, read_table

COLUMNS = {"name": Column(), "mw": Column("number", ("Size (MW)",), minimum=0, unit="MW")}
CLEAN = "name,mw\nPeña,1200.5\nOak,30\n"
EXPECTED = {"name": ["Peña", "Oak"], "mw": [1200.5, 30.0]}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SAME_TABLE = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "combining accent": CLEAN.replace("ñ", "n\u0303"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": "name;mw\nPeña;1200,5\nOak;30",
    "semicolons and thousands": "name;mw\nPeña;1.200,5\nOak;30",
    "separator line": "sep=;\nname;mw\nPeña;1 200,5\nOak;30",
    "tabs": "name\tmw\nPeña\t1'200.5\nOak\t30",
    "quoted thousands": 'name,mw\nPeña,"1,200.5"\nOak,30',
    "quoted decimal comma": 'name,mw\nPeña,"1200,5"\nOak,30',
    "titles": "Projects, as of May\n\nname;mw\n;\nPeña;1200,5\n\nOak;30\n\nSource: our own",
    "case and spaces": " NAME , size  (mw) \n Peña\xa0, 1200.5 \nOak , ３０",
    "units": "name,mw\nPeña,1.2005 GW\nOak,30MW",
    "other columns": 'note,mw,name,\n"a\nb",1200.5,Peña,\n,30,Oak,',
    "repeated header": "name,mw\nPeña,1200.5\nname,mw\n# checked\nOak,30",
    "workbook": workbook(
        About=[["Nothing here"]],
        List=[["Title"], [], [None, "Name", "MW"], [None, "Peña", 1200.5], [None, "Oak ", "30"]],
    ),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_clean_table(saved, form):
    with warnings.catch_warnings(action="error"):
        assert read_table(saved(SAME_TABLE[form]), COLUMNS).to_dict("list") == EXPECTED


@pytest.mark.parametrize("name", ["Pe\ufffda", "97°W", "“Oak”", "ÉÉÉÉ", "Москва"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_short_unicode_text_is_never_taken_for_another_script(saved, name, encoding):
    with warnings.catch_warnings(action="error"):
        table = read_table(saved(f"name,mw\n{name},1".encode(encoding)), COLUMNS)
    assert table["name"].tolist() == [name]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Peña", "cp1252"), ("Ærø", "cp1252"), ("Töölö", "cp1252"), ("Северная станция", "cp1251")],
)
def test_a_code_page_is_read_and_shown(saved, name, encoding):
    with pytest.warns(
        LargeLoadsWarning, match=f"read as {encoding}, which gives '{name}' on line 2"
    ):
        table = read_table(saved(f"name,mw\n{name},1".encode(encoding)), COLUMNS)
    assert table["name"].tolist() == [name]


REFUSED = {
    "could be 1.2 or 1200": "name;mw\na;1.200",
    "row 2, column 'mw': '1,200' could be": "name\tmw\na\t1,200",
    "row 4.*decimal mark '.'": "name;mw\na;1.5\nb;2.5\nc;3,5",
    "row 2: has 3 cells and the header has 2": "name,mw\na,1,200\nb,3",
    "row 3: has 4 cells": "name,mw,note\nb,3,x\na,1,200,",
    "row 2: a quotation mark": 'name,mw\n"a,1\nb,2',
    "row 3, column 'mw': has no value": "name,mw\na,1\nb,",
    "'100-200' is not a number": "name,mw\na,100-200",
    "'1e999' is not a number": "name,mw\na,1e999",
    "'45%' is not a number": "name,mw\na,45%",
    "should be at least 0": "name,mw\na,(5)",
    "row of units": "name,mw\n-,GW\na,1",
    "needs a column headed 'name'. Is it 'Nmae'": "Nmae,mw\na,1",
    "needs a column headed 'mw'": "name,Size (GW) total\na,1",
    "could each be 'mw'": "name,mw,MW\na,1,2",
    "no rows under its header": "name,mw\n",
    "is empty": "",
    "line 3: has a character that is not utf-8": "name,mw\nPeña,1\n".encode() + b"\xe9,2",
    "neither text nor": bytes(range(256)),
    "Git LFS": "version https://git-lfs.example/spec/v1\n",
    "web page": "<!DOCTYPE html><html>",
    "cannot be opened as a workbook": workbook(A=[["name"]])[:300],
    "'A', 'B' could each": workbook(A=[["name", "mw"], ["a", 1]], B=[["name", "mw"], ["b", 2]]),
    "row 3.*'#DIV/0!' is not": workbook(A=[[], ["name", "mw"], ["a", "#DIV/0!"]]),
    "row 2.*formula without a saved result": workbook(A=[["name", "mw"], ["a", "=1+1"]]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(saved, message):
    with pytest.raises(InputError, match=message) as caught:
        read_table(saved(REFUSED[message]), COLUMNS)
    assert "table.csv" in str(caught.value)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "none.csv", COLUMNS)
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path, COLUMNS)


@pytest.mark.parametrize(
    ("text", "mw"),
    [
        ("name;mw;x\na;1.200;0,5", 1200),
        ("name;mw;x\na;1.200;0.5", 1.2),
        ("name;mw;x\na;1,200;0.5", 1200),
        ('name,mw,x\na,1.200,"1,2"', 1.2),
    ],
)
def test_the_rest_of_the_file_settles_a_separator(saved, text, mw):
    assert read_table(saved(text), COLUMNS)["mw"].tolist() == [mw]


@pytest.mark.parametrize(
    ("text", "message", "mw"),
    [
        ('name,mw\na,"1,200"', "read as a thousands separator", [1200]),
        ("name,mw\na,1\nb,2\nTotal,3", "row 4: 'Total' is taken as a total", [1, 2]),
    ],
)
def test_an_assumption_is_stated(saved, text, message, mw):
    with pytest.warns(LargeLoadsWarning, match=message):
        assert read_table(saved(text), COLUMNS)["mw"].tolist() == mw


@pytest.mark.parametrize(
    ("unit", "text", "values"),
    [
        ("share", "v\n2.459%\n0.5", [0.02459, 0.5]),
        ("share", "v (%)\n80\n1", [0.8, 0.01]),
        ("degrees", "v\n97.5° W\n−3.25\n31.5N", [-97.5, -3.25, 31.5]),
        ("", "v\n0,5\n12\n1,250", [0.5, 12, 1.25]),
        ("", 'v\n"$12,34,567"\n1E3', [1234567, 1000]),
    ],
)
def test_the_trimmings_of_a_unit(saved, unit, text, values):
    assert read_table(saved(text), {"v": Column("number", unit=unit)})["v"].tolist() == values


def test_kinds_row_numbers_and_optional_columns(saved):
    columns = {
        "fips": Column(),
        "year": Column("integer"),
        "likelihood": Column("number", required=False),
    }
    path = saved("List\n\nfips,year,liklihood\n01001,2030.0,1\n\nNA,2031,0.5")
    with pytest.warns(LargeLoadsWarning, match="'liklihood' is not used"):
        table = read_table(path, columns)
    assert table.to_dict() == {"fips": {4: "01001", 6: "NA"}, "year": {4: 2030, 6: 2031}}
    with pytest.raises(InputError, match="whole number"):
        read_table(saved("fips,year\n1,2030.5"), columns)


def test_sheets_by_name(saved):
    path = saved(workbook(One=[["name", "mw"], [48001, 1]], Two=[["name", "mw"], ["b", 2]], No=[]))
    assert {k: t["name"].item() for k, t in read_sheets(path, COLUMNS).items()} == {
        "One": "48001",
        "Two": "b",
    }
    assert read_table(path, COLUMNS, sheet="two")["mw"].item() == 2
    with pytest.raises(InputError, match="no sheet 'Twoo'. Did you mean 'Two'"):
        read_table(path, COLUMNS, sheet="Twoo")


@pytest.mark.parametrize(
    "text", [" 1.5  2 \n3 4\n", "1,5 2\n3 4", "1,5;2\n3;4", "MW\n1.5, 2\n\n3, 4"]
)
def test_a_matrix(saved, text):
    assert read_matrix(saved(text)).tolist() == [[1.5, 2], [3, 4]]


def test_a_faulty_matrix(saved):
    with pytest.raises(InputError, match="row 2: has 1 values and most rows have 2"):
        read_matrix(saved("1 2\n3\n4 5"))
    with pytest.raises(InputError, match="row 2, value 2: 'x' is not a number"):
        read_matrix(saved("1 2\n3 x"))


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_CELLS", "MAX_ROWS"])
def test_limits_on_text(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit is 2"):
        read_table(saved(CLEAN), COLUMNS)


def test_limits_on_workbooks(saved, monkeypatch):
    small = zipfile.ZipFile(io.BytesIO(workbook(A=[["name", "mw"], ["a", 1]])))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as far:
        for name in small.namelist():
            far.writestr(name, small.read(name).replace(b'r="B2"', b'r="ZZ30000"'))
    with pytest.raises(InputError, match="21,060,000 cells"):
        read_table(saved(buffer.getvalue()), COLUMNS)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="bytes when unpacked"):
        read_table(saved(buffer.getvalue()), COLUMNS)


def test_problems_come_together_and_cut_short(saved):
    with pytest.raises(InputError, match="and 30 more") as caught:
        read_table(saved("name,mw\na,1\n" + "a,x\n" * 50), COLUMNS)
    assert len(caught.value.problems) == 21


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=5),
    st.sampled_from([0, 1, 2, 3, 4]),
    st.sampled_from([".", ".,", ". ", ",", ",.", ",\xa0"]),
    st.sampled_from(";\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_number_is_read_rightly_or_called_ambiguous(saved, ints, places, marks, sep, encoding):
    values = [i / 10**places for i in ints]
    style = str.maketrans({".": marks[0], ",": marks[1:]})
    rows = [["a, b", f"{value:,.{places}f}".translate(style)] for value in values]
    csv.writer(text := io.StringIO(), delimiter=sep).writerows([["name", "mw"], *rows])
    try:
        assert read_table(saved(text.getvalue().encode(encoding)), COLUMNS)["mw"].tolist() == values
    except InputError as error:
        assert all("could be" in problem for problem in error.problems)
        assert places in (0, 3)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.text('a1,;."\n\t -e%\xe9', max_size=30), st.sampled_from(["", "name,mw\n"]))
def test_any_text_gives_a_table_or_a_message(saved, body, header):
    for read in (lambda path: read_table(path, COLUMNS)["mw"], read_matrix):
        try:
            with warnings.catch_warnings(action="ignore", category=LargeLoadsWarning):
                values = read(saved(header + body))
            assert values.size and np.isfinite(values).all()
        except InputError as error:
            assert "table.csv" in str(error)


@pytest.mark.parametrize(
    ("typed", "known"),
    [
        (" HARRIS  County", "Harris"),
        ("dewitt", "De Witt"),
        ("Dona Ana Co.", "Doña Ana"),
        ("Saint Louis", "St. Louis"),
        (1001.0, "Autauga"),
        ("1001", "Autauga"),
        ("007", "7"),
        ("north", "north"),
        ("NORTH", None),
        ("11-2", None),
        ("Harrison", None),
    ],
)
def test_names(typed, known):
    names = ["Harris", "De Witt", "Doña Ana", "St. Louis", "Autauga", "7", "North", "north", "1-12"]
    assert NameMatcher(names, aliases={"01001": "Autauga"}).find(typed) == known


def test_a_missed_name_gets_a_suggestion():
    with pytest.raises(
        InputError, match="row 3: there is no county 'Haris'. Did you mean 'Harris'"
    ):
        NameMatcher(["Harris", "Travis"], "county").match("Haris", "row 3")


def test_the_texas_files(public_data):
    series = public_data / "tx123bt/Project/TimeSeries"
    path = series / "Reconstructed_CF_wind_2019.xlsx"
    sheets = read_sheets(path, {"Day": Column()}, others=Column("number"))
    assert len(sheets) == 38
    plain = pd.read_excel(path, "Bus 94", engine="calamine")
    assert (sheets["Bus 94"].to_numpy() == plain.to_numpy()).all()


def test_a_packed_table_reads_like_a_plain_one_within_the_same_limit(saved, monkeypatch):
    packed = gzip.compress((CLEAN + "\n" * 1000).encode())
    assert read_table(saved(packed), COLUMNS).to_dict("list") == EXPECTED
    with pytest.raises(InputError, match="damaged gzip"):
        read_table(saved(packed[:-12]), COLUMNS)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 500)
    with pytest.raises(InputError, match="when unpacked and the limit is 500"):
        read_table(saved(packed), COLUMNS)
