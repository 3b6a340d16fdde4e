"""Reading and checking all that a study asks of a network."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from pydantic import BaseModel

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs import checks, corridors, faults, missing_data, network_tables, source
from pypsa_largeloads.inputs.cost_table import read_cost_table
from pypsa_largeloads.inputs.data import AVAILABILITY, SECTOR_PROFILES, Days, Inputs, LargeLoad
from pypsa_largeloads.inputs.line_upgrades import add_line_upgrades
from pypsa_largeloads.inputs.placed_orders import NOTE, read_placed_orders
from pypsa_largeloads.inputs.reactive import keep_power_factors
from pypsa_largeloads.inputs.sites import AT_A_BUS
from pypsa_largeloads.inputs.siting import sectors
from pypsa_largeloads.inputs.siting.regions import Regions
from pypsa_largeloads.inputs.stability import keep_lines_stable
from pypsa_largeloads.inputs.time import attributes, periods, weightings
from pypsa_largeloads.inputs.time.default_days import with_default_days
from pypsa_largeloads.io.checksums import checksum_of
from pypsa_largeloads.io.limits import check_file
from pypsa_largeloads.model import catalogue
from pypsa_largeloads.model.core import assets, discounting, settings
from pypsa_largeloads.model.grid import circuits
from pypsa_largeloads.study.changes import merge
from pypsa_largeloads.study.schema import Costs, Study, validate


def prepare_inputs(
    study: Study,
    n: pypsa.Network,
    *,
    case_values: dict[str, Any] | None = None,
    given_days: Days | None = None,
    case_checksums: dict[str, str] | None = None,
    require_lead_times: bool = True,
) -> Inputs:
    """The inputs of a study on `n`, which they keep and change. Lists all problems at once."""
    keep_power_factors(n)
    if study.network_tables is not None:
        network_tables.add_tables(n, study.network_tables)
    years = periods.choose_periods(n, study.years)
    # A plan made without a study is run on its multi-period network just as that was solved.
    as_solved = not require_lead_times
    study = _resolve(study, n, case_values or {})
    problems: list[str] = []
    placed = {}
    with checks.collect(problems):
        placed = read_placed_orders(study)
    add_line_upgrades(n, study, placed.get(NOTE))
    study = with_default_days(study, n, years)
    if not (n.has_periods and as_solved):
        weightings.stretch_to_year(n, study)
        periods.date_undated_assets(n, years)
    problems += faults.network_problems(n) + checks.study_problems(study, n, years)
    refusals, cautions = attributes.review(n, study)
    problems += refusals + corridors.corridor_problems(study, n)
    if not (n.has_periods and as_solved):
        problems += missing_data.problems(n, study)
    if study.missing_data == "typical":
        problems += periods.horizon_problems(n, years)
    if require_lead_times:
        problems += checks.lead_time_problems(study, n)
    if study.days.source == "published" and given_days is None:
        problems.append("days.source: this study has no published days. Use tsam or all.")
    with checks.collect(problems):
        catalogue.read(study.constraints)
    loads, notes, shapes = _read_sectors(study, n, years, problems)
    notes |= placed
    availability = {}
    for name, technology in study.technologies.items():
        if technology.availability is not None:
            with checks.collect(problems):
                availability[name] = sectors.read_shape(n, technology.availability)
    if problems:
        raise InputError(*problems)
    if not (n.has_periods and as_solved):
        keep_lines_stable(n, study.grid.max_line_angle_deg)
    faults.warn_of_zero_reactance(n)
    checks.warn_of_published_settings(study)
    for text in cautions:
        warnings.warn(text, LargeLoadsWarning, stacklevel=2)
    series = source.time_series(n)
    profiles = {name: load.profile for name, load in loads.items() if load.profile is not None}
    for kind, columns in ((SECTOR_PROFILES, profiles), (AVAILABILITY, availability)):
        if columns:
            series[kind] = pd.DataFrame(columns)
    sums = {str(path): checksum_of(path) for path in named_files(study)}
    sums |= case_checksums or {}
    return Inputs(study, n, years, series, loads, given_days, sums, notes, shapes)


def _resolve(study: Study, n: pypsa.Network, case_values: dict[str, Any]) -> Study:
    """The study over its tables of costs and corridors, over its case's values."""
    values = merge({}, case_values)
    if study.costs.table is not None:
        values = merge(values, {"technologies": read_cost_table(study.costs.table)})
    if listed := corridors.read_corridor_table(study, n):
        values = merge(values, {"corridors": listed})
    values = merge(values, study.to_dict())
    values["large_loads"] = {name: values["large_loads"][name] for name in study.large_loads}
    values["costs"]["capital"] = _capital(study, n)
    # A saved study states every setting, so that a later default cannot change it.
    for sector in values["large_loads"].values():
        if "projects" in sector:
            sector.setdefault("project_rules", {})
    for name in values["technologies"].keys() & circuits.TECHNOLOGIES:
        factor = settings.read(n, "reconductoring").get(name, circuits.DEFAULT_FACTOR)
        values["technologies"][name].setdefault("reconductor_factor", factor or math.inf)
    plants = [name for component in AT_A_BUS for name in assets.own(n, component).index]
    names = assets.name_matcher(n, plants, "asset", *AT_A_BUS)
    for terms in values["technologies"].values():
        if terms.get("like") is not None:
            terms["like"] = names.find(terms["like"]) or terms["like"]
    return validate(values, study.name)


