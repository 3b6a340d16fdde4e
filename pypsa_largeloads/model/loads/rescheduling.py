"""What shifting and moving share: work that leaves one hour or place, and arrives at another."""

import pypsa
from linopy import LinearExpression

from pypsa_largeloads.model.core import algebra, settings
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


def define_limits(n: pypsa.Network, places: Places, kind: str) -> LinearExpression | None:
    """out <= share x demand; in <= spare share x size. Returns out - in, if the kind is on."""
    config = settings.read(n, kind).get(places.sector)
    if config is None:
        return None
    leaving = places.dispatch(f"{kind}_out")
    arriving = places.dispatch(f"{kind}_in")
    movable = config["share"] * places.demand_mw
    spare = config["spare_share"] * places.connected_mw
    algebra.add_rows(f"{kind}_out_limit:{places.sector}", leaving, "<=", movable)
    algebra.add_rows(f"{kind}_in_limit:{places.sector}", arriving, "<=", spare)
    return leaving - arriving
