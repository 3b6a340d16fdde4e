"""A least share of demand that clean sources meet."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.hooks import assets, rows, settings, unserved
from pypsa_largeloads.hooks.horizon import Horizon
from pypsa_largeloads.hooks.settings import ByYear


def require_clean_share(n: pypsa.Network, share: ByYear, *, technologies: Iterable[str]) -> None:
    """Require `technologies` to meet a share of the electricity served in a year.

    `share` holds in every period, or in those that it names. The rule limits all other
    generation, so clean output that is spilled or lost in storage earns nothing.
    """
    clean = [technologies] if isinstance(technologies, str) else list(technologies)
    assets.check_technologies(n, clean)
    periods = Horizon.of(n, n.snapshots).periods
    stated = settings.pack_by_period(share, periods, "The clean share", high=1)
    settings.write(n, "clean_share", {"share": stated, "technologies": clean})


def define_clean_share(n: pypsa.Network, horizon: Horizon) -> None:
    """Other generation[p] <= (1 - share[p]) x (demand - unserved - curtailed - deferred)[p]."""
    config = settings.read(n, "clean_share")
    if not config:
        return
    allowed = 1.0 - settings.by_year(config["share"], horizon.periods)[horizon.period_of]
    grid = assets.electric_buses(n)
    buses = grid.append(assets.with_role(n, "Bus", "large_load").index)
    sectors = settings.read(n, "large_loads")
    plants = n.generators[n.generators["bus"].isin(buses)]
    dropped = [unserved.ROLE, *(f"{s} {m}" for s in sectors for m in ("curtailment", "delay"))]
    absent = plants[plants["carrier"].isin(dropped) | assets.sheds_load(plants)]

    sources = list(_other_sources(n, horizon, grid, config["technologies"]))
    sources.append(("Generator-p", absent.index, allowed[:, None] * absent["sign"].to_numpy()))
    sources = [source for source in sources if len(source[1])]
    if not sources:
        return
    labels = [rows.labels_of(n.model, variable, names) for variable, names, _ in sources]
    coeffs = [np.broadcast_to(c, at.shape) for (*_, c), at in zip(sources, labels, strict=True)]
    demand = unserved.demand_by_bus(n, horizon, buses).sum(axis=1)
    hourly = rows.Terms(np.hstack(coeffs), np.hstack(labels), allowed * demand)
    yearly = hourly.total(horizon.period_of, horizon.weights(n, "generators"))
    yearly.add(n.model, "clean_share", rows.grid(horizon.period_index))


def _other_sources(
    n: pypsa.Network, horizon: Horizon, grid: pd.Index, clean: list[str]
) -> Iterator[tuple[str, pd.Index, np.ndarray]]:
    """The variables of electricity that is not clean, their assets, and the MW of one unit."""
    plants = assets.power_plants(n)
    plants = plants[~assets.technologies(n, "Generator")[plants.index].isin(clean)]
    yield "Generator-p", plants.index, plants["sign"].to_numpy()
    backup = [f"{sector} backup" for sector in settings.read(n, "backup")]
    yield "Generator-p", n.generators.index[n.generators["carrier"].isin(backup)], np.ones(1)
    # A Link from a fuel's bus is a plant, unless the grid fills that bus: then it is storage.
    links = assets.own(n, "Link")
    filled = grid.union(links.loc[links["bus0"].isin(grid), "bus1"].unique())
    burns = links["bus1"].isin(grid) & ~links["bus0"].isin(filled)
    names = links.index[burns & ~assets.technologies(n, "Link").isin(clean)]
    yield "Link-p", names, horizon.series(n, "Link", "efficiency", names)
