"""The keys under `large_loads` and `regions`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pypsa_largeloads.io import limits
from pypsa_largeloads.study.flexibility import Flexibility
from pypsa_largeloads.study.values import (
    Amount,
    AmountByName,
    ByYear,
    Count,
    Duration,
    Efficiency,
    File,
    FileOrAmounts,
    FileOrDay,
    FileOrShares,
    Names,
    Positive,
    Section,
    Share,
    ShareByYear,
    Text,
    Year,
    key,
    refuse,
)

HEAT_KEYS = ("heat_demand_mw", "electrified_share", "heating_efficiency")
SIZE_KEYS = ("energy_mwh", "peak_mw", *HEAT_KEYS)
PLACE_KEYS = ("shares", "mw", "projects")
REGION_KEYS = ("buses", "bus_column", "map")


class Regions(Section):
    """Which buses make up each region. Without it, each bus is a region."""

    buses: dict[Text, Names] | None = key("The buses of each region.")
    bus_column: Text | None = key("The column of the network's buses that names their region.")
    map: File | None = key(
        "A GeoJSON, GeoPackage or shapefile of the regions, in any CRS. Beside `bus_column` it "
        "only locates projects and regions without a bus."
    )
    name_column: Text | None = key("The map's column of region names.")
    layer: Text | None = key("The map's layer, if it has several.")
    crs: Text | None = key("The map's coordinate system, if the file states none: `EPSG:3083`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.given(*REGION_KEYS)
        refuse(
            {
                "give one of buses, bus_column and map": not given,
                "buses lists the regions: remove the other keys": "buses" in given
                and given[1:] != [],
                "name_column, layer and crs need a map": bool(
                    self.given("name_column", "layer", "crs") and self.map is None
                ),
            }
        )
        return self


class ProjectSettings(Section):
    """What to assume where a project list is silent."""

    start_year: Year | None = key("The start year of projects that state none.")
    ramp_years: Annotated[Duration, Field(ge=1)] = key(
        "Years to full size, where none is stated.", 1
    )
    likelihood: Share = key("The share of a project's MW that is counted, likewise.", 1.0)
    likelihood_by_status: dict[Text, Share] = key("The same by the list's status column.", {})
    unsized_mw: Amount | None = key(
        "The size of projects that state none. Without it they are reported and left out."
    )
    only_rows: tuple[Annotated[Count, Field(le=limits.MAX_ROWS)], ...] | None = key(
        "The rows of the list that come, each in full whatever its likelihood. The rest do not."
    )
    ended: Literal["leave_out", "count"] = key(
        "What becomes of projects whose status is withdrawn, cancelled or the like.", "leave_out"
    )
    doubtful_rows: Literal["refuse", "count"] = key(
        "What becomes of a row that repeats another, or that may be a subtotal.", "refuse"
    )
    far_km: Positive = key("A project farther than this from every bus is far.", 150.0)
    far: Literal["refuse", "nearest", "leave_out"] = key(
        "What becomes of such a project.", "refuse"
    )


class Sector(Section):
    """One kind of large load: how much, where, and how it may be served."""

    shares: FileOrShares | None = key(
        "Each region's share of the sector's size: inline, or a table of region and share."
    )
    mw: FileOrAmounts | None = key(
        "MW by region and year: inline, or a table of region, year and MW."
    )
    projects: File | None = key(
        "A table of projects with place, size, start year, ramp-up and likelihood."
    )
    energy_mwh: ByYear | None = key("Size, for `shares`: the stated annual energy.")
    peak_mw: ByYear | None = key(
        "Size, for `shares`: the peak, with `load_factor`. Beside `energy_mwh` or a heat demand "
        "it counts only toward the peak requirement."
    )
    load_factor: Efficiency | None = key(
        "Mean load over peak. It also scales `mw` and `projects`, which then state the peak."
    )
    heat_demand_mw: ByYear | None = key("Size, for `shares`: the mean demand for process heat.")
    electrified_share: ShareByYear | None = key("The share of that heat made from electricity.")
    heating_efficiency: Positive | None = key("Heat out over electricity in.")
    project_rules: ProjectSettings | None = key("What to assume where the project list is silent.")
    sheet: Text | None = key("The sheet of the workbook that `shares`, `mw` or `projects` names.")
    scale: Amount = key("Multiplies the sector's load and peak.", 1.0)
    regions: Regions | None = key("This sector's own regions, with the keys of `regions`.")
    profile: FileOrDay | None = key(
        "Hourly shape: a time-series file, or 24 values from midnight. It multiplies `mw` and "
        "`projects`; with `shares` or a `load_factor` it is scaled to a mean of 1."
    )
    power_factor: Efficiency = key("Its MW over its MVA, in an AC power flow.", 0.95)
    bus_limit_mw: AmountByName | None = key("The most that one bus takes: one figure, or by bus.")
    min_kv: Positive | None = key("The lowest voltage of a bus that the sector connects to.")
    split: Literal["permanent", "fixed", "hourly"] = key(
        "A region's load stays for good at the bus where it is connected, keeps one split among "
        "the buses for each year, or moves between them each hour.",
        "permanent",
    )
    campus_mw: Positive | None = key("With a permanent split, the size of one campus at one bus.")
    unserved_usd_per_mwh: Amount | None = key(
        "The price of this sector's unserved energy. Default: `costs.unserved`."
    )
    tariff_usd_per_mwh: Positive | None = key(
        "What its contract pays. Default: the plan's marginal prices for `stranded.csv`, and in "
        "`who-pays` the rate that leaves others no worse off."
    )
    tariff_minimum_take: Share = key(
        "The share of its stated energy that it pays for, even if it takes less.", 0.0
    )
    tariff_term_years: Annotated[Duration, Field(ge=1)] | None = key(
        "How long the minimum take holds, from its first year with load. Default: to the end."
    )
    tariff_collateral_usd_per_mw: Amount = key(
        "What it posts against a default, for each MW of its highest stated peak.", 0.0
    )
    flexibility: Flexibility | None = key("What the sector can do for the grid. Default: nothing.")
    cut_first: bool = key(
        "Whether it is cut before any other load when plants fail, which is then no loss of load.",
        False,
    )

    @property
    def has_tariff(self) -> bool:
        """Whether it states any term of a tariff."""
        return any(value for name, value in self if name.startswith("tariff_"))

    def measures(self) -> dict[str, dict]:
        """The terms of each kind of flexibility that the sector offers."""
        return {} if self.flexibility is None else self.flexibility.model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        sizes = self.given(*SIZE_KEYS)
        own_size = self.given("mw", "projects")
        heat = self.given(*HEAT_KEYS)
        refuse(
            {
                "give only one of shares, mw and projects": len(self.given(*PLACE_KEYS)) > 1,
                f"{' and '.join(own_size)} states the size: remove {', '.join(sizes)}": bool(
                    own_size and sizes
                ),
                f"a heat demand needs all of {', '.join(HEAT_KEYS)}": 0 < len(heat) < 3,
                "give only one of energy_mwh, load_factor and a heat demand": (
                    len(self.given("energy_mwh", "load_factor")) + bool(heat) > 1
                ),
                "project_rules applies only to projects": (
                    self.project_rules is not None and self.projects is None
                ),
                "the profile is zero in every hour": (
                    isinstance(self.profile, tuple) and not any(self.profile)
                ),
            }
        )
        return self
