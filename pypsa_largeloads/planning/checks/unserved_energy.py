"""The check of `reliability.unserved_share`: a limit on each year's unserved energy.

On all days the limit is a row of the model, which is added once a plan breaks it. On representative
days, a plan that fails on the full year gets its worst real days too, and the limit is what the
other days leave of the target.
"""

from contextlib import suppress
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import pandas as pd
from pydantic import TypeAdapter

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import add_real_days
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.hard_days import worst_days
from pypsa_largeloads.model.policy import unserved_limit
from pypsa_largeloads.planning.checks.full_year import FullYearTest, Tables
from pypsa_largeloads.planning.checks.target import Target, with_verdicts, years_set_aside
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.study.reliability import Reliability

# On representative days the model aims just inside the target, so that rounding cannot miss it.
_AIM = 0.999
# This share of a year's demand is the solver's rounding, and so is the second of the target.
_ROUNDING = 1e-9
_TOLERANCE = 2e-6
_WARNINGS = {
    "too_soon": "The reliability target is missed in {}: no order can be in service by then.",
    "out_of_reach": (
        "The reliability target is missed in {}: what can be in service by then cannot meet it, "
        "or only at more than reliability.max_usd_per_mwh."
    ),
    "missed": (
        "The reliability target is still missed in {} at the end of the run. On representative "
        "days, raise reliability.rounds or reliability.days_per_round, or plan on all days."
    ),
    "untested": "The run ended before the plan was tested against its reliability target in {}.",
}


@dataclass
class _Repairs:
    """What the check has done to one scenario."""

    verdicts: dict[int, str]
    """The years that are not held to the target, and why."""
    limits_mwh: dict[int, float] = field(default_factory=dict)
    added_days: list[list[int]] = field(default_factory=list)
    """By round of repair, the real days that it added."""
    rounds: list[dict[str, Any]] = field(default_factory=list)
    """The rows of the table `reliability_rounds`."""


