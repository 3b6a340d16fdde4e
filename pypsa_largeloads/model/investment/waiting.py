"""What an asset cannot be held to while it waits for its first new capacity."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import assets, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment.operating_limits import bounds_per_unit

_INITIAL = {"StorageUnit": "state_of_charge", "Store": "e"}
_ROUNDING = 1e-9


def release_waiting_assets(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Lift the set points, first charges and least outputs that the present size cannot meet."""
    released: list[str] = []
    for component in assets.SIZED:
        at = fleet.where(component=component)
        at = at[fleet.waiting[:, at].any(axis=0)]
        if not len(at):
            continue
        # By period and name, and NaN where the asset does not wait.
        present = np.where(fleet.waiting[:, at], fleet.fixed_mw[:, at], np.nan)
        size = pd.DataFrame(present, columns=fleet.table["name"].iloc[at])
        for release in (_set_points, _initial_level, _least_energy):
            released += release(n, horizon, component, size)
    if released:
        warnings.warn(
            f"Until its lead time has passed, an asset is too small for the "
            f"{assets.listed(dict.fromkeys(released))}. That holds only once it can have grown.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def _limits(
    n: pypsa.Network, horizon: Horizon, component: str, variable: str, size: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest value of a variable at the present size, by snapshot and name."""
    by_step = size.to_numpy()[horizon.period_of]
    if (component, variable) == ("StorageUnit", "p"):
        most = [_limits(n, horizon, component, v, size)[1] for v in ("p_store", "p_dispatch")]
        return -most[0], most[1]
    if (component, variable) == ("Store", "p"):
        most_mw = by_step / horizon.weights(n, "stores")[:, None]
        return -most_mw, most_mw
    per_unit = bounds_per_unit(n, horizon, component, variable)
    low, high = (bound.reindex(columns=size.columns).to_numpy() for bound in per_unit)
    return low * by_step, high * by_step


def _set_points(
    n: pypsa.Network, horizon: Horizon, component: str, size: pd.DataFrame
) -> Iterator[str]:
    for variable in dict.fromkeys(("p", *assets.SIZED[component][1])):
        if f"{component}-{variable}_set" not in n.model.constraints:
            continue
        fixed = rows.Rows(n.model, f"{component}-{variable}_set")
        low, high = _limits(n, horizon, component, variable, size.reindex(columns=fixed.names))
        beyond = fixed.keep & ((fixed.rhs < low - _ROUNDING) | (fixed.rhs > high + _ROUNDING))
        if beyond.any():
            fixed.keep &= ~beyond
            fixed.save()
            yield from (f"{variable}_set of {name}" for name in fixed.names[beyond.any(axis=0)])


def _initial_level(
    n: pypsa.Network, horizon: Horizon, component: str, size: pd.DataFrame
) -> Iterator[str]:
    if component not in _INITIAL:
        return
    balance = rows.Rows(n.model, f"{component}-energy_balance")
    level = _INITIAL[component]
    room = _limits(n, horizon, component, level, size.reindex(columns=balance.names))[1]
    # The right side is minus the inflow and, where PyPSA starts from it, the initial level.
    initial = -balance.rhs
    if component == "StorageUnit":
        inflow = horizon.series(n, component, "inflow", balance.names)
        initial -= inflow * horizon.weights(n, "stores")[:, None]
    beyond = balance.keep & (initial > room + _ROUNDING) & (initial > _ROUNDING)
    if beyond.any():
        balance.rhs[beyond] += (initial - room)[beyond]
        balance.save()
        yield from (f"{level}_initial of {name}" for name in balance.names[beyond.any(axis=0)])


def _least_energy(
    n: pypsa.Network, horizon: Horizon, component: str, size: pd.DataFrame
) -> Iterator[str]:
    for name in ("annual_min_mwh", "Generator-e_sum_min") if component == "Generator" else ():
        if name not in n.model.constraints:
            continue
        least = rows.Rows(n.model, name)
        most_mw = _limits(n, horizon, component, "p", size.reindex(columns=least.names))[1]
        most_mwh = horizon.total(most_mw * horizon.weights(n, "generators")[:, None])
        # PyPSA's own limit is one for the whole horizon.
        most_mwh = most_mwh if least.rhs.ndim > 1 else most_mwh.sum(axis=0)
        beyond = least.keep & (least.rhs > most_mwh + _ROUNDING)
        if beyond.any():
            least.keep &= ~beyond
            least.save()
            yield from (f"e_sum_min of {g}" for g in least.names[np.atleast_2d(beyond).any(axis=0)])
