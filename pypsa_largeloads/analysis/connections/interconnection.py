"""An interconnection study: the solves that answer some requests, given the plan without them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections.allocation import Allocation, Decision
from pypsa_largeloads.analysis.connections.baseline import Baseline, StudyOnDays, by_scenario
from pypsa_largeloads.analysis.connections.limits import COLUMNS, ShadowPrices, limits_of
from pypsa_largeloads.analysis.connections.own_supply import owners, with_own_supply
from pypsa_largeloads.analysis.connections.peak import keep_peak, with_hard_hours_kept
from pypsa_largeloads.analysis.connections.requests import Requests, with_loads, without_lists
from pypsa_largeloads.analysis.connections.steps import Steps
from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid.circuits import NewCircuits
from pypsa_largeloads.model.loads.places import flexible_name
from pypsa_largeloads.model.loads.pocket_rows import define_pockets, numbers_of_rows
from pypsa_largeloads.model.loads.pockets import Pockets
from pypsa_largeloads.model.policy import no_worse
from pypsa_largeloads.planning.checks.loss_of_load.check import LossOfLoad
from pypsa_largeloads.planning.checks.target import Target
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.scenario_model import Recipe
from pypsa_largeloads.planning.shortage import no_worse_than
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.job import Job

Cap: TypeAlias = pd.Series | pd.DataFrame | None
"""MW by request, or by year and request."""


def basis(prepared: Prepared) -> dict[str, Any]:
    """The columns that say what an answer rests on."""
    study = prepared.inputs.study
    days = "all days" if study.days.source == "all" else "representative days"
    columns: dict[str, Any] = {"days": days, "secure": study.security is not None}
    columns |= study.reliability.model_dump(
        include={"lole_days", "unserved_share"}, exclude_none=True
    )
    return columns | ({"scenarios": len(prepared.scenarios)} if prepared.scenarios else {})


class InterconnectionStudy:
    """Allots MW to requests, a few at a time. What is allotted is held in every later solve.

    Attributes
    ----------
    firm, flexible : pandas.DataFrame
        The MW allotted so far, by year and request.
    """

    def __init__(
        self, baseline: Baseline, study: StudyOnDays, requests: Requests, job: Job, steps: Steps
    ) -> None:
        """`baseline` is the plan of `study`, which has none of the requests."""
        self._plans = plans = by_scenario(baseline.plan)
        self._study = study.changed(lambda name, *stated: no_worse_than(plans[name], *stated))
        self._targets = baseline.targets
        self._terms = study.prepared.inputs.study.queue
        self._requests = requests
        self._job = job
        self._steps = steps
        self._sectors = [*requests.sectors, *map(flexible_name, requests.sectors)]
        earlier = set(baseline.plan.tables.get("queue", {"sector": ()})["sector"])
        self._earlier_sectors = [*earlier, *map(flexible_name, earlier)]
        self.firm = 0.0 * requests.mw
        self.flexible = 0.0 * requests.mw
        self._private = list[str]()
        self._may_be_flexible: pd.DataFrame | None = None
        self._problem: Problem | None = None
        """That in which every request may wait."""
        self._draft: dict[str, NewCircuits] = {}
        """By scenario, the circuits of its last plan, if none waited there and so it cost least."""

    def offer_own_supply(self, chosen: pd.Index) -> None:
        """Let the plan order the plants that some requests bring, on each scenario's terms."""

        def offered(_: str, inputs: Inputs, days: Days) -> tuple[Inputs, Days]:
            owned = owners(inputs, self._requests).loc[chosen]
            return with_own_supply(inputs, days, self._requests, owned)

        if len(chosen):
            self._private += list(
                owners(self._study.prepared.inputs, self._requests)["name"][chosen]
            )
            self._study = self._study.changed(offered)
            self._problem, self._draft = None, {}

    def waiting(self, chosen: pd.Index) -> pd.DataFrame:
        """The MW of some requests that are not allotted, by year and request."""
        return ((self._requests.mw - self.firm) - self.flexible)[chosen].clip(lower=0.0)

    def allot_signed(self, signed_mw: pd.DataFrame) -> pd.DataFrame:
        """Make firm what can be of some promises, before any MW is flexible. Returns limits."""
        lacking = (signed_mw - self.firm).clip(lower=0.0)
        waiting, limits = self._allot(Decision(0.0 * lacking, lacking, signed=signed_mw))
        self.firm[lacking.columns] = self.firm.where(lacking == 0, signed_mw - waiting)
        return limits

    def allot_firm(self, chosen: pd.Index, most_mw: Cap = None) -> pd.DataFrame:
        """Give some requests all the firm MW they can have, or `most_mw` more. Returns limits."""
        waiting, limits = self._allot(self._decision(chosen, most_mw))
        self.firm[chosen] = self._requests.mw[chosen] - waiting
        return limits

    def allot_flexible(self, chosen: pd.Index, most_mw: Cap = None) -> pd.DataFrame:
        """The same for flexible MW. The limits are those of the requests to be cut first.

        Without an allowance for curtailment, only those requests get any.
        """
        if not self._terms.curtailment:
            chosen = chosen[self._requests.table["cut_first"][chosen]]
        decision = replace(self._decision(chosen, most_mw), flexible=True)
        if self._may_be_flexible is None and decision.most.any(axis=None):
            self._may_be_flexible = self._requests.mw - self.firm
            self._problem = None
        waiting, limits = self._allot(decision)
        self.flexible[chosen] += decision.most - waiting
        return limits

    def _decision(self, chosen: pd.Index, most_mw: Cap) -> Decision:
        before = self.waiting(chosen)
        least = 0.0 * before if most_mw is None else (before - most_mw)[chosen].clip(lower=0.0)
        return Decision(least, before)

    def _allot(self, decision: Decision) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The MW that still wait, by year and request, and what limits those that are asked for."""
        requests = self._requests
        waiting = decision.most.copy()
        undecided = waiting.columns[(decision.most > decision.least).any()]
        if undecided.empty:
            return waiting, pd.DataFrame(columns=COLUMNS)
        decision = replace(decision, least=decision.least[undecided], most=waiting[undecided])
        names = assets.listed(requests.table["project"][undecided], 3)
        kind = "flexible" if decision.flexible else "firm"
        task = f"Finding the most {kind} MW for"
        self._steps.begin(
            f"{task if decision.signed is None else 'Keeping the promises to'} {names}"
        )
        unconnected = {False: requests.mw - self.firm}
        if self._may_be_flexible is not None:
            unconnected[True] = self._may_be_flexible - self.flexible
        if self._problem is None:
            with notices.collect([], show=False):
                # No bus may be shorter than in the baseline, which keeps any limit on energy too.
                standards = [own for own in self._targets or () if isinstance(own, LossOfLoad)]
                stated = self._with_loads(requests.mw, self._may_be_flexible, may_wait=True)
                self._problem = self._pose(stated, standards, replace(self._job, memory=Memory()))
        standard = self._problem.standard
        self._draft = {}
        models = self._problem.models
        allocation = Allocation(self._problem, requests, decision, unconnected)

        def solve(checkpoint: Path | None) -> tuple[list, list, Any, dict]:
            with _explaining():
                mw, trial = allocation.solve(checkpoint)
            limits = []
            asked = mw.loc[:, requests.table["cut_first"][mw.columns] | (not decision.flexible)]
            if asked.any(axis=None):
                prices = [
                    ShadowPrices(p, self._pockets(p.model.name, p.model.n), self._private)
                    for p in trial.parts
                ]
                limits = limits_of(prices, requests, asked, flexible=decision.flexible)
            circuits = {model.name: model.circuits for model in models}
            return mw.to_numpy().tolist(), limits, standard and standard.state(), circuits

        def fingerprint() -> str:
            return repr((allocation.fingerprint(), self._job.gap, self._job.method))

        waiting[undecided], limits, state, circuits = self._steps.answer(fingerprint, solve)
        if standard:
            standard.restore(state)
            self._targets = [
                standard if isinstance(t, LossOfLoad) else t for t in self._targets or ()
            ]
        if (waiting[undecided] <= decision.least).all(axis=None):
            self._draft = circuits
        mw = (decision.most - waiting[undecided]).sum(axis=1)
        self._steps.callback(f"  {mw.max():,.1f} MW more are {kind} in {mw.idxmax()}")
        return waiting, pd.DataFrame(limits, columns=COLUMNS)

    def least_cost(self, job: Job | None = None) -> tuple[Prepared, Problem, Trial]:
        """The study that states the MW that are allotted, and the cheapest way to serve them."""
        self._steps.begin("Planning to serve what is allotted at least cost")
        self._problem = None
        stated = self._with_loads(self.firm, self.flexible, may_wait=False)
        stated = replace(stated, prepared=without_lists(stated.prepared, self._requests))
        problem = self._pose(stated, self._targets, job or self._job)
        if self._draft and problem.standard:
            problem.standard.take_incumbent_as_draft(problem.models)
        checkpoint = self._steps.solver_checkpoint(problem.fingerprint)
        with _explaining():
            job = replace(problem.job, checkpoint=checkpoint, few_orders=True)
            trial = problem.solve(job=job, drafts=not self._draft)
        return stated.prepared, problem, trial

    def _with_loads(
        self, firm_mw: pd.DataFrame, flexible_mw: pd.DataFrame | None, *, may_wait: bool
    ) -> StudyOnDays:
        def loaded(_: str, inputs: Inputs, days: Days) -> tuple[Inputs, Days]:
            inputs, days = with_loads(inputs, days, self._requests, firm_mw, may_wait=may_wait)
            if flexible_mw is None:
                return inputs, days
            terms = {"flexible": True, "may_wait": may_wait}
            return with_loads(inputs, days, self._requests, flexible_mw, **terms)

        return self._study.changed(loaded)

    def _pose(self, stated: StudyOnDays, targets: Sequence[Target] | None, job: Job) -> Problem:
        kept = partial(with_hard_hours_kept, sectors=[*self._sectors, *self._earlier_sectors])

        def amended(recipe: Recipe) -> Recipe:
            name = recipe.scenario.name
            rules = partial(self._define_rules, name)
            derived = partial(self._sides_of_pockets, name)
            recipe = recipe.with_circuits(self._draft.get(name, {}))
            return replace(recipe, rules=rules, derived=derived, as_modelled=kept)

        job = replace(job, checkpoint=None)
        return Problem.pose(stated.prepared, job, stated.days, amended, targets)

    def _pockets(self, scenario: str, n: pypsa.Network) -> Pockets | None:
        return Pockets.of(n, self._plans[scenario].tables["capacity_by_asset"], self._sectors)

    def _sides_of_pockets(self, scenario: str, n: pypsa.Network) -> np.ndarray:
        if pockets := self._pockets(scenario, n):
            return numbers_of_rows(n, pockets, [*self._sectors, *self._earlier_sectors])
        return np.zeros((len(n.snapshots), 0))

    def _define_rules(self, scenario: str, n: pypsa.Network, snapshots: Any) -> None:
        """The rules by which no one else is worse off, beside the limits on shortage."""
        tables = self._plans[scenario].tables
        if "reserves" in tables:
            no_worse.keep_reserve(n, tables["reserves"].set_index("year")["shortfall_mwh"])
        if "peak" in tables:
            keep_peak(n, tables["peak"].set_index("year")["shortfall_mw"])
        if "connections" in tables:
            no_worse.keep_connections(n, tables["connections"])
        if pockets := self._pockets(scenario, n):
            define_pockets(n, pockets, self._sectors, self._earlier_sectors)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except InfeasibleError:
        raise InfeasibleError(
            "No plan was found that serves the requests as allotted and keeps others' supply. "
            "Try a smaller --gap, or the method whole."
        ) from None
