"""Solve a split model by the method that its job names."""

import contextlib
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from pypsa_largeloads.solver import few_orders
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.benders.whole_units import WholeUnits
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.interior_point.method import InteriorPoint
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.outcome import Progress, relative_gap
from pypsa_largeloads.solver.whole import solve_whole
from pypsa_largeloads.solver.workers.executor import day_workers

logger = logging.getLogger(__name__)


def solve_split(parts: Split, job: Job, **options: Any) -> Solution:
    """Solve a split model by the job's method, with `options` for `Benders`."""
    thin = job.few_orders and len(parts.orders.columns) + len(parts.orders.decided) > 0

    def report(number: int, upper: float, lower: float, note: str) -> None:
        logger.debug("Round %d: the cost is between %.0f and %.0f USD.", number, lower, upper)
        if job.progress:
            seconds = time.monotonic() - job.start
            gap = relative_gap(upper, lower)
            job.progress(Progress(number, upper, lower, gap, seconds, note))

    if not parts.days:
        return solve_whole(parts, job)
    workers = day_workers(parts.parametrics, job.workers, job.scheduler, job.deadline)
    kind = InteriorPoint if job.method == "interior_point" else Benders
    method: Callable[..., Benders] = partial(kind, cost_only=job.cost_only, **options)
    memory = job.memory or (Memory() if thin else None)
    with contextlib.closing(workers):
        if len(parts.master.integers):
            units = WholeUnits(method, parts, workers, job.gap, report, memory or Memory())
            found = units.solve(job.checkpoint)
        else:
            found = method(parts, workers, job.gap, report, memory, job.checkpoint).solve()
        if not (thin and memory and found.status == "optimal"):
            return found
        report(found.rounds, found.best.usd, found.proof.lower_usd, "merging small orders")
        optional = options.get("optional_limits") or {}
        return few_orders.in_decomposition(found, workers, job.gap, memory, optional)
