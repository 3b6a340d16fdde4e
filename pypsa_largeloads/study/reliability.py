"""The keys under `reliability` and `weather_years`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pypsa_largeloads.io import limits
from pypsa_largeloads.study.values import (
    Amount,
    Count,
    DayCount,
    File,
    Positive,
    Section,
    Share,
    SizeLimit,
    Year,
    key,
    refuse,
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
    max_event_hours: Amount | None = key("With `lole_days`, the longest that a shortage may last.")
    max_event_mw: Amount | None = key("With `lole_days`, the most that a shortage may lack.")
    exceedance: Annotated[Positive, Field(lt=1)] = key(
        "The chance that a year may have an event beyond each of those two limits.", 0.01
    )
    outage_rates: File | None = key(
        "A time series of forced outage rates, with a column for each technology or plant whose "
        "rate varies."
    )
    samples: Annotated[Count, Field(ge=2), SizeLimit(limits.MAX_SAMPLES)] = key(
        "The sampled years that judge `lole_days`.", 1000
    )

    @property
    def has_target(self) -> bool:
        return bool(self.given("unserved_share", "lole_days"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits = self.given("max_event_hours", "max_event_mw")
        refuse({"a limit on events needs lole_days": bool(limits) and self.lole_days is None})
        return self


class WeatherYear(Section):
    """One of several years of weather."""

    file: File | None = key("Its time series: a table or a network. Default: the network's own.")
    weight: Positive = key("How often it occurs, against the others.", 1.0)
    outage_rates: File | None = key("Its own columns of `reliability.outage_rates`.")
