"""Keep each bus's shortage within what it was without some new loads."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, electricity, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation import reserves

_NAME = "most_unserved_mw"


def limit_shortage(n: pypsa.Network, mw: Mapping[int, pd.DataFrame]) -> None:
    """For some years, the most MW unserved by step and bus. A bus left out may have none."""
    years = n.snapshots.get_level_values(0)
    limited = [year for year in mw if year in n.periods]
    names = n.buses.index.intersection([bus for year in limited for bus in mw[year]])
    series = pd.DataFrame(0.0, n.snapshots, names)
    for year in limited:
        series.loc[years == year] = mw[year].reindex(columns=names, fill_value=0.0).to_numpy()
    n.c.buses.dynamic[_NAME] = series
    settings.write(n, _NAME, {"years": [int(year) for year in limited]})


@rows.either_snapshot_index()
def define_shortage_limits(n: pypsa.Network) -> None:
    """unserved[s, bus] <= limit[s, bus], and no reserve is missing, in the years with limits."""
    years = settings.read(n, _NAME).get("years")
    if not years:
        return
    horizon = Horizon.of(n)
    limited = np.isin(horizon.periods, years)[horizon.period_of]
    if settings.read(n, reserves.SECTION).get("price") is not None:
        none = algebra.array(np.where(limited, 0.0, np.nan), horizon.axis)
        algebra.add_rows("reserve_kept", n.model[reserves.SHORTFALL].to_linexpr(), "<=", none)
    shedders = n.generators.loc[electricity.shedders(n)]
    if shedders.empty:
        return
    group_of, buses = pd.factorize(shedders["bus"])
    buses = pd.Index(buses, name="bus")
    shed = algebra.dispatch(n.model, horizon, "Generator-p", shedders.index)
    shed *= algebra.array(shedders["sign"], shed.indexes["name"])
    most = n.c.buses.dynamic[_NAME].reindex(columns=buses, fill_value=0.0).to_numpy()[horizon.rows]
    most = np.where(limited[:, None], most, np.nan)
    short = algebra.sum_groups(shed, "name", group_of, buses)
    algebra.add_rows(_NAME, short, "<=", algebra.array(most, horizon.axis, buses))
