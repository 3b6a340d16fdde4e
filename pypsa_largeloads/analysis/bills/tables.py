"""The bills with and without the large loads, and the rates that leave others no worse off."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pypsa_largeloads.analysis.bills.charges import BASES, PARTS

_KEYS = ["basis", "year", "sector"]
# A sector that takes less than this in a year has no bill to speak of.
_NO_MWH = 1e-3


@dataclass(frozen=True)
class Bills:
    """What `charges` gives for each of the plans that are compared."""

    whole: pd.DataFrame
    without_any: pd.DataFrame
    without: Mapping[str, pd.DataFrame]
    """By the one sector that is taken out."""
    probabilities: pd.Series
    """By scenario."""
    weights: pd.Series
    """What a yearly amount in each period counts for."""

    def no_harm_usd(self, sector: str) -> pd.Series:
        """By scenario, basis and year, what a sector must pay if others keep their rates.

        That is the sum of all bills, less the others' MWh at their rates without the sector.
        """
        others = self._at_rates_of(self.without[sector]).drop(
            sector, level="sector", errors="ignore"
        )
        keys = ["scenario", "basis", "year"]
        total = _usd(self.whole).groupby(keys).sum(skipna=False)
        return total - others.groupby(keys).sum(skipna=False).reindex(total.index, fill_value=0.0)

    def tables(self) -> dict[str, pd.DataFrame]:
        """`bills` by year, and `bills_levelised`. Amounts are expectations over the scenarios."""
        table = self._expected(self.whole.assign(usd=_usd(self.whole)))
        before = self._expected(self.without_any.assign(usd=_usd(self.without_any)))
        no_harm = pd.concat({k: self.no_harm_usd(k) for k in self.without}, names=["sector"])
        sums = table[["mwh", "usd"]].assign(
            mwh_without=before["mwh"],
            usd_without=before["usd"],
            no_harm=self._expected(no_harm.to_frame("usd"))["usd"],
        )
        discounted = sums.mul(self.weights, axis=0, level="year")
        levelised = discounted.groupby(["basis", "sector"]).sum(min_count=1)
        by_year = table.join(_rates(sums))[table["mwh"] > _NO_MWH].reset_index()
        return {
            "bills": _in_order(by_year[["year", *by_year.columns.drop("year")]], "year"),
            "bills_levelised": _in_order(_rates(levelised[levelised["mwh"] > 0]).reset_index()),
        }

    def _at_rates_of(self, other: pd.DataFrame) -> pd.Series:
        rate = _usd(other) / other["mwh"].where(other["mwh"] > _NO_MWH)
        mwh = self.whole["mwh"]
        # A sector that takes nothing in the other plan is charged as it is in this one.
        return (rate.reindex(mwh.index) * mwh).fillna(_usd(self.whole))

    def _expected(self, amounts: pd.DataFrame) -> pd.DataFrame:
        weighted = amounts.mul(self.probabilities, axis=0, level="scenario")
        return weighted.groupby(_KEYS).sum(skipna=False)


def _usd(charges: pd.DataFrame) -> pd.Series:
    return charges[PARTS].sum(axis=1, skipna=False)


def _rates(sums: pd.DataFrame) -> pd.DataFrame:
    mwh, before = (sums[name].where(sums[name] > _NO_MWH) for name in ("mwh", "mwh_without"))
    return pd.DataFrame(
        {
            "usd_per_mwh": sums["usd"] / mwh,
            "usd_per_mwh_without": sums["usd_without"] / before,
            "no_harm_usd_per_mwh": sums["no_harm"] / mwh,
        }
    )


def _in_order(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    ranked = table.assign(rank=table["basis"].map(BASES.index))
    return ranked.sort_values([*keys, "rank"], kind="stable").drop(columns="rank")
