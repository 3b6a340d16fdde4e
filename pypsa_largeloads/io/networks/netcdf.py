"""Import a netCDF file as PyPSA does, in time that suits a year of several periods."""

from pathlib import Path

import pandas as pd
import pypsa


def import_netcdf(n: pypsa.Network, path: Path) -> None:
    """Fill an empty network.

    PyPSA sets each column of a time series by `.loc`, which turns a MultiIndex of snapshots into
    tuples every time. That takes a minute for one year of Texas, so the columns are set at once.
    """
    by_column = n._import_series_from_df

    def at_once(series: pd.DataFrame, component: str, attribute: str) -> None:
        if not n.has_periods or n.has_scenarios:
            by_column(series, component, attribute)
            return
        by_column(series.iloc[:, :0], component, attribute)
        dynamic = n.components[component].dynamic
        defaults = dynamic[attribute]
        names = defaults.columns.append(series.columns).unique().astype(defaults.columns.dtype)
        parts = [defaults.drop(columns=series.columns, errors="ignore"), series]
        whole = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)[names]
        dynamic[attribute] = whole.set_axis(n.snapshots).set_axis(names.rename("name"), axis=1)

    vars(n)["_import_series_from_df"] = at_once
    try:
        n.import_from_netcdf(path)
    finally:
        del vars(n)["_import_series_from_df"]
