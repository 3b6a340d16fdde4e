"""Hedged plans: by hand, against a separate extensive form, and as users meet them."""

import warnings
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import extensive_form as ef
import numpy as np
import pypsa
import pytest
import yaml
from dispatch_kit import mesh, town, village
from plan_cases import write_study
from pytest import approx
from study_kit import problems_of, quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main, results
from pypsa_largeloads.cli.scenarios import show_hedged
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.scenarios import hedged_plan
from pypsa_largeloads.planning.scenarios.draw import reduce
from pypsa_largeloads.planning.scenarios.following import after, taken_before
from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.interior_point.barrier import Barrier
from pypsa_largeloads.solver.interior_point.method import InteriorPoint
from pypsa_largeloads.solver.interior_point.stand_ins import stand_ins
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.risk import Risk
from pypsa_largeloads.solver.workers.executor import day_workers

pytestmark = quiet
SCALE = "large_loads.servers.scale"
NEVER_FAILS = "technologies.gas.forced_outage_rate"


def plant(usd, **more):
    return {"capital_usd_per_mw": usd, "fixed_om_usd_per_mw_year": 0, **more}


def newsvendor(scenarios, **sections):
    """The town uses all 100 MW. Servers ask for 10 MW in 2026, and gas takes a year.

    A MW of gas costs 1 million USD, and saves (500 - 20) x 8,760 = 4.2048 million if it is used.
    """
    sections = {
        "years": {"first": 2025, "last": 2026},
        "costs": {"unserved": 500},
        "lead_times": {"gas": 1},
        "technologies": {"gas": plant(1e6)},
        "large_loads": {
            "servers": {"mw": {"east": {2025: 0, 2026: 10}}, "tariff_usd_per_mwh": 100}
        },
        "uncertainty": scenarios and {"known_in": 2026, "scenarios": scenarios},
    } | sections
    return study(**sections)


FLAT = [100.0] * 8
TOWN_USD = 2 * 100 * 8760 * 20
THREE = {
    "boom": {"probability": 0.4, "set": {SCALE: 3}},
    "late": {"probability": 0.1, "set": {"lead_times.gas": 2}},
    "base": {"probability": 0.5},
}


TWO = {"boom": THREE["boom"], "base": {"probability": 0.6}}


def written(folder, stated):
    """The study as a file, beside its town."""
    town(FLAT).export_to_netcdf(folder / "grid.nc")
    values = stated.to_dict() | {"network": "grid.nc"}
    (folder / "study.yaml").write_text(yaml.safe_dump(values, sort_keys=False))
    return str(folder / "study.yaml")


@pytest.fixture(scope="module")
def hedged(tmp_path_factory):
    return ll.solve(ll.load_study(written(tmp_path_factory.mktemp("hedged"), newsvendor(THREE))))


