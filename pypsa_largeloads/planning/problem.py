"""A study as the solver takes it, for the questions that solve one model several times."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.inputs.own_rules import hook_of
from pypsa_largeloads.planning import many_days
from pypsa_largeloads.planning.outage_rows import OutageRows
from pypsa_largeloads.planning.own_rules import check_size
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.shortage import network_of
from pypsa_largeloads.planning.size import refuse_too_large
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver import choose, run
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.joint import outline, with_master
from pypsa_largeloads.solver.matrices import Built, positions
from pypsa_largeloads.solver.run import Hook, Job

Model = tuple[pypsa.Network, Built]
# Models with more columns than this together are dropped, and built again when they are read.
_MOST_HELD_COLUMNS = 1_500_000


@dataclass
class Problem:
    """A split model, and the way from a solution of it to a plan."""

    prepared: Prepared
    days: Days
    split: Split
    method: str
    _build: Callable[[], Model]
    _read: Callable[[pypsa.Network, Built, Solution], Plan]
    _held: Model | None
    options: dict[str, Any] = field(default_factory=dict)
    """Those of the decomposition."""
    warnings: list[str] = field(default_factory=list)
    suits_barrier: bool = False
    """Whether `interior_point` is the faster method for this split alone, though not for all."""
    _outages: OutageRows | None = None
    """The limits after an outage, if the model is solved whole and so has none of its own."""

    @property
    def model(self) -> Model:
        """The network and its model. On many days, these are the trial days."""
        if self._held is not None:
            return self._held
        with notices.collect([], show=False):
            return self._build()

    def master_positions(self, labels: np.ndarray) -> np.ndarray:
        """Where some of the model's variables lie among the master's columns."""
        columns = positions(self.model[1].column_labels)[labels]
        return np.searchsorted(self.split.master_columns, columns)

    def release(self, copies: int) -> None:
        """Free the model's memory, if so many copies of it would take too much."""
        height, width = self.split.lp.matrix.shape
        if self.split.days and copies * width > _MOST_HELD_COLUMNS:
            self._held = None
            self.split = replace(self.split, lp=outline(width, height))

    def solve(self, split: Split, job: Job, **options: Any) -> Solution:
        """Solve `split`, which is this problem's with any further columns and rows."""
        return solve_together([self], [0], split, job, **options)

    def plan(self, found: Solution) -> Plan:
        """The plan that a solution stands for."""
        start = time.monotonic()
        model = self.model
        # Reading changes the network, so a second solution needs a new one.
        self._held = None
        plan = self._read(*model, found)
        return self.prepared.described(plan, self.days, self.warnings, time.monotonic() - start)

    def why_infeasible(self, job: Job) -> str:
        """What would have to give."""
        return run.why_infeasible(*self.model, job)


def solve_together(
    problems: Sequence[Problem],
    first_columns: Sequence[int] | np.ndarray,
    split: Split,
    job: Job,
    **options: Any,
) -> Solution:
    """Solve a split whose master holds each problem's columns, from its `first_columns` on.

    Where the day engine does not keep the limits after an outage, the broken ones are added and
    the split is solved again, until none is broken.
    """
    checks = [(p._outages, at) for p, at in zip(problems, first_columns, strict=True) if p._outages]
    while True:
        master = split.master
        for outages, first in checks:
            master = outages.added_to(master, first)
        secure = with_master(split, master) if checks else split
        found = run.decompose(secure, job, **problems[0].options | options)
        broken = [outages.add_broken(found.best.plan[first:]) for outages, first in checks]
        if not any(broken):
            return found


def pose(
    prepared: Prepared, days: Days, job: Job, hook: Hook | None, tell: Tell, copies: int = 1
) -> Problem:
    """Build and split a study, for the method that suits `copies` of it in one model.

    `hook` adds the caller's own rows. The user's function is in `prepared`.
    """
    inputs = prepared.inputs
    if job.solver_name != "highs":
        raise InputError(f"Only HiGHS solves this, not {job.solver_name}. Leave out the solver.")
    texts = list[str]()
    with notices.collect(texts):
        if many := many_days.days_to_stream(inputs, days, job.method):
            refuse_too_large(inputs, many, streamed=True)
            if streamed := many_days.Streamed.of(inputs, many, hook, tell):
                return Problem(
                    prepared,
                    days,
                    streamed.split,
                    "benders",
                    partial(streamed.builder.trial, many),
                    partial(replace(streamed, model=None).plan, job=job),
                    streamed.model,
                    {"long_run_prices": many.kind != "real"},
                    texts,
                )
        check_size(inputs, days)

        def build() -> Model:
            n = network_of(inputs, days)
            return n, run.build_model(n, hook_of(inputs, hook))

        n, built = build()
        times, method = _method(n, built, job, copies)
        split, method = run.split_for(built, times, method, copies)

    def read(n: pypsa.Network, built: Built, found: Solution) -> Plan:
        return Plan.from_network(n, run.read_into(n, built, found, replace(job, method=method)))

    suits = method == "benders" and not len(split.limits.most) and choose.fits_barrier(split)
    suits = suits and choose.choose_method(built, times, "auto", remote=True) == "interior_point"
    secure = method == "whole" and (times.outages or times.outages_follow_orders)
    outages = OutageRows(build) if secure else None
    held = (n, built)
    return Problem(prepared, days, split, method, build, read, held, {}, texts, suits, outages)


def _method(n: pypsa.Network, built: Built, job: Job, copies: int) -> tuple[Any, str]:
    times = built.times(n)
    m = built.model
    if m.is_quadratic or len(m.variables.sos) or len(m.variables.semi_continuous):
        raise InputError(
            f"Scenarios and connections need a linear model, and {choose.not_linear_by_day(built)}."
            " Make the quadratic or piecewise costs linear."
        )
    method = choose.choose_method(built, times, job.method, job.scheduler is not None, copies)
    if method == "whole" and times.outages and not choose.obstacle(built, times):
        return times, "benders"
    return times, method
