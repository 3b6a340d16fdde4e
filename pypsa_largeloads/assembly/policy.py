"""A study's policies and flexibility: checked, and set on the built network."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.time.calendar import steps_per_day
from pypsa_largeloads.model import catalogue
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid.angles import limit_angles
from pypsa_largeloads.model.grid.losses import set_losses
from pypsa_largeloads.model.grid.security import require_security
from pypsa_largeloads.model.loads.backup import allow_backup
from pypsa_largeloads.model.loads.curtailment import allow_curtailment
from pypsa_largeloads.model.loads.cut_first import set_cut_first
from pypsa_largeloads.model.loads.delay import allow_delay
from pypsa_largeloads.model.loads.moving import allow_moving
from pypsa_largeloads.model.loads.shifting import allow_shifting
from pypsa_largeloads.model.operation.days import set_days
from pypsa_largeloads.model.operation.reserves import require_reserves
from pypsa_largeloads.model.policy.build_limits import limit_builds
from pypsa_largeloads.model.policy.clean_share import require_clean_share
from pypsa_largeloads.model.policy.co2_cap import set_co2_cap
from pypsa_largeloads.model.policy.co2_factors import require_factors
from pypsa_largeloads.model.policy.co2_price import set_co2_price
from pypsa_largeloads.study.schema import Study

_SETTERS: dict[str, Callable[..., None]] = {
    "curtailment": allow_curtailment,
    "shifting": allow_shifting,
    "moving": allow_moving,
    "backup": allow_backup,
    "delay": allow_delay,
}


def add_policy(n: pypsa.Network, inputs: Inputs) -> None:
    """Set the study's policies for the years and days that `n` has."""
    policy = inputs.study.policy
    present = set(assets.table(n).technology)
    _state_part_of_year(n, inputs.network)
    for constraint in catalogue.read(inputs.study.constraints):
        constraint.add_to(n)
    if policy.co2_price_usd_per_t is not None:
        set_co2_price(n, policy.co2_price_usd_per_t)
    if policy.co2_cap_t is not None:
        set_co2_cap(n, _in_periods(n, policy.co2_cap_t))
    limits = n.global_constraints
    for name in limits.index[limits["carrier_attribute"] == "co2_emissions"][:1]:
        require_factors(n, f"The global constraint {name!r}")
    if policy.clean_share is not None:
        clean = [name for name in policy.clean_technologies or () if name in present]
        require_clean_share(n, _in_periods(n, policy.clean_share), technologies=clean)
    if (spread := inputs.study.grid.max_angle_spread_rad) is not None:
        limit_angles(n, spread)
    if (security := inputs.study.security) is not None:
        require_security(n, **security.model_dump())
    if (losses := inputs.study.losses) is not None:
        set_losses(n, losses.segments)
    if inputs.study.reserves is not None:
        _add_reserves(n, inputs.study, inputs.study.reserves.model_dump(), present)
    for name, limit in policy.build_limits.items():
        if name in present:
            try:
                limit_builds(n, name, **limit.model_dump())
            except InputError as error:
                where = f"policy.build_limits.{name}"
                raise InputError(*(f"{where}: {text}" for text in error.problems)) from None


def _add_reserves(n: pypsa.Network, study: Study, terms: dict[str, Any], present: set[str]) -> None:
    """A technology without sites, or a sector without load, is named but is not in the network."""
    absent = {*study.technologies, *study.large_loads} - present
    absent -= settings.read(n, "large_loads").keys()
    if terms["renewables"] is not None:
        terms["renewables"] = [name for name in terms["renewables"] if name not in absent]
    if terms["providers"] is not None:
        terms["providers"] = {
            k: share for k, share in terms["providers"].items() if k not in absent
        }
    try:
        require_reserves(n, **terms)
    except InputError as error:
        texts = [text.removeprefix("reserves: ") for text in error.problems]
        raise InputError(*(f"reserves: {text}" for text in texts)) from None


def _in_periods(n: pypsa.Network, value: float | Mapping[int, float]) -> pd.Series:
    return pd.Series(value, index=n.periods, dtype=float)


def _state_part_of_year(n: pypsa.Network, source: pypsa.Network) -> None:
    """How much of each period's year the snapshots stand for: yearly limits shrink with it."""
    whole = source.snapshot_weightings["generators"]
    hours = whole.groupby(level=0).sum()[n.periods] if source.has_periods else whole.sum()
    part = n.snapshot_weightings["generators"].groupby(level=0).sum() / hours
    if ((part - 1).abs() > 1e-12).any():
        settings.write(n, "part_of_year", part.fillna(1.0).rename(str).to_dict())


def add_flexibility(n: pypsa.Network, study: Study) -> None:
    """Set the flexibility of the sectors that have load, and which are cut first."""
    for name, sector in study.large_loads.items():
        if name not in settings.read(n, "large_loads"):
            continue
        if sector.cut_first:
            set_cut_first(n, name)
        for measure, terms in sector.measures().items():
            if measure == "shifting" or terms.get("hours_per_day") is not None:
                _declare_days(n, f"large_loads.{name}.flexibility.{measure}")
            _SETTERS[measure](n, name, **terms)


def _declare_days(n: pypsa.Network, key: str) -> None:
    """A network that keeps all its snapshots has no days yet. Its storage stays as it is."""
    if settings.read(n, "days"):
        return
    try:
        set_days(n, steps_per_day(n), storage="carry")
        Horizon.of(n, n.snapshots)
    except InputError:
        raise InputError(
            f"{key}: has a daily rule, but the network's snapshots do not fall into whole days of "
            "equal steps. Check that snapshot_weightings.stores is the hours between them, "
            "resample the network, or remove the rule."
        ) from None
