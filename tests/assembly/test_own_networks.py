from pathlib import Path

import pytest
from study_kit import GAS, annual_mwh, quiet, study

from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning.optimize import optimize
from pypsa_largeloads.study.load import load_study

NETWORKS = Path(__file__).parents[2] / "networks"


def solved(inputs, method):
    n = build_network(inputs, choose_days(inputs))
    outcome = optimize(n, method=method, workers=1)
    assert (outcome.status, outcome.method) == ("optimal", method)
    return n, outcome.total_cost_usd


def test_the_valley_example():
    with pytest.warns(LargeLoadsWarning) as caught:
        inputs = read_inputs(load_study(NETWORKS / "valley" / "study.yaml"))
    assert any("Grain terminal" in str(warning.message) for warning in caught)
    assert inputs.notes["moves"].project.tolist() == ["Reed park"]
    mw = inputs.large_loads["data_centres"].mw
    assert mw.loc[2032].to_dict() == pytest.approx({"Riverside": 0.9 * 190, "Upland": 0.9 * 150})
    n, _ = solved(inputs, "whole")
    coal = annual_mwh(n, n.generators_t.p["Mill coal"])
    assert coal[2030] > 0 == coal[2032]


# The first lead time of each is that of a technology which the plan wants at once.
EXAMPLES = {
    "ac-dc-meshed": {
        "lead_times": {"wind": 1, "gas": 0, "DC": 0, "line": 0},
        "large_loads": {"a": {"mw": {"London": 300}}},
    },
    "storage-hvdc": {
        "lead_times": {"wind": 1, "gas": 0, "battery": 0, "link": 0, "line": 0},
        "large_loads": {"a": {"mw": {"1": 300}}},
    },
    "model-energy": {
        "lead_times": {
            "solar": 1,
            "wind": 1,
            **dict.fromkeys(["battery storage", "hydrogen storage"], 0),
            **dict.fromkeys(["electrolysis", "turbine"], 1),
        },
        "large_loads": {"a": {"mw": {"electricity": 300}}},
        "days": {"count": 3},
    },
    "scigrid-de": {
        "lead_times": {"Nuclear": 1},
        "technologies": {"Nuclear": GAS},
        "large_loads": {"a": {"mw": {"1": 300}}},
    },
}


@quiet
@pytest.mark.parametrize(
    "name",
    [
        *(name for name in EXAMPLES if name != "scigrid-de"),
        pytest.param("scigrid-de", marks=pytest.mark.slow),
    ],
)
def test_pypsas_examples_take_lead_times_and_a_large_load(public_data, name):
    network = open_network(public_data / "pypsa-examples" / f"{name}.nc")
    # A line that may stay unbuilt would make the model mixed-integer.
    network.lines["s_nom_min"] = network.lines["s_nom_min"].clip(lower=1.0)
    common = {"years": {"last": 2026}, "costs": {"discount_rate": 0.05, "unserved": 1e4}}
    inputs = read_inputs(study(**common, **EXAMPLES[name]), network)
    n, whole = solved(inputs, "whole")
    if method := {"scigrid-de": "interior_point", "storage-hvdc": "benders"}.get(name):
        assert solved(inputs, method)[1] == pytest.approx(whole, rel=1e-4)

    feeder = n.links_t.p0[assets.with_role(n, "Link", "large_load").index].sum(axis=1)
    shed = n.generators_t.p[n.generators.index[n.generators.sector == "a"]].sum(axis=1)
    assert (feeder + shed).to_numpy() == pytest.approx(300, abs=1e-2)
    slow = next(iter(inputs.study.lead_times))
    plants = n.generators[n.generators.carrier == slow]
    assert (n.generators_t.p.loc[2025, plants.index].max() <= plants.p_nom + 1e-2).all()
    assert (n.generators_t.p.loc[2026, plants.index].max() > plants.p_nom + 1).any()
