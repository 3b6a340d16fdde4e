import warnings

import numpy as np
import pandas as pd
import pytest

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.time_series.reader import read_profile, read_time_series

NIGHT = pd.date_range("2030-01-02 22:00", periods=4, freq="h")


def year(number):
    return pd.date_range(str(number), str(number + 1), freq="h", inclusive="left")


@pytest.fixture
def profile(tmp_path):
    def read(lines, snapshots=NIGHT, **options):
        (tmp_path / "p.csv").write_text(lines if isinstance(lines, str) else "\n".join(lines))
        return read_profile(tmp_path / "p.csv", snapshots, **options).tolist()

    return read


def counted(times, form="%Y-%m-%d %H:%M"):
    return ["time,load", *(f"{t},{i}" for i, t in enumerate(times.strftime(form)))]


@pytest.mark.parametrize(
    "lines",
    [
        *(
            counted(NIGHT, form)
            for form in (
                "%Y-%m-%dT%H:%M:%SZ",
                "%m/%d/%Y %I:%M %p",
                "%d/%m/%y %H:%M",
                "%d.%m.%Y %H:%M",
                "%d %b %Y %H:%M",
                "%H:%M",
            )
        ),
        ["2030-01-01", "Load shape", *counted(NIGHT)],
        counted(NIGHT)[1:],
        [",load", *counted(NIGHT)[:0:-1]],
        "0\n1\n2\n3",
        pd.Series(range(4), NIGHT).to_csv(),
        pd.Series(range(4)).to_csv(),
        ["Central time,94", *counted(NIGHT)[1:]],
        "hour,load,remark\n1,0,ok\n2,1,\n3,2,\n4,3,",
        "Date;Time;Load\n2.1.2030;22:00;0\n2.1.2030;23:00;1,0\n3.1.2030;0:00;2\n3.1.2030;1:00;3",
        "date,hour,load\n20300102,23,0\n20300102,24,1\n20300103,1,2\n20300103,2,3",
        ["Hour Ending,load", *counted(NIGHT + pd.Timedelta(hours=1))[1:]],
        "time,load\n47485.916667,0\n47485.958333,1\n47486,2\n47486.041667,3",
    ],
)
def test_every_form_gives_the_same_profile(profile, lines):
    with warnings.catch_warnings(action="error"):
        assert profile(lines) == [0, 1, 2, 3]


def test_a_workbook_with_a_column_for_each_bus(tmp_path):
    table = pd.DataFrame({1: [1.0, 2, 3, 4], 2: [5.0, 6, 7, 8]}, NIGHT.rename("snapshot"))
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"About": ["Loads"]}).to_excel(book, sheet_name="About", index=False)
        table.to_excel(book, sheet_name="Loads", startrow=2, startcol=1)
    snapshots = pd.MultiIndex.from_product([[2030, 2035], NIGHT[1:3]])
    read = read_time_series(tmp_path / "t.xlsx", snapshots)
    assert read.to_dict("list") == {"1": [2, 3, 2, 3], "2": [6, 7, 6, 7]}
    assert read_profile(tmp_path / "t.xlsx", NIGHT, column="2").tolist() == [5, 6, 7, 8]


def test_24_rows_repeat_every_day(profile):
    assert profile(list(map(str, range(24)))) == [22, 23, 0, 1]


@pytest.mark.parametrize("stamped", [True, False])
def test_a_leap_day_is_dropped_or_copied(profile, stamped):
    def lines(number):
        return counted(year(number)) if stamped else list(map(str, range(len(year(number)))))

    march = 59 * 24
    with pytest.warns(LargeLoadsWarning, match="29 February"):
        assert profile(lines(2020), year(2030)) == [*range(march), *range(march + 24, 8784)]
    with pytest.warns(LargeLoadsWarning, match="29 February"):
        assert profile(lines(2019), year(2028)) == [*range(march), *range(march - 24, 8760)]


def test_a_leap_year_without_its_leap_day(profile):
    days = pd.date_range("2028-02-27", periods=4)
    with pytest.warns(LargeLoadsWarning, match="no 29 February"):
        assert profile(counted(days.delete(2)), days) == [0, 1, 1, 2]


@pytest.mark.parametrize("offsets", ["", "%z"])
@pytest.mark.parametrize(("zone", "hours"), [("America/Chicago", -6), ("Australia/Sydney", 10)])
def test_daylight_saving_gives_standard_time(profile, zone, hours, offsets):
    clock = (year(2019) - pd.Timedelta(hours=hours)).tz_localize("UTC").tz_convert(zone)
    with pytest.warns(LargeLoadsWarning, match="standard time"):
        assert profile(counted(clock, "%Y-%m-%d %H:%M" + offsets), year(2019)) == list(range(8760))


def test_a_spring_gap_alone_is_filled(profile):
    sunday = pd.date_range("2019-03-10", periods=5, freq="h")
    with pytest.warns(LargeLoadsWarning, match="skips the hour before 2019-03-10 03:00"):
        assert profile(counted(sunday.delete(2)), sunday) == [0, 1, 1.5, 2, 3]


@pytest.mark.parametrize(
    ("step", "rows", "expected"),
    [("30min", 8, [0.5, 2.5, 4.5, 6.5]), ("2h", 2, [0, 0, 1, 1]), ("90min", 3, [0, 0.5, 1, 2])],
)
def test_another_step_keeps_the_energy(profile, step, rows, expected):
    with pytest.warns(LargeLoadsWarning, match="mean over its step"):
        read = profile(counted(pd.date_range(NIGHT[0], periods=rows, freq=step)))
    assert np.allclose(read, expected)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (counted(NIGHT.delete(2)), "no value for 2030-01-03 00:00"),
        (counted(NIGHT.insert(1, NIGHT[0])), "row 3: 2030-01-02 22:00 is there twice"),
        (counted(NIGHT[:2], "%d/%m/%Y %H:%M"), "day or the month first"),
        ([*counted(NIGHT), "2030-02-30 00:00,1"], "row 6: .* is not a date"),
        ("1\n2\n3", "3 rows of values and the network has 4"),
        ("hour,load\n1,0\n2,1\n4,2\n5,3", "row 4: .* does not count up by one"),
        ("a,b\n1,1\n2,2\n3,3\n4,4", "Keep only the one"),
        ("load\n1\n-2\n3\n4", "row 3.*at least 0"),
        ("time\n2030-01-01", "no column of numbers"),
        ("time,load", "no row starts with a time"),
    ],
)
def test_refusals(profile, lines, message):
    with pytest.raises(InputError, match=message):
        profile(lines)


def test_snapshots_without_dates_take_the_rows_in_order(profile):
    assert profile(counted(NIGHT), pd.RangeIndex(4)) == [0, 1, 2, 3]