class UnservedEnergy(Target):
    """It builds a scenario's model again when its days or its limits change."""

    def __init__(self, models: list[ScenarioModel], job: Job) -> None:
        """`models` is the problem's own list, in which the check replaces those that it repairs."""
        self._models = models
        self._first_days = [model.recipe.days for model in models]
        self._job = job
        self._target = models[0].inputs.study.reliability
        self._repairs = {model.name: _Repairs(years_set_aside(model)) for model in models}
        self._tests = {model.name: FullYearTest(model.inputs, job) for model in models}
        self._tested: dict[str, tuple[object, Tables]] = {}
        """By scenario, the last dispatch that was run on every day, and the tables of that."""

    def for_models(self, models: list[ScenarioModel], job: Job) -> Self:
        check = type(self)(models, job)
        for model in models:
            verdicts = deepcopy(self._repairs.get(model.name, check._repairs[model.name]).verdicts)
            check._repairs[model.name] = _Repairs(verdicts, dict(model.recipe.unserved_mwh))
        return check

    def tighten(self, trial: Trial) -> bool:
        changed = [number for number, part in enumerate(trial.parts) if self._repair(part)]
        for number in changed:
            self._job.check_time()
            self._rebuild(number)
        return bool(changed)

    def _repair(self, part: ScenarioTrial) -> bool:
        """Test a scenario's plan, and return whether its model must change."""
        repairs = self._repairs[part.model.name]
        with notices.collect([], show=False):
            plan = part.plan()
        if bought_out := self._bought_out(plan, repairs):
            # A price on a limit that cannot be kept must not shape the plan.
            for year in bought_out:
                repairs.verdicts[year] = "out_of_reach"
                del repairs.limits_mwh[year]
            return True
        self._record(part, plan)
        held = [year for year in part.model.inputs.periods if year not in repairs.verdicts]
        if part.model.recipe.days.kind != "all":
            return self._add_days(part, plan, held)
        failing = set(self._over(plan, _unserved_mwh(plan))).intersection(held)
        if failing - repairs.limits_mwh.keys():
            repairs.limits_mwh = self._target_mwh(plan)[held].to_dict()
            repairs.added_days.append([])
            return True
        if plan.status == "optimal":
            repairs.verdicts |= dict.fromkeys(failing, "out_of_reach")
        return False

    def _bought_out(self, plan: Plan, repairs: _Repairs) -> list[int]:
        """The years that pay for unserved energy beyond their limit."""
        limits = pd.Series(repairs.limits_mwh, dtype=float)
        paid = plan.costs[plan.costs["kind"] == unserved_limit.KIND].set_index("year")
        paid = paid.reindex(limits.index)
        rounding = (1 - _AIM) * limits + _ROUNDING * _demand_mwh(plan)[limits.index]
        # Within its gap, a plan may pay a little where the best one would not.
        gap = self._job.gap if plan.gap is None else plan.gap
        is_felt = paid["discounted_usd"] > gap * abs(plan.total_cost_usd)
        return limits.index[
            (paid["usd"] > self._target.max_usd_per_mwh * rounding) & is_felt
        ].tolist()

    def _add_days(self, part: ScenarioTrial, plan: Plan, held: list[int]) -> bool:
        """Add the worst days, and share each year's target between modelled days and all others."""
        model = part.model
        repairs = self._repairs[model.name]

        def failing(tables: Tables) -> list[int]:
            mwh = tables["stress"].set_index("year")["unserved_mwh"]
            return [year for year in self._over(plan, mwh) if year in held]

        is_last = len(repairs.added_days) >= self._target.rounds
        tables, complete = self._tests[model.name].run(plan, [] if is_last else held, failing)
        if complete:
            self._tested[model.name] = part.solution.best, tables
        if is_last or not (years := failing(tables)):
            return False
        known = [group[0] for group in model.recipe.days.members if len(group) == 1]
        added = worst_days(tables, years, known, self._target.days_per_round)
        repairs.added_days.append([int(day) for day in added])
        by_day = tables["stress_days"]
        target = self._target_mwh(plan)
        is_modelled = (by_day["day"] - 1).isin([*known, *added])
        elsewhere = by_day[~is_modelled].groupby("year")["unserved_mwh"].sum()
        on_known = by_day[(by_day["day"] - 1).isin(known)].groupby("year")["unserved_mwh"].sum()
        limits = repairs.limits_mwh
        for year in (year for year in held if year in years or year not in limits):
            # The other days gain from new capacity too, so they are never left all of the target.
            rest = elsewhere.get(year, 0.0) if year in set(by_day["year"]) else target[year]
            left = _AIM * target[year] - rest
            if year in limits:
                # Least-cost dispatch may shed what the limit made the plan's own dispatch serve.
                left -= max(on_known.get(year, 0.0) - limits[year], 0.0)
            limits[year] = float(max(left, limits.get(year, target[year]) / 2))
        return True

    def _rebuild(self, number: int) -> None:
        model = self._models[number]
        repairs = self._repairs[model.name]
        days = self._first_days[number]
        for added in filter(None, repairs.added_days):
            days = add_real_days(model.inputs, days, added)
        self._job.callback(f"Reliability round {len(repairs.added_days)}: {len(days.weights)} days")
        recipe = replace(model.recipe, days=days, unserved_mwh=dict(repairs.limits_mwh))
        # Scenarios that are solved together must keep one method.
        job = self._job if recipe.copies == 1 else replace(self._job, method=model.method)
        with notices.collect([], show=False):
            self._models[number] = ScenarioModel.of(recipe, job)

    def _record(self, part: ScenarioTrial, plan: Plan) -> None:
        """Make the plan the row of the latest round of repair."""
        repairs = self._repairs[part.model.name]
        number = len(repairs.added_days)
        added = repairs.added_days[-1] if number else []
        fixed = plan.costs["kind"].isin(["capital", "fixed_om", "cancellation"])
        row = {
            "round": number,
            "days": len(part.model.recipe.days.weights),
            "added_days": " ".join(str(day + 1) for day in added),
            "total_cost_usd": plan.total_cost_usd,
            "lower_bound_usd": plan.lower_bound_usd,
            "investment_usd": float(plan.costs.loc[fixed, "discounted_usd"].sum()),
        }
        repairs.rounds[number:] = [row]

    def _target_mwh(self, plan: Plan) -> pd.Series:
        return _demand_mwh(plan) * self._target.unserved_share

    def _over(self, plan: Plan, mwh: pd.Series) -> list[int]:
        most = self._target_mwh(plan) * (1 + _TOLERANCE) + _ROUNDING * _demand_mwh(plan)
        return mwh.index[mwh > most[mwh.index]].tolist()

    def _tables(self, part: ScenarioTrial) -> Tables:
        best, tables = self._tested.get(part.model.name, (None, {}))
        return tables if best is part.solution.best else {}

    def _shortage_mwh(self, part: ScenarioTrial) -> pd.Series | None:
        """By year, on all days, if that is known."""
        if part.model.recipe.days.kind == "all":
            return _unserved_mwh(part.plan())
        tables = self._tables(part)
        return tables["stress"].set_index("year")["unserved_mwh"] if tables else None

    def missed(self, trial: Trial) -> set[tuple[str, int]]:
        return {
            (part.model.name, year)
            for part in trial.parts
            if (mwh := self._shortage_mwh(part)) is not None
            for year in self._over(part.plan(), mwh)
            if self._repairs[part.model.name].verdicts.get(year) not in ("exempt", "too_soon")
        }

    def keeps_plants_open(self, scenario: str) -> list[int]:
        """There are none if the study states what a MWh is worth."""
        if self._target.max_usd_per_mwh != Reliability().max_usd_per_mwh:
            return []
        verdicts = self._repairs[scenario].verdicts
        return [year for year, verdict in verdicts.items() if verdict == "out_of_reach"]

    def finish(self, trial: Trial) -> None:
        """On all days, the tables of a stress test come too wherever they take little time.

        The verdicts do not need them, so a user's rule that no such test can keep is no error.
        """
        for part in trial.parts:
            if part.model.recipe.days.kind == "all" and not part.plan()._hourly:
                with suppress(InputError):
                    tables = self._tests[part.model.name].run(part.plan(), [], bool)[0]
                    self._tested[part.model.name] = part.solution.best, tables

    def report(self, trial: Trial, part: ScenarioTrial, plan: Plan) -> Plan:
        repairs = self._repairs[part.model.name]
        if part.model in self._models:
            self._record(part, plan)
        years = pd.DataFrame({"target_mwh": self._target_mwh(plan), "unserved_mwh": float("nan")})
        years["status"] = "untested"
        if (mwh := self._shortage_mwh(part)) is not None:
            over = self._over(plan, mwh)
            years["unserved_mwh"] = mwh
            years["status"] = [
                repairs.verdicts.get(year, "missed") if year in over else "met"
                for year in years.index
            ]
        rounds = pd.DataFrame(repairs.rounds).astype({"lower_bound_usd": float})
        for name, total in (("cost", "total_cost_usd"), ("investment", "investment_usd")):
            rounds[f"added_{name}_usd"] = rounds[total] - rounds[total].iloc[0]
        tables = {
            **self._tables(part),
            "reliability": normalise(years.rename_axis("year")),
            "reliability_rounds": normalise(rounds),
        }
        return with_verdicts(plan, tables, years["status"], _WARNINGS)

    def state(self) -> Any:
        return {name: asdict(repairs) for name, repairs in self._repairs.items()}

    def restore(self, state: Any) -> None:
        self._repairs = TypeAdapter(dict[str, _Repairs]).validate_python(state)
        for number, model in enumerate(self._models):
            if self._repairs[model.name].added_days:
                self._rebuild(number)


def _demand_mwh(plan: Plan) -> pd.Series:
    return plan.electric("demand").groupby("year")["mwh"].sum()


def _unserved_mwh(plan: Plan) -> pd.Series:
    mwh = plan.electric("unserved").groupby("year")["mwh"].sum()
    return mwh.reindex(_demand_mwh(plan).index, fill_value=0.0)
