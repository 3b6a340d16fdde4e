"""A commented study for the user to edit."""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.demand import growing_loads
from pypsa_largeloads.inputs.missing_data import WIND_OR_SUN, runs_for_free
from pypsa_largeloads.inputs.network_tables import have_no_cost
from pypsa_largeloads.inputs.outages import check_outage_data
from pypsa_largeloads.io import writing
from pypsa_largeloads.io.networks.grid_files.reader import ACCOUNT, is_grid_file, read_grid
from pypsa_largeloads.io.networks.grid_files.units import TIE, TWO_WAY
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.model.core import assets, availability, electricity
from pypsa_largeloads.model.operation.forced_outages import UNIT
from pypsa_largeloads.study import json_schema
from pypsa_largeloads.study.schema import FORMAT_VERSION, Study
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
  unserved: 35000           # USD per MWh

technologies:               # orders come in whole units of these sizes
  gas: {{unit_mw: 355}}
  coal: {{unit_mw: 350}}
  nuclear: {{unit_mw: 400}}

large_loads:
  data_centres:
    scale: 1.0              # 1.5 is half as much again
    # projects: projects.xlsx       # a project list, in place of the demo's shares
  # refining: null          # drops a sector

{standards}"""

_ON_A_NETWORK = """\
# Replace each {blank}, and remove the # before what you need.
# `largeloads check` on this file lists what is left to do. Paths are relative to this file.
format_version: {version}
name: Our grid              # the title of the report and the letters
network: {network}
{tables}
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
#   {regions}

large_loads:
  data_centres:
    mw:                     # by region: one figure, or by year
      {bus}: {blank}
    # projects: projects.xlsx       # in place of mw: name, latitude, longitude, MW, start year
    # min_kv: 230                   # the lowest voltage that it connects to

{standards}"""

_ONE_YEAR = """\
years:
  first: {blank}
  last: {blank}
  # step: 5                 # years between periods

demand:
  annual_growth: {blank}    # of the network's own loads: 0.02 is 2% a year

# days:
#   count: 5                # plan on representative days in place of all, and test on all
"""

_TABLES = """
# The case has one snapshot. Each of these time series has a column of dates and times.
network_tables:
  load_by_area: {blank}     # a table of MW in each hour, with the columns: {areas}
  {profiles}profiles: {blank}       # tables of output over capacity, by technology or generator
  # profiles_mw: [wind.csv, solar.csv]    # or of the MW that each generator can give
  # plants: plants.csv      # technology and cost, as beside this file; also outages and CO2
  # branches: branches.csv  # from bus, to bus, length_km: for costs by length
  # buses: buses.csv        # bus, latitude, longitude: for maps, and projects with coordinates
"""

_PEAK = """\
# The standards that the plan must meet. Change them to yours, or remove a section to drop it.
peak:
  reserve_margin: 0.15      # firm capacity must cover the peak and 15% more
  allow_shortfall: true     # report a year that no order can reach, and plan the others
"""

_SECURITY = """
security:
  outages: all              # N-1: the loss of any one line or transformer
  rating_factor: 1.0        # the rating after an outage, over the normal one
  {first_year}
"""

_ADEQUACY = """
reliability:
  lole_days: 0.1            # short on one day in ten years, with plants failing at random
  {first_year}
