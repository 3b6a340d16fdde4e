"""The peak-capacity requirement."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.hooks import assets, rows, settings
from pypsa_largeloads.hooks.fleet import Fleet
from pypsa_largeloads.hooks.horizon import Horizon
from pypsa_largeloads.hooks.places import Places


def require_peak_capacity(
    n: pypsa.Network,
    mw: Mapping[int, float] | pd.Series,
    *,
    credits: Mapping[str, float] | None = None,
    reserve_margin: float = 0.0,
) -> None:
    """Require capacity in service to cover the stated peak in each period that `mw` names.

    `credits` is the share of its size that a technology counts for. By default each generator
    of electricity counts in full, and nothing else. `reserve_margin=0.15` raises each peak by 15%.
    """
    peaks = settings.pack_by_period(mw, Horizon.of(n, n.snapshots).periods, "The peak")
    credits = settings.by_name(credits, "Capacity credits", "{'solar': 0.2}")
    assets.check_technologies(n, credits)
    shares = {
        technology: settings.number(share, f"The capacity credit of {technology!r}", high=1)
        for technology, share in credits.items()
    }
    margin = settings.number(reserve_margin, "The reserve margin", high=1)
    settings.write(n, "peak", {"mw": peaks, "credits": shares, "reserve_margin": margin})


def define_peak_capacity(
    n: pypsa.Network, horizon: Horizon, fleet: Fleet, sectors: list[Places]
) -> None:
    """Sum of credit[asset] x capacity in service[p, asset] >= (1 + margin) x firm peak[p].

    The firm peak is the stated one, less what the flexibility of `sectors` is credited with.
    """
    config = settings.read(n, "peak")
    if not config:
        return
    table, scale = fleet.table, 1.0 + config["reserve_margin"]
    output = table["name"].map(assets.power_plants(n)["sign"]).astype(float).fillna(0.0)
    stated = [config["credits"].get(technology, np.nan) for technology in table["technology"]]
    credit = np.where(np.isnan(stated), output * (table["component"] == "Generator"), stated)
    counts = credit > 0
    credit = credit[counts]
    needed = settings.by_year(config["mw"], horizon.periods) * scale
    coeffs, labels, most = [credit], [fleet.labels[:, counts]], fleet.most_mw[:, counts] @ credit
    for regions in sectors:
        connected, waiting, most_waiting = _flexibility_credits(n, regions)
        needed -= scale * connected * regions.size_mw.sum(axis=1)
        coeffs.append(np.full(len(regions.names), scale * (waiting - connected)))
        labels.append(regions.size_labels)
        most += scale * max(waiting - connected, 0.0) * most_waiting
    _check_reachable(horizon, fleet, counts, needed - most)

    missing = needed - fleet.fixed_mw[:, counts] @ credit
    missing[~np.isfinite(missing)] = np.nan
    capacity = rows.Terms(np.concatenate(coeffs), np.hstack(labels), missing)
    capacity.add(n.model, "peak_capacity", rows.grid(horizon.period_index), ">=")


def _flexibility_credits(n: pypsa.Network, regions: Places) -> tuple[float, float, np.ndarray]:
    """The credit of a MW that is connected, of one that waits, and the most that can wait."""
    configs = [settings.read(n, name).get(regions.sector, {}) for name in ("curtailment", "backup")]
    connected = min(1.0, sum(config.get("peak_share", 0.0) for config in configs))
    delay = settings.read(n, "delay").get(regions.sector)
    if delay is None:
        return connected, 0.0, np.zeros(len(regions.size_mw))
    most = n.model[f"deferred_mw:{regions.sector}"].upper.to_numpy().sum(axis=1)
    return connected, delay["peak_credit"], most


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
