"""The barrier on a single program gives HiGHS's optimum, or nothing."""

import numpy as np
import pytest
from scipy import sparse

from pypsa_largeloads.solver.interior import solve_interior
from pypsa_largeloads.solver.lp import Lp


def plants(demand, cost=(10.0, 30.0, 30.0), high=(1.0, 2.0, 2.0)):
    side = np.array([demand])
    return Lp(sparse.csr_array(np.ones((1, 3))), side, side, *np.array([cost, [0] * 3, high]))


def test_equal_plants_share_the_load_and_set_the_price():
    x, duals = solve_interior(plants(2.0))
    assert (*x, *duals) == pytest.approx((1, 0.5, 0.5, 30))


def test_a_program_with_no_optimum_gives_nothing():
    assert solve_interior(plants(6.0)) is None
    endless = plants(1.0, cost=(-10.0, 30.0, 30.0), high=(np.inf, 2.0, 2.0))
    assert solve_interior(Lp(**{**vars(endless), "row_high": np.array([np.inf])})) is None


@pytest.mark.parametrize("seed", range(20))
def test_random_programs_with_every_kind_of_row_and_bound(seed):
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array((12, 30), density=0.25, rng=rng, format="csr")
    inside = rng.uniform(-1, 1, 30)
    room = rng.uniform(0.1, 2, (2, 30)) * (rng.random(30) > 0.1)
    kind = rng.integers(3, size=12)
    low, high = (
        np.where(kind == k, end, matrix @ inside) for k, end in enumerate((-np.inf, np.inf))
    )
    lp = Lp(matrix, low, high, rng.normal(0, 300, 30), inside - room[0], inside + room[1])
    highs = lp.to_highs()
    highs.run()
    x, duals = solve_interior(lp)
    assert lp.cost @ x == pytest.approx(highs.getObjectiveValue(), rel=1e-7)
    assert duals == pytest.approx(np.array(highs.getSolution().row_dual), abs=0.05)
