import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.evaluation.adequacy.operating import Clock
from pypsa_largeloads.evaluation.adequacy.units import draw_outages, split_into_units

HOURLY = Clock(np.ones(8760), *[None] * 6)


def sites(**columns):
    usual = {"technology": "gas", "forced_outage_rate": 0.2, "mean_repair_hours": 4.0}
    usual["closed_mw"] = 0.0
    return pd.DataFrame(usual | {"outage_unit_mw": np.nan, "unit_sizes_mw": ""} | columns)


def test_sites_are_split_into_real_stated_or_familiar_units():
    table = sites(
        size=[130.0, 120, 90, 100],
        existing_mw=[100.0, 120, 0, 100],
        unit_sizes_mw=["60 40", "", "", ""],
        outage_unit_mw=[np.nan, 50, np.nan, np.nan],
        technology=["gas", "gas", "gas", "coal"],
    )
    with pytest.warns(LargeLoadsWarning, match="New gas fails in units as large as"):
        units = split_into_units(table, HOURLY)
    mw = units.share * table["size"].to_numpy()[units.site]
    assert mw == approx([60, 40, 30, 50, 50, 20, 60, 30, 100])


@pytest.mark.parametrize(
    "closed_mw, ordered_mw, expected",
    [(400, 0, [250, 250]), (500, 0, [400]), (300, 0, [400, 200]), (900, 150, [100, 50])],
)
def test_a_unit_that_has_closed_is_gone_and_the_others_keep_their_size(
    closed_mw, ordered_mw, expected
):
    size = 900.0 - closed_mw + ordered_mw
    real = {"unit_sizes_mw": "400 250 250", "outage_unit_mw": 100.0}
    table = sites(size=[size], existing_mw=900.0, closed_mw=closed_mw, **real)
    assert split_into_units(table, HOURLY).share * size == approx(expected)


def test_outages_have_the_stated_rate_and_length_from_the_first_hour():
    table = sites(size=[2000.0], existing_mw=2000.0, outage_unit_mw=1.0)
    outages = draw_outages(split_into_units(table, HOURLY), HOURLY, np.random.default_rng(0))
    down = np.cumsum(np.bincount(outages.start, minlength=8761) - np.bincount(outages.end))
    assert down[0] / 2000 == approx(0.2, abs=0.03)
    assert down[:8760].mean() / 2000 == approx(0.2, rel=0.005)
    # An outage that starts in the step where another of its unit ends continues that one.
    continued = np.count_nonzero(outages.start[1:] == outages.end[:-1])
    assert down.sum() / (len(outages.start) - continued) == approx(4, rel=0.005)
