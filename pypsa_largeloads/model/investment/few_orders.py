"""The wish for few orders, which `optimize` follows among the plans within its gap."""

import pypsa

from pypsa_largeloads.model.core import settings

_SECTION = "few_orders"


def prefer_few_orders(n: pypsa.Network, applies: bool = True) -> None:
    """Say whether `optimize` may use a part of its gap to merge orders and drop tiny ones.

    It does so by default. PyPSA's own `n.optimize` never does.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    applies : bool
        False keeps the cheapest plan that the solver finds, however many orders it has.

    Examples
    --------
    >>> ll.prefer_few_orders(n, False)
    """
    settings.write(n, _SECTION, {"applies": bool(applies)})


def is_preferred(n: pypsa.Network) -> bool:
    """Whether the network has orders to decide, and wants few."""
    return settings.read(n, _SECTION).get("applies", True) and not settings.plan_is_fixed(n)
