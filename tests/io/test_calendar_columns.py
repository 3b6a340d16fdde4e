"""Time series whose times are spread over columns such as Year, Month, Day and Period."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from study_kit import problems_of, quiet

from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.io.time_series.reader import own_snapshots, read_time_series

pytestmark = quiet

HOURS = pd.date_range("2020-02-28", periods=72, freq="h")
HALVES = pd.date_range("2020-02-28", periods=144, freq="30min")


def date(times):
    return {"Year": times.year, "Month": times.month, "Day": times.day}


LAYOUTS = {
    "period": (HOURS, date(HOURS) | {"Period": HOURS.hour + 1}),
    "hour from 0": (HOURS, date(HOURS) | {"HOUR": HOURS.hour}),
    "hour from 1": (HOURS, date(HOURS) | {"Hour": HOURS.hour + 1.0}),
    "hour ending": (HOURS, date(HOURS) | {"Hour Ending": HOURS.hour + 1}),
    "clock": (HOURS, date(HOURS) | {"Time": HOURS.strftime("%H:%M")}),
    "no year": (HOURS, {"Month": HOURS.strftime("%b"), "Day": HOURS.day, "Hour": HOURS.hour}),
    "numbered": (HOURS, {"": range(72)} | date(HOURS) | {"Period": HOURS.hour}),
    "beside a stamp": (HOURS, {"time": HOURS} | date(HOURS) | {"Hour": HOURS.hour}),
    "half hours": (HALVES, date(HALVES) | {"Period": np.arange(144) % 48 + 1}),
    "date and period": (HALVES, {"Date": HALVES.date, "Period": np.arange(144) % 48 + 1}),
    "minutes": (HALVES, date(HALVES) | {"Hour": HALVES.hour, "Minute": HALVES.minute}),
}


def written(path, columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_row_reaches_its_own_time(tmp_path, layout):
    times, clock = LAYOUTS[layout]
    path = written(tmp_path / "t.csv", clock | {"1": np.arange(len(times)), "2": 7})
    assert own_snapshots(path).tolist() == times.tolist()
    table = read_time_series(path, times[30:40])
    assert table.to_dict("list") == {"1": list(range(30, 40)), "2": [7] * 10}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"Month": [2] * 71 + [13]},
            "row 73, column 'Month': '13' should be a whole number from 1",
        ),
        ({"Year": 2021}, "row 26: '2021-02-29 0:00' is not a date"),
        ({"Period": [*(HOURS.hour + 1)[:-1], 25]}, "row 73: the periods run to 25"),
        ({"Hour": HOURS.hour}, "'Hour', 'Period' all look like times"),
    ],
)
def test_parts_that_make_no_time_are_named(tmp_path, changes, message):
    path = written(tmp_path / "t.csv", LAYOUTS["period"][1] | changes | {"mw": 1})
    assert message in problems_of(read_time_series, path, HOURS)[0]


def test_a_networks_folder_takes_them_in_any_order(tmp_path):
    n = pypsa.Network()
    n.set_snapshots(HOURS)
    n.add("Bus", "a")
    n.add("Load", "town", bus="a")
    n.export_to_csv_folder(tmp_path)
    table = pd.DataFrame(LAYOUTS["hour from 1"][1] | {"town": range(72)})
    written(tmp_path / "loads-p_set.csv", table[::-1])
    assert open_network(tmp_path).loads_t.p_set["town"].tolist() == list(range(72))