def test_the_newsvendor_by_hand(hedged):
    # The 11th to 30th MW pay with 0.4 x 4.2 > 1. In `late` all 30 are paid for, and never serve.
    used, lost = 8760 * 20, 8760 * 500
    costs = TOWN_USD + 30e6 + np.array([30 * used, 10 * lost, 10 * used])
    foreseen = TOWN_USD + np.array([30e6 + 30 * used, 10 * lost, 10e6 + 10 * used])
    unhedged = TOWN_USD + 10e6 + np.array([10 * used + 20 * lost, 10 * lost, 10 * used])
    chances = np.array([0.4, 0.1, 0.5])
    table = hedged.tables["scenarios"]
    assert table["total_cost_usd"].tolist() == approx(costs)
    assert table["regret_usd"].tolist() == approx(costs - foreseen, abs=1)
    assert table["unserved_mwh"].tolist() == approx([0, 87600, 0], abs=1e-3)
    assert table["large_load_peak_mw"].tolist() == approx([30, 10, 10])
    assert table["changes"].tolist() == [f"{SCALE}=3", "lead_times.gas=2", ""]
    assert hedged.total_cost_usd == approx(chances @ costs)
    assert hedged.costs["discounted_usd"].sum() == approx(chances @ costs)
    assert hedged.summary["value_of_hedging_usd"] == approx(chances @ (unhedged - costs))
    assert hedged.summary["value_of_information_usd"] == approx(chances @ (costs - foreseen))
    assert hedged.tables["common_orders"]["mw"].tolist() == approx([30])
    orders = hedged.orders.set_index("scenario")
    assert orders["service_year"].to_dict() == {"boom": 2026, "late": 2027, "base": 2026}
    assert orders["capital_usd"].tolist() == approx([30e6] * 3)
    assert hedged.capacity.query("carrier == 'gas'")["mw"].tolist() == approx([100, 127])
    # The contract is for 18 MW in expectation.
    stranded = hedged.tables["stranded"].iloc[0]
    assert stranded["stranded_usd"] == approx(30e6)
    assert stranded["minimum_take_share"] == approx(30e6 / (18 * 8760 * 100))
    # Only `boom` is tight, so its price repays the plant: 0.4 x (price - 20) x 8,760 = 1 million.
    prices = {k: p.demand["usd_per_mwh"].iloc[-1] for k, p in hedged.scenarios.items()}
    assert prices == approx({"boom": 20 + 1e6 / 0.4 / 8760, "late": 500, "base": 20})


def test_a_run_without_valuation_takes_one_solve(tmp_path, monkeypatch):
    solves = []
    solve = Problem.solve
    monkeypatch.setattr(Problem, "solve", lambda *a, **k: solves.append(a) or solve(*a, **k))
    path = written(tmp_path, newsvendor(TWO).with_overrides({"uncertainty.valuation": False}))
    assert main(["check", path]) == main(["run", path, "--out", str(tmp_path / "out")]) == 0
    plan = ll.open_plan(tmp_path / "out")
    assert len(solves) == 1 and list(plan.study.uncertainty.scenarios) == list(TWO)
    assert plan.total_cost_usd == approx(TOWN_USD + 30e6 + 18 * 8760 * 20)
    assert plan.tables["common_orders"]["mw"].tolist() == approx([30])
    assert plan.summary["value_of_hedging_usd"] is plan.summary["value_of_information_usd"] is None
    assert "stranded" not in plan.tables and plan.tables["scenarios"]["regret_usd"].isna().all()
    assert "Regret" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_certain_sector_is_not_charged_for_the_hedge_of_another():
    """35 MW are ordered: 5 for the mill, and 30 for the servers, of which 20 are a hedge."""
    loads = {"servers": {2025: 0, 2026: 10}, "mill": {2025: 0, 2026: 5}}
    stated = newsvendor(TWO, large_loads={k: {"mw": {"east": mw}} for k, mw in loads.items()})
    table = ll.solve(stated, network=village(FLAT)).tables["stranded"].set_index("sector")
    assert table["stranded_usd"].to_dict() == approx({"servers": 30e6, "mill": 5e6})


def test_each_scenario_is_saved_as_an_ordinary_result(hedged, tmp_path):
    hedged.save(tmp_path)
    opened = ll.open_plan(tmp_path)
    assert opened.summary == hedged.summary and list(opened.scenarios) == list(THREE)
    n = pypsa.Network(tmp_path / "scenarios" / "boom" / "network.nc")
    assert n.generators.query("carrier == 'gas'")["p_nom"].sum() == approx(130)
    assert "plan.scenarios[NAME]" in problems_of(ll.headroom, opened)[0]
    # A later plan takes the scenarios' results away, and leaves what is the user's.
    (tmp_path / "scenarios" / "boom" / "notes.txt").write_text("mine")
    hedged.scenarios["base"].save(tmp_path)
    assert [path.name for path in tmp_path.glob("scenarios/*/*")] == ["notes.txt"]


