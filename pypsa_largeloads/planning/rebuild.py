"""Read a plan's inputs again, for the analyses that go on from it."""

from dataclasses import replace
from pathlib import Path

import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.cases.tx123bt.fetch import default_folder
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Hook
from pypsa_largeloads.inputs.prepare import prepare_inputs
from pypsa_largeloads.inputs.source import own_copy
from pypsa_largeloads.io.moves import after_moves, is_there, search
from pypsa_largeloads.model.core.assets import listed
from pypsa_largeloads.planning.own_rules import with_own_rules
from pypsa_largeloads.planning.prepared import Prepared, prepare
from pypsa_largeloads.results.plan import (
    EXTRA_FUNCTIONALITY,
    Plan,
)
from pypsa_largeloads.study.schema import FORMAT_VERSION, Study, validate, within_limits


def check_plan(plan: object) -> None:
    """Refuse what is not a plan."""
    if not isinstance(plan, Plan):
        raise InputError(f"{plan!r:.60} is not a plan. Make one with solve or open_plan.")


def check_one_scenario(plan: Plan) -> None:
    """Refuse a hedged plan too."""
    check_plan(plan)
    if plan.scenarios:
        raise InputError(
            f"This plan is hedged, and each of its scenarios ({listed(plan.scenarios)}) has a plan "
            "of its own. Name one: its folder is in `scenarios`, and in Python it is "
            "plan.scenarios[NAME]."
        )


def function_of(plan: Plan, given: Hook | None) -> Hook | None:
    """The `extra_functionality` to analyse a plan with: the one that is given, or else its own."""
    function = given or plan.extra_functionality
    if function is None and (name := plan.figures.get(EXTRA_FUNCTIONALITY)):
        raise InputError(
            f"This plan was made with an extra_functionality ({name}), which it does not hold. In "
            "Python, go on from plan.with_extra_functionality(FUNCTION). For the commands, declare "
            "the rule as a Constraint, and run the study again."
        )
    return function


def rebuild_inputs(
    plan: Plan,
    *,
    data: str | Path | None = None,
    network: pypsa.Network | None = None,
    extra_functionality: Hook | None = None,
    may_be_hedged: bool = False,
) -> Prepared:
    """The inputs of a plan, read again, with the user's function that it was made with.

    `data` is where a case's data has moved to, and `network` the one that a plan was made from
    in memory. `extra_functionality` takes the place of the plan's.
    """
    check_plan(plan)
    if not may_be_hedged:
        check_one_scenario(plan)
    function = function_of(plan, extra_functionality)
    prepared = _read_again(plan, data, network)
    if extra_functionality is not None:
        return with_own_rules(prepared, extra_functionality)
    return prepared.with_inputs(lambda inputs: replace(inputs, extra_functionality=function))


def _read_again(plan: Plan, data: str | Path | None, network: pypsa.Network | None) -> Prepared:
    named = plan.study is not None and plan.study.given("network", "case")
    if network is None and not named:
        raise InputError(
            "This plan was made from a network in memory, so its inputs cannot be read again. "
            "In Python, pass it as `network`. Or save it, name it in a study file, and run that."
        )
    if network is not None and named:
        raise InputError("The plan's study names its own network. Leave out `network`.")
    study = plan.study or Study(format_version=FORMAT_VERSION, name=plan.name or "study")
    study = within_limits(study)
    study = study if data is None else study.with_overrides({"data": Path(data)})
    if study.case is not None:
        # The study names some of the case's files, such as its shares, where they were then.
        moves = search(plan.checksums, [study.data or default_folder()])
        study = validate(after_moves(study.to_dict(), moves) | {"data": study.data}, study.name)
    elif lost := [name for name in plan.checksums if not is_there(Path(name))]:
        raise InputError(
            f"The plan was made from {listed(lost)}, which cannot be found there or beside the "
            "results. Move or send the study's files together with the results."
        )
    # The plan has shown and kept these warnings already.
    texts: list[str] = []
    with notices.collect(texts, show=False):
        if plan.study is None:
            return Prepared(prepare_inputs(study, own_copy(network), require_lead_times=False))
        prepared = prepare(study, network)
    now = dict(prepared.inputs.checksums)
    then = plan.checksums
    if sorted(now.values()) != sorted(then.values()) or any(
        then.get(name, checksum) != checksum for name, checksum in now.items()
    ):
        changed = [name for name, checksum in now.items() if then.get(name) != checksum]
        raise InputError(
            f"The data has changed since the plan was made: {listed(changed or then.keys() - now)}."
            " Restore it, or run the study again."
        )
    return prepared
