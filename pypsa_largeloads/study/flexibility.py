"""The keys under a sector's `flexibility`. They are the arguments of the hooks' setters."""

from typing import Annotated, Literal

from pydantic import Field

from pypsa_largeloads.study.values import Amount, ByYear, Duration, Section, Share, key


class Curtailment(Section):
    """Demand that is dropped, within a budget."""

    usd_per_mwh: ByYear = Field(description="The price of curtailed energy.")
    energy_share: Share = Field(description="The most of the sector's annual energy to drop.")
    budget: Literal["sector", "place"] = key(
        "Whether `energy_share` holds for the sector as a whole, or for each of its places.",
        "sector",
    )
    depth: Share = key("The most of an hour's demand to drop.", 1.0)
    hours_per_day: Annotated[Amount, Field(le=24)] | None = key(
        "The most to drop in a day, in hours of that day's mean demand."
    )
    peak_credit: Share = key("The share of the curtailable MW that comes off the peak.", 0.0)


class Rescheduling(Section):
    """Work that is done at another hour of the day, or at another place."""

    usd_per_mwh: ByYear = Field(description="The price of the energy that leaves.")
    share: Share = Field(description="The most of an hour's demand that may leave.")
    spare_share: Amount | None = key(
        "The most that may arrive, as a share of the stated MW. Default: `share`."
    )


class Backup(Section):
    """Generators on the site, which serve only its own load."""

    usd_per_mwh: ByYear = Field(description="Their fuel and running cost.")
    share: Share = Field(description="Their size, as a share of the stated MW.")
    co2_t_per_mwh: Amount = Field(description="Their CO2 per unit of output.")
    hours_per_year: Annotated[Amount, Field(le=8760)] | None = key(
        "The most full-load hours in a year."
    )
    peak_credit: Share = key("The share of their size that comes off the peak.", 0.0)


class Delay(Section):
    """Load that is connected later than asked."""

    usd_per_mw_year: ByYear = Field(description="The price of a MW that waits a year.")
    share: Share = Field(description="The most of a region's stated MW that may be waiting.")
    max_years: Duration | None = key("The longest wait.")
    peak_credit: Share = key("The share of the waiting MW that comes off the peak.", 1.0)


class Flexibility(Section):
    """What a sector can do for the grid. Each measure is off unless it is given."""

    curtailment: Curtailment | None = key("Drop some demand.")
    shifting: Rescheduling | None = key("Shift demand within a day.")
    moving: Rescheduling | None = key("Move demand between the sector's regions.")
    backup: Backup | None = key("Run on-site generators.")
    delay: Delay | None = key("Connect part of the load later.")
