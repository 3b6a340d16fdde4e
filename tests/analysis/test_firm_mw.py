"""What must hold of any MW that `queue`, `connect` or `headroom` calls firm."""

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import least_shortage, mesh, solve, town
from pytest import approx
from queue_kit import HEAD, ONE_YEAR, by_year, cost, listed, near
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.connections.allocation import Allocation
from pypsa_largeloads.report.parts import queue as queue_report
from pypsa_largeloads.report.view import View

pytestmark = quiet
TWO_YEARS = {"years": {"first": 2025, "last": 2026}, "days": {"count": 1}}


def test_firm_mw_do_not_depend_on_how_much_more_is_asked(tmp_path):
    """The ramp asks for 500 MW and then 1,000. The reserve allows (100 + x) x 1.1 = 200."""
    stated = listed(
        tmp_path,
        ["campus,east,1000,2025,2"],
        f"{HEAD},ramp years",
        reserves={"load_share": 0.1},
        lead_times={"gas": 5, "line": 5},
        **TWO_YEARS,
    )
    plan = ll.queue(stated, network=town([100] * 4, plant_mw=200))
    assert by_year(plan, "firm_mw") == near({"campus": [200 / 1.1 - 100] * 2})
    assert plan.tables["reserves"]["required_mw"].tolist() == approx([20 / 1.1] * 2)


def test_a_later_request_takes_nothing_and_pypsa_can_serve_the_firm_mw(tmp_path):
    n = mesh(1, days=1)
    n.storage_units["cyclic_state_of_charge"] = True
    rng = np.random.default_rng(1)
    buses = rng.permutation(["south", "north", "east"])
    rows = [f"p{k},{bus},{rng.uniform(20, 200):.0f},2025" for k, bus in enumerate(buses)]
    terms = {"queue": {"sharing": "order", "curtailment": 0.3}, "days": {"count": 1}, **ONE_YEAR}
    alone, all_three = (
        ll.queue(listed(tmp_path, some, **terms), network=n).tables["queue"].set_index("project")
        for some in (rows[:1], rows)
    )
    mw = ["firm_mw", "flexible_mw"]
    assert all_three.loc["p0", mw].tolist() == approx(alone.loc["p0", mw].tolist(), abs=1e-4)
    assert alone.at["p0", "flexible_mw"] > 0
    first = alone.at["p0", "firm_mw"]
    assert 0 < first < alone.at["p0", "requested_mw"]
    assert least_shortage(n, buses[0], first + 0.05) > 1
    for bus, firm in zip(buses, all_three["firm_mw"], strict=True):
        n.add("Load", f"new at {bus}", bus=bus, p_set=np.full(4, firm))
    assert least_shortage(n) == approx(0, abs=0.1)


def pockets():
    """A ring with ample supply, and a single line from it to each of five buses.

    `spur` has only a battery. `valley` has 100 MW of plant, for 30 MW of load in `deep`, which
    two lines tie to it. `dark` has 40 MW of plant for 50 MW of load.
    """
    n = town([50] * 4, line_mw=1000, plant_mw=1000)
    far = ["spur", "valley", "dark", "cape"]
    n.add("Bus", [*far, "deep"], v_nom=380.0)
    line = {"x": 1, "r": 0.1, "s_nom": 1000, "carrier": "AC"}
    n.add("Line", "twin", bus0="west", bus1="east", **line)
    n.add("Line", [f"to {bus}" for bus in far], bus0="east", bus1=far, **line)
    n.add("Line", "double", bus0="valley", bus1="deep", num_parallel=2, **line)
    local = {"carrier": "oil", "marginal_cost": 90}
    n.add("Generator", ["valley", "dark"], bus=["valley", "dark"], p_nom=[100, 40], **local)
    n.add("Load", ["deep", "dark"], bus=["deep", "dark"], p_set=[30, 50])
    n.add("StorageUnit", "battery", bus="spur", p_nom=80, max_hours=4)
    return n


