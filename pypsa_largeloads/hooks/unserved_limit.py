"""A limit on each year's unserved energy, which planning to a reliability target sets."""

from collections.abc import Mapping

import numpy as np
import pypsa

from pypsa_largeloads.hooks import discounting, ledger, rows, unserved
from pypsa_largeloads.hooks.horizon import Horizon

KIND = "over_target"


def define_unserved_limit(n: pypsa.Network, mwh: Mapping[int, float], usd_per_mwh: float) -> None:
    """Sum of hours[s] x unserved[s, bus] - excess[p] <= limit[p], and the excess has a price.

    So a limit that no plan can keep shows as a cost of this kind, and not as an infeasible study.
    """
    names, horizon, m = unserved.shedders(n), Horizon.of(n), n.model
    if names.empty or not mwh:
        return
    output = rows.labels_of(m, "Generator-p", names)
    per_mw = horizon.weights(n, "generators")[:, None] * n.generators["sign"][names].to_numpy()
    coeffs, labels = rows.sum_by(horizon.period_of, per_mw, output)
    limit = np.array([mwh.get(year, np.nan) for year in horizon.periods])
    like = rows.grid(horizon.period_index)
    most = like.copy(data=np.where(np.isnan(limit), 0.0, np.inf))
    excess = m.add_variables(like, most, name="unserved_excess_mwh").labels.to_numpy()[:, None]
    terms = rows.Terms(
        np.hstack([coeffs, -np.ones(excess.shape)]), np.hstack([labels, excess]), limit
    )
    terms.add(m, "unserved_limit", like)
    weights = discounting.period_weights(n, horizon)
    ledger.add_cost(m, KIND, horizon.periods, weights, usd_per_mwh, excess)
