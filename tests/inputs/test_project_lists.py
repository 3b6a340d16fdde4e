"""Project lists as connection queues publish them."""

import time
import warnings

import openpyxl
import pytest
from hypothesis import given, settings, strategies as st

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.names import name_key
from pypsa_largeloads.io.projects import ProjectRules, read_projects
from pypsa_largeloads.io.time_series.timestamps import year_in


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "list"

    def read(content, merges=()):
        """The projects in a text or in a sheet's rows, and all that was said of them."""
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        else:
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            for cells in merges:
                book.active.merge_cells(cells)
            book.save(path)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", LargeLoadsWarning)
            table = read_projects(path, ProjectRules(2040), "rules")
        return table, " ".join(str(warning.message) for warning in said)

    return read


@pytest.mark.parametrize(
    "header",
    ["Project,POI bus,Requested MW,Requested COD", "Site,Bus ID,Load (MW) requested,Target online"],
)
def test_a_queues_headings(read, header):
    table, said = read(f"{header}\nA,102,300,Q3 27")
    assert table[["bus", "mw", "start_year"]].to_numpy().tolist() == [["102", 300, 2027]]
    assert said == ""


@pytest.mark.parametrize(
    ("heading", "key"),
    [
        ("Substation", "bus"),
        ("Prob. of success", "likelihood"),
        ("Ramp (months)", "ramp_years"),
        ("Lattitude", "latitude"),
        ("Expected COD", "start_year"),
        ("Requested MW", "mw"),
    ],
)
def test_an_ignored_column_that_looks_known_is_named(read, heading, key):
    _, said = read(f"name,mw,start,{heading},Owner\nA,1,2030,2,x")
    assert f"{heading!r} is not used" in said and repr(key) in said and "Owner" not in said


YEARS = {
    (2027, True): ["Q3 27", "3Q27", "H1'27", "Jun '27", "mid-27", "20270601", "2027-12", "46539"],
    (2027, False): ["2027/28", "2027–2028", "FY27", "Jun-27", "6/1/27", "1-Jun-27"],
    None: ["2027-30", "2027 or 2028", "27", "Q3", "soon", "27-06-01"],
}


@pytest.mark.parametrize(("text", "year"), [(t, y) for y, texts in YEARS.items() for t in texts])
def test_years(text, year):
    assert year_in(text) == year


def test_an_assumed_year_is_stated(read):
    table, said = read("name,mw,start\nA,1,2027/28")
    assert table["start_year"].item() == 2027 and "'2027/28' as 2027" in said


A, B, C = "A,North,300,2027\n", "B,North,500,2027\n", "C,South,200,2028\n"


@pytest.mark.parametrize(
    "rows",
    [
        A + B + C + 'Total (3 projects),,"1,000.0",\nSource: ours',
        A + B + "North subtotal,North,800,\n" + C + "South subtotal,South,200,\nGrand total,,1000,",
        A + B + "North Total,North,800,2027\n" + C + "South Total,South,200,2028",
        A + B + ",North Total,800,\n" + C + ",Total,1000,",
        "All projects,,1000,\nTotal North,North,800,\n" + A + B + C,
        A + C + B + "Total for North,,800,\nTotal for South,,200,",
        A + B + "Total,North,790,\n" + C,
    ],
)
def test_totals_are_no_projects(read, rows):
    table, said = read("Project,Zone,MW,Start\n" + rows)
    assert sorted(table["name"]) == ["A", "B", "C"] and "is taken as a total" in said


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Total Port Arthur,North,500,2027", "no sum of other rows"),
        ("TotalEnergies,North,800,2027", ""),
        ("North,North,800,", "look like subtotals"),
    ],
)
def test_a_row_that_may_be_a_project_is_kept(read, row, message):
    table, said = read(f"Project,Zone,MW,Start\n{A}{B}{row}")
    assert len(table) == 3 and message in said and bool(said) == bool(message)


HEADER = ["Project", "Zone", "MW", "Start", "Probability", "Remark"]


def test_a_merged_cell_holds_for_each_of_its_rows(read):
    rows = [["Queue"], HEADER, ["A", "North", 300, 2027, 0.2], ["B", None, 500]]
    table, said = read(rows, ["A1:F1", "B3:B4", "D3:D4", "E3:E4"])
    assert table.loc[4, ["region", "start_year", "likelihood"]].tolist() == ["North", 2027, 0.2]
    assert said == ""


def test_a_header_of_two_rows(read):
    rows = [["Project", "MW", "Location"], [None, None, "Lat", "Lon"], ["A", 1, 30, -99]]
    table, _ = read(rows, ["A1:A2", "B1:B2", "C1:D1"])
    assert table[["latitude", "longitude"]].to_numpy().tolist() == [[30, -99]]


def test_merged_mw_count_once(read):
    first = ["A", "North", 300, 2027, 1, "x"]
    table, said = read([HEADER, first, ["B", "North", None, 2028, 1]], ["C2:C3"])
    assert table["mw"].tolist() == [300, 0] and "merged over several rows" in said
    table, said = read([HEADER, first, [None] * 5 + ["y"]], [f"{c}2:{c}3" for c in "ABCDE"])
    assert table["mw"].tolist() == [300] and said == ""


def test_a_merge_that_was_lost_in_a_csv_file_is_noticed(read):
    _, said = read("name,mw,start,probability\nA,1,2030,0.2\nB,1,2030,")
    assert "count in full: 'B' (row 3)" in said


PIECES = [*',,,;"\n\n 019-./%(', "Total", "sum", "2027", "Q3", "GW", "# ", "e", "²", "٣", "name"]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=20), st.sampled_from(["", "A,1,2030,1\nB,1,"]))
def test_any_text_gives_projects_or_a_message(read, pieces, start):
    try:
        table, _ = read("name,mw,start,probability\n" + start + "".join(pieces))
        assert not (table["mw"] < 0).any() and table["likelihood"].between(0, 1).all()
    except InputError as error:
        assert "list" in str(error)


def test_long_cells_and_many_totals_take_no_time(read):
    start = time.process_time()
    for text in ("0" * 200_000 + "x", "," * 200_000 + "x"):
        assert name_key(text).endswith("x") and year_in(text) is None
    table, _ = read("name,mw,start\n" + "A,1,2030\nSubtotal,1,\nTotal gas,1,2030\n" * 2000)
    assert len(table) == 4000 and time.process_time() - start < 10
