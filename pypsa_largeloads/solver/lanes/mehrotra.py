"""Mehrotra's predictor-corrector method, on one program in each lane.

    minimise c'x  subject to  A x = b,  0 <= x <= u

With t = u - x, and duals z and s of the two bounds, a step towards x z = t s = mu solves

    (A diag(theta) A') dy = (b - A x) + A (theta g),    dx = theta (A'dy - g),

where 1 / theta = z / x + s / t and g = c - A'y - mu / x + mu / t. The lanes share only indices, so
no lane's result depends on another's numbers.
"""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypsa_largeloads.compiled import compiled
from pypsa_largeloads.solver.lanes.factor import Fill, Matrix, factorise, substitute
from pypsa_largeloads.solver.lanes.vectors import (
    LANES,
    empty_vectors,
    larger,
    load,
    only_if,
    smaller,
    store,
)

_MOST_ITERATIONS = 100
# The first mu, where the highest cost is one. A hundredth of it takes three times the iterations
# on days with shortage.
_FIRST_MU = 1.0
_TO_BOUNDARY = 0.995
_LEAST_CENTRING = 1e-3
# Added to 1 / theta. It keeps a column that is far from its bounds from swamping its rows.
_PROXIMAL = 1e-11
# A lane is given up if its duals pass this size, as they do when it has no solution.
_DIVERGED = 1e7

_memory = threading.local()


@dataclass(frozen=True)
class Programs:
    """The numbers of the programs, by row or column and lane. The highest cost should be one."""

    matrix: Matrix
    cost: np.ndarray
    side: np.ndarray
    upper: np.ndarray
    near: np.ndarray
    """A point in the bounds near which to start."""
    constant: np.ndarray
    """What each lane's cost has besides c'x."""
    tie_break: np.ndarray | None = None
    """The part of the cost that only breaks ties, which the duals are to leave out."""


@dataclass(frozen=True)
class Tolerance:
    """When a lane is solved."""

    share: float
    """The most by which its cost may differ from the bound, as a share of that cost."""
    least: float
    """A difference that is small enough whatever the cost."""
    residual: float
    """The most by which it may miss a row."""


class _Columns(NamedTuple):
    c: np.ndarray
    u: np.ndarray
    x: np.ndarray
    z: np.ndarray
    s: np.ndarray
    theta: np.ndarray
    g: np.ndarray
    """The right side g, and in the end dx."""
    dz: np.ndarray
    ds: np.ndarray


class _Rows(NamedTuple):
    b: np.ndarray
    y: np.ndarray
    dy: np.ndarray
    residual: np.ndarray
    work: np.ndarray


