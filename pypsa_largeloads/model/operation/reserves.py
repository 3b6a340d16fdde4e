"""An operating reserve for the whole system: spare capacity that stands ready in every hour."""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import (
    algebra,
    assets,
    availability,
    discounting,
    electricity,
    ledger,
    rows,
    settings,
)
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.fuel import FuelSupply
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads.connected import connected_demand_mw
from pypsa_largeloads.model.loads.places import Places, feeders

SECTION = "reserves"
REQUIREMENT = "reserve_requirement"
HELD = "reserve_mw"
SHORTFALL = "reserve_shortfall_mw"
# The part of the shortfall that would remain if all storage were charged.
_LACKING_POWER = "reserve_lacking_power_mw"
_UNCHARGED = "reserve_uncharged_mw"
# Missing reserve costs this share of the cheapest way to shed load. A MWh that is served through
# storage can take reserve three times: as it is charged, as it is delivered, and while it is gone.
# The rest leaves room for losses and fuel.
_SHARE_OF_SHEDDING = 0.25


def require_reserves(
    n: pypsa.Network,
    *,
    mw: ByYear | None = None,
    load_share: float | None = None,
    renewable_share: float | None = None,
    renewables: Iterable[str] | None = None,
    providers: Mapping[str, float] | None = None,
    hours: float = 1.0,
    shortfall_usd_per_mwh: float | None = None,
    gives_way: bool = True,
) -> None:
    """Hold an upward reserve in every snapshot. Its three parts add up.

    Call it once the network has all its technologies and flexible large loads.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    mw : float or dict of int to float, optional
        A fixed part in MW.
    load_share : float, optional
        A part that is this share of the connected electric demand, large loads included.
    renewable_share : float, optional
        A part that is this share of the output of `renewables`.
    renewables : list of str, optional
        The technologies that count as wind and solar. By default, the plants that are named so,
        and those that burn no fuel and have a profile far below its highest value on average.
    providers : dict of str to float, optional
        The technologies and sectors that may hold reserve, and the most that each holds as a share
        of its size. By default all other power plants, storage units and curtailable loads may.
    hours : float
        How long storage, or a plant with `e_sum_max`, must be able to deliver its reserve.
    shortfall_usd_per_mwh : float, optional
        The price of missing reserve. By default it is a quarter of the lowest price of unserved
        demand, so that the reserve gives way first. Where no load can be shed, none may be missing.
    gives_way : bool
        If False, none may be missing unless it has a price, and load is shed to keep it.

    Examples
    --------
    >>> ll.require_reserves(n, load_share=0.03, renewable_share=0.05, shortfall_usd_per_mwh=1000)
    """
    if mw is None and load_share is None and renewable_share is None:
        raise InputError("reserves: states no requirement. Give mw, load_share or renewable_share.")
    electricity.require_buses(n, "The reserve")
    fixed = settings.pack_by_year(0.0 if mw is None else mw, "reserves.mw")
    settings.every_year(fixed, n.investment_periods, "reserves.mw")
    able = _able(n)
    plants = able[able["component"] != "StorageUnit"]
    if renewables is not None:
        renewables = [renewables] if isinstance(renewables, str) else list(renewables)
        assets.check_known(renewables, plants["technology"], "power plant technology")
    if providers is not None:
        known = [*able["technology"].unique(), *_curtailable(n)]
        stated = settings.by_name(providers, "reserves.providers", "{'gas': 0.2}")
        assets.check_known(stated, known, "power plant, storage unit or curtailable load")
        providers = {
            name: settings.number(share, f"reserves.providers.{name}", high=1)
            for name, share in stated.items()
        }
    price = shortfall_usd_per_mwh
    values = {
        "mw": fixed,
        **settings.shares(
            SECTION, load_share=load_share or 0.0, renewable_share=renewable_share or 0.0
        ),
        "renewables": renewables,
        "providers": providers,
        "hours": settings.number(hours, "reserves.hours"),
        "price": None if price is None else settings.number(price, "The price of missing reserve"),
        "gives_way": bool(gives_way),
    }
    settings.write(n, SECTION, values)


def _able(n: pypsa.Network) -> pd.DataFrame:
    """The rows of `assets.table` that are power plants or electric storage units."""
    table = assets.table(n)
    rating = electricity.ratings(n)
    return table[rating["plant"] | ((table["component"] == "StorageUnit") & (rating["mw"] > 0))]


def _is_renewable(n: pypsa.Network, able: pd.DataFrame) -> np.ndarray:
    """Whether each row counts as wind or solar."""
    stated = settings.read(n, SECTION).get("renewables")
    if stated is None:
        return able.index.isin(availability.weather_driven(n))
    return able["technology"].isin(stated).to_numpy()


