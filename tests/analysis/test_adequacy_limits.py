"""The test with random outages counts only what a plant can give."""

import numpy as np
import pytest
from adequacy_kit import assert_near, failing, judged
from dispatch_kit import solve, town, village
from model.tiny import island, network, plain_optimize, plant
from pytest import approx
from study_kit import quiet

import pypsa_largeloads as ll

pytestmark = quiet
FEW = {"samples": 2, "workers": 1}


def test_a_set_point_is_all_that_a_plant_gives_with_the_network_too():
    """The line brings 50 MW, and the panels 30 MW for half of the day."""
    n = town([70] * 4, line_mw=50.0, plant_mw=60.0)
    n.add("Generator", "pv", bus="east", carrier="solar", p_nom=100, p_set=[0, 30, 30, 0])
    n.add("Generator", "gone", bus="east", carrier="oil", p_nom=9, build_year=1980, lifetime=30)
    failing(n, rate=0.0).generators.loc["gone", "forced_outage_rate"] = np.nan
    row, _ = judged(n, **FEW)
    assert row[["eue_mwh", "network_eue_mwh"]].tolist() == approx([20 * 4380, 10 * 4380], rel=1e-4)


def test_a_unit_that_the_plan_closes_is_gone():
    """Of units of 100, 60 and 60 MW the small ones close, so 90 MW fail 10% of the time."""
    n = failing(village([90] * 16, plant_mw=220.0), hours=6.0)
    n.generators["unit_sizes_mw"] = "100 60 60"
    plan = solve(n, technologies={"gas": {"may_retire": True, "fixed_om_usd_per_mw_year": 1e4}})
    row, _ = judged(n, plan, samples=1000, network_days=0)
    assert_near(row, lolh_hours=876, eue_mwh=90 * 876)


def dammed(**grid):
    n = town([70] * 8, **grid)
    n.add("Generator", "dam", bus="east", carrier="hydro", p_nom=100, e_sum_max=50_000)
    return failing(n, rate=0.0)


def test_a_dam_runs_out_of_water():
    row, _ = judged(dammed(plant_mw=60.0), **FEW)
    assert row["eue_mwh"] == approx(10 * 8760 - 50_000)


def test_a_dam_that_only_the_lines_would_empty_is_refused():
    n = dammed(line_mw=60.0)
    plan = solve(n)
    with pytest.raises(ll.InputError, match="run beyond its e_sum_max"):
        judged(n, plan, **FEW)
    assert judged(n, plan, network_days=0, **FEW)[0]["eue_mwh"] == 0


def test_a_limit_on_all_periods_leaves_each_what_the_others_do_not_use():
    n = network((2025, 2026), weight=8760)
    island(n, "a", [10, 30])
    plant(n, "dam", "a", "hydro", p_nom=100, e_sum_max=35 * 8760, marginal_cost=1)
    ll.allow_unserved(failing(n, rate=0.0), 1000)
    ll.set_discounting(n, 0.1, 2025)
    plain_optimize(n)
    tables = ll.adequacy(ll.Plan.from_network(n), network=n, **FEW)
    assert tables["adequacy"]["eue_mwh"].tolist() == approx([0, 5 * 8760], abs=1e-3)
