"""The study: everything that a run depends on, apart from the files it names."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import limits
from pypsa_largeloads.study.buildable import Corridor, Losses, Reserves
from pypsa_largeloads.study.changes import apply_overrides
from pypsa_largeloads.study.messages import explain
from pypsa_largeloads.study.policy import Policy
from pypsa_largeloads.study.power_flow import PowerFlow
from pypsa_largeloads.study.queue import Queue
from pypsa_largeloads.study.reliability import Reliability, WeatherYear
from pypsa_largeloads.study.sectors import Regions, Sector
from pypsa_largeloads.study.technologies import Technology
from pypsa_largeloads.study.uncertainty import Uncertainty
from pypsa_largeloads.study.values import (
    Amount,
    ByYear,
    DayCount,
    Duration,
    Excess,
    Factor,
    File,
    Files,
    Number,
    Positive,
    Section,
    Seed,
    Share,
    Text,
    WordOrNames,
    WordOrShares,
    Year,
    key,
    refuse,
)

FORMAT_VERSION = 1


class Years(Section):
    """The investment periods. A multi-period network brings its own."""

    first: Year | None = key("The first year of the plan.")
    last: Year | None = key("The last year that is modelled.")
    step: Annotated[Duration, Field(ge=1)] | None = key("Years between periods. Default: 1.")
    periods: (
        Annotated[tuple[Year, ...], Field(min_length=1, max_length=limits.MAX_PERIODS)] | None
    ) = key("Unevenly spaced periods, in place of `step`. `first` and `last` then narrow the list.")

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        listed = list(self.periods or ())
        refuse(
            {
                "give step or periods, not both": len(self.given("step", "periods")) > 1,
                "periods must rise, each year once": listed != sorted(set(listed)),
            }
        )
        if self.first is not None and self.last is not None:
            span = self.last - self.first
            step = self.step or 1
            count = len(listed) or span // step + 1
            refuse(
                {
                    f"last ({self.last}) is before first ({self.first})": span < 0,
                    f"steps of {step} years from {self.first} do not land on {self.last}": (
                        span > 0 and span % step != 0
                    ),
                    f"has {count} periods, and the limit is {limits.MAX_PERIODS}; raise step": (
                        count > limits.MAX_PERIODS and info.context != "keep"
                    ),
                }
            )
        return self


class NetworkTables(Section):
    """Tables that add to the network what a power-flow case lacks."""

    load_by_area: File | None = key(
        "A time series of MW, with a column for each area or one headed `total`. Each load keeps "
        "its share of its area. A network of one snapshot takes the table's."
    )
    area_column: Text = key("The column of the network's buses that names their area.", "area")
    profiles: Files | None = key(
        "A time series of output over capacity, with a column for a technology or a generator. "
        "It may be a list of files."
    )
    profiles_mw: Files | None = key("The same in MW, with a column for each generator.")
    plants: File | None = key(
        "A table with each plant's name, and its technology, cost, outages, least output or CO2."
    )
    branches: File | None = key("A table of lengths, by a branch's name or by its two buses.")
    length_unit: Literal["km", "miles"] | None = key("Their unit, if their heading has none.")
    buses: File | None = key("A table with the columns bus, latitude and longitude.")


class Demand(Section):
    """The growth of the base load, which is the network's own electric loads."""

    growth: Literal["proportional", "uniform"] = key(
        "Scale every load, or add the same MW at every loaded bus and hour, as the paper does.",
        "proportional",
    )
    annual_growth: Annotated[Number, Field(gt=-1, lt=1)] | None = key(
        "Compound growth of the annual energy from `base_year`: 0.02 is 2% a year."
    )
    energy_mwh: dict[Year, Positive] | None = key("The annual energy in each year, instead.")
    base_year: Year | None = key(
        "The year that the network's loads stand for. Default: the first period. If `energy_mwh` "
        "has this year, growth is measured from that figure, not from the network's own energy."
    )
    peak_mw: ByYear | None = key(
        "The stated peak of the base load. Default: the highest hour of the grown load."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        both = self.annual_growth is not None and self.energy_mwh is not None
        refuse({"give annual_growth or energy_mwh, not both": both})
        return self


class Costs(Section):
    """Discounting, penalties and the table of costs."""

    discount_rate: Annotated[Amount, Field(lt=1)] | None = key(
        "0.044 is 4.4% a year. Required, unless a multi-period network keeps its own weightings."
    )
    base_year: Year | None = key("The year that costs are discounted to. Default: the first.")
    discounting: Literal["all", "line_capital"] = key(
        "Which costs are discounted. `line_capital` repeats the published run.", "all"
    )
    capital: Literal["annualised", "overnight", "salvage"] = key(
        "Charge an order as an annuity while it serves, in full, or in full less what is left of "
        "it after the horizon.",
        "annualised",
    )
    unserved: Amount | None = key("USD per MWh of unserved demand. Without it, all must be served.")
    spill: Amount | None = key("USD per MWh of spilled generation. Without it, none is spilled.")
    bounded: bool = key(
        "Keep unserved power within a bus's demand and spill within its generation. "
        "`false` repeats the published run.",
        True,
    )
    table: File | None = key(
        "A table with the columns technology, year and any of the technologies' cost keys. "
        "It supplies what `technologies` leaves out."
    )


class Peak(Section):
    """The requirement that capacity in service covers each year's peak."""

    required: bool | None = key(
        "Whether it applies. Default: only if another key of `peak` is given."
    )
    mw: ByYear | None = key("The peak to cover. Default: the base load's plus each sector's.")
    reserve_margin: Share | None = key("Capacity beyond the peak: 0.15 is 15%.")
    credits: WordOrShares | None = key(
        "The share of its capacity that counts, for the technologies that you name. Or `nameplate` "
        "for all of them."
    )
    other_credits: Literal["computed", "nameplate"] = key(
        "The credits of all others: worked out from the hours of highest net load, the outage "
        "rates and the hours of storage; or 1 for generators and 0 for storage.",
        "computed",
    )
    allow_shortfall: bool = key(
        "Plan even if a year needs more than the nameplate of all that can be in service by then, "
        "and report what it lacks.",
        False,
    )

    @field_validator("credits")
    @classmethod
    def _check_word(cls, value: Any) -> Any:
        if isinstance(value, str) and value not in ("computed", "nameplate"):
            raise ValueError("must be nameplate, computed, or shares such as {solar: 0.2}")
        return value

    @property
    def stated_credits(self) -> dict[str, float]:
        return self.credits if isinstance(self.credits, dict) else {}

    @property
    def method(self) -> Any:
        """How the technologies without a stated credit count."""
        return self.credits if isinstance(self.credits, str) else self.other_credits

    @property
    def applies(self) -> bool:
        given = bool(self.given("mw", "reserve_margin", "credits"))
        return given if self.required is None else self.required


class DaySettings(Section):
    """Which hours stand for the year."""

    source: Literal["tsam", "published", "all"] | None = key(
        "Cluster the year's days, take the case's published days, or keep all snapshots. "
        "Default: `all`; `tsam` if `count` or `extremes` is given."
    )
    count: Annotated[DayCount, Field(ge=1)] | None = key("How many days `tsam` makes. Default: 5.")
    extremes: tuple[Literal["peak_load", "peak_net_load", "low_renewables"], ...] = key(
        "Real days kept beside the clusters, each with a weight of one day.", ()
    )
    tested: DayCount | None = key(
        "How many of the hardest real days a plan on representative days is tested on. "
        "Default: all days."
    )
    seed: Seed = key("The seed of the k-means clustering.", 0)
    storage: Literal["daily", "long", "carry", "published"] | None = key(
        "Each day ends at the level it started with; only storage that holds more than a day's "
        "worth carries between days; every level carries through days and years; "
        "or it carries with a free first hour, as in the published run. "
        "Default: `long`; `daily` on representative days; and with a stated `source: all`, the "
        "network's own settings."
    )

    @property
    def storage_rule(self) -> Literal["daily", "long", "carry", "published"]:
        """What storage does at midnight: `storage`, or its default."""
        return self.storage or ("carry" if self.source == "all" else "daily")

    @field_validator("extremes", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


class Security(Section):
    """The outages that the grid must withstand, one at a time."""

    outages: WordOrNames = Field(
        description="`lines`, `all` (lines and transformers), or a list of branch names."
    )
    rating_factor: Annotated[Number, Field(ge=1)] = key(
        "The rating after an outage, over the normal one, of a branch with none of its own.", 1.0
    )
    emergency_ratings: bool = key("Use a branch's own `rating_b_mw` or `rating_c_mw`.", True)
    first_year: Year | None = key("The first year that must be secure. Default: the first.")


class Grid(Section):
    """How the grid is modelled."""

    parallel_circuits: Literal["parallel", "average"] = key(
        "How the reactances of a corridor's circuits combine. `average` repeats the published run.",
        "parallel",
    )
    max_angle_spread_rad: Positive | None = key(
        "The most by which two voltage angles of one AC grid may differ. The paper's is 6.2832."
    )
    max_line_angle_deg: Factor = key(
        "The stability limit: the widest angle across a line. `.inf` lifts it.", 45.0
    )
    margins: File | None = key("A table of branches, with the share of each rating to hold back.")


class Study(Section):
    """A planning study. `load_study` makes one from a file or a built-in name."""

    format_version: int = Field(description="The version of this format: 1.")
    name: Text = key("A title for the results. Default: the file's name.", "study")
    start_from: Text | None = key("A built-in study that this file changes.", exclude=True)
    network: File | None = key("A PyPSA network: a netCDF file or a folder of CSV files.")
    network_tables: NetworkTables | None = key("Tables that add to the network.")
    network_scenario: Text | None = key("The one scenario to take from a stochastic network.")
    weather: File | None = key("A table or a network whose time series replace the network's own.")
    weather_years: dict[Text, WeatherYear] = key(
        "Several years of weather, by name.", {}, max_length=limits.MAX_WEATHER_YEARS
    )
    case: Text | None = key("A built-in grid, in place of `network`. `start_from` sets it.")
    data: File | None = key("The folder of a case's data. `--data` replaces it.")
    years: Years = key("The investment periods.", Years())
    lead_times: dict[Text, Duration] = key(
        "Whole years from order to service, by technology; `line` and `transformer` for branches. "
        "Required for all that can be built.",
        {},
    )
    demand: Demand = key("The growth of the base load.", Demand())
    costs: Costs = key("Discounting, penalties and the table of costs.", Costs())
    technologies: dict[Text, Technology] = key("Costs, sites and limits by technology.", {})
    corridors: dict[Text, Corridor] = key("New lines that may be built, by name.", {})
    corridor_table: File | None = key("A table of further corridors, with their keys as columns.")
    placed_orders: File | None = key("A table of orders that are placed, like `orders.csv`.")
    placed_order_delays: dict[Text, Duration] | None = key(
        "Years by which placed orders slip, by technology or site."
    )
    reserves: Reserves | None = key("The operating reserve to hold.")
    losses: Losses | None = key("Transmission losses. Without it there are none.")
    regions: Regions | None = key("The regions that large loads are placed in.")
    large_loads: dict[Text, Sector] = key("The sectors of large load, by name.", {})
    peak: Peak = key("The peak-capacity requirement.", Peak())
    policy: Policy = key("CO2, clean energy and build limits.", Policy())
    constraints: dict[Text, dict[Text, Any]] = key(
        "Further constraints by name, each with its settings: `capacity_target`, or your own.", {}
    )
    days: DaySettings = key("Which hours stand for the year.", DaySettings())
    reliability: Reliability = key("The target for unserved energy.", Reliability())
    security: Security | None = key("The outages that the grid must withstand.")
    uncertainty: Uncertainty | None = key("The scenarios that the plan is hedged against.")
    queue: Queue = key("The terms on which connection requests are answered.", Queue())
    grid: Grid = key("How a case's grid is imported.", Grid())
    ac: PowerFlow = key("What the AC power flow assumes.", PowerFlow())
    few_orders: bool = key("Among the plans within the gap, prefer one with few orders.", True)
    outage_screens: bool = key("Screen the plan against outages of lines and plants.", True)
    missing_data: Literal["typical", "ideal"] = key(
        "For a plant with no cost or no profile, a branch with no reactance, or storage with no "
        "outage rate: take a typical figure where there is one and refuse otherwise; or take the "
        "asset to be free, always available and perfect. `ideal` also lets pass the slips in a CSV "
        "folder that lose data, and limits or costs that do not fit the network's periods.",
        "typical",
    )

    @field_validator("format_version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(
                f"this release reads version {FORMAT_VERSION}, not {version}; "
                "a later format needs a later release"
            )
        return version

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Study":
        """A copy with dotted keys changed. Text is read as YAML, and None removes a key.

        Parameters
        ----------
        overrides : dict
            Values by dotted key, such as `lead_times.gas`.

        Returns
        -------
        Study
            The checked copy.
        """
        return validate(apply_overrides(self.to_dict(), overrides), self.name)

    def to_dict(self) -> dict[str, Any]:
        """The study as plain values, which load again as a study file.

        Returns
        -------
        dict
            The keys that have a value.
        """
        return self.model_dump(mode="json", exclude_none=True)


def within_limits(study: Study) -> Study:
    """A saved plan's study, with each count lowered to its limit, which means "all" or "never"."""
    return validate(study.to_dict(), study.name, "lower")


def validate(values: Mapping[str, Any], origin: str, excess: Excess = "refuse") -> Study:
    """Make a study of plain values, or list all that is wrong with them."""
    try:
        return Study.model_validate(values, context=excess)
    except ValidationError as error:
        raise InputError(*(f"{origin}: {text}" for text in explain(error, Study))) from None