def _providers(n: pypsa.Network) -> pd.DataFrame:
    """The rows of `assets.table` that may hold reserve, with the `share` of its size for each."""
    able = _able(n)
    stated = settings.read(n, SECTION).get("providers")
    share = ~_is_renewable(n, able) if stated is None else able["technology"].map(stated)
    return able.assign(share=share.astype(float)).query("share > 0")


def _curtailable(n: pypsa.Network) -> list[str]:
    grid = electricity.buses(n)
    return [
        sector
        for sector, terms in settings.read(n, "curtailment").items()
        if terms["energy_share"] != 0
        and terms["hours_per_day"] != 0
        and feeders(n, sector)["bus0"].isin(grid).all()
    ]


def required_mw(n: pypsa.Network, horizon: Horizon) -> LinearExpression:
    """Fixed MW[p] + load share x connected demand[s] + renewable share x their output[s]."""
    config = settings.read(n, SECTION)
    fixed = settings.every_year(config["mw"], horizon.periods, "reserves.mw")[horizon.period_of]
    required = connected_demand_mw(n, horizon) * config["load_share"]
    required += algebra.array(fixed, horizon.axis)
    able = _able(n)
    renewables = able[_is_renewable(n, able)]
    if config["renewable_share"] and len(renewables):
        output = electricity.net_output_mw(n, horizon, renewables).sum("asset")
        required += output * config["renewable_share"]
    return required


def define_reserves(n: pypsa.Network, horizon: Horizon, fleet: Fleet, loads: list[Places]) -> None:
    """Sum of reserve[s, provider] + shortfall[s] >= required[s]."""
    config = settings.read(n, SECTION)
    if not config:
        return
    shares = config.get("providers")
    most = algebra.array(0.0 if _price(n) is None else np.inf, horizon.axis)
    shortfall = n.model.add_variables(0, most, name=SHORTFALL)
    held = [algebra.constant(n.model, algebra.array(0.0, horizon.axis))]
    providers = _providers(n)
    fuel = FuelSupply.of(n, providers.index)
    upstream = fuel.sources.index.union([way.asset for way in fuel.pipes]).unique()
    # What supplies the providers' fuel holds a reserve of fuel, and has no share.
    holders = pd.concat([providers, fleet.table.loc[upstream.difference(providers.index)]])
    for component, own in holders.groupby("component"):
        held.append(_define_for_assets(n, horizon, fleet, str(component), own, fuel))
    _define_fuel_balance(n, horizon, fuel)
    for places in loads:
        share = 1.0 if shares is None else shares.get(places.sector)
        if share and places.sector in _curtailable(n):
            held.append(_define_for_load(n, places, share))
    unmet = required_mw(n, horizon) - algebra.total(held)
    algebra.add_rows(REQUIREMENT, shortfall - unmet, ">=", 0.0)
    if _UNCHARGED in n.model.variables:
        lacking = n.model.add_variables(0, most, name=_LACKING_POWER)
        names = n.model[_UNCHARGED].indexes["name"]
        uncharged = algebra.dispatch(n.model, horizon, _UNCHARGED, names)
        idle = (uncharged * algebra.array(n.storage_units["sign"][names].abs(), names)).sum("name")
        algebra.add_rows("reserve_power", lacking + idle - shortfall, ">=", 0.0)
    define_shortfall_cost(n, horizon)


def _price(n: pypsa.Network) -> float | None:
    """The price of missing reserve in USD/MWh, or None if none may be missing."""
    config = settings.read(n, SECTION)
    if config["price"] is not None or not config["gives_way"]:
        return config["price"]
    shedders = n.generators.loc[electricity.shedders(n)].query("active")
    usd = assets.extremes(n, "Generator", "marginal_cost")["min"][shedders.index] / shedders["sign"]
    return _SHARE_OF_SHEDDING * float(usd.min()) if len(usd) else None


def _spares_storage(n: pypsa.Network) -> bool:
    """Whether the reserve is priced to give way first, even where storage holds it."""
    return settings.read(n, SECTION)["price"] is None and _price(n) is not None


def define_shortfall_cost(n: pypsa.Network, horizon: Horizon) -> None:
    """Cost[p] = the sum of hours[s] x price x shortfall[s].

    One MWh in storage backs a reserve for a whole day, so at that price load would be shed to keep
    storage charged. Reserve that lacks only the charge therefore costs a day's share of the price.
    """
    if not (price := _price(n)):
        return
    m = n.model
    hourly = m[SHORTFALL] * price
    if _LACKING_POWER in m.variables:
        share = min(settings.read(n, SECTION)["hours"] / 24, 1.0)
        hourly = hourly * share + m[_LACKING_POWER] * (price * (1 - share))
    usd = algebra.sum_periods(horizon, hourly, horizon.weights(n, "objective"))
    ledger.add_cost("reserve_shortfall", usd, discounting.period_weights(n, horizon))


