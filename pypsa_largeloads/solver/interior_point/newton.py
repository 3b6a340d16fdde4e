"""The inner loops of one part's Newton step. `barrier_part` says what the symbols mean."""

import numpy as np

from pypsa_largeloads.compiled import Entries, Rows, compiled
from pypsa_largeloads.solver.interior_point.cholesky import Tiles, substitute

System = tuple[Entries, Entries, Entries, Entries, Entries, np.ndarray, Rows, Tiles]
"""The matrix's transpose, `pick` and `slope`; how the columns and the rows follow the links;
how far each column gives to a force; and the factor of the normal equations."""

# A corrector leaves alone any product within this factor of its target.
_CENTRAL = 5.0
# A slack that blocks the step is one that the Newton matrix hardly feels, so it is pushed harder.
_URGE = 4.0


@compiled
def reduce(
    system: System, push: np.ndarray, force: np.ndarray, left: np.ndarray, right: np.ndarray
) -> None:
    """Carry a `push` on the limits through the columns and the rows, and add it to `right`.

    `force` and `left` come as the columns' and rows' own right sides, and go on to `expand`.
    """
    at, pick, slope, follow, g, give, rows, tiles = system
    _add_transposed(force, -1.0, pick, push)
    _add_transposed(right, 1.0, slope, push)
    _add_transposed(right, 1.0, follow, force)
    for j in range(len(force)):
        force[j] *= give[j]
    _add_transposed(left, -1.0, at, force)
    solved = left.copy()
    substitute(rows, tiles, solved)
    _add_transposed(right, 1.0, g, solved)


@compiled
def expand(
    system: System,
    s: np.ndarray,
    p: np.ndarray,
    dx: np.ndarray,
    dp: np.ndarray,
    dz: np.ndarray,
    dy: np.ndarray,
) -> np.ndarray:
    """Turn what `reduce` left into the steps in p, z and y, and return the step in s."""
    at, pick, slope, follow, g, give, rows, tiles = system
    _add_times(dy, -1.0, g, dx)
    substitute(rows, tiles, dy)
    force = np.zeros(len(dz))
    ds = np.zeros(len(s))
    _add_times(force, 1.0, at, dy)
    for j in range(len(dz)):
        dz[j] += give[j] * force[j]
    _add_times(dz, 1.0, follow, dx)
    _add_times(ds, 1.0, slope, dx)
    _add_times(ds, -1.0, pick, dz)
    for i in range(len(s)):
        dp[i] -= p[i] / s[i] * ds[i]
    return ds


@compiled
def centring(
    s: np.ndarray,
    p: np.ndarray,
    ds: np.ndarray,
    dp: np.ndarray,
    primal: float,
    dual: float,
    target: float,
) -> np.ndarray:
    """The change that corrects each s * p which these steps would leave far from `target`."""
    change = np.empty(len(s))
    low = target / _CENTRAL
    high = target * _CENTRAL
    for i in range(len(s)):
        reached = (s[i] + primal * ds[i]) * (p[i] + dual * dp[i])
        change[i] = _URGE * max(low - reached, 0.0) - min(max(reached - high, 0.0), high)
    return change


@compiled
def add_shares(
    kept: tuple[np.ndarray, ...], added: tuple[np.ndarray, ...], shares: tuple[float, ...]
) -> None:
    """kept += share x added, for each of several arrays."""
    for k in range(len(kept)):
        target = kept[k]
        source = added[k]
        share = shares[k]
        for i in range(len(target)):
            target[i] += share * source[i]


@compiled
def add_squares(target: np.ndarray, matrix: Rows, weights: np.ndarray) -> None:
    """target += matrix' @ diag(weights) @ matrix."""
    starts, columns, values = matrix
    for row, weight in enumerate(weights):
        for i in range(starts[row], starts[row + 1]):
            for j in range(starts[row], starts[row + 1]):
                target[columns[i], columns[j]] += weight * values[i] * values[j]


@compiled
def add_at(target: np.ndarray, at: np.ndarray, matrix: np.ndarray) -> None:
    """Add the upper triangle of `matrix` to the rows and columns `at`, which ascend."""
    for i in range(len(at)):
        for j in range(i, len(at)):
            target[at[i], at[j]] += matrix[i, j]


@compiled
def _add_times(target: np.ndarray, sign: float, matrix: Entries, x: np.ndarray) -> None:
    rows, columns, values = matrix
    for k in range(len(values)):
        target[rows[k]] += sign * values[k] * x[columns[k]]


@compiled
def _add_transposed(target: np.ndarray, sign: float, matrix: Entries, x: np.ndarray) -> None:
    _add_times(target, sign, (matrix[1], matrix[0], matrix[2]), x)
