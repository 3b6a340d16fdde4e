"""What each sector takes from the grid, and what that costs at the marginal prices."""

import pandas as pd

from pypsa_largeloads.model.core import electricity
from pypsa_largeloads.model.loads.places import feeders
from pypsa_largeloads.results.tables import operation
from pypsa_largeloads.results.tables.operation import Dispatch, by_group, long_table
from pypsa_largeloads.results.tables.reserves import hourly_usd


def demand_with_payments(run: Dispatch) -> pd.DataFrame:
    """The table `demand`, with `served_mwh`, `energy_usd` and `reserves_usd` of electric sectors.

    A large load pays the price of each bus for what it draws there. The reserve of each snapshot
    is shared by what the sectors draw in it.
    """
    n = run.n
    grid = electricity.buses(n)
    loads = operation.load_sectors(n).index
    loads = loads[n.loads["bus"][loads].isin(grid)]
    shedders = n.generators.loc[electricity.shedders(n)].query("bus in @grid")
    links = feeders(n).query("bus0 in @grid")
    stated = run.input("Load", "p_set", loads) * -n.loads["sign"][loads]
    shed = run.output("Generator", "p", shedders.index) * shedders["sign"]
    parts = (stated, -shed.clip(lower=0), run.output("Link", "p0", links.index))
    mw = pd.concat(parts, axis=1, ignore_index=True)
    buses = pd.Series([*n.loads["bus"][loads], *shedders["bus"], *links["bus0"]], dtype=object)
    sectors = pd.Series([operation.BASE] * (len(loads) + len(shedders)) + [*links["carrier"]])
    served = by_group(mw, sectors)
    total = served.sum(axis=1).to_numpy()
    per_mw = hourly_usd(run) / total.clip(min=operation.SMALLEST_MW)
    paid = long_table(
        "sector",
        served_mwh=run.yearly(served),
        energy_usd=run.yearly(by_group(mw * run.price(buses), sectors), "objective"),
        reserves_usd=run.yearly(served.mul(per_mw, axis=0), "objective"),
    )
    return operation.demand(run).merge(paid, how="left", on=["year", "sector"])
