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
# An order with no lifetime is paid off over this many years, the usual cost recovery period.
PAYBACK_YEARS = 30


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

    def early_years(
        self, n: pypsa.Network, horizon: Horizon, order_years: np.ndarray | None = None
    ) -> np.ndarray:
        """By year and order year, whether an order has arrived and waits for the next period."""
        years = horizon.years
        ordered = years if order_years is None else order_years
        modelled = self.serves(horizon.periods[horizon.period_of_year], ordered)
        return self.serves(years, ordered) & ~modelled & (_counted_years(n, horizon) > 0)[:, None]

    def payments(
        self, n: pypsa.Network, horizon: Horizon, order_years: np.ndarray | None = None
    ) -> np.ndarray:
        """The share of an order's price that is paid, by year and order year.

        annualised: in each year of service, the equal payment that repays the price, with
        interest from the order year, over the lifetime.
        overnight: all of it in the order year.
        salvage: all of it in the order year, less the straight-line value at the horizon's end.

        No year of service is free. An order serves to the end of its last period, and each year
        past the lifetime pays the annuity. What is due in an order year before the horizon is paid
        in its first year.
        """
        treatment = discounting.capital_treatment(n)
        years = horizon.years
        ordered = years if order_years is None else order_years
        paid = 1.0 * (years[:, None] == ordered.clip(min=years[0]))
        if treatment == "overnight" and np.isinf(self.lifetime):
            return paid
        life = self.lifetime if np.isfinite(self.lifetime) else PAYBACK_YEARS
        growth = 1.0 + discounting.interest_rate(n)
        annuity = 1.0 / (growth ** -(self.lead_time + np.arange(life))).sum()
        yearly = annuity * _counted_years(n, horizon)[:, None]
        age = years[:, None] - (ordered + self.lead_time)
        outlived = self.serves(horizon.periods[horizon.period_of_year], ordered) & (age >= life)
        if treatment == "annualised":
            return yearly * (outlived | (age >= 0) & (age < life))
        if treatment == "salvage":
            # The value is left at the end of the last year, a year after that year's other costs.
            paid[-1] -= paid.sum(axis=0) * np.clip(1.0 - (age[-1] + 1) / life, 0.0, 1.0) / growth
        return paid + yearly * outlived

    def discount_factors(self, n: pypsa.Network, horizon: Horizon) -> np.ndarray:
        """What a payment for capital counts for, by year."""
        return discounting.factors(n, horizon.years, line_capital=self.is_line)


def _counted_years(n: pypsa.Network, horizon: Horizon) -> np.ndarray:
    """For each calendar year, how many years of running costs the objective has for it.

    That is 1, unless a network's own weightings give a period more or fewer years than it spans.
    """
    period = horizon.period_of_year
    weighted = n.investment_period_weightings["years"].loc[horizon.periods].to_numpy()
    counts = horizon.years - horizon.periods[period] < weighted[period]
    return counts * (weighted / np.bincount(period, counts).clip(min=1))[period]
