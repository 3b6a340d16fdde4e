import pytest
from dispatch_kit import HOURS, least_shortage, mesh, solve, town
from pytest import approx
from study_kit import problems_of, study

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main

# The mean day peaks at 70 MW, and the year at 80 MW, in one of its eight steps.
LOAD = [40, 50, 60, 40, 40, 50, 80, 40]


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


def test_the_command_says_why_there_is_no_headroom(tmp_path, capfd):
    """The plant of 70 MW just serves the mean day, and is 10 MW short in the year's peak."""
    town(LOAD, plant_mw=70.0).export_to_netcdf(tmp_path / "grid.nc")
    keys = {"years": {"first": 2025, "last": 2025}, "costs": {"unserved": 1000}}
    ll.solve(study(network=tmp_path / "grid.nc", **keys)).save(tmp_path / "plan")
    for flags, reason in ([], "In the tightest hour all"), (["--full-year"], "Demand already goes"):
        assert main(["headroom", str(tmp_path / "plan"), "--curtailment", "0", *flags]) == 0
        out, err = capfd.readouterr()
        assert f"No headroom at 2 of 2 buses. {reason}" in out
        assert "largeloads connect" in out
    assert "100% dispatched" in err


@pytest.mark.parametrize("full_year", [False, True])
def test_a_co2_cap_limits_the_load(full_year):
    """The cap leaves the fuel of 8 MW, in proportion to neither day's own use."""
    n = town(LOAD, plant_mw=200.0)
    plan = solve(n, policy={"co2_cap_t": 0.5 * (50 + 8) * 16 * HOURS}, days={"count": 2})
    row = ll.headroom(plan, network=n, buses=["east"], curtailment=0, full_year=full_year).iloc[0]
    assert (row["mw"], row["limit"], row["limit_name"]) == (approx(8), "yearly limit", "co2_cap")


def test_the_load_holds_its_own_reserve_though_that_has_a_low_price():
    """The mean day peaks at 70 MW, and (70 + x) x 1.1 = 120. The peak rule allows 120 / 1.2 - 80.

    A load that may be curtailed adds nothing to the peak requirement.
    """
    n = town(LOAD, plant_mw=120.0)
    reserves = {"load_share": 0.1, "shortfall_usd_per_mwh": 1}
    plan = solve(n, reserves=reserves, peak={"reserve_margin": 0.2})
    table = ll.headroom(plan, network=n, buses="east", curtailment=[0, 1e-9])
    assert table["mw"].tolist() == approx([20, 120 / 1.1 - 70], abs=1e-3)
    assert table["limit"].tolist() == ["peak requirement", "supply"]


def test_the_clean_share_counts_the_load():
    """The wind's 40 MW are half of 80 MW, and the town takes 50 on average."""
    n = town(LOAD, plant_mw=200.0)
    n.add("Generator", "wind", bus="west", carrier="wind", p_nom=40)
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
    for row in table.iloc[[8, 14]].itertuples():
        assert least_shortage(n, row.bus, row.mw - 1e-3, row.curtailment) == approx(0, abs=1e-3)
        assert least_shortage(n, row.bus, row.mw * 1.02, row.curtailment) > 1


def test_a_system_with_nothing_to_spare_has_room_only_with_a_large_allowance():
    """The mean day leaves 0, 20, 30 and 30 MW. At 30%, L + (L - 20) = 0.3 x 4 L."""
    n = town(LOAD, plant_mw=70.0)
    table = ll.headroom(solve(n), network=n, buses="east", curtailment=[0, 0.1, 0.3])
    assert table["mw"].tolist() == table["system_mw"].tolist() == approx([0, 0, 25], abs=1e-3)
    assert set(table["limit"]) == {"supply"}
