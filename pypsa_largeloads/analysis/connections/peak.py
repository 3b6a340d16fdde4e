"""One peak requirement for all the solves of a study, so that each can keep the MW of the last."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.model.core import algebra
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.policy.no_worse import SPARE
from pypsa_largeloads.model.policy.peak import SHORTFALL, PeakCapacity

# The table `peak` is rounded to a kilowatt.
_ROUNDING_MW = 5e-4


def keep_peak(n: pypsa.Network, shortfall_mw: pd.Series) -> None:
    """Firm capacity[p] >= requirement[p] - the baseline's shortfall[p], which is given by year.

    The model's own shortfall is what it takes to be out of reach. That would excuse what new load
    adds, and claim a project's own plant for the rest of the system.
    """
    m = n.model
    if PeakCapacity.name not in m.constraints:
        return
    years = Horizon.of(n).period_index
    excused = m.expressions[SHORTFALL].const.to_numpy()
    before = shortfall_mw.reindex(years, fill_value=0.0).to_numpy()
    rounding = _ROUNDING_MW + SPARE * before
    allowed = np.where(excused < before - rounding, before, np.minimum(excused, before + rounding))
    requirement = m.constraints[PeakCapacity.name]
    requirement.update(rhs=requirement.rhs + algebra.array(excused - allowed, years))
    m.remove_expressions(SHORTFALL)
    m.add_expressions(algebra.constant(m, algebra.array(before, years)), name=SHORTFALL)


def with_hard_hours_kept(inputs: Inputs, sectors: Collection[str]) -> Inputs:
    """The inputs in which these sectors do not move the hours that credit wind and sun.

    Those hours would follow the MW that each solve states, most of which may never connect. The
    model still has the sectors' profiles, which it takes from the days' series.
    """
    loads = {
        name: replace(load, profile=None) if name in sectors else load
        for name, load in inputs.large_loads.items()
    }
    return replace(inputs, large_loads=loads)
