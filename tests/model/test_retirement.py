"""Economic retirement, against answers worked by hand."""

import pytest
from model.tiny import capacity, island, near, network, offer, plain_optimize, plant, series, solved
from study_kit import inputs_of, problems_of, quiet, two_buses

import pypsa_largeloads as ll


def old_plant(n, bus, load, *, fixed_om=10, unit_mw=None, **attributes):
    """100 MW that run for nothing, beside power at 25 USD."""
    island(n, bus, load, dear=25)
    plant(n, bus, bus, p_nom=100, **attributes)
    ll.set_costs(n, bus, fixed_om_usd_per_mw_year=fixed_om)
    ll.allow_retirement(n, bus, unit_mw=unit_mw)


@quiet
def test_what_closes_stays_closed_and_leaves_the_saved_network():
    n = network((2025, 2026, 2027))
    old_plant(n, "falls", [80, 50, 0], ramp_limit_down=0.1)
    # Two idle years cost 20 and the third saves 15. One idle year is worth sitting out.
    old_plant(n, "late", [0, 0, 100])
    old_plant(n, "pause", [100, 0, 100])
    old_plant(n, "ends", [60, 60, 0], build_year=2000, lifetime=27)
    old_plant(n, "must", [30, 30, 30], p_min_pu=1)
    old_plant(n, "again", [0, 0, 100])
    offer(n, "again", lead=0, capital=1)
    ll.limit_builds(n, "again", mw_per_site=40)
    running = 2500 + 60 * 25
    total = 1300 + 3000 + 1200 + 900 + (40 + 400) + running
    assert solved(n, benders=True) == near(total)
    assert capacity(n, "falls") == near([80, 50, 0])
    assert capacity(n, "pause") == near([100, 100, 100])
    assert capacity(n, "again") == near([0, 0, 40])

    plan = ll.Plan.from_network(n)
    closed = plan.tables["retirements"].set_index(["name", "year"])["mw"].to_dict()
    first = {"falls": 20, "late": 100, "ends": 40, "must": 70, "again": 100}
    later = {("falls", 2026): 30, ("falls", 2027): 50}
    assert closed == near({(name, 2025): mw for name, mw in first.items()} | later)
    saved = plan.network
    assert saved.generators_t.p["falls until 2027"].tolist() == near([50, 50, 0])
    for year in n.periods:
        serving = saved.generators[saved.c.generators.get_active_assets(year)]
        mw = serving.groupby("carrier")["p_nom"].sum()
        planned = plan.capacity.query("year == @year").set_index("carrier")["mw"]
        assert mw.reindex(planned.index, fill_value=0).tolist() == near(planned.tolist())


def test_units_close_whole():
    n = network((2025, 2026))
    old_plant(n, "a", [60, 10], unit_mw=30)
    # Four units of 25 MW cost 250 each, and pay where they carry more than 10 MW.
    old_plant(n, "b", [62, 5], unit_mw=25)
    assert solved(n) == near(750 + 250 + 750 + 5 * 25)
    assert capacity(n, "b") == near([75, 0])


def test_what_closes_loses_its_credit_and_its_least_emissions():
    n = network()
    island(n, "a", 70, dear=0)
    n.add("Carrier", "coal", co2_emissions=1.0)
    plant(n, "coal", "a", p_nom=100, p_min_pu=0.5, marginal_cost=series(n, 1))
    ll.set_costs(n, "coal", fixed_om_usd_per_mw_year=10)
    ll.allow_retirement(n, "coal")
    ll.require_peak_capacity(n, {2025: 30}, credits={"dear": 0, "coal": 0.5})
    ll.set_co2_cap(n, 35)
    assert solved(n) == near(60 * 10 + 30)


@quiet
def test_what_cannot_retire_is_refused():
    keys = {
        "line": {"may_retire": True, "fixed_om_usd_per_mw_year": 1},
        "gas": {"may_retire": True},
    }
    line, gas = problems_of(inputs_of, two_buses(days=2), technologies=keys)
    assert "line.may_retire: a line cannot retire early" in line
    assert "gas.fixed_om_usd_per_mw_year: is missing" in gas
    n = network()
    old_plant(n, "a", 50, committable=True)
    with pytest.raises(ll.InputError, match=r"Unit commitment .* may retire"):
        plain_optimize(n)
