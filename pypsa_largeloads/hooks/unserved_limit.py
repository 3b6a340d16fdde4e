"""A limit on each year's unserved energy, which planning to a reliability target sets."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.hooks import discounting, ledger, rows, unserved
from pypsa_largeloads.hooks.horizon import Horizon

KIND = "over_target"


@rows.either_snapshot_index()
def define_unserved_limit(n: pypsa.Network, mwh: Mapping[int, float], usd_per_mwh: float) -> None:
    """Sum of hours[s] x (unserved[s, bus] - excess[s]) <= limit[p], and the excess has a price.

    So a limit that no plan can keep shows as a cost of this kind, and not as an infeasible study.
    Each snapshot has its own excess, so that a day can be run on any share of the limit: the
    decomposition is several times slower without that.
    """
    names, horizon, m = unserved.shedders(n), Horizon.of(n), n.model
    if names.empty or not mwh:
        return
    limit = np.array([mwh.get(year, np.nan) for year in horizon.periods])
    like = rows.snapshot_grid(m, "Generator-p", pd.Index(["all"], name="buses"))
    most = like.copy(data=np.where(np.isnan(limit), 0.0, np.inf)[horizon.period_of, None])
    excess = m.add_variables(like, most, name="unserved_excess_mw").labels.to_numpy()
    hours = horizon.weights(n, "generators")[:, None]
    per_mw = hours * np.append(n.generators["sign"][names], -1.0)
    labels = np.hstack([rows.labels_of(m, "Generator-p", names), excess])
    yearly = rows.Terms(*rows.sum_by(horizon.period_of, per_mw, labels), limit)
    yearly.add(m, "unserved_limit", rows.grid(horizon.period_index))
    paid = rows.sum_by(horizon.period_of, usd_per_mwh * hours, excess)
    ledger.add_cost(m, KIND, horizon.periods, discounting.period_weights(n, horizon), *paid)
