"""Make PyPSA's operating limits follow the capacity that orders add or that retires."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon


def define_operating_limits(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Turn each `dispatch <= limit x existing` into `dispatch <= limit x (existing + added)`.

    This covers upper and lower limits, and so the thermal band, must-run output, storage power
    and energy, and line ratings; and ramps.
    """
    for component in assets.SIZED:
        at = fleet.where(component=component, extendable=False)
        at = at[(fleet.labels[:, at] != rows.ABSENT).any(axis=0)]
        if not len(at):
            continue
        names = pd.Index(fleet.table["name"].iloc[at])
        added = fleet.labels[:, at][horizon.period_of]
        for constraint, per_unit in _limits(n, horizon, component):
            if constraint in n.model.constraints:
                limit = rows.Rows(n.model, constraint)
                labels = rows.pick(added, names.get_indexer(limit.names))
                limit.add_term(-np.nan_to_num(per_unit[limit.names].to_numpy()), labels)
                limit.save()


def bounds_per_unit(
    n: pypsa.Network, horizon: Horizon, component: str, variable: str
) -> Iterator[pd.DataFrame]:
    """A variable's lower and then its upper limit per unit of size, by snapshot and name."""
    c = n.components[component]
    names = c.static.index
    for bound in c.get_bounds_pu(attr=variable):
        values = bound.sel(name=names).transpose(..., "name").to_numpy()
        values = np.broadcast_to(values, (len(n.snapshots), len(names)))[horizon.rows]
        yield pd.DataFrame(values, columns=names)


def _limits(
    n: pypsa.Network, horizon: Horizon, component: str
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each constraint that scales with an asset's size, with its limit per unit of size."""
    c = n.components[component]
    names = c.static.index
    for variable in assets.SIZED[component][1]:
        bounds = bounds_per_unit(n, horizon, component, variable)
        for side, bound in zip(("lower", "upper"), bounds, strict=True):
            yield f"{component}-fix-{variable}-{side}", bound
    for attribute, sign in (("ramp_limit_up", 1.0), ("ramp_limit_down", -1.0)):
        if attribute in c.static:
            # PyPSA reads a missing limit beside a start-up or shut-down limit as 1.
            values = sign * np.nan_to_num(horizon.series(n, component, attribute, names), nan=1.0)
            yield f"{component}-p-{attribute}", pd.DataFrame(values, columns=names)
