"""Project lists as connection queues publish them."""

import time
import warnings

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from study_kit import problems_of

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.names import name_key
from pypsa_largeloads.io.projects import ProjectRules, has_ended, read_projects
from pypsa_largeloads.io.time_series.timestamps import year_in


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "list"

    def read(content, merges=(), **rules):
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
            table = read_projects(path, ProjectRules(2040, **rules), "rules")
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
    "rows",
    [
        "Total Port Arthur,North,500,2027",
        "Total Port Arthur,Coast,450,",
        "TotalEnergies,North,800,2027",
        "All American Steel,South,70,2028",
        "Quarry,South,100,2027\nQuarry,South,100,2029",
        "Quarry phase 1,South,100,2027\nQuarry phase 2,South,100,2027",
        "Quarry,South,100,2027\nQuarry II,South,100,2027",
        "D,South,800,2028",
    ],
)
def test_real_projects_are_not_doubted(read, rows):
    table, said = read(f"Project,Zone,MW,Start\n{A}{B}{rows}")
    assert len(table) == 3 + rows.count("\n") and "total" not in said


def test_a_column_of_phases_tells_like_rows_apart(read):
    table, said = read("Project,Phase,Zone,MW,Start\nQ,1,North,100,2027\nQ,2,North,100,2027")
    assert (table["mw"].sum(), said) == (200, "")


PHASES = "Quarry - Phase 1,South,100,2027\nQuarry - Phase 2,South,150,2029\n"


@pytest.mark.parametrize(
    ("rows", "row", "cure"),
    [
        (A + B + A, 4, "repeats row 2. Remove it"),
        (A + B + " a ,NORTH,300 MW,2027", 4, "repeats row 2. Remove it"),
        (A + B + "Northern sites,North,800,\n" + C, 4, "give its start year and its place"),
        (C + "Northern sites,,800,2027\n" + A + B, 3, "give its start year and its place"),
        (A + C + B + "Everything,,1001,", 5, "give its start year and its place"),
        (A + C + B + "North,North,800,2027", 5, "not that of their campus or region"),
        (A + B + C + "South,South,200,", 5, "not that of their campus or region"),
        (A + "Quarry,South,250,2027\n" + PHASES, 3, "not that of their campus or region"),
        (A + B + "Total North,North,750,2027\n" + C, 4, "take such words as total"),
    ],
)
def test_a_row_that_may_count_twice_is_refused_until_the_study_counts_it(read, rows, row, cure):
    text = "Project,Zone,MW,Start\n" + rows
    (problem,) = problems_of(read, text)
    assert f"row {row}: " in problem and cure in problem and "rules.doubtful_rows" in problem
    assert row in read(text, doubtful_rows="count")[0].index


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (A + B + ",North,800,\n" + C, "has no name. Give it one, or remove the row if it is a sub"),
        (A + B + "Total Port Arthur,Coast,800,2028", "'Total Port Arthur' may be a subtotal"),
    ],
)
def test_a_sum_without_a_name_or_by_chance_is_neither_counted_nor_dropped(read, rows, message):
    (problem,) = problems_of(read, "Project,Zone,MW,Start\n" + rows)
    assert f"row 4: {message}" in problem


ENDED = (
    "Withdrawn; WITHDRAWN; withdrawn_2024; WithdrawnByCustomer; Withdrawn (3/2025); Withdraw; "
    "Withdrawal; Withdrawl; W/D; WD; Deemed withdrawn; Cancelled; canceled; Cancled; Cancel; "
    "IA terminated; Abandoned; Rejected; Denied; Retracted; Dead; Dropped; Inactive; Lapsed; "
    "Not proceeding; No longer active; Withdrawn - not viable; Cancelled, was approved"
)
ALIVE = (
    "; Active; On hold; Suspended; Withdrawal requested; Not cancelled; non-withdrawn; "
    "Withdrawn, then reinstated; Partially withdrawn; Active (phase 2 cancelled); "
    "At risk of being cancelled; Deadline extended; under_construction"
)


def test_the_spellings_of_an_end():
    statuses = pd.Series([*ENDED.split("; "), *ALIVE.split("; ")])
    assert statuses[has_ended(statuses)].tolist() == ENDED.split("; ")


@pytest.mark.parametrize(
    ("rules", "likelihoods"),
    [
        ({}, [0.5, 1, 0, 0]),
        ({"likelihood_by_status": {"active": 0.7}}, [0.5, 0.7, 0, 0]),
        ({"likelihood_by_status": {"active": 0.7, "withdrawn": 0}}, [0.5, 0.7, 0, 0]),
        ({"likelihood_by_status": {"active": 0.7, "withdrawn": 0.1}}, [0.5, 0.7, 0.1, 0]),
        ({"likelihood_by_status": {"active": 0.7}, "only_rows": [4]}, [0, 0, 1, 0]),
        ({"ended": "count"}, [0.5, 1, 0.8, 1]),
    ],
)
def test_an_ended_project_has_no_likelihood_but_the_studys(read, rules, likelihoods):
    rows = "A,1,2030,Active,50%\nB,2,2030,Active,\nC,4,2030,Withdrawn,80%\nD,8,2030,Canceled,"
    table, said = read(f"Project,MW,Start,Queue status,Probability\n{rows}", **rules)
    assert table["likelihood"].tolist() == likelihoods
    assert ("have ended, and are left out" in said) == ("ended" not in rules)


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


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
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
    table, _ = read(
        "name,mw,start\n" + "A,1,2030\nSubtotal,1,\nTotal gas,1,2030\n" * 2000,
        doubtful_rows="count",
    )
    assert len(table) == 4000 and time.process_time() - start < 10
