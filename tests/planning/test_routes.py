"""Every route to the solver gives the same plan. scripts/differential.py runs further seeds."""

import pytest
import routes

SEEDS = (1, 11, 17, 20, 22)


def test_the_seeds_draw_every_feature():
    assert {name for seed in SEEDS for name in routes.features_of(seed)} == set(routes.FEATURES)


@pytest.mark.parametrize("seed", SEEDS)
def test_all_routes_agree_with_the_model_on_the_real_hours(seed):
    routes.check(seed)
