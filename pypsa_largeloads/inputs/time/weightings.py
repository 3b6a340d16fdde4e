"""Making a network's snapshots stand for one whole year."""

import warnings

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR
from pypsa_largeloads.inputs.time import attributes
from pypsa_largeloads.inputs.time.treatments import Stretch, is_near
from pypsa_largeloads.model import catalogue
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.study.schema import Study

_WEIGHTED = ["objective", "generators"]


def stretch_to_year(n: pypsa.Network, study: Study) -> None:
    """Weight the snapshots, or each period's, to 8,760 hours, as if they recurred all year.

    All that PyPSA states for the time that the snapshots cover stretches with them, so the
    network's own optimum stays the same. Every planning year has 8,760 hours, so data from a leap
    year keep all their days, and each counts for 365/366 of one.
    """
    weightings = n.snapshot_weightings
    period = n.snapshots.get_level_values(0) if n.has_periods else np.zeros(len(weightings))
    hours = weightings[_WEIGHTED].groupby(period).sum()
    if not (hours > 0).all(axis=None):
        raise InputError("The network's snapshot weightings sum to zero. They must be hours.")
    if n.has_periods and not _periods_need_stretching(n, study, hours):
        return
    if not n.has_periods:
        attributes.warn_of_own_weights(n)
    stretch = Stretch(*HOURS_PER_YEAR / hours.mean())
    weightings[_WEIGHTED] *= HOURS_PER_YEAR / hours.loc[period].to_numpy()
    attributes.fit_to_year(n, stretch)
    if not np.allclose(weightings.objective, weightings.generators):
        _reconcile(n)
    elif not is_near(stretch.costs, stretch.energy):
        _warn(
            f"The network's objective weighting sums to {hours.objective.mean():,.0f} hours and "
            f"its generators weighting to {hours.generators.mean():,.0f}. Both are brought to "
            f"8,760, so its own capital costs count {stretch.costs:,.4g} times and its energy "
            f"limits {stretch.energy:,.4g} times. If those are annual already, make both "
            "weightings sum to 8,760 yourself."
        )
        return
    if not (is_near(stretch.costs, 1) and is_near(stretch.energy, 1)):
        _warn(
            f"The network's snapshots cover {hours.objective.mean():,.0f} hours. To stand for a "
            f"year they are weighted {stretch.costs:,.4g} times, and so are its own capital costs "
            "and energy limits, with its stocks and start-ups. If those are annual already, make "
            "the objective and generators weightings sum to 8,760 yourself."
        )


def _periods_need_stretching(n: pypsa.Network, study: Study, hours: pd.DataFrame) -> bool:
    """A multi-period network stays as it is, unless the study weighs annual figures against it.

    Periods of nearly a year, such as leap years, are made exactly one.
    """
    if is_near(hours, HOURS_PER_YEAR):
        return not np.allclose(hours, HOURS_PER_YEAR) and settings.META_KEY not in n.meta
    annual = (
        any(
            technology.can_be_ordered or technology.fixed_om_usd_per_mw_year is not None
            for technology in study.technologies.values()
        )
        or study.policy.co2_cap_t is not None
        or any(constraint.scope == "year" for constraint in catalogue.read(study.constraints))
        or any(sector.flexibility is not None for sector in study.large_loads.values())
    )
    # Figures that the hooks hold already were stated for the snapshots as they are.
    if annual and is_near(hours, hours.mean()) and settings.META_KEY not in n.meta:
        return True
    covered = " or ".join(dict.fromkeys(f"{value:,.0f}" for value in hours.to_numpy().ravel()))
    text = f"The network's periods cover {covered} hours and not a year, so yearly energy and "
    text += "running costs are for that time only"
    cure = "Make each period's objective and generators weightings sum to 8,760."
    if annual and study.missing_data == "typical":
        raise InputError(
            f"{text}, while the study's capital costs, fixed costs and caps would count in full. "
            f"{cure}"
        )
    _warn(f"{text}. {cure}")
    return False


def _reconcile(n: pypsa.Network) -> None:
    """Costs and energy are weighted differently, as when only the objective's weights were set."""
    weightings = n.snapshot_weightings
    per_hour = weightings.generators / weightings.stores
    if np.allclose(per_hour, per_hour.iloc[0]) and not attributes.counts_energy(n):
        weightings["generators"] = weightings.objective
        _warn(
            "Only the objective weighting says how much of the year each snapshot stands for, so "
            "it is taken for energy and emissions too. Set the generators weighting to the same."
        )
    else:
        _warn(
            "The network's objective and generators weightings share the year differently among "
            "the snapshots. Costs follow the first; energy, emissions and their limits follow the "
            "second. Make the two weightings equal, unless that is meant."
        )


def _warn(text: str) -> None:
    warnings.warn(text, LargeLoadsWarning, stacklevel=3)
