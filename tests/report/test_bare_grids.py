"""Every figure of a report is drawn, however little the grid has."""

import warnings

import pandas as pd
import pypsa
import pytest
from study_kit import quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.report import canvas
from pypsa_largeloads.report.operation import generation
from pypsa_largeloads.report.view import View

pytestmark = quiet


def one_bus(hours=48):
    n = pypsa.Network()
    if hours:
        n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Bus", "a")
    return n


def no_plant_and_one_snapshot():
    n = one_bus(hours=0)
    n.add("Bus", "island")
    n.add("Load", "town", bus="a", p_set=90)
    return n


def no_load():
    n = one_bus()
    n.add("Generator", "gas", bus="a", carrier="gas", p_nom=float("inf"), marginal_cost=30)
    return n


def no_electricity():
    n = pypsa.Network()
    n.add("Bus", ["well", "home"], carrier=["gas", "heat"])
    n.add("Generator", "well", bus="well", carrier="gas", p_nom=100, marginal_cost=30)
    n.add("Link", "boiler", bus0="well", bus1="home", p_nom=100)
    n.add("Load", "home", bus="home", p_set=10)
    return n


def only_a_store():
    n = one_bus()
    n.add("Store", "tank", bus="a", e_nom=1e6, e_initial=1e6, marginal_cost=1)
    n.add("Load", "town", bus="a", p_set=1)
    return n


@pytest.mark.parametrize("grid", [no_plant_and_one_snapshot, no_load, no_electricity, only_a_store])
def test_no_figure_fails_and_no_chart_is_empty(grid, tmp_path, monkeypatch):
    panels = []
    inline = canvas.inline_svg

    def watched(figure, *rest):
        panels.extend(figure.axes)
        return inline(figure, *rest)

    monkeypatch.setattr(canvas, "inline_svg", watched)
    costs = {} if grid is no_electricity else {"unserved": 1000}
    settings = study(years={"last": 2025}, costs=costs, days={"source": "all"}, outage_screens=True)
    plan = ll.solve(settings, network=grid(), workers=1)
    with warnings.catch_warnings(record=True, action="always") as said:
        page = ll.write_report(plan, tmp_path / "report.html").read_text("utf-8")
    assert [str(w.message) for w in said] == [] and page.count("<figure") >= 9
    assert panels and [ax.get_ylabel() for ax in panels if not ax.has_data()] == []


def test_a_plant_that_is_a_link_counts_with_its_electric_size():
    n = no_electricity()
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=20)
    n.add("Link", "turbine", bus0="well", bus1="grid", carrier="ocgt", p_nom=80, efficiency=0.4)
    n.add("Generator", "export", bus="grid", carrier="export", p_nom=5, p_min_pu=-1, p_max_pu=0)
    plan = ll.solve(study(years={"last": 2025}), network=n, workers=1)
    view = View(plan)
    assert view.plants.set_index("carrier")["mw"].to_dict() == pytest.approx({"ocgt": 32})
    assert view.branches.empty
    assert generation(view)["mwh"].tolist() == pytest.approx([20 * 8760])
