"""Run every hook that the network has settings for."""

from typing import Any

import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model import catalogue, own_rules
from pypsa_largeloads.model.constraint import PlanningModel
from pypsa_largeloads.model.core import rows, settings, support
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import (
    angles,
    candidates,
    circuits,
    losses,
    security,
    upgrades,
    voltage_law,
)
from pypsa_largeloads.model.investment import (
    extendables,
    operating_limits,
    orders,
    retirement,
    waiting,
)
from pypsa_largeloads.model.loads import (
    backup,
    connected,
    curtailment,
    delay,
    fixed_split,
    flexibility,
    large_loads,
    moving,
    permanent_split,
    shifting,
)
from pypsa_largeloads.model.loads.places import Places, feeders
from pypsa_largeloads.model.operation import days, energy_limits, reserves, spill, unserved
from pypsa_largeloads.model.policy import co2_price


def extra_functionality(n: pypsa.Network, snapshots: Any) -> None:
    """Add the large-load model to `n.model`. Pass this to `n.optimize`.

    To combine it with your own function, call it first: yours can then use the expressions
    `capacity_mw` and `ordered_mw` of `n.model.expressions`.

    Parameters
    ----------
    n : pypsa.Network
        A network whose model PyPSA has just built.
    snapshots : pandas.Index
        The model's snapshots, as PyPSA passes them.

    Examples
    --------
    >>> n.optimize(multi_investment_periods=True, extra_functionality=ll.extra_functionality)
    """
    define_model(n, once=True)


def define_model(n: pypsa.Network, *, once: bool, own_voltage_law: bool = False) -> None:
    """Run the hooks. Unless it is solved just `once`, a loop sees to outages and circuits."""
    if settings.META_KEY not in n.meta and (n.has_scenarios or not support.by_period(n)):
        return
    if "capacity_mw" in n.model.expressions:
        # A user's function may call this, and also be handed to a solver that has done so.
        return
    support.check_model(n)
    if once:
        circuits.set_new(n, {})
    with rows.either_snapshot_index():
        _define_all(n, once, own_voltage_law)
        security.define_security(n, in_full=once)
    own_rules.mark_end_of_hooks(n.model)


def _define_all(n: pypsa.Network, once: bool, own_voltage_law: bool) -> None:
    horizon = Horizon.of(n)
    fleet = Fleet.of(n, horizon)
    support.check_fleet(n, fleet)

    orders.define_orders(n, horizon, fleet)
    retirement.define_retirement(n, horizon, fleet)
    orders.define_fixed_om(n, horizon, fleet)
    operating_limits.define_operating_limits(n, horizon, fleet)
    upgrades.define_upgrades(n, horizon, fleet)
    circuits.define_circuits(n, horizon, fleet, once=once)
    extendables.define_extendable_lags(n, horizon, fleet)
    candidates.define_candidates(n, horizon, fleet)
    voltage_law.define_voltage_law(n, horizon, fleet, always=own_voltage_law)
    losses.define_losses(n, horizon, fleet)
    fleet.publish(n.model, horizon)

    loads = [_define_sector(n, horizon, sector) for sector in feeders(n)["carrier"].unique()]
    sectors = [regions for regions, _ in loads]
    large_loads.define_bus_limits(n, horizon)
    flexibility.lift_sizes(n)
    unserved.define_unserved(n, horizon)
    spill.define_spill(n, horizon)
    days.define_days(n, horizon)
    angles.define_angle_limit(n, horizon, fleet)
    reserves.define_reserves(n, horizon, fleet, [places for _, places in loads])

    energy_limits.define_energy_limits(n, horizon)
    waiting.release_waiting_assets(n, horizon, fleet)
    co2_price.define_co2_price(n, horizon)
    for constraint in catalogue.on(n):
        model = PlanningModel(n, constraint, horizon, fleet, sectors)
        if constraint.is_built_in():
            constraint.define(model)
        else:
            _define_own(model)


def _define_own(model: PlanningModel) -> None:
    """Add a user's constraint."""
    try:
        with own_rules.recording(model.n.model):
            model.constraint.define(model)
    except (AttributeError, TypeError, ValueError) as error:
        if isinstance(error, InputError) or not connected.is_decided(model.n):
            raise
        raise InputError(
            f"{model.constraint.name}: fails with {error!r:.200}. This model decides how much load "
            "is connected, so `demand_mw` is a linear expression here. Use it only linearly."
        ) from error


def _define_sector(n: pypsa.Network, horizon: Horizon, sector: str) -> tuple[Places, Places]:
    """Add a sector's split and flexibility, and return its regions and its places."""
    regions = delay.define_delay(n, Places.regions(n, horizon, sector))
    places = fixed_split.define_connections(n, regions)
    fixed_split.define_fixed_split(n, places)
    permanent_split.define_permanent_split(n, regions)
    curtailment.define_curtailment(n, places)
    shifting.define_shifting(n, places)
    moving.define_moving(n, places)
    backup.define_backup(n, places)
    flexibility.define_no_negative_load(n, regions, places)
    return regions, places
