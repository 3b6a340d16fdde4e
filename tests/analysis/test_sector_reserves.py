"""A sector that holds reserve can be taken out of a study, or made firm."""

from dispatch_kit import solve, town
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll

pytestmark = quiet


def test_who_pays_credits_a_sector_with_the_reserve_that_it_holds():
    """The plant has 40 MW to spare and the sector 10, for a reserve of 48 MW.

    Firm, it leaves 8 MW missing at 100 USD/MWh. Absent, it leaves the plant 50 MW to spare.
    """
    n = town([50] * 4)
    flexibility = {"curtailment": {"usd_per_mwh": 500, "energy_share": 0.1}}
    plan = solve(
        n,
        large_loads={"halls": {"mw": {"east": 10}, "flexibility": flexibility}},
        reserves={"mw": 48, "providers": {"gas": 1, "halls": 1}, "shortfall_usd_per_mwh": 100},
    )
    tables = ll.who_pays(plan, network=n)
    assert tables["who_pays"]["added_cost_usd"].item() == approx(10 * 8760 * 20)
    assert tables["flexibility_value"]["saved_usd"].item() == approx(8 * 8760 * 100)
