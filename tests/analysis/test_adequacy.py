import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from adequacy_kit import assert_near, exact_lole_days, failing, judged, states
from dispatch_kit import GAS, HOURS, TOWN, mesh, solve, town, village
from pytest import approx
from study_kit import inputs_of, problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main, results
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.credits import elcc_table
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, YearOfPlan
from pypsa_largeloads.evaluation.adequacy.units import shares_up
from pypsa_largeloads.model.operation.forced_outages import set_forced_outages
from pypsa_largeloads.planning import rebuild

pytestmark = quiet


@pytest.fixture(scope="module")
def one_bus():
    """130 MW in units of 50, 50 and 30, behind a line that never binds."""
    n = town(plant_mw=130.0)
    set_forced_outages(n, "gas", forced_outage_rate=0.1, mean_repair_hours=18, outage_unit_mw=50)
    return n, solve(n)


@pytest.fixture(scope="module")
def two_buses():
    """A town of 80 MW with its own 50 MW, and 100 MW behind a line of 60."""
    n = town([80] * 16, line_mw=60.0)
    n.add("Generator", "local", bus="east", carrier="gas", p_nom=50, marginal_cost=2000.0)
    failing(n, hours=6 / 0.8).generators.loc["local", "forced_outage_rate"] = 0.2
    n.generators.loc["plant", "mean_repair_hours"] = 6 / 0.9
    return n, solve(n)


def test_one_bus_agrees_with_convolution(one_bus):
    row, tables = judged(*one_bus, samples=3000, network_days=0)
    chance, mw = states([50, 50, 30], [0.1] * 3)
    short = (np.array(TOWN)[:, None] - mw).clip(min=0)
    hours = HOURS * (short > 0) @ chance
    mwh = HOURS * short @ chance
    lole = exact_lole_days([50, 50, 30], 0.1, 3, np.reshape(TOWN, (4, 4)))
    depth = mwh.sum() / hours.sum()
    assert_near(row, lole_days=lole, lolh_hours=hours.sum(), eue_mwh=mwh.sum(), mean_event_mw=depth)
    assert_near(tables["adequacy_hours"].iloc[12], lolh_hours=hours[2::4].sum())
    assert tables["adequacy_months"]["eue_mwh"].tolist() == approx([row["eue_mwh"], *[0] * 11])
    assert np.isnan(row["network_lole_days"])


def test_two_buses_agree_with_the_hand(two_buses):
    """Steps are independent. Both out (0.02): 80 MW short. The far plant out (0.08): 30 MW. The
    local one out (0.18): 20 MW, which only the line causes."""
    exact = {
        "lolh_hours": 8760 * 0.28,
        "eue_mwh": 8760 * (1.6 + 2.4 + 3.6),
        "lole_days": 365 * (1 - 0.72**4),
        "events": 365 / 4 * (0.28 + 15 * 0.28 * 0.72),
        "network_eue_mwh": 8760 * 3.6,
        "network_lole_days": 365 * (0.9**4 - 0.72**4),
    }
    assert_near(judged(*two_buses, samples=1500, network_days=366)[0], **exact)
    # A quarter of the days, weighted, has the same means.
    assert_near(judged(*two_buses, samples=2500, network_days=1)[0], **exact)


def test_the_seed_alone_decides_the_result_on_threads_and_on_a_cluster(two_buses):
    options = {"samples": 40, "network_days": 2}
    one = judged(*two_buses, workers=1, **options)[1]
    three = judged(*two_buses, workers=3, **options)[1]
    for name, table in one.items():
        pd.testing.assert_frame_equal(table, three[name], check_exact=True)
    other = judged(*two_buses, seed=1, samples=40, network_days=0)[0]
    assert other["eue_mwh"] != approx((one["adequacy"].eval("eue_mwh - network_eue_mwh")).item())
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(**local, host="127.0.0.1", processes=False, protocol="tcp") as client:
        remote = judged(*two_buses, scheduler=client, **options)[1]
    pd.testing.assert_frame_equal(remote["adequacy"], one["adequacy"], check_exact=True)


def test_sampling_stops_at_the_precision(one_bus):
    row = judged(*one_bus, precision=0.05, network_days=0)[0]
    assert row["lole_days_se"] <= 0.05 * row["lole_days"]
    with pytest.warns(ll.LargeLoadsWarning, match="did not reach the precision"):
        judged(*one_bus, precision=0.05, samples=int(row["samples"]) - 200, network_days=0)


