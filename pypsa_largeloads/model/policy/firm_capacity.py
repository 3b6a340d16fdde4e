"""Least amounts of firm capacity, which planning to a loss-of-load standard sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, rows


@dataclass(frozen=True)
class FirmCapacity:
    """The firm MW that one year must have, and the firm MW in a unit of each asset's size."""

    year: int
    credits: Mapping[str, float]
    mw: float


@rows.either_snapshot_index()
def define_firm_capacity(n: pypsa.Network, needs: Sequence[FirmCapacity]) -> None:
    """Sum of credit[need, asset] x capacity in service[its year, asset] >= mw[need]."""
    capacity = n.model.expressions["capacity_mw"]
    years = capacity.indexes["year"]
    for number, need in enumerate(needs):
        credit = pd.Series(need.credits, dtype=float)
        own = capacity.isel(asset=capacity.indexes["asset"].isin(credit.index))
        assets = own.indexes["asset"]
        firm = (own * algebra.array(credit[assets], assets)).sum("asset")
        least = algebra.array(np.where(years == need.year, need.mw, np.nan), years)
        algebra.add_rows(f"firm_capacity:{number}", firm, ">=", least)
