"""Representative days: what storage and ramps do at midnight."""

import warnings

import numpy as np
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.hooks import assets, rows, settings
from pypsa_largeloads.hooks.horizon import Horizon

_LEVELS = {"StorageUnit": "state_of_charge", "Store": "e"}


def set_days(n: pypsa.Network, steps_per_day: int, *, storage: str = "daily") -> None:
    """Declare each period's snapshots to be consecutive days of `steps_per_day` steps.

    `storage` is one of:

    - "daily": each day ends at the level it started with, and ramps do not link days;
    - "carry": PyPSA's own chain through days and periods, and ramps link days;
    - "published": as "carry", but a day's first step is left out of the energy balance, so
      discharge in it is free. This exists to reproduce the run of Lee et al.
    """
    values = {
        "steps_per_day": settings.whole(steps_per_day, "steps_per_day", 1),
        "storage": settings.choice(storage, "storage", ("daily", "carry", "published")),
    }
    settings.write(n, "days", values)


def define_days(n: pypsa.Network, horizon: Horizon) -> None:
    """Rewrite the rows of each day's first step."""
    mode = settings.read(n, "days").get("storage", "carry")
    if mode == "carry":
        return
    m = n.model
    for component, variable in _LEVELS.items():
        if f"{component}-energy_balance" in m.constraints:
            balance = rows.Rows(m, f"{component}-energy_balance")
            level = rows.labels_of(m, f"{component}-{variable}", balance.names)
            if mode == "daily":
                _close_each_day(n, horizon, component, balance, level)
            else:
                _skip_first_step(horizon, balance, level)
            balance.save()
    if mode == "daily":
        _warn_of_stocks(n)
        for name in [name for name in m.constraints if "-p-ramp_limit_" in name]:
            ramps = rows.Rows(m, name)
            ramps.keep[horizon.day_start] = False
            ramps.save()


def _warn_of_stocks(n: pypsa.Network) -> None:
    stores = n.stores
    stocks = stores.index[(stores["e_initial"] > 0) & ~stores["e_cyclic"] & stores["active"]]
    if len(stocks):
        warnings.warn(
            "Each day ends at the level it started with, so the initial stock of "
            f"{assets.listed(stocks)} cannot be used. Model a fuel supply as a Generator, or let "
            "storage carry between days.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def _close_each_day(
    n: pypsa.Network, horizon: Horizon, component: str, balance: rows.Rows, level: np.ndarray
) -> None:
    """The level before a day's first step is the level after its last."""
    start = horizon.day_start
    hours = horizon.weights(n, "stores")[:, None]
    balance.coeffs[start[:, None, None] & np.isin(balance.labels, level)] = 0.0
    kept = (1.0 - horizon.series(n, component, "standing_loss", balance.names)) ** hours
    balance.add_term(-1.0 * start[:, None], level)
    balance.add_term(kept * start[:, None], level[horizon.day_end])
    balance.rhs[start] = 0.0
    if component == "StorageUnit":
        balance.rhs[start] = -(horizon.series(n, component, "inflow", balance.names) * hours)[start]


def _skip_first_step(horizon: Horizon, balance: rows.Rows, level: np.ndarray) -> None:
    """level[first step] = level[last step of the day before], whatever is charged or taken."""
    start = horizon.day_start
    start[0] = False
    balance.coeffs[start[:, None, None] & ~np.isin(balance.labels, level)] = 0.0
