"""The keys under `technologies`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pypsa_largeloads.study.values import (
    Amount,
    ByYear,
    Duration,
    Efficiency,
    Factor,
    File,
    FileOrDay,
    NumberByYear,
    Positive,
    PositiveByYear,
    Section,
    Share,
    Text,
    WordOrNames,
    Year,
    key,
    refuse,
)

CAPITAL_KEYS = ("capital_usd_per_mw", "capital_usd_per_mw_km", "capital_usd_per_mw_mile")
GENERATOR_KEYS = (
    "fuel_usd_per_mmbtu",
    "heat_rate_mmbtu_per_mwh",
    "co2_kg_per_mmbtu",
    "co2_t_per_mwh",
    "min_output",
    "max_output",
    "availability",
    "must_run",
    "ramp_per_minute",
)
STORAGE_KEYS = ("storage_hours", "round_trip_efficiency")


class Technology(Section):
    """Costs, sites and limits of one technology. A key left out keeps the network's own."""

    capital_usd_per_mw: ByYear | None = key(
        "Overnight cost in the year of the order (per MWh for a Store). "
        "A year without one cannot be ordered in."
    )
    capital_usd_per_mw_km: ByYear | None = key("The same per km of a line's or link's length.")
    capital_usd_per_mw_mile: ByYear | None = key("The same per mile.")
    fixed_om_usd_per_mw_year: ByYear | None = key(
        "Fixed O&M, charged on existing capacity too. Required where orders are allowed."
    )
    variable_usd_per_mwh: NumberByYear | None = key(
        "Variable O&M. With the fuel cost, it replaces the network's marginal cost."
    )
    fuel_usd_per_mmbtu: ByYear | None = key("Fuel price. Needs the heat rate and variable O&M.")
    heat_rate_mmbtu_per_mwh: PositiveByYear | None = key(
        "Fuel burnt per MWh. Replaces the network's efficiency."
    )
    co2_kg_per_mmbtu: Amount | None = key("CO2 per unit of fuel. Needs the heat rate.")
    co2_t_per_mwh: Amount | None = key("CO2 per unit of output, where no heat rate is given.")
    lifetime_years: Annotated[Duration, Field(ge=1)] | None = key(
        "Years that new capacity serves. Without it, it never retires, and its annuity is "
        "that of 30 years."
    )
    sites: WordOrNames | None = key(
        "Where orders are allowed: `existing` (the default with a capital cost), `all` buses, "
        "`none`, or a list of buses (of branch names, for lines, links and transformers)."
    )
    kind: Literal["generator", "storage"] | None = key(
        "What a technology is that the network does not have yet."
    )
    like: Text | None = key(
        "The asset whose profile and limits new sites copy. "
        "Default: the nearest asset of the same technology."
    )
    max_order_mw: Amount | None = key("Largest order per site and year.")
    unit_mw: Positive | None = key("Orders come in whole multiples of this.")
    reconductor_factor: Factor | None = key(
        "For `line` and `transformer`: the rating that new conductors can reach, over the present "
        "one. Beyond it, an order is further circuits. Default: 2."
    )
    ratings: File | None = key("For `dynamic rating`: a time series of MW, a column a line.")
    may_retire: bool | None = key(
        "Existing capacity may close early, and then stops paying fixed O&M."
    )
    forced_outage_rate: Annotated[Share, Field(lt=1)] | None = key(
        "The share of the time that a unit is out of service by chance."
    )
    mean_repair_hours: Positive | None = key("The mean length of a forced outage.")
    outage_unit_mw: Positive | None = key(
        "The size of the units into which sites are split for random outages. Default: `unit_mw`."
    )
    first_order_year: Year | None = key("No order is placed before this year.")
    min_output: Share | None = key("Lowest output, as a share of capacity.")
    max_output: Share | None = key(
        "Highest output, as a share of capacity. An hourly profile is capped at it."
    )
    availability: FileOrDay | None = key(
        "Capacity factor: a time-series file, or 24 values from midnight."
    )
    must_run: bool | None = key("Produce all that is available; the surplus is spilled.")
    ramp_per_minute: Positive | None = key("Fastest change of output, as a share of capacity.")
    storage_hours: Positive | None = key("Energy capacity over power capacity.")
    round_trip_efficiency: Efficiency | None = key("Split evenly between charging and discharging.")

    @property
    def can_be_ordered(self) -> bool:
        return self.sites != "none" and bool(self.given(*CAPITAL_KEYS))

    @model_validator(mode="after")
    def _check(self) -> Self:
        low = self.min_output
        high = self.max_output
        word = self.sites if isinstance(self.sites, str) else "existing"
        refuse(
            {
                f"give only one of {', '.join(CAPITAL_KEYS)}": len(self.given(*CAPITAL_KEYS)) > 1,
                "give co2_t_per_mwh, or co2_kg_per_mmbtu with a heat rate, not both": bool(
                    self.co2_t_per_mwh is not None
                    and self.given("co2_kg_per_mmbtu", "heat_rate_mmbtu_per_mwh")
                ),
                "min_output is above max_output": (low or 0) > (1 if high is None else high),
                "must_run fixes the output: remove min_output": bool(self.must_run and low),
                f"sites must be existing, all, none or a list such as [{word}]": (
                    word not in ("existing", "all", "none")
                ),
            }
        )
        return self
