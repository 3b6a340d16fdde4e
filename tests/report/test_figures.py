"""What the figures draw, against plans worked by hand."""

import random
import warnings
from dataclasses import replace

import geopandas
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from plan_cases import write_study
from report_cases import AWKWARD, analysed, awkward_plan, hedged, towns_plan, with_tables
from shapely import box

import pypsa_largeloads as ll
from pypsa_largeloads.report import units
from pypsa_largeloads.report.colours import palette
from pypsa_largeloads.report.figures import OF_A_PLAN, OF_SEVERAL
from pypsa_largeloads.report.geography import place_buses
from pypsa_largeloads.report.view import View


def drawn(ax, label):
    return [artist for artist in ax.get_children() if artist.get_label() == label]


def lengths(ax, label, along=1):
    (bars,) = drawn(ax, label)
    return [path.vertices[2, along] - path.vertices[0, along] for path in bars.get_paths()]


def test_bars_show_the_plan_worked_by_hand():
    left, right = ll.figure(towns_plan(), "capacity").axes
    assert lengths(left, "gas") == pytest.approx([100, 110, 140])
    assert lengths(right, "gas") == pytest.approx([0, 10, 40])
    assert lengths(right, "line") == pytest.approx([0, 40, 70])
    assert left.get_ylabel() == "Capacity (MW)" and not drawn(left, "line")

    left, right = ll.figure(towns_plan(), "demand").axes
    assert left.get_ylabel() == "Demand (GWh a year)"
    assert lengths(left, "servers") == pytest.approx([0.6, 1.2, 1.8])
    assert lengths(right, "base") == pytest.approx([50, 50, 50])

    (ax,) = ll.figure(towns_plan(), "costs").axes
    assert ax.get_ylabel() == "Cost (thousand USD, discounted)"
    total = sum(sum(lengths(ax, bars.get_label())) for bars in ax.collections)
    assert total * 1e3 == pytest.approx(towns_plan().total_cost_usd)
    assert lengths(ax, "unserved") == pytest.approx([10 * 20 * 500 / 1e3, 0, 0])


def test_the_timeline_runs_from_order_to_service():
    (ax,) = ll.figure(towns_plan(), "orders").axes
    spans = [tuple(segment[:, 0]) for segment in ax.collections[0].get_segments()]
    assert spans == [(2030, 2031), (2031, 2032)] * 2
    assert [text.get_text() for text in ax.texts] == ["10.0 MW", "30.0 MW", "40.0 MW", "30.0 MW"]


def test_the_map_shows_what_is_in_service_by_its_year():
    first, second, last = (
        ll.figure(towns_plan(), "map", year=y).axes[0] for y in range(2030, 2033)
    )
    assert "schematic" in first.get_title("left")
    assert not drawn(first, "new plants") and not drawn(first, "new line")
    sizes = [drawn(ax, "new plants")[0].get_sizes()[0] for ax in (second, last)]
    assert sizes[1] / sizes[0] == pytest.approx(40 / 10)
    # A circle's size is its radius squared, and a square's is its area.
    assert np.pi * sizes[1] / drawn(last, "servers")[0].get_sizes()[0] == pytest.approx(40 / 90)
    widths = [drawn(ax, "new line")[0].get_linewidth()[0] for ax in (second, last)]
    assert widths[0] < widths[1]


def test_regions_lie_under_a_map_in_degrees():
    shapes = geopandas.GeoSeries([box(9, 49, 10.5, 51), box(10.5, 49, 12, 51)], crs=4326)
    (ax,) = ll.figure(replace(awkward_plan(), _shapes=shapes.to_frame("geometry")), "map").axes
    assert drawn(ax, "regions")[0].get_path().get_extents().bounds == (9, 49, 3, 2)
    assert "degrees east" in ax.get_xlabel()


@pytest.mark.parametrize("plan", [towns_plan, awkward_plan])
def test_supply_meets_demand_in_every_snapshot(plan):
    view = View(plan())
    assert view.load_mw.min() >= 50
    np.testing.assert_allclose(view.supply_mw.sum(axis=1), view.load_mw, atol=1e-6)


