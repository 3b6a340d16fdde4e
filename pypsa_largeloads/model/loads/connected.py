"""The demand that is connected, which is what every rule that follows demand must count."""

import pypsa
from linopy import LinearExpression

from pypsa_largeloads.model.core import algebra, electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.places import Places

# The variable, by snapshot, of a load that `headroom` tries out. The model holds it at zero.
EXTRA_LOAD = "extra_load_mw"


def is_decided(n: pypsa.Network) -> bool:
    """Whether the connected demand is a decision, and not simply the stated demand."""
    return bool(settings.read(n, "delay") or settings.read(n, EXTRA_LOAD))


def connected_demand_mw(n: pypsa.Network, horizon: Horizon) -> LinearExpression:
    """Stated electric demand[s] - the sum over regions of shape[s, region] x deferred[p, region].

    It is the demand before any is curtailed, shifted or unserved.
    """
    m = n.model
    stated = electricity.demand_mw(n, horizon)
    demand = algebra.constant(m, algebra.array(stated.sum(axis=1), horizon.axis))
    for sector in settings.read(n, "delay"):
        regions = Places.regions(n, horizon, sector)
        deferred = m[f"deferred_mw:{sector}"].to_linexpr().rename(region="place")
        electric = algebra.array(regions.names.isin(stated.columns), regions.names)
        demand -= (algebra.in_snapshots(horizon, deferred) * regions.shape * electric).sum("place")
    if settings.read(n, EXTRA_LOAD):
        if EXTRA_LOAD not in m.variables:
            m.add_variables(0, algebra.array(0.0, horizon.axis), name=EXTRA_LOAD)
        demand += m[EXTRA_LOAD].to_linexpr()
    return demand
