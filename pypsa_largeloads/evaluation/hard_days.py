"""Choose the real days that are hardest to serve: by net load, or by a plan's shortages."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pypsa_largeloads.assembly.day_error import system_series
from pypsa_largeloads.inputs.data import AVAILABILITY, Inputs
from pypsa_largeloads.inputs.demand import base_loads, growth
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.model.core import electricity

# Storage sees a day through its highest hour, but not through this share of its hours.
_LONG_PEAK = 0.25


def hardest_days(inputs: Inputs, count: int, capacity: pd.DataFrame | None = None) -> list[int]:
    """The real days, from 0, with the highest net load in the first and the last year.

    They are taken in turn by their highest step, their highest quarter, and their whole day.
    `capacity` is a plan's table `capacity_by_asset`; without it, the plants are those that stand.
    """
    calendar = calendar_of(inputs.network)
    ranks = []
    for year in (inputs.periods[-1], inputs.periods[0]):
        net = np.sort(calendar.by_day(net_load_mw(inputs, year, capacity))[:, :, 0], axis=1)
        for steps in (
            1,
            max(1, round(_LONG_PEAK * calendar.steps_per_day)),
            calendar.steps_per_day,
        ):
            ranks.append(np.argsort(-net[:, -steps:].sum(axis=1), kind="stable"))
    return sorted(pd.unique(np.transpose(ranks).ravel())[:count].tolist())


def net_load_mw(inputs: Inputs, year: int, capacity: pd.DataFrame | None) -> pd.Series:
    """Demand less what the plants that depend on the weather can give."""
    n = inputs.network
    series = inputs.series
    factor = growth(n, inputs.study.demand, inputs.periods)["factor"][year]
    net = system_series(n, series)["load"] * factor
    for load in inputs.large_loads.values():
        if load.profile is not None:
            net += load.profile.to_numpy() * load.mw.loc[year].sum()
    plants = electricity.power_plants(n)
    mw = plants["p_nom"]
    by_carrier = pd.Series(dtype=float)
    if capacity is not None:
        rows = capacity[(capacity["year"] == year) & (capacity["component"] == "Generator")]
        mw = rows.set_index("name")["mw"].reindex(plants.index).fillna(0.0)
        by_carrier = rows.groupby("carrier")["mw"].sum()
        # A new site has the weather of its technology's plants.
        added = by_carrier.reindex(plants["carrier"]).to_numpy() - mw.groupby(
            plants["carrier"]
        ).transform("sum")
        mw += (added / mw.groupby(plants["carrier"]).transform("size")).fillna(0.0)
    for kind, sizes in ((("Generator", "p_max_pu"), mw), (AVAILABILITY, by_carrier)):
        if kind in series:
            finite = sizes.where(np.isfinite(sizes)).reindex(series[kind].columns).fillna(0.0)
            net -= series[kind].to_numpy() @ finite.to_numpy()
    return net


def with_local_peaks(inputs: Inputs, known: Collection[int], count: int) -> list[int]:
    """`known`, and up to `count` more days on which parts of the grid need more than on those.

    A pocket's hardest day need not be the system's. Each next day adds most to the sum, over the
    buses and the sectors of large load, of the highest net load so far.
    """
    peaks = calendar_of(inputs.network).by_day(_local_net_load_mw(inputs)).max(axis=1)
    chosen = list(known)
    for _ in range(count):
        beyond = (peaks - peaks[chosen].max(axis=0, initial=0.0)).clip(min=0.0).sum(axis=1)
        if not beyond.any():
            break
        chosen.append(int(beyond.argmax()))
    return sorted(chosen)


def _local_net_load_mw(inputs: Inputs) -> pd.DataFrame:
    """By step, each bus's load less its plants that depend on the weather, then each sector's."""
    n = inputs.network
    nothing = pd.DataFrame(index=n.snapshots)
    loads = n.loads.loc[base_loads(n)]
    mw = inputs.series.get(("Load", "p_set"), nothing).reindex(columns=loads.index)
    plants = electricity.power_plants(n).query("active and p_nom < inf")
    output = inputs.series.get(("Generator", "p_max_pu"), nothing).reindex(columns=plants.index)
    parts = [
        (mw.fillna(loads["p_set"]) * -loads["sign"]).set_axis(loads["bus"], axis=1),
        (output.fillna(0.0) * -plants["p_nom"]).set_axis(plants["bus"], axis=1),
    ]
    by_bus = pd.concat(parts, axis=1).T.groupby(level=0).sum().T
    shaped = [load for load in inputs.large_loads.values() if load.profile is not None]
    sectors = [np.asarray(load.profile) * load.mw.to_numpy()[-1].sum() for load in shaped]
    return pd.DataFrame(np.column_stack([by_bus, *sectors]))


def worst_days(
    tables: Mapping[str, pd.DataFrame], years: Collection[int], known: Collection[int], count: int
) -> list[int]:
    """Up to `count` days, from 0, that are short in `years` and are not yet `known`.

    The first is the worst. Each further one is the day that stands out most beyond those chosen,
    by hour of the day and by bus: capacity that cures one summer evening cures a milder one too,
    but not a winter morning.
    """
    short = tables["stress_hours"]
    short = short[short["year"].isin(years) & ~(short["day"] - 1).isin(known)]
    if short.empty:
        return []
    views = [
        short.pivot_table("mw", "day", ["year", view], aggfunc="sum", fill_value=0.0)
        for view in ("hour", "bus")
    ]
    days = views[0].index.to_numpy() - 1
    shape = np.hstack(views)
    covered = np.zeros(shape.shape[1])
    chosen = list[int]()
    for _ in range(min(count, len(days))):
        # Among days that nothing sets apart, the worst is next.
        score = (shape - covered).clip(min=0.0).sum(axis=1) + 0.1 * shape.sum(axis=1)
        score[chosen] = -1.0
        chosen.append(int(score.argmax()))
        covered = np.maximum(covered, shape[chosen[-1]])
    return days[chosen].tolist()
