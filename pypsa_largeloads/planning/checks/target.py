"""What the checks of a reliability target share: the years that decisions can reach."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, lifetimes
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment import retirement
from pypsa_largeloads.planning.checks.check import Check
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.job import Job


class Target(Check):
    """A standard that each year of each scenario should meet, and that may be out of reach."""

    def for_models(self, models: list[ScenarioModel], job: Job) -> Self:
        """A check of other models of the same scenarios, which starts from what this one knows."""
        raise NotImplementedError

    def missed(self, trial: Trial) -> set[tuple[str, int]]:
        """The scenarios and years that are held to the standard, and in which a solution fails."""
        raise NotImplementedError

    def keeps_plants_open(self, scenario: str) -> list[int]:
        """The years that are out of reach, and that closing a plant would only make worse."""
        raise NotImplementedError


def fleet_table(model: ScenarioModel) -> pd.DataFrame:
    """The model's assets, each with the first year in which it can have grown.

    `may_close` marks the existing capacity that the plan is free to keep or to give up.
    """
    n = model.n
    table = Fleet.of(n, Horizon.of(n)).table
    shrinks = table["extendable"] & (table["existing_mw"] > 0)
    return table.assign(may_close=table.index.isin(retirement.closable(n).index) | shrinks)


def years_set_aside(model: ScenarioModel) -> dict[int, str]:
    """The years that are not held to a target, and why."""
    periods = model.inputs.periods
    first = model.inputs.study.reliability.first_year
    if first is not None and first > periods[-1]:
        raise InputError(f"reliability.first_year: is after the last period, {periods[-1]}.")
    fleet = fleet_table(model)
    arrivals = fleet.loc[assets.can_grow(fleet), "arrival_year"]
    closable = fleet[fleet["may_close"]]
    cancellable = model.decisions.query("kind == 'cancelled'")["felt"]
    verdicts = {}
    for year in periods:
        can_keep = lifetimes.in_service(closable, [year]).any() or (cancellable <= year).any()
        if first is not None and year < first:
            verdicts[year] = "exempt"
        elif not can_keep and not (arrivals <= year).any():
            verdicts[year] = "too_soon"
    return verdicts


def with_verdicts(
    plan: Plan, tables: Mapping[str, pd.DataFrame], statuses: pd.Series, words: Mapping[str, str]
) -> Plan:
    """The plan with a check's tables, and a warning for each status of a year that has `words`."""
    texts = [
        words[str(status)].format(assets.listed(years.index, 40))
        for status, years in statuses.groupby(statuses)
        if status in words
    ]
    notices.announce(texts)
    warnings = tuple(dict.fromkeys([*plan.warnings, *texts]))
    return replace(plan, tables={**plan.tables, **tables}, warnings=warnings)
