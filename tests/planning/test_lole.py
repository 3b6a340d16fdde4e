import numpy as np
import pandas as pd
import pytest
import yaml
from adequacy_kit import exact_lole_days, failing
from dispatch_kit import GAS, TOWN, solve, town, village
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main
from pypsa_largeloads.evaluation.adequacy import needs
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, YearOfPlan
from pypsa_largeloads.evaluation.decisions import sizes_of
from pypsa_largeloads.planning import rebuild
from pypsa_largeloads.planning.checks.loss_of_load.tables import with_doubts

pytestmark = quiet
STUDY = {
    "years": {"first": 2025, "last": 2026},
    "costs": {"unserved": 100},
    "lead_times": {"gas": 1},
    "technologies": {"gas": GAS},
}
SURE = {"lole_days": 0.1, "samples": 2}


AT_ONCE = {"years": {"first": 2025, "last": 2025}, "costs": {"unserved": 100}}


def statuses(plan):
    return plan.tables["adequacy_target"]["status"].tolist()


def test_a_missed_standard_has_its_own_exit_status_and_a_report(tmp_path, capfd):
    failing(town(), rate=0.0).export_to_netcdf(tmp_path / "grid.nc")
    stated = {"format_version": 1, "network": "grid.nc", **STUDY, "reliability": SURE}
    stated |= {"years": {"first": 2025, "last": 2025}, "days": {"count": 1, "tested": 0}}
    stated |= {"costs": {"unserved": 100, "discount_rate": 0}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(stated))
    assert main(["run", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out")]) == 5
    assert "missed in 2025: no order can be in service" in capfd.readouterr().err
    assert statuses(ll.open_plan(tmp_path / "out")) == ["too_soon"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "misses the target of 0.1 days a year in 2025" in page


def test_a_target_that_is_met_within_the_sampling_error_is_doubted():
    years = pd.DataFrame({"lole_days": [0.05, 0.09, 0.2], "status": ["met", "met", "missed"]})
    years = years.assign(lole_days_se=0.01, target_days=0.1)
    assert with_doubts(years).tolist() == ["met", "narrowly", "missed"]


def test_a_battery_that_the_line_cannot_charge_gets_no_credit():
    """The day lacks 90 MWh. A MW more of the line brings 24 of them, as it is full all day."""
    n = failing(town([95, 100, 120, 100], line_mw=100.0, plant_mw=200.0), rate=0.0)
    terms = {"max_hours": 12, "cyclic_state_of_charge": True, "forced_outage_rate": 0.0}
    n.add("StorageUnit", "battery", bus="east", carrier="battery", p_nom=30, **terms)
    plan = solve(n)
    inputs = rebuild.rebuild_inputs(plan, network=n).inputs
    found = YearOfPlan(inputs, plan, 2025).estimate(0, Effort(samples=2, workers=1))
    branches = found.sampler.network.grid.branches
    (need,) = needs._of_cause(found.sampler.systems[0], found.causes[0], branches)
    assert need.mw == approx(3.75, rel=0.01)
    credits = need.credits[["Line:tie", "StorageUnit:battery", "Generator:plant"]]
    assert credits.tolist() == approx([1, 0, 0], abs=0.01)


def test_the_plan_meets_the_standard_by_an_exact_count():
    """Units of 50 MW. Two are short on most days, and a fourth is more than the target needs."""
    n = failing(village(), rate=0.05)
    n.generators["outage_unit_mw"] = 50.0
    plan = solve(n, **STUDY, reliability={"lole_days": 30, "samples": 400})
    assert statuses(plan) == ["too_soon", "met"]
    assert any("missed in 2025: no order" in text for text in plan.warnings)
    added = plan.orders["mw"].sum()

    def exact(mw):
        sizes = [50] * (2 + int(mw // 50)) + [mw % 50]
        return exact_lole_days(sizes, 0.05, 2, np.reshape(TOWN, (4, 4)))

    least = next(mw for mw in range(100) if exact(mw) <= 30)
    assert exact(added) <= 30
    assert added <= least + 15
    assert plan.tables["adequacy_rounds"]["added_cost_usd"].iloc[-1] == approx(added * 1e6)


def test_a_shortage_behind_a_line_is_cured_there():
    """Cheap capacity in the west cannot reach the town, so the line must grow by 30 MW."""
    n = failing(town(line_mw=90.0, plant_mw=200.0), rate=0.0)
    technologies = {"gas": GAS | {"capital_usd_per_mw": 1}, "line": GAS}
    sections = {"technologies": technologies, "lead_times": {"gas": 0, "line": 0}}
    plan = solve(n, {"method": "benders", "gap": 1e-6}, **AT_ONCE | sections, reliability=SURE)
    assert statuses(plan) == ["met"]
    assert plan.orders.query("carrier == 'line'")["mw"].sum() == approx(30, abs=0.1)


def test_a_year_out_of_reach_is_named_and_let_go():
    """Orders of 12 MW a year cannot give 20 MW in 2025, but can by 2026."""
    sections = {"lead_times": {"gas": 0}, "technologies": {"gas": GAS | {"max_order_mw": 12}}}
    sections["days"] = {"source": "all", "storage": "daily"}
    plan = solve(failing(village(), rate=0.0), **STUDY | sections, reliability=SURE)
    assert statuses(plan) == ["out_of_reach", "met"]
    assert plan.orders["mw"].sum() == approx(20, abs=0.1)


def test_storage_counts_for_what_it_lasts_and_both_targets_hold():
    """Day 4 lacks 10 and 20 MW in two steps, so six-hour storage needs 30 MW."""
    battery = GAS | {"kind": "storage", "sites": ["east"], "storage_hours": 6}
    battery |= {"round_trip_efficiency": 1, "forced_outage_rate": 0}
    sections = {"technologies": {"battery": battery}, "lead_times": {"battery": 0}}
    target = SURE | {"unserved_share": 0.02}
    plan = solve(failing(village(), rate=0.0), **AT_ONCE | sections, reliability=target)
    assert statuses(plan) == plan.tables["reliability"]["status"].tolist() == ["met"]
    assert plan.orders["mw"].sum() == approx(30, abs=1)


@pytest.mark.parametrize("line_mw, plant_mw, fill_mw", [(500.0, 100.0, 5), (100.0, 200.0, 15)])
def test_a_store_is_built_with_its_converters(line_mw, plant_mw, fill_mw):
    """Day 4 lacks 10 and 20 MW for six hours each, for want of plants or of the line.

    Two steps lie between that and the 60 MWh that day 3 takes. Behind the line a day stands alone,
    so its two other steps must refill all 180 MWh.
    """
    n = failing(town(line_mw=line_mw, plant_mw=plant_mw), rate=0.0)
    n.add("Bus", "tank", carrier="hydrogen")
    grows = {"p_nom_extendable": True, "capital_cost": 1e6, "forced_outage_rate": 0.0}
    n.add("Link", "fill", bus0="east", bus1="tank", carrier="fill", **grows)
    n.add("Link", "cell", bus0="tank", bus1="east", carrier="cell", **grows)
    n.add("Store", "tank", bus="tank", e_nom_extendable=True, capital_cost=1e5, e_cyclic=True)
    at_once = dict.fromkeys(["fill", "cell", "store"], 0)
    plan = solve(n, costs={"unserved": 100}, lead_times=at_once, reliability=SURE)
    assert statuses(plan) == ["met"]
    size = sizes_of(plan, 2025)
    assert size[["Link:cell", "Store:tank"]].tolist() == approx([20, 180], rel=0.05)
    assert size["Link:fill"] == approx(fill_mw, rel=0.15)


def test_orders_pass_over_plants_that_cannot_give_more():
    """The town lacks 40 MW. Panels are set to 10 MW, and the dam has water for 5 MW all year."""
    n = village([140] * 4)
    n.add("Generator", "pv", bus="east", carrier="solar", p_nom=20, p_set=10)
    n.add("Generator", "dam", bus="east", carrier="hydro", p_nom=50, e_sum_max=5 * 8760)
    cheap = GAS | {"capital_usd_per_mw": 1}
    technologies = {"gas": GAS, "solar": cheap, "hydro": cheap}
    sections = {"technologies": technologies, "lead_times": dict.fromkeys(technologies, 0)}
    plan = solve(failing(n, rate=0.0), **AT_ONCE | sections, reliability=SURE)
    assert statuses(plan) == ["met"]
    assert plan.orders.groupby("carrier")["mw"].sum().to_dict() == approx({"gas": 25}, abs=0.1)


def closing(plant_mw):
    """Units of 100 MW that cost much to keep, in a year that no order can reach."""
    n = failing(village([90] * 4, plant_mw=plant_mw), rate=0.2, hours=2.0)
    old = {"may_retire": True, "unit_mw": 100, "fixed_om_usd_per_mw_year": 8e4}
    return solve(
        n,
        costs={"unserved": 500},
        technologies={"gas": old},
        reliability={"lole_days": 30, "samples": 400},
    )


def test_plants_stay_open_to_meet_the_standard():
    """Least cost keeps one unit. Two are short on 55 days, and three on 12.

    The rounds aim well inside the target, which may take a fourth.
    """
    plan = closing(600.0)
    assert statuses(plan) == ["met"]
    assert 6 - round(plan.tables["retirements"]["mw"].sum() / 100) in (3, 4)


def test_a_year_that_misses_the_standard_closes_nothing():
    plan = closing(200.0)
    assert statuses(plan) == ["out_of_reach"]
    assert plan.tables["retirements"].empty
