import numpy as np
import pytest
from study_kit import annual_mwh, inputs_of, problems_of, quiet, two_buses

from pypsa_largeloads.assembly.days import add_real_days, choose_days, real_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import LargeLoadsWarning

LOAD = ("Load", "p_set")


@pytest.fixture(scope="module")
def year():
    return two_buses(step_hours=3)


def energy(days):
    by_day = days.series[LOAD].east.to_numpy().reshape(len(days.weights), -1).sum(axis=1)
    return by_day @ days.weights * days.step_hours


@pytest.mark.parametrize("count", [1, 4, 365, 1000])
def test_any_count_covers_the_year_and_keeps_its_energy(year, count):
    days = choose_days(inputs_of(year, days={"count": count}))
    assert (len(days.weights), days.steps_per_day) == (min(count, 365), 8)
    assert sorted(day for group in days.members for day in group) == list(range(365))
    assert days.weights.tolist() == pytest.approx([len(group) for group in days.members])
    assert energy(days) == pytest.approx(3 * year.loads_t.p_set.east.sum())
    assert (days.error.rmse["load"] == 0) == (count >= 365)


def test_the_seed_decides_the_days(year):
    first, again, other = (
        choose_days(inputs_of(year, days={"count": 6, "seed": seed})).members for seed in (1, 1, 2)
    )
    assert first == again != other


def test_kinds_of_day_are_found_and_the_error_is_worked_by_hand(year):
    n = year.copy()
    n.remove("Generator", "wind")
    n.loads_t.p_set["east"] = np.repeat([100.0] * 292 + [600.0] * 73, 8)
    exact = choose_days(inputs_of(n, days={"count": 5}))
    assert exact.weights.tolist() == pytest.approx([292, 73])
    # With the west's 100 MW the load is 200 or 700. One day is 300: off by 100 or, a fifth of
    # the time, by 400.
    error = choose_days(inputs_of(n)).error.loc["load"]
    expected = {"energy_error": 0, "peak_error": -4 / 7, "rmse": 2 / 7, "duration_rmse": 2 / 7}
    assert error.to_dict() == pytest.approx(expected)


def test_extreme_days_are_real_days_of_weight_one(year):
    n = year.copy()
    n.loads_t.p_set.iloc[8 * 200 + 3, 0] = 900
    n.generators_t.p_max_pu.iloc[8 * 17 : 8 * 18, 0] = 0
    extremes = ["peak_load", "peak_net_load", "low_renewables"]
    days = choose_days(inputs_of(n, days={"count": 2, "extremes": extremes}))
    assert days.members[2:] == ((200,), (17,))
    assert [*days.weights[2:], days.weights.sum()] == pytest.approx([1, 1, 365])
    assert days.error.peak_error["load"] == 0
    assert energy(days) == pytest.approx(3 * n.loads_t.p_set.east.sum())


def test_added_days_take_their_weight_from_their_cluster(year):
    inputs = inputs_of(year, days={"count": 3})
    days = choose_days(inputs)
    day = days.members[1][0]
    more = add_real_days(inputs, days, [day], [4])
    assert more.weights.tolist() == pytest.approx([*(days.weights - [0, 4, 0]), 4])
    assert more.series[LOAD][:8].equals(days.series[LOAD][:8])
    assert add_real_days(inputs, more, [day]).members == more.members
    assert "cannot take a weight" in problems_of(add_real_days, inputs, days, [day], [365])[0]


def test_real_days_in_one_year_keep_that_years_demand_and_costs(year):
    costs = {"gas": {"variable_usd_per_mwh": {2025: 1, 2026: 2, 2027: 3}}}
    inputs = inputs_of(year, demand={"annual_growth": 0.1}, technologies=costs)
    n = build_network(inputs, real_days(inputs, [40, 2], [5, 1]), years=[2027])
    real = year.loads_t.p_set.east.to_numpy().reshape(365, 8)[[40, 2]]
    assert n.loads_t.p_set.east.tolist() == pytest.approx(1.21 * real.ravel())
    assert n.snapshot_weightings.objective.tolist() == [15] * 8 + [3] * 8
    assert set(n.snapshot_weightings.stores) == {3}
    assert set(n.get_switchable_as_dense("Generator", "marginal_cost").gas) == {3}
    assert "no day 365" in problems_of(real_days, inputs, [365])[0]
    assert "not 2040" in problems_of(build_network, inputs, choose_days(inputs), years=[2040])[0]


def test_a_few_real_days_get_their_part_of_an_annual_limit(year):
    n = year.copy()
    n.generators.loc["gas", "e_sum_min"] = 365
    n.carriers.loc["gas", "co2_emissions"] = 1
    n.add("GlobalConstraint", "co2", sense="<=", constant=3650)
    inputs = inputs_of(n)
    few = build_network(inputs, real_days(inputs, [0, 9]), years=[2026])
    assert few.global_constraints.constant.to_dict() == pytest.approx({"co2 2026": 20})
    assert few.generators.annual_min_mwh["gas"] == pytest.approx(2)


@quiet
@pytest.mark.parametrize(("steps", "kind"), [(5, "all"), (8, "all"), (8 * 7, "clustered")])
def test_a_short_network_stands_for_a_year(year, steps, kind):
    short = year.copy()
    short.set_snapshots(year.snapshots[:steps])
    inputs = inputs_of(short)
    days = choose_days(inputs)
    n = build_network(inputs, days)
    assert days.kind == kind
    expected = 8760 * short.loads_t.p_set.east.mean()
    assert annual_mwh(n, n.loads_t.p_set.east).tolist() == pytest.approx([expected] * 3)


def test_a_partial_last_day_is_left_out_with_a_warning(year):
    n = year.copy()
    n.set_snapshots(year.snapshots[:-3])
    with pytest.warns(LargeLoadsWarning, match="last 5 snapshots"):
        assert choose_days(inputs_of(n)).weights.sum() == pytest.approx(365)


def test_days_that_already_have_weights_keep_them(year):
    n = year.copy()
    n.set_snapshots(year.snapshots[:16])
    n.snapshot_weightings[["objective", "generators"]] = np.repeat([[900.0] * 2, [195.0] * 2], 8, 0)
    n.loads_t.p_set["east"] = np.repeat([0.0, 365.0], 8)
    assert choose_days(inputs_of(n)).series[LOAD].east.tolist() == pytest.approx([65] * 8)


@quiet
def test_what_mean_days_cannot_keep_is_refused_by_name(year):
    n = year.copy()
    level = np.where(np.arange(len(n.snapshots)) == 9, 5, np.nan)
    n.add("StorageUnit", "lake", bus="west", p_nom=1, state_of_charge_set=level)
    for count in (1, 400):
        (problem,) = problems_of(choose_days, inputs_of(n, days={"count": count}))
        assert "StorageUnit 'lake' has state_of_charge_set" in problem
    n.snapshot_weightings.iloc[0, 1] = 2
    assert "steps differ in length" in problems_of(choose_days, inputs_of(n))[0]
    assert choose_days(inputs_of(n, days={"source": "all"})).kind == "all"
