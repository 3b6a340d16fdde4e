"""Setting attributes that may be constant or time-varying."""

import pandas as pd
import pypsa


def set_series(n: pypsa.Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    """Give some assets a time series, in place of any that they had."""
    dynamic = n.c[component].dynamic
    others = dynamic[attribute].drop(columns=values.columns, errors="ignore")
    merged = pd.concat([others, values], axis=1) if others.shape[1] else values.copy()
    merged.columns = pd.Index(merged.columns, dtype=n.c[component].static.index.dtype, name="name")
    merged.index = n.snapshots
    dynamic[attribute] = merged


def set_value(
    n: pypsa.Network, component: str, attribute: str, names: pd.Index, value: float | pd.Series
) -> None:
    """Give some assets a constant value, in place of any time series that they had."""
    c = n.c[component]
    c.static.loc[names, attribute] = value
    if attribute in c.dynamic:
        c.dynamic[attribute] = c.dynamic[attribute].drop(columns=names, errors="ignore")
