"""An interconnection study: the solves that answer some requests, given the plan without them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections.allocation import Allocation, Decision
from pypsa_largeloads.analysis.connections.limits import COLUMNS, Limits
from pypsa_largeloads.analysis.connections.own_supply import with_own_supply
from pypsa_largeloads.analysis.connections.peak import keep_peak, with_hard_hours_kept
from pypsa_largeloads.analysis.connections.requests import Requests, with_loads
from pypsa_largeloads.analysis.connections.steps import Steps
from pypsa_largeloads.errors import InfeasibleError, InputError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.loads.places import flexible_name
from pypsa_largeloads.model.loads.pockets import Pockets, define_pockets
from pypsa_largeloads.model.policy import no_worse
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem, pose
from pypsa_largeloads.planning.shortage import no_worse_than
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.run import Job
from pypsa_largeloads.study.schema import Study


def check_study(study: Study, command: str) -> None:
    """Refuse what the answers cannot take into account."""
    if study.uncertainty is not None:
        raise InputError(
            f"{command} answers for one future, and the study has `uncertainty`. Leave that out "
            "with --set uncertainty=null, and --set the future that you mean."
        )
    if study.reliability.has_target:
        raise InputError(
            f"{command} keeps others' supply as good as it is, and does not plan to a "
            "`reliability` target. Leave it out with --set reliability=null, and plan on all days."
        )


def basis(study: Study) -> dict[str, Any]:
    """The columns that say what an answer rests on."""
    days = "all days" if study.days.source == "all" else "representative days"
    return {"days": days, "secure": study.security is not None}


class InterconnectionStudy:
    """Allots MW to requests, a few at a time. What is allotted is held in every later solve.

    Attributes
    ----------
    firm, flexible : pandas.DataFrame
        The MW allotted so far, by year and request.
    """

    def __init__(
        self,
        baseline: Plan,
        inputs: Inputs,
        days: Days,
        requests: Requests,
        job: Job,
        steps: Steps,
    ) -> None:
        """`baseline` is the plan of `inputs` on `days`, which have none of the requests."""
        self._baseline = baseline
        self._inputs, self._days = no_worse_than(baseline, inputs, days)
        self._requests = requests
        self._job = job
        self._steps = steps
        self._sectors = [*requests.sectors, *map(flexible_name, requests.sectors)]
        earlier = set(baseline.tables["queue"]["sector"]) if "queue" in baseline.tables else set()
        self._earlier_sectors = [*earlier, *map(flexible_name, earlier)]
        self.firm = 0.0 * requests.mw
        self.flexible = 0.0 * requests.mw
        self._may_be_flexible: pd.DataFrame | None = None
        self._model: _Model | None = None

    def offer_own_supply(self, owned: pd.DataFrame) -> None:
        """Let the plan order the plants that these rows of `own_supply.owners` bring."""
        if len(owned):
            self._inputs, self._days = with_own_supply(
                self._inputs, self._days, self._requests, owned
            )
            self._model = None

    def waiting(self, chosen: pd.Index) -> pd.DataFrame:
        """The MW of some requests that are not allotted, by year and request."""
        return ((self._requests.mw - self.firm) - self.flexible)[chosen].clip(lower=0.0)

    def allot_firm(self, chosen: pd.Index, most_mw: pd.Series | None = None) -> pd.DataFrame:
        """Give some requests all the firm MW they can have, or `most_mw` more. Returns limits."""
        before = self.waiting(chosen)
        least = 0.0 * before if most_mw is None else (before - most_mw).clip(lower=0.0)
        waiting, limits = self._allot(Decision(least, before))
        self.firm[chosen] = self._requests.mw[chosen] - waiting
        return limits

    def allot_flexible(self, chosen: pd.Index) -> None:
        """Give some requests the further MW that the allowance for curtailment lets them have."""
        before = self.waiting(chosen)
        if not (self._inputs.study.queue.curtailment and before.any(axis=None)):
            return
        if self._may_be_flexible is None:
            self._may_be_flexible = self._requests.mw - self.firm
            self._model = None
        waiting, _ = self._allot(Decision(0.0 * before, before, flexible=True))
        self.flexible[chosen] = before - waiting

    def _allot(self, decision: Decision) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The MW that still wait, by year and request, and what limits the firm ones."""
        requests = self._requests
        waiting = decision.most.copy()
        undecided = waiting.columns[(decision.most > decision.least).any()]
        if undecided.empty:
            return waiting, pd.DataFrame(columns=COLUMNS)
        decision = replace(decision, least=decision.least[undecided], most=waiting[undecided])
        names = assets.listed(requests.table["project"][undecided], 3)
        kind = "flexible" if decision.flexible else "firm"
        self._steps.begin(f"Finding the most {kind} MW for {names}")
        unconnected = {False: requests.mw - self.firm}
        if self._may_be_flexible is not None:
            unconnected[True] = self._may_be_flexible - self.flexible
        if self._model is None:
            with notices.collect([], show=False):
                problem = self._pose(requests.mw, self._may_be_flexible, may_wait=True)
            self._model = _Model(problem, cache(problem.split.fingerprint), Memory())
        model = self._model
        job = replace(self._job, memory=model.memory)
        allocation = Allocation(model.problem, requests, decision, unconnected, job)

        def solve(checkpoint: Path | None) -> tuple[list, list]:
            with _explaining():
                mw, solution = allocation.solve(checkpoint)
            limits = []
            if not decision.flexible and mw.any(axis=None):
                pockets = self._pockets(model.problem.model[0])
                limits = Limits(model.problem, solution, job.workers, pockets).rows(requests, mw)
            return mw.to_numpy().tolist(), limits

        def fingerprint() -> str:
            price = self._inputs.study.queue.max_usd_per_mw_year
            terms = (model.fingerprint(), allocation.master.fingerprint(), [*undecided], price)
            return repr((*terms, job.gap, job.method))

        waiting[undecided], limits = self._steps.answer(fingerprint, solve)
        mw = (decision.most - waiting[undecided]).sum(axis=1)
        self._steps.tell(f"  {mw.max():,.1f} MW more are {kind} in {mw.idxmax()}")
        return waiting, pd.DataFrame(limits, columns=COLUMNS)

    def plan(self) -> tuple[Plan, Inputs]:
        """The least-cost plan that serves the MW that are allotted, and its inputs."""
        self._steps.begin("Planning to serve what is allotted at least cost")
        self._model = None
        problem = self._pose(self.firm, self.flexible, may_wait=False)
        checkpoint = self._steps.solver_checkpoint(problem.split.fingerprint)
        job = replace(self._job, method=problem.method, checkpoint=checkpoint)
        with _explaining():
            solution = problem.solve(problem.split, job, thin=True)
        return problem.plan(solution), problem.prepared.inputs

    def _pose(
        self, firm_mw: pd.DataFrame, flexible_mw: pd.DataFrame | None, *, may_wait: bool
    ) -> Problem:
        requests = self._requests
        inputs, days = with_loads(self._inputs, self._days, requests, firm_mw, may_wait=may_wait)
        if flexible_mw is not None:
            inputs, days = with_loads(
                inputs, days, requests, flexible_mw, flexible=True, may_wait=may_wait
            )
        modelled = with_hard_hours_kept(inputs, [*self._sectors, *self._earlier_sectors])
        problem = pose(Prepared(modelled), days, self._job, self._define_rules, self._steps.tell)
        return replace(problem, prepared=Prepared(inputs))

    def _pockets(self, n: pypsa.Network) -> Pockets | None:
        return Pockets.of(n, self._baseline.tables["capacity_by_asset"], self._sectors)

    def _define_rules(self, n: pypsa.Network, snapshots: Any) -> None:
        """The rules by which no one else is worse off, beside the limits on shortage."""
        tables = self._baseline.tables
        if "reserves" in tables:
            no_worse.keep_reserve(n, tables["reserves"].set_index("year")["shortfall_mwh"])
        if "peak" in tables:
            keep_peak(n, tables["peak"].set_index("year")["shortfall_mw"])
        if "connections" in tables:
            no_worse.keep_connections(n, tables["connections"])
        if pockets := self._pockets(n):
            define_pockets(n, pockets, self._sectors, self._earlier_sectors)


@dataclass(frozen=True)
class _Model:
    """The problem in which every request may wait, and what its solves hand to one another."""

    problem: Problem
    fingerprint: Callable[[], str]
    memory: Memory


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except InfeasibleError:
        raise InfeasibleError(
            "No plan was found that serves the requests as allotted and keeps others' supply. "
            "Try a smaller --gap, or the method whole."
        ) from None
