"""Least amounts of firm capacity, which planning to a loss-of-load standard sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, rows

_LOAD_DECISIONS = ("connected_mw:", "deferred_mw:")


@dataclass(frozen=True)
class FirmCapacity:
    """The firm MW that one year must have, and the firm MW in a unit of each asset's size."""

    year: int
    credits: Mapping[str, float]
    mw: float
    loads: Mapping[str, float] = field(default_factory=dict)
    """The firm MW in a MW that waits, by region, and in one that is connected, by feeder."""


@rows.either_snapshot_index()
def define_firm_capacity(n: pypsa.Network, needs: Sequence[FirmCapacity]) -> None:
    """Sum of credit[need, asset] x capacity in service[its year, asset] >= mw[need].

    The large loads that wait, and those at each feeder of a fixed split, count like assets.
    """
    capacity = n.model.expressions["capacity_mw"]
    years = capacity.indexes["year"]
    decisions = [v for k, v in n.model.variables.items() if k.startswith(_LOAD_DECISIONS)]
    for number, need in enumerate(needs):
        credit = pd.Series(need.credits, dtype=float)
        own = capacity.isel(asset=capacity.indexes["asset"].isin(credit.index))
        assets = own.indexes["asset"]
        firm = (own * algebra.array(credit[assets], assets)).sum("asset")
        for variable in decisions:
            names = variable.indexes[variable.dims[1]]
            worth = np.array([need.loads.get(name, 0.0) for name in names])
            firm += (variable * algebra.array(worth, names)).sum(variable.dims[1])
        least = algebra.array(np.where(years == need.year, need.mw, np.nan), years)
        algebra.add_rows(f"firm_capacity:{number}", firm, ">=", least)
