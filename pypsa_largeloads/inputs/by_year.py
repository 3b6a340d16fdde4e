"""Values that a study gives once or year by year."""

from collections.abc import Mapping, Sequence

import pandas as pd

from pypsa_largeloads.errors import InputError


def by_year(value: float | Mapping[int, float], years: Sequence[int], key: str) -> pd.Series:
    """The value in each of the years. A year that the study leaves out is an error."""
    if not isinstance(value, Mapping):
        return pd.Series(float(value), index=list(years))
    if missing := [str(year) for year in years if year not in value]:
        raise InputError(f"{key}: has no value for {', '.join(missing)}. Give one for each period.")
    return pd.Series([value[year] for year in years], index=list(years), dtype=float)


def by_snapshot(values: pd.Series, snapshots: pd.MultiIndex, names: pd.Index) -> pd.DataFrame:
    """Yearly values as a time series, the same for each name."""
    column = values.loc[snapshots.get_level_values("period")].to_numpy()
    return pd.DataFrame(column[:, None].repeat(len(names), axis=1), snapshots, names)
