"""Requests for connection, and the study in which some of their MW are loads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.by_year import by_year
from pypsa_largeloads.inputs.data import SECTOR_PROFILES, Days, Inputs, LargeLoad
from pypsa_largeloads.inputs.prepare import named_files
from pypsa_largeloads.io.limits import check_size
from pypsa_largeloads.io.projects import has_ended, mw_by_year, read_queue_columns
from pypsa_largeloads.model.loads.places import flexible_name
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.study.schema import validate
from pypsa_largeloads.study.sectors import Sector
from pypsa_largeloads.study.uncertainty import Branching, Uncertainty

_Tree = TypeVar("_Tree", bound=Branching)

# The most projects that `queue` answers. Grid operators' lists of large loads have hundreds.
MAX_REQUESTS = 10_000
# What says how a sector draws power and pays for it, as against how much and where.
_KEPT = {"profile", "load_factor", "bus_limit_mw", "split", "campus_mw", "power_factor"}
_KEPT |= {name for name in Sector.model_fields if name.startswith("tariff_")}
_LEFT_OUT = {"no size": "no size is stated", "far: left out": "too far from the grid"}


@dataclass(frozen=True)
class Requests:
    """What is asked for. The order of the rows of `table` is that of names, not of any file."""

    table: pd.DataFrame
    """Columns project, sector, region, priority, cut_first, and the list's promise and own supply.
    `refusal` says why one is out."""
    mw: pd.DataFrame
    """By year and row of `table`. A project that is out asks for nothing."""
    sectors: Mapping[str, Sector]
    loads: Mapping[str, LargeLoad]
    """Each sector's regions and profile."""

    def buses(self, row: Any) -> list[str]:
        """Where a request may connect."""
        sector, region = self.table.loc[row, ["sector", "region"]]
        return self.loads[sector].regions.get(region, [])


def listed_in(inputs: Inputs) -> Requests:
    """The projects of a study's lists, at their full size."""
    study = inputs.study
    sectors = {name: own for name, own in study.large_loads.items() if own.projects is not None}
    if not sectors:
        raise InputError(
            f"{study.name}: has no project list, so there is no queue. Give "
            "large_loads.NAME.projects, or ask for one load with `connect`."
        )
    check_size(
        f"The queue of {study.name}", len(inputs.notes["projects"]), MAX_REQUESTS, "projects"
    )
    if study.peak.applies and study.peak.mw is not None:
        raise InputError(
            f"{study.name}: peak.mw does not say how much of the peak is the projects', so it "
            "cannot follow the MW that are connected. Remove it, and state the base load's peak "
            "as demand.peak_mw."
        )
    ranked = study.queue.sharing == "priority"
    # The lists' warnings were shown when the study was read.
    with notices.collect([], show=False):
        more = {
            name: read_queue_columns(own.projects or "", own.sheet, priority=ranked)
            for name, own in sectors.items()
        }
    table = inputs.notes["projects"].join(pd.concat(more), on=["sector", "row"])
    size = (table["stated_mw"].fillna(0.0) + table["assumed_mw"]).where(
        table["outcome"] != "no size"
    )
    table["mw"] = size * table["sector"].map({name: own.scale for name, own in sectors.items()})
    table["refusal"] = table["outcome"].map(_LEFT_OUT).fillna("")
    unlikely = (table["likelihood"] == 0) & (table["refusal"] == "")
    table.loc[unlikely, "refusal"] = "its likelihood is 0"
    table.loc[unlikely & has_ended(table["status"]), "refusal"] = "its status is " + table["status"]
    # A promise ends with its project, but stands if the study only leaves the project out.
    table["signed_mw"] = table["signed_mw"].mask(unlikely & has_ended(table["status"]))
    of_sector = table["sector"].map({name: own.cut_first for name, own in sectors.items()})
    table["cut_first"] = (
        table["cut_first"].where(table["cut_first"].notna(), of_sector).astype(bool)
    )
    table["priority"] = _priorities(table, study.queue.sharing)
    twice = table["name"].duplicated(keep=False)
    where = " (" + table["sector"] + ", row " + table["row"].astype(str) + ")"
    table["project"] = table["name"].mask(twice, table["name"] + where)
    table = table.sort_values(["sector", "project"], ignore_index=True)
    mw = mw_by_year(table.assign(likelihood=1.0 * (table["refusal"] == "")), inputs.periods)
    return Requests(table, mw, sectors, {name: inputs.large_loads[name] for name in sectors})


