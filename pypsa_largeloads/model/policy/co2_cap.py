"""A cap on each year's CO2."""

import numpy as np
import pypsa

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.model.core import rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.policy import emissions

_WHAT = "The CO2 cap"


def set_co2_cap(n: pypsa.Network, tonnes: ByYear) -> None:
    """Cap a year's CO2: in every period, or in those that `tonnes` names."""
    periods = Horizon.of(n, n.snapshots).periods
    settings.write(n, "co2_cap", {"tonnes": settings.pack_by_period(tonnes, periods, _WHAT)})


def define_co2_cap(n: pypsa.Network, horizon: Horizon) -> None:
    """Emissions[p] <= cap[p]."""
    config = settings.read(n, "co2_cap")
    if not config:
        return
    cap = settings.by_year(config["tonnes"], horizon.periods)
    coeffs, labels = emissions.yearly_terms(n, horizon, _WHAT)
    least = _least_tonnes(n, horizon, coeffs, labels)
    over = np.flatnonzero(least > cap * (1 + 1e-9))
    if len(over):
        at = over[0]
        raise InfeasibleError(
            f"The CO2 cap of {horizon.periods[at]} is {cap[at]:,.0f} t, but existing plants emit "
            f"{least[at]:,.0f} t at their lowest output. Raise the cap, or lower that output."
        )
    rows.Terms(coeffs, labels, cap).add(n.model, "co2_cap", rows.grid(horizon.period_index))


def _least_tonnes(
    n: pypsa.Network, horizon: Horizon, coeffs: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """What must-run plants emit in each period; NaN if something else could take CO2 back."""
    plants = n.generators
    if plants.empty:
        return np.full(len(horizon.periods), np.nan)
    lowest = horizon.series(n, "Generator", "p_min_pu", plants.index)
    size = plants["p_nom"].where(~plants["p_nom_extendable"] & ~plants["committable"], 0.0)
    floor = np.multiply(lowest, size.to_numpy(), out=np.zeros(lowest.shape), where=lowest > 0)
    output = rows.labels_of(n.model, "Generator-p", plants.index)
    by_label = np.full(max(output.max(), labels.max(initial=0)) + 2, np.nan)
    by_label[output] = np.where(lowest < 0, np.nan, floor)
    tonnes = np.where(coeffs < 0, np.nan, coeffs * by_label[labels])
    return np.where(labels == rows.ABSENT, 0.0, tonnes).sum(axis=1)
