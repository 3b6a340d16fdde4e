"""The optimum of one day's program, by either engine."""

from dataclasses import dataclass, field

import numpy as np

from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.outage_limits import OutageDuals


@dataclass(frozen=True)
class Solved:
    """An optimum of the whole program."""

    x: np.ndarray
    duals: np.ndarray
    basis: Basis
    """Where a later solve of a similar program should start."""
    vertex: Basis
    """A solve of the same program that starts here ends here."""
    outage_duals: OutageDuals | None = None
    capacity_slack: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The value of each capacity slack. It is empty if all are zero."""
