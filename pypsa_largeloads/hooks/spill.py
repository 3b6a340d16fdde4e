"""Generation that is spilled, at a price."""

import warnings

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.hooks import assets, rows, settings

ROLE = "spill"


def allow_spill(n: pypsa.Network, usd_per_mwh: float, *, bounded: bool = True) -> None:
    """Let output that a generator must produce be spilled at a price. Its fuel is still burnt.

    This adds a Generator with `sign=-1` and the role "spill" at each bus that has a generator.
    `bounded=False` lets a bus spill more than it generates.
    """
    price = settings.number(usd_per_mwh, "The price of spilled generation")
    settings.write(n, ROLE, {"bounded": bool(bounded)})
    buses = n.buses.index[n.buses.index.isin(_producers(n)["bus"])]
    assets.replace_generators(
        n,
        f"{ROLE} " + buses,
        role=ROLE,
        carrier=ROLE,
        bus=buses.to_numpy(),
        marginal_cost=price,
        sign=-1.0,
    )


def _producers(n: pypsa.Network) -> pd.DataFrame:
    generators = assets.own(n, "Generator")
    # Output that can be negative would turn the limit on spill into a limit on that output.
    lowest = n.get_switchable_as_dense("Generator", "p_min_pu").min()[generators.index]
    return generators[(generators["sign"] > 0) & (lowest >= 0)]


def define_spill(n: pypsa.Network) -> None:
    """spill[s, bus] <= sum of the output of the bus's generators."""
    spills = assets.with_role(n, "Generator", ROLE)
    config = settings.read(n, ROLE)
    if not config:
        return
    producers = _producers(n)
    missed = pd.Index(producers["bus"]).difference(spills["bus"])
    if len(missed):
        warnings.warn(
            f"The generators at {assets.listed(missed)} were added after allow_spill, so their "
            "output cannot be spilled. Call allow_spill again to cover them.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    m = n.model
    rows.lift_upper_limit(m, spills.index)
    if spills.empty or not config["bounded"]:
        return
    buses = pd.Index(spills["bus"], name="bus")
    at_bus = rows.members(buses.get_indexer(producers["bus"]), len(buses))
    output = rows.pick(rows.labels_of(m, "Generator-p", producers.index), at_bus)
    labels = np.dstack([rows.labels_of(m, "Generator-p", spills.index), output])
    coeffs = np.column_stack(
        [np.ones(len(buses)), -rows.pick(producers["sign"].to_numpy(), at_bus)]
    )
    excess = rows.Terms(coeffs, labels, np.zeros(labels.shape[:2]))
    excess.add(m, "spill_limit", rows.snapshot_grid(m, "Generator-p", buses))
