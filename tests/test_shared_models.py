"""A model that is shared between tests is the one that PyPSA would have built."""

import pandas as pd
import shared_models
from dispatch_kit import GAS, mesh
from pypsa.optimization.optimize import OptimizationAccessor
from study_kit import built, quiet

from pypsa_largeloads.solver.building import build_model

pytestmark = quiet


def test_a_copy_and_its_network_are_as_if_newly_built(monkeypatch):
    monkeypatch.setattr(OptimizationAccessor, "create_model", shared_models.create_model_once)
    first, second = (
        built(mesh(0, days=1), lead_times={"gas": 1}, technologies={"gas": GAS}) for _ in range(2)
    )
    monkeypatch.setattr(shared_models, "_KEPT", {})
    new = build_model(first)
    monkeypatch.delattr(shared_models, "create_model")
    copy = build_model(second)
    assert copy.model is not new.model and copy.lp.fingerprint() == new.lp.fingerprint()
    assert vars(first).keys() == vars(second).keys()
    for c in first.components:
        tables = (n.c[c.name].static.drop(columns="obj", errors="ignore") for n in (first, second))
        pd.testing.assert_frame_equal(*tables)


def test_any_change_to_a_network_asks_for_another_model():
    n = mesh(0, days=1)
    digests = [shared_models.digest(n, {}), shared_models.digest(n, {"any": "option"})]
    for table, column in (
        (n.lines, "x"),
        (n.carriers, "co2_emissions"),
        (n.loads_t.p_set, "mill"),
        (n.snapshot_weightings, "stores"),
    ):
        table.loc[table.index[-1], column] += 1e-12
        digests.append(shared_models.digest(n, {}))
    assert len(set(digests)) == len(digests)