def test_outage_data_is_given_to_a_finished_plan(one_bus):
    n, plan = one_bus
    rate = "technologies.gas.forced_outage_rate"
    row = judged(n, plan, samples=1500, network_days=0, overrides={rate: 0.3})[0]
    assert_near(row, lole_days=exact_lole_days([50, 50, 30], 0.3, 3, np.reshape(TOWN, (4, 4))))
    assert row["conditions"] == f"{rate}=0.3"
    assert "--set" in problems_of(judged, town(plant_mw=130.0), plan)[0]
    for key, cause in (("lead_times.gas", "no outage data"), (rate.replace("gas", "gaz"), "'gas'")):
        assert cause in problems_of(judged, n, plan, overrides={key: 0})[0]


def test_missing_and_bad_outage_data_is_refused():
    target = {"reliability": {"lole_days": 0.1}}
    (missing,) = problems_of(inputs_of, town(), **target)
    assert "technologies.gas.forced_outage_rate: is missing" in missing
    rated = {"gas": {"forced_outage_rate": 0.1}}
    (missing,) = problems_of(inputs_of, town(), **target, technologies=rated)
    assert "technologies.gas.mean_repair_hours: is missing" in missing
    (bad,) = problems_of(inputs_of, failing(town(), rate=5.0), **target)
    assert "Generator plant: forced_outage_rate is 5.0" in bad
    new = {"kind": "generator", "sites": "all", "variable_usd_per_mwh": 1}
    new |= {"capital_usd_per_mw": 1, "fixed_om_usd_per_mw_year": 0}
    sections = {"technologies": {"oil": new}, "lead_times": {"oil": 0}}
    (missing,) = problems_of(inputs_of, failing(town()), **target, **sections)
    assert "technologies.oil.forced_outage_rate" in missing
    capped = {"lole_days": 0.1, "max_usd_per_mwh": 1e4}
    (pair,) = problems_of(inputs_of, failing(town()), reliability=capped)
    assert "max_usd_per_mwh: cannot limit the cost of reliability.lole_days" in pair
    n = failing(town())
    n.add("Bus", "homes", carrier="heat")
    n.add("Load", "warmth", bus="homes", p_set=5)
    n.add("Link", "pump", bus0="east", bus1="homes", p_nom=5, efficiency=3)
    (unseen,) = problems_of(inputs_of, n, **target)
    assert "cannot follow Link:pump" in unseen


def test_contracts_who_is_cut_and_credits():
    """Nothing fails. With 10 MW of data centres the town lacks 20, 20 and 30 MW in three steps.
    They may drop 8 MW, for 12 MW-steps in all, and are cut before the town."""
    n = failing(town(), rate=0.0)
    curtailment = {"usd_per_mwh": 50, "energy_share": 12 / 160, "depth": 0.8}
    sector = {"peak_mw": 10, "load_factor": 1, "shares": {"east": 1}, "unserved_usd_per_mwh": 500}
    sector["flexibility"] = {"curtailment": curtailment}
    plan = solve(n, large_loads={"data": sector})
    row, tables = judged(n, plan, samples=2, elcc=True)
    assert row["eue_mwh"] == approx((70 - 12) * HOURS)
    assert (row["lole_days"], row["network_eue_mwh"]) == approx((365 / 2, 0))
    cut = tables["adequacy_sectors"].set_index("sector")["eue_mwh"] / HOURS
    assert cut.to_dict() == approx({"base": 10 + 10 + 20, "data": 2 + 6 + 10})
    # With 22 MW less load only the worst step lacks anything, and curtailment covers its 8 MW.
    credits = tables["elcc"].set_index("name")
    assert credits.loc["data", ["mw", "firm_mw"]].tolist() == approx([8, 8], abs=0.01)
    assert credits.loc["gas", "credit"] == approx(1, abs=1e-3)
    assert credits["firm_mw_se"].tolist() == [0, 0]


