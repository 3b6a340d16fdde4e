"""Least amounts of firm capacity, which planning to a loss-of-load standard sets.

The rows are on named quantities, so they hold in any model of the same grid and weather:

    sum over q of weight[q] x supply[year, q] >= MW

`supply` is the size in service of each asset, and minus the MW of large load that are connected in
each region and at each of its feeders. So more of any supply never adds to the risk.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.places import Places

# The names of the regions and feeders start with this, as those of assets do with their component.
LOAD = "load:"


@dataclass(frozen=True)
class FirmCapacity:
    """One row of one year."""

    weights: dict[str, float]
    """The firm MW in a unit of each supply."""
    mw: float
    """What the row asks for, which leaves a margin for the sampling error."""
    necessary_mw: float | None = None
    """What every plan has that meets the standard itself, if the row says anything of them."""

    def firm_mw(self, supply: pd.Series) -> float:
        """The left side, for a year's supply by name."""
        weights = pd.Series(self.weights, dtype=float)
        return float(weights @ supply.reindex(weights.index, fill_value=0.0))


def supply_terms(n: pypsa.Network) -> pd.DataFrame:
    """By year and name: supply = `constant` + `factor` x the variable with that `label`, if any."""
    m = n.model
    horizon = Horizon.of(n)
    like, factors, labels, constant = rows.arrays(m.expressions["capacity_mw"], first="year")
    parts: list[tuple[Any, ...]] = [
        (like.indexes["asset"], constant, factors[..., 0], labels[..., 0])
    ]
    for sector in settings.read(n, "large_loads"):
        regions = Places.regions(n, horizon, sector)
        waiting = np.full(regions.stated_mw.shape, rows.ABSENT)
        if f"deferred_mw:{sector}" in m.variables:
            waiting = m[f"deferred_mw:{sector}"].labels.transpose("year", ...).to_numpy()
        parts.append((LOAD + regions.names, -regions.stated_mw, 1.0, waiting))
        if f"connected_mw:{sector}" in m.variables:
            connected = m[f"connected_mw:{sector}"].labels.transpose("year", "feeder")
            parts.append((LOAD + connected.indexes["feeder"], 0.0, -1.0, connected.to_numpy()))
    tables = []
    for names, *terms in parts:
        index = pd.MultiIndex.from_product([horizon.periods, names], names=["year", "name"])
        columns = (values.ravel() for values in np.broadcast_arrays(*terms))
        tables.append(
            pd.DataFrame(dict(zip(("constant", "factor", "label"), columns, strict=True)), index)
        )
    table = pd.concat(tables).sort_index(level="year", sort_remaining=False)
    return table[np.isfinite(table["constant"])]
