"""What a dollar spent in some year counts for."""

import warnings
from typing import Literal

import numpy as np
import pandas as pd
import pypsa
from scipy.optimize import brentq

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation import stock_limits

CAPITAL = "capital"


def set_discounting(
    n: pypsa.Network,
    rate: float | None = None,
    base_year: int | None = None,
    *,
    applies_to: Literal["all", "line_capital"] = "all",
    capital: Literal["annualised", "overnight", "salvage"] = "annualised",
) -> None:
    """Discount costs to `base_year`, and write `n.investment_period_weightings` to match.

    A period stands for the years up to the next one; the last is as long as the one before. PyPSA
    weights its global constraints by the same table. Their constants are scaled with it, so that
    each allows as much a year as it did.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    rate : float, optional
        The discount rate: 0.044 is 4.4% a year. Without it the network keeps its weightings, and
        only `capital` is set.
    base_year : int, optional
        The year whose USD the total is in. By default it is the first period.
    applies_to : {"all", "line_capital"}
        "line_capital" discounts the capital cost of lines and nothing else.
    capital : {"annualised", "overnight", "salvage"}
        Charge an order as an annuity while it serves, in full, or in full less what is left of it
        after the horizon.

    Examples
    --------
    >>> ll.set_discounting(n, 0.06, 2030)
    """
    treatment = settings.choice(capital, "capital", ("annualised", "overnight", "salvage"))
    if rate is not None:
        before = n.investment_period_weightings.copy()
        weight_periods(n, rate, base_year, applies_to=applies_to)
        _rescale_limits(n, before)
    elif base_year is not None or applies_to != "all":
        raise InputError("base_year and applies_to need a discount rate. Give one, or 0 for none.")
    settings.write(n, CAPITAL, {"treatment": treatment})


def weight_periods(
    n: pypsa.Network, rate: float, base_year: int | None, *, applies_to: str
) -> None:
    """Write the weightings of a discount rate, and leave the global constraints as they are."""
    periods = np.asarray(n.investment_periods, dtype=int)
    if not len(periods):
        raise InputError("The network has no investment periods. Set them before discounting.")
    values = {
        "rate": settings.number(rate, "The discount rate", high=1),
        "base_year": settings.whole(periods[0] if base_year is None else base_year, "base_year"),
        "applies_to": settings.choice(applies_to, "applies_to", ("all", "line_capital")),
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


def capital_treatment(n: pypsa.Network) -> str:
    """How an order is paid for: "annualised", "overnight" or "salvage"."""
    return settings.read(n, CAPITAL).get("treatment", "annualised")


def interest_rate(n: pypsa.Network) -> float:
    """The discount rate, or else the one at which the network's own weightings fall.

    That is r in w[last] / w[first] = d[last] / d[first], where w is a period's objective weighting
    over its years, and d the mean of (1 + r) ^ -year over those years.
    """
    if config := settings.read(n, "discounting"):
        return float(config["rate"])
    ends = n.investment_period_weightings.iloc[[0, -1]]
    first, last = ends["objective"] / ends["years"]
    if not 0 < last < first:
        return 0.0
    starts = ends.index - ends.index[0]
    years = [start + np.arange(span) for start, span in zip(starts, ends["years"], strict=True)]

    def excess(rate: float) -> float:
        early, late = (np.mean((1.0 + rate) ** -own) for own in years)
        return float(late / early - last / first)

    return float(brentq(excess, 0.0, 1.0)) if excess(0.0) > 0 > excess(1.0) else 0.0