def test_the_commands_stress_and_adequacy_test_every_scenario(hedged, tmp_path, monkeypatch):
    """No unit fails, so only `late` is short, by the servers' 10 MW."""
    hedged.save(tmp_path)
    year = [str(tmp_path), "--year", "2026"]
    with monkeypatch.context() as patch:
        # The next command's report has the tables of both.
        patch.setattr(results, "refresh_report", lambda *_: None)
        assert main(["stress", *year]) == 0
    few = ["--samples", "3", "--network-days", "0", "--set", f"{NEVER_FAILS}=0"]
    assert main(["adequacy", *year, *few]) == 0
    tables = ll.open_plan(tmp_path).tables
    for name, column in (("stress", "unserved_mwh"), ("adequacy", "eue_mwh")):
        short = tables[name].set_index("scenario")[column]
        assert short.to_dict() == approx({"boom": 0, "late": 87600, "base": 0}, abs=1e-3)
    own = ll.open_plan(tmp_path).scenarios.values()
    assert [len(plan.tables["adequacy_months"]) for plan in own] == [12] * 3


def test_a_save_that_fails_leaves_every_scenario_as_it_was(hedged, tmp_path):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    hedged.save(tmp_path)
    (tmp_path / "scenarios" / "base" / "tables.xlsx").write_text("mine")
    before = files()
    with pytest.raises(ll.InputError, match="base/tables.xlsx exists already"):
        hedged.save(tmp_path, excel=True)
    assert files() == before


def test_a_saved_plan_is_judged_under_other_scenarios(hedged, tmp_path, capfd):
    show_hedged(hedged)
    assert "Value of hedging" in capfd.readouterr().out
    hedged.save(tmp_path / "out")
    bust = {"probability": 0.5, "set": {SCALE: 0}}
    judge = ["judge", str(tmp_path / "out")]
    path = written(tmp_path, newsvendor({"bust": bust | {"probability": 1}}))
    # Whole, a model this small may be solved in the millisecond that HiGHS is always given.
    assert main([*judge, path, "--time-limit", "1e-9", "--method", "benders"]) == 4
    assert "The time ran out before every scenario was judged" in capfd.readouterr().err
    other = newsvendor({"bust": bust, "more": {"probability": 0.5, "set": {SCALE: 4}}})
    assert main([*judge, written(tmp_path, other)]) == 0
    table = ll.open_plan(tmp_path / "out").tables["judged"]
    assert table["regret_usd"].tolist() == approx([30e6, 10 * (8760 * 480 - 1e6)])
    assert table["unserved_mwh"].tolist() == approx([0, 87600], abs=1e-3)


@pytest.mark.parametrize("valuation", [True, False])
def test_a_plan_is_judged_without_regrets_if_they_are_stopped_or_not_wanted(hedged, valuation):
    def stop(text):
        if "foresight" in text:
            assert valuation
            raise KeyboardInterrupt

    other = newsvendor({"bust": {"probability": 1, "set": {SCALE: 0}}})
    other = other.with_overrides({"uncertainty.valuation": valuation})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        table = ll.judge(hedged, other, network=town(FLAT), on_step=stop)
    assert table["total_cost_usd"].tolist() == approx([TOWN_USD + 30e6])
    assert table["regret_usd"].isna().all()
    assert any("regrets are not known" in str(own.message) for own in said) == valuation


def test_equal_scenarios_give_the_deterministic_plan():
    same = {"a": {"probability": 0.25}, "b": {"probability": 0.75}}
    stated = newsvendor(same, large_loads={}, demand={"annual_growth": 0.1})
    plan = ll.solve(stated, network=village(FLAT))
    assert plan.total_cost_usd == approx(TOWN_USD + 10e6 + 10 * 8760 * 20)
    assert plan.orders["mw"].tolist() == approx([10, 10])
    values = [plan.summary[f"value_of_{name}_usd"] for name in ("hedging", "information")]
    assert values == approx([0, 0], abs=1)


