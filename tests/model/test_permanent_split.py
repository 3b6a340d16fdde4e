"""Large loads that stay where they are placed, against answers worked by hand."""

import pytest
from model.tiny import flow, island, near, network, plant, solved

import pypsa_largeloads as ll


def region(n, sector, mw, **terms):
    """The first bus is cheaper by 10 USD in the first year, and dearer by 4 after that."""
    buses = [f"{sector}0", f"{sector}1"]
    island(n, buses[0], dear=[10, 24, 24])
    island(n, buses[1], dear=20)
    by_year = dict(zip(n.periods, mw, strict=True))
    ll.add_large_load(n, sector, regions={"r": buses}, mw={"r": by_year}, **terms)


def test_by_default_placed_load_stays_and_only_growth_goes_elsewhere():
    n = network((2025, 2026, 2027))
    region(n, "moves", [50, 50, 80], split="fixed")
    region(n, "stays", [50, 50, 80])
    region(n, "falls", [50, 20, 60])
    stays = 500 + 2 * 50 * 24 + 30 * 20
    falls = 500 + 2 * 20 * 24 + 40 * 20
    assert solved(n, benders=True) == near((500 + 130 * 20) + stays + falls)
    assert flow(n, "stays: r from stays0") == near([50, 50, 50])
    assert flow(n, "falls: r from falls0") == near([50, 20, 20])


def test_a_region_has_no_more_campuses_than_it_needs():
    n = network()
    for sector, campus_mw in (("any", None), ("two", 50), ("one", 100)):
        buses = [sector + end for end in "abc"]
        for bus, cheap_mw in zip(buses, (40, 30, 20), strict=True):
            island(n, bus, dear=10)
            plant(n, bus, bus, p_nom=cheap_mw)
        terms = {"split": "permanent", "campus_mw": campus_mw}
        ll.add_large_load(n, sector, regions={"r": buses}, mw={"r": 90}, **terms)
    assert solved(n) == near(0 + 20 * 10 + 50 * 10)
    assert flow(n, "one: r from onea") == near([90])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"split": "fixed"}, "needs the split permanent"),
        ({"split": "permanent", "bus_limit_mw": 30}, "larger than the limit of every bus"),
    ],
)
def test_a_campus_that_cannot_be_is_refused(terms, message):
    with pytest.raises(ll.InputError, match=message):
        region(network((2025, 2026, 2027)), "a", [50, 50, 50], campus_mw=40, **terms)
