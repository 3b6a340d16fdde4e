"""The operating reserve: what is required, what is missing, and its price."""

import numpy as np
import pandas as pd

from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import algebra, discounting
from pypsa_largeloads.model.operation.reserves import REQUIREMENT, SHORTFALL, required_mw
from pypsa_largeloads.results.tables.operation import Dispatch, long_table, peak


def reserves(run: Dispatch) -> pd.DataFrame:
    """By year. `required_mw` is the highest requirement, and prices are in the year's money."""
    n = run.n
    horizon = run.horizon
    values = algebra.solution_by_label(n.model)

    def frame(by_snapshot: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"system": by_snapshot}, run.years)

    weight = discounting.period_weights(n, horizon)[horizon.period_of]
    weight = weight * horizon.weights(n, "objective")
    price = frame(_duals(run) / np.where(weight > 0, weight, np.nan))
    table = long_table(
        "system",
        required_mw=peak(frame(algebra.evaluate(required_mw(n, horizon), values).to_numpy())),
        shortfall_mwh=run.yearly(frame(values[n.model[SHORTFALL].labels].clip(min=0.0))),
        mean_usd_per_mwh=run.yearly(price) / run.yearly(price.notna()),
        max_usd_per_mwh=peak(price),
    )
    return table.drop(columns="system")


def _duals(run: Dispatch) -> np.ndarray:
    """A model that was filled from some days' dispatch has no rows, but keeps their duals."""
    m = run.n.model
    if REQUIREMENT in m.expressions:
        return np.abs(m.expressions[REQUIREMENT].const.to_numpy())
    requirement = m.constraints[REQUIREMENT]
    if "dual" not in requirement or not solution.has_prices(m):
        return np.full(len(run.years), np.nan)
    return np.abs(requirement.dual.to_numpy())
