"""A year's tables from those of the runs of days that make it up."""

from collections.abc import Mapping, Sequence

import pandas as pd

Tables = Mapping[str, pd.DataFrame]

# Figures are summed, but for these.
_EXTREMES = {
    **dict.fromkeys(["peak_mw", "worst_mw", "most_mw", "peak_flow_mw", "rating_mw"], "max"),
    **dict.fromkeys(["needed_mw", "required_mw", "max_usd_per_mwh"], "max"),
    "min_usd_per_mwh": "min",
}
_SHARE = "share_of_year"
# Means, and what they are weighted by.
_MEANS = {
    "capacity_factor": _SHARE,
    "mean_mw": _SHARE,
    "mean_usd_per_mwh": _SHARE,
    "usd_per_mwh": "mwh",
}


def add_up(parts: Sequence[tuple[float, Tables]]) -> dict[str, pd.DataFrame]:
    """The tables of the whole, given each part's share of the year's hours and its tables."""
    names = dict.fromkeys(name for _, tables in parts for name in tables)
    return {
        name: _total([t[name].assign(**{_SHARE: share}) for share, t in parts if name in t])
        for name in names
    }


def summed_columns(table: pd.DataFrame) -> list[str]:
    """The figures that `add_up` sums as they are, whatever a part's share."""
    return [
        name for name in table.select_dtypes(float) if name not in (*_EXTREMES, *_MEANS, "year")
    ]


def _total(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(tables, ignore_index=True)
    figures = [name for name in rows.select_dtypes(float) if name not in (_SHARE, "year")]
    keys = [rows[name] for name in rows if name not in (*figures, _SHARE)]

    def summed(values: pd.Series) -> pd.Series:
        return values.groupby(keys, sort=False, dropna=False).sum(min_count=1)

    columns = {}
    for name in figures:
        if name in _EXTREMES:
            columns[name] = rows[name].groupby(keys, sort=False, dropna=False).agg(_EXTREMES[name])
        elif name in _MEANS:
            weight = rows[_MEANS[name]].where(rows[name].notna())
            columns[name] = summed(rows[name] * weight) / summed(weight)
        elif name == "tonnes":
            # CO2 that is unknown in one part is unknown in the whole.
            columns[name] = rows[name].groupby(keys, sort=False, dropna=False).sum(skipna=False)
        else:
            columns[name] = summed(rows[name])
    return pd.DataFrame(columns).reset_index()[rows.columns.drop(_SHARE)]
