"""Large loads that send some of their work to another place in the same hour."""

import pypsa

from pypsa_largeloads.model.core import algebra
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


def define_moving(n: pypsa.Network, places: Places) -> None:
    """Sum over a sector's places of (moved out - moved in) = 0, in each snapshot."""
    moved = rescheduling.define_limits(n, places, "move")
    if moved is not None:
        algebra.add_rows(f"move_balance:{places.sector}", moved.sum("place"), "=", 0.0)
