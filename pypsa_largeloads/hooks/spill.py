"""Generation that is spilled, at a price."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.hooks import assets, rows, settings, unserved

ROLE = "spill"


def allow_spill(n: pypsa.Network, usd_per_mwh: float, *, bounded: bool = True) -> None:
    """Let output that a generator must produce be spilled at a price. Its fuel is still burnt.

    This adds a Generator with `sign=-1` and the role "spill" at each bus that has a generator.
    `bounded=False` lets a bus spill more than it generates.
    """
    price = settings.number(usd_per_mwh, "The price of spilled generation")
    settings.write(n, ROLE, {"bounded": bool(bounded)})
    buses = n.buses.index[n.buses.index.isin(_producers(n)["bus"])]
    unserved.replace_generators(n, ROLE, buses, marginal_cost=price, sign=-1.0)


def _producers(n: pypsa.Network) -> pd.DataFrame:
    generators = assets.own(n, "Generator")
    return generators[(generators["sign"] > 0) & (generators["p_min_pu"] >= 0)]


def define_spill(n: pypsa.Network) -> None:
    """spill[s, bus] <= sum of the output of the bus's generators."""
    spills = assets.with_role(n, "Generator", ROLE)
    if spills.empty:
        return
    m = n.model
    limit = rows.Rows(m, "Generator-fix-p-upper")
    limit.keep[:, limit.names.get_indexer(spills.index)] = False
    limit.save()
    if not settings.read(n, ROLE).get("bounded", True):
        return
    producers, buses = _producers(n), pd.Index(spills["bus"], name="bus")
    at_bus = rows.members(buses.get_indexer(producers["bus"]), len(buses))
    output = rows.pick(rows.labels_of(m, "Generator-p", producers.index), at_bus)
    labels = np.dstack([rows.labels_of(m, "Generator-p", spills.index), output])
    coeffs = np.column_stack(
        [np.ones(len(buses)), -rows.pick(producers["sign"].to_numpy(), at_bus)]
    )
    excess = rows.expression(m, rows.snapshot_grid(m, "Generator-p", buses), coeffs, labels)
    m.add_constraints(excess, "<=", 0, name="spill_limit")
