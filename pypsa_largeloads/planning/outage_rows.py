"""The limits after an outage, as rows for a model that is handed to the solver as arrays."""

from collections.abc import Callable

import numpy as np
import pypsa
from scipy import sparse

from pypsa_largeloads import notices
from pypsa_largeloads.solver import run
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Built


class OutageRows:
    """The limits that any solution so far has broken. They hold whichever corridors are built."""

    def __init__(self, build: Callable[[], tuple[pypsa.Network, Built]]) -> None:
        """`build` makes a copy of the model, to which `model.grid.security` adds the rows."""
        with notices.collect([], show=False):
            self._n, self._built = build()
        self._first_row = len(self._built.row_labels)

    def add_broken(self, x: np.ndarray) -> bool:
        """Add the limits that a solution breaks, and return whether there were any.

        `x` starts with the model's columns.
        """
        built = self._built
        built.assign(x[: len(built.column_labels)], np.zeros(len(built.row_labels)), "optimal")
        if not run.add_broken_outage_limits(self._n, built.lp):
            return False
        self._built = Built.of(self._n.model)
        return True

    def added_to(self, lp: Lp, first_column: int) -> Lp:
        """`lp` with the limits, where it has the model's columns from `first_column` on."""
        model = self._built.lp
        new = slice(self._first_row, None)
        rows = model.matrix[new]
        shape = (rows.shape[0], len(lp.cost))
        shifted = sparse.csr_array((rows.data, rows.indices + first_column, rows.indptr), shape)
        return lp.with_rows(shifted, model.row_low[new], model.row_high[new])
