"""The solves that answer some requests, given the plan without them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections.allocation import Allocation, Range
from pypsa_largeloads.analysis.connections.limits import COLUMNS, Limits
from pypsa_largeloads.analysis.connections.requests import FLEXIBLE, Requests, with_loads
from pypsa_largeloads.dispatch.year import Tell
from pypsa_largeloads.errors import InfeasibleError, InputError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import electricity
from pypsa_largeloads.model.policy.no_worse import define_shortage_limits
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem, pose
from pypsa_largeloads.planning.size import columns_a_step
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver import choose, run
from pypsa_largeloads.solver.run import Hook, Job
from pypsa_largeloads.study.schema import Study

T = TypeVar("T")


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


def ready_from(inputs: Inputs) -> float:
    """The first year in which new lines and plants that need no weather can both be in service."""
    study = inputs.study
    n = inputs.network
    plants = electricity.power_plants(n)
    weather = set(plants["carrier"][plants.index.isin(n.generators_t.p_max_pu.columns)])
    arrival = {
        name: max(inputs.periods[0], own.first_order_year or 0) + study.lead_times[name]
        for name, own in study.technologies.items()
        if own.can_be_ordered
    }
    firm = [
        year
        for name, year in arrival.items()
        if (
            name in set(plants["carrier"]) - weather or study.technologies[name].kind == "generator"
        )
        and study.technologies[name].availability is None
        and not study.technologies[name].must_run
    ]
    kinds = {"line": len(n.lines), "transformer": len(n.transformers)}
    branches = [arrival.get(name, np.inf) for name, count in kinds.items() if count]
    return max([min(firm, default=np.inf), *branches])


@dataclass(frozen=True)
class Desk:
    """A study without the requests, on days that keep its shortage from growing."""

    inputs: Inputs
    days: Days
    requests: Requests
    job: Job
    hook: Hook | None
    tell: Tell
    presuming: bool = False
    """Whether all requests are taken to be served once lines and plants can be built for them."""

    def answered(self, answer: Callable[["Desk"], T]) -> T:
        """What `answer` gives. Its last solve shows if the later years were rightly left out."""
        inputs = self.inputs
        policy = inputs.study.policy
        steps = len(self.days.weights) * self.days.steps_per_day * len(inputs.periods)
        large = steps * columns_a_step(inputs.network) >= choose.SMALL_COLUMNS
        limited = policy.build_limits or policy.given("co2_cap_t", "clean_share")
        if large and not limited and ready_from(inputs) <= inputs.periods[-1]:
            try:
                return answer(replace(self, presuming=True))
            except InfeasibleError:
                self.tell("Some requests wait in later years too, so all years are looked at")
        with self._explaining():
            return answer(self)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except InfeasibleError:
            raise InfeasibleError(
                "No plan was found that serves the requests as allotted and keeps others' supply. "
                "Try a smaller --gap, or the method whole."
            ) from None

    def firm(self, waiting: Range) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The MW that must wait for firm supply, by year and request, and what limits them."""
        return self._allot(self._asking, waiting, None)

    @property
    def _asking(self) -> pd.DataFrame:
        return self.requests.mw * (self.requests.table["refusal"] == "")

    def flexible(self, firm_mw: pd.DataFrame) -> pd.DataFrame:
        """The further MW that can be served within the allowance for curtailment."""
        rest = (self._asking - firm_mw).clip(lower=0.0)
        if not self.inputs.study.queue.curtailment:
            return 0.0 * rest
        return rest - self._allot(rest, Range(0.0 * rest, rest), firm_mw)[0]

    def _allot(
        self, asked: pd.DataFrame, waiting: Range, firm_mw: pd.DataFrame | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`asked` is flexible load if `firm_mw` is given."""
        inputs = self.inputs
        days = self.days
        result = waiting.least.copy()
        years = [y for y in inputs.periods if not self.presuming or y < ready_from(inputs)]
        if not (waiting.most > waiting.least).loc[years].any(axis=None):
            return result, pd.DataFrame(columns=COLUMNS)
        loads = {
            name: replace(load, mw=load.mw.loc[years], peak_mw=load.peak_mw.loc[years])
            for name, load in inputs.large_loads.items()
        }
        inputs = replace(inputs, periods=years, large_loads=loads)
        flexible = firm_mw is not None
        if firm_mw is not None:
            inputs, days = with_loads(inputs, days, self.requests, firm_mw)
        inputs, days = with_loads(
            inputs, days, self.requests, asked, flexible=flexible, may_wait=True
        )
        self.tell(f"Finding the most {'flexible' if flexible else 'firm'} MW")
        with notices.collect([], show=False):
            problem = self._pose(inputs, days)
        sectors = {name: name + FLEXIBLE * flexible for name in self.requests.sectors}
        allocation = Allocation(
            problem, self.requests, waiting, sectors, self.job, asked_years_only=self.presuming
        )
        mw, found = allocation.solve()
        result.loc[mw.index, mw.columns] = mw
        if flexible or not mw.any(axis=None):
            return result, pd.DataFrame(columns=COLUMNS)
        return result, Limits(problem, found, self.job.workers).table(self.requests, mw)

    def plan(self, firm_mw: pd.DataFrame, flexible_mw: pd.DataFrame) -> tuple[Plan, Inputs]:
        """The least-cost plan that serves these MW, and its inputs."""
        inputs, days = with_loads(self.inputs, self.days, self.requests, firm_mw)
        inputs, days = with_loads(inputs, days, self.requests, flexible_mw, flexible=True)
        self.tell("Planning to serve them at least cost")
        problem = self._pose(inputs, days)
        job = replace(self.job, method=problem.method)
        return problem.plan(run.decompose(problem.split, job, **problem.options)), inputs

    def _pose(self, inputs: Inputs, days: Days) -> Problem:
        def hook(n: pypsa.Network, snapshots: Any) -> None:
            define_shortage_limits(n)
            # The requests have that rule each for itself, on firm and flexible MW together.
            for name in self.requests.sectors:
                if (rule := f"stays_connected:{name}{FLEXIBLE}") in n.model.constraints:
                    n.model.remove_constraints(rule)
            if self.hook:
                self.hook(n, snapshots)

        return pose(Prepared(inputs), days, self.job, hook, self.tell)
