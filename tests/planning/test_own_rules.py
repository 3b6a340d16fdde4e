"""A user's own rules hold on every route and in every analysis, or are refused by name."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx
from study_kit import quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.planning import pipeline, rebuild, size
from pypsa_largeloads.planning.own_rules import (
    check_for_adequacy,
    check_size_of_test,
    with_own_rules,
)
from pypsa_largeloads.solver import choose

pytestmark = quiet
ALL_DAYS = {"source": "all", "storage": "daily"}
# Each of the six days stands for this many hours.
HOURS = 8760 / 6


def grid():
    """100 MW of load, from 29 June to 4 July. Imports cost 10 USD/MWh, and 30 MW of gas 50."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2019-06-29", periods=6, freq="24h"))
    n.snapshot_weightings.loc[:, :] = 24.0
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=100.0)
    plants = {"carrier": ["imports", "gas"], "p_nom": [200, 30], "marginal_cost": [10, 50]}
    n.add("Generator", ["imports", "gas"], bus="town", **plants)
    return n


def stated(**sections):
    terms = {"years": {"first": 2025, "last": 2026}, "costs": {"unserved": 1000}, "days": ALL_DAYS}
    return study(**terms | sections)


def imports(n):
    return n.model["Generator-p"].sel(name="imports")


def last_july(n, snapshots):
    """In July of the last period, at most 50 MW are imported."""
    period, dates = (n.snapshots.get_level_values(level) for level in (0, 1))
    steps = np.flatnonzero((period == period.max()) & (pd.to_datetime(dates).month == 7))
    n.model.add_constraints(imports(n).isel(snapshot=steps) <= 50, name="july")


class JulyImports(ll.Constraint):
    name, scope = "july_imports", "day"

    def define(self, model):
        steps = np.flatnonzero(model.n.snapshots.get_level_values(-1).month == 7)
        model.add_constraints(model.output_mw("imports").isel(snapshot=steps), "<=", 50)


class LiftedImports(JulyImports):
    name, lifted_in_emergency = "lifted_imports", True


FREE_USD = 8760 * 100 * 10
# On four days, 30 MW come from gas and 20 go unserved.
CAPPED_USD = FREE_USD + 4 * HOURS * (30 * 40 + 20 * 990)


@pytest.fixture(scope="module")
def plan():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
        shop = stated(large_loads={"shop": {"mw": {"town": {2025: 1, 2026: 0}}}})
        options = {"method": "benders", "gap": 1e-7, "extra_functionality": last_july}
        return ll.solve(shop, network=grid(), **options)


def test_a_function_with_dates_holds_on_many_days(plan):
    assert plan.total_cost_usd == approx(FREE_USD + 8760 * 10 + CAPPED_USD)


def test_stress_keeps_the_function_in_the_year_that_it_singles_out(plan):
    tested = ll.stress(plan, network=grid())["stress"]
    assert tested["unserved_mwh"].tolist() == approx([0, 4 * HOURS * 20], abs=1e-3)
    assert tested["demand_mwh"].tolist() == approx([101 * 8760, 100 * 8760])


def test_a_sector_is_not_charged_for_the_function(plan):
    added = ll.who_pays(plan, network=grid())["who_pays"]["added_cost_usd"]
    assert added.item() == approx(8760 * 10)


def test_a_saved_plan_asks_for_its_function(plan, tmp_path):
    plan.save(tmp_path)
    opened = ll.open_plan(tmp_path)
    assert opened.summary["extra_functionality"] == "last_july"
    for analysis in (ll.stress, ll.headroom, ll.adequacy, ll.who_pays):
        with pytest.raises(ll.InputError, match=r"\(last_july\).*with_extra_functionality"):
            analysis(opened, network=grid())
    given = opened.with_extra_functionality(last_july)
    assert rebuild.rebuild_inputs(given, network=grid()).inputs.extra_functionality is last_july


def test_a_plan_of_a_network_knows_of_the_function_too():
    def with_hooks(n, snapshots):
        ll.extra_functionality(n, snapshots)
        last_july(n, snapshots)

    n = ll.make_multi_period(grid(), [2025], discount_rate=0.0, days="all")
    ll.allow_unserved(n, 1000)
    ours = ll.Plan.from_network(n, ll.optimize(n, extra_functionality=last_july))
    assert ours.extra_functionality is last_july
    terms = {"multi_investment_periods": True, "include_objective_constant": False}
    n.optimize(**terms, extra_functionality=with_hooks, log_to_console=False)
    with pytest.raises(ll.InputError, match="made with an extra_functionality"):
        ll.stress(ll.Plan.from_network(n), network=n)


def test_a_rule_with_dates_is_refused_on_days_that_have_none():
    on_two_days = stated(days={"count": 2}, constraints={"july_imports": {}})
    with pytest.raises(ll.InputError, match="reads the dates.*Remove days.count"):
        ll.solve(on_two_days, network=grid())