@pytest.fixture(scope="module")
def cut_off(tmp_path_factory):
    """In 2026 a corridor of 60 MW can reach `cape`, and `lamp` can have its own 15 MW."""
    rows = [
        "radial,spur,50,2025,,,,",
        "pocket,deep,200,2025,,,,",
        "lamp,dark,20,2025,,,diesel,15",
        "doubled,cape,100,2025,,,,",
        "slow,east,40,2025,4,,,",
        "gone,east,500,2025,,Withdrawn,,",
    ]
    diesel = cost(1e6, kind="generator", sites="none", variable_usd_per_mwh=200)
    second = {"beside": "to cape", "mw": 60, "capital_usd": 1e6, "lead_time_years": 1}
    stated = listed(
        tmp_path_factory.mktemp("pockets"),
        rows,
        f"{HEAD},ramp years,status,own technology,own MW",
        security={"outages": "lines"},
        corridors={"second": second},
        technologies={"diesel": diesel},
        lead_times={"diesel": 1},
        **TWO_YEARS,
    )
    return ll.queue(stated, network=pockets())


def test_only_what_a_pocket_can_serve_alone_is_firm(cut_off):
    firm = {"radial": [0, 0], "pocket": [70, 70], "lamp": [0, 15], "doubled": [0, 60]}
    assert by_year(cut_off, "firm_mw") == near(firm | {"slow": [10, 20], "gone": [0, 0]})
    limits = by_year(cut_off, "limit")
    assert limits["radial"][1] == "outage: supply after the loss of to spur"
    assert limits["pocket"][1] == "outage: supply after the loss of to valley"
    assert cut_off.orders.set_index("name")["mw"]["second"] == approx(60)


def test_a_ramp_beyond_the_last_year_and_a_withdrawn_project_are_not_judged(cut_off):
    projects = cut_off.tables["queue_projects"].set_index("project")
    assert projects.loc["slow", ["requested_mw", "studied_mw"]].tolist() == [40, 20]
    assert pd.isna(projects.at["slow", "firm_from_year"])
    assert by_year(cut_off, "limit")["gone"] == ["its status is Withdrawn"] * 2
    assert cut_off.tables["queue_years"]["requested_mw"].tolist() == [380, 390]
    (finding,) = queue_report.findings(View(cut_off))
    assert "Of 4 projects, the plan serves 0 in full on time, 0 late, and 4 not" in finding.text
    assert "The full size of slow comes after 2026, and was not studied." in finding.text


def test_connect_keeps_the_outages_and_what_was_built_for_the_queue(cut_off):
    """The ring's gas costs 20 USD/MWh. The corridor and the diesel are not the new load's."""
    table = ll.connect(cut_off, mw=1, exact=1, network=pockets())["connect"].set_index("bus")
    solved = table[~table["estimate"]]
    assert solved["added_cost_usd"].tolist() == approx([2 * 8760 * 20], rel=1e-4)
    assert table["firm_from_year"].isna()[["deep", "valley", "spur"]].all()


def test_headroom_is_what_a_pocket_can_serve_alone():
    n = pockets()
    table = ll.headroom(solve(n), network=n, outages="lines", curtailment=0).set_index("bus")
    # After the loss of `to valley`, the rest has 1,040 MW of plant for 100 MW of load.
    pocket_mw = {"spur": 0, "cape": 0, "dark": 0, "valley": 70, "deep": 70, "west": 940}
    assert table["mw"][list(pocket_mw)].to_dict() == approx(pocket_mw, abs=1e-3)
    assert table.at["deep", "limit_name"] == "supply after the loss of to valley"
    assert table.at["cape", "reason"].endswith("no spare supply after the loss of to cape.")