def test_a_tree_agrees_with_the_extensive_form():
    rng = np.random.default_rng(1)
    load = rng.uniform(60, 100, 8)
    mw = np.cumsum(rng.uniform(5, 25, 4))
    lead, price = {"gas": 2, "oil": 1}, {"gas": 1e6, "oil": 5e5}
    dear = float(rng.uniform(1.2e6, 2e6))
    futures = [
        (0.3, 0.3 * mw, lead, price | {"gas": dear}),
        (0.42, 1.5 * mw, lead, price),
        (0.28, 1.5 * mw, lead | {"gas": 3}, price),
    ]
    later = {
        "soon": {"probability": 0.6},
        "late": {"probability": 0.4, "set": {"lead_times.gas": 3}},
    }
    tree = {
        "bust": {
            "probability": 0.3,
            "set": {SCALE: 0.3, "technologies.gas.capital_usd_per_mw": dear},
        },
        "boom": {
            "probability": 0.7,
            "set": {SCALE: 1.5},
            "then": {"known_in": 2027, "scenarios": later},
        },
    }
    risk = {"alpha": 0.65, "omega": 0.6}
    oil = plant(5e5, kind="generator", sites=["east"], variable_usd_per_mwh=90)
    stated = study(
        years={"first": 2025, "last": 2028},
        days={"count": 2, "tested": 0},
        costs={"unserved": ef.UNSERVED, "discount_rate": ef.RATE},
        lead_times=lead,
        technologies={"gas": plant(1e6), "oil": oil},
        large_loads={"servers": {"mw": {"east": dict(zip(ef.YEARS, mw.tolist(), strict=True))}}},
        uncertainty={"known_in": 2026, "scenarios": tree, "risk_preference": risk},
    )
    plan = ll.solve(stated, network=village(load), method="benders", gap=1e-7)

    def seen(s, year):
        return 0 if year < 2026 else min(s, 1) if year < 2027 else s

    objective, costs = ef.optimum(load, futures, seen, **risk)
    assert (plan.status, plan.method) == ("optimal", "benders")
    assert list(plan.scenarios) == ["bust", "boom/soon", "boom/late"]
    assert plan.summary.get("risk_adjusted_cost_usd", plan.total_cost_usd) == approx(objective)
    assert plan.tables["scenarios"]["total_cost_usd"].tolist() == approx(costs, rel=1e-4)
    alone = [ef.optimum(load, [(1.0, *f[1:])], lambda s, year: s)[0] for f in futures]
    assert plan.tables["scenarios"]["foresight_cost_usd"].tolist() == approx(alone)
    barrier = Job.of(method="interior_point", gap=1e-7)
    models = Problem.pose(pipeline.prepare(stated, village(load)), barrier).models
    for omega in (0.0, 0.5):
        found = Problem(models, barrier, Risk(0.65, omega) if omega else None).solve().solution
        assert found.status == "optimal"
        assert found.best.usd == approx(ef.optimum(load, futures, seen, 0.65, omega)[0])


def test_scenarios_on_a_secure_mesh_under_a_cap_agree_between_methods():
    stated = newsvendor(
        TWO,
        days={"source": "all", "storage": "daily"},
        costs={"unserved": 500, "capital": "annualised"},
        security={"outages": "lines"},
        policy={"co2_cap_t": 1.5e5},
        technologies={"gas": plant(3e6), "wind": plant(6e6)},
        lead_times={"gas": 1, "wind": 1},
    )
    cuts = ll.solve(stated, network=mesh(0, 3), method="benders", gap=1e-4)
    job = Job.of(method="whole", gap=1e-7)
    whole = Problem.pose(pipeline.prepare(stated, mesh(0, 3)), job)
    both, boom = (own.solve().solution for own in (whole, whole.of_scenarios(whole.models[:1])))
    assert cuts.total_cost_usd == approx(both.best.usd, 1e-4)
    assert cuts.tables["scenarios"]["foresight_cost_usd"][0] == approx(boom.best.usd, 1e-4)
    first = cuts.orders.query("order_year == 2025").pivot(
        index="name", columns="scenario", values="mw"
    )
    assert len(first) and np.ptp(first.fillna(0).to_numpy(), axis=1) == approx(0, abs=1e-4)