def test_the_error_of_a_credit_is_its_spread_over_seeds():
    """Both systems meet the same outages, so a plant that never fails has no error at all."""
    rng = np.random.default_rng(0)
    n = failing(village(rng.uniform(60, 100, 120), plant_mw=110.0))
    n.generators["outage_unit_mw"] = 7.0
    sure = {"bus": "east", "forced_outage_rate": 0.0}
    n.add("Generator", "wind", carrier="wind", p_nom=40, p_max_pu=rng.random(120), **sure)
    n.add("Generator", "dam", carrier="hydro", p_nom=5, **sure)
    plan = solve(n)
    year = YearOfPlan(rebuild.rebuild_inputs(plan, network=n).inputs, plan, 2025)
    samplers = [year.estimate(seed, Effort(2, 1, network_days=0)).sampler for seed in range(16)]
    found = pd.concat([elcc_table(sampler, 60, 10) for sampler in samplers]).set_index("name")
    for name in ("wind", "gas"):
        own = found.loc[name]
        assert own["firm_mw_se"].mean() == approx(own["firm_mw"].std(), rel=0.35)
    assert found.loc["hydro", ["credit", "credit_se"]].mean().tolist() == approx([1, 0], abs=1e-3)


def test_weather_years_are_drawn_by_weight(tmp_path):
    town([105] * 16).export_to_netcdf(tmp_path / "hot.nc")
    n = failing(town([90] * 16, line_mw=95.0), rate=0.0)
    years = {"mild": {"weight": 3}, "hot": {"file": tmp_path / "hot.nc"}}
    row = judged(n, solve(n, weather_years=years), samples=1000)[0]
    assert_near(row, lole_days=365 / 4, eue_mwh=10 * 8760 / 4, network_eue_mwh=5 * 8760 / 4)


def test_fuelled_links_and_stores_behind_links_are_followed():
    """A Link gives 100 MW. A tank of 120 MWh gives half of it back: 10 MW for one step, on each
    of the two short days."""
    n = town()
    n.add("Bus", ["well", "tank"], carrier=["gas", "hydrogen"])
    n.generators.loc["plant", ["bus", "p_nom"]] = ["well", 500.0]
    n.add("Link", "turbine", bus0="well", bus1="west", carrier="turbine", p_nom=200, efficiency=0.5)
    n.add("Link", "fill", bus0="east", bus1="tank", carrier="fill", p_nom=50, efficiency=0.8)
    n.add("Link", "cell", bus0="tank", bus1="east", carrier="cell", p_nom=100, efficiency=0.5)
    n.add("Store", "tank", bus="tank", e_nom=120, e_cyclic=True)
    n.links["forced_outage_rate"] = 0.0
    row = judged(n, samples=2)[0]
    assert (row["eue_mwh"], row["network_eue_mwh"]) == approx(((40 - 20) * HOURS, 0))


def test_storage_without_a_rate_fails_as_in_reeds_unless_missing_data_is_ideal():
    """A quarter of the hours lean on 10 MW of a battery, which is out for 2% of the time."""
    n = failing(village([50, 50, 110, 50] * 4), rate=0.0)
    n.add("StorageUnit", "battery", bus="east", carrier="battery", p_nom=20, max_hours=48)
    plan = solve(n)
    with pytest.warns(ll.LargeLoadsWarning, match="battery states no.*the 2% of NREL's ReEDS"):
        row = judged(n, plan, samples=4000, network_days=0)[0]
    assert_near(row, lolh_hours=0.02 * 2190, eue_mwh=10 * 0.02 * 2190)
    ideal = replace(plan, study=plan.study.with_overrides({"missing_data": "ideal"}))
    assert judged(n, ideal, samples=1000, network_days=0)[0]["eue_mwh"] == 0


def full_dispatch_mwh(n, draws):
    """By PyPSA alone: each draw's least shortage on the network, with storage through all days.

    The draws lie end to end in one model, each with a battery of its own.
    """
    available = n.get_switchable_as_dense("Generator", "p_max_pu")
    available = pd.concat([available * up.T for up in draws], ignore_index=True)
    load = pd.concat([n.loads_t.p_set] * len(draws), ignore_index=True)
    draw_of = available.index // len(n.snapshots)
    weightings = n.snapshot_weightings.iloc[0].to_numpy()
    n = n.copy()
    n.set_snapshots(available.index)
    n.snapshot_weightings.loc[:, :] = weightings
    n.generators_t.p_max_pu, n.loads_t.p_set = (
        available.set_axis(n.snapshots),
        load.set_axis(n.snapshots),
    )
    n.generators["marginal_cost"] = 0.0
    battery = n.storage_units.loc["battery", ["bus", "p_nom", "max_hours", "efficiency_store"]]
    n.remove("StorageUnit", "battery")
    for number in range(len(draws)):
        on = 1.0 * (draw_of == number)
        terms = {"p_max_pu": on, "p_min_pu": -on, "cyclic_state_of_charge": True}
        n.add("StorageUnit", f"battery {number}", **terms, **battery)
    for name, bus in n.loads["bus"].items():
        shed = {"p_nom": 1.0, "p_max_pu": n.loads_t.p_set[name], "marginal_cost": 1.0}
        n.add("Generator", f"shed {name}", bus=bus, **shed)
    n.optimize(log_to_console=False, include_objective_constant=False)
    shed_mw = n.generators_t.p.filter(like="shed").sum(axis=1)
    return np.bincount(draw_of, shed_mw * n.snapshot_weightings["generators"])


