"""The warning of a horizon that tilts the plan comes where annualised capital changes the plan."""

import pytest
from model.tiny import island, network, offer, plain_optimize, plant
from study_kit import quiet

from pypsa_largeloads import Plan, hooks


def planned(existing_mw, nuclear_usd_per_mw, capital):
    n = network((2030, 2031), weight=8760)
    island(n, "a", load=100)
    plant(n, "gas", "a", p_nom=existing_mw, marginal_cost=50)
    plant(n, "nuclear", "a", marginal_cost=10)
    hooks.set_discounting(n, 0.05, 2030, capital=capital)
    offer(n, "gas", lead=0, capital=1e6, lifetime=30)
    offer(n, "nuclear", lead=0, capital=nuclear_usd_per_mw, lifetime=40)
    assert plain_optimize(n) == "optimal"
    return Plan.from_network(n)


@quiet
@pytest.mark.parametrize(
    ("existing_mw", "nuclear_usd_per_mw", "finding"),
    [
        (0, 7e6, "nuclear would cost less than the gas ordered"),
        (100, 5e6, "more nuclear would repay itself"),
        (0, 8e6, None),
        (0, 1.5e6, None),
    ],
)
def test_it_warns_only_where_the_cure_changes_the_choice(existing_mw, nuclear_usd_per_mw, finding):
    plan = planned(existing_mw, nuclear_usd_per_mw, "overnight")
    cured = planned(existing_mw, nuclear_usd_per_mw, "annualised")
    assert cured.warnings == ()
    changed = set(plan.orders["carrier"]) != set(cured.orders["carrier"])
    assert changed == bool(finding) == bool(plan.warnings)
    if finding:
        assert finding in plan.warnings[0]
        assert "Set costs.capital to annualised or salvage" in plan.warnings[0]
