import numpy as np
import pandas as pd
import pytest
from dispatch_kit import GAS, HOURS, TOWN, least_shortage, mesh, solve, town
from pytest import approx
from study_kit import problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.dispatch import templates
from pypsa_largeloads.solver.days import runner
from pypsa_largeloads.solver.days.learning import UnlikeDays

SERVED_MWH = HOURS * np.minimum(TOWN, 100).sum()


@pytest.fixture(scope="module")
def plan():
    return solve(town())


@pytest.fixture
def two_batches(monkeypatch):
    """As for days that differ in more than their numbers."""

    def refuse(*_):
        raise UnlikeDays

    monkeypatch.setattr(templates.Builder, "templates", refuse)
    monkeypatch.setattr(templates, "TRIAL_DAYS", 0)
    monkeypatch.setattr(templates, "MODEL_SIZE", 30)


def first_year(n, plan, **options):
    return ll.stress(plan, network=n, **options)["stress"].iloc[0]


def test_the_mean_day_hides_a_shortage(plan):
    tables = ll.stress(plan, network=town())
    row = tables["stress"].iloc[0]
    assert row["estimated_unserved_mwh"] == 0
    assert row[["unserved_mwh", "hours_short", "worst_mw"]].tolist() == approx(
        [40 * HOURS, 3 * HOURS, 20]
    )
    assert row["demand_mwh"] == approx(HOURS * sum(TOWN))
    assert row["operating_usd"] == approx(20 * SERVED_MWH)
    assert row["estimated_operating_usd"] == approx(20 * HOURS * sum(TOWN))
    assert tables["stress_days"]["unserved_mwh"].tolist() == approx([0, 0, 10 * HOURS, 30 * HOURS])
    assert tables["stress_hours"][["day", "hour", "bus"]].to_numpy().tolist() == [
        [3, 12, "east"], [4, 6, "east"], [4, 12, "east"],
    ]  # fmt: skip
    east = tables["stress_buses"].set_index("bus").loc["east"]
    assert east["unserved_mwh"] == approx(40 * HOURS)
    assert east["mean_usd_per_mwh"] == approx((3 * 1000 + 13 * 20) / 16)
    assert (east["min_usd_per_mwh"], east["max_usd_per_mwh"]) == approx((20, 1000))


def test_congestion_is_counted():
    n = town(line_mw=105.0, plant_mw=200.0)
    tables = ll.stress(solve(n), network=n)
    assert tables["stress"]["unserved_mwh"].item() == approx((5 + 5 + 15) * HOURS)
    line = tables["stress_congestion"].iloc[0]
    assert (line["peak_flow_mw"], line["hours_congested"]) == approx((105, 3 * HOURS))


def test_storage_cycles_within_each_day():
    """90 MWh cover day 3's 60 MWh, and half of day 4's 180."""
    n = town()
    n.add("StorageUnit", "battery", bus="east", p_nom=30, max_hours=3)
    assert first_year(n, solve(n))["unserved_mwh"] == approx(90 / 6 * HOURS)


def test_a_derate_takes_capacity_out(plan):
    assert first_year(town(), plan, derate={"gas": 0.25})["unserved_mwh"] == approx(
        (5 + 35 + 35 + 45) * HOURS
    )


def test_another_weather_year_as_a_network_or_a_table(plan, tmp_path):
    other = town([50] * 15 + [107])
    other.loads_t.p_set.to_csv(tmp_path / "cold.csv")
    for weather in (other, tmp_path / "cold.csv"):
        assert first_year(town(), plan, weather=weather)["unserved_mwh"] == approx(7 * HOURS)


def test_bad_options_name_their_cure(plan, tmp_path):
    (tmp_path / "w.csv").write_text("city\n" + "1\n" * 16)
    for options, cure in (
        ({"years": [2030]}, "Its years are 2025"),
        ({"derate": {"gass": 0.1}}, "Did you mean 'gas'"),
        ({"derate": {"gas": 10}}, "from 0 to 1"),
        ({"weather": town([50] * 8)}, "has 8 snapshots"),
        ({"weather": tmp_path / "w.csv"}, "'city' names no load"),
        ({"network": None}, "pass it as `network`"),
        ({"network": mesh(0)}, "differ in"),
    ):
        assert cure in problems_of(ll.stress, plan, **{"network": town(), **options})[0]


