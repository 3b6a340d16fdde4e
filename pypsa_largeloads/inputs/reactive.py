"""A load keeps its power factor as it grows and as it follows the hours."""

import pypsa

from pypsa_largeloads.model.core import assets

MVAR_PER_MW = "mvar_per_mw"


def keep_power_factors(n: pypsa.Network) -> None:
    """Note each load's mean MVAr over its mean MW, unless the network has it or no MVAr at all."""
    if not assets.extremes(n, "Load", "q_set").any(axis=None):
        return
    mvar, mw = (n.get_switchable_as_dense("Load", name).mean() for name in ("q_set", "p_set"))
    stated = assets.column(n, "Load", MVAR_PER_MW, float("nan"))
    n.c.loads.static[MVAR_PER_MW] = stated.fillna(mvar / mw.where(mw != 0))
