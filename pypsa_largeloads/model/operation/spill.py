"""Generation that is spilled, at a price."""

import warnings

import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import algebra, assets, electricity, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon

ROLE = "spill"


def allow_spill(n: pypsa.Network, usd_per_mwh: float, *, bounded: bool = True) -> None:
    """Let power that a plant must produce be spilled at a price. Its fuel is still burnt.

    This adds a Generator with `sign=-1` and the role "spill" at each bus that a plant feeds.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    usd_per_mwh : float
        The price of spilled energy, in USD/MWh.
    bounded : bool
        False lets a bus spill more than it generates.

    Examples
    --------
    >>> ll.allow_spill(n, 100)
    """
    price = settings.number(usd_per_mwh, "The price of spilled generation")
    settings.write(n, ROLE, {"bounded": bool(bounded)})
    buses = n.buses.index[n.buses.index.isin(pd.concat(_producers(n))["bus"])]
    assets.replace_generators(
        n,
        f"{ROLE} " + buses,
        role=ROLE,
        carrier=ROLE,
        bus=buses.to_numpy(),
        marginal_cost=price,
        sign=-1.0,
    )


def _producers(n: pypsa.Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The generators of electricity, and the ports by which Links and Processes deliver it."""
    # Output that can be negative would turn the limit on spill into a limit on that output.
    generators = electricity.power_plants(n)
    plants = electricity.fuelled_plants(n, electricity.conversions(n))
    direction = {plant.asset: plant.direction for plant in plants if not plant.two_way}
    ports = electricity.ports(n)
    delivers = ports["rate"] * ports["asset"].map(direction).astype(float) > 0
    delivers &= ports["bus"].isin(electricity.buses_and_regions(n)) & (ports["delay"] == 0)
    return generators.loc[~generators["two_way"], ["bus", "sign"]], ports[delivers]


def define_spill(n: pypsa.Network, horizon: Horizon) -> None:
    """spill[s, bus] <= sum of the output of the bus's plants."""
    spills = assets.with_role(n, "Generator", ROLE)
    config = settings.read(n, ROLE)
    if not config:
        return
    generators, ports = _producers(n)
    fed = pd.Index([*generators["bus"], *ports["bus"]])
    missed = fed.difference(spills["bus"])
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
    output = algebra.dispatch(m, horizon, "Generator-p", generators.index)
    output *= algebra.array(generators["sign"], output.indexes["name"])
    made = algebra.sum_groups(output, "name", buses.get_indexer(generators["bus"]), buses)
    if len(ports):
        flows = electricity.port_flows_mw(n, horizon, ports)
        made += algebra.sum_groups(flows, "port", buses.get_indexer(ports["bus"]), buses)
    spilled = algebra.dispatch(m, horizon, "Generator-p", spills.index, buses)
    algebra.add_rows("spill_limit", spilled, "<=", made)
