"""What shifting and moving share: work that leaves one hour or place, and arrives at another."""

import numpy as np
import pypsa

from pypsa_largeloads.model.core import settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads import flexibility
from pypsa_largeloads.model.loads.places import Places


def allow(
    n: pypsa.Network, sector: str, kind: str, price: ByYear, share: float, spare: float | None
) -> None:
    """Add the measures "<kind>_out", which bears the price, and "<kind>_in"."""
    flexibility.check_sector(n, sector)
    values = settings.shares(f"{kind} of {sector!r}", share=share)
    what = f"spare_share of {kind} of {sector!r}"
    values["spare_share"] = values["share"] if spare is None else settings.number(spare, what)
    flexibility.add_measure(n, sector, f"{kind}_out", price)
    flexibility.add_measure(n, sector, f"{kind}_in")
    settings.write(n, kind, {sector: values})


def define_limits(
    n: pypsa.Network, horizon: Horizon, places: Places, kind: str
) -> np.ndarray | None:
    """out <= share x demand; in <= spare share x size. Returns the labels of both, if it is on."""
    config = settings.read(n, kind).get(places.sector)
    if config is None:
        return None
    labels = flexibility.dispatch(n, places, f"{kind}_out", f"{kind}_in")
    leaving = places.at_most(horizon, labels[..., 0], config["share"] * places.shape)
    flexibility.add_hourly(n, places, f"{kind}_out_limit", leaving)
    arriving = places.at_most(horizon, labels[..., 1], config["spare_share"])
    flexibility.add_hourly(n, places, f"{kind}_in_limit", arriving)
    return labels
