"""What hedging and foresight are worth, and what is stranded if a sector does not come.

The value of hedging is that of the stochastic solution, and the value of information compares the
hedged plan with the wait-and-see plans (Birge and Louveaux, Introduction to Stochastic
Programming).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.sectors import without_sectors
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning import real_days
from pypsa_largeloads.planning.days import days_by_scenario
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem, Question
from pypsa_largeloads.planning.scenario_model import Recipe, ScenarioModel
from pypsa_largeloads.planning.scenarios.following import (
    Answer,
    Costs,
    after,
    following,
    solved,
    taken_before,
)
from pypsa_largeloads.planning.scenarios.tree import Scenario
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.outcome import STOPPED, stop_status


def cause_of(error: NoPlanError | KeyboardInterrupt) -> str:
    """Why a figure that needed a solve is left out."""
    return "The run was stopped first." if stop_status(error) else str(error)


def with_regrets(table: pd.DataFrame, wait_and_see: Costs) -> pd.DataFrame:
    """The table of scenarios with each one's cost under foresight."""
    best = wait_and_see.usd
    return table.assign(foresight_cost_usd=best, regret_usd=table["total_cost_usd"] - best)


class Foresight:
    """Plans each scenario on its own, once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._answers: dict[str, Trial] = {}

    def alone(
        self, model: ScenarioModel, start: ScenarioTrial | None = None, *, cost_only: bool = True
    ) -> Trial:
        """One scenario's wait-and-see solution."""
        if model.name not in self._answers:
            question = Question(start=[start.x] if start else [])
            answer = solved(self._problem, [model], question, cost_only=cost_only)
            self._answers[model.name] = answer.trial
        return self._answers[model.name]

    def of_all(self, known: Costs) -> Costs:
        """Every scenario's, starting from plans that are `known` to serve them."""
        missed = {name for answer in known.answers for name, _ in answer.missed}
        parts = list[ScenarioTrial | None]()
        lower = 0.0
        for model, first in zip(self._problem.models, known.parts, strict=True):
            self._problem.job.callback(f"Planning {model.name} with foresight")
            try:
                trial = self.alone(model, first)
            except InfeasibleError:
                cause = model.why_infeasible(self._problem.job)
                raise InfeasibleError(f"In the scenario {model.name!r}: {cause}") from None
            is_cheaper = first and first.solution.best.usd < trial.solution.best.usd
            parts.append(first if is_cheaper and model.name not in missed else trial.parts[0])
            lower += model.scenario.probability * trial.solution.proof.lower_usd
        return Costs(parts, lower)


