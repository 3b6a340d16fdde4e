"""Find the days of several scenarios that are one and the same problem under every plan.

Before lead times that differ have any effect, such scenarios have the same days and capacities.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.days.split import Split

# The first lets dependent rows be factored. The second is in units of a typical flow.
_FLOOR = 1e-9
_EQUAL = 1e-9
_REFINEMENTS = 3


def stand_ins(split: Split, planning: Planning) -> np.ndarray:
    """For each day, the first day that has the same program whatever the plan."""
    first = np.arange(len(split.days))
    if split.scenarios is None or not len(split.scenarios.common):
        return first
    point = _random_point(planning)
    kept = dict[str, list[int]]()
    for number, day in enumerate(split.days):
        alike = kept.setdefault(day.parametric.fingerprint, [])
        for other in alike:
            if (
                np.abs(point[split.days[other].linking] - point[day.linking]).max(initial=0.0)
                < _EQUAL
            ):
                first[number] = other
                break
        else:
            alike.append(number)
    return first


def _random_point(planning: Planning) -> np.ndarray:
    """A point that meets the master's equalities. Columns that are equal there are so in all."""
    lp = planning.lp
    equal = lp.row_low == lp.row_high
    rows = lp.matrix[equal]
    x = np.random.default_rng(0).normal(size=len(lp.cost))
    if rows.nnz:
        normal = splu((rows @ rows.T + _FLOOR * sparse.eye_array(rows.shape[0])).tocsc())
        for _ in range(_REFINEMENTS):
            x += rows.T @ normal.solve(lp.row_low[equal] - rows @ x)
    point = planning.fixed / planning.unit
    point[planning.free] = x
    return point
