"""Large loads that do some of their work at another time of the same day."""

import pypsa

from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads import flexibility, rescheduling
from pypsa_largeloads.model.loads.places import Places


def allow_shifting(
    n: pypsa.Network,
    sector: str,
    *,
    usd_per_mwh: ByYear,
    share: float,
    spare_share: float | None = None,
) -> None:
    """Let each place shift up to `share` of any hour's demand within the day, at a price.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    sector : str
        A sector that `add_large_load` has added.
    usd_per_mwh : float or dict of int to float
        The price of shifted energy, in USD/MWh.
    share : float
        The most that a place shifts out of any hour, over its demand, from 0 to 1.
    spare_share : float, optional
        What a place may take on top of its demand, over its stated MW. By default it is `share`.

    Examples
    --------
    >>> ll.allow_shifting(n, "data centres", usd_per_mwh=10, share=0.2)
    """
    rescheduling.allow(n, sector, "shift", usd_per_mwh, share, spare_share)


def define_shifting(n: pypsa.Network, places: Places) -> None:
    """Sum over a day of hours x (shifted out - shifted in) = 0, at each place."""
    shifted = rescheduling.define_limits(n, places, "shift")
    if shifted is not None:
        flexibility.add_daily(n, places, "shift_balance", shifted, "=")
