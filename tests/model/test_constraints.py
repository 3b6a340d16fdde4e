"""Constraints that one class declares: the built-in capacity target, and a user's own."""

import pypsa
import pytest
from dispatch_kit import GAS, HOURS, TOWN, mesh, solve, town
from model.tiny import island, near, network, offer, plant, shadow_prices, solved
from study_kit import built, inputs_of, problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.model import catalogue, solution
from pypsa_largeloads.model.constraint import REGISTERED
from pypsa_largeloads.model.policy.capacity_target import CapacityTarget
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.building import build_model

pytestmark = quiet
ALL_DAYS = {"source": "all", "storage": "daily"}


class FuelLimit(ll.Constraint):
    name, scope, unit = "fuel_limit", "year", "USD/MWh"
    same_every_day = True
    mwh: float | dict[int, float]

    def define(self, model):
        model.add_constraints(self.figures(model)["mwh"], "<=", model.by_year(self.mwh))

    def figures(self, model):
        mwh = model.annual(model.output_mw("gas").sum("asset"))
        return {"mwh": mwh, "limit_mwh": model.by_year(self.mwh)}


class HourlyShare(ll.Constraint):
    name, scope = "hourly_share", "day"
    technology: str
    share: float

    def define(self, model):
        mw = model.output_mw(self.technology).sum("asset")
        model.add_constraints(mw, "<=", self.share * model.demand_mw())


class Mislabelled(ll.Constraint):
    name, scope = "mislabelled", "investment"

    def define(self, model):
        model.add_constraints(model.annual(model.output_mw("gas").sum("asset")), "<=", 1.0)


def gas_and_wind():
    """10 MW of load for 100 hours. Gas costs 30 a MWh; a MW of wind costs 5,000 and saves 3,000."""
    n = network([2025, 2026], weight=100)
    island(n, "a", load=10)
    plant(n, "gas", "a", p_nom=20, marginal_cost=30)
    plant(n, "wind", "a")
    offer(n, "wind", lead=1, capital=5000)
    return n


def test_a_capacity_target_is_met_priced_and_tabled():
    n = gas_and_wind()
    CapacityTarget(technologies=["wind"], min_mw={2026: 4}).add_to(n)
    assert solved(n, benders=True) == near(30_000 + 4 * 5000 + 6 * 3000)
    assert shadow_prices(n, "capacity_target", "min") == near({2026: 2000})
    table = solution.constraint_tables(n)["constraint_capacity_target"]
    assert table["mw"].tolist() == near([0, 4])
    assert table["min_mw"].fillna(-1).tolist() == [-1, 4]


def test_a_greatest_capacity_counts_what_exists_and_may_put_the_peak_out_of_reach():
    n = gas_and_wind()
    ll.set_costs(n, "wind", capital_usd_per_mw=1000)
    CapacityTarget(technologies=["wind", "gas"], max_mw=23).add_to(n)
    ll.require_peak_capacity(n, {2026: 30}, allow_shortfall=True)
    assert solved(n) == near(30_000 + 3 * 1000 + 7 * 3000)


def test_a_target_that_nothing_can_reach_is_not_dropped():
    n = gas_and_wind()
    CapacityTarget(technologies=["gas"], min_mw={2026: 21}).add_to(n)
    with pytest.raises(ll.InfeasibleError, match="capacity_target:min, year 2026: the limit is"):
        build_model(n)


def test_a_users_constraints_hold_and_survive_saving(tmp_path, monkeypatch):
    n = gas_and_wind()
    FuelLimit(mwh={2026: 700}).add_to(n)
    HourlyShare(technology="wind", share=0.5).add_to(n)
    n.export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    assert solved(n) == near(30_000 + 3 * 5000 + 7 * 3000)
    assert shadow_prices(n, "fuel_limit") == near({2026: 20})
    monkeypatch.delitem(REGISTERED, "fuel_limit")
    with pytest.raises(ll.InputError, match="fuel_limit: there is no such constraint"):
        build_model(n)


def test_output_counts_storage_net_and_a_link_at_its_electric_port():
    n = town([40, 40, 80, 80] * 2, plant_mw=0)
    n.add("Bus", "well", carrier="methane")
    n.add("Generator", "well", bus="well", carrier="methane", p_nom=1e3, marginal_cost=1)
    n.add("Link", "turbine", bus0="well", bus1="east", carrier="gas", p_nom=500, efficiency=0.5)
    n.add("StorageUnit", "battery", bus="east", carrier="battery", p_nom=50, max_hours=12)
    limits = {"hourly_share": {"technology": "battery", "share": 0.25}, "fuel_limit": {"mwh": 1e5}}
    plan = solve(n, constraints=limits)
    assert plan.summary["unserved_mwh"] == near({"2025": 60 * 8760 - 1e5})
    given = plan.network.storage_units_t.p["battery"].to_numpy()
    assert (given <= [10.001, 10.001, 20.001, 20.001]).all()


