"""Losses on lines and transformers, by PyPSA's tangents to the parabola r x flow^2."""

import re
import warnings

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.limits import MAX_SEGMENTS
from pypsa_largeloads.model.core import assets, lifetimes, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import candidates, circuits, flow_bounds, upgrades

SECTION = "losses"
# Without a rating to go by, the tangents start at 1 MW, or sooner where this share is lost.
_LEAST_SHARE_LOST = 1e-3
# A rating above this, or one at which this share would be lost, is far above the branch's flows.
_MOST_RATING_MW = 5_000.0
_MOST_SHARE_LOST = 0.25
_BALANCE = re.compile("Bus-.*nodal_balance")


def set_losses(n: pypsa.Network, segments: int = 3) -> None:
    """Make lines and transformers lose r x flow^2, half at each end, as PyPSA approximates it.

    Unlike PyPSA's `transmission_losses`, this also holds on branches that take orders.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    segments : int
        The number of tangents in each direction, at most 20, evenly spaced up to a branch's rating.
        Where it can grow, further ones follow at flows that rise by min(2, 1 + 3 / segments) times.
        That series alone serves a branch whose rating is above 5,000 MW, or would lose over 25%.

    Examples
    --------
    >>> ll.set_losses(n, segments=3)
    """
    settings.write(n, SECTION, {"segments": settings.whole(segments, "segments", 1, MAX_SEGMENTS)})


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
    """The active branches, with `r` per unit and the `rating_mw` that each is sure of, or else 0.

    `open_ended` marks those whose flow may exceed that rating.
    """
    table = fleet.table.assign(at=np.arange(len(fleet.table)))
    table = table[table["component"].isin(assets.PASSIVE) & table["active"]].copy()
    for component in assets.PASSIVE:
        static = n.components[component].static
        chosen = table["component"] == component
        for column in ("r", "r_pu_eff", "bus1", "s_nom_min"):
            table.loc[chosen, column] = static[column][table["name"][chosen]].to_numpy()
    unsized = (table["component"] == "Transformer") & (table["existing_mw"] == 0)
    if (unknown := unsized & assets.can_grow(table) & (table["r"] > 0)).any():
        raise candidates.no_impedance(table["name"][unknown])
    resists = (table["r_pu_eff"] > 0) & ~unsized
    if not resists.any():
        raise InputError("losses: no line or transformer has a resistance. Give them their `r`.")
    if not resists.all():
        warnings.warn(
            f"{assets.listed(table['name'][~resists])}: no positive resistance, so no losses are "
            "counted there.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    is_corridor = table["technology"].str.startswith(f"{assets.CORRIDOR} ")
    size = table["existing_mw"].mask(is_corridor, table["max_mw"])
    oversized = (size > _MOST_RATING_MW) | (table["r_pu_eff"] * size > _MOST_SHARE_LOST)
    unrated = table["technology"].str.startswith("unrated ") | oversized
    may_shrink = table["extendable"] & (table["s_nom_min"] < size)
    is_raised = table.index.isin(assets.keys("Line", upgrades.of(n).get(upgrades.RAISES, ())))
    return table.assign(
        r=table["r_pu_eff"].where(resists, 0.0),
        rating_mw=size.mask(unrated | may_shrink | (size <= lifetimes.NO_SIZE_MW), 0.0),
        open_ended=unrated | is_raised | (assets.can_grow(table) & ~is_corridor),
    )


def _tangent_points(r: float, rating_mw: float, open_ended: bool, segments: int) -> np.ndarray:
    """Even steps up to the rating, and beyond it a geometric series, which no limit affects.

    A ratio q underestimates the loss by at most ((q - 1) / (q + 1))^2. The series ends at 1 / r,
    beyond which a higher flow would deliver less.
    """
    if not r:
        return np.zeros(0)
    even = rating_mw * np.arange(1, segments + 1 if rating_mw else 0) / segments
    if not open_ended:
        return even
    ratio = min(2.0, 1.0 + 3.0 / segments)
    first = ratio * rating_mw or min(1.0, _LEAST_SHARE_LOST / r)
    count = np.log(min(1.0 / r, flow_bounds.LIMIT_MW) / first) / np.log(ratio)
    return np.append(even, first * ratio ** np.arange(count + 1))


def _define_curve(
    n: pypsa.Network,
    horizon: Horizon,
    fleet: Fleet,
    component: str,
    branches: pd.DataFrame,
    segments: int,
) -> None:
    """The tangents from below. From above, r x rating^2 as in PyPSA, plus half of any more size."""
    m = n.model
    names = branches.index.rename("name")
    loss, flow = (rows.labels_of(m, f"{component}-{variable}", names) for variable in ("loss", "s"))
    r, rating = branches[["r", "rating_mw"]].to_numpy(float).T
    open_ended = branches["open_ended"].to_numpy(bool) & (r > 0)
    usable = horizon.series(n, component, "s_max_pu", names)
    points = [_tangent_points(*each, segments) for each in zip(r, rating, open_ended, strict=True)]
    at = np.repeat(np.arange(len(names)), list(map(len, points)))
    point = np.concatenate(points) * np.where(rating > 0, usable, 1.0)[:, at]
    keys = assets.keys(component, names)
    r = (r / circuits.multiples(n, horizon.periods, keys))[horizon.period_of]
    tangents = rows.grid(horizon.axis, pd.RangeIndex(len(at), name="tangent"))
    for way, sign in (("forward", -1.0), ("backward", 1.0)):
        coeffs = np.dstack([np.ones(point.shape), sign * 2 * r[:, at] * point])
        tangent = rows.Terms(coeffs, np.dstack([loss[:, at], flow[:, at]]), -r[:, at] * point**2)
        tangent.add(m, f"loss_tangent:{component}:{way}", tangents, ">=")

    in_fleet = branches["at"].to_numpy()
    added = fleet.labels[:, in_fleet][horizon.period_of]
    fixed = fleet.fixed_mw[:, in_fleet].clip(max=flow_bounds.LIMIT_MW)[horizon.period_of]
    slope = 0.5 * usable * open_ended
    most = np.where(
        loss == rows.ABSENT, np.nan, r * (usable * rating) ** 2 + slope * (fixed - rating)
    )
    raised = upgrades.Upgrades.of(n, horizon, keys)
    coeffs = np.dstack([np.ones(loss.shape), -slope, -slope[..., None] * raised.uplift.clip(0.0)])
    more = raised.labels(fleet.labels, fleet.table.index)[horizon.period_of]
    upper = rows.Terms(coeffs, np.dstack([loss, added, more]), most)
    upper.add(m, f"loss_upper:{component}", rows.grid(horizon.axis, names))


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
