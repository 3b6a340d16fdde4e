from adequacy_kit import assert_near, failing, judged
from dispatch_kit import solve, town
from pytest import approx
from study_kit import quiet

pytestmark = quiet
# Its own price of unserved energy would have it cut last.
HALLS = {"mw": {"east": 10}, "cut_first": True, "unserved_usd_per_mwh": 150}


def cuts(tables):
    return tables["adequacy_cut_first"].set_index(["year", "sector"])[["mwh", "hours", "events"]]


def test_behind_a_line_only_the_load_that_helps_is_cut():
    """Either of the two units can serve all load, and both are out in 1% of the steps.

    The line carries 85 MW, and the town takes 80. So the halls always lose 5 MW, and the mill, at
    the plant, is cut only with all other load.
    """
    n = failing(town([80] * 8, line_mw=85.0, plant_mw=400.0), hours=6 / 0.9)
    n.generators["outage_unit_mw"] = 200.0
    mill = HALLS | {"mw": {"west": 7}}
    plan = solve(n, large_loads={"halls": HALLS, "mill": mill})
    row, tables = judged(n, plan, samples=2000, network_days=366)
    assert_near(row, eue_mwh=8760 * 0.01 * 80)
    assert row["network_eue_mwh"] == approx(0, abs=1e-3)
    table = tables["adequacy_cut_first"].set_index("sector")
    assert_near(table.loc["halls"], mwh=8760 * (5 + 0.01 * 5), hours=8760, events=365 / 2)
    assert_near(table.loc["mill"], mwh=8760 * 0.01 * 7, hours=87.6)


def test_storage_serves_it_only_with_what_the_town_never_needs():
    """The battery holds 25 MW-steps. The town needs 20 in the third step, which leaves the halls 5
    of the 20 that they lack in the second and the third."""
    n = failing(town([50, 100, 120, 50]), rate=0.0)
    terms = {"max_hours": 5, "cyclic_state_of_charge": True, "forced_outage_rate": 0.0}
    n.add("StorageUnit", "battery", bus="east", carrier="battery", p_nom=30, **terms)
    row, tables = judged(n, solve(n, large_loads={"halls": HALLS}), samples=2)
    assert row["lole_days"] == 0
    assert cuts(tables).loc[2025, "halls"].tolist() == approx([15 * 2190, 2 * 2190, 365])