@pytest.mark.parametrize("battery", [False, True])
def test_what_the_screen_misses_against_a_full_dispatch(battery):
    n = failing(mesh(0), rate=0.15)
    n.generators["outage_unit_mw"] = 45.0
    n.lines["s_nom"] *= 0.55
    n.storage_units["p_nom"] *= battery
    n.storage_units["forced_outage_rate"] = 0.0
    plan = solve(n)
    year = YearOfPlan(rebuild.rebuild_inputs(plan, network=n).inputs, plan, 2025)
    found = year.estimate(0, Effort(4, 1, network_days=366))
    draws = [found.sampler.draw(number).outages for number in range(4)]
    full = full_dispatch_mwh(n, [shares_up(d, np.array([0, 1, -1]), 0, 24) for d in draws])
    mwh = found.figures[:, tally.MWH]
    screened = mwh - found.figures[:, tally.NETWORK_MWH]
    assert screened.sum() < 0.9 * sum(full)
    if battery:
        assert mwh.sum() == approx(sum(full), rel=0.1)
    else:
        assert mwh == approx(full, rel=1e-4, abs=1)


def test_the_command_adds_its_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(results, "refresh_report", lambda *_: None)
    n = failing(town())
    n.generators["outage_unit_mw"] = 5.0
    n.export_to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "study.yaml").write_text(
        "format_version: 1\nnetwork: grid.nc\nyears: {first: 2025, last: 2025}\n"
        "costs: {discount_rate: 0, unserved: 1000}\ndays: {count: 1, tested: 0}\n"
        "outage_screens: false\n"
    )
    out = str(tmp_path / "out")
    assert main(["run", str(tmp_path / "study.yaml"), "--out", out]) == 0
    assert main(["adequacy", out, "--samples", "50", "--elcc"]) == 0
    flags = shlex.split(capsys.readouterr().out.partition("the credits of 2025:")[2])
    credit = float(flags[1].removeprefix("peak.credits.gas="))
    assert ll.open_plan(out).tables["adequacy"]["samples"].tolist() == [50]
    assert main(["adequacy", out, "--samples", "0"]) == 2
    assert 0 < credit < 1
    gas = [f"technologies.gas.{key}={value}" for key, value in GAS.items()]
    for setting in ("lead_times.gas=0", "peak.required=true", *gas):
        flags += ["--set", setting]
    assert main(["run", str(tmp_path / "study.yaml"), "--out", f"{out}2", *flags]) == 0
    assert ll.open_plan(f"{out}2").orders["mw"].sum() == approx(120 / credit - 100, rel=1e-3)


def test_corridors_retirements_and_delays_count_as_planned_and_reserves_are_given_up():
    """The corridor doubles the line to 120 MW, the spare plant closes, and 5 of the 10 MW of data
    centres wait. So of 95 MW, all is served but for what the losses add."""
    n = town([90] * 16, line_mw=60.0, plant_mw=95.0)
    n.add("Generator", "spare", bus="east", carrier="oil", p_nom=50, marginal_cost=30.0)
    delay = {"usd_per_mw_year": 1, "share": 0.5}
    sector = {
        "peak_mw": 10,
        "load_factor": 1,
        "shares": {"east": 1},
        "flexibility": {"delay": delay},
    }
    n = failing(n, rate=0.0)
    n.lines["r"] = 10.0
    plan = solve(
        n,
        technologies={"oil": {"may_retire": True, "fixed_om_usd_per_mw_year": 1e8}},
        corridors={"second": {"beside": "tie", "capital_usd": 1, "lead_time_years": 0}},
        reserves={"mw": 20},
        losses={},
        large_loads={"data": sector},
    )
    row = judged(n, plan, samples=2)[0]
    assert 0 < row["network_eue_mwh"] < 8760
    assert row["eue_mwh"] == approx(row["network_eue_mwh"])
    assert row["eue_mwh"] == approx(plan.summary["unserved_mwh"]["2025"], rel=0.01)
