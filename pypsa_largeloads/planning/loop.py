"""The loop: solve, let each check test the solution, and solve again until none adds anything."""

from collections.abc import Callable, Sequence

from pypsa_largeloads.errors import InfeasibleError, NoPlanError
from pypsa_largeloads.planning.checks.check import Check
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.solver.outcome import STOPPED, stop_status


def solve_until_checks_pass(
    solve: Callable[[], Trial],
    checks: Sequence[Check],
    with_rows: Sequence[Check],
    is_feasible: Callable[[], bool],
    last: Trial | None = None,
) -> Trial:
    """The first solution that passes every check, or the last one if the loop is stopped.

    The checks come cheapest first, and the first that fails ends the round. If the problem has no
    solution, that check is the first to give way, and then any other `with_rows` in it. `last` is
    the answer if the loop is stopped before it has a solution of its own.
    """
    failed = None
    try:
        while True:
            try:
                last = solve()
            except InfeasibleError:
                suspects = filter(None, [failed, *reversed(with_rows)])
                if not any(check.relax(is_feasible) for check in suspects):
                    raise
                continue
            if last.status in STOPPED:
                return last
            if not (failed := next((check for check in checks if check.tighten(last)), None)):
                return last
    except (KeyboardInterrupt, NoPlanError) as error:
        if last is None or not (status := stop_status(error)):
            raise
        return last.stopped(status)
