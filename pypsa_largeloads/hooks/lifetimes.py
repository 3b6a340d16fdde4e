"""When a site exists, can be ordered at, and pays. Every component follows these rules."""

import pypsa

from pypsa_largeloads.hooks import settings


def set_first_year(n: pypsa.Network, year: int) -> None:
    """Say when the plan's first orders are placed, if the network has only its later periods."""
    settings.write(n, "lifetimes", {"first_year": int(year)})
