"""The private parts of PyPSA that the package uses still work, and no other module uses any."""

import ast
from pathlib import Path

import pytest
from model.tiny import island, network

import pypsa_largeloads
from pypsa_largeloads.model.core import pypsa_internals

PACKAGE = Path(pypsa_largeloads.__file__).parent


def small():
    n = network([2025, 2026], steps=2)
    island(n, "a", load=1, dear=10)
    return n


@pytest.mark.parametrize("by_period", [True, False])
def test_pypsa_records_how_the_model_was_built(by_period):
    n = small()
    n.optimize.create_model(multi_investment_periods=by_period, include_objective_constant=False)
    assert pypsa_internals.built_by_period(n) is by_period


def test_an_empty_model_is_attached_as_pypsa_attaches_its_own():
    usual, ours = small(), small()
    m = usual.optimize.create_model(multi_investment_periods=True, include_objective_constant=False)
    assert pypsa_internals.attach_empty_model(ours) is ours.model
    assert ours.model.parameters["snapshots"].equals(m.parameters["snapshots"])
    # Only the constraints read the one attribute that is left out.
    assert vars(usual).keys() - vars(ours).keys() == {"_linearized_uc"}
    assert type(ours._optimize_window) is type(usual._optimize_window)
    assert ours._multi_invest == usual._multi_invest


def test_no_other_module_names_a_private_attribute_that_the_package_does_not_define():
    trees = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
    del trees[Path(pypsa_internals.__file__)]
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    ours = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    ours |= {node.id for node in nodes if isinstance(node, ast.Name)}
    ours |= {node.attr for node in attributes if ast.unparse(node.value) == "self"}
    usual = {"__name__", "__module__", "__qualname__", "__init__", "__dict__", "__version__"}
    usual |= {"__cause__"}
    usual |= {"_fields", "_make", "_replace"}  # A named tuple's public calls.
    usual |= {"__stdout__", "_writer"}  # The second is openpyxl's, and only tidies up if it can.
    assert {node.attr for node in attributes if node.attr.startswith("_")} - ours - usual == set()