def _define_for_assets(
    n: pypsa.Network,
    horizon: Horizon,
    fleet: Fleet,
    component: str,
    own: pd.DataFrame,
    fuel: FuelSupply,
) -> LinearExpression:
    """reserve <= share x capacity, and net output + reserve <= what is available. Returns the MW.

    Storage also needs the energy: hours x reserve / efficiency <= level. A plant needs
    hours x reserve <= its yearly energy, and holds none while `p_set` fixes its output.
    The reserve of a pipe that can run backwards may be negative.
    """
    m = n.model
    names = pd.Index(own["name"], name="name")
    stores = component == "StorageUnit"
    output = rows.labels_of(m, f"{component}-p_dispatch" if stores else f"{component}-p", names)
    # What one more unit of that variable gives the grid, such as a Link's efficiency.
    _, coeffs, labels, _ = rows.arrays(electricity.net_output_mw(n, horizon, own), "snapshot")
    rate = np.where(labels == output[..., None], coeffs, 0.0).sum(axis=-1).clip(min=0.0)
    mask = algebra.array(output, horizon.axis, names) != rows.ABSENT
    hours = settings.read(n, SECTION)["hours"]
    most_mw = np.full(output.shape, np.inf)
    if component == "Generator" and hours:
        most_mw[:] = availability.yearly_limit_mwh(n)[names] / hours
    if not stores:
        most_mw[~np.isnan(horizon.series(n, component, "p_set", names))] = 0.0
    most_mw[:, own.index.isin([way.asset for way in fuel.plants if way.direction < 0])] = 0.0
    reverses = own.index.isin([way.asset for way in fuel.pipes if way.direction < 0])
    bounds = (
        algebra.array(mw, horizon.axis, names)
        for mw in (np.where(reverses, -most_mw, 0.0), most_mw)
    )
    variable = f"{HELD}:{component}"
    m.add_variables(*bounds, name=variable, mask=mask)
    reserve = algebra.dispatch(m, horizon, variable, names)
    # Power that stands idle for want of charge takes up the same room as reserve.
    powers = [variable]
    share = algebra.array(own["share"], names)
    if stores and hours and _spares_storage(n) and share.notnull().any():
        m.add_variables(0, name=_UNCHARGED, coords=mask.coords, mask=mask & share.notnull())
        powers.append(_UNCHARGED)
    idle = sum((algebra.dispatch(m, horizon, name, names) for name in powers[1:]), reserve)

    at = fleet.table.index.get_indexer(own.index)
    capacity = algebra.take(fleet.capacity_mw(m, horizon), "asset", at, names)
    offered = algebra.in_snapshots(horizon, capacity * share.fillna(1.0))
    unlimited = np.isinf(offered.const) | share.isnull()
    offered = offered.assign(const=offered.const.where(~unlimited, 0.0))
    side = xr.zeros_like(mask, float).where(mask & ~unlimited)
    algebra.add_rows(f"reserve_share:{component}", idle - offered, "<=", side)
    if _UNCHARGED in powers:
        _limit_to_full_charge(n, horizon, idle, capacity, side)

    for name, limit in _limits(n, f"{component}-.*-p(_dispatch)?-upper.*", variable):
        for power in powers:
            limit.add_term(1.0, rows.labels_of(m, power, limit.names))
        if stores:
            limit.add_term(-1.0, rows.labels_of(m, "StorageUnit-p_store", limit.names))
        limit.save_as(f"reserve_room:{name}")
    for name, limit in _limits(n, f"{component}-.*-p-lower", variable) if reverses.any() else ():
        limit.keep &= limit.names.isin(names[reverses])
        limit.add_term(1.0, rows.labels_of(m, variable, limit.names))
        limit.save_as(f"reserve_room:{name}")
    for name, level in _limits(n, f"{component}-.*-(state_of_charge|e)-lower", variable):
        kept = horizon.series(n, component, "efficiency_dispatch", level.names) if stores else 1.0
        level.add_term(-hours / np.maximum(kept, 1e-9), rows.labels_of(m, variable, level.names))
        level.save_as(f"reserve_energy:{name}")
    return reserve * algebra.array(rate, horizon.axis, names)


