"""A user's own rules: an `extra_functionality`, and the subclasses of `Constraint` in a study."""

from typing import Any

import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Hook, Inputs
from pypsa_largeloads.model import catalogue, own_rules
from pypsa_largeloads.model.constraint import SECTION, Constraint
from pypsa_largeloads.model.core import rows, settings

FUNCTION = "extra_functionality"


def constraints(inputs: Inputs) -> list[Constraint]:
    """The user's constraints, whether the study states them or its network holds them."""
    stated = {**settings.read(inputs.network, SECTION), **inputs.study.constraints}
    return [constraint for constraint in catalogue.read(stated) if not constraint.is_built_in()]


def needing_real_days(inputs: Inputs, *, plan_is_fixed: bool = False) -> list[str]:
    """The names of the rules whose rows on one day cannot be told from those on other days.

    Such a rule may read the date, or any function of the whole year's data. The dispatch of a fixed
    plan has no rules on investment.
    """
    rules = [c for c in constraints(inputs) if not (plan_is_fixed and c.scope == "investment")]
    names = [rule.name for rule in rules if not rule.same_every_day]
    return [FUNCTION, *names] if inputs.extra_functionality else names


def hook_of(inputs: Inputs, first: Hook | None = None) -> Hook:
    """What adds the rows of `first` to a model, and then those of the user's function."""

    def hook(n: pypsa.Network, snapshots: Any) -> None:
        if first:
            first(n, snapshots)
        if not inputs.extra_functionality:
            return
        try:
            with own_rules.recording(n.model), rows.either_snapshot_index():
                inputs.extra_functionality(n, snapshots)
        except KeyError as error:
            raise InputError(
                f"Your {FUNCTION} fails with {error!r:.200}. If it names a large load, let it skip "
                "one that the network lacks: some analyses plan without it."
            ) from error

    return hook
