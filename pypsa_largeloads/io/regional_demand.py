"""Large loads given by region: shares of a total, or MW by year."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher, as_text, letters
from pypsa_largeloads.io.tables.grids import Grid
from pypsa_largeloads.io.tables.headers import find_header
from pypsa_largeloads.io.tables.reader import Column, find_grid, table_of
from pypsa_largeloads.notices import warn

SHARE_SUM_TOLERANCE = 0.01
REGION_HEADINGS = ("county", "county name", "region name", "zone", "fips", "county fips", "geoid")
MW_HEADINGS = tuple(
    f"{word} MW" for word in ("planned", "capacity", "size", "load", "peak", "demand", "power")
)

_REGION = Column(aliases=(*REGION_HEADINGS, "bus", "area", "name", "state", "country"))
_YEAR = Column("integer", ("period",), minimum=1900, maximum=2300)
_MW = Column("number", MW_HEADINGS, minimum=0, unit="MW")

MwByRegion = Mapping[str, float | Mapping[int, float]]


def read_shares(
    shares: str | Path | Mapping[str, float], names: NameMatcher, where: str, sheet: str | None
) -> pd.Series:
    """Each region's share, as stated. Shares that are far from summing to 1 are refused."""
    if isinstance(shares, Mapping):
        source = f"{where}.shares"
        table = pd.DataFrame({"region": list(shares), "share": list(shares.values())})
        places = [f"{source}.{region}" for region in shares]
        _check_amounts(table["share"], places)
    else:
        grid = find_grid(shares, {"region": _REGION}, sheet)
        share = Column("number", (_share_heading(grid),), minimum=0, maximum=1, unit="share")
        table = table_of(grid, {"region": _REGION, "share": share})
        source = grid.source
        places = _rows(table)
    table["region"] = _match(table["region"], names, places)
    _refuse_repeats(table[["region"]], places)
    total = table["share"].sum()
    if abs(total - 1) > SHARE_SUM_TOLERANCE + 1e-12:
        raise InputError(
            f"{source}: the shares sum to {total:.6g}, not 1. Look for a missing region, or give "
            "MW by region instead."
        )
    if abs(total - 1) > SHARE_SUM_TOLERANCE / 10:
        warn(f"{source}: the shares sum to {total:.6g}, and are used as they are.")
    return table.set_index("region")["share"].astype(float)


def read_mw(
    mw: str | Path | MwByRegion,
    names: NameMatcher,
    years: Sequence[int],
    where: str,
    sheet: str | None,
) -> pd.DataFrame:
    """MW by year and region. A year that is not stated is an error, never zero."""
    if isinstance(mw, Mapping):
        source = f"{where}.mw"
        records = [
            (region, int(year), value, f"{source}.{region}")
            for region, stated in mw.items()
            for year, value in (
                stated if isinstance(stated, Mapping) else dict.fromkeys(years, stated)
            ).items()
        ]
        table = pd.DataFrame(records, columns=["region", "year", "mw", "place"])
        _check_amounts(table["mw"], list(table["place"]))
        refuse([f"{source}.{region}: has no year." for region in mw if mw[region] == {}])
    else:
        grid = find_grid(mw, {"region": Column(aliases=("year", *_REGION.aliases))}, sheet)
        source = grid.source
        table = _mw_rows(grid, years)
    if table.empty:
        raise InputError(f"{source}: names no region. Give MW for at least one.")
    places = list(table["place"])
    table["region"] = _match(table["region"], names, places)
    _refuse_repeats(table[["region", "year"]], places)
    wide = table.pivot(index="year", columns="region", values="mw").reindex(years).astype(float)
    refuse(
        [
            f"{source}: {quoted(region)} has no MW for "
            f"{', '.join(map(str, wide.index[missing]))}. Write 0 if it has no load then."
            for region, missing in wide.isna().items()
            if missing.any()
        ]
    )
    return wide


def _headings(grid: Grid, key: Column) -> list[str]:
    cells = grid.rows[find_header(grid, {"region": key})[0]][1]
    return [as_text(cell) for cell in cells if cell != ""]


def _share_heading(grid: Grid) -> str:
    region = {letters(name) for name in ("region", *_REGION.aliases)}
    others = [heading for heading in _headings(grid, _REGION) if letters(heading) not in region]
    likely = [h for h in others if re.search("share|ratio|fraction|percent|%", h, re.IGNORECASE)]
    found = [heading for heading in likely if letters(heading) == "share"] or likely or others
    if len(found) != 1:
        raise InputError(
            f"{grid.source}: needs one column of shares beside the regions, and has "
            f"{listed(found) or 'none'}. Head it 'share'."
        )
    return found[0]


def _mw_rows(grid: Grid, years: Sequence[int]) -> pd.DataFrame:
    """Any of the four layouts, as rows of region, year, MW and place in the file."""

    def has(**columns: Column) -> bool:
        return not find_header(grid, columns)[1]

    if has(region=_REGION, year=_YEAR):
        columns = {"region": _REGION, "year": _YEAR, "mw": _MW}
        table = table_of(grid, columns)
        return table.assign(place=_rows(table))
    if has(year=_YEAR):
        table = table_of(grid, {"year": _YEAR}, others=_MW)
        return _stacked(table, "year", "region")
    by_year = {
        heading: int(found[1])
        for heading in _headings(grid, _REGION)
        if (found := re.fullmatch(r"(?:mw)?((?:19|2\d)\d\d)(?:mw)?", letters(heading)))
    }
    if by_year:
        columns = dict.fromkeys(by_year, Column("number", minimum=0, unit="MW"))
        table = _stacked(table_of(grid, {"region": _REGION} | columns), "region", "year")
        return table.assign(year=table["year"].map(by_year))
    table = table_of(grid, {"region": _REGION, "mw": _MW})
    return table.assign(place=_rows(table)).merge(pd.Series(years, name="year"), how="cross")


def _stacked(table: pd.DataFrame, down: str, across: str) -> pd.DataFrame:
    source = table.attrs["source"]
    long = table.melt(down, var_name=across, value_name="_mw", ignore_index=False)
    if across == "region":
        places = [f"{source}, column {quoted(heading)}" for heading in long[across]]
    else:
        places = [f"{source}, row {row}" for row in long.index]
    return long.rename(columns={"_mw": "mw"}).assign(place=places).reset_index(drop=True)


def _rows(table: pd.DataFrame) -> list[str]:
    return [f"{table.attrs['source']}, row {row}" for row in table.index]


def _match(typed: pd.Series, names: NameMatcher, places: list[str]) -> list[str | None]:
    found = {name: names.find(name) for name in typed.unique()}
    unknown = {name: place for name, place in zip(typed, places, strict=True) if not found[name]}
    refuse(names.problems(unknown))
    return [found[name] for name in typed]


def _refuse_repeats(keys: pd.DataFrame, places: list[str]) -> None:
    refuse(
        [
            f"{place}: {' in '.join(map(str, key))} is listed twice. Add the two up or remove one."
            for key, place, again in zip(keys.to_numpy(), places, keys.duplicated(), strict=True)
            if again
        ]
    )


def _check_amounts(amounts: pd.Series, places: list[str]) -> None:
    refuse(
        [
            f"{place}: {quoted(amount)} should be a number of at least 0."
            for amount, place in zip(amounts.tolist(), places, strict=True)
            if not (isinstance(amount, int | float) and 0 <= amount < math.inf)
        ]
    )
