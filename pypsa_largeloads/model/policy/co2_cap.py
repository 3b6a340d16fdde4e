"""A cap on each year's CO2."""

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.model.core import algebra, assets, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.investment import retirement
from pypsa_largeloads.model.policy import emissions

_WHAT = "The CO2 cap"


def set_co2_cap(n: pypsa.Network, tonnes: ByYear) -> None:
    """Cap a year's CO2: in every period, or in those that `tonnes` names.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    tonnes : float or dict of int to float
        The most tonnes of CO2 in one year.

    Examples
    --------
    >>> ll.set_co2_cap(n, {2032: 4e5})
    """
    periods = Horizon.of(n, n.snapshots).periods
    Co2Cap(tonnes=settings.pack_by_period(tonnes, periods, _WHAT)).add_to(n)


class Co2Cap(Constraint):
    """Emissions[p] <= cap[p]."""

    name = section = "co2_cap"
    scope = "year"
    unit = "USD/t"

    tonnes: float | dict[str, float]

    def define(self, model: PlanningModel) -> None:
        tonnes = model.annual(emissions.tonnes_per_hour(model.n, model.horizon, _WHAT))
        cap = model.by_year(self.tonnes)
        # A finished plan that cannot keep the cap is still dispatched, to show by how much.
        if not settings.plan_is_fixed(model.n):
            _check_reachable(_least_tonnes(model.n, model.horizon, tonnes), cap.to_series())
        model.add_constraints(tonnes, "<=", cap)


def _check_reachable(least: pd.Series, cap: pd.Series) -> None:
    over = cap.index[least > cap * (1 + 1e-9)]
    if len(over):
        year = over[0]
        raise InfeasibleError(
            f"The CO2 cap of {year} is {cap[year]:,.0f} t, but existing plants emit "
            f"{least[year]:,.0f} t at their lowest output. Raise the cap, or lower that output."
        )


def _least_tonnes(n: pypsa.Network, horizon: Horizon, tonnes: LinearExpression) -> pd.Series:
    """What must-run plants emit in each period; NaN if something else could take CO2 back."""
    plants = n.generators
    if plants.empty or (tonnes.coeffs < 0).any():
        return pd.Series(np.nan, horizon.period_index)
    lowest = horizon.series(n, "Generator", "p_min_pu", plants.index)
    size = plants["p_nom"].where(~plants["p_nom_extendable"] & ~plants["committable"], 0.0)
    size = size.mask(assets.keys("Generator", plants.index).isin(retirement.closable(n).index), 0.0)
    floor = np.multiply(lowest, size.to_numpy(), out=np.zeros(lowest.shape), where=lowest > 0)
    output = rows.labels_of(n.model, "Generator-p", plants.index)
    by_label = np.full(max(output.max(), tonnes.vars.to_numpy().max(initial=0)) + 2, np.nan)
    by_label[output] = np.where(lowest < 0, np.nan, floor)
    by_label[rows.ABSENT] = 0.0
    return algebra.evaluate(tonnes, by_label).to_series()