def test_the_test_on_real_days_keeps_a_function_that_ties_them_together():
    """Imports may change by 5 MW a day. The mean day has no change, and the third day has 60 MW."""

    def slow_imports(n, snapshots):
        mw = imports(n).to_linexpr()
        if len(n.snapshots) > 1:
            rise = (mw - mw.roll(snapshot=1)).isel(snapshot=slice(1, None))
            n.model.add_constraints(rise <= 5, name="slow imports")

    n = grid()
    n.loads_t.p_set["town"] = [100.0, 100, 160, 100, 100, 100]
    one_year = stated(years={"first": 2025, "last": 2025}, days={"count": 1, "tested": 6})
    table = ll.solve(one_year, network=n, extra_functionality=slow_imports).tables["real_days"]
    assert table["worst_mw"].tolist() == approx([0, 0, 25, 0, 0, 0], abs=1e-6)


def budget(n, snapshots):
    n.model.add_constraints(imports(n).sum() <= 1100, name="budget")


def ramp(n, snapshots):
    mw = imports(n).to_linexpr()
    n.model.add_constraints(mw - mw.roll(snapshot=1) <= 50, name="ramp")


def own_size(n, snapshots):
    mw = n.model.add_variables(0, name="cable_mw")
    n.model.add_constraints(imports(n) - mw <= 0, name="cable")


def first_fortnight(n, snapshots):
    raise IndexError("there is no 14th day")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (budget, "'budget' limits several years"),
        (ramp, "'ramp' limits several years"),
        (own_size, "depends on the variable 'cable_mw'"),
        (first_fortnight, "fails on the days of this test.*14th"),
    ],
)
def test_stress_refuses_a_function_that_it_cannot_keep(plan, function, message):
    with pytest.raises(ll.InputError, match=message):
        ll.stress(plan.with_extra_functionality(function), years=2026, network=grid())


def test_random_outages_are_refused_only_with_a_rule_on_the_hours():
    def inputs(function=None, **constraints):
        prepared = pipeline.prepare(stated(constraints=constraints), grid())
        return with_own_rules(prepared, function).inputs

    check_for_adequacy(inputs(budget, lifted_imports={}))
    for own, name in ((inputs(last_july), "extra_func"), (inputs(july_imports={}), "july_imports")):
        with pytest.raises(ll.InputError, match=f"{name}.* limits the hourly dispatch"):
            check_for_adequacy(own)


def test_a_rule_that_makes_the_model_too_large_is_named(monkeypatch):
    monkeypatch.setattr(size, "_BYTES_A_COLUMN", 1e15)
    with pytest.raises(ll.InputError, match="your rule july_imports.*same_every_day"):
        ll.solve(stated(constraints={"july_imports": {}}), network=grid())


def test_a_rule_on_one_date_is_refused_though_it_would_match_no_step():
    def repair(n, snapshots):
        dates = n.snapshots.get_level_values(1)
        if len(steps := np.flatnonzero(dates.isin([pd.Timestamp("2019-07-02")]))):
            n.model.add_constraints(imports(n).isel(snapshot=steps) <= 50, name="repair")

    with pytest.raises(ll.InputError, match="reads the dates"):
        with_own_rules(pipeline.prepare(stated(days={"count": 1}), grid()), repair)


def test_headroom_refuses_a_function_that_cannot_count_the_new_load(plan):
    def import_share(n, snapshots):
        mw = n.get_switchable_as_dense("Load", "p_set").sum(axis=1).to_numpy()
        n.model.add_constraints(imports(n) <= 0.8 * mw, name="import share")

    with pytest.raises(ll.InputError, match="reads the network's Loads.*demand_mw"):
        ll.headroom(plan.with_extra_functionality(import_share), network=grid())


def test_a_function_that_names_a_sector_fails_clearly_without_it():
    def small_shop(n, snapshots):
        n.model.add_constraints(n.model["Link-p"].sel(name="shop: town from town") <= 5)

    with pytest.raises(ll.InputError, match="KeyError.*names a large load"):
        ll.solve(stated(), network=grid(), extra_functionality=small_shop)


class LeastGas(ll.Constraint):
    name, scope = "least_gas", "investment"

    def define(self, model):
        model.add_constraints(model.capacity_mw("gas").sum("asset"), ">=", 30)


def test_a_rule_on_investment_makes_no_test_of_a_plan_too_large(monkeypatch):
    monkeypatch.setattr(size, "_BYTES_A_COLUMN", 1e15)
    both = pipeline.prepare(stated(constraints={"least_gas": {}, "july_imports": {}}), grid())
    with pytest.raises(ll.InputError, match="july_imports"):
        check_size_of_test(both.inputs)
    check_size_of_test(pipeline.prepare(stated(constraints={"least_gas": {}}), grid()).inputs)
