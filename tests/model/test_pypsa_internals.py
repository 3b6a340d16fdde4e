"""The private parts of PyPSA that the package uses still work, and no other module uses any."""

import ast
from pathlib import Path
from unittest.mock import patch

import pypsa
import pytest
from model.tiny import island, network

import pypsa_largeloads
from pypsa_largeloads import pypsa_internals
from pypsa_largeloads.solver.matrices import Built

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


def test_without_repeats_pypsa_builds_the_same_model_with_fewer_searches():
    """The ring closes in the second of three years, when the first plant is gone."""
    usual, ours = (network([2025, 2026, 2027]) for _ in range(2))
    for n in (usual, ours):
        island(n, "a", load=1, dear=10)
        n.add("Generator", "old", bus="a", p_nom=1, build_year=2000, lifetime=26)
        n.add("Bus", "b")
        n.add("Line", ["old", "new"], bus0="a", bus1="b", x=1, s_nom=1, build_year=[0, 2026])
    terms = {"multi_investment_periods": True, "include_objective_constant": False}
    expected = Built.of(usual.optimize.create_model(**terms))
    with (
        patch.object(pypsa.networks, "find_cycles", wraps=pypsa.networks.find_cycles) as search,
        pypsa_internals.without_repeats(ours),
    ):
        found = Built.of(ours.optimize.create_model(**terms))
    assert found.lp.fingerprint() == expected.lp.fingerprint() and search.call_count == 2
    assert vars(ours).keys() == vars(usual).keys()
    assert vars(ours.c.lines).keys() == vars(usual.c.lines).keys()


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
