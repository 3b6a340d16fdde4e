"""The plan as an ordinary PyPSA network, with nothing that needs this package."""

import copy

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid.solved_flows import correct_flows
from pypsa_largeloads.model.investment import retirement
from pypsa_largeloads.model.loads import large_loads
from pypsa_largeloads.results.network.circuits import add_circuits
from pypsa_largeloads.results.network.vintages import add_vintages, append_series, unused_names
from pypsa_largeloads.results.tables.operation import by_group

_ATTACHED = ("Load", *assets.SIZED)


def plain_network(
    n: pypsa.Network, horizon: Horizon, in_service: pd.DataFrame, orders: pd.DataFrame
) -> pypsa.Network:
    """A copy of a solved network with the plan built in. The original stays as it is."""
    plain = _copy_without_model(n, horizon)
    if not solution.has_prices(n.model):
        plain.c.buses.dynamic["marginal_price"] *= np.nan
    correct_flows(n, plain)
    in_service, orders = add_circuits(plain, n, horizon, in_service, orders)
    add_vintages(plain, in_service, orders, retirement.closures(n))
    _fold_regions(plain)
    _drop_idle_helpers(plain)
    plain.meta = {key: value for key, value in plain.meta.items() if key != settings.META_KEY}
    for component in ("Bus", *_ATTACHED):
        static = plain.components[component].static
        if "role" in static:
            static["role"] = static["role"].mask(static["role"].isin(assets.ROLES), "")
        blank = ["role"] if (assets.column(plain, component, "role", "") == "").all() else []
        marks = [assets.SITE_COLUMN, assets.SUCCESSOR_COLUMN, assets.UNNAMED_COLUMN]
        marks += [assets.CORRIDOR_COLUMN, assets.UNIT_COLUMN, *blank]
        static.drop(columns=marks, errors="ignore", inplace=True)
        _fill_blank_text(static)
    return plain


def _copy_without_model(n: pypsa.Network, horizon: Horizon) -> pypsa.Network:
    # `n.copy()` would copy the model too, which is far larger than the network.
    plain = copy.deepcopy(n, {id(n.model): None})
    if len(horizon.rows) < len(n.snapshots):
        return plain.copy(snapshots=n.snapshots[horizon.rows], investment_periods=horizon.periods)
    return plain


def _fill_blank_text(static: pd.DataFrame) -> None:
    """netCDF cannot hold a column of text mixed with NaN."""
    for name in static.columns[static.isna().any()]:
        if pd.api.types.infer_dtype(static[name], skipna=True) == "string":
            static[name] = static[name].fillna("")


def _attached(n: pypsa.Network, component: str, buses: pd.Index) -> pd.Index:
    static = n.components[component].static
    return static.index[static.filter(regex=r"^bus\d*$").isin(list(buses)).any(axis=1)]


def _fold_regions(n: pypsa.Network) -> None:
    """Replace each region's helper bus by a Load at each of its real buses.

    The region's unserved and flexible power goes to the buses in proportion to what they deliver,
    so a bus's Load is its part of the demand and each bus still balances.
    """
    hubs = n.c.buses.static.index.difference(assets.own(n, "Bus").index)
    for component in _ATTACHED:
        users = assets.own(n, component).filter(regex=r"^bus\d*$").to_numpy().ravel()
        # A region to which the user has wired a component is part of the user's grid.
        hubs = hubs.difference(pd.Index(users).dropna())
    if hubs.empty:
        return
    links = large_loads.feeders(n)
    links = links[links["bus1"].isin(hubs)]
    flow = n.c.links.dynamic["p0"].reindex(columns=links.index).fillna(0.0)
    share = _shares(flow, links["bus1"])
    generators = n.c.generators.static.loc[_attached(n, "Generator", hubs)]
    pairs = generators[["bus"]].reset_index(names="generator")
    pairs = pairs.merge(links[["bus1"]].reset_index(names="link"), left_on="bus", right_on="bus1")
    output = n.c.generators.dynamic["p"].reindex(columns=pairs["generator"]).fillna(0.0)
    # Under a fixed split, a measure belongs to one feeder and is named after it.
    place = pairs["generator"].str.rsplit(" ", n=1).str[0]
    one_feeder = place.isin(links.index).to_numpy()
    output = output * np.where(one_feeder, place == pairs["link"], share[pairs["link"]])
    _spread_generators(n, generators.loc[pairs["generator"]], links.loc[pairs["link"]], output)

    injected = by_group(output * generators["sign"][pairs["generator"]].to_numpy(), pairs["link"])
    mw = flow + injected.reindex(columns=links.index, fill_value=0.0)
    names = unused_names(links["bus1"] + " at " + links["bus0"], n.c.loads.static.index)
    marks = links[["bus0", "carrier", "sector", "region"]].rename(columns={"bus0": "bus"})
    n.add("Load", names, **marks.set_axis(names))
    for attribute in ("p_set", "p"):
        append_series(n, "Load", attribute, mw.set_axis(names, axis=1))
    for component in _ATTACHED:
        n.remove(component, _attached(n, component, hubs))
    n.remove("Bus", hubs)
    grids = n.c.sub_networks.static.index
    n.remove("SubNetwork", grids.difference(n.c.buses.static["sub_network"].unique()))


def _shares(flow: pd.DataFrame, hub_of: pd.Series) -> pd.DataFrame:
    """Each link's share of its region: in that step, or else in that year, or else equal."""
    flow = flow.clip(lower=0.0)
    share = pd.DataFrame(np.nan, flow.index, flow.columns)
    for weight in (flow, flow.groupby(level=0).transform("sum"), flow * 0.0 + 1.0):
        total = by_group(weight, hub_of)[hub_of].to_numpy()
        share = share.where(share.notna(), weight / np.where(total > 1e-9, total, np.nan))
    return share


def _spread_generators(
    n: pypsa.Network, generators: pd.DataFrame, links: pd.DataFrame, output: pd.DataFrame
) -> None:
    if generators.empty:
        return
    buses = links["bus0"].to_numpy()
    originals = generators.index
    names = unused_names(originals + " at " + buses, n.c.generators.static.index)
    static = generators.assign(bus=buses, p_nom=0.0, p_nom_opt=0.0, control="PQ")
    n.add("Generator", names, **static.set_axis(names))
    append_series(n, "Generator", "p", output.set_axis(names, axis=1))
    for attribute in ("marginal_cost", "efficiency"):
        frame = n.c.generators.dynamic[attribute]
        varying = originals.isin(frame.columns)
        copies = frame[originals[varying]].set_axis(names[varying], axis=1)
        append_series(n, "Generator", attribute, copies)


def _drop_idle_helpers(n: pypsa.Network) -> None:
    helpers = n.c.generators.static.index.difference(assets.own(n, "Generator").index)
    output = n.c.generators.dynamic["p"].reindex(columns=helpers).fillna(0.0)
    n.remove("Generator", helpers[(output == 0).all().to_numpy()])
