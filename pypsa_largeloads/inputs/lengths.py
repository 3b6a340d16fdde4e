"""The lengths of branches, for costs that are stated by distance."""

import pandas as pd
import pypsa

KM_PER_MILE = 1.609344
LENGTH_UNITS_KM = {"capital_usd_per_mw_km": 1.0, "capital_usd_per_mw_mile": KM_PER_MILE}


def lengths_km(n: pypsa.Network, sites: pd.DataFrame) -> pd.Series:
    """The length of each site; zero where it has none."""
    parts = [
        n.c[component].static.reindex(index=group.index, columns=["length"]).length
        for component, group in sites.groupby("component")
    ]
    return pd.concat(parts).fillna(0.0)
