"""What a network is built from, once every file has been read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.grid.circuits import NewCircuits
from pypsa_largeloads.study.schema import Study

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

HOURS_PER_YEAR = 8760

Hook = Callable[[pypsa.Network, Any], None]
# Time series by (component, attribute). Two kinds belong to the study, not to a component.
Series = dict[tuple[str, str], pd.DataFrame]
SECTOR_PROFILES = ("sector", "profile")
AVAILABILITY = ("technology", "availability")


@dataclass(frozen=True)
class LargeLoad:
    """One sector's load, placed in regions."""

    regions: dict[str, list[str]]
    mw: pd.DataFrame
    """By year (rows) and region (columns), before the profile."""
    peak_mw: pd.Series
    profile: pd.Series | None = None


@dataclass(frozen=True)
class Days:
    """The steps that stand for a year, as consecutive days."""

    kind: Literal["clustered", "given", "real", "all"]
    """`all` is the network's snapshots as they are; the rest describes them only if they fall
    into days, and else as one long day."""
    steps_per_day: int
    step_hours: float
    weights: np.ndarray
    """How many days of the year each day stands for."""
    members: tuple[tuple[int, ...], ...]
    """The real days, counted from 0, that each day stands for."""
    series: Series
    error: pd.DataFrame = field(default_factory=pd.DataFrame)
    """How far the days are from the real year, by kind of series."""
    step_labels: pd.Index | None = None
    """What the steps are called, in place of their dates or numbers."""

    def table(self) -> pd.DataFrame:
        """Each day's weight, and the days of the year (from 1) that it stands for."""
        real = [" ".join(str(day + 1) for day in group) for group in self.members]
        return pd.DataFrame({"weight_days": self.weights, "days_of_year": real}).rename_axis("day")


@dataclass(frozen=True)
class Inputs:
    """A study with all that it names read and checked."""

    study: Study
    """The study, with the values of its case and its cost table filled in."""
    network: pypsa.Network
    """One chronological year, weighted to 8,760 hours, or the user's multi-period network."""
    periods: list[int]
    series: Series
    """Every input time series, on the network's snapshots."""
    large_loads: dict[str, LargeLoad] = field(default_factory=dict)
    given_days: Days | None = None
    checksums: dict[str, str] = field(default_factory=dict)
    notes: dict[str, pd.DataFrame] = field(default_factory=dict)
    shapes: "GeoDataFrame | None" = None
    weather_shares: dict[str, float] = field(default_factory=dict)
    """The weather years that `network` and `series` hold end to end, each with its probability."""
    single_year: "Inputs | None" = None
    """With weather years, the inputs as they are without them."""
    extra_functionality: Hook | None = None
    """The user's function, which every model of these inputs runs after the package's hooks."""
    circuits: NewCircuits = field(default_factory=dict)
    """The new circuits whose impedances a model of these inputs has."""
