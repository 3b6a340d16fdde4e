"""Setting attributes that may be constant or time-varying."""

import pandas as pd
import pypsa


def set_series(n: pypsa.Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    """Give some assets a time series, in place of any series or curve that they had."""
    dynamic = n.c[component].dynamic
    others = dynamic[attribute].drop(columns=values.columns, errors="ignore")
    merged = pd.concat([others, values], axis=1) if others.shape[1] else values.copy()
    merged.columns = pd.Index(merged.columns, dtype=n.c[component].static.index.dtype, name="name")
    merged.index = n.snapshots
    dynamic[attribute] = merged
    _drop_curves(n, component, attribute, values.columns)


def set_value(
    n: pypsa.Network, component: str, attribute: str, names: pd.Index, value: float | pd.Series
) -> None:
    """Give some assets a constant value, in place of any series or curve that they had."""
    c = n.c[component]
    c.static.loc[names, attribute] = value
    if attribute in c.dynamic:
        c.dynamic[attribute] = c.dynamic[attribute].drop(columns=names, errors="ignore")
    _drop_curves(n, component, attribute, names)


def _drop_curves(n: pypsa.Network, component: str, attribute: str, names: pd.Index) -> None:
    """PyPSA lets a piecewise curve overrule the attribute's value."""
    piecewise = n.c[component].piecewise
    if attribute in piecewise and not piecewise[attribute].empty:
        curves = piecewise[attribute]
        curves = curves.loc[:, ~curves.columns.get_level_values(0).isin(names)]
        piecewise[attribute] = curves.set_axis(curves.columns.remove_unused_levels(), axis=1)
