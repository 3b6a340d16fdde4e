"""The options of a solve, checked."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.io.limits import MAX_SECONDS
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.solver import choose, highs, other_solvers
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.outcome import Progress
from pypsa_largeloads.solver.workers.threads import check_workers

logger = logging.getLogger(__name__)

DEFAULT_GAP = 1e-4
# The default on many real days, where each further digit costs several passes over them.
ALL_DAYS_GAP = 5e-3
_LEAST_GAP = 1e-7
# A stopped run makes its plan usable at this gap. After a time limit it has as long again for that,
# and at least these seconds.
_LAST_GAP = 0.05
_LAST_SECONDS = 60.0


def default_gap(real_days: int) -> float:
    """That of a model that is split into so many real days, over all its periods."""
    return ALL_DAYS_GAP if choose.are_many(real_days) else DEFAULT_GAP


@dataclass(frozen=True)
class Job:
    """How to solve. `ll.solve` describes the options that users give."""

    method: str
    gap: float
    workers: int
    start: float
    deadline: float | None
    progress: Callable[[Progress], None] | None
    memory: Memory | None
    checkpoint: Path | None
    scheduler: Any
    solver_name: str
    solver_options: Mapping[str, Any]
    callback: Callable[[str], None]
    """It is given a line of text as each step of the work starts."""
    few_orders: bool = False
    """Whether the plan is for a planner to read, and gets as few orders as the gap allows."""
    cost_only: bool = False
    """Whether only the cost is wanted, so that the plan may have a little at every site."""
    is_draft: bool = False
    """Whether the plan only serves the checks, and may have fractions of units."""
    has_default_gap: bool = False
    is_last: bool = False
    """Whether the run was stopped, so that the checks must end as soon as they can."""

    @classmethod
    def of(
        cls,
        *,
        method: str = "auto",
        gap: float | None = None,
        workers: int | None = None,
        time_limit: float | None = None,
        solver_name: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], None] | None = None,
        memory: Memory | None = None,
        checkpoint: str | Path | None = None,
        scheduler: Any = None,
        callback: Callable[[str], None] | None = None,
    ) -> "Job":
        """Check the options. The time limit runs from now."""
        start = time.monotonic()
        solver_name = solver_name or "highs"
        method = choose.check_method(method, solver_name != "highs" or bool(solver_options))
        if solver_name == "highs":
            highs.check_options(solver_options or {})
        else:
            other_solvers.check_solver(solver_name, time_limit)
        if time_limit is not None:
            time_limit = settings.number(time_limit, "time_limit", high=MAX_SECONDS)
        return cls(
            method=method,
            gap=DEFAULT_GAP if gap is None else settings.number(gap, "The gap", _LEAST_GAP, 1),
            workers=check_workers(workers),
            start=start,
            deadline=None if time_limit is None else start + time_limit,
            progress=progress,
            memory=memory,
            checkpoint=None if checkpoint is None else Path(checkpoint),
            scheduler=scheduler,
            solver_name=solver_name,
            solver_options=solver_options or {},
            callback=callback or logger.info,
            has_default_gap=gap is None,
        )

    def on_real_days(self, count: int) -> "Job":
        """The job for a model that is split into so many real days."""
        gap = max(self.gap, default_gap(count)) if self.has_default_gap else self.gap
        return replace(self, gap=gap, has_default_gap=False)

    def for_difference(self) -> "Job":
        """The job for two costs whose small difference is wanted: the default gap stays tight."""
        return replace(self, has_default_gap=False)

    def from_now(self) -> "Job":
        """The same job with the whole of its time limit before it."""
        waited = time.monotonic() - self.start
        deadline = None if self.deadline is None else self.deadline + waited
        return replace(self, start=self.start + waited, deadline=deadline)

    def after_stop(self, status: str) -> "Job":
        """The job for the last solve of a run that was stopped without a usable plan."""
        now = time.monotonic()
        deadline = now + max(now - self.start, _LAST_SECONDS) if status == "time_limit" else None
        gap = max(self.gap, _LAST_GAP)
        return replace(self, gap=gap, deadline=deadline, checkpoint=None, is_last=True)

    def check_time(self) -> None:
        """Raise `NoPlanError` if the time limit has passed."""
        if self.deadline is not None and time.monotonic() >= self.deadline:
            raise NoPlanError("The time limit was reached.", "time_limit")
