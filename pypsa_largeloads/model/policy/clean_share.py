"""A least share of demand that clean sources meet."""

from collections.abc import Iterable, Iterator
from typing import Self

import pypsa
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.model.core import algebra, assets, electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads.connected import connected_demand_mw
from pypsa_largeloads.model.policy.clean_fuel import Origins, define_clean_fuel, source_flows_mw

_WHAT = "The clean share"


def require_clean_share(n: pypsa.Network, share: ByYear, *, technologies: Iterable[str]) -> None:
    """Require `technologies` to meet a share of the electricity served in a year.

    The rule limits all other generation, so clean output that is spilled or lost in storage earns
    nothing.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    share : float or dict of int to float
        The least share, from 0 to 1: in every period, or in those that it names.
    technologies : list of str
        The carriers that count as clean.

    Examples
    --------
    >>> ll.require_clean_share(n, {2032: 0.6}, technologies=["wind", "solar"])
    """
    clean = [technologies] if isinstance(technologies, str) else list(technologies)
    assets.check_technologies(n, clean)
    periods = Horizon.of(n, n.snapshots).periods
    stated = settings.pack_by_period(share, periods, _WHAT, high=1)
    CleanShare(share=stated, technologies=clean).add_to(n)


class CleanShare(Constraint):
    """Other generation[p] <= (1 - share[p]) x electricity served[p]."""

    name = section = "clean_share"
    scope = "year"
    unit = "USD/MWh"

    share: float | dict[str, float]
    technologies: list[str]

    @classmethod
    def on(cls, n: pypsa.Network) -> Self | None:
        """The network's rule, if it has one."""
        return cls._stored(n)

    def define(self, model: PlanningModel) -> None:
        n = model.n
        horizon = model.horizon
        electricity.require_buses(n, _WHAT)
        origins = Origins.of(n, self.technologies)
        other = [*_other_generation(n, horizon, origins), *define_clean_fuel(n, horizon, origins)]
        other_mwh = model.annual(algebra.total(other))
        served_mw = connected_demand_mw(n, horizon) + _served_beyond_loads(n, horizon, origins)
        served_mwh = model.annual(served_mw)
        share = model.by_year(self.share)
        excess_mwh = other_mwh - served_mwh * (1 - share.fillna(0.0))
        model.add_constraints(excess_mwh, "<=", xr.zeros_like(share).where(share.notnull()))


def _served_beyond_loads(n: pypsa.Network, horizon: Horizon, origins: Origins) -> LinearExpression:
    """What heat pumps and the like take, less all demand that is dropped."""
    generators = n.generators[n.generators["bus"].isin(electricity.buses_and_regions(n))]
    measures = [f"{sector} curtailment" for sector in settings.read(n, "large_loads")]
    absent = generators["carrier"].isin(measures) | generators.index.isin(electricity.shedders(n))
    sign = generators.loc[absent, "sign"]
    dropped = algebra.dispatch(n.model, horizon, "Generator-p", sign.index)
    dropped *= algebra.array(sign, dropped.indexes["name"])
    users = [c.asset for c in electricity.consumers(origins.conversions) if not c.two_way]
    flows = electricity.port_flows_mw(n, horizon, origins.electric_ports(users))
    return -algebra.total([dropped, flows])


def _other_generation(
    n: pypsa.Network, horizon: Horizon, origins: Origins
) -> Iterator[LinearExpression]:
    """The electricity that is not clean."""
    backup = [f"{sector} backup" for sector in settings.read(n, "backup")]
    names = n.generators.index[n.generators["carrier"].isin(backup)]
    yield algebra.dispatch(n.model, horizon, "Generator-p", names)

    sources = origins.sources[origins.sources["electric"] & ~origins.sources["clean"]]
    plants = electricity.power_plants(n)
    traders = sources.index.intersection(assets.keys("Generator", plants.index[plants["two_way"]]))
    yield from source_flows_mw(n, horizon, sources.drop(traders))
    burners = [c for c in origins.conversions if c.makes_power and not origins.is_clean(c)]
    one_way = origins.electric_ports([c.asset for c in burners if not c.two_way])
    yield electricity.port_flows_mw(n, horizon, one_way)

    for asset in traders:
        yield _define_gross_output(horizon, next(source_flows_mw(n, horizon, sources.loc[[asset]])))
    for asset in [c.asset for c in burners if c.two_way]:
        flows = electricity.port_flows_mw(n, horizon, origins.electric_ports([asset]))
        yield _define_gross_output(horizon, flows)


def _define_gross_output(horizon: Horizon, flows: LinearExpression) -> LinearExpression:
    """gross[s] >= net output[s], and >= 0: an hour's export does not undo another's import."""
    name = f"gross_output:{len(flows.model.variables)}"
    gross = flows.model.add_variables(algebra.array(0.0, horizon.axis), name=name).to_linexpr()
    algebra.add_rows(name, algebra.total([flows]), "<=", gross)
    return gross
