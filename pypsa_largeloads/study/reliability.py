"""The keys under `reliability` and `weather_years`."""

from typing import Annotated

from pydantic import Field

from pypsa_largeloads.io import limits
from pypsa_largeloads.study.values import (
    Count,
    DayCount,
    File,
    Positive,
    Section,
    Share,
    SizeLimit,
    Year,
    key,
)


class Reliability(Section):
    """Limits on unserved energy and on days with a shortage, which the plan is made to meet."""

    unserved_share: Share | None = key(
        "The most of a year's demand that may go unserved on all its days: 0.00002 is 0.002%. "
        "Without it, the plan is not tested."
    )
    first_year: Year | None = key(
        "The first year that must meet it. Default: the first that an order can reach."
    )
    days_per_round: Annotated[DayCount, Field(ge=1)] = key(
        "The most real days added in a round.", 3
    )
    rounds: Annotated[Count, Field(ge=1), SizeLimit(limits.MAX_ROUNDS)] = key(
        "The most rounds of repair.", 6
    )
    max_usd_per_mwh: Positive = key(
        "A year is out of reach if serving its last MWh would cost more than this.", 1e6
    )
    lole_days: Positive | None = key(
        "The most days a year with a shortage, in expectation over random outages: 0.1 is one day "
        "in ten years."
    )
    samples: Annotated[Count, Field(ge=2), SizeLimit(limits.MAX_SAMPLES)] = key(
        "The sampled years that judge `lole_days`.", 1000
    )

    @property
    def has_target(self) -> bool:
        return bool(self.given("unserved_share", "lole_days"))


class WeatherYear(Section):
    """One of several years of weather."""

    file: File | None = key("Its time series: a table or a network. Default: the network's own.")
    weight: Positive = key("How often it occurs, against the others.", 1.0)
