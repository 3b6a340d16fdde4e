"""The days of a study that does not name their source: all of them, wherever that can be solved."""

from collections.abc import Sequence

import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.time import attributes
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.study.schema import Study

REPRESENTATIVE_DAYS = 5
# A dispatch that is not linear is one program. Beyond so many steps of one asset, over all
# periods, an open solver does not finish it.
_LARGEST_NOT_LINEAR = 200_000


def with_default_days(study: Study, n: pypsa.Network, years: Sequence[int]) -> Study:
    """The study with its `days.source`, and with the count or the storage that goes with that."""
    days = study.days
    if days.source is None:
        study = _with_source(study, n, years)
    if study.days.source == "tsam" and days.count is None:
        return _with(study, count=REPRESENTATIVE_DAYS)
    return study


def _with(study: Study, **days: object) -> Study:
    return study.model_copy(update={"days": study.days.model_copy(update=days)})


def _with_source(study: Study, n: pypsa.Network, years: Sequence[int]) -> Study:
    if n.has_periods or n.snapshot_weightings.stores.sum() < 48:
        return _with(study, source="all")
    if study.days.count or study.days.extremes:
        return _with(study, source="tsam")
    if _is_too_large(n, years) and (names := _not_linear(n)):
        notices.warn(
            f"The commitment or the quadratic costs of {assets.listed(names)} make all days one "
            f"program, too large to solve, so the plan is made on {REPRESENTATIVE_DAYS} "
            "representative days. Set days.count to choose their number, or days.source to all."
        )
        return _with(study, source="tsam")
    in_turn = _with(study, source="all", storage=study.days.storage or "long")
    return in_turn if _days_stand_alone(n, in_turn) else _with(study, source="all")


def _is_too_large(n: pypsa.Network, years: Sequence[int]) -> bool:
    return len(n.snapshots) * len(years) * len(assets.table(n)) > _LARGEST_NOT_LINEAR


def _not_linear(n: pypsa.Network) -> list[str]:
    """The assets that are switched on and off, or whose cost is quadratic."""
    uses = attributes.uses_of(n, ("committable", "marginal_cost_quadratic"))
    return [name for use in uses for name in use.having("active")]


def _days_stand_alone(n: pypsa.Network, study: Study) -> bool:
    """Whether the snapshots are whole days, with nothing but storage that crosses midnight."""
    try:
        is_whole = not len(n.snapshots) % calendar_of(n).steps_per_day
    except InputError:
        return False
    pinned = any(len(use.names) for use in attributes.uses_of(n, ("state_of_charge_set", "e_set")))
    return is_whole and not pinned and not attributes.review(n, study)[0]
