"""Large loads that send some of their work to another place in the same hour."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import rows
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads import rescheduling
from pypsa_largeloads.model.loads.places import Places


def allow_moving(
    n: pypsa.Network,
    sector: str,
    *,
    usd_per_mwh: ByYear,
    share: float,
    spare_share: float | None = None,
) -> None:
    """Let each place send up to `share` of its demand to the sector's others, at a price.

    A place may take `spare_share` of its own stated MW on top of its demand. That is `share`
    unless given.
    """
    rescheduling.allow(n, sector, "move", usd_per_mwh, share, spare_share)


def define_moving(n: pypsa.Network, horizon: Horizon, places: Places) -> None:
    """Sum over a sector's places of (moved out - moved in) = 0, in each snapshot."""
    labels = rescheduling.define_limits(n, horizon, places, "move")
    if labels is not None:
        balance = rows.Terms(np.array([1.0, -1.0]), labels, np.zeros(places.shape.shape)).merged()
        like = rows.snapshot_grid(n.model, "Generator-p", pd.Index([places.sector], name="sector"))
        balance.add(n.model, f"move_balance:{places.sector}", like, "=")
