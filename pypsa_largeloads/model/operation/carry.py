"""Storage that carries through the real year, on representative days.

This is the superposition of Kotzur et al. (2018). A representative day's levels are those of the
first real day that it stands for. Each of its other real days has the same flows from another
starting level, so its levels differ by an offset that decays with the standing loss.
"""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import discounting, ledger, rows
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation.levels import Storage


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
