"""Large loads that the operator may cut first in an emergency."""

import pypsa

from pypsa_largeloads.model.core import settings
from pypsa_largeloads.model.loads import flexibility

NAME = "cut_first"


def set_cut_first(n: pypsa.Network, sector: str, cut_first: bool = True) -> None:
    """Let the operator cut a sector before any other load, when plants fail.

    Its cuts are then no loss of load, in `adequacy` and in the loss-of-load standard. The plan's
    own dispatch and its peak requirement still serve it.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    sector : str
        A sector that `add_large_load` has added.
    cut_first : bool
        False makes it firm again.

    Examples
    --------
    >>> ll.set_cut_first(n, "data centres")
    """
    flexibility.check_sector(n, sector)
    settings.write(n, NAME, {sector: bool(cut_first)})


def sectors_cut_first(n: pypsa.Network) -> list[str]:
    """The names of those sectors."""
    return [sector for sector, is_first in settings.read(n, NAME).items() if is_first]
