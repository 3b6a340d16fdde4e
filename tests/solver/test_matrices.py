"""A model's arrays are those that linopy's own solve would pass on."""

import linopy
import numpy as np
import pandas as pd

from pypsa_largeloads.solver.matrices import Built


def test_vanishing_terms_and_rows_without_a_limit_are_dropped():
    m = linopy.Model()
    rows = pd.RangeIndex(2, name="row")
    x, y = (m.add_variables(0, coords=[rows], name=name) for name in "xy")
    m.add_constraints(x + y >= 1, name="plain")
    m.add_constraints(x + 1e-11 * y <= 2, name="vanishing")
    m.add_constraints(1 * y <= pd.Series([np.inf, 3], rows), name="unlimited")
    m.add_objective((x + y).sum())
    lp = Built.of(m).lp
    assert lp.matrix.toarray()[2:].tolist() == [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
    assert lp.row_high.tolist() == [np.inf, np.inf, 2, 2, 3]
