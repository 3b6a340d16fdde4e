"""Choose between the whole LP and the decomposition."""

import warnings
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.solver.days.split import Split, split, tying_rows
from pypsa_largeloads.solver.interior_point.barrier import can_factor
from pypsa_largeloads.solver.matrices import MASTER, Built, Times

Method = Literal["auto", "whole", "benders", "interior_point"]
METHODS = get_args(Method)
# With fewer columns than this, simplex has the whole LP solved before the split has paid.
SMALL_COLUMNS = 30_000

# More rows than this across days, for each column of a day, would swamp the master.
_MOST_TIES = 0.02
_TIES_ALWAYS_ALLOWED = 20
# The interior-point method holds every day's factors, and takes a few calls a day in each step.
# Within these sizes it is several times faster than cuts at a tight gap.
_MOST_INTERIOR_COLUMNS = 5_000_000
_MOST_INTERIOR_DAYS = 200
# Its work on a day grows with the square of the capacities that can move in it.
_MOST_LINKING_A_DAY = 2_500
# Scenarios share much of their memory. So many columns in all take about 7 GB.
_MOST_JOINT_COLUMNS = 8_000_000
# Prices serve a few limits over many days. More of them need a share for each day.
_MOST_PRICED_ROWS = 200


def check_method(method: str, for_whole: bool) -> str:
    """The method, or "whole" if another solver or its options were asked for."""
    settings.choice(method, "The method", METHODS)
    if for_whole and method in ("benders", "interior_point"):
        raise InputError(
            "The decomposition runs on HiGHS with its own options. Leave out the solver and its "
            "options, or use the method whole."
        )
    return "whole" if for_whole else method


def split_for(
    built: Built, times: Times, method: str, remote: bool, copies: int = 1
) -> tuple[Split, str]:
    """The model as a method takes it, and that method, or another if the model is too large."""
    is_free = method == "auto"
    method = choose_method(built, times, method, remote, copies)
    if method == "whole":
        whole = Split.without_days(built.lp, times.orders)
        return replace(whole, decisions=times.day == MASTER), method
    parts = split(built.lp, times, priced_rows(built, times) if method == "benders" else None)
    is_slow = is_free and not is_narrow(parts)
    return parts, method if fits_barrier(parts, copies) and not is_slow else "benders"


def choose_method(built: Built, times: Times, method: str, remote: bool, copies: int = 1) -> str:
    """Resolve "auto". What cannot be split is an error if that was asked for, else a warning.

    `copies` of the model are solved together, one for each scenario.
    """
    if method == "whole":
        return method
    if method == "interior_point" and times.outages:
        raise InputError(
            "The method interior_point cannot add the limits of `security` as they are broken. "
            "Use benders, whole or auto."
        )
    cause = obstacle(built, times)
    if method != "auto":
        if cause:
            raise InputError(f"The model cannot be split by day: {cause}. Use the method whole.")
        return method
    if cause:
        text = f"Solving the whole model at once, because it cannot be split by day: {cause}."
        warnings.warn(text, LargeLoadsWarning, stacklevel=3)
    small = copies * len(times.day) < SMALL_COLUMNS or times.day.max() < 1
    if cause or (small and not remote):
        return "whole"
    if times.outages:
        return "benders"
    few = suits_interior_point(len(times.day), times.day.max() + 1, copies)
    return "interior_point" if few or priced_rows(built, times) is None else "benders"


def are_many(days: int) -> bool:
    """Whether so many days, over all periods, are best grouped and solved by cuts."""
    return days > _MOST_INTERIOR_DAYS


def suits_interior_point(columns: int, days: int, copies: int = 1) -> bool:
    """Whether a model of this size is solved sooner by the interior-point method than by cuts."""
    each = columns <= _MOST_INTERIOR_COLUMNS and not are_many(days)
    return each and copies * columns <= _MOST_JOINT_COLUMNS


def fits_barrier(parts: Split, copies: int = 1) -> bool:
    """Whether few enough capacities, levels and shares can move for the barrier's dense master."""
    linking = int((parts.master.low < parts.master.high)[parts.linked].sum())
    return can_factor(copies * linking, copies)


def is_narrow(parts: Split) -> bool:
    """Whether few enough capacities can move in each day for the barrier to beat the cuts."""
    moves = parts.master.low < parts.master.high
    return max(moves[day.linking].sum() for day in parts.days) <= _MOST_LINKING_A_DAY


def priced_rows(built: Built, times: Times) -> np.ndarray | None:
    """The rows that tie days together, if all are yearly limits that prices can hold."""
    tying = tying_rows(built.lp, times.day)
    yearly = np.isin(tying, built.rows_without_time(times)).all()
    return tying if yearly and len(tying) <= _MOST_PRICED_ROWS else None


def not_linear_by_day(built: Built) -> str | None:
    """Why the dispatch is no linear program once the orders are fixed, if it is not."""
    m = built.model
    timed = [name for name in (*m.binaries, *m.integers) if "snapshot" in m[name].dims]
    if timed:
        return f"the variable {timed[0]!r} is not continuous"
    if m.is_quadratic:
        return "its objective is not a linear cost to minimise"
    return None


def obstacle(built: Built, times: Times, *, count_ties: bool = True) -> str | None:
    """Why the model cannot be split by day, if it cannot."""
    if cause := not_linear_by_day(built):
        return cause
    if times.outages_follow_orders:
        return (
            "the flows after an outage depend on which corridors or branches of size zero are built"
        )
    days = times.day.max() + 1
    if not days:
        return "it has no variable with a snapshot"
    ties = pd.Series(built.constraint_names(tying_rows(built.lp, times.day))).value_counts()
    allowed = max(_MOST_TIES * np.count_nonzero(times.day >= 0), _TIES_ALWAYS_ALLOWED * days)
    if count_ties and len(ties) and ties.iloc[0] > allowed:
        return f"the constraint {ties.index[0]!r} ties days together in {ties.iloc[0]:,} rows"
    return None
