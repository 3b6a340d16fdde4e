"""What other customers stand to lose under a sector's tariff, in each scenario.

    loss             cost to recover - rate x MWh taken - owed
    owed             rate x (minimum take x contracted MWh - MWh taken), in the years of the term
    loss on default  the same if, of what is owed, only the collateral is recovered

The cost to recover is what leaves others no worse off at cost of service. All are discounted.
"""

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.bills.charges import COST_OF_SERVICE
from pypsa_largeloads.analysis.bills.tables import Bills
from pypsa_largeloads.study.sectors import Sector

# A shortfall below this share of the contract is rounding.
_ROUNDING = 1e-6


def tariff_risk(
    bills: Bills, name: str, sector: Sector, contracted: pd.DataFrame, span_years: pd.Series
) -> pd.DataFrame:
    """A row for each scenario. `contracted` has `energy_mwh` and `peak_mw` by period."""
    weights = bills.weights
    like = pd.DataFrame(index=bills.probabilities.index, columns=weights.index)

    def by_year(amounts: pd.Series) -> pd.DataFrame:
        return amounts.xs(COST_OF_SERVICE, level="basis").unstack("year").reindex_like(like)

    cost = by_year(bills.no_harm_usd(name)) @ weights
    mwh = by_year(bills.whole["mwh"].unstack("sector").reindex(columns=[name])[name]).fillna(0.0)
    taken = mwh @ weights
    rate = sector.tariff_usd_per_mwh or (bills.probabilities @ cost) / (
        bills.probabilities @ taken or np.nan
    )
    least = sector.tariff_minimum_take * contracted["energy_mwh"]
    short = (least - mwh).where(mwh < (1 - _ROUNDING) * least, 0.0)
    short *= _in_term(sector, contracted["energy_mwh"], span_years)
    owed = rate * (short @ weights)
    # The collateral is drawn in the first year in which anything is owed.
    worth = (short > 0).idxmax(axis=1).map(weights / span_years)
    posted = sector.tariff_collateral_usd_per_mw * contracted["peak_mw"].max()
    table = pd.DataFrame(
        {
            "probability": bills.probabilities,
            "usd_per_mwh": rate,
            "cost_usd": cost,
            "revenue_usd": rate * taken,
            "minimum_take_usd": owed,
            "collateral_usd": owed.clip(upper=posted * worth),
        }
    )
    unpaid = table["cost_usd"] - table["revenue_usd"]
    table["loss_usd"] = unpaid - table["minimum_take_usd"]
    table["loss_on_default_usd"] = unpaid - table["collateral_usd"]
    return table.rename_axis("scenario").reset_index()


def _in_term(sector: Sector, contracted_mwh: pd.Series, span_years: pd.Series) -> pd.Series:
    """The share of each period's years within the term, which starts with the first load."""
    end = (contracted_mwh > 0).idxmax() + (sector.tariff_term_years or np.inf)
    return ((end - span_years.index.to_series()) / span_years).clip(0.0, 1.0)
