"""A price on CO2."""

import pypsa

from pypsa_largeloads.model.core import algebra, discounting, ledger, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.policy import emissions

_WHAT = "The CO2 price"


def set_co2_price(n: pypsa.Network, usd_per_tonne: ByYear) -> None:
    """Charge each tonne of CO2, at one price or at a price for every period.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    usd_per_tonne : float or dict of int to float
        The price in USD per tonne of CO2.

    Examples
    --------
    >>> ll.set_co2_price(n, 50)
    """
    price = settings.pack_by_year(usd_per_tonne, _WHAT)
    settings.every_year(price, Horizon.of(n, n.snapshots).periods, _WHAT)
    settings.write(n, "co2_price", {"usd_per_tonne": price})


def define_co2_price(n: pypsa.Network, horizon: Horizon) -> None:
    """Cost[p] = price[p] x emissions[p]."""
    config = settings.read(n, "co2_price")
    if not config:
        return
    price = settings.every_year(config["usd_per_tonne"], horizon.periods, _WHAT)
    hourly = emissions.tonnes_per_hour(n, horizon, _WHAT)
    tonnes = algebra.sum_periods(horizon, hourly, horizon.weights(n, "generators"))
    usd = tonnes * algebra.array(price, horizon.period_index)
    ledger.add_cost("co2", usd, discounting.period_weights(n, horizon))