def late_gas():
    """Before 2027, `late` and `base` have the same days under every plan."""
    scenarios = THREE | {"late": {"probability": 0.1, "set": {"lead_times.gas": 3}}}
    return newsvendor(
        scenarios,
        years={"first": 2025, "last": 2027},
        days={"count": 3, "tested": 0},
        large_loads={"servers": {"mw": {"east": {2025: 0, 2026: 10, 2027: 20}}}},
        technologies={"gas": plant(1e5), "wind": plant(2e5)},
        lead_times={"gas": 2, "wind": 1},
    )


@pytest.fixture(scope="module")
def futures():
    job = Job.of(method="interior_point", gap=1e-6)
    return Problem.pose(pipeline.prepare(late_gas(), mesh(0, 8)), job)


def trial_of(futures, method="interior_point", count=3, risk=None, question=None, **terms):
    job = replace(futures.job, **{"memory": ll.Memory()} | terms)
    models = [replace(model, method=method) for model in futures.models[:count]]
    return Problem(models, job, risk).solve(question)


def joint_solve(futures, **terms):
    return trial_of(futures, **terms).solution


def test_the_barrier_alone_solves_the_joint_model_with_each_day_once(futures):
    found = joint_solve(futures)
    split = found.split
    first = stand_ins(split, Planning(split)).reshape(3, 3, 3)
    own = np.arange(27).reshape(3, 3, 3)
    # By scenario (boom, late, base), year and day. Nothing differs in 2025.
    assert (first[:, 0] == own[0, 0]).all() and (first[2, 1] == own[1, 1]).all()
    assert (first[:2, 1] == own[:2, 1]).all() and (first[:, 2] == own[:, 2]).all()
    cuts = joint_solve(futures, method="benders")
    assert found.status == "optimal" and found.best.usd == approx(cuts.best.usd, rel=2e-6)

    workers = day_workers(split.parametrics, 1)
    barrier = Barrier(split, workers)
    assert barrier.open()
    for _ in range(40):
        if barrier.gap > 1e-7:
            barrier.step(relaxed=False)
    plan, _, dispatch = barrier.read()
    workers.close()
    usd = split.master.cost @ plan + cuts.best.day_usd[own[:, 0]].sum()
    usd += sum(split.weights[k] * split.days[k].block.cost @ x for k, x in dispatch.items())
    assert usd == approx(cuts.best.usd, rel=2e-6) and split.master.violation(plan) < 1e-3


def test_the_barrier_weighs_the_scenarios_as_the_aversion_to_risk_does(futures, monkeypatch):
    def solve(method):
        return joint_solve(futures, method=method, gap=1e-4, risk=risk)

    risk = Risk(0.8, 0.9)
    cuts = solve("benders")
    neutral = [part.solution.best.usd for part in trial_of(futures).parts]
    assert risk.objective(np.array(neutral), futures.probabilities) > 1.0003 * cuts.best.usd
    monkeypatch.setattr(InteriorPoint, "_cut", lambda _: "stalled")
    found = solve("interior_point")
    assert found.status == "optimal" and found.best.usd == approx(cuts.best.usd, rel=1e-4)


def test_a_solve_for_the_cost_alone_keeps_its_gap_in_fewer_rounds(futures):
    def solve(**terms):
        return joint_solve(futures, count=1, gap=0.005, **terms)

    rough, full = solve(cost_only=True), solve()
    assert rough.proof.lower_usd <= full.best.usd <= rough.best.usd <= full.best.usd / 0.995
    assert rough.status == "optimal" and rough.rounds < full.rounds


