"""Every route to the solver gives the same plan. scripts/differential.py runs further seeds."""

import routes

SEED = 5703
# test_pairs.py has these on the same grid.
IN_PAIRS = {"LOLE", "queue"}
HEDGED = {"scenarios", "CVaR"}


def test_all_routes_agree_with_the_model_on_the_real_hours():
    drawn = [name for name in routes.features_of(SEED) if name not in IN_PAIRS | HEDGED]
    assert {"reserves", "security", "losses", "retirement", "unserved target"} <= set(drawn)
    assert set(drawn).isdisjoint(routes.RARE), "the days must be taken in turn"
    routes.check(SEED, [*drawn, "peak"])


def test_they_agree_on_the_features_that_the_seed_leaves_out():
    """Overnight capital is left to the cases that are worked by hand."""
    drawn = {*routes.features_of(SEED), "peak", "overnight capital", *IN_PAIRS} - HEDGED
    routes.check(SEED, [name for name in routes.FEATURES if name not in drawn])
