"""The peak-capacity requirement."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InfeasibleError, InputError
from pypsa_largeloads.hooks import assets, rows, settings
from pypsa_largeloads.hooks.fleet import Fleet
from pypsa_largeloads.hooks.horizon import Horizon


def require_peak_capacity(
    n: pypsa.Network,
    mw: Mapping[int, float] | pd.Series,
    *,
    credits: Mapping[str, float] | None = None,
    reserve_margin: float = 0.0,
) -> None:
    """Require capacity in service to cover the stated peak in each period that `mw` names.

    `credits` is the share of its size that a technology counts for. By default every generator
    counts in full and nothing else counts. `reserve_margin=0.15` raises each peak by 15%.
    """
    peaks = settings.pack_by_year(mw, "The peak")
    if isinstance(peaks, dict):
        periods = Horizon.of(n, n.snapshots).periods
        outside = [year for year in peaks if int(year) not in periods]
        if outside:
            raise InputError(
                f"A peak is stated for {assets.listed(outside)}, but the investment periods are "
                f"{assets.listed(periods)}. State peaks for periods only."
            )
    assets.check_technologies(n, credits or {})
    shares = {
        technology: settings.number(share, f"The capacity credit of {technology!r}", high=1)
        for technology, share in (credits or {}).items()
    }
    margin = settings.number(reserve_margin, "The reserve margin", high=1)
    settings.write(n, "peak", {"mw": peaks, "credits": shares, "reserve_margin": margin})


def define_peak_capacity(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Sum of credit[asset] x capacity in service[p, asset] >= (1 + margin) x peak[p]."""
    config = settings.read(n, "peak")
    if not config:
        return
    table = fleet.table
    produces = table["name"].map(n.generators["sign"]).where(table["component"] == "Generator") > 0
    stated = [config["credits"].get(technology, np.nan) for technology in table["technology"]]
    credit = np.where(np.isnan(stated), produces, stated)
    counts = credit > 0
    credit, labels = credit[counts], fleet.labels[:, counts]
    needed = settings.by_year(config["mw"], horizon.periods) * (1.0 + config["reserve_margin"])
    _check_reachable(horizon, fleet, counts, needed - fleet.most_mw[:, counts] @ credit)

    missing = np.nan_to_num(needed) - fleet.fixed_mw[:, counts] @ credit
    open_rows = ~np.isnan(needed) & np.isfinite(missing) & (labels != rows.ABSENT).any(axis=1)
    if open_rows.any():
        m, like = n.model, rows.grid(horizon.period_index[open_rows])
        capacity = rows.expression(m, like, credit, labels[open_rows])
        m.add_constraints(capacity, ">=", like.copy(data=missing[open_rows]), name="peak_capacity")


def _check_reachable(
    horizon: Horizon, fleet: Fleet, counts: np.ndarray, shortfall: np.ndarray
) -> None:
    short = np.flatnonzero(shortfall > 1e-6)
    if not len(short):
        return
    year, mw = horizon.periods[short[0]], shortfall[short[0]]
    amount = f"{mw / 1000:.1f} GW" if mw >= 1000 else f"{mw:.3g} MW"
    can_grow = fleet.table[counts & (fleet.table["site"] | fleet.table["extendable"])]
    if can_grow.empty:
        why = "nothing that counts toward it can be ordered. Allow orders, or lower the peak."
    else:
        lead_times = can_grow["lead_time_years"].fillna(0)
        lead_time, quickest = int(lead_times.min()), can_grow["technology"][lead_times.idxmin()]
        why = f"the shortest lead time is {lead_time} year{'s' * (lead_time != 1)} ({quickest})."
        if horizon.periods[0] + lead_time > year:
            why += " Start earlier, shorten a lead time, or lower the peak."
        else:
            why += " Raise the limits on orders, lift a ban, or lower the peak."
    later = f" Also short: {assets.listed(horizon.periods[short[1:]])}." if len(short) > 1 else ""
    raise InfeasibleError(
        f"The {year} peak exceeds by {amount} all that can be in service by then, and {why}{later}"
    )
