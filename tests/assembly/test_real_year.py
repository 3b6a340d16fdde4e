"""Credits toward the peak come from the real year, whichever days are planned on."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from study_kit import GAS, built, quiet, two_buses

import pypsa_largeloads as ll
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.policy import hard_hours
from pypsa_largeloads.model.policy.peak import PeakCapacity

pytestmark = quiet

NEW = GAS | {"sites": ["east"]}
SECTIONS = {
    "technologies": {
        "gas": {"forced_outage_rate": 0.1},
        "wind": GAS | {"sites": "all", "max_output": 0.6},
        "offshore": NEW | {"like": "wind"},
        "solar": NEW
        | {"kind": "generator", "variable_usd_per_mwh": 0, "availability": [0.1] * 12 + [0.7] * 12},
        "battery": NEW
        | {"kind": "storage", "storage_hours": 2, "round_trip_efficiency": 0.9}
        | {"forced_outage_rate": 0.2},
    },
    "lead_times": dict.fromkeys(["wind", "offshore", "solar", "battery"], 0),
}


def year(seed=0):
    """The load peaks in one afternoon, which is over 1% of the year. Gas is derated then."""
    n = two_buses(days=20, step_hours=12, seed=seed)
    n.loads_t.p_set.iloc[7, 0] = 900
    n.generators_t.p_max_pu.iloc[7, 0] = 0.8
    n.generators_t.p_max_pu["gas"] = np.where(np.arange(40) == 7, 0.9, 1.0)
    n.generators.loc["wind", ["build_year", "lifetime"]] = [2000, 26]
    return n


def credits(n):
    horizon = Horizon.of(n, n.snapshots)
    return PeakCapacity.on(n).credits_of(n, horizon, Fleet.of(n, horizon))


def test_one_mean_day_has_the_credits_of_the_real_peak_even_if_they_are_asked_for_later():
    later = ll.make_multi_period(year(), [2025], discount_rate=0, days=1, **SECTIONS)
    ll.require_peak_capacity(later, {2025: 1000})
    for n in (later, built(year(), years={"last": 2025}, peak={"required": True}, **SECTIONS)):
        found = pd.Series(credits(n).per_size[0, 0], assets.table(n)["technology"]).drop("line")
        expected = {
            "gas": 0.9 * 0.9,
            "wind": 0.6,
            "offshore": 0.8,
            "solar": 0.7,
            "battery": 0.5 * 0.8,
        }
        assert set(found.index) == set(expected)
        assert found.tolist() == approx(found.index.map(expected).tolist())


@pytest.mark.parametrize("weather_years", [False, True])
def test_a_few_days_give_the_credits_that_all_snapshots_do(tmp_path, weather_years):
    sections = SECTIONS | {
        "years": {"last": 2026},
        "demand": {"annual_growth": 0.3},
        "peak": {"reserve_margin": 0.1},
        "large_loads": {"a": {"mw": {"east": 400}, "profile": [1] * 12 + [0.2] * 12}},
    }
    if weather_years:
        other = year(seed=1)
        calm = {
            "east": other.loads_t.p_set["east"],
            "wind": other.generators_t.p_max_pu["wind"] / 4,
        }
        pd.DataFrame(calm).to_csv(tmp_path / "calm.csv")
        sections["weather_years"] = {"own": {"weight": 3}, "calm": {"file": tmp_path / "calm.csv"}}
    few = built(year(), days={"count": 2}, **sections)
    whole = built(year(), days={"source": "all", "storage": "daily"}, **sections)
    # Without the builder's note, the hard hours are found in the network's own snapshots.
    assert whole.meta[settings.META_KEY].pop(hard_hours.SECTION)
    ours, theirs = credits(few), credits(whole)
    assert len(ours.per_size) > 1
    assert ours.per_size == approx(theirs.per_size) and ours.relief_mw == approx(theirs.relief_mw)
