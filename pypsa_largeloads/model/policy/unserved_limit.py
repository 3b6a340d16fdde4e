"""A limit on each year's unserved energy, which planning to a reliability target sets."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_largeloads.model.core import algebra, discounting, electricity, ledger, rows
from pypsa_largeloads.model.core.horizon import Horizon

KIND = "over_target"
_NAME = "unserved_limit"


@rows.either_snapshot_index()
def define_unserved_limit(
    n: pypsa.Network, mwh: Mapping[int, float], usd_per_mwh: float | None
) -> None:
    """Sum of hours[s] x (unserved[s, bus] - excess[s]) <= limit[p], and the excess has a price.

    So a limit that no plan can keep shows as a cost of this kind, and not as an infeasible study.
    Each snapshot has its own excess, so that a day can be run on any share of the limit: the
    decomposition is several times slower without that. Without a price there is no excess, for a
    solver that holds the limit by a price of its own.
    """
    names = electricity.shedders(n)
    horizon = Horizon.of(n)
    m = n.model
    if names.empty or not mwh:
        return
    limit = np.array([mwh.get(year, np.nan) for year in horizon.periods])
    hours = horizon.weights(n, "generators")
    shed = algebra.dispatch(m, horizon, "Generator-p", names)
    short_mw = (shed * algebra.array(n.generators["sign"][names], shed.indexes["name"])).sum("name")
    if usd_per_mwh is not None:
        # A price on the limit above that of the excess must not leave a day unbounded.
        ample = 10 * electricity.demand_mw(n, horizon).abs().sum(axis=1).max() + 1
        most = algebra.array(np.where(np.isnan(limit), 0, ample)[horizon.period_of], horizon.axis)
        excess = m.add_variables(xr.zeros_like(most), most, name="unserved_excess_mw")
        short_mw -= excess
        usd = algebra.sum_periods(horizon, usd_per_mwh * excess, hours)
        ledger.add_cost(KIND, usd, discounting.period_weights(n, horizon))
    short_mwh = algebra.sum_periods(horizon, short_mw, hours)
    algebra.add_rows(_NAME, short_mwh, "<=", algebra.array(limit, horizon.period_index))


def highest_prices(
    n: pypsa.Network, row_labels: np.ndarray, usd_per_mwh: float
) -> dict[int, float]:
    """For each row of the limit, by its position in `row_labels`, that price as discounted."""
    if _NAME not in n.model.constraints:
        return {}
    at = pd.Index(row_labels).get_indexer(n.model.constraints[_NAME].labels.to_numpy())
    prices = usd_per_mwh * discounting.period_weights(n, Horizon.of(n))
    return dict(zip(at[at >= 0].tolist(), prices[at >= 0].tolist(), strict=True))