def test_the_barrier_gives_a_cost_when_first_orders_fix_some_years(futures):
    boom = futures.models[0]
    nothing = SimpleNamespace(model=boom, x=np.zeros(len(boom.split.master.cost)))
    question = after(taken_before(nothing, 2026))

    def solve(**terms):
        return joint_solve(futures, count=1, gap=1e-3, question=question, **terms)

    rough = solve(cost_only=True)
    assert len(rough.best.dispatch) == 9 and rough.best.usd == approx(solve().best.usd, rel=1e-3)


def test_a_stopped_joint_solve_resumes(futures, tmp_path):
    def stop(progress):
        if progress.round == 10:
            raise KeyboardInterrupt

    full = joint_solve(futures)
    checkpoint = tmp_path / "checkpoint.npz"
    stopped = joint_solve(futures, progress=stop, checkpoint=checkpoint)
    resumed = joint_solve(futures, checkpoint=checkpoint)
    assert stopped.status == "interrupted" and stopped.best.usd > full.best.usd
    assert resumed.best.usd == approx(full.best.usd, rel=2e-6) and resumed.rounds < full.rounds


@pytest.mark.parametrize("method", ["benders", "interior_point"])
def test_a_cluster_finds_the_hedged_plan_of_threads(futures, method):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, processes=False, protocol="tcp", **options) as local:
        remote = joint_solve(futures, method=method, scheduler=local.scheduler_address)
    assert remote.best.plan == approx(joint_solve(futures, method=method).best.plan, abs=1e-6)


@pytest.mark.parametrize(("step", "status"), [("together", "interrupted"), ("Follow", "optimal")])
def test_a_stopped_run_keeps_its_hedged_plan(step, status, tmp_path):
    steps = []

    def stop(progress):
        if step in steps[-1] and progress.round >= (4 if step == "together" else 1):
            raise KeyboardInterrupt

    prepared = pipeline.prepare(newsvendor(TWO), town(FLAT))
    options = {"method": "interior_point", "gap": 1e-6, "progress": stop}
    pipeline.solve_prepared(prepared, callback=steps.append, **options).save(tmp_path)
    plan = ll.open_plan(tmp_path)
    assert plan.status == status and list(plan.scenarios) == list(TWO)
    assert plan.summary["value_of_hedging_usd"] is plan.summary["value_of_information_usd"] is None
    assert "The value of hedging is not known. The run was stopped first." in plan.warnings
    assert not any("foresight" in text for text in steps)


def test_a_stochastic_network_is_planned_as_pypsa_plans_it():
    n = village([80.0, 100, 120, 90], plant_mw=0.0)
    n.generators[["p_nom_extendable", "capital_cost"]] = True, 4e5
    n.add("Generator", "shed", bus="east", carrier="load", p_nom=1000, marginal_cost=300.0)
    n.set_scenarios({"low": 0.7, "high": 0.3})
    n.loads_t.p_set["high", "town"] *= 1.5
    n.set_risk_preference(alpha=0.8, omega=0.5)
    stated = study(
        years={"first": 2025, "last": 2025}, lead_times={"gas": 0}, days={"source": "all"}
    )
    plan = ll.solve(stated, network=n)
    n.optimize(log_to_console=False, include_objective_constant=False)
    assert plan.summary["risk_adjusted_cost_usd"] == approx(n.objective)
    assert plan.tables["common_orders"]["mw"].sum() == approx(
        n.generators.p_nom_opt["low", "plant"]
    )


def test_warnings_that_differ_only_in_a_figure_are_given_once():
    own = {"a": ["Same.", "At 7.5 rad.", "Bus 1."], "b": ["Same.", "At 11.2 rad.", "Bus 2."]}
    assert list(hedged_plan.merged_warnings(own)) == [
        "Same.",
        "In a, b, with the figures of a: At 7.5 rad.",
        "In a: Bus 1.",
        "In b: Bus 2.",
    ]


def changed(**changes):
    return {"a": {"probability": 0.5}, "b": {"probability": 0.5, **changes}}


TWICE = {
    "known_in": 2027,
    "scenarios": {"c": {"probability": 1, "set": {"lead_times": {"gas": 3}}}},
}