class Valuation:
    """The solves that follow a hedged plan's. A figure is left out if they are stopped."""

    def __init__(self, prepared: Prepared, problem: Problem, trial: Trial, plan: Plan) -> None:
        self._prepared = prepared
        self._problem = problem
        self._hedged = Answer(problem, trial)
        self._plan = plan
        self._foresight = Foresight(problem)
        self._texts = list[str]()
        self._is_stopped = plan.status in STOPPED or real_days.STOPPED in plan.warnings

    def plan(self) -> Plan:
        """The hedged plan with its values, regrets and stranded capital."""
        plan = self._plan
        trial = self._hedged.trial
        tables = dict(plan.tables)
        unhedged = wait_and_see = None
        with self._optional("The value of hedging"):
            unhedged = self._unhedged()
        with self._optional("The value of information"):
            self._check_running()
            wait_and_see = self._foresight.of_all(Costs([*trial.parts], 0.0))
            tables["scenarios"] = with_regrets(tables["scenarios"], wait_and_see)
            if self._prepared.risk and np.isfinite(wait_and_see.lower_usd):
                lower = min(wait_and_see.lower_usd, plan.total_cost_usd)
                plan = replace(plan, lower_bound_usd=lower)
        with self._optional("The stranded capital"):
            if len(stranded := self._stranded()):
                tables["stranded"] = normalise(stranded)
        notices.announce(self._texts)
        figures = {**plan.figures, **self._values(plan, unhedged, wait_and_see)}
        return replace(
            plan, tables=tables, figures=figures, warnings=(*plan.warnings, *self._texts)
        )

    @contextmanager
    def _optional(self, what: str) -> Iterator[None]:
        try:
            yield
        except (NoPlanError, KeyboardInterrupt) as error:
            self._is_stopped |= stop_status(error) is not None
            self._texts.append(f"{what} is not known. {cause_of(error)}")

    def _check_running(self) -> None:
        self._problem.job.check_time()
        if self._is_stopped:
            raise NoPlanError("The run was stopped.", "interrupted")

    def _model(self, name: str, inputs: Inputs) -> ScenarioModel:
        """The model of a scenario that is not among the study's, on the study's own days."""
        first = self._problem.models[0]
        scenario = Scenario((name,), (self._prepared.known_in,), 1.0, ())
        with notices.collect([], show=False):
            same = self._unchanged
            days = (
                same.recipe.days if same else days_by_scenario(Prepared(self._prepared.inputs))[""]
            )
            recipe = Recipe(scenario, Prepared(inputs), days, copies=first.recipe.copies)
            return ScenarioModel.of(recipe, replace(self._problem.job, method=first.method))

    @property
    def _unchanged(self) -> ScenarioModel | None:
        return next((model for model in self._problem.models if not model.scenario.changes), None)

    @cached_property
    def _base(self) -> ScenarioModel:
        name = "the study without its scenarios"
        return self._unchanged or self._model(name, self._prepared.inputs)

    def _unhedged(self) -> Costs | None:
        """Follow the plan for the study without its scenarios."""
        known_in = self._prepared.known_in
        self._check_running()
        self._problem.job.callback("Planning the study without its scenarios")
        try:
            (base,) = self._foresight.alone(self._base, cost_only=False).parts
        except InfeasibleError:
            self._texts.append(
                "The value of hedging is not known: the study has no plan without its scenarios."
            )
            return None
        followed = following(self._problem, taken_before(base, known_in), known_in, cost_only=True)
        missed = {key for answer in followed.answers for key in answer.missed} - self._hedged.missed
        pairs = zip(self._problem.models, followed.parts, strict=True)
        names = [m.name for m, part in pairs if not part or m.name in dict(missed)]
        if names:
            self._texts.append(
                "The value of hedging has no limit: after the first orders of the plan without "
                f"scenarios, no plan meets the requirements of {assets.listed(names)}."
            )
        return None if names else followed

    def _stranded(self) -> pd.DataFrame:
        """For each sector, what the common decisions lose if it does not come at all.

        That is the cost of going on from them without the sector, less that of the best plan
        without it. So capital that others come to use is not stranded. If no scenario varies the
        sector, no hedge was bought for it, so what they lose even with the sector is taken off.
        """
        plan = self._plan
        inputs = self._prepared.inputs
        common = after(taken_before(self._hedged.trial.parts[0], self._prepared.known_in))
        weights = plan.network.investment_period_weightings["objective"]

        def regret(model: ScenarioModel) -> float:
            kept = solved(self._problem, [model], common, cost_only=True).trial
            return max(kept.solution.best.usd - self._foresight.alone(model).solution.best.usd, 0.0)

        with_all = cache(lambda: regret(self._base))
        rows = []
        for name, sector in inputs.study.large_loads.items():
            demand = plan.demand[plan.demand["sector"] == name].set_index("year")
            if not demand["mwh"].sum() > 0:
                continue
            self._check_running()
            self._problem.job.callback(f"Planning the future without {name}")
            try:
                model = self._model(f"the future without {name}", without_sectors(inputs, name))
            except InputError as error:
                # The hedged plan stands without this figure.
                raise NoPlanError(str(error), "failed") from error
            try:
                usd = regret(model)
                if self._is_certain(name, inputs.large_loads[name].mw):
                    usd = max(usd - with_all(), 0.0)
            except InfeasibleError:
                usd = np.nan
            tariff = sector.tariff_usd_per_mwh or demand["usd_per_mwh"]
            contract = (demand["mwh"] * tariff * weights).sum()
            rows.append((name, usd, contract, usd / contract if contract > 0 else np.nan))
        columns = ["sector", "stranded_usd", "contract_usd", "minimum_take_share"]
        return pd.DataFrame(rows, columns=columns)

    def _is_certain(self, sector: str, mw: pd.DataFrame) -> bool:
        loads = (model.inputs.large_loads.get(sector) for model in self._problem.models)
        return all(load is not None and load.mw.equals(mw) for load in loads)

    def _values(
        self, plan: Plan, unhedged: Costs | None, wait_and_see: Costs | None
    ) -> dict[str, Any]:
        """Each value, with the least and the most that the gaps leave for it."""

        def mean(costs: Costs) -> float:
            return float(self._problem.probabilities @ costs.usd)

        cost = plan.total_cost_usd
        least = (
            cost if self._prepared.risk or plan.lower_bound_usd is None else plan.lower_bound_usd
        )
        # Only an aversion to risk can make the hedged plan dearer on average.
        floor = -np.inf if self._prepared.risk else 0.0
        hedging = information = None
        if unhedged:
            hedging = [mean(unhedged) - cost, unhedged.lower_usd - cost, mean(unhedged) - least]
        if wait_and_see:
            information = [
                cost - mean(wait_and_see),
                least - mean(wait_and_see),
                cost - wait_and_see.lower_usd,
            ]
        figures: dict[str, Any] = {}
        for name, usd, low in (("hedging", hedging, floor), ("information", information, 0.0)):
            known = [max(float(value), low) for value in usd] if usd else None
            figures[f"value_of_{name}_usd"] = known[0] if known else None
            figures[f"value_of_{name}_range_usd"] = (
                known[1:] if known and np.isfinite(known).all() else None
            )
        return figures