def test_a_study_without_a_price_on_unserved_demand_gets_a_figure():
    row = first_year(town(), solve(town(), costs={}))
    assert (row["unserved_mwh"], row["days_forced"]) == approx((40 * HOURS, 0))


def test_a_day_that_cannot_be_run_is_forced():
    """The plant cannot go below 45 MW, and day 4 has a step of 35 MW."""
    n = town([*TOWN[:-1], 35])
    n.generators["p_min_pu"] = 0.45
    with pytest.warns(ll.LargeLoadsWarning, match="1 days cannot be run"):
        row = first_year(n, solve(n))
    assert (row["unserved_mwh"], row["spill_mwh"]) == approx((40 * HOURS, 10 * HOURS))


def test_orders_and_extendable_assets_serve_from_their_year():
    """The peak rule orders 15 MW of gas and 3 MW of oil for 2026, before the plant retires."""
    n = town()
    n.generators[["build_year", "lifetime"]] = 2000, 27.0
    n.add("Carrier", "oil")
    oil = {"p_nom_extendable": True, "p_nom_max": 3, "capital_cost": 1, "marginal_cost": 90}
    n.add("Generator", "oil", bus="east", carrier="oil", **oil)
    plan = solve(
        n,
        years={"first": 2025, "last": 2027},
        lead_times={"gas": 1, "oil": 1},
        technologies={"gas": GAS},
        peak={"mw": {2025: 100, 2026: 118, 2027: 118}},
    )
    unserved = ll.stress(plan, network=n)["stress"]["unserved_mwh"]
    assert unserved.tolist() == approx([40 * HOURS, 2 * HOURS, 2 * HOURS])


def test_the_plans_connections_stay_as_they_are():
    """On the mean day, 5 of the 20 MW fit behind the line. They stay there on the real days."""
    n = town(line_mw=100.0, plant_mw=200.0)
    sector = {"mw": {"all": 20}, "split": "fixed", "bus_limit_mw": {"west": 15, "east": 20}}
    plan = solve(n, regions={"buses": {"all": ["west", "east"]}}, large_loads={"servers": sector})
    assert plan.tables["connections"]["mw"].tolist() == approx([15, 5])
    assert first_year(n, plan)["unserved_mwh"] == approx((40 + 3 * 5) * HOURS)


def test_a_yearly_budget_goes_to_the_days_that_need_it(two_batches):
    """The servers could drop 4 MW in each of three short steps, but have a budget for 8 in all."""
    curtailment = {"usd_per_mwh": 100, "energy_share": 8 / (4 * 16)}
    sector = {"mw": {"east": 4}, "flexibility": {"curtailment": curtailment}}
    tables = ll.stress(solve(town(), large_loads={"servers": sector}), network=town())
    assert tables["stress"]["unserved_mwh"].item() == approx((40 + 12 - 8) * HOURS)
    limit = tables["stress_limits"].iloc[0]
    assert limit["limit"] == "curtailment_budget:servers"
    assert limit[["allowed", "used", "price"]].tolist() == approx([8 * HOURS, 8 * HOURS, 900])


def test_a_co2_cap_holds_over_the_year_and_not_each_day(two_batches):
    """Day 4's must-run output alone is over a quarter of the cap."""
    n = town([50] * 12 + [100] * 4)
    n.generators_t.p_min_pu["plant"] = [0.0] * 12 + [1.0] * 4
    n.add("Generator", "clean", bus="east", p_nom=100, marginal_cost=50)
    tables = ll.stress(solve(n, policy={"co2_cap_t": 0.5 * 600 * HOURS}), network=n)
    assert tables["stress"]["operating_usd"].item() == approx((600 * 20 + 400 * 50) * HOURS)
    assert tables["stress_limits"]["price"].item() == approx(30 / 0.5)


