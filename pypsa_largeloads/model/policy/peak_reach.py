"""How near to the peak requirement a plan can come, where limits tie its sites together."""

from collections.abc import Iterator

import linopy
import numpy as np
import pandas as pd
from linopy import LinearExpression
from linopy.constants import TERM_DIM
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pypsa_largeloads.model.core import rows

# The rows that can keep sites from all being as large as each of them could be.
_SHARED_LIMITS = ("build_limit_", "capacity_target:max")


def has_shared_limits(m: linopy.Model) -> bool:
    """Whether the most firm capacity may be less than the sum of what each site allows."""
    return any(name.startswith(_SHARED_LIMITS) for name in m.constraints)


def least_shortfall_mw(firm: LinearExpression, needed_mw: np.ndarray) -> np.ndarray:
    """By period, the shortfalls of least sum with firm[p, set] + shortfall[p] >= needed[p].

    The model's rows on investment alone hold too. If they cannot, the result is zero, which leaves
    it to the solver to say why.
    """
    m = firm.model
    untimed = [variable for _, variable in m.variables.items() if "snapshot" not in variable.dims]
    columns = pd.concat(map(_columns, untimed)).drop(rows.ABSENT, errors="ignore")
    periods = len(needed_mw)
    width = len(columns) + periods

    def matrix(coeffs: np.ndarray, labels: np.ndarray) -> sparse.csr_array:
        row, term = np.nonzero(labels != rows.ABSENT)
        at = columns.index.get_indexer(labels[row, term])
        return sparse.csr_array((coeffs[row, term], (row, at)), shape=(len(labels), width))

    limits = [
        LinearConstraint(matrix(coeffs, labels), low, high)
        for coeffs, labels, low, high in _investment_rows(m, columns.index)
    ]
    _, coeffs, labels, const = rows.arrays(firm, "year")
    period = np.repeat(np.arange(periods), const.shape[1])
    covered = matrix(coeffs.reshape(const.size, -1), labels.reshape(const.size, -1))
    covered += sparse.eye_array(periods, width, k=len(columns), format="csr")[period]
    least_mw = np.nan_to_num(needed_mw[period] - const.ravel(), nan=-np.inf)
    found = milp(
        np.append(np.zeros(len(columns)), np.ones(periods)),
        constraints=[*limits, LinearConstraint(covered, least_mw)],
        integrality=np.pad(columns["whole"].to_numpy(int), (0, periods)),
        bounds=Bounds(
            np.pad(columns["lower"], (0, periods)),
            np.pad(columns["upper"], (0, periods), constant_values=np.inf),
        ),
    )
    return found.x[-periods:].clip(min=0.0) if found.success else np.zeros(periods)


def _columns(variable: linopy.Variable) -> pd.DataFrame:
    """By label, the bounds of a variable and whether it is a whole number."""
    dims = variable.labels.dims
    bounds = {"lower": variable.lower, "upper": variable.upper}
    table = pd.DataFrame(
        {end: bound.transpose(*dims).to_numpy().ravel() for end, bound in bounds.items()},
        variable.labels.to_numpy().ravel(),
    )
    return table.assign(whole=variable.attrs["integer"] or variable.attrs["binary"])


def _investment_rows(m: linopy.Model, known: pd.Index) -> Iterator[tuple[np.ndarray, ...]]:
    """The coefficients, labels and two sides of the rows whose variables are all `known`."""
    for _, constraint in m.constraints.items():
        dims = constraint.labels.dims
        if "snapshot" in dims:
            continue
        used = constraint.labels.to_numpy() != rows.ABSENT
        coeffs, labels = (
            terms.transpose(*dims, TERM_DIM).to_numpy()[used]
            for terms in (constraint.coeffs, constraint.vars)
        )
        sign, side = (
            values.transpose(*dims).to_numpy()[used] for values in (constraint.sign, constraint.rhs)
        )
        keep = np.isin(labels, [*known, rows.ABSENT]).all(axis=1)
        low = np.where(sign == "<=", -np.inf, side)
        high = np.where(sign == ">=", np.inf, side)
        if keep.any():
            yield coeffs[keep], labels[keep], low[keep], high[keep]
