import pytest
from dispatch_kit import HOURS, least_shortage, mesh, solve, town, village
from pytest import approx
from study_kit import problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main, results

# The mean day peaks at 70 MW, and the year at 80 MW, in one of its eight steps.
LOAD = [40, 50, 60, 40, 40, 50, 80, 40]
TWO_YEARS = {"first": 2025, "last": 2026}


@pytest.fixture(scope="module")
def case():
    n = town(LOAD, line_mw=90.0, plant_mw=120.0)
    return n, solve(n)


def test_a_line_limits_one_bus_and_supply_the_other(case):
    n, plan = case
    table = ll.headroom(plan, network=n, curtailment=0).set_index("bus")
    assert table["mw"].to_dict() == approx({"west": 50, "east": 20})
    assert table["limit"].tolist() == ["supply", "line"]
    assert table.loc["east", "limit_name"] == "tie"
    assert table["system_mw"].tolist() == approx([50, 50])
    assert set(table["days"]) == {"representative"}


def test_a_line_with_losses_is_named_only_when_it_is_full():
    n = town(LOAD, line_mw=90.0, plant_mw=120.0)
    n.add("Bus", "north", v_nom=380.0)
    n.add("Line", "wide", bus0="west", bus1="north", x=1, r=0.1, s_nom=500, carrier="AC")
    table = ll.headroom(solve(n, losses={"segments": 2}), network=n, curtailment=0).set_index("bus")
    assert table["limit_name"].to_dict() == {"west": "", "east": "tie", "north": ""}
    assert 19.9 < table.loc["east", "mw"] < 20


def test_the_full_year_with_allowances(case):
    """The line leaves 10, 30, 40, 40 and four times 50 MW. At 5%, L - 10 = 0.05 x 8 L; at 12.5%,
    (L - 10) + (L - 30) = L."""
    n, plan = case
    table = ll.headroom(plan, network=n, buses="East", curtailment=[0.125, 0, 0.05], full_year=True)
    assert table["mw"].tolist() == approx([10, 10 / 0.6, 40], abs=1e-3)
    assert set(table["limit"]) == {"line"}
    assert set(table["days"]) == {"full year"}


def test_a_shortage_behind_a_line_leaves_room_before_it():
    n = town(LOAD, line_mw=65.0, plant_mw=120.0)
    table = ll.headroom(solve(n), network=n, curtailment=0)
    assert table["mw"].tolist() == approx([55, 0], abs=1e-3)
    assert table["reason"].tolist() == [
        "",
        "In the tightest hour there is no room left on the branch tie.",
    ]


def test_the_command_says_why_there_is_no_headroom_but_with_a_large_allowance(
    tmp_path, monkeypatch, capfd
):
    """The plant of 70 MW just serves the mean day, and is 10 MW short in the year's peak.

    The mean day leaves 0, 20, 30 and 30 MW. At 30%, L + (L - 20) = 0.3 x 4 L.
    """
    monkeypatch.setattr(results, "refresh_report", lambda *_: None)
    town(LOAD, plant_mw=70.0).export_to_netcdf(tmp_path / "grid.nc")
    plan = solve(None, network=tmp_path / "grid.nc")
    plan.save(tmp_path / "plan")
    for flags, reason in ([], "In the tightest hour all"), (["--full-year"], "Demand already goes"):
        assert main(["headroom", str(tmp_path / "plan"), "--curtailment", "0", *flags]) == 0
        out, err = capfd.readouterr()
        assert f"No headroom at 2 of 2 buses. {reason}" in out
        assert "largeloads connect" in out
    assert "100% dispatched" in err
    table = ll.headroom(plan, buses="east", curtailment=[0, 0.1, 0.3])
    assert table["mw"].tolist() == table["system_mw"].tolist() == approx([0, 0, 25], abs=1e-3)
    assert set(table["limit"]) == {"supply"}


