"""What each line and transformer loses in a year."""

import pandas as pd

from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid import circuits
from pypsa_largeloads.results.tables.operation import Dispatch, long_table


def losses(run: Dispatch) -> pd.DataFrame:
    """`excess_mwh` is the part beyond r x flow^2, which a dispatch takes if power is worthless."""
    parts = []
    for component in assets.PASSIVE:
        static = assets.own(run.n, component)
        flow, lost = run.flow_and_loss(component, static.index)
        multiples = circuits.multiples(run.n, run.horizon.periods, assets.keys(component, flow))
        r = static["r_pu_eff"].clip(lower=0.0).to_numpy(float) / multiples[run.horizon.period_of]
        excess = (lost - flow**2 * r).clip(lower=0.0)
        labels = pd.DataFrame({"component": component, "name": static.index})
        parts.append(long_table(labels, mwh=run.yearly(lost), excess_mwh=run.yearly(excess)))
    return pd.concat(parts).sort_values("year", kind="stable")
