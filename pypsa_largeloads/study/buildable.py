"""The keys under `corridors`, `reserves` and `losses`."""

from typing import Annotated

from pydantic import Field

from pypsa_largeloads.io import limits
from pypsa_largeloads.study.values import (
    Amount,
    ByYear,
    Count,
    Duration,
    Names,
    Positive,
    Section,
    Share,
    Text,
    key,
)


class Corridor(Section):
    """A new line, which is built whole or not at all."""

    bus0: Text | None = key("The bus at one end.")
    bus1: Text | None = key("The bus at the other end.")
    beside: Text | None = key("An existing line to which this adds a circuit like its own.")
    mw: Positive | None = key("The rating.")
    x: Positive | None = key("The reactance in ohms.")
    r: Amount | None = key("The resistance in ohms, which `losses` needs.")
    capital_usd: ByYear | None = key("The overnight cost of the whole line.")
    lead_time_years: Duration | None = key("Whole years from the order to service.")
    lifetime_years: Annotated[Duration, Field(ge=1)] | None = key(
        "The years that it serves. Default: those of the technology `line`."
    )


class Reserves(Section):
    """Spare capacity that must stand ready in every hour."""

    mw: ByYear | None = key("A fixed part of the requirement.")
    load_share: Share | None = key("The part that is a share of the hour's demand.")
    renewable_share: Share | None = key("The part that is a share of wind and solar output.")
    renewables: Names | None = key(
        "The technologies that count as wind and solar. Default: the weather-driven plants."
    )
    providers: dict[Text, Share] | None = key(
        "The most that each technology or sector may offer, as a share of its size."
    )
    hours: Positive = key(
        "How long storage, or a plant with limited energy, must be able to deliver its reserve.",
        1.0,
    )
    shortfall_usd_per_mwh: Amount | None = key(
        "The price of missing reserve. Default: a quarter of the lowest price of unserved demand."
    )
    gives_way: bool = key(
        "Whether the reserve gives way before load is shed. If not, it must be met unless it has "
        "a price.",
        True,
    )


class Losses(Section):
    """Losses on lines and transformers."""

    segments: Annotated[Count, Field(ge=1, le=limits.MAX_SEGMENTS)] = key(
        "How many tangents approximate a branch's losses in each direction.", 3
    )
