"""Run every hook that the network has settings for."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads.hooks import (
    days,
    extendables,
    large_loads,
    operating_limits,
    orders,
    peak,
    settings,
    spill,
    support,
    unserved,
)
from pypsa_largeloads.hooks.fleet import Fleet
from pypsa_largeloads.hooks.horizon import Horizon


def extra_functionality(n: pypsa.Network, snapshots: Any) -> None:
    """Add the large-load model to `n.model`. Pass this to `n.optimize`.

    To combine it with your own function, call it first: yours can then use the expressions
    `capacity_mw` and `ordered_mw` of `n.model.expressions`.
    """
    if settings.META_KEY not in n.meta and (
        n.has_scenarios or not isinstance(n.snapshots, pd.MultiIndex)
    ):
        return
    if "capacity_mw" in n.model.expressions:
        # A user's function may call this, and also be handed to a solver that has done so.
        return
    support.check_model(n)
    horizon = Horizon.of(n, snapshots)
    fleet = Fleet.of(n, horizon)
    support.check_fleet(n, fleet)

    orders.define_orders(n, horizon, fleet)
    orders.define_fixed_om(n, horizon, fleet)
    operating_limits.define_operating_limits(n, horizon, fleet)
    extendables.define_extendable_lags(n, horizon, fleet)
    fleet.publish(n.model, horizon)

    peak.define_peak_capacity(n, horizon, fleet)
    large_loads.define_fixed_split(n, horizon)
    large_loads.define_shared_bus_limits(n)
    unserved.define_unserved(n, horizon)
    spill.define_spill(n)
    days.define_days(n, horizon)