def _capital(study: Study, n: pypsa.Network) -> str:
    """A study without a discount rate leaves the treatment of capital to a network that has one."""
    has_rate = bool(settings.read(n, "discounting"))
    is_silent = has_rate or study.costs.capital == Costs().capital
    if study.costs.discount_rate is None and is_silent:
        return discounting.capital_treatment(n)
    return study.costs.capital


def _read_sectors(
    study: Study, n: pypsa.Network, years: Sequence[int], problems: list[str]
) -> tuple[dict[str, LargeLoad], dict[str, pd.DataFrame], Any]:
    """The loads, the tables that record their placing, and the regions' shapes if any."""
    common: Regions | None = None
    with checks.collect(problems):
        common = sectors.read_regions(n, study.regions, "regions")
    used = [] if common is None else [common]
    loads = {}
    records: dict[str, list[pd.DataFrame]] = {"moves": [], "projects": []}
    for name, sector in study.large_loads.items():
        key = f"large_loads.{name}"
        # Without its regions a sector cannot be read, but a wrong path shows all the same.
        for path in named_files(sector.model_copy(update={"regions": None})):
            with checks.collect(problems):
                check_file(path)
        with checks.collect(problems):
            regions = common
            if sector.regions is not None:
                regions = sectors.read_regions(n, sector.regions, f"{key}.regions")
                used.append(regions)
            if regions is not None:
                loads[name], siting = sectors.read_sector(n, sector, regions, years, key)
                for title, table in (("moves", siting.moves), ("projects", siting.projects)):
                    if table is not None and len(table):
                        records[title].append(table.assign(sector=name)[["sector", *table]])
    records["buses_off_map"] = [regions.outside for regions in used if len(regions.outside)]
    notes = {
        title: pd.concat(parts, ignore_index=True) for title, parts in records.items() if parts
    }
    shapes = next((regions.shapes for regions in used if regions.shapes is not None), None)
    return loads, notes, shapes


def named_files(value: Any) -> Iterator[Path]:
    """The files that a study, or a section of one, names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, tuple):
        yield from (item for item in value if isinstance(item, Path))
    elif isinstance(value, BaseModel | dict):
        items: Iterable[tuple[str, Any]] = value.items() if isinstance(value, dict) else value
        for name, item in items:
            # A case names the files that it reads from its data folder.
            if not (name == "data" and isinstance(value, Study)):
                yield from named_files(item)
