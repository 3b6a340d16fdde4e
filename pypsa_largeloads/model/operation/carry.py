"""Storage that carries through the real year, in a model that has fewer days than the year.

On representative days, this is the superposition of Kotzur et al. (2018). A representative day's
levels are those of the first real day that it stands for. Each of its other real days has the same
flows from another starting level, so its levels differ by an offset that decays with the standing
loss. On the trial days of a decomposition, the levels at midnight are left to its master problem.
"""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import discounting, ledger, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation.levels import Storage

LINK_SIGNS = np.array([1.0, 1.0, -1.0])


def stand_for_real_days(n: pypsa.Network, count: int) -> None:
    """Declare that each modelled day is a pattern for any of `count` consecutive real days."""
    settings.write(n, "days", {"real_days": count})


def link_midnights(
    n: pypsa.Network, horizon: Horizon, storage: Storage, names: pd.Index, count: int
) -> np.ndarray:
    """Add the levels at each period's `count` + 1 midnights, and tie each day to the first two.

        midnight[0] = the level before the period
        level[before d] = midnight[0] + slack[d, start, up] - slack[d, start, down]
        level[last step of d] = midnight[1] + slack[d, end, up] - slack[d, end, down]

    The slack is fixed at zero. Returns the labels of the terms of the second equation, by modelled
    day, name and term. Their coefficients are `LINK_SIGNS`.
    """
    m = n.model
    names = names.rename("name")
    level = storage.labels(n, names)
    in_service = level[horizon.period_start] != rows.ABSENT
    like = rows.grid(horizon.period_index, pd.RangeIndex(count + 1, name="real_day"), names)
    mask = like.copy(data=np.broadcast_to(in_service[:, None], like.shape))
    variable = m.add_variables(coords=like.coords, name=storage.carried, mask=mask)
    midnights = variable.labels.to_numpy()
    before, initial_mwh = storage.before_periods(n, horizon, names, midnights[:, -1])
    is_initial = in_service & (before == rows.ABSENT)
    bounds = np.multiply.outer([-np.inf, np.inf], np.ones(like.shape))
    bounds[:, :, 0] = np.where(is_initial, initial_mwh, bounds[:, :, 0])
    variable.update(lower=like.copy(data=bounds[0]), upper=like.copy(data=bounds[1]))

    labels = np.dstack([midnights[:, 0], before])
    starts = rows.Terms([1.0, -1.0], labels, np.where(is_initial, np.nan, 0.0))
    starts.add(m, f"carry:{storage.level}", rows.grid(horizon.period_index, names), "=")
    is_last = horizon.day_end == np.arange(len(level))
    ways = (pd.Index(["start", "end"], name="end_of_day"), pd.Index(["up", "down"], name="way"))
    like = rows.grid(horizon.axis, *ways, names)
    used = is_last[:, None] & (level != rows.ABSENT)
    mask = like.copy(data=np.broadcast_to(used[:, None, None], like.shape))
    slack = m.add_variables(0, 0, like.coords, name=storage.slack, mask=mask).labels.to_numpy()
    start, end = (
        np.dstack([midnights[horizon.period_of, k], slack[:, k, 0], slack[:, k, 1]]) for k in (0, 1)
    )
    ends = rows.Terms([*LINK_SIGNS, -1.0], np.dstack([end, level]), np.where(used, 0.0, np.nan))
    ends.add(m, storage.day_end, rows.grid(horizon.axis, names), "=")
    return start[is_last]