def test_dispatch_parts_the_days(tmp_path):
    plan = ll.solve(ll.load_study(write_study(tmp_path, days={"count": 2, "tested": 0})))
    load = plan.network.c.loads.dynamic["p"].loc[2030, "town"].to_numpy()
    (ax,) = ll.figure(plan, "dispatch", year=2030).axes
    assert [text.get_text() for text in ax.texts] == ["Day 1 × 182.5", "Day 2 × 182.5"]
    (ax,) = ll.figure(plan, "dispatch", year=2030, day=1).axes
    assert [text.get_text() for text in ax.texts] == ["Day 2 × 182.5"]
    x, y = ax.lines[0].get_data()
    assert list(x[:-1]) == [0, 6, 6, 12, 12, 18, 18, 24]
    assert y[:-1] == pytest.approx(np.repeat(load[4:], 2))
    with pytest.raises(ll.InputError, match="its days are 0 to 1"):
        ll.figure(plan, "dispatch", day=2)


def test_every_figure_keeps_the_colours_and_names_its_units():
    plan = hedged(analysed(awkward_plan()))
    figures = [ll.figure(plan, name) for name in OF_A_PLAN]
    figures += [ll.figure([plan, towns_plan()], name) for name in OF_SEVERAL]
    seen = {}
    for ax in (ax for figure in figures for ax in figure.axes):
        for label in filter(None, (ax.get_xlabel(), ax.get_ylabel())):
            names = (
                "Year",
                "Month",
                "Scenario",
                "Technology",
                "Branch",
                "Bus",
                "Sector",
                "Case",
                "Day of 2032",
            )
            assert label in names or label.endswith(")")
        assert ax.get_ylabel() or ax.get_label() == "<colorbar>"
        for name in AWKWARD:
            for artist in drawn(ax, name):
                is_line = artist in ax.lines
                colours = [artist.get_color()] if is_line else artist.get_facecolor()
                seen.setdefault(name, []).extend(map(to_hex, colours))
    assert all(len(seen[name]) > 1 and len(set(seen[name])) == 1 for name in AWKWARD)
    assert seen["$x$"][0] == "#123456"


def test_names_stay_text_in_files_whatever_the_users_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        figure = ll.figure(awkward_plan(), "energy")
    labels = figure.legends[0].get_texts()
    assert {"$x$", "_name"} <= {label.get_text() for label in labels}
    assert not any(label.get_parse_math() or label.get_usetex() for label in labels)
    with warnings.catch_warnings(action="error"):
        figure.savefig(tmp_path / "energy.svg")
        assert figure._repr_png_().startswith(b"\x89PNG")
    assert "<script>" not in (tmp_path / "energy.svg").read_text()


def test_a_comparison_has_a_bar_for_each_plan():
    plan = towns_plan()
    more = replace(plan, tables={**plan.tables, "orders": pd.concat([plan.orders] * 2)})
    (ax,) = ll.figure({"once": plan, "twice": more}, "orders").axes
    assert lengths(ax, "gas", along=0) == pytest.approx([40, 80])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["once", "twice"]


def test_scenarios_are_weighted_and_never_added():
    plan = hedged(towns_plan())
    # Gas: 10 MW for certain, then 60 MW at 25% or 30 MW at 75%.
    assert lengths(ll.figure(plan, "capacity").axes[1], "gas") == pytest.approx([0, 10, 47.5])
    (ax,) = ll.figure({"hedged": plan, "plain": towns_plan()}, "orders").axes
    assert lengths(ax, "gas", along=0) == pytest.approx([47.5, 40])
    (ax,) = ll.figure(plan, "scenarios").axes
    assert lengths(ax, "cost with foresight", along=0) == pytest.approx([250, 200])
    assert lengths(ax, "regret", along=0) == pytest.approx([50, 0])
    short = {"year": 2032, "scenario": ["boom", "base"], "unserved_mwh": [7, 5], "hours_short": 1}
    left, _ = ll.figure(with_tables(plan, stress=short), "stress").axes
    assert lengths(left, "full year, worst scenario") == pytest.approx([7])


def test_the_queue_and_the_risk_are_drawn_from_their_tables():
    plan = analysed(towns_plan())
    (ax,) = ll.figure(plan, "queue").axes
    parts = [lengths(ax, name) for name in ("firm", "flexible", "not served")]
    assert parts == [[15, 60], [5, 8], [10, 32]]
    left, _ = ll.figure(plan, "adequacy").axes
    assert lengths(left, "lole_days") == pytest.approx([0.05, 2.5])
    assert left.collections[1].get_segments()[1][:, 1] == pytest.approx([2.1, 2.9])
    months, hours = ll.figure(plan, "adequacy_times").axes
    assert lengths(months, "lolh_hours")[7] == 6 and lengths(hours, "lolh_hours")[19] == 4