@pytest.mark.parametrize(
    ("scenarios", "sections", "message"),
    [
        (changed(probability=0.4), {}, "sum to 0.9"),
        (changed(set={"years.last": 2030}), {}, "changes years, which is already known"),
        (changed(set={"costs.discount_rate": 0.1}), {}, "changes costs.discount_rate"),
        (changed(set={"technologies.gas.unit_mw": 5}), {}, "changes technologies.gas.unit_mw"),
        (changed(set={"lead_time.gas": 5}), {}, "The scenario 'b'.*Did you mean 'lead_times'"),
        (changed(set={"lead_times.gas": 2}, then=TWICE), {}, "already known from 'b'"),
        (changed(then=TWICE | {"known_in": 2026}), {}, "must be later than 2026"),
        (changed(then={"known_in": 2027, "scenarios": {"c": {}}}), {}, "c.probability: is missing"),
        (changed(), {"uncertainty": {"scenarios": changed()}}, "known_in is missing"),
        (changed(), {"uncertainty": {"known_in": 2026}}, "has no futures"),
        (
            changed(),
            {"uncertainty": {"known_in": 2026, "draw": {"keep": 2}}},
            "nothing is uncertain",
        ),
    ],
)
def test_bad_scenarios_are_refused(scenarios, sections, message):
    with pytest.raises(ll.InputError, match=message):
        pipeline.prepare(newsvendor(scenarios, **sections), town(FLAT))


def test_drawn_projects_come_whole_and_as_often_as_they_are_likely(tmp_path):
    rows = ["a,east,40,2026,0.25", "b,west,10,2026,1"]
    drawn = []
    for order in (rows, rows[::-1]):
        (tmp_path / "list.csv").write_text("\n".join(["name,bus,mw,start,likelihood", *order]))
        draw = {"keep": 9, "samples": 2000, "seed": 1, "delays": {"gas": {0: 0.6, 2: 0.4}}}
        stated = newsvendor(
            None,
            large_loads={"servers": {"projects": tmp_path / "list.csv"}},
            uncertainty={"known_in": 2026, "draw": draw},
        )
        found = {}
        for future, own in pipeline.prepare(stated, town(FLAT)).scenarios:
            mw = own.inputs.large_loads["servers"].mw.loc[2026].sum()
            years = own.inputs.study.lead_times["gas"]
            found[mw, years] = future.probability
            count = 1 + (mw > 10)
            assert (
                future.description == f"{count} of the projects of servers; lead_times.gas={years}"
            )
        drawn.append(found)
    assert drawn[0] == drawn[1]
    assert drawn[0] == approx({(10, 1): 0.45, (10, 3): 0.3, (50, 1): 0.15, (50, 3): 0.1}, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_reduction_keeps_one_point_of_each_cluster_with_its_weight(seed):
    rng = np.random.default_rng(seed)
    cluster = rng.choice(3, 60, p=[0.5, 0.3, 0.2])
    points = 50.0 * np.eye(3)[cluster] + rng.normal(size=(60, 3))
    kept, chances = reduce(points, 3)
    assert all(cluster[a] != cluster[b] for a, b in combinations(kept, 2))
    assert chances == approx([np.mean(cluster == cluster[k]) for k in kept])


def test_a_file_that_a_scenario_names_lies_beside_the_study(tmp_path):
    later = {
        "known_in": 2032,
        "scenarios": {"c": {"probability": 1, "set": {"weather": "dry.csv"}}},
    }
    scenarios = changed(set={"large_loads.x.projects": "more.csv", "peak": None}, then=later)
    path = write_study(tmp_path, uncertainty={"known_in": 2031, "scenarios": scenarios})
    b = ll.load_study(path).uncertainty.scenarios["b"]
    assert b.set == {"large_loads.x.projects": str(tmp_path / "more.csv"), "peak": None}
    assert b.then.scenarios["c"].set == {"weather": str(tmp_path / "dry.csv")}
