"""Keep everyone else as well supplied as they are without some new loads."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.model.core import algebra, electricity, rows
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation import reserves

# Less missing reserve than this in a year is the solver's rounding.
_NOISE_MWH = 1.0
# A limit that is read from a plan has this share to spare, for its saved digits.
SPARE = 1e-6


def limit_shortage(n: pypsa.Network, mw: Mapping[int, pd.DataFrame]) -> None:
    """For each period, the most MW unserved by step and bus. A bus left out may have none."""
    limits = pd.concat([mw[year] for year in n.periods]).set_axis(n.snapshots)
    names = n.buses.index.intersection(limits.columns)
    n.c.buses.dynamic[MostUnserved.name] = limits[names]
    MostUnserved(applies=True).add_to(n)


class MostUnserved(Constraint):
    """unserved[s, bus] <= limit[s, bus], at buses of heat or hydrogen too."""

    name = section = "most_unserved_mw"
    scope = "day"

    applies: bool

    def define(self, model: PlanningModel) -> None:
        n = model.n
        horizon = model.horizon
        shedders = n.generators.loc[electricity.shedders(n, electric=False)]
        if shedders.empty:
            return
        group_of, buses = pd.factorize(shedders["bus"])
        buses = pd.Index(buses, name="bus")
        shed = algebra.dispatch(n.model, horizon, "Generator-p", shedders.index)
        shed *= algebra.array(shedders["sign"], shed.indexes["name"])
        most = n.c.buses.dynamic[self.name].reindex(columns=buses, fill_value=0.0).to_numpy()
        short = algebra.sum_groups(shed, "name", group_of, buses)
        model.add_constraints(short, "<=", algebra.array(most[horizon.rows], horizon.axis, buses))


@rows.either_snapshot_index()
def keep_reserve(n: pypsa.Network, shortfall_mwh: pd.Series) -> None:
    """No more reserve is missing in a year than in the baseline, whose MWh are given by year."""
    horizon = Horizon.of(n)
    most_mwh = shortfall_mwh.reindex(horizon.periods).to_numpy()
    lacking = most_mwh > _NOISE_MWH
    shortfall = n.model[reserves.SHORTFALL]
    upper = algebra.array(np.where(lacking, np.inf, 0.0)[horizon.period_of], horizon.axis)
    shortfall.update(upper=upper)
    mwh = algebra.sum_periods(horizon, shortfall.to_linexpr(), horizon.weights(n, "generators"))
    limit = algebra.array(np.where(lacking, most_mwh * (1 + SPARE), np.nan), horizon.period_index)
    algebra.add_rows("reserve_kept", mwh, "<=", limit)


def keep_connections(n: pypsa.Network, connections: pd.DataFrame) -> None:
    """No more of a region's load waits than in the baseline, whose table this is."""
    for sector, table in connections[connections["decision"] == "deferred"].groupby("sector"):
        deferred = n.model[f"deferred_mw:{sector}"]
        years, regions = (deferred.indexes[dim] for dim in ("year", "region"))
        mw = table.pivot(index="year", columns="name", values="mw").loc[years, regions]
        most_mw = np.minimum(mw.to_numpy() * (1 + SPARE), deferred.upper.to_numpy())
        deferred.update(upper=algebra.array(most_mw, years, regions))