def test_stress_keeps_a_rule_of_operation_and_drops_one_of_investment():
    n, limit = town(), 4e5
    constraints = {
        "fuel_limit": {"mwh": limit},
        "hourly_share": {"technology": "gas", "share": 0.9},
        "capacity_target": {"technologies": ["gas"], "min_mw": {2026: 130}},
    }
    orders = {"technologies": {"gas": GAS}, "lead_times": {"gas": 1}}
    plan = solve(n, constraints=constraints, years={"first": 2025, "last": 2026}, **orders)
    assert plan.capacity.query("carrier == 'gas'")["mw"].max() == near(130)
    tables = ll.stress(plan, years=2026, network=n)
    assert tables["stress"]["unserved_mwh"].item() == near(sum(TOWN) * HOURS - limit)


def test_on_all_days_in_pieces_the_plan_and_the_tables_are_those_of_the_whole_lp(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    monkeypatch.setattr(templates, "NETWORK_SIZE", 150)
    study = {
        "days": ALL_DAYS,
        "technologies": {"wind": GAS | {"capital_usd_per_mw": 5e5}},
        "lead_times": {"wind": 0},
        "constraints": {
            "fuel_limit": {"mwh": 2.5e5},
            "capacity_target": {"technologies": ["wind"], "min_mw": 70},
        },
    }
    found, whole = (
        solve(mesh(1, days=6), {"method": method, "gap": 1e-6}, **study)
        for method in ("benders", "whole")
    )
    assert len(list(found.hourly())) > 1
    assert found.total_cost_usd == pytest.approx(whole.total_cost_usd, rel=1e-5)
    found.save(tmp_path)
    for name in ("constraint_fuel_limit", "constraint_capacity_target"):
        row, expected = (p.tables[name].iloc[0].dropna() for p in (ll.open_plan(tmp_path), whole))
        assert row.to_dict() == pytest.approx(expected.to_dict(), rel=1e-3)
    assert found.tables["constraint_fuel_limit"]["mwh"].item() == pytest.approx(2.5e5, rel=1e-3)


def test_faults_are_named_by_their_keys():
    stated = {"capacity_targets": {}, "co2_cap": {}, "capacity_target": {"technologies": ["gas"]}}
    unknown, built_in, blank, typo = problems_of(
        inputs_of, town(), constraints=stated | {"fuel_limit": {"mwh": 1, "mhw": 1}}
    )
    assert "Did you mean 'capacity_target'" in unknown
    assert built_in.startswith("constraints.co2_cap: has keys of its own")
    assert blank == "constraints.capacity_target: give min_mw, max_mw or both."
    assert typo.startswith("constraints.fuel_limit: mhw: unknown key")


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"mislabelled": {}}, "mislabelled: has the scope 'investment'"),
        ({"hourly_share": {"technology": "gaz", "share": 1}}, "hourly_share: .*mean 'gas'"),
        ({"fuel_limit": {"mwh": {2026: 1}}}, "fuel_limit: 2026 would be ignored"),
    ],
)
def test_a_constraint_that_would_go_wrong_is_refused(constraints, message):
    with pytest.raises(ll.InputError, match=message):
        build_model(built(town(), years={"step": 2}, constraints=constraints))


def test_a_class_needs_a_scope_and_a_name_of_its_own():
    with pytest.raises(ll.InputError, match="'co2_cap' exists"):

        class Twin(ll.Constraint):
            name, scope = "co2_cap", "year"

    with pytest.raises(ll.InputError, match="needs a `name`"):

        class Vague(ll.Constraint):
            name = "vague"


def test_a_study_finds_a_constraint_that_is_installed(tmp_path, monkeypatch):
    (tmp_path / "permits.py").write_text(
        "import pypsa_largeloads as ll\n"
        "class Permit(ll.Constraint):\n"
        "    name, scope = 'permit', 'day'\n"
        "    mw: float\n"
        "    def define(self, model):\n"
        "        model.add_constraints(model.output_mw('gas'), '<=', self.mw)\n"
    )
    (tmp_path / "permits-1.dist-info").mkdir()
    (tmp_path / "permits-1.dist-info/METADATA").write_text("Name: permits\nVersion: 1\n")
    (tmp_path / "permits-1.dist-info/entry_points.txt").write_text(
        "[pypsa_largeloads.constraints]\npermit = permits\n"
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        catalogue._load_installed.cache_clear()
        sections = {"constraints": {"permit": {"mw": 45}}, "days": {"count": 1, "tested": 2}}
        solve(town([50] * 8), **sections).save(tmp_path / "out")
    # The results open where the constraint is not installed.
    del REGISTERED["permit"]
    plan = ll.open_plan(tmp_path / "out")
    assert plan.summary["unserved_mwh"] == near({"2025": 5 * 8760})
    assert plan.summary["real_days"]["unserved_mwh"] == near({"2025": 5 * 8760})