"""

_NO_ADEQUACY = """
# For one day in ten years, give each plant's technology a forced_outage_rate and mean_repair_hours.
# reliability:
#   lole_days: 0.1
"""

_FIRST_YEAR = "first_year: {}          # leave time to build lines and plants"
# On the demo, lines and gas plants take three years.
_DEMO_READY_IN = 2028

_NETWORK = "grid.nc"
_PLANTS = "plants.csv"
_LARGEST_UNIT_MW = 400


def write_template(
    folder: str | Path,
    network: str | Path | None = None,
    callback: Callable[[str], None] = print,
    switch_on: Sequence[str] = (),
) -> Path:
    """Write `study.yaml` in `folder`, for `network` or else on the demo grid, and its schema.

    A power-flow case is converted into the folder, and `callback` hears what became of it.
    """
    if switch_on and not (network and is_grid_file(Path(network))):
        raise InputError(
            "--switch-on: applies only to a MATPOWER or PSS/E file. Name one with --network, or "
            "remove the option."
        )
    path = Path(folder) / "study.yaml"
    beside: dict[str, writing.Writer] = {}
    if network is None:
        standards = _PEAK + _SECURITY + _ADEQUACY
        standards = standards.format(first_year=_FIRST_YEAR.format(_DEMO_READY_IN))
        text = _ON_THE_DEMO.format(version=FORMAT_VERSION, standards=standards)
    elif is_grid_file(Path(network)):
        n = read_grid(network, switch_on=switch_on)
        text = _for_network(n, _NETWORK)
        beside = {_NETWORK: partial(writing.write_network, n), _PLANTS: _plants(n).to_csv}
    else:
        text = _for_network(open_network(Path(network)), _relative(Path(network), path.parent))
    texts = {json_schema.FILE_NAME: json.dumps(json_schema.json_schema(), indent=1) + "\n"}
    texts[path.name] = json_schema.EDITOR_COMMENT + text
    with writing.lock(path.parent):
        writing.check_free(path.parent, [*beside, path.name])
        if os.path.lexists(schema := path.with_name(json_schema.FILE_NAME)):
            notices.announce([f"{schema} exists already, and is kept. It may be an older schema."])
            del texts[schema.name]
        writers = {name: writing.text_writer(content) for name, content in texts.items()}
        writing.change(path.parent, beside | writers)
    for title, lines in n.meta[ACCOUNT].items() if beside else ():
        callback("\n".join([f"{title.capitalize()}:", *(f"  {line}" for line in lines)]))
    return path


def _plants(n: pypsa.Network) -> pd.DataFrame:
    plants = n.generators
    cost = plants["marginal_cost"].mask(have_no_cost(n))
    table = {"mw": plants["p_nom"], "technology": plants["carrier"], "usd_per_mwh": cost}
    # The mark keeps a spreadsheet from taking a label for a formula.
    labels = assets.column(n, "Generator", "label", "").replace(r"^(?=[-=+@])", "'", regex=True)
    return pd.DataFrame(table | ({"label": labels} if (labels != "").any() else {}))


def _tables(n: pypsa.Network) -> str:
    areas = n.buses.loc[n.loads["bus"][growing_loads(n)], "area"].unique()
    by_weather = electricity.named(n.generators["carrier"], WIND_OR_SUN).any()
    listed = assets.listed(sorted(areas, key=lambda area: (len(area), area)), 12)
    return _TABLES.format(blank=PLACEHOLDER, areas=listed, profiles="" if by_weather else "# ")


def _for_network(n: pypsa.Network, location: str) -> str:
    buses = electricity.buses(n)
    if buses.empty:
        raise InputError(f"{location}: has no bus with the carrier AC, DC or electricity.")
    is_case = ACCOUNT in n.meta and len(n.snapshots) == 1
    carrier = n.generators["carrier"]
    unpriced = set(carrier[have_no_cost(n) & ~runs_for_free(carrier)])
    unit_mw = _unit_sizes(n)
    lead_times = []
    technologies = []
    for name, group in assets.table(n).groupby("technology"):
        if name.startswith("unrated "):
            continue
        unit = "MWh" if (group.component == "Store").all() else "MW"
        facts = f"{len(group)} x {group.component.iloc[0]}, {group.existing_mw.sum():,.0f} {unit}"
        if group.extendable.any():
            lead_times.append(f"  {_quoted(name)}: {PLACEHOLDER}    # {facts}, extendable")
        else:
            lead_times.append(f"  # {_quoted(name)}: {PLACEHOLDER}")
        by_length = name == "line" and n.lines["length"].any()
        capital = "capital_usd_per_mw_km" if by_length else "capital_usd_per_mw"
        stated = []
        if name in unpriced:
            stated += [f"variable_usd_per_mwh: {PLACEHOLDER}    # or each one's cost, in {_PLANTS}"]
        if name in unit_mw and not group.extendable.any():
            stated += [
                f"unit_mw: {unit_mw[name]:g}    # orders come in units like those that stand"
            ]
        if stated:
            technologies += [
                f"  {_quoted(name)}:    # {facts}",
                *(f"    {line}" for line in stated),
                f"    # {capital}: {PLACEHOLDER}",
                f"    # fixed_om_usd_per_mw_year: {PLACEHOLDER}",
            ]
        elif not group.extendable.all():
            technologies += [
                f"  # {_quoted(name)}:    # {facts}",
                f"  #   {capital}: {PLACEHOLDER}",
                f"  #   fixed_om_usd_per_mw_year: {PLACEHOLDER}",
            ]
    if n.has_periods:
        years = f"# The network's periods ({assets.listed(n.periods)}) and loads are kept.\n"
        discounting = "  # discount_rate: 0.05     # replaces the network's own period weightings"
    else:
        years = _ONE_YEAR.format(blank=PLACEHOLDER)
        discounting = f"  discount_rate: {PLACEHOLDER}    # 0.05 is 5% a year"
    standards = _PEAK + _SECURITY * bool(len(n.lines) + len(n.transformers)) + _adequacy(n)
    return _ON_A_NETWORK.format(
        version=FORMAT_VERSION,
        blank=PLACEHOLDER,
        network=_quoted(location),
        tables=_tables(n) if is_case else "",
        regions="bus_column: area" if is_case else "map: regions.geojson",
        standards=standards.format(first_year=f"# {_FIRST_YEAR.format(PLACEHOLDER)}"),
        years=years,
        discounting=discounting,
        lead_times="\n".join(lead_times),
        technologies="\n".join(technologies),
        bus=_quoted(buses[0]),
    )


def _unit_sizes(n: pypsa.Network) -> pd.Series:
    """By technology that follows no weather, the median size of its units, in round MW."""
    plants = electricity.power_plants(n)
    keys = assets.keys("Generator", plants.index)
    steady = ~keys.isin(availability.weather_driven(n)) & ~runs_for_free(plants["carrier"])
    stated = pd.to_numeric(plants.get(UNIT, 0 * plants["p_nom"]), errors="coerce")
    # A larger plant without a stated unit is several units that were merged.
    mw = stated.where(stated > 0, plants["p_nom"].clip(upper=_LARGEST_UNIT_MW))
    mw = mw[steady & (mw > 0) & ~plants["carrier"].isin([TIE, TWO_WAY])]
    return mw.groupby(plants["carrier"]).median().round().clip(lower=1)


def _adequacy(n: pypsa.Network) -> str:
    """The standard, if the network says how all its plants fail."""
    years = list(n.periods) or [max(assets.table(n)["build_year"], default=0)]
    try:
        check_outage_data(Inputs(Study(format_version=FORMAT_VERSION), n, years, {}))
    except InputError:
        return _NO_ADEQUACY
    return _ADEQUACY if len(electricity.power_plants(n)) else _NO_ADEQUACY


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