def link_real_days(
    n: pypsa.Network, horizon: Horizon, storage: Storage, names: pd.Index, sequence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Chain the real days, of which the i-th is stood for by the day d = `sequence[i]`.

        offset[i] = start[i] - start[first real day of d]
        start[i + 1] = level[last step of d] + kept[d] x offset[i]
        lowest level <= level[s] + kept[up to s] x offset[i] <= highest level, for each s of d

    Returns the level before each modelled day, as a label plus MWh, by day and name.
    """
    m = n.model
    first_member = np.unique(sequence, return_index=True)[1]
    shape = (len(horizon.periods), len(first_member), -1, len(names))
    level = storage.labels(n, names).reshape(shape)
    kept = storage.kept(n, horizon, names).reshape(shape).cumprod(axis=2)
    in_service = level[:, :1, 0] != rows.ABSENT

    def variable(name: str, days: pd.Index, **bounds: float) -> np.ndarray:
        like = rows.grid(horizon.period_index, days, names.rename("name"))
        mask = like.copy(data=np.broadcast_to(in_service, like.shape))
        return m.add_variables(coords=like.coords, name=name, mask=mask, **bounds).labels.to_numpy()

    real_days = pd.RangeIndex(len(sequence), name="real_day")
    end = variable(storage.carried, real_days)
    before, initial_mwh = storage.before_periods(n, horizon, names, end[:, -1])
    start = np.concatenate([before[:, None], end[:, :-1]], axis=1)
    start_mwh = np.zeros(start.shape)
    # PyPSA takes no standing loss from an initial level.
    start_mwh[:, 0] = initial_mwh / kept[:, sequence[0], 0].clip(min=1e-9)

    first = first_member[sequence]
    offset = np.stack([start, start[:, first]], axis=-1)
    offset[:, first_member] = rows.ABSENT
    offset_mwh = start_mwh - start_mwh[:, first]
    signs = np.broadcast_to([1.0, -1.0], offset.shape)
    like = rows.grid(horizon.period_index, real_days, names.rename("name"))
    ones = np.ones((*end.shape, 1))

    day_kept = kept[:, sequence, -1]
    coeffs = np.concatenate([ones, -ones, -day_kept[..., None] * signs], axis=-1)
    labels = np.concatenate([end[..., None], level[:, sequence, -1, :, None], offset], axis=-1)
    rows.Terms(coeffs, labels, day_kept * offset_mwh).add(m, f"carry:{storage.level}", like, "=")

    modelled_days = pd.RangeIndex(len(first_member), name="modelled_day")
    for side, sense, bound in (("upper", ">=", {"lower": 0.0}), ("lower", "<=", {"upper": 0.0})):
        widest = variable(f"{side}_offset:{storage.level}", modelled_days, **bound)
        labels = np.concatenate([widest[:, sequence, :, None], offset], axis=-1)
        terms = rows.Terms(np.concatenate([ones, -signs], axis=-1), labels, offset_mwh)
        terms.add(m, f"carry_{side}:{storage.level}", like, sense)
        by_step = np.broadcast_to(widest[:, :, None], level.shape)
        _widen_limits(n, storage, side, names, kept, by_step)

    price = horizon.series(n, storage.component, "marginal_cost_storage", names)
    daily_usd = ((price * horizon.weights(n, "objective")[:, None]).reshape(shape) * kept).sum(2)
    usd = (daily_usd / np.bincount(sequence)[:, None])[:, sequence]
    coeffs = (usd[..., None] * signs).reshape(len(usd), -1)
    labels = offset.reshape(len(usd), -1)
    const = (usd * offset_mwh).sum(axis=(1, 2))
    cost = rows.expression(m, rows.grid(horizon.period_index), coeffs, labels, const)
    ledger.add_cost("operation", cost, discounting.period_weights(n, horizon))
    by_day = (-1, len(names))
    return start[:, first_member].reshape(by_day), start_mwh[:, first_member].reshape(by_day)


def _widen_limits(
    n: pypsa.Network,
    storage: Storage,
    side: str,
    names: pd.Index,
    kept: np.ndarray,
    widest: np.ndarray,
) -> None:
    """Make one side's limit on the level hold for the widest offset too."""
    for size in ("fix", "ext"):
        name = f"{storage.component}-{size}-{storage.level}-{side}"
        if name in n.model.constraints:
            limit = rows.Rows(n.model, name)
            position = names.get_indexer(limit.names)
            labels = rows.pick(widest.reshape(-1, len(names)), position)
            limit.add_term(kept.reshape(-1, len(names))[:, position], labels)
            limit.save()
