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

    price = frame(_prices(run))
    table = long_table(
        "system",
        required_mw=peak(frame(algebra.evaluate(required_mw(n, horizon), values).to_numpy())),
        shortfall_mwh=run.yearly(frame(values[n.model[SHORTFALL].labels].clip(min=0.0))),
        mean_usd_per_mwh=run.yearly(price) / run.yearly(price.notna()),
        max_usd_per_mwh=peak(price),
    )
    return table.drop(columns="system")


def hourly_usd(run: Dispatch) -> np.ndarray:
    """By snapshot, the price of the reserve times the MW that are held."""
    m = run.n.model
    if SHORTFALL not in m.variables:
        return np.zeros(len(run.years))
    values = algebra.solution_by_label(m)
    required = algebra.evaluate(required_mw(run.n, run.horizon), values).to_numpy()
    return _prices(run) * (required - values[m[SHORTFALL].labels])


def _prices(run: Dispatch) -> np.ndarray:
    weight = discounting.period_weights(run.n, run.horizon)[run.horizon.period_of]
    weight = weight * run.horizon.weights(run.n, "objective")
    return _duals(run) / np.where(weight > 0, weight, np.nan)


def _duals(run: Dispatch) -> np.ndarray:
    """A model that was filled from some days' dispatch has no rows, but keeps their duals."""
    m = run.n.model
    if REQUIREMENT in m.expressions:
        return np.abs(m.expressions[REQUIREMENT].const.to_numpy())
    requirement = m.constraints[REQUIREMENT]
    if "dual" not in requirement or not solution.has_prices(m):
        return np.full(len(run.years), np.nan)
    return np.abs(requirement.dual.to_numpy())
