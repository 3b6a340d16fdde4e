import numpy as np
import pandas as pd
import pytest
from dispatch_kit import GAS, HOURS, TOWN, add_town, least_shortage, mesh, solve, town, village
from pytest import approx
from study_kit import problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.solver.days import runner
from pypsa_largeloads.solver.days.fitting import UnlikeDays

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
    monkeypatch.setattr(templates, "size_of_day", lambda _: 1)
    monkeypatch.setattr(templates, "MODEL_SIZE", 12)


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


@pytest.fixture(scope="module")
def islands():
    """The tables of a test of several towns, each on its own island, with steam derated."""
    n = town(line_mw=105.0, plant_mw=200.0)
    add_town(n, "stored")
    n.add("StorageUnit", "battery", bus="stored east", p_nom=30, max_hours=3)
    add_town(n, "derated", carrier="steam")
    add_town(n, "set", [100] * 16, line_mw=60.0)
    n.add("Generator", "mill", bus="set east", carrier="steam", p_nom=50, p_set=40.0)
    n.generators.loc["mill", "marginal_cost"] = 20.0
    add_town(n, "split", line_mw=100.0, plant_mw=200.0)
    add_town(n, "calm", [50] * 16)
    add_town(n, "bound")
    n.generators.loc["bound", "e_sum_min"] = SERVED_MWH + 10 * HOURS
    n.add("Carrier", "heat")
    n.add("Bus", "district", carrier="heat")
    n.add("Load", "homes", bus="district", p_set=7.0)
    n.add("Generator", "boiler", bus="district", carrier="gas", p_nom=5.0)
    regions = {name: [f"{name} west", f"{name} east"] for name in ("split", "calm")}
    sector = {"mw": {"split": 20, "calm": 10}, "bus_limit_mw": {"split west": 15}}
    plan = solve(n, regions={"buses": regions}, large_loads={"servers": sector})
    with pytest.warns(ll.LargeLoadsWarning, match="cannot keep annual_min_mwh:bound"):
        return plan.tables | ll.stress(plan, network=n, derate={"steam": 0.25})


def steps_short(tables, *buses):
    """The unserved MW of some buses, summed over the steps."""
    return tables["stress_buses"].set_index("bus")["unserved_mwh"][list(buses)].sum() / HOURS


def test_congestion_is_counted(islands):
    assert steps_short(islands, "east") == approx(5 + 5 + 15)
    line = islands["stress_congestion"].set_index("name").loc["tie"]
    assert (line["peak_flow_mw"], line["hours_congested"]) == approx((105, 3 * HOURS))


def test_storage_cycles_within_each_day(islands):
    """90 MWh cover day 3's 60 MWh, and half of day 4's 180."""
    assert steps_short(islands, "stored east") == approx(90 / 6)


def test_a_derate_takes_capacity_out_and_as_much_of_a_set_point(islands):
    assert steps_short(islands, "derated east") == approx(5 + 35 + 35 + 45)
    assert steps_short(islands, "set east") == approx(10 * 16)


def test_the_plans_connections_stay_as_they_are(islands):
    """On the mean day, 5 of the 20 MW fit behind the line. They stay there on the real days."""
    connections = islands["connections"]
    assert connections["mw"][connections["name"].str.contains("split")].tolist() == approx([15, 5])
    buses = islands["stress_buses"]["bus"]
    assert steps_short(islands, *buses[buses.str.contains("split")]) == approx(40 + 3 * 5)


def test_a_split_region_pays_its_buses_prices(islands):
    buses = islands["stress_buses"].set_index("bus").filter(like="calm", axis=0)
    assert len(buses) == 3
    assert buses[["min_usd_per_mwh", "max_usd_per_mwh"]].to_numpy() == approx(20.0)


def test_a_limit_that_cannot_be_kept_is_reported(islands):
    limit = islands["stress_limits"].iloc[0]
    assert (limit["used"], limit["kept"]) == (approx(SERVED_MWH), False)