def test_the_added_cost_of_one_mw_is_its_price_under_every_rule():
    """A MW needs 0.6 MW of gas output and 0.4 MW of new wind, and adds 1.2 MW to a stated peak.

    The user's function orders 10 MW of oil, which both solves must keep.
    """
    n = town([100] * 4)
    n.add("Generator", "wind", bus="west", carrier="wind")
    n.add("Generator", "peaker", bus="west", carrier="oil", marginal_cost=500)

    def oil_first(n, snapshots):
        capacity = n.model.expressions["capacity_mw"].sel(asset="Generator:peaker")
        n.model.add_constraints(capacity >= 10, name="oil first")

    plan = solve(
        n,
        {"extra_functionality": oil_first},
        technologies={"gas": cost(1e5), "wind": cost(2e6), "oil": cost(3e5)},
        lead_times={"gas": 0, "wind": 0, "oil": 0},
        peak={"mw": 100, "reserve_margin": 0.2, "credits": {"wind": 0}},
        policy={"clean_share": 0.4, "clean_technologies": ["wind"]},
        reserves={"load_share": 0.1},
    )
    table = ll.connect(plan, mw=1, exact=1, network=n)["connect"]
    usd = 0.6 * 8760 * 20 + 0.4 * 2e6 + 1.2 * 1e5
    assert table["estimate"].tolist() == [False, True]
    assert table["added_cost_usd"].tolist() == approx([usd, usd], rel=1e-6)


def test_a_stopped_queue_says_so_and_carries_on_from_its_checkpoint(tmp_path):
    """On its own the first project can have the 150 MW that load the weak line by two thirds."""
    n = town([0] * 4, line_mw=100, plant_mw=2000)
    n.add("Bus", "north", v_nom=380.0)
    n.add("Line", ["a", "b"], bus0=["west", "east"], bus1="north", x=1, s_nom=1000)
    rows = ["first,east,150,2025", "later,north,300,2025"]
    stated = listed(tmp_path, rows, queue={"sharing": "order"}, days={"count": 1}, **ONE_YEAR)
    options = {"network": n, "checkpoint": tmp_path / "kept.npz"}

    def interrupt(text):
        if text.endswith("for later"):
            raise KeyboardInterrupt

    with pytest.raises(ll.NoPlanError, match="firm MW for later.*kept in") as stop:
        ll.queue(stated, tell=interrupt, **options)
    assert stop.value.status == "interrupted"
    solved = []
    solve_step = Allocation.solve

    def counted(allocation, checkpoint):
        mw, solution = solve_step(allocation, checkpoint)
        solved.extend(mw.columns)
        return mw, solution

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Allocation, "solve", counted)
        plan = ll.queue(stated, **options)
    assert by_year(plan, "firm_mw") == near({"first": [150], "later": [0]})
    # The firm and the flexible MW of the later project were all that was left to find.
    assert solved == [1, 1]


def test_connect_on_one_scenario_charges_the_load_none_of_its_regret():
    """The hedge orders gas that the low scenario leaves idle. One more MW there costs its fuel."""
    n = town([80] * 4)
    scenarios = {
        "low": {"probability": 0.5},
        "high": {"probability": 0.5, "set": {"demand.annual_growth": 0.5}},
    }
    hedged = solve(
        n,
        technologies={"gas": cost(1e5)},
        lead_times={"gas": 1},
        uncertainty={"known_in": 2026, "scenarios": scenarios},
        **TWO_YEARS,
    )
    low = hedged.scenarios["low"]
    assert low.orders["mw"].sum() == approx(20)
    table = ll.connect(low, mw=1, buses="west", network=n)["connect"]
    assert table["added_cost_usd"].item() == approx(2 * 8760 * 20)


def test_a_project_takes_nothing_from_heat_pumps(tmp_path):
    """Of 100 MW, the town takes 50 and the pumps 30, for 90 MW of heat."""
    n = town([50] * 4)
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "homes", bus="heat", p_set=90.0)
    n.add("Link", "pumps", bus0="east", bus1="heat", p_nom=100, efficiency=3, carrier="heat pump")
    plan = ll.queue(listed(tmp_path, ["hall,east,100,2025"], **ONE_YEAR), network=n)
    assert by_year(plan, "firm_mw") == near({"hall": [20]})
    assert plan.tables["unserved"]["mwh"].sum() == approx(0, abs=1)