def in_every_scenario(prepared: Prepared) -> Uncertainty | None:
    """The scenarios without their changes to the sectors with project lists, if they have any."""
    sectors = prepared.inputs.study.large_loads
    listed = [f"large_loads.{name}." for name, own in sectors.items() if own.projects is not None]

    def kept(changes: Mapping[str, Any], above: str = "") -> dict[str, Any]:
        paths = {key: f"{above}{key}." for key in changes}
        return {
            key: kept(value, paths[key]) if isinstance(value, Mapping) else value
            for key, value in changes.items()
            if not paths[key].startswith(tuple(listed))
        }

    def pruned(tree: _Tree) -> _Tree:
        scenarios = {
            name: own.model_copy(
                update={"set": kept(own.set), "then": own.then and pruned(own.then)}
            )
            for name, own in tree.scenarios.items()
        }
        return tree.model_copy(update={"scenarios": scenarios})

    stated = prepared.uncertainty
    return None if stated is None or pruned(stated) == stated else pruned(stated)


def _priorities(table: pd.DataFrame, sharing: str) -> pd.Series:
    if sharing != "priority":
        return pd.Series(range(len(table)), table.index) * (sharing == "order")
    if len(blank := table[table["priority"].isna() & (table["refusal"] == "")]):
        first = blank.iloc[0]
        raise InputError(
            f"queue.sharing is priority, but {first['name']!r} in row {first['row']} of "
            f"large_loads.{first['sector']}.projects has none. Give every project a number in a "
            "column `priority`, in which 1 comes first."
        )
    return table["priority"].fillna(0.0)


def with_loads(
    inputs: Inputs,
    days: Days,
    requests: Requests,
    mw: pd.DataFrame,
    *,
    flexible: bool = False,
    may_wait: bool = False,
) -> tuple[Inputs, Days]:
    """The inputs with `mw` as firm load, or as flexible load in sectors that are cut first.

    The study states them too, so that it can be read again. With `may_wait`, the plan decides how
    much of them to connect. A stated peak rises by theirs.
    """
    study = inputs.study
    sectors = dict(study.large_loads)
    loads = dict(inputs.large_loads)
    peak = study.peak
    for name, own in requests.table.groupby("sector"):
        stated = requests.sectors[str(name)]
        source = requests.loads[str(name)]
        by_region = mw.loc[inputs.periods, own.index].T.groupby(own["region"]).sum().T
        by_region = by_region.loc[:, by_region.any()]
        if by_region.columns.empty:
            continue
        title = flexible_name(str(name)) if flexible else str(name)
        regions = {region: source.regions[region] for region in by_region}
        measures: dict[str, Any] = {}
        if flexible and study.queue.curtailment:
            terms = {"energy_share": study.queue.curtailment, "peak_credit": 1.0}
            measures["curtailment"] = {"usd_per_mwh": 0.0, "budget": "place", **terms}
        if may_wait:
            measures["delay"] = {"usd_per_mw_year": 0.0, "share": 1.0, "peak_credit": 1.0}
        values = stated.model_dump(include=_KEPT, exclude_none=True)
        values |= {"mw": by_region.to_dict(), "regions": {"buses": regions}}
        values |= {"flexibility": measures or None, "cut_first": flexible}
        if flexible and values["split"] == "permanent":
            # Flexible MW shrink as they turn firm.
            values |= {"split": "fixed", "campus_mw": None}
        section = {"format_version": study.format_version, "large_loads": {title: values}}
        sectors[title] = validate(section, study.name).large_loads[title]
        top = 1.0 if stated.load_factor or source.profile is None else source.profile.max()
        mean = by_region * (stated.load_factor or 1.0)
        loads[title] = LargeLoad(regions, mean, by_region.sum(axis=1) * top, source.profile)
        if peak.mw is not None:
            total = by_year(peak.mw, inputs.periods, "peak.mw") + loads[title].peak_mw
            peak = peak.model_copy(update={"mw": total.to_dict()})
        if flexible:
            inputs, days = with_copied_series(inputs, days, SECTOR_PROFILES, str(name), title)
    study = study.model_copy(update={"large_loads": sectors, "peak": peak})
    return replace(inputs, study=study, large_loads=loads), days


def without_lists(prepared: Prepared, requests: Requests) -> Prepared:
    """A study that states the MW that were allotted no longer reads the files of the lists."""

    def unlisted(inputs: Inputs) -> Inputs:
        lists = inputs.study.model_copy(update={"large_loads": dict(requests.sectors)})
        unread = set(map(str, set(named_files(lists)) - set(named_files(inputs.study))))
        checksums = {name: own for name, own in inputs.checksums.items() if name not in unread}
        return replace(inputs, checksums=checksums)

    return prepared.with_inputs(unlisted)


def with_copied_series(
    inputs: Inputs, days: Days, kind: tuple[str, str], name: str, copy: str
) -> tuple[Inputs, Days]:
    """Give one of the study's own time series a second name, if there is such a series."""

    def extended(series: dict) -> dict:
        frame = series.get(kind, pd.DataFrame())
        return {**series, kind: frame.assign(**{copy: frame[name]})} if name in frame else series

    return replace(inputs, series=extended(inputs.series)), replace(
        days, series=extended(days.series)
    )
