"""What must hold of any MW that `queue`, `connect` or `headroom` calls firm."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import add_town, least_shortage, mesh, solve, town
from pytest import approx
from queue_kit import DAY, HEAD, ONE_YEAR, by_year, cost, listed, near
from study_kit import quiet, two_buses

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.connections.allocation import Allocation
from pypsa_largeloads.report.parts import queue as queue_report
from pypsa_largeloads.report.view import View
from pypsa_largeloads.solver import choose

pytestmark = quiet
TWO_YEARS = {
    "years": {"first": 2025, "last": 2026},
}


def test_firm_mw_take_no_reserve_however_much_is_asked_and_an_outage_is_named(tmp_path):
    """The plant has 100 MW, and the battery has the energy to hold 10 MW of its 20.

    So 1.1 x (80 + x) + the fixed reserve <= 110, which 2025 misses by 5 MW with no project. The
    ramp asks for 500 MW and then 1,000. In 2027 the tie binds, if it has to carry all alone.
    """
    n = town(DAY, line_mw=95)
    n.add("Line", "twin", bus0="west", bus1="east", x=1, r=0.1, s_nom=200, carrier="AC")
    n.add("StorageUnit", "battery", bus="west", carrier="battery", p_nom=20, max_hours=0.5)
    stated = listed(
        tmp_path,
        ["campus,east,1000,2025,2"],
        f"{HEAD},ramp years",
        reserves={"load_share": 0.1, "mw": {2025: 27, 2026: 11, 2027: 0}},
        security={"outages": "lines"},
        lead_times={"gas": 5, "line": 5},
    )
    plan = ll.queue(stated, network=n, gap=1e-6)
    assert by_year(plan, "firm_mw") == near({"campus": [0, 10, 15]})
    reserves = plan.tables["reserves"]
    assert reserves["required_mw"].tolist() == approx([35, 20, 9.5])
    assert reserves["shortfall_mwh"].tolist() == approx([5 * 8760 / 4, 0, 0], abs=0.1)
    last = plan.tables["queue"].iloc[-1]
    assert last["secure"] and last["limit"].startswith("outage: tie after the loss of twin")


def test_firm_mw_keep_the_margin_and_leave_a_year_out_of_reach_no_worse(tmp_path):
    """The margin asks for 96 MW, and the plant counts for 90. So 2025 has nothing for `a`.

    In 2026 coal adds 27 MW, and 120 MW of solar add 6: 123 / 1.2 - 80 MW are firm. The sun of the
    morning, when the projects draw most, counts for nothing. `b` has its own 3 MW from the start.
    """
    n = town(DAY)
    n.add("Generator", "coal", bus="west", carrier="coal", p_nom=30, build_year=2026)
    n.generators["forced_outage_rate"] = 0.1
    n.add("Generator", "solar", bus="west", carrier="solar", p_max_pu=[0, 0.5, 0.05, 0])
    oil = cost(1e6, kind="generator", sites="none", variable_usd_per_mwh=90, max_order_mw=3)
    morning = [0.2] * 6 + [1] * 6 + [0.2] * 12
    stated = listed(
        tmp_path,
        ["a,east,100,2025,,,", "b,east,10,2025,oil,3,0"],
        f"{HEAD},own technology,own MW,own lead time",
        large_loads={"servers": {"projects": tmp_path / "list.csv", "profile": morning}},
        peak={"reserve_margin": 0.2},
        lead_times={"gas": 2, "solar": 1},
        technologies={"gas": cost(1e6), "solar": cost(1e6, max_order_mw=120), "oil": oil},
        queue={"sharing": "order", "curtailment": 0},
    )
    plan = ll.queue(stated, network=n)
    assert by_year(plan, "firm_mw") == near({"a": [0, 22.5, 100], "b": [2.5, 2.5, 10]})
    assert by_year(plan, "limit_kind")["a"] == ["peak requirement", "peak requirement", ""]
    assert plan.tables["peak"]["shortfall_mw"].tolist() == [6, 0, 0]
    ordered = {"solar": 120, "oil of b": 3, "gas": (1.2 * 190 - 126) / 0.9}
    assert plan.orders.groupby("carrier")["mw"].sum().to_dict() == approx(ordered, abs=0.02)


def islands():
    """A mesh, and a town for each of the other cases."""
    n = mesh(1, days=1)
    n.storage_units["cyclic_state_of_charge"] = True
    add_town(n, "shared", DAY)
    add_town(n, "capped", DAY)
    add_town(n, "short", [40, 50, 120, 50])
    add_town(n, "warm", [50] * 4)
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "homes", bus="heat", p_set=90.0)
    n.add("Link", "pumps", bus0="warm east", bus1="heat", p_nom=100, efficiency=3, carrier="pump")
    add_town(n, "ring", [0] * 4, line_mw=100, plant_mw=2000)
    n.add("Bus", "ring north", v_nom=380.0)
    n.add("Line", ["e", "f"], bus0=["ring west", "ring east"], bus1="ring north", x=1, s_nom=1000)
    return n


@pytest.fixture(scope="module")
def ranked(tmp_path_factory):
    """A queue of two ranks, which is stopped after its first step and then carried on."""
    folder = tmp_path_factory.mktemp("ranked")
    rows = [
        *("p0,south,500,2025,1", "p1,north,150,2025,2", "p2,east,80,2025,2"),
        *("a,shared east,10,2025,2", "b,shared west,150,2025,1", "c,shared east,50,2025,1"),
        *("capped,capped east,30,2025,1", "short,short east,10,2025,1"),
        *("hall,warm east,100,2025,1", "first,ring east,150,2025,1", "later,ring north,300,2025,2"),
    ]
    delay = {"delay": {"usd_per_mw_year": 1e6, "share": 1}}
    sectors = {
        "servers": {"projects": folder / "list.csv", "bus_limit_mw": {"capped east": 25}},
        "works": {"mw": {"capped west": 10}, "flexibility": delay},
    }
    terms = {"large_loads": sectors, "queue": {"sharing": "priority", "curtailment": 0.3}}
    stated = listed(folder, rows, f"{HEAD},priority", **terms, **ONE_YEAR)
    options = {"network": islands(), "checkpoint": folder / "kept.npz"}

    def interrupt(text):
        if text.startswith("Finding the most flexible MW"):
            raise KeyboardInterrupt

    stopped = ll.queue(stated, callback=interrupt, **options)
    solved = []
    solve_step = Allocation.solve

    def counted(allocation, checkpoint):
        solved.append(allocation)
        return solve_step(allocation, checkpoint)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Allocation, "solve", counted)
        plan = ll.queue(stated, **options)
    mw = plan.tables["queue"].set_index("project")[["firm_mw", "flexible_mw"]].T.to_dict("list")
    return SimpleNamespace(plan=plan, mw=mw, stopped=stopped, solves=len(solved))


def assert_firm_and_flexible(ranked, **expected):
    assert {name: ranked.mw[name] for name in expected} == near(expected)


def test_a_stopped_queue_says_so_and_carries_on_from_its_checkpoint(ranked):
    stopped = ranked.stopped
    assert stopped.status == "interrupted"
    assert any("while finding the most flexible MW" in text for text in stopped.warnings)
    table = stopped.tables["queue"].set_index("project")
    assert table["firm_mw"][["b", "c", "a"]].tolist() == approx([15, 5, 0], abs=1e-3)
    assert table["limit_kind"]["a"] == "stopped" and not table["flexible_mw"].any()
    served = stopped.demand.query("sector == 'servers'")["mwh"].item()
    assert served == approx(8760 * table["firm_mw"].sum())
    # Each rank has a solve for its firm MW and one for its flexible MW, and the first was kept.
    assert ranked.solves == 3


def test_projects_of_one_priority_share_what_comes_before_the_next(ranked):
    """20 MW are firm. X more lose X at the peak and X - 30 in two steps: 3 X - 60 = 0.3 x 4 X."""
    mw = 60 / 1.8
    assert_firm_and_flexible(ranked, a=[0, 0], b=[15, 0.75 * mw], c=[5, 0.25 * mw])


def test_a_later_request_takes_nothing_though_it_would_load_the_limit_less(ranked):
    """On its own the first project can have the 150 MW that load the weak line by two thirds."""
    assert_firm_and_flexible(ranked, first=[150, 0], later=[0, 0])


def test_pypsa_can_serve_the_firm_mw_and_no_more_of_the_first_request(ranked):
    n = mesh(1, days=1)
    firm, flexible = ranked.mw["p0"]
    assert firm > 0 and flexible > 0
    assert least_shortage(n, "south", firm + 0.05) > 1
    n.add("Load", "p0", bus="south", p_set=np.full(4, firm))
    assert least_shortage(n, "south", flexible + 0.05, 0.3) > 1
    for name, bus in (("p1", "north"), ("p2", "east")):
        n.add("Load", name, bus=bus, p_set=np.full(4, ranked.mw[name][0]))
    assert least_shortage(n) == approx(0, abs=0.1)


def test_a_project_keeps_its_bus_limit_and_delays_no_one_else(ranked):
    """The works leave 10 MW firm. The bus takes 25 MW in all.

    So X flexible MW lose X at the peak and X - 15 in the other steps: (4 X - 45) / 4 = 0.3 X.
    """
    assert_firm_and_flexible(ranked, capped=[10, 45 / 2.8])


def test_a_project_takes_nothing_from_heat_pumps_and_adds_to_no_shortage(ranked):
    """Of 100 MW, the warm town takes 50 and the pumps 30. The short town lacks 20 at its peak."""
    assert_firm_and_flexible(ranked, hall=[20, 0], short=[0, 10])
    assert ranked.plan.tables["unserved"]["mwh"].sum() == approx(20 * 8760 / 4, abs=1)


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


@pytest.mark.parametrize(("oil_mw", "is_built_in_full"), [(150, False), (30, True)])
def test_a_pocket_has_its_worst_real_hour_to_spare_when_days_are_taken_in_turn(
    tmp_path, monkeypatch, oil_mw, is_built_in_full
):
    """With little oil, the pocket lacks power in a few hours, which the trial days do not show."""
    monkeypatch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
    n = two_buses(days=8, step_hours=6)
    wind, load = np.random.default_rng(1).random((2, len(n.snapshots)))
    line = {"x": 1, "r": 0.1, "s_nom": 1000, "carrier": "AC"}
    n.add("Bus", "valley")
    n.add("Line", ["twin", "spur"], bus0="east", bus1=["west", "valley"], **line)
    n.add("Generator", "oil", bus="valley", carrier="oil", p_nom=oil_mw, marginal_cost=90)
    n.add("Generator", "mill", bus="valley", carrier="wind", p_nom=60, p_max_pu=wind)
    n.add("Load", "valley", bus="valley", p_set=60 * load)
    sections = ONE_YEAR | {"security": {"outages": "lines"}, "outage_screens": False}
    days = {"source": "all", "count": None, "storage": "daily"}
    stated = listed(tmp_path, ["campus,valley,200,2025"], days=days, **sections)
    texts = []
    plan = ll.queue(stated, network=n, method="benders", gap=1e-6, callback=texts.append)
    spare_mw = (oil_mw + 60 * (wind - load)).min()
    assert by_year(plan, "firm_mw") == near({"campus": [max(spare_mw, 0)]}, 0.01)
    assert (spare_mw < 0) == is_built_in_full == any("Building days" in text for text in texts)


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
