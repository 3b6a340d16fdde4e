"""What storage and ramps do at midnight, against answers worked by hand."""

import pytest
from model.tiny import island, near, network, output, plant, solved

import pypsa_largeloads as ll


@pytest.mark.parametrize(
    ("storage", "battery", "ramp"),
    [
        # Day 1 buys 10 MWh at 1 for its dear step. Day 2 buys them at 20, for a step at 50.
        ("daily", 10 * 1 + 10 * 20, 0),
        # The battery starts empty and fills at 1, for day 2's first step. The plant climbs 2 MW
        # a step, from 0 to 2 and 4 of the 10 MW.
        ("carry", 10 * 100 + 10 * 1, 2 * (8 + 6) * 100),
        # Day 2's first step is free, so nothing is bought for it.
        ("published", 10 * 100, 2 * (8 + 6) * 100),
    ],
)
def test_storage_and_ramps_at_midnight(storage, battery, ramp):
    n = network(steps=4, hours=2)
    for name in ("battery", "tank"):
        island(n, name, load=[5, 0, 5, 0], dear=[100, 1, 50, 20])
    n.add("StorageUnit", "battery", bus="battery", p_nom=5, max_hours=2)
    n.add("Store", "tank", bus="tank", e_nom=10)
    island(n, "ramp", load=[0, 0, 10, 10], dear=100)
    plant(n, "slow", "ramp", p_nom=10, ramp_limit_up=0.2)
    ll.set_days(n, 2, storage=storage)
    assert solved(n, benders=True) == near(2 * battery + ramp)


def test_a_daily_cycle_counts_losses_and_inflow_by_step_length():
    n = network((2025, 2026), steps=2, hours=2, weight=20)
    island(n, "leaky", load=[1, 0], dear=[100, 1])
    n.add("StorageUnit", "leaky", bus="leaky", p_nom=100, standing_loss=0.5)
    island(n, "hydro", load=[10, 0], dear=[100, 200])
    n.add("StorageUnit", "hydro", bus="hydro", p_nom=100, inflow=3.0, build_year=2026)
    ll.set_days(n, 2)
    # A quarter is left after two hours, so 4 MW are charged for 1. The river gives 6 of 10 MW.
    assert solved(n) == near(20 * (2 * 4 * 1 + (10 + 4) * 100))
    assert output(n, "hydro dear") == near([10, 0, 4, 0])


def test_a_day_of_one_step_cannot_store():
    n = network(steps=2)
    island(n, "a", load=5, dear=[1, 100])
    n.add("StorageUnit", "battery", bus="a", p_nom=5, state_of_charge_initial=5)
    ll.set_days(n, 1)
    assert solved(n, io_api="lp") == near(5 * 101)
