"""What a study says of its lines: the ways to raise them, and margins on their ratings."""

from pathlib import Path

import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import quoted, refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.io.time_series.reader import read_time_series
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid import circuits, upgrades
from pypsa_largeloads.study.schema import Study
from pypsa_largeloads.study.technologies import Technology

# A line that merges circuits has their names in this column, parted by spaces.
CIRCUIT_NAMES = "circuit_names"
# The share of a branch's rating that `s_max_pu` holds back for its reactive flow.
MARGIN = "margin"
_MARGINS = {
    "name": Column(aliases=("branch",)),
    "component": Column(required=False, blank_ok=True),
    "margin": Column("number", minimum=0, maximum=0.99),
}
# Ratings outside these multiples of the static one are in another unit, or for another line.
_PLAUSIBLE = (0.2, 10.0)


def add_line_upgrades(n: pypsa.Network, study: Study, placed: pd.DataFrame | None) -> None:
    """Add the Links of the technologies "circuit" and "dynamic rating", and apply any margins.

    A line has one if the study offers it, or if one of the `placed` orders is for it.
    """
    technologies = study.technologies
    problems = [
        f"technologies.{name}.{key}: applies only to {' and '.join(names)}. Remove it."
        for key, names in (
            ("reconductor_factor", circuits.TECHNOLOGIES),
            ("ratings", (upgrades.DYNAMIC_RATING,)),
        )
        for name, technology in technologies.items()
        if technology.given(key) and name not in names
    ]
    refuse(problems)
    present = set(assets.table(n)["technology"])
    if (terms := technologies.get(upgrades.CIRCUIT)) and upgrades.CIRCUIT not in present:
        upgrades.add_circuits(n, _chosen(upgrades.rated_lines(n), upgrades.CIRCUIT, terms, placed))
    if terms := technologies.get(upgrades.DYNAMIC_RATING):
        if terms.ratings is not None:
            ratings_mw = _read_ratings(n, terms.ratings)
            chosen = _chosen(ratings_mw.columns, upgrades.DYNAMIC_RATING, terms, placed)
            upgrades.add_dynamic_ratings(n, ratings_mw[chosen])
        elif upgrades.DYNAMIC_RATING not in present:
            raise InputError(
                f"technologies.{upgrades.DYNAMIC_RATING}.ratings: is missing. Give a time series "
                "of MW, with a column for each line."
            )
    if study.grid.margins is not None:
        _apply_margins(n, study.grid.margins)


def _chosen(
    lines: pd.Index, name: str, technology: Technology, placed: pd.DataFrame | None
) -> pd.Index:
    if lines.empty:
        raise InputError(f"technologies.{name}: the network has no line with a fixed rating.")
    if not isinstance(technology.sites, tuple):
        return lines
    matcher = NameMatcher(lines, "line with a rating called")
    where = f"technologies.{name}.sites"
    chosen = [matcher.match(line, where) for line in technology.sites]
    if placed is not None:
        typed = placed["name"][placed["carrier"].map(NameMatcher([name]).find).notna()]
        links = NameMatcher(lines, aliases=zip(lines + f" {name}", lines, strict=True))
        chosen += filter(None, map(links.find, typed))
    return pd.Index(chosen).unique()


def _read_ratings(n: pypsa.Network, path: Path) -> pd.DataFrame:
    """By snapshot and line. The columns of a line's circuits are summed."""
    table = read_time_series(path, n.snapshots, minimum=0)
    lines = upgrades.rated_lines(n)
    members = assets.column(n, "Line", CIRCUIT_NAMES, "")[lines].str.split().explode().dropna()
    line_of = dict(zip(members, members.index, strict=True)) | dict(zip(lines, lines, strict=True))
    matcher = NameMatcher(list(line_of), "line with a rating called")
    refuse(matcher.problems({name: str(path) for name in table if matcher.find(name) is None}))
    found = table.columns.map(matcher.find)
    problems = [f"{path}: has two columns for {quoted(k)}." for k in found[found.duplicated()]]
    for line, names in found.groupby(found.map(line_of)).items():
        if list(names) != [line] and set(names) != set(members[members.index == line]):
            problems.append(
                f"{path}: give the line {quoted(line)} one column, or one for each of its "
                f"circuits: {assets.listed(members[members.index == line])}."
            )
    refuse(problems)
    ratings_mw = table.T.groupby(found.map(line_of), sort=False).sum().T
    share = ratings_mw.mean() / n.lines["s_nom"][ratings_mw.columns]
    refuse(
        [
            f"{path}: the ratings of {quoted(line)} average {times:.3g} times its static rating. "
            "Give them in MW."
            for line, times in share[~share.between(*_PLAUSIBLE)].items()
        ]
    )
    return ratings_mw


def _apply_margins(n: pypsa.Network, path: Path) -> None:
    table = read_table(path, _MARGINS)
    branches = assets.table(n).query("component in @assets.PASSIVE")
    matcher = NameMatcher(branches["name"].unique(), "line or transformer")
    margins: dict[str, float] = {}
    for row, cells in table.iterrows():
        where = f"{table.attrs['source']}, row {row}"
        own = branches[branches["name"] == matcher.match(cells["name"], where)]
        if kind := cells.get("component", ""):
            own = own[own["component"].str.casefold() == kind.casefold()]
        if len(own) != 1 or own.index[0] in margins:
            raise InputError(
                f"{where}: give {quoted(cells['name'])} one row, and say in a column `component` "
                "whether it is a Line or a Transformer."
            )
        margins[own.index[0]] = cells["margin"]
    for component in assets.PASSIVE:
        c = n.components[component]
        margin = pd.Series([margins.get(k, 0.0) for k in assets.keys(component, c.static.index)])
        c.static[MARGIN] = margin.to_numpy(dtype=float)
        derate(n, component, 1.0 - c.static[MARGIN])


def derate(n: pypsa.Network, component: str, share: pd.Series) -> None:
    """Leave some branches this share of their `s_max_pu`, whether that is static or hourly."""
    c = n.components[component]
    share = share.reindex(c.static.index, fill_value=1.0)
    c.static["s_max_pu"] *= share
    hourly = c.dynamic["s_max_pu"]
    c.dynamic["s_max_pu"] = hourly * share[hourly.columns]
