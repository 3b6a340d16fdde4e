"""A power-flow case as either format states it, per unit on the system's base."""

from dataclasses import dataclass, field

# Columns that hold a 1 for a branch whose file gives it no limit, and for a plant without a cost.
UNRATED_COLUMN = "is_unrated"
NO_COST_COLUMN = "has_no_cost"


@dataclass(frozen=True)
class Bus:
    """`line` is where the file states it, as for all equipment."""

    line: int
    name: str
    kv: float
    in_service: bool
    area: str = ""
    zone: str = ""
    label: str = ""
    is_slack: bool = False


@dataclass(frozen=True)
class Load:
    """A demand, or what a shunt takes at its nominal voltage."""

    line: int
    name: str
    bus: str
    in_service: bool
    mw: float


@dataclass(frozen=True)
class Plant:
    """`mw` is its output in the case. A cost or fuel that the file does not state is None."""

    line: int
    name: str
    bus: str
    in_service: bool
    mw: float
    min_mw: float
    max_mw: float
    fuel: str | None = None
    usd_per_mwh: float | None = None


@dataclass(frozen=True)
class Branch:
    """flow = (angle0 - angle1 - shift) / (x tap). A rating of 0 is no limit."""

    line: int
    name: str
    bus0: str
    bus1: str
    in_service: bool
    r_pu: float
    x_pu: float
    rating_mw: float
    is_transformer: bool = False
    tap: float = 1.0
    shift_degrees: float = 0.0
    outage_group: str = ""
    """The name that the windings of one three-winding transformer share."""


@dataclass(frozen=True)
class DcLine:
    """Its flows are those that leave `bus0`."""

    line: int
    name: str
    bus0: str
    bus1: str
    in_service: bool
    mw: float
    min_mw: float
    max_mw: float
    efficiency: float = 1.0


@dataclass
class Case:
    """All that was read from a file, and what was assumed or left out on the way."""

    source: str
    format: str
    base_mva: float
    buses: list[Bus] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    plants: list[Plant] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    area_names: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, list[str]] = field(default_factory=dict)
    """Each assumption, with the equipment that it was made for."""
    left_out: dict[str, list[str]] = field(default_factory=dict)

    def assume(self, text: str, *names: str) -> None:
        """Record an assumption."""
        self.assumed.setdefault(text, []).extend(names)

    def leave_out(self, text: str, *names: str) -> None:
        """Record something that the network will not have."""
        self.left_out.setdefault(text, []).extend(names)
