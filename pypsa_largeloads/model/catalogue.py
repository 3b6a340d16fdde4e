"""The constraints that a study or a network can name: built in, installed, or the user's own."""

from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

import pypsa
from pydantic import ValidationError

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model import constraint
from pypsa_largeloads.model.constraint import REGISTERED, SECTION, Constraint
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.model.policy import (  # noqa: F401 (defining a constraint registers it)
    build_limits,
    capacity_target,
    clean_share,
    co2_cap,
    peak,
)
from pypsa_largeloads.study.messages import explain, suggest

ENTRY_POINTS = "pypsa_largeloads.constraints"


def read(stated: Mapping[str, Mapping[str, Any]]) -> list[Constraint]:
    """The constraints of a study's `constraints`, with their settings checked."""
    found = []
    problems = []
    if stated.keys() - REGISTERED.keys():
        _load_installed()
    known = {name: kind for name, kind in REGISTERED.items() if not kind.section}
    for name, values in stated.items():
        key = f"{SECTION}.{name}"
        if name in known:
            try:
                found.append(known[name].model_validate(values))
            except ValidationError as error:
                problems += [f"{key}: {text}" for text in explain(error, known[name])]
        elif name in REGISTERED:
            problems.append(f"{key}: has keys of its own, under `policy` or `peak`. Use those.")
        else:
            problems.append(
                f"{key}: there is no such constraint. {suggest(name, known)} One of your own "
                "must be imported first, or installed."
            )
    if problems:
        raise InputError(*problems)
    return found


def on(n: pypsa.Network) -> list[Constraint]:
    """The constraints that hold on a network. One that is not defined is an error."""
    read(settings.read(n, SECTION))
    fixed = settings.plan_is_fixed(n)
    return [c for c in constraint.stored_on(n) if not (fixed and c.scope == "investment")]


@cache
def _load_installed() -> None:
    for point in metadata.entry_points(group=ENTRY_POINTS):
        try:
            point.load()
        except ImportError as error:
            raise InputError(
                f"The constraints of {point.value} cannot be loaded: {error}. Reinstall or remove "
                "that package."
            ) from error
