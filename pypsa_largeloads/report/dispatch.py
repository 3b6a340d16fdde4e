"""The figure of a year's dispatch, with its modelled days side by side."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.colours import INK, MUTED
from pypsa_largeloads.report.view import View

MOST_DAYS_APART = 12
_MOST_DAYS_RULED = 60
_HOURS_BETWEEN_DAYS = 2
# More steps than this are drawn as a bitmap, or the page would run to many megabytes.
_MOST_VECTOR_STEPS = 400


def dispatch(view: View, *, year: int | None = None, day: int | None = None) -> Figure:
    """Supply by carrier against demand, on every modelled day of a year or on one."""
    year = view.year(year)
    # One scale for all years, so that they can be compared.
    supply = view.stacked_supply_mw
    if supply.empty:
        return canvas.nothing("No electricity is supplied.")
    top = max(supply.clip(lower=0).sum(axis=1).max(), view.load_mw.max(), 1.0)
    bottom = supply.clip(upper=0).sum(axis=1).min()
    divisor, unit = units.scale(top, "MW")
    supply = supply.loc[year] / divisor
    load = view.load_mw.loc[year].to_numpy() / divisor

    figure, (ax,) = canvas.canvas(height=3.8)
    steps, x = _time_axis(ax, view, year, day)
    # Each step is flat from its start to its end. A NaN in x parts two days.
    bitmap = len(load) > _MOST_VECTOR_STEPS and day is None
    for name, near, far in canvas.layers(supply):
        colour = view.colours[name]
        ax.fill_between(
            x, near[steps], far[steps], color=colour, linewidth=0, label=name, rasterized=bitmap
        )
    (line,) = ax.plot(x, load[steps], color=INK, linewidth=0.4 if bitmap else 1.2)
    line.set_rasterized(bitmap)
    ax.axhline(0, color=MUTED, linewidth=0.6)
    ax.set(xlim=(0, np.nanmax(x)), ylim=(1.1 * bottom / divisor, 1.04 * top / divisor))
    canvas.value_axis(ax, f"Power in {year} ({unit})")
    canvas.legend(figure, [(line, "demand"), *canvas.swatches(supply, view.colours)])
    return figure


def day_weights(view: View) -> np.ndarray:
    """How many real days each modelled day stands for. Empty if the snapshots are not days."""
    days = view.plan.tables.get("days")
    weightings = view.plan.network.snapshot_weightings.loc[view.years[0]]
    hours = weightings["stores"].sum()
    if days is not None and math.isclose(hours, 24 * len(days)):
        return days["weight_days"].to_numpy()
    if not has_mean_days(view):
        return np.empty(0)
    return weightings["objective"].to_numpy().reshape(round(hours / 24), -1).sum(axis=1) / 24


def has_mean_days(view: View) -> bool:
    """Whether the plan's network shows the means of the days that were modelled."""
    return bool(view.plan._hourly)


def _time_axis(ax: Axes, view: View, year: int, day: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Label the axis, and return the step and the position of each corner of the outline."""
    count = len(view.load_mw.loc[year])
    weights = day_weights(view)
    if day is not None and day not in range(len(weights)):
        known = f"its days are 0 to {len(weights) - 1}, where day=0 is the one titled Day 1"
        known = known if len(weights) else "it has no days"
        raise InputError(f"day={day!r}: is not in this plan; {known}.")
    days = np.arange(len(weights)) if day is None else np.array([day], dtype=int)
    if not 0 < len(days) <= MOST_DAYS_APART:
        corners = np.arange(2 * count)
        ax.locator_params(axis="x", integer=True)
        if len(days) <= _MOST_DAYS_RULED:
            ax.vlines(days[1:], 0, 1, "white", linewidth=1, transform=ax.get_xaxis_transform())
        ax.set_xlabel("Modelled time (days)" if len(days) else "Modelled time (snapshots)")
        return corners // 2, (corners + 1) // 2 * (len(days) / count if len(days) else 1.0)

    per_day = count // len(weights)
    corners = np.arange(2 * per_day + 1)
    hours = np.append((corners[:-1] + 1) // 2 * 24 / per_day, np.nan)
    starts = np.arange(len(days)) * (24 + _HOURS_BETWEEN_DAYS)
    marks = np.arange(0, 24, 6 if len(days) <= 4 else 12)
    ax.set_xticks((starts[:, None] + marks).ravel(), [str(hour) for hour in marks] * len(days))
    ax.set_xlabel("Time of day (hours)")
    for start, shown in zip(starts, days, strict=True):
        weight = f"\N{MULTIPLICATION SIGN} {weights[shown]:.4g}"
        title = f"Day {shown + 1}{' ' if len(days) <= 6 else chr(10)}{weight}"
        ax.text(float(start) + 12, 1.02, title, ha="center", transform=ax.get_xaxis_transform())
    steps = days[:, None] * per_day + np.minimum(corners // 2, per_day - 1)
    return steps.ravel(), (starts[:, None] + hours).ravel()
