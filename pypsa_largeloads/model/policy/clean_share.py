"""A least share of demand that clean sources meet."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, electricity, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.policy.clean_fuel import Origins, Sum, define_clean_fuel, source_terms

_WHAT = "The clean share"


def require_clean_share(n: pypsa.Network, share: ByYear, *, technologies: Iterable[str]) -> None:
    """Require `technologies` to meet a share of the electricity served in a year.

    `share` holds in every period, or in those that it names. The rule limits all other
    generation, so clean output that is spilled or lost in storage earns nothing.
    """
    clean = [technologies] if isinstance(technologies, str) else list(technologies)
    assets.check_technologies(n, clean)
    periods = Horizon.of(n, n.snapshots).periods
    stated = settings.pack_by_period(share, periods, _WHAT, high=1)
    settings.write(n, "clean_share", {"share": stated, "technologies": clean})


def define_clean_share(n: pypsa.Network, horizon: Horizon) -> None:
    """Other generation[p] <= (1 - share[p]) x electricity served[p]."""
    config = settings.read(n, "clean_share")
    if not config:
        return
    electricity.require_buses(n, _WHAT)
    allowed = 1.0 - settings.by_year(config["share"], horizon.periods)[horizon.period_of]
    origins = Origins.of(n, config["technologies"])
    parts = [*_other_generation(n, horizon, origins), *define_clean_fuel(n, horizon, origins)]
    parts += [(-allowed[:, None] * mw, labels) for mw, labels in _served(n, horizon, origins)]
    coeffs = np.hstack([np.broadcast_to(mw, labels.shape) for mw, labels in parts])
    demand = electricity.demand_mw(n, horizon).sum(axis=1).to_numpy()
    hourly = rows.Terms(coeffs, np.hstack([labels for _, labels in parts]), allowed * demand)
    yearly = hourly.total(horizon.period_of, horizon.weights(n, "generators"))
    yearly.add(n.model, "clean_share", rows.grid(horizon.period_index))


def _served(n: pypsa.Network, horizon: Horizon, origins: Origins) -> Iterator[Sum]:
    """What is served beyond the Loads: heat pumps and the like, less all demand that is dropped."""
    generators = n.generators[n.generators["bus"].isin(electricity.buses_and_regions(n))]
    sectors = settings.read(n, "large_loads")
    measures = [f"{sector} {name}" for sector in sectors for name in ("curtailment", "delay")]
    absent = generators["carrier"].isin(measures) | generators.index.isin(electricity.shedders(n))
    sign = generators.loc[absent, "sign"]
    yield -sign.to_numpy(), rows.labels_of(n.model, "Generator-p", sign.index)
    users = [c.asset for c in electricity.consumers(origins.conversions) if not c.two_way]
    mw, labels = electricity.port_terms(n, horizon, origins.electric_ports(users))
    yield -mw, labels


def _other_generation(n: pypsa.Network, horizon: Horizon, origins: Origins) -> Iterator[Sum]:
    """The electricity that is not clean."""
    backup = [f"{sector} backup" for sector in settings.read(n, "backup")]
    names = n.generators.index[n.generators["carrier"].isin(backup)]
    yield np.ones(1), rows.labels_of(n.model, "Generator-p", names)

    sources = origins.sources[origins.sources["electric"] & ~origins.sources["clean"]]
    plants = electricity.power_plants(n)
    traders = sources.index.intersection(assets.keys("Generator", plants.index[plants["two_way"]]))
    yield from source_terms(n, horizon, sources.drop(traders))
    burners = [c for c in origins.conversions if c.makes_power and not origins.is_clean(c)]
    one_way = origins.electric_ports([c.asset for c in burners if not c.two_way])
    yield electricity.port_terms(n, horizon, one_way)

    reversible = [c.asset for c in burners if c.two_way]
    net = [next(source_terms(n, horizon, sources.loc[[asset]])) for asset in traders]
    net += [electricity.port_terms(n, horizon, origins.electric_ports([a])) for a in reversible]
    for asset, (mw, labels) in zip([*traders, *reversible], net, strict=True):
        yield np.ones(1), _define_gross_output(n, asset, mw, labels)


def _define_gross_output(
    n: pypsa.Network, asset: str, mw: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """gross[s] >= net output[s], and >= 0: an hour's export does not undo another's import."""
    m = n.model
    like = rows.snapshot_grid(m, f"{asset.partition(':')[0]}-p", pd.Index([asset], name="asset"))
    name = f"gross_output:{len(m.variables)}"
    gross = m.add_variables(like, name=name).labels.to_numpy()
    coeffs = np.hstack([np.broadcast_to(mw, labels.shape), -np.ones(gross.shape)])
    rows.Terms(coeffs, np.hstack([labels, gross]), np.zeros(len(gross))).add(m, name, like)
    return gross
