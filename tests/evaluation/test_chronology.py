import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from pypsa_largeloads.evaluation.adequacy import contracts, storage
from pypsa_largeloads.evaluation.adequacy.chronology import run_days, run_year
from pypsa_largeloads.evaluation.adequacy.contracts import Contract
from pypsa_largeloads.evaluation.adequacy.limited_energy import run_within_limits
from pypsa_largeloads.evaluation.adequacy.operating import Clock


def store(mw, mwh, steps, efficiency_in=1.0, cyclic=False):
    power = np.full(steps, float(mw))
    return storage.Store("", "", "", power, power, 0 * power, mwh, mwh, cyclic, 1, efficiency_in, 0)


def shortage(margin, stores=(), terms=(), days=1, run=run_year):
    steps = len(margin)
    ones = np.ones(steps)
    starts = np.arange(0, steps + 1, steps // days)
    clock = Clock(ones, ones, None, starts, np.ones(days), None, None)
    arrays = (storage.packed(stores, steps), contracts.packed(terms, clock))
    demand = np.full((1, steps), 100.0)
    return run(np.array(margin, dtype=float), demand, *arrays, starts, ones, ones)[0].clip(min=0.0)


@pytest.mark.parametrize("seed", range(20))
def test_stores_leave_no_more_unserved_than_foresight_would(seed):
    rng = np.random.default_rng(seed)
    gap = rng.uniform(0, 60, 8)
    mw = rng.uniform(5, 30, 3)
    mwh = mw * rng.uniform(1, 6, 3)
    rows = np.vstack([np.kron(np.eye(3), np.ones(8)), np.tile(np.eye(8), 3)])
    bounds = [(0, most) for most in np.repeat(mw, 8)]
    served = -linprog(-np.ones(24), rows, [*mwh, *gap], bounds=bounds).fun
    stores = [store(*size, 8) for size in zip(mw, mwh, strict=True)]
    assert shortage(-gap, stores).sum() == approx(gap.sum() - served, abs=1e-6)


def test_storage_carries_through_days_and_a_cyclic_year_gives_nothing_away():
    margin = [-10, -10, 8, -10]
    assert shortage(margin, [store(10, 15, 4, 0.5)], days=2) == approx([0, 5, 0, 6])
    assert shortage(margin, [store(10, 15, 4, 0.5, cyclic=True)], days=2) == approx([10, 10, 0, 6])


def test_a_day_alone_must_refill_what_it_takes():
    """The first day can store 4 MWh, the second all 10, and the third nothing."""
    margin = [-10, 8, -10, 30, -1, 0]
    found = shortage(margin, [store(20, 15, 6, 0.5)], days=3, run=run_days)
    assert found == approx([6, 0, 0, 0, 1, 0])


@pytest.mark.parametrize(
    "others_mw, yearly_mwh, short_mwh",
    [
        # With ample energy the plant refills the battery between the two peaks.
        ([0, -15, 0, -15], 100, 0),
        # With little, it leaves to the battery what a surplus will refill.
        ([-5, 20, -5, -10], 10, 0),
        # The second day needs the power of both, so there the plant goes first.
        ([-5, 20, -10, -15], 20, 0),
        ([-5, 20, -10, -15], 17, 3),
    ],
)
def test_a_plant_with_limited_energy_shares_the_work_with_storage(others_mw, yearly_mwh, short_mwh):
    """The plant has 10 MW, and the battery 5 MW and 5 MWh. A day has two steps."""
    ones = np.ones(4)
    clock = Clock(ones, ones, np.array([0, 0, 1, 1]), np.array([0, 2, 4]), ones[:2], None, None)
    arrays = (storage.packed([store(5, 5, 4)], 4), contracts.packed([], clock))

    def run(margin):
        return run_year(margin, np.full((1, 4), 100.0), *arrays, clock.day_starts, ones, ones)

    plant_mw = np.full((1, 4), 10.0)
    margin = plant_mw[0] + others_mw
    short, _ = run_within_limits(run, margin, plant_mw, np.array([float(yearly_mwh)]), clock)
    assert short.sum() == approx(short_mwh, abs=1e-6)


def test_curtailment_keeps_its_hourly_daily_and_yearly_limits():
    terms = Contract("curtailment", 0, np.full(6, 8.0), day_mwh=12.0, year_mwh=20.0)
    assert shortage([-10] * 6, terms=[terms], days=2) == approx([2, 6, 10, 2, 10, 10])


def test_a_contract_goes_before_storage_where_that_serves_more():
    terms = Contract("backup", 0, np.full(4, 10.0), year_mwh=40.0)
    assert shortage([-15] * 4, [store(10, 20, 4)], [terms]) == approx([0] * 4)


def test_shifted_work_must_find_room_on_its_own_day():
    terms = Contract("shifting", 0, np.full(6, 20.0), spare_mw=6.0)
    margin = [-10, -4, 50, -5, 2, 0]
    assert shortage(margin, terms=[terms], days=2) == approx([4, 4, 0, 3, 0, 0])