def test_the_map_of_a_new_load_marks_estimates_and_names_its_buses():
    plan = analysed(towns_plan())
    ax, _ = ll.figure(plan, "connect").axes
    xy = View(plan).places.xy
    for label, bus in (("estimated", "01001"), ("solved exactly", "NA")):
        assert drawn(ax, label)[0].get_offsets().tolist() == [xy.loc[bus].tolist()]
    assert {text.get_text() for text in ax.texts} == {"Bus 01001: 2031", "NA: 2032"}
    never = plan.tables["connect"].assign(firm_from_year=np.nan, added_cost_usd=np.nan)
    (ax,) = ll.figure(with_tables(plan, connect=never), "connect").axes
    assert len(drawn(ax, "not firm by 2032")[0].get_offsets()) == 2


def test_a_large_map_names_its_largest_sites_without_overlap():
    n = towns_plan().network.copy()
    x, y = np.random.default_rng(0).uniform(1, 9, (2, 200))
    n.add("Bus", [f"substation {i}" for i in range(200)], x=x, y=y)
    n.c.buses.static.loc[["01001", "NA"], ["x", "y"]] = [[5.0, 5.0], [5.2, 5.0]]
    figure = ll.figure(replace(towns_plan(), _network=n), "map")
    figure.draw_without_rendering()
    names = figure.axes[0].texts
    assert len(names) == 12 and [name.get_text() for name in names[:2]] == ["Bus 01001", "NA"]
    boxes = [name.get_window_extent() for name in names]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 12


def test_headroom_ranks_the_buses_and_marks_one_without_a_limit():
    (ax,) = ll.figure(analysed(towns_plan()), "headroom").axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["NA", "01001"]
    assert lengths(ax, "firm", along=0) == pytest.approx([25, 5])
    assert [text.get_text() for text in ax.texts] == ["no limit"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("maps", {}, "Choose from capacity"),
        ("map", {"year": 2040}, "2030, 2031, 2032"),
        ("costs", {"year": 2030}, "takes no year"),
        ("dispatch", {"day": 0}, "no days"),
        ("stress", {}, "largeloads stress"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(name, options, message):
    with pytest.raises(ll.InputError, match=message):
        ll.figure(towns_plan(), name, **options)


@pytest.mark.parametrize("seed", range(5))
def test_colours_are_distinct_and_do_not_depend_on_order(seed):
    choose = random.Random(seed)
    names = [f"{choose.choice(['gas', 'wind', 'x', 'Solar'])} {i}" for i in range(60)] + ["gas"]
    colours = palette(names, {"gas": "no colour", names[0]: np.nan})
    assert len(set(colours.values())) == len(names)
    assert list(palette(choose.sample(names, len(names)), {}).items()) == list(colours.items())
    assert colours["gas"] == palette(["gas"], {})["gas"]


@pytest.mark.parametrize(
    ("x", "y", "kind", "placed"),
    [
        ([0, 0, 0, 0], [0, 0, 0, 0], "schematic", None),
        ([5, 5, 5, np.nan], [5, 5, 5, 5], "schematic", None),
        ([10, 0, 12, 0], [50, 0, 52, 0], "degrees", {"a": 10, "b": 11, "c": 12}),
        ([10, 0, 12, 13], [50, 0, 52, 53], "degrees", {"a": 10, "b": 11, "c": 12, "d": 13}),
        ([0, 1e5, 2e5, 3e5], [0, 0, 0, 0], "plane", {"a": 0, "b": 1e5, "c": 2e5, "d": 3e5}),
    ],
)
def test_buses_are_placed_by_their_coordinates_or_their_branches(x, y, kind, placed):
    buses = pd.DataFrame({"x": x, "y": y}, index=list("abcd"))
    places = place_buses(buses, pd.DataFrame({"bus0": ["a", "b"], "bus1": ["b", "c"]}))
    assert places.kind == kind
    if placed is None:
        assert len(places.xy.round(2).drop_duplicates().dropna()) == 4
    else:
        assert places.xy["x"].to_dict() == placed


def test_numbers_are_written_for_a_reader():
    assert units.amount(1.66e6, "MWh") == "1.66 TWh"
    assert units.amount(319.234e9, "USD", 2) == "319.23 billion USD"
    assert units.amount(2.5e6, "MW") == "2,500 GW"
    assert units.amount(None, "MW") == "unknown" and units.number(-1e-9, 2) == "0.00"
    shares = (0, 1e-9, 2e-5, 0.0034, 1.0)
    assert [*map(units.percent, shares)] == ["0%", "under 0.0001%", "0.002%", "0.34%", "100%"]
    assert units.percent(1.04) == "104%"
