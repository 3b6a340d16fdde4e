"""Unit commitment and maintenance, on days that stand alone and in periods that repeat a year.

PyPSA runs them once through the whole horizon, and does not discount a start.
"""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, discounting, ledger, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon, days_stand_alone

_COMPONENTS = ("Generator", "Link", "Process")
# PyPSA tightens a relaxed commitment with these, which look one step back.
_TIGHTENING = ("com-p-before", "com-partly-start-up", "com-partly-shut-down")


def define_commitment(n: pypsa.Network, horizon: Horizon) -> None:
    """A day that stands alone follows itself; a repeated period starts as the one year did."""
    cyclic = days_stand_alone(n)
    repeated = settings.read(n, "repetition").get("periods", False) and len(horizon.periods) > 1
    for component in _COMPONENTS:
        if f"{component}-status" in n.model.variables:
            if cyclic or repeated:
                _separate_runs(n, horizon, component, cyclic=cyclic)
            if settings.read(n, "discounting"):
                _discount_starts(n, horizon, component)
        if repeated and not cyclic:
            _repeat_first_ramps(n, horizon, component)
        if repeated and f"{component}-maintenance_start" in n.model.variables:
            _repeat_maintenance(n, horizon, component)


def _separate_runs(n: pypsa.Network, horizon: Horizon, component: str, *, cyclic: bool) -> None:
    """Rewrite the rows that look back, so that they stay within a day or a period.

    start[s] >= on[s] - on[s - 1], and the starts of the last min_up_time steps <= on[s]
    stop[s] >= on[s - 1] - on[s], and the stops of the last min_down_time steps <= 1 - on[s]
    """
    m = n.model
    run_of = horizon.day_of if cyclic else horizon.period_of
    first = np.searchsorted(run_of, run_of)
    length = np.bincount(run_of)[run_of]
    step = np.arange(len(run_of)) - first

    def earlier(labels: np.ndarray, steps: int) -> np.ndarray:
        inside = steps < length if cyclic else steps <= step
        return np.where(inside[:, None], labels[first + (step - steps) % length], rows.ABSENT)

    for switch, state, sign in (("start_up", "up", 1.0), ("shut_down", "down", -1.0)):
        rule = rows.Rows(m, f"{component}-com-transition-{switch.replace('_', '-')}")
        static = n.components[component].static.loc[rule.names]
        on = rows.labels_of(m, f"{component}-status", rule.names)
        switched = rows.labels_of(m, f"{component}-{switch}", rule.names)
        was_on = ((static["down_time_before"] <= 0) & (static["up_time_before"] > 0)).to_numpy()
        changes = (length > 1)[:, None] | (not cyclic)
        rule.labels = np.dstack([switched, np.where(changes, on, rows.ABSENT), earlier(on, 1)])
        rule.coeffs = np.array([1.0, -sign, sign])
        rule.rhs = -sign * np.outer((step == 0) & (not cyclic), was_on)
        rule.save()

        if f"{component}-com-{state}-time" not in m.constraints:
            continue
        rule = rows.Rows(m, f"{component}-com-{state}-time")
        at = static.index.get_indexer(rule.names)
        least = static[f"min_{state}_time"].to_numpy()[at]
        so_far = static[f"{state}_time_before"].to_numpy()[at]
        began = (so_far > 0) & (was_on[at] == (state == "up")) & (not cyclic)
        recent = [
            np.where(steps < least, earlier(switched[:, at], steps), rows.ABSENT)
            for steps in range(min(int(least.max()), length.max()))
        ]
        rule.labels = np.dstack([on[:, at], *recent])
        rule.coeffs = np.array([-sign, *np.ones(len(recent))])
        rule.rhs = float(state == "down") - (began & (so_far + step[:, None] < least))
        rule.save()
    for name in _TIGHTENING:
        if f"{component}-{name}" in m.constraints:
            rule = rows.Rows(m, f"{component}-{name}")
            rule.keep[step == 0] = False
            rule.save()


def _discount_starts(n: pypsa.Network, horizon: Horizon, component: str) -> None:
    """Weight the costs of starts and stops by period, as every other running cost is."""
    for switch in ("start_up", "shut_down"):
        names = n.model[f"{component}-{switch}"].indexes["name"]
        labels = rows.labels_of(n.model, f"{component}-{switch}", names)
        usd = horizon.series(n, component, f"{switch}_cost", names)
        if usd.any():
            ledger.add_to_objective(n.model, -usd, labels)
            switched = algebra.dispatch(n.model, horizon, f"{component}-{switch}", names)
            paid = (switched * algebra.array(usd, horizon.axis, names)).sum("name")
            yearly = algebra.sum_periods(horizon, paid, np.ones(len(usd)))
            ledger.add_cost("operation", yearly, discounting.period_weights(n, horizon))


def _repeat_first_ramps(n: pypsa.Network, horizon: Horizon, component: str) -> None:
    """Let each period ramp from `p_init`, or from standstill, as the first does."""
    m = n.model
    for name in [name for name in m.constraints if name.startswith(f"{component}-p-ramp_limit_")]:
        ramps = rows.Rows(m, name)
        if not ramps.keep[0].any():
            continue
        by_variable = [
            rows.labels_of(m, f"{component}-{variable}", ramps.names)
            for variable in ("p", "status", "start_up", "shut_down")
        ]
        in_service = by_variable[0] != rows.ABSENT
        for start in horizon.period_start[1:]:
            ramps.labels[start] = ramps.labels[0]
            for labels in by_variable:
                same = (ramps.labels[0] == labels[0, :, None]) & (ramps.labels[0] != rows.ABSENT)
                ramps.labels[start] = np.where(same, labels[start, :, None], ramps.labels[start])
            ramps.coeffs[start] = ramps.coeffs[0]
            ramps.rhs[start] = ramps.rhs[0]
            ramps.keep[start] = ramps.keep[0] & in_service[0] & in_service[start]
        ramps.save()


def _repeat_maintenance(n: pypsa.Network, horizon: Horizon, component: str) -> None:
    """Each period of service has all of the year's events, and each ends within its period."""
    m = n.model
    names = pd.Index(m[f"{component}-maintenance_start"].indexes["name"], name="name")
    static = n.components[component].static.loc[names]
    starts = algebra.dispatch(m, horizon, f"{component}-maintenance_start", names)
    hours = pd.Series(horizon.weights(n, "generators"))
    hours_left = hours[::-1].groupby(horizon.period_of[::-1]).cumsum()[::-1].to_numpy()
    too_late = hours_left[:, None] < static["maintenance_duration"].to_numpy() * (1 - 1e-6)
    m.remove_constraints(f"{component}-maint-event-count")
    once = np.ones(len(hours))
    count = algebra.sum_periods(horizon, starts, once)
    events = algebra.array(static["maintenance_events"], names).where(algebra.has_variables(count))
    algebra.add_rows(f"maintenance_events:{component}", count, "=", events)
    late = algebra.sum_periods(horizon, starts * algebra.array(too_late, horizon.axis, names), once)
    algebra.add_rows(f"maintenance_within_period:{component}", late, "=", 0.0)