def test_a_co2_cap_limits_the_load():
    """The cap leaves the fuel of 8 MW, in proportion to neither day's own use."""
    n = village(LOAD, plant_mw=200.0)
    plan = solve(n, policy={"co2_cap_t": 0.5 * (50 + 8) * 16 * HOURS}, days={"count": 2})
    for full_year in (False, True):
        table = ll.headroom(plan, network=n, buses=["east"], curtailment=0, full_year=full_year)
        row = table.loc[0, ["mw", "limit", "limit_name"]]
        assert row.tolist() == [approx(8), "yearly limit", "co2_cap"]


def estimated_years(plan, n):
    return ll.connect(plan, mw=1, exact=0, network=n)["connect"]["firm_from_year"].tolist()


def test_the_load_takes_no_reserve_though_that_gives_way_at_a_price():
    """The plant has 90 MW, and the battery has the energy to hold 10 MW of its 20.

    So 1.1 x (70 + x) + the fixed reserve <= 100, which 2025 misses by 5 MW with no more load.
    """
    n = town(LOAD, plant_mw=90.0)
    n.add("StorageUnit", "battery", bus="west", carrier="battery", p_nom=20, max_hours=0.5)
    plan = solve(n, years=TWO_YEARS, reserves={"load_share": 0.1, "mw": {2025: 28, 2026: 12}})
    assert plan.tables["reserves"]["shortfall_mwh"].tolist() == approx([5 * 8760 / 4, 0])
    table = ll.headroom(plan, network=n, buses="east", curtailment=0)
    assert table["mw"].tolist() == approx([0, 10], abs=1e-3)
    assert table["limit"].tolist() == ["supply", "supply"]
    assert estimated_years(plan, n) == [2026, 2026]


@quiet
def test_a_firm_load_keeps_the_margin_and_has_no_room_in_a_year_out_of_reach():
    """The margin asks for 96 MW. The plants count for 90 MW, and from 2026 for 117.

    A load that may be curtailed adds nothing to the peak requirement.
    """
    n = town(LOAD)
    n.add("Generator", "coal", bus="west", carrier="coal", p_nom=30, build_year=2026)
    n.generators["forced_outage_rate"] = 0.1
    plan = solve(n, years=TWO_YEARS, peak={"reserve_margin": 0.2})
    table = ll.headroom(plan, network=n, buses="east", curtailment=[0, 1e-9])
    assert table["mw"].tolist() == approx([0, 100 - 70, 117 / 1.2 - 80, 130 - 70], abs=1e-3)
    assert table["limit"].tolist() == ["peak requirement", "supply"] * 2
    assert estimated_years(plan, n) == [2026, 2026]


def test_the_clean_share_counts_the_load():
    """The wind's 40 MW are half of 80 MW, and the town takes 50 on average."""
    n = village(LOAD, plant_mw=200.0)
    n.add("Generator", "wind", bus="east", carrier="wind", p_nom=80, p_max_pu=0.5)
    plan = solve(n, policy={"clean_share": 0.5, "clean_technologies": ["wind"]})
    row = ll.headroom(plan, network=n, buses="east", curtailment=0).iloc[0]
    assert (row["mw"], row["limit_name"]) == (approx(30, abs=1e-3), "clean_share")


def test_bad_options_name_their_cure(case):
    n, plan = case
    assert "east" in problems_of(ll.headroom, plan, network=n, buses=["eastt"])[0]
    assert "from 0 to" in problems_of(ll.headroom, plan, network=n, curtailment=[5])[0]


def test_the_load_fits_and_two_percent_more_does_not():
    n = mesh(2, days=3)
    table = ll.headroom(solve(n), network=n, curtailment=[0, 0.01, 0.03, 0.1], full_year=True)
    assert table.groupby("bus")["mw"].is_monotonic_increasing.all()
    assert (table["mw"] <= table["system_mw"]).all()
    bus, mw, allowance = table.loc[14, ["bus", "mw", "curtailment"]]
    assert least_shortage(n, bus, mw - 1e-3, allowance) == approx(0, abs=1e-3)
    assert least_shortage(n, bus, mw * 1.02, allowance) > 1
