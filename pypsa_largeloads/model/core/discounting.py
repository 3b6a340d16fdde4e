"""What a dollar spent in some year counts for."""

import warnings
from typing import Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation import stock_limits


def set_discounting(
    n: pypsa.Network,
    rate: float,
    base_year: int,
    *,
    applies_to: Literal["all", "line_capital"] = "all",
    capital: Literal["overnight", "annualised", "salvage"] = "overnight",
) -> None:
    """Discount costs to `base_year`, and write `n.investment_period_weightings` to match.

    A period stands for the years up to the next one; the last is as long as the one before. PyPSA
    weights its global constraints by the same table. Their constants are scaled with it, so that
    each allows as much a year as it did.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    rate : float
        The discount rate: 0.044 is 4.4% a year.
    base_year : int
        The year whose USD the total is in.
    applies_to : {"all", "line_capital"}
        "line_capital" discounts the capital cost of lines and nothing else.
    capital : {"overnight", "annualised", "salvage"}
        Charge an order in full, as an annuity while it serves, or in full less what is left of it
        after the horizon.

    Examples
    --------
    >>> ll.set_discounting(n, 0.06, 2030, capital="annualised")
    """
    before = n.investment_period_weightings.copy()
    weight_periods(n, rate, base_year, applies_to=applies_to, capital=capital)
    _rescale_limits(n, before)


def weight_periods(
    n: pypsa.Network, rate: float, base_year: int, *, applies_to: str, capital: str
) -> None:
    """`set_discounting`, with the global constraints left as they are."""
    periods = np.asarray(n.investment_periods, dtype=int)
    if not len(periods):
        raise InputError("The network has no investment periods. Set them before discounting.")
    values = {
        "rate": settings.number(rate, "The discount rate", high=1),
        "base_year": settings.whole(base_year, "The base year"),
        "applies_to": settings.choice(applies_to, "applies_to", ("all", "line_capital")),
        "capital": settings.choice(capital, "capital", ("overnight", "annualised", "salvage")),
    }
    settings.write(n, "discounting", values)
    gaps = np.diff(periods)
    spans = np.append(gaps, gaps[-1] if len(gaps) else 1)
    n.investment_period_weightings["years"] = spans.astype(float)
    n.investment_period_weightings["objective"] = [
        factors(n, np.arange(start, start + span)).sum()
        for start, span in zip(periods, spans, strict=True)
    ]


def _rescale_limits(n: pypsa.Network, before: pd.DataFrame) -> None:
    after = n.investment_period_weightings
    limits = n.c.global_constraints.static
    period = limits["investment_period"]
    energy = stock_limits.types(n).isin(stock_limits.ENERGY_LIMITS)
    budget = limits["type"] == "transmission_expansion_cost_limit"
    factor = pd.Series(1.0, limits.index)
    factor[energy] = period[energy].map(after["years"] / before["years"]).fillna(1.0)
    reweighted = pd.Series(False, limits.index)
    for weighted, column in ((energy, "years"), (budget, "objective")):
        if not np.allclose(after[column], before[column]):
            reweighted |= weighted & period.isna()
            factor[weighted & period.isna()] = after[column].sum() / before[column].sum()
    limits["constant"] *= factor
    if not np.allclose(after["years"], before["years"]):
        stock_limits.take_over(n, limits.index[energy])
    if reweighted.any():
        changes = [f"{name} ({factor[name]:.4g} times)" for name in limits.index[reweighted]]
        warnings.warn(
            "The discount rate replaces the network's investment_period_weightings, so its limits "
            f"on the whole horizon are scaled to allow as much a year: {assets.listed(changes)}. "
            "To keep them as they are, give no discount rate and set those weightings yourself.",
            LargeLoadsWarning,
            stacklevel=3,
        )


def factors(n: pypsa.Network, years: np.ndarray, *, line_capital: bool = False) -> np.ndarray:
    """The discount factor of calendar years: (1 + rate) ^ (base year - year).

    Without `set_discounting`, a year takes the mean yearly weight of the period it falls in.
    """
    config = settings.read(n, "discounting")
    if not config:
        weights = n.investment_period_weightings
        period = np.searchsorted(weights.index, years, side="right") - 1
        return (weights["objective"] / weights["years"]).to_numpy()[period]
    rate = config["rate"] if line_capital or config["applies_to"] == "all" else 0.0
    return (1.0 + rate) ** (config["base_year"] - np.asarray(years, dtype=float))


def period_weights(n: pypsa.Network, horizon: Horizon) -> np.ndarray:
    """What a yearly cost in each period counts for in the objective."""
    return n.investment_period_weightings["objective"].loc[horizon.periods].to_numpy()


def capital_payments(
    n: pypsa.Network, horizon: Horizon, technology: str, lead_time: int, lifetime: float
) -> np.ndarray:
    """The share of an order's price that is paid in each year, by year and order year.

    overnight: all of it in the order year.
    annualised: in each year of service within the horizon, the equal payment that repays the
    price, with interest from the order year, over the lifetime.
    salvage: all of it in the order year, less the straight-line value left at the horizon's end.
    """
    config = settings.read(n, "discounting")
    treatment = config.get("capital", "overnight")
    years = horizon.years
    payments = np.eye(len(years))
    if treatment == "overnight":
        return payments
    if not np.isfinite(lifetime):
        raise InputError(
            f"Capital cost is set to {treatment!r}, but {technology!r} has no lifetime. "
            "State its lifetime_years."
        )
    growth = 1.0 + config["rate"]
    age = years[:, None] - (years + lead_time)
    if treatment == "annualised":
        annuity = 1.0 / (growth ** -(lead_time + np.arange(lifetime))).sum()
        return annuity * ((age >= 0) & (age < lifetime))
    # The value is left at the end of the last year, a year after that year's other costs.
    payments[-1] -= np.clip(1.0 - (age[-1] + 1) / lifetime, 0.0, 1.0) / growth
    return payments