def _limit_to_full_charge(
    n: pypsa.Network,
    horizon: Horizon,
    idle: LinearExpression,
    capacity: LinearExpression,
    side: xr.DataArray,
) -> None:
    """Idle power is at most the reserve that storage could hold if it began the step full.

    Otherwise a small battery would make any shortfall cheap, and be drained to free a plant.
    There is no row where `side` is NaN.
    """
    names = capacity.indexes["name"]
    hours = settings.read(n, SECTION)["hours"]
    units = n.storage_units.loc[names]
    varies = names.isin(n.storage_units_t["efficiency_dispatch"].columns)
    backed = units["max_hours"] * units["efficiency_dispatch"].mask(varies, 1.0) / hours
    side = side.where(algebra.array(np.isfinite(backed), names) > 0)
    full = algebra.in_snapshots(horizon, capacity * algebra.array(backed.clip(upper=1e9), names))
    full = full.assign(const=full.const.where(side.notnull(), 0.0))
    used_up = algebra.array((horizon.weights(n, "stores") / hours).clip(max=1.0), horizon.axis)
    delivered = algebra.dispatch(n.model, horizon, "StorageUnit-p_dispatch", names) * used_up
    inflow = algebra.array(horizon.series(n, "StorageUnit", "inflow", names), horizon.axis, names)
    excess = idle + delivered - full
    algebra.add_rows("reserve_full_charge", excess, "<=", side + inflow.clip(min=0.0) * used_up)


def _define_fuel_balance(n: pypsa.Network, horizon: Horizon, fuel: FuelSupply) -> None:
    """At each fuel bus, wells, tanks and pipes hold what the plants' reserve would burn."""
    if not fuel.plants:
        return
    ports = fuel.ports(n)
    rate = np.tile(ports["rate"].to_numpy(float), (len(horizon.rows), 1))
    labels = np.full(rate.shape, rows.ABSENT)
    kinds = ports.groupby(["component", "attribute", "curve"]).indices
    for (component, attribute, curve), at in kinds.items():
        names = pd.Index(ports["name"].iloc[at])
        labels[:, at] = rows.labels_of(n.model, f"{HELD}:{component}", names)
        if attribute and not curve:
            rate[:, at] = horizon.series(n, component, attribute, names)
    at_bus = rows.members(fuel.buses.get_indexer(ports["bus"]), len(fuel.buses))
    like = rows.grid(horizon.axis, fuel.buses)
    balance = rows.Terms(rate[:, at_bus], rows.pick(labels, at_bus), like.to_numpy())
    balance.add(n.model, "reserve_fuel", like, ">=")


def energy_set_aside_mw(n: pypsa.Network, horizon: Horizon, names: pd.Index) -> LinearExpression:
    """By snapshot and Generator: MW whose sum over a year is hours x the year's mean reserve."""
    hours = horizon.total(horizon.weights(n, "generators"))
    part_of_year = settings.by_year(settings.read(n, "part_of_year") or 1.0, horizon.periods)
    share = settings.read(n, SECTION).get("hours", 0.0) * part_of_year / hours
    held = algebra.dispatch(n.model, horizon, f"{HELD}:Generator", names)
    return held * algebra.array(share[horizon.period_of], horizon.axis)


def _limits(n: pypsa.Network, pattern: str, variable: str) -> Iterator[tuple[str, rows.Rows]]:
    """PyPSA's rows of some names, for just the assets that have `variable`."""
    for name in filter(re.compile(pattern).fullmatch, list(n.model.constraints)):
        limit = rows.Rows(n.model, name)
        limit.keep &= rows.labels_of(n.model, variable, limit.names) != rows.ABSENT
        if limit.keep.any():
            yield name, limit


def _define_for_load(n: pypsa.Network, places: Places, share: float) -> LinearExpression:
    """curtailed + reserve <= depth x demand; reserve <= share x size and what the grid feeds."""
    m = n.model
    sector = places.sector
    horizon = places.horizon
    variable = m.add_variables(
        0, coords=[horizon.axis, places.names], name=f"load_reserve:{sector}"
    )
    reserve = variable.to_linexpr()
    depth = rows.Rows(m, f"curtailment_depth:{sector}")
    depth.add_term(1.0, variable.labels.to_numpy())
    depth.save_as(f"load_reserve_depth:{sector}")
    algebra.add_rows(f"load_reserve_share:{sector}", reserve, "<=", places.connected_mw * share)
    links = feeders(n, sector)
    place_of = links.index.where(links.index.isin(places.names), links["bus1"].to_numpy())
    flows = algebra.dispatch(m, horizon, "Link-p", links.index)
    fed = algebra.sum_groups(flows, "name", places.names.get_indexer(place_of), places.names)
    algebra.add_rows(f"load_reserve_fed:{sector}", reserve, "<=", fed)
    return reserve