def test_unserved_heat_is_no_shortage_of_the_grid(islands):
    row = islands["stress"].iloc[0]
    short = HOURS * (25 + 15 + 120 + 160 + 55 + 40)
    demand = HOURS * 5 * sum(TOWN) + 8760 * (100 + 50 + 30)
    assert (row["unserved_mwh"], row["demand_mwh"]) == approx((short, demand))
    assert row["operating_usd"] == approx(20 * (demand - short))
    assert steps_short(islands, "district") == approx(2 * 16)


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


def test_only_a_day_that_cannot_be_run_is_forced_though_unserved_demand_has_no_price():
    """The plant cannot go below 45 MW, and day 4 has a step of 35 MW. Day 3 is only short."""
    n = village([*TOWN[:-1], 35])
    n.generators["p_min_pu"] = 0.45
    with pytest.warns(ll.LargeLoadsWarning, match="1 days cannot be run"):
        row = first_year(n, solve(n, costs={}))
    assert (row["unserved_mwh"], row["spill_mwh"]) == approx((40 * HOURS, 10 * HOURS))
    assert row["days_forced"] == 1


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


def test_a_co2_cap_and_a_budget_hold_over_the_year_and_not_each_day(two_batches):
    """Day 4's must-run output alone is over a quarter of the cap.

    At the dam, servers could drop 4 MW in each of three short steps, but have a budget for 8.
    """
    n = town([50] * 12 + [100] * 4)
    n.generators_t.p_min_pu["plant"] = [0.0] * 12 + [1.0] * 4
    n.add("Generator", "clean", bus="east", p_nom=100, marginal_cost=50)
    add_town(n, "dam", carrier="hydro")
    curtailment = {"usd_per_mwh": 100, "energy_share": 8 / (4 * 16)}
    sector = {"mw": {"dam east": 4}, "flexibility": {"curtailment": curtailment}}
    plan = solve(n, policy={"co2_cap_t": 0.5 * 600 * HOURS}, large_loads={"servers": sector})
    tables = ll.stress(plan, network=n)
    assert tables["stress"]["unserved_mwh"].item() == approx((40 + 12 - 8) * HOURS)
    dam_usd = 20 * (SERVED_MWH + 13 * 4 * HOURS) + 100 * 8 * HOURS
    usd = (600 * 20 + 400 * 50) * HOURS + dam_usd
    assert tables["stress"]["operating_usd"].item() == approx(usd)
    limits = tables["stress_limits"].set_index("limit")
    assert limits.at["co2_cap", "price"] == approx(30 / 0.5)
    budget = limits.loc["curtailment_budget:servers", ["allowed", "used", "price"]]
    assert budget.tolist() == approx([8 * HOURS, 8 * HOURS, 900])


@quiet
def test_a_network_with_its_own_periods_hooks_and_commitment():
    n = ll.make_multi_period(village(), [2025, 2026], discount_rate=0)
    n.generators["committable"] = True
    ll.allow_unserved(n, 1000)
    plan = ll.Plan.from_network(n, ll.optimize(n))
    with pytest.warns(ll.LargeLoadsWarning, match="commitment is relaxed"):
        tables = ll.stress(plan, network=n, years=2026)
    assert tables["stress"]["unserved_mwh"].item() == approx(40 * HOURS)
    assert tables["stress_hours"]["day"].tolist() == [3, 4, 4]


def test_a_mesh_agrees_with_pypsa_on_any_number_of_workers_and_in_batches(monkeypatch, request):
    monkeypatch.setattr(runner, "_RUN", 2)
    n = mesh(2)
    n.loads_t.p_set *= 1.5
    plan = solve(n, costs={"unserved": 1e6})
    read, three = (ll.stress(plan, network=n, workers=count) for count in (1, 3))
    assert read["stress"]["unserved_mwh"].item() == approx(least_shortage(n))
    for name, table in read.items():
        pd.testing.assert_frame_equal(table, three[name], check_exact=True)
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
    n = village([100, 100, 90, 110, 110, 90, 100, 100])
    n.add("StorageUnit", "battery", bus="east", p_nom=10, max_hours=6, cyclic_state_of_charge=True)
    plan = solve(n, days={"count": 2, "storage": "carry"})
    assert first_year(n, plan)["unserved_mwh"] == approx(10 * 8760 / 8)
