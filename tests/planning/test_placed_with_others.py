"""Placed orders with the ways to raise a line and with the queue, on two buses."""

import pandas as pd
import pytest
from pytest import approx
from queue_kit import cost, listed
from study_kit import built, problems_of, quiet, study, two_buses

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.bills.charges import PARTS, Existing, charges
from pypsa_largeloads.model.core import assets, placed, settings
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.planning.prepared import prepare
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.results import changes

pytestmark = quiet
HEAD = "order_year,service_year,carrier,name,mw"
RAISING = ("line", "circuit", "dynamic rating")


def grid():
    """The east's 150 MW come over a weak line and a strong one of equal x."""
    n = two_buses(days=1, step_hours=12)
    n.remove("Generator", "wind")
    n.loads_t.p_set["east"] = 150.0
    n.add("Line", "weak", bus0="west", bus1="east", x=1, s_nom=50, length=100, carrier="AC")
    return n


def with_orders(folder, *rows, sites=("weak",), **sections):
    (folder / "placed.csv").write_text("\n".join([HEAD, *rows]))
    ratings = pd.DataFrame({"weak": 75.0, "tie": 1100.0}, grid().snapshots.rename("time"))
    ratings.to_csv(folder / "ratings.csv")
    technologies = {name: cost(1, sites=sites) for name in RAISING}
    technologies["dynamic rating"]["ratings"] = folder / "ratings.csv"
    return {
        "placed_orders": folder / "placed.csv",
        "lead_times": dict.fromkeys(RAISING, 5),
        "technologies": technologies,
        "costs": {"unserved": 1000},
    } | sections


def stored(n):
    orders = settings.read(n, placed.SECTION)["orders"]
    return [(order["asset"], order["service_year"], order["mw"]) for order in orders]


def test_new_conductors_slip_with_their_circuit_at_a_line_that_is_no_longer_offered(tmp_path):
    rows = ["2024,2025,circuit,weak circuit,50", "2024,2025,line,weak,80"]
    sections = with_orders(tmp_path, *rows, sites=["tie"], placed_order_delays={"circuit": 1})
    n = built(grid(), **sections)
    assert stored(n) == [("Link:weak circuit", 2026, 50), ("Line:weak", 2026, 80)]


def test_an_order_may_name_its_line_and_round_its_size(tmp_path):
    rows = ["2024,2025,circuit,weak,100.02", "2024,2026,line,weak,150.1"]
    rows += ["2024,2025,dynamic rating,weak,50"]
    n = built(grid(), **with_orders(tmp_path, *rows, sites=["tie"]))
    assert stored(n) == [
        ("Link:weak circuit", 2025, 100),
        ("Line:weak", 2026, 150),
        ("Link:weak dynamic rating", 2025, 50),
    ]
    assert placed.closed_sites(n) == ["Line:weak", "Link:weak circuit", "Link:weak dynamic rating"]
    assert assets.table(n)["site"]["Link:tie circuit"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["2024,2026,circuit,weak,70"], "row 2: 'weak' is no whole number of circuits"),
        (["2024,2026,dynamic rating,weak,20"], "row 2: 'weak' is fitted whole and once"),
        (["2024,2026,dynamic rating,weak,50"] * 2, "row 3: 'weak' is fitted whole and once"),
        (["2024,2026,line,weak,30"] * 2, "row 3: new conductors can add 20 MW to 'weak'"),
    ],
)
def test_what_no_line_can_take_is_refused_by_its_row(tmp_path, rows, words):
    assert words in problems_of(built, grid(), **with_orders(tmp_path, *rows))[0]


def test_a_study_that_offers_circuits_nowhere_gets_new_conductors_at_most():
    """They double the weak line, and the two lines then carry 200 of the 250 MW."""
    n = grid()
    n.loads_t.p_set["east"] = 250.0
    sections = {"years": {"last": 2025}, "costs": {"unserved": 1000}, "lead_times": {"line": 0}}
    technologies = {"line": cost(1), "circuit": cost(1, sites="none")}
    plan = ll.solve(study(**sections, technologies=technologies), network=n, workers=1)
    assert plan.orders[["name", "mw"]].to_numpy().tolist() == [["weak", approx(50)]]
    assert plan.summary["unserved_mwh"] == approx({"2025": 50 * 8760})


def test_a_queue_keeps_one_of_two_like_orders_and_names_the_delay_that_breaks_a_promise(tmp_path):
    """The west's 100 MW leave 20 of its gas. Without the projects, the second order is cancelled.

    With them it costs 1,000 USD, and saves its fee of 300.
    """
    n = grid()
    n.generators["p_nom"] = 120.0
    n.loads_t.p_set["east"] = 0.0
    n.loads["p_set"] = 100.0
    rows = ["2024,2025,gas,gas,25,1,1000,", "2024,2025,gas,gas,25,1,1000,300"]
    head = f"{HEAD},delay_years,contract_usd,cancel_fee_usd"
    (tmp_path / "placed.csv").write_text("\n".join([head, *rows]))
    stated = listed(
        tmp_path,
        ["Early,west,30,2025,30", "Late,west,30,2026,"],
        head="name,bus,mw,start,signed MW",
        years={"last": 2026},
        costs={"unserved": 1000, "capital": "overnight"},
        lead_times={"gas": 4},
        technologies={"gas": cost(1e6)},
        placed_orders=tmp_path / "placed.csv",
    )
    terms = {"tariff_minimum_take": 0.8, "tariff_term_years": 5, "power_factor": 0.9}
    stated = stated.with_overrides({f"large_loads.servers.{k}": v for k, v in terms.items()})
    plan = ll.queue(stated, network=n, workers=1)
    broken = plan.tables["queue_promises"].iloc[0]
    assert broken["short_mw"] == approx(10)
    assert broken["limit"].startswith("supply (placed gas is delayed until 2026; lead time")
    shares = plan.tables["queue_projects"]
    assert shares["orders_usd"].tolist() == approx([500, 500])
    assert shares["other_capital_usd"].tolist() == approx([-150, -150])
    assert shares["operation_usd"].tolist() == approx([50 * 87600, 30 * 87600])
    assert plan.study.large_loads["servers"].model_dump(include=set(terms)) == terms


def test_a_placed_line_and_the_fee_for_another_are_network_costs_on_both_bases(tmp_path):
    """The servers need the 30 MW of new conductors. The tie's are cancelled."""
    n = grid()
    n.loads_t.p_set["east"] = 100.0
    rows = ["2024,2025,line,weak,30,5e6,9e6", "2024,2025,line,tie,10,4e6,1e6"]
    (tmp_path / "placed.csv").write_text("\n".join([f"{HEAD},contract_usd,cancel_fee_usd", *rows]))
    sections = {"years": {"last": 2025}, "large_loads": {"servers": {"mw": {"east": 50}}}}
    prepared = prepare(study(**sections, placed_orders=tmp_path / "placed.csv"), n)
    problem = Problem.pose(prepared, pipeline.job_of("solve", {"workers": 1}))
    bills = charges(problem, pipeline.least_cost(prepared, problem), Existing())
    bills = bills.groupby("basis")[PARTS].sum()
    assert bills["network_usd"].tolist() == approx([6e6, 6e6])
    assert bills.sum(axis=1).tolist() == approx([6e6 + 250 * 87600] * 2)


def test_a_circuit_on_another_line_is_no_moved_order():
    def orders(name):
        return pd.Series({("Link", "circuit", name, 2025, 2026): 50.0})

    changed = changes._changed_orders(orders("tie circuit"), orders("weak circuit"))
    assert [row[0] for row in changed] == ["added", "dropped"]
