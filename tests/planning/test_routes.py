"""Every route to the solver gives the same plan. scripts/differential.py runs further seeds."""

import routes

SEED = 5703


def test_all_routes_agree_with_the_model_on_the_real_hours():
    drawn = set(routes.features_of(SEED))
    assert {"peak", "reserves", "security", "losses", "retirement", "hourly prices"} <= drawn
    assert drawn.isdisjoint(routes.RARE), "the days must be taken in turn"
    routes.check(SEED)


def test_they_agree_on_the_features_that_the_seed_leaves_out():
    """Overnight capital is left to the cases that are worked by hand."""
    drawn = {*routes.features_of(SEED), "overnight capital"}
    routes.check(SEED, [name for name in routes.FEATURES if name not in drawn])
