"""A commented study for the user to edit."""

import json
import os
from contextlib import suppress
from pathlib import Path

import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.operation.levels import STORAGE, spanning_days
from pypsa_largeloads.study.schema import FORMAT_VERSION
from pypsa_largeloads.study.values import PLACEHOLDER

_ON_THE_DEMO = """\
# A study that runs as it is, on the made-up demo grid. Change it and run it again.
# For a network of your own: largeloads init DIR --network FILE
format_version: {version}
start_from: demo            # or tx123bt, the Texas case; all below is laid over it

years:
  first: 2025
  last: 2031

lead_times:                 # whole years from order to service
  gas: 3
  solar: 1
  battery: 1
  line: 3

costs:
  discount_rate: 0.05       # 5% a year
  unserved: 5000            # USD per MWh

days:
  source: all               # every real day; tsam takes `count` representative days, in seconds
  storage: daily            # each day's storage ends at the level it started with

large_loads:
  data_centres:
    scale: 1.0              # 1.5 is half as much again
    # projects: projects.xlsx       # a project list, in place of the demo's shares
    # split: fixed                  # a site cannot move between buses from hour to hour
  # refining: null          # drops a sector
"""

_ON_A_NETWORK = """\
# Replace each {blank}, and remove the # before what you need.
# `largeloads check` on this file lists what is left to do. Paths are relative to this file.
format_version: {version}
network: {network}

{years}
costs:
{discounting}
  unserved: {blank}         # USD per MWh; remove this line if all demand must be served
  # spill: 100              # USD per MWh of output that must run and cannot be used
  # table: costs.csv        # costs by technology and year, in place of those below

# Whole years from order to service, for all that can be built; 0 for none.
# Extendable assets need one, and keep their own capital_cost.
lead_times:
{lead_times}

# A technology can be ordered once it has a lead time, a capital cost and fixed O&M.
# A cost is one figure, or by year: {{2030: 900000, 2035: 800000}}.
technologies:
{technologies}
  # new battery:            # a technology that the network does not have
  #   kind: storage
  #   sites: [{bus}]
  #   storage_hours: {blank}
  #   round_trip_efficiency: {blank}
  #   capital_usd_per_mw: {blank}
  #   fixed_om_usd_per_mw_year: {blank}

# Without regions, each bus is a region of its own.
# regions:
#   map: regions.geojson

large_loads:
  data_centres:
    mw:                     # by region: one figure, or by year
      {bus}: {blank}
    # projects: projects.xlsx       # in place of mw: name, latitude, longitude, MW, start year
    # split: fixed                  # one split between a region's buses for the whole year

# peak:
#   reserve_margin: 0.1     # capacity in service must cover the peak and 10% more
"""

_ONE_YEAR = """\
years:
  first: {blank}
  last: {blank}
  # step: 5                 # years between periods

demand:
  annual_growth: {blank}    # of the network's own loads: 0.02 is 2% a year

{days}"""

_ALL_DAYS = """\
days:
  source: all               # every real day; tsam takes `count` representative days, and is faster
  storage: daily            # each day's storage ends at the level it started with
"""

_FEW_DAYS = """\
# days:
#   count: 5                # representative days; `source: all` keeps every snapshot
"""

_LARGE_YEAR = """\
# This network is large, so the study starts on representative days. For the final plan, set
# `source: all` and `storage: daily`, and run it with --gap 0.005.
days:
  count: 5
"""

_LONG_STORAGE = """\
# {names} can hold energy for more than a day.
days:
  count: 10                 # representative days; `source: all` keeps every snapshot
  storage: carry            # the level is followed through the real year
"""

# Steps of one asset in a year that is planned on all its days in minutes. Texas has five million.
_LARGEST_YEAR = 1_000_000


def write_template(folder: str | Path, network: str | Path | None = None) -> Path:
    """Write `study.yaml` in `folder`, for `network` or else on the demo grid."""
    path = Path(folder) / "study.yaml"
    if network is None:
        text = _ON_THE_DEMO.format(version=FORMAT_VERSION)
    else:
        text = _for_network(open_network(Path(network)), _relative(Path(network), path.parent))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        why = "exists already" if path.exists() else f"cannot be written ({error.strerror})"
        raise InputError(f"{path}: {why}. Choose another folder.") from None
    return path


def _for_network(n: pypsa.Network, location: str) -> str:
    buses = electricity.buses(n)
    if buses.empty:
        raise InputError(f"{location}: has no bus with the carrier AC, DC or electricity.")
    lead_times = []
    technologies = []
    for name, group in assets.table(n).groupby("technology"):
        unit = "MWh" if (group.component == "Store").all() else "MW"
        facts = f"{len(group)} x {group.component.iloc[0]}, {group.existing_mw.sum():,.0f} {unit}"
        if group.extendable.any():
            lead_times.append(f"  {_quoted(name)}: {PLACEHOLDER}    # {facts}, extendable")
        else:
            lead_times.append(f"  # {_quoted(name)}: {PLACEHOLDER}")
        if not group.extendable.all():
            capital = "capital_usd_per_mw_km" if name == "line" else "capital_usd_per_mw"
            technologies += [
                f"  # {_quoted(name)}:    # {facts}",
                f"  #   {capital}: {PLACEHOLDER}",
                f"  #   fixed_om_usd_per_mw_year: {PLACEHOLDER}",
            ]
    if n.has_periods:
        years = f"# The network's periods ({assets.listed(n.periods)}) and loads are kept.\n"
        discounting = "  # discount_rate: 0.05     # replaces the network's own period weightings"
    else:
        years = _ONE_YEAR.format(blank=PLACEHOLDER, days=_days(n))
        discounting = f"  discount_rate: {PLACEHOLDER}    # 0.05 is 5% a year"
    return _ON_A_NETWORK.format(
        version=FORMAT_VERSION,
        blank=PLACEHOLDER,
        network=_quoted(location),
        years=years,
        discounting=discounting,
        lead_times="\n".join(lead_times),
        technologies="\n".join(technologies),
        bus=_quoted(buses[0]),
    )


def _days(n: pypsa.Network) -> str:
    """All days, unless they would take long or storage spans them."""
    try:
        calendar = calendar_of(n)
    except InputError:
        return _FEW_DAYS
    if len(calendar.weights) < 2 or len(n.snapshots) % calendar.steps_per_day:
        return _FEW_DAYS
    if names := [name for component in STORAGE for name in spanning_days(n, component)]:
        return _LONG_STORAGE.format(names=assets.listed(map(_quoted, names)))
    return _ALL_DAYS if len(n.snapshots) * len(assets.table(n)) <= _LARGEST_YEAR else _LARGE_YEAR


def _relative(network: Path, folder: Path) -> str:
    """The network's path from the study, so that the two can move together."""
    with suppress(ValueError):  # On Windows there is no way from one drive to another.
        path = Path(os.path.relpath(network.resolve(), folder.resolve()))
        if path.parts.count("..") <= 2:
            return path.as_posix()
    return network.resolve().as_posix()


def _quoted(name: object) -> str:
    text = str(name)
    plain = text.isascii() and text.isidentifier() and text.casefold() != "null"
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())