def solve(
    programs: Programs, fill: Fill, tolerance: Tolerance
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and y, and by lane how many times the tolerance is left: one or less if it is solved."""
    width, height = len(programs.cost), len(programs.side)
    sizes = [width] * len(_Columns._fields) + [height] * len(_Rows._fields) + [len(fill.rows)]
    # Fresh memory of this size would take as long to map as several iterations take to run.
    if len(getattr(_memory, "vectors", ())) < sum(sizes):
        _memory.vectors = empty_vectors(sum(sizes))
    *arrays, factor, _ = np.split(_memory.vectors, np.cumsum(sizes))
    columns = _Columns(*arrays[: len(_Columns._fields)])
    rows = _Rows(*arrays[len(_Columns._fields) :])
    columns.c[:], columns.u[:], columns.x[:] = programs.cost, programs.upper, programs.near
    rows.b[:] = programs.side
    limits = (tolerance.share, tolerance.least, tolerance.residual)
    left = _iterate(programs.matrix, fill, factor, columns, rows, programs.constant, limits)
    if programs.tie_break is not None:
        columns.c[:] -= programs.tie_break
        _project_duals(programs.matrix, fill, factor, columns, rows)
    return columns.x.copy(), rows.y.copy(), left


@compiled
def _iterate(
    a: Matrix,
    fill: Fill,
    factor: np.ndarray,
    columns: _Columns,
    rows: _Rows,
    constant: np.ndarray,
    limits: tuple[float, float, float],
) -> np.ndarray:
    """Take steps in the lanes that are neither solved nor hopeless, until there are none."""
    share, least, most_residual = limits
    figures = np.zeros((5, LANES))
    live = np.ones((1, LANES))
    left = np.zeros(LANES)
    _start(columns, rows)
    for iteration in range(_MOST_ITERATIONS + 1):
        _measure(a, columns, rows, figures)
        for lane in range(LANES):
            cost, bound, residual = figures[0, lane], figures[1, lane], figures[2, lane]
            allowed = max(share * abs(cost + constant[lane]), least)
            left[lane] = max(abs(cost - bound) / allowed, residual / most_residual)
            is_central = figures[4, lane] > 1e-4 * allowed
            live[0, lane] = left[lane] > 1.0 and figures[3, lane] < _DIVERGED and is_central
        if iteration == _MOST_ITERATIONS or not live.any():
            break
        factorise(a, columns.theta, fill, factor, rows.work)
        substitute(fill, factor, rows.dy)
        _predict(a, columns, rows, figures)
        substitute(fill, factor, rows.dy)
        _step(a, columns, rows, live)
    return left


@compiled
def _project_duals(a: Matrix, fill: Fill, factor: np.ndarray, v: _Columns, rows: _Rows) -> None:
    """y += (A theta A')^-1 A theta (c - A'y), after Mehrotra and Ye.

    Near a vertex, that makes the reduced costs of the basic columns zero, as simplex does.
    """
    for i in range(len(rows.y)):
        store(rows.dy, i, 0.0)
    for j in range(len(v.x)):
        g = load(v.c, j)
        for q in range(a.starts[j], a.starts[j + 1]):
            g -= load(a.values, q) * load(rows.y, a.rows[q])
        g *= load(v.theta, j)
        for q in range(a.starts[j], a.starts[j + 1]):
            store(rows.dy, a.rows[q], load(rows.dy, a.rows[q]) + load(a.values, q) * g)
    factorise(a, v.theta, fill, factor, rows.work)
    substitute(fill, factor, rows.dy)
    for i in range(len(rows.y)):
        store(rows.y, i, load(rows.y, i) + load(rows.dy, i))


@compiled
def _start(v: _Columns, rows: _Rows) -> None:
    """Move each column inside its bounds, a dear one less far, and centre its duals."""
    for j in range(len(v.x)):
        c, u = load(v.c, j), load(v.u, j)
        inside = smaller(0.5 * u, _FIRST_MU / larger(larger(c, 0.0 - c), _FIRST_MU / 4))
        x = smaller(larger(load(v.x, j), inside), u - inside)
        store(v.x, j, x)
        store(v.z, j, _FIRST_MU / x)
        store(v.s, j, _FIRST_MU / (u - x))
    for i in range(len(rows.y)):
        store(rows.y, i, 0.0)


@compiled
def _measure(a: Matrix, v: _Columns, rows: _Rows, figures: np.ndarray) -> None:
    """Write the cost, its bound, the largest residual and dual, and x'z + t's to `figures`.

    The bound is Lagrangian, b'y + min(c - A'y, 0)'u, and so holds at any iterate.
    This also sets theta, and the right side of the predictor, whose mu is zero.
    """
    cost = bound = products = worst = largest = larger(0.0, 0.0)
    for i in range(len(rows.b)):
        store(rows.residual, i, load(rows.b, i))
        store(rows.dy, i, 0.0)
    for j in range(len(v.x)):
        x, z, s, u, g = load(v.x, j), load(v.z, j), load(v.s, j), load(v.u, j), load(v.c, j)
        t = u - x
        cost += g * x
        for q in range(a.starts[j], a.starts[j + 1]):
            g -= load(a.values, q) * load(rows.y, a.rows[q])
        theta = x * t / (z * t + s * x + _PROXIMAL * x * t)
        for q in range(a.starts[j], a.starts[j + 1]):
            i, value = a.rows[q], load(a.values, q)
            store(rows.residual, i, load(rows.residual, i) - value * x)
            store(rows.dy, i, load(rows.dy, i) + value * (theta * g))
        store(v.theta, j, theta)
        store(v.g, j, g)
        products += x * z + t * s
        bound += smaller(g, 0.0) * u
    for i in range(len(rows.b)):
        y, residual = load(rows.y, i), load(rows.residual, i)
        store(rows.dy, i, load(rows.dy, i) + residual)
        bound += load(rows.b, i) * y
        worst = larger(worst, larger(residual, 0.0 - residual))
        largest = larger(largest, larger(y, 0.0 - y))
    store(figures, 0, cost)
    store(figures, 1, bound)
    store(figures, 2, worst)
    store(figures, 3, largest)
    store(figures, 4, products)


@compiled
def _predict(a: Matrix, v: _Columns, rows: _Rows, figures: np.ndarray) -> None:
    """From the predictor's dy, choose mu, and set the right side of the corrector.

    `dz` and `ds` get the corrected targets, (mu - dx dz) / x and (mu + dx ds) / t.
    """
    primal = dual = larger(1.0, 1.0)
    by_primal = by_dual = by_both = larger(0.0, 0.0)
    for j in range(len(v.x)):
        dx = 0.0 - load(v.g, j)
        for q in range(a.starts[j], a.starts[j + 1]):
            dx += load(a.values, q) * load(rows.dy, a.rows[q])
        dx *= load(v.theta, j)
        x, z, s = load(v.x, j), load(v.z, j), load(v.s, j)
        t = load(v.u, j) - x
        ratio = dx / (x * t)
        of_x, of_t = ratio * t, ratio * x
        dz, ds = z * (-1.0 - of_x), s * (of_t - 1.0)
        # These are the inverses of the longest steps.
        primal = larger(primal, larger(0.0 - of_x, of_t))
        dual = larger(dual, larger(1.0 + of_x, 1.0 - of_t))
        store(v.dz, j, dx * dz)
        store(v.ds, j, dx * ds)
        by_primal += dx * (z - s)
        by_dual += x * dz + t * ds
        by_both += dx * (dz - ds)
    products = load(figures, 4)
    kept = 1.0 + (by_primal / primal + by_dual / dual + by_both / (primal * dual)) / products
    mu = larger(kept * kept * kept, _LEAST_CENTRING) * products / (2.0 * len(v.x))

    for i in range(len(rows.b)):
        store(rows.dy, i, load(rows.residual, i))
    for j in range(len(v.x)):
        x = load(v.x, j)
        t = load(v.u, j) - x
        inverse = 1.0 / (x * t)
        lower, upper = (mu - load(v.dz, j)) * inverse * t, (mu + load(v.ds, j)) * inverse * x
        g = load(v.g, j) - lower + upper
        store(v.dz, j, lower)
        store(v.ds, j, upper)
        store(v.g, j, g)
        g *= load(v.theta, j)
        for q in range(a.starts[j], a.starts[j + 1]):
            store(rows.dy, a.rows[q], load(rows.dy, a.rows[q]) + load(a.values, q) * g)


@compiled
def _step(a: Matrix, v: _Columns, rows: _Rows, live: np.ndarray) -> None:
    """From the corrector's dy, go most of the way to the boundary in the `live` lanes."""
    primal = dual = larger(_TO_BOUNDARY, _TO_BOUNDARY)
    for j in range(len(v.x)):
        dx = 0.0 - load(v.g, j)
        for q in range(a.starts[j], a.starts[j + 1]):
            dx += load(a.values, q) * load(rows.dy, a.rows[q])
        dx *= load(v.theta, j)
        x, z, s = load(v.x, j), load(v.z, j), load(v.s, j)
        t = load(v.u, j) - x
        ratio = dx / (x * t)
        of_x, of_t = ratio * t, ratio * x
        dz, ds = load(v.dz, j) - z * (1.0 + of_x), load(v.ds, j) - s * (1.0 - of_t)
        primal = larger(primal, larger(0.0 - of_x, of_t))
        dual = larger(dual, larger(0.0 - dz * s, 0.0 - ds * z) / (z * s))
        store(v.g, j, dx)
        store(v.dz, j, dz)
        store(v.ds, j, ds)
    on = load(live, 0)
    primal, dual = _TO_BOUNDARY / primal, _TO_BOUNDARY / dual
    for j in range(len(v.x)):
        store(v.x, j, load(v.x, j) + only_if(on, primal * load(v.g, j)))
        store(v.z, j, load(v.z, j) + only_if(on, dual * load(v.dz, j)))
        store(v.s, j, load(v.s, j) + only_if(on, dual * load(v.ds, j)))
    for i in range(len(rows.y)):
        store(rows.y, i, load(rows.y, i) + only_if(on, dual * load(rows.dy, i)))
