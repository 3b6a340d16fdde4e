"""The rows of a project list that may count the same MW twice: repeats and subtotals."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_largeloads.io.limits import quoted
from pypsa_largeloads.io.names import name_key
from pypsa_largeloads.io.tables.totals import SUM_TOLERANCE

_SUBTOTAL = "may be a subtotal of other rows. Remove it, or if it is a project"
# The name of a campus is looked for in this many words at the start of its phases' names.
_MOST_WORDS = 8


def doubts(table: pd.DataFrame, ended: pd.Series, columns: Sequence[str], where: str) -> list[str]:
    """A problem for each such row. A row repeats another if they agree in all `columns`."""
    counts = ~ended & (table["mw"] != 0)
    name = table["name"]
    lacks_start = table["start_year"] == ""
    lacks_place = (table[["bus", "region"]] == "").all(axis=1) & table["latitude"].isna()
    is_sum = _sums_its_neighbours(table["mw"], lacks_start)
    is_sum |= _sums_its_neighbours(table["mw"], lacks_place)
    heads = _sums_its_group(table, lacks_start & ~lacks_start.all() | lacks_place)
    found = {
        row: f"repeats row {first}. Remove it, or give it a name of its own"
        for row, first in _repeats(table[list(columns)])[counts].dropna().items()
    }
    for rows, cure in (
        (is_sum, "give its start year and its place"),
        (heads, "give it a name that is not that of their campus or region"),
    ):
        found |= dict.fromkeys(table.index[rows & counts], f"{_SUBTOTAL}, {cure}")
    labels = table.attrs["doubtful"]
    for row in set(labels).difference(table.index[~counts]):
        found[row] = f"{_SUBTOTAL}, take such words as total, sum and all out of it"
    lenient = f" To count all such rows, set {where}.doubtful_rows to count."
    return [
        f"{table.attrs['source']}, row {row}: {quoted(labels.get(row) or name[row])} {doubt}."
        + lenient * (row in table.index)
        for row, doubt in sorted(found.items())
    ]


def _repeats(table: pd.DataFrame) -> pd.Series:
    """By row, the first earlier one that says the same in any case and spacing, or NA."""
    keys = [
        column if pd.api.types.is_numeric_dtype(column) else _keys(column)
        for _, column in table.items()
    ]
    rows = table.index.to_series()
    first = rows.groupby(keys, dropna=False).transform("first")
    return first.astype("Int64").where(first != rows)


def _keys(texts: pd.Series) -> pd.Series:
    return texts.map({text: name_key(text) for text in texts.unique()})


def _sums_its_neighbours(mw: pd.Series, lacks: pd.Series) -> pd.Series:
    """The rows that lack something, and hold the sum of two or more that have it.

    Those lie just above or just below, or are all that have it.
    """
    found = pd.Series(False, mw.index)
    parts = mw.where(~lacks)
    for run in (lacks.cumsum() - lacks, lacks.cumsum(), 0 * lacks):
        counts, sums = (parts.groupby(run).transform(how) for how in ("count", "sum"))
        found |= lacks & (counts > 1) & np.isclose(sums, mw, rtol=SUM_TOLERANCE)
    return found


def _sums_its_group(table: pd.DataFrame, has_gaps: pd.Series) -> pd.Series:
    """The rows that are named after a region, a status or a campus, and hold the sum of its rows.

    A single row makes a group only for a row with gaps.
    """
    words = [re.findall(r"[^\W_]+", name.casefold()) for name in table["name"]]
    own = [name_key(name) for name in table["name"]]
    members: dict[str, list[float]] = defaultdict(list)
    cells = zip(*(_keys(table[key]) for key in ("region", "status", "bus")), strict=True)
    for name, parts, groups, mw in zip(own, words, cells, table["mw"], strict=True):
        starts = (name_key(" ".join(parts[:k])) for k in range(1, min(len(parts), _MOST_WORDS)))
        for group in {*groups, *starts} - {"", name} if mw > 0 else ():
            members[group].append(mw)
    groups = pd.DataFrame({name: [len(mw), sum(mw)] for name, mw in members.items()}, [0, 1])
    counts, sums = groups.reindex(columns=own).to_numpy(float)
    return (counts > 1.0 - has_gaps) & np.isclose(sums, table["mw"], rtol=SUM_TOLERANCE)
