"""Every route to the solver gives the same plan. scripts/differential.py runs further seeds."""

import pytest
import routes

SEED = 5703
# With these, a draw takes several times as long. test_pairs.py has the first two on the same grid.
COSTLY = {"LOLE", "queue", "scenarios", "CVaR", "unserved target", "storage that carries"}


def test_all_routes_agree_with_the_model_on_the_real_hours():
    drawn = {*routes.features_of(SEED), "peak"} - COSTLY
    assert {"reserves", "security", "losses", "retirement", "hourly prices"} <= drawn
    assert drawn.isdisjoint(routes.RARE), "the days must be taken in turn"
    routes.check(SEED, [name for name in routes.FEATURES if name in drawn])


def test_they_agree_on_the_features_that_the_seed_leaves_out():
    """Overnight capital is left to the cases that are worked by hand."""
    drawn = {*routes.features_of(SEED), "peak", "overnight capital", *COSTLY}
    routes.check(SEED, [name for name in routes.FEATURES if name not in drawn])


@pytest.mark.slow
def test_they_agree_on_scenarios_with_a_target_under_a_cap_and_outages():
    hedged = ["CVaR", "unserved target", "security", "CO2 cap"]
    routes.check(SEED, [*hedged, "batteries", "storage that carries"])
