"""Refuse a study that would not fit into the machine's memory, before its model is built."""

from contextlib import suppress
from pathlib import Path

import psutil
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets

# These are low against the peaks of runs on 200 to 2,000 buses, so that no study that fits is
# refused. Shift factors and outage factors are dense, and so grow with the square of the grid.
_BYTES_A_COLUMN = 450
_BYTES_A_PAIR_OF_BRANCHES = 30

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def memory_bytes() -> int:
    """The machine's memory, or the hard limit of a container or batch job if that is less.

    Dask's `memory_limit` takes a mere reservation for a limit, and misses that of a nested group.
    """
    limits = [psutil.virtual_memory().total]
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.is_file() else ():
        _, controller, group = line.split(":", 2)
        # Version 2 of cgroups names no controller.
        if name := {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    limits.append(int((_GROUPS / controller / folder / name).read_text()))
    return min(limits)


def columns_a_step(n: pypsa.Network) -> int:
    """About how many variables a snapshot has: a bus may get a site, and one for its shortage."""
    return len(assets.table(n)) + 3 * len(n.buses)


def refuse_too_large(
    inputs: Inputs,
    days: Days,
    *,
    streamed: bool,
    periods: int | None = None,
    cure: str | None = None,
) -> None:
    """Raise an error that gives the memory needed. `streamed` days are not all built at once.

    The model holds so many `periods`, by default all. `cure` says how to have fewer snapshots.
    """
    n = inputs.network
    held = templates.TRIAL_DAYS if streamed else len(days.weights)
    steps = held * days.steps_per_day * (1 if n.has_periods else periods or len(inputs.periods))
    branches = len(n.lines) + len(n.transformers)
    model = _BYTES_A_COLUMN * steps * columns_a_step(n)
    needed = model + _BYTES_A_PAIR_OF_BRANCHES * branches**2
    there = memory_bytes()
    if needed <= there:
        return
    if needed - model >= there:
        cure = "Reduce the grid to fewer buses"
    elif cure is None:
        cure = "Plan fewer periods with years.step"
        if not streamed and held * days.steps_per_day * days.step_hours > 24 * templates.TRIAL_DAYS:
            cure += ", or set days.storage to long, which takes the days in turn"
    raise InputError(
        f"{inputs.study.name}: {len(n.buses):,} buses and {branches:,} branches in {steps:,} "
        f"snapshots would need at least {needed / 1e9:,.1f} GB of memory, and this process may use "
        f"{there / 1e9:,.1f} GB. {cure.rstrip('.')}."
    )
