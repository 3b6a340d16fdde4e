"""Every public call says what it takes, and `solve` takes PyPSA's spellings."""

import inspect
import logging
import re

import pytest
from dispatch_kit import solve, town
from pytest import approx

import pypsa_largeloads as ll


def own_members(kind):
    names = {*vars(kind), *getattr(kind, "__dataclass_fields__", ())}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def is_call(item):
    return inspect.isfunction(item) or inspect.ismethod(item)


def public_calls():
    for name in ll.__all__:
        item = getattr(ll, name)
        members = [] if inspect.isfunction(item) else own_members(item)
        calls = {name: item} | {f"{name}.{m}": getattr(item, m, None) for m in members}
        yield from ((title, call) for title, call in calls.items() if is_call(call))


def test_every_docstring_describes_each_argument_and_what_is_returned():
    lacking = []
    for name, call in public_calls():
        text, signature = inspect.getdoc(call), inspect.signature(call)
        section = text.partition("Parameters\n----------\n")[2].split("\n\n")[0]
        described = re.findall(r"^\**(\w+)", section, re.MULTILINE)
        if described != [argument for argument in signature.parameters if argument != "self"]:
            lacking.append((name, "Parameters"))
        if signature.return_annotation is not None and "Returns\n-------" not in text:
            lacking.append((name, "Returns"))
        if "." not in name and "Examples\n--------" not in text:
            lacking.append((name, "Examples"))
    assert lacking == []


def test_solve_takes_pypsas_spellings_and_logs_to_the_packages_logger(caplog):
    def at_most_60_mw(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="plant") <= 60, name="permit")

    options = {"solver_name": "highs", "solver_options": {"presolve": "off"}}
    with caplog.at_level(logging.INFO, "pypsa_largeloads"):
        plan = solve(town([50, 60, 100, 50] * 2), options | {"extra_functionality": at_most_60_mw})
    assert plan.summary["unserved_mwh"] == approx({"2025": 40 * 8760 / 4})
    assert any(record.name.startswith("pypsa_largeloads.") for record in caplog.records)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver_name": "abacus"}, "'abacus' is not installed"),
        ({"solver_name": "abacus"}, "'abacus' is not installed"),
        ({"solver_options": {"speed": "high"}}, "refuses the option speed"),
    ],
)
def test_both_spellings_of_the_solver_are_heard(options, message):
    with pytest.raises(ll.InputError, match=message):
        solve(town(), options)
