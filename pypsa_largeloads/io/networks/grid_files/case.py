"""A power-flow case as either format states it, per unit on the system's base."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

# Columns that hold a 1 for a branch whose file gives it no limit, for a plant without a cost, and
# for a load that follows neither the demand of its area nor its growth.
UNRATED_COLUMN = "is_unrated"
NO_COST_COLUMN = "has_no_cost"
STEADY_COLUMN = "is_steady"
# This one has a 1 for a generator that the user has switched on.
WAS_OFF_COLUMN = "was_off"
# The bus at which a three-winding transformer's windings meet is named after it.
STAR_SUFFIX = " star"

NO_FUEL = "plant"

# The fuels of units that are no plants.
BATTERY = "battery"
PUMPED_STORAGE = "pumped storage"
STORAGE = "storage"
DISPATCHABLE_LOAD = "dl"
CONDENSER = "condenser"
_FUELS = {"ng": "gas", "dfo": "oil", "rfo": "oil", "unknown": ""}
_FUELS |= {"ess": STORAGE, "hydrops": PUMPED_STORAGE, "sync_cond": CONDENSER}
# A plant may take up to this share of its capacity for its own use. Storage and ties take more.
OWN_USE_SHARE = 0.1

# What files write for no limit: 9999, 9999.9, 99999 and so on, or a size that nothing has.
_NINES = re.compile(r"9{4,}(\.9+)?")
_NO_SUCH_MW = 1e6


def fuel_name(text: str) -> str:
    """A case's word for a fuel, as a technology's name."""
    fuel = " ".join(re.findall(r"\w+", text.lower()))
    return _FUELS.get(fuel, fuel)


def limit(mw: float) -> float:
    """A limit, which is infinite if the number stands for none."""
    is_none = abs(mw) >= _NO_SUCH_MW or _NINES.fullmatch(f"{abs(mw):.12g}")
    return math.copysign(math.inf, mw) if is_none else mw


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
    is_regulated: bool = False
    """Whether its type lets the units there hold a voltage."""
    v_pu: float = 1.0
    min_v_pu: float = math.nan
    max_v_pu: float = math.nan


@dataclass(frozen=True)
class Load:
    """A demand, or what a shunt takes at its nominal voltage."""

    line: int
    name: str
    bus: str
    in_service: bool
    mw: float
    mvar: float = 0.0
    is_steady: bool = False


@dataclass(frozen=True)
class Shunt:
    """`mvar` is what it gives at its nominal voltage, so a reactor's is negative."""

    line: int
    name: str
    bus: str
    in_service: bool
    mvar: float


@dataclass(frozen=True)
class Unit:
    """A row of the generator table. `mw` is its output in the case, and `mva` its own base."""

    line: int
    name: str
    bus: str
    in_service: bool
    mw: float
    min_mw: float
    max_mw: float
    mva: float
    fuel: str | None = None
    cost: tuple[float, ...] | None = None
    """Its mean cost in USD/MWh, as a polynomial of its capacity with the highest power first."""
    hours: float = math.nan
    charging_efficiency: float = math.nan
    discharging_efficiency: float = math.nan
    mvar: float = 0.0
    min_mvar: float = math.nan
    max_mvar: float = math.nan
    v_pu: float = math.nan
    """The voltage that it is to hold at its own bus. NaN if it regulates another."""
    label: str = ""


@dataclass(frozen=True)
class Branch:
    """flow = (angle0 - angle1 - shift) / (x tap). A rating of 0 is not stated."""

    line: int
    name: str
    bus0: str
    bus1: str
    in_service: bool
    r_pu: float
    x_pu: float
    rating_mw: float
    rating_b_mw: float = 0.0
    rating_c_mw: float = 0.0
    is_transformer: bool = False
    tap: float = 1.0
    shift_degrees: float = 0.0
    outage_group: str = ""
    """The name that the windings of one three-winding transformer share."""
    b_pu: float = 0.0
    shunt0_pu: complex = 0j
    """An admittance at `bus0` that is switched with the branch, as `shunt1_pu` is at `bus1`."""
    shunt1_pu: complex = 0j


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
    mvar0: float = math.nan
    """What it gives to `bus0` in the case, if the file says."""
    mvar1: float = math.nan


@dataclass
class Case:
    """All that was read from a file, and what was assumed or left out on the way."""

    source: str
    format: str
    base_mva: float
    buses: list[Bus] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    area_names: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, list[str]] = field(default_factory=dict)
    """Each assumption, with the equipment that it was made for."""
    left_out: dict[str, list[str]] = field(default_factory=dict)
    out_of_service: dict[str, list[Any]] = field(default_factory=dict)
    """The names by which a user's tables may know the equipment that stays off."""

    def assume(self, text: str, *names: str) -> None:
        """Record an assumption."""
        self.assumed.setdefault(text, []).extend(names)

    def leave_out(self, text: str, *names: str) -> None:
        """Record something that the network will not have."""
        self.left_out.setdefault(text, []).extend(names)