def test_a_limit_that_cannot_be_kept_is_reported():
    n = town()
    n.generators["e_sum_min"] = SERVED_MWH + 10 * HOURS
    with pytest.warns(ll.LargeLoadsWarning, match="cannot keep annual_min_mwh:plant"):
        limit = ll.stress(solve(n), network=n)["stress_limits"].iloc[0]
    assert (limit["used"], limit["kept"]) == (approx(SERVED_MWH), False)


@quiet
def test_a_network_with_its_own_periods_hooks_and_commitment():
    n = ll.make_multi_period(town(), [2025, 2026], discount_rate=0)
    n.generators["committable"] = True
    ll.allow_unserved(n, 1000)
    plan = ll.Plan.from_network(n, ll.optimize(n))
    with pytest.warns(ll.LargeLoadsWarning, match="commitment is relaxed"):
        tables = ll.stress(plan, network=n, years=2026)
    assert tables["stress"]["unserved_mwh"].item() == approx(40 * HOURS)
    assert tables["stress_hours"]["day"].tolist() == [3, 4, 4]


def test_a_mesh_agrees_with_pypsa_on_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(runner, "_RUN", 2)
    n = mesh(1)
    n.loads_t.p_set *= 1.7
    plan = solve(n, costs={"unserved": 1e6})
    one, three = (ll.stress(plan, network=n, workers=count) for count in (1, 3))
    expected = least_shortage(n)
    assert expected > 0
    assert one["stress"]["unserved_mwh"].item() == approx(expected)
    for name, table in one.items():
        pd.testing.assert_frame_equal(table, three[name], check_exact=True)


def test_days_built_in_batches_are_those_read_off_their_series(request):
    n = mesh(2)
    n.loads_t.p_set *= 1.5
    plan = solve(n)
    read = ll.stress(plan, network=n)
    request.getfixturevalue("two_batches")
    built = ll.stress(plan, network=n)
    short = read["stress_days"]["unserved_mwh"]
    assert short.min() == 0 < short.max()
    assert built["stress_days"]["unserved_mwh"].tolist() == approx(short.tolist())
    for column in ("operating_usd", "demand_mwh"):
        assert built["stress"][column].item() == approx(read["stress"][column].item())


@quiet
def test_storage_that_carries_is_run_in_sequence():
    """The battery covers the evening, and then has nothing left for the morning after."""
    n = town([100, 100, 90, 110, 110, 90, 100, 100])
    n.add("StorageUnit", "battery", bus="east", p_nom=10, max_hours=6, cyclic_state_of_charge=True)
    short = {}
    for storage in ("carry", "daily"):
        plan = solve(n, days={"count": 2, "storage": storage})
        short[storage] = first_year(n, plan)["unserved_mwh"]
    assert short == approx({"carry": 10 * 8760 / 8, "daily": 0})


def test_unserved_heat_is_no_shortage_of_the_grid():
    n = town()
    n.add("Carrier", "heat")
    n.add("Bus", "district", carrier="heat")
    n.add("Load", "homes", bus="district", p_set=7.0)
    n.add("Generator", "boiler", bus="district", carrier="gas", p_nom=5.0)
    tables = ll.stress(solve(n), network=n)
    row, by_bus = tables["stress"].iloc[0], tables["stress_buses"].set_index("bus")
    assert (row["unserved_mwh"], row["demand_mwh"]) == approx((40 * HOURS, sum(TOWN) * HOURS))
    assert row["operating_usd"] == approx(20 * SERVED_MWH)
    assert by_bus.loc["district", "unserved_mwh"] == approx(2 * 8760)


def test_a_split_region_pays_its_buses_prices():
    n = town([50] * 16)
    regions = {"buses": {"all": ["west", "east"]}}
    sector = {"mw": {"all": 10}, "split": "fixed"}
    plan = solve(n, regions=regions, large_loads={"data": sector})
    buses = ll.stress(plan, network=n)["stress_buses"]
    assert len(buses) == 3
    assert buses[["min_usd_per_mwh", "max_usd_per_mwh"]].to_numpy() == approx(20.0)
