"""When a site exists, can be ordered at, and pays. Every component follows these rules.

A period is judged by its first year, as in PyPSA: what is in service then serves all of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, discounting, settings
from pypsa_largeloads.model.core.horizon import Horizon

# An asset of at most this size has nothing built. A transformer cannot be of size zero.
NO_SIZE_MW = 1e-6


def set_first_year(n: pypsa.Network, year: int) -> None:
    """Say when the plan's first orders are placed, if the network has only its later periods."""
    settings.write(n, "lifetimes", {"first_year": int(year)})


def first_year(n: pypsa.Network, periods: np.ndarray | pd.Index) -> float:
    """The year of the first orders; infinite if there is no horizon yet."""
    return settings.read(n, "lifetimes").get("first_year", min(periods, default=np.inf))


def in_service(table: pd.DataFrame, periods: Sequence[int] | np.ndarray) -> np.ndarray:
    """Whether each row of `assets.table` is built and not retired, by period, as PyPSA judges."""
    year = np.asarray(periods)[:, None]
    alive = (table["build_year"].to_numpy() <= year) & (year < table["end_year"].to_numpy())
    return alive & table["active"].to_numpy()


def arrival_year(n: pypsa.Network, table: pd.DataFrame, periods: np.ndarray) -> pd.Series:
    """The first year in which each asset can have grown: max(build year, first order + lead)."""
    bans = {name: terms.get("first_year", 0) for name, terms in settings.read(n, "orders").items()}
    allowed = table["technology"].map(bans).astype(float).where(table["site"]).fillna(0)
    first_order = allowed.clip(lower=first_year(n, periods))
    return (first_order + table["lead_time_years"].fillna(0)).clip(lower=table["build_year"])


def opens_later(n: pypsa.Network, table: pd.DataFrame) -> pd.Series:
    """Whether each asset is a candidate: it has no size, and its site opens in its build year."""
    later = table["build_year"] > first_year(n, n.investment_periods)
    return later & (table["existing_mw"] <= NO_SIZE_MW)


def is_unbuilt(n: pypsa.Network, table: pd.DataFrame) -> pd.Series:
    """Whether nothing of each asset stands unless the plan builds it.

    It has no size, or it is extendable and the plan sizes it from its build year on.
    """
    lead_times = table["technology"].map(settings.read(n, "lead_times")).astype(float).fillna(0)
    is_new = table["build_year"] >= first_year(n, n.investment_periods) + lead_times
    is_new &= table["extendable"] & (table["build_year"] > 0)
    return (table["existing_mw"] <= NO_SIZE_MW) | is_new


def needs_successor(n: pypsa.Network, table: pd.DataFrame) -> pd.Series:
    """Whether each asset is out of service in a period in which its site is open.

    The site of a plant is open before the plant is due and after it retires. A branch's corridor
    opens with the branch.
    """
    periods = n.investment_periods
    retires = np.isfinite(table["end_year"]) & (table["end_year"] <= max(periods, default=np.inf))
    due = (table["build_year"] > min(periods, default=np.inf)) & ~opens_later(n, table)
    return table["active"] & (retires | due & ~table["component"].isin(assets.PASSIVE))


def predecessors(table: pd.DataFrame) -> np.ndarray:
    """For each successor, the position of the asset that it follows; -1 for all others."""
    old = table.index.get_indexer(table.index.str.removesuffix(assets.SUCCESSOR_SUFFIX))
    return np.where(table["successor"], old, -1)


@dataclass(frozen=True)
class Offer:
    """The terms on which one technology can be ordered."""

    technology: str
    lead_time: int
    lifetime: float
    price: np.ndarray
    """USD per MW by order year."""
    most_mw: np.ndarray
    """The largest order by order year; zero where none is possible."""
    unit_mw: float = np.nan
    """Orders are whole multiples of this, unless it is NaN."""
    is_line: bool = False

    def serves(self, years: np.ndarray, order_years: np.ndarray) -> np.ndarray:
        """Whether an order is in service, by year and order year."""
        age = years[:, None] - (order_years + self.lead_time)
        return (age >= 0) & (age < self.lifetime)

    def years_between(self, n: pypsa.Network, horizon: Horizon) -> tuple[np.ndarray, np.ndarray]:
        """By year and order year: when an order is early, and when it is past its lifetime.

        It is early from its arrival to the next period. It outlives its lifetime until the end of
        the last period that it serves.
        """
        years = horizon.years
        period = horizon.periods[horizon.period_of_year]
        counted = years - period < n.investment_period_weightings["years"].loc[period].to_numpy()
        actual = self.serves(years, years)
        modelled = self.serves(period, years)
        return actual & ~modelled & counted[:, None], modelled & ~actual & counted[:, None]

    def annuity(self, n: pypsa.Network) -> float:
        """The share of the price that, paid in each year of the lifetime, repays it."""
        growth = 1.0 + settings.read(n, "discounting").get("rate", 0.0)
        return 1.0 / (growth ** -(self.lead_time + np.arange(self.lifetime))).sum()

    def payments(self, n: pypsa.Network, horizon: Horizon) -> np.ndarray:
        """The share of an order's price that is paid, by year and order year.

        No year of service is free: each one past the lifetime pays the annuity.
        """
        paid = discounting.capital_payments(
            n, horizon, self.technology, self.lead_time, self.lifetime
        )
        outlived = self.years_between(n, horizon)[1]
        return paid + self.annuity(n) * outlived if outlived.any() else paid

    def discount_factors(self, n: pypsa.Network, horizon: Horizon) -> np.ndarray:
        """What a payment for capital counts for, by year."""
        return discounting.factors(n, horizon.years, line_capital=self.is_line)
