"""Add costs to the objective, and keep each by kind and year for the result tables."""

import linopy
import numpy as np
import pandas as pd

from pypsa_largeloads.model.core import rows

PREFIX = "cost:"
ONE = "constant_one"


def add_cost(kind: str, usd: linopy.LinearExpression, weights: np.ndarray) -> None:
    """Add the sum of weight[year] x usd[year] to the objective. `usd` is in USD of each year."""
    m = usd.model
    years, coeffs, labels, const = rows.arrays(usd)
    if const.any():
        # linopy allows no constant in an objective.
        if ONE not in m.variables:
            m.add_variables(lower=1, upper=1, name=ONE)
        labels = np.column_stack([labels, np.full(len(const), m[ONE].labels.item())])
        coeffs = np.column_stack([coeffs, const])
    if not coeffs.any():
        return
    weighted = coeffs * np.asarray(weights)[:, None]
    like = rows.grid(pd.Index(["usd", "discounted_usd"], name="unit"), years.get_index("year"))
    entry = rows.expression(m, like, np.stack([coeffs, weighted]), labels)
    m.add_expressions(entry, name=f"{PREFIX}{len(m.expressions)}:{kind}")
    add_to_objective(m, weighted, labels)


def add_to_objective(m: linopy.Model, coeffs: np.ndarray, labels: np.ndarray) -> None:
    """Add terms to the objective, with no entry in the ledger."""
    used = (coeffs != 0) & (labels != rows.ABSENT)
    terms = rows.expression(m, rows.grid(), coeffs[used], labels[used])
    m.add_objective(m.objective.expression + terms, overwrite=True)


def entries(m: linopy.Model) -> list[tuple[str, linopy.LinearExpression]]:
    """The kind and the expression, by unit and year, of every cost that `add_cost` added."""
    names = [name for name in m.expressions if name.startswith(PREFIX)]
    return [(name.split(":", 2)[2], m.expressions[name]) for name in names]
