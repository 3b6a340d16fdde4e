"""Losses on lines and transformers, by PyPSA's tangents to the parabola r x flow^2."""

import re
import warnings

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import assets, lifetimes, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon

SECTION = "losses"
# A branch that can be upgraded has further tangents at these multiples of its present rating.
_BEYOND = (2.0, 4.0)
_BALANCE = re.compile("Bus-.*nodal_balance")


def set_losses(n: pypsa.Network, segments: int = 3) -> None:
    """Make lines and transformers lose r x flow^2, half at each end, as PyPSA approximates it.

    Unlike PyPSA's `transmission_losses`, this also holds on branches that take orders.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    segments : int
        The number of tangents in each direction, evenly spaced up to a branch's rating.

    Examples
    --------
    >>> ll.set_losses(n, segments=3)
    """
    settings.write(n, SECTION, {"segments": settings.whole(segments, "segments", 1)})


def define_losses(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """loss >= r x (2 x point x |flow| - point^2) at each point, and |flow| + loss <= rating.

    The rows of the plain rating stay, since the limits after an outage go by them.
    """
    config = settings.read(n, SECTION)
    if not config:
        return
    m = n.model
    if any(f"{component}-loss" in m.variables for component in assets.PASSIVE):
        raise InputError("Both set_losses and PyPSA's transmission_losses are on. Choose one.")
    branches = _branches(n, fleet)
    for component, own in branches.groupby("component"):
        flow = m[f"{component}-s"].labels.transpose("snapshot", "name")
        own = own.set_index("name", drop=False).loc[flow.indexes["name"]]
        m.add_variables(0, coords=flow.coords, name=f"{component}-loss", mask=flow != rows.ABSENT)
        _define_curve(n, horizon, fleet, str(component), own, config["segments"])
        _use_up_ratings(n, str(component))
    _take_from_buses(n, branches)


def _branches(n: pypsa.Network, fleet: Fleet) -> pd.DataFrame:
    """The active branches, with `r` per unit and the `span_mw` that the tangents cover."""
    table = fleet.table.assign(at=np.arange(len(fleet.table)))
    # A successor replaces a branch of some size, and a new line has only its largest.
    old = lifetimes.predecessors(table)
    size = table["existing_mw"].to_numpy()[np.where(old >= 0, old, table["at"])]
    table["upgrades"] = table["site"] & (size > lifetimes.NO_SIZE_MW)
    table["span_mw"] = np.where(assets.can_grow(table) & ~table["upgrades"], table["max_mw"], size)
    table = table[table["component"].isin(assets.PASSIVE) & table["active"]].copy()
    for component in assets.PASSIVE:
        static = n.components[component].static
        own = table["component"] == component
        table.loc[own, "r"] = static["r_pu_eff"][table["name"][own]].to_numpy()
        table.loc[own, "bus1"] = static["bus1"][table["name"][own]].to_numpy()
    resists = table["r"] > 0
    if not resists.any():
        raise InputError("losses: no line or transformer has a resistance. Give them their `r`.")
    endless = resists & ~np.isfinite(table["span_mw"])
    if (unsized := endless & assets.can_grow(table)).any():
        raise InputError(
            f"losses: {assets.listed(table['name'][unsized])} can grow without limit, so the "
            "tangents have no range. Give each a finite s_nom_max."
        )
    lossless = ~resists | endless | table["technology"].str.startswith("unrated ")
    if lossless.any():
        warnings.warn(
            f"{assets.listed(table['name'][lossless])}: no positive resistance or no rating, so "
            "no losses are counted there.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    table.loc[lossless, ["r", "span_mw"]] = 0.0
    return table


def _define_curve(
    n: pypsa.Network,
    horizon: Horizon,
    fleet: Fleet,
    component: str,
    own: pd.DataFrame,
    segments: int,
) -> None:
    """The tangents from below. From above, PyPSA's limit, which here rises with the orders."""
    m = n.model
    names = own.index.rename("name")
    like = rows.grid(horizon.axis, names)
    loss, flow = (rows.labels_of(m, f"{component}-{variable}", names) for variable in ("loss", "s"))
    r = own["r"].to_numpy(float)
    span = own["span_mw"].to_numpy(float)
    upgrades = own["upgrades"].to_numpy(bool)
    usable = horizon.series(n, component, "s_max_pu", names)
    both = np.dstack([loss, flow])
    for number, share in enumerate([*np.arange(1, segments + 1) / segments, *_BEYOND], start=1):
        point = share * usable * span
        offset = np.where((r > 0) & (upgrades | (share <= 1)), -r * point**2, np.nan)
        for way, sign in (("forward", -1.0), ("backward", 1.0)):
            tangent = rows.Terms(
                np.dstack([np.ones(loss.shape), sign * 2 * r * point]), both, offset
            )
            tangent.add(m, f"loss_tangent:{component}:{number}:{way}", like, ">=")

    site = own["site"].to_numpy(bool)
    present = np.where(site, own["existing_mw"], span)
    steepest = np.where(upgrades, 2 * _BEYOND[-1], 1.0) * span
    added = np.where(site, fleet.labels[:, own["at"]], rows.ABSENT)[horizon.period_of]
    coeffs = np.dstack([np.ones(loss.shape), -r * usable**2 * steepest])
    most = np.where(loss == rows.ABSENT, np.nan, r * (usable * present) ** 2)
    rows.Terms(coeffs, np.dstack([loss, added]), most).add(m, f"loss_upper:{component}", like)


def _use_up_ratings(n: pypsa.Network, component: str) -> None:
    for size in ("fix", "ext"):
        for side, sign in (("upper", 1.0), ("lower", -1.0)):
            if (name := f"{component}-{size}-s-{side}") in n.model.constraints:
                rating = rows.Rows(n.model, name)
                rating.add_term(sign, rows.labels_of(n.model, f"{component}-loss", rating.names))
                rating.save_as(f"rating_with_loss:{name}")


def _take_from_buses(n: pypsa.Network, branches: pd.DataFrame) -> None:
    m = n.model
    kinds = branches.groupby("component", sort=False)["name"]
    loss = np.hstack([rows.labels_of(m, f"{c}-loss", names) for c, names in kinds])
    ends = np.concatenate([branches["bus"], branches["bus1"]])
    for name in filter(_BALANCE.fullmatch, list(m.constraints)):
        balance = rows.Rows(m, name)
        at_bus = rows.members(balance.names.get_indexer(ends), len(balance.names))
        balance.add_terms(-0.5, rows.pick(np.tile(loss, 2), at_bus))
        balance.save()
