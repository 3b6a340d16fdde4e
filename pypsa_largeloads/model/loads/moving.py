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

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    sector : str
        A sector that `add_large_load` has added.
    usd_per_mwh : float or dict of int to float
        The price of moved energy, in USD/MWh.
    share : float
        The most that a place sends in any hour, over its demand, from 0 to 1.
    spare_share : float, optional
        What a place may take on top of its demand, over its stated MW. By default it is `share`.

    Examples
    --------
    >>> ll.allow_moving(n, "data centres", usd_per_mwh=20, share=0.1)
    """
    rescheduling.allow(n, sector, "move", usd_per_mwh, share, spare_share)


def define_moving(n: pypsa.Network, places: Places) -> None:
    """Sum over a sector's places of (moved out - moved in) = 0, in each snapshot."""
    moved = rescheduling.define_limits(n, places, "move")
    if moved is not None:
        algebra.add_rows(f"move_balance:{places.sector}", moved.sum("place"), "=", 0.0)
