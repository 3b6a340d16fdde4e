"""What can be done to one of PyPSA's attributes when the time that it was stated for changes.

`attributes.py` says which attribute gets which treatment.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.model.operation import stock_limits, transit
from pypsa_largeloads.model.operation.energy_limits import ANNUAL_LIMITS
from pypsa_largeloads.model.operation.levels import LONG_HOURS, STORAGE, spanning_days
from pypsa_largeloads.study.schema import Study


def is_near(value: object, other: object) -> bool:
    """Within 1%, as a leap year or 52 weeks is of a year."""
    return bool(np.allclose(np.asarray(value), np.asarray(other), rtol=0.01))


@dataclass(frozen=True)
class Stretch:
    """How many times the `objective` and the `generators` weightings were multiplied."""

    costs: float
    energy: float


@dataclass(frozen=True)
class Layout:
    """The one year that a multi-period network was made from, and the days that stand for it."""

    source: pypsa.Network
    days: Days
    study: Study

    @property
    def share_of_year(self) -> float:
        """1, unless the days are a batch of the year's."""
        if self.days.kind == "all":
            return 1.0
        return float(self.days.weights.sum() * 24 / self.source.snapshot_weightings.objective.sum())


@dataclass(frozen=True)
class Use:
    """An attribute of a component in one network, or the global constraints of one type."""

    n: pypsa.Network
    component: str
    attribute: str

    @property
    def static(self) -> pd.DataFrame:
        """The component's static table."""
        return self.n.c[self.component].static

    @property
    def names(self) -> pd.Index:
        """Those that have the attribute away from its default, or are of the type."""
        c = self.n.c[self.component]
        if self.attribute not in c.static and self.component == "GlobalConstraint":
            return c.static.index[stock_limits.types(self.n) == self.attribute]
        default = c.defaults["default"].get(self.attribute)
        values = c.static.get(self.attribute, pd.Series(np.nan, c.static.index))
        away = values.notna() & (values != default)
        frame = c.dynamic.get(self.attribute, pd.DataFrame())
        varying = frame.columns[(frame.notna() & (frame != default)).any()]
        return values.index[away | values.index.isin(varying)]

    def having(self, flag: str) -> pd.Index:
        """Those of `names` that are active, and for which a switch such as `committable` is on."""
        return self.names.intersection(self.static.index[self.static[flag] & self.static["active"]])

    def scale(self, factor: float) -> None:
        """Multiply the attribute's values, time series and curves, or the limits' constants."""
        c = self.n.c[self.component]
        if self.component == "GlobalConstraint":
            c.static.loc[self.names, "constant"] *= factor
            return
        c.static[self.attribute] *= factor
        if self.attribute in c.dynamic:
            c.dynamic[self.attribute] = c.dynamic[self.attribute] * factor
        if not (curves := c.piecewise.get(self.attribute, pd.DataFrame())).empty:
            is_price = curves.columns.get_level_values(-1) == self.attribute
            c.piecewise[self.attribute] = curves * np.where(is_price, factor, 1.0)


OnStretch = Callable[[Use, Stretch], None]
OnLayout = Callable[[Use, Layout], None]


def stretch_fixed_cost(use: Use, stretch: Stretch) -> None:
    """A cost for the time covered. Near a year, it is taken to be annual."""
    if not is_near(stretch.costs, 1):
        use.scale(stretch.costs)


def stretch_event_cost(use: Use, stretch: Stretch) -> None:
    """A cost that PyPSA does not weight is paid each time that the snapshots recur."""
    use.scale(stretch.costs)


def stretch_energy(use: Use, stretch: Stretch) -> None:
    """Energy in the time covered. Near a year, it is taken to be annual."""
    if not is_near(stretch.energy, 1):
        use.scale(stretch.energy)


def stretch_energy_limit(use: Use, stretch: Stretch) -> None:
    """As any energy. A stock under the limit is drawn on each time that the snapshots recur."""
    stretch_energy(use, stretch)
    if stretch.energy != 1 and len(use.names):
        settings.write(use.n, "repetition", {"runs_per_year": stretch.energy})
        stock_limits.take_over(use.n, use.names)


def stretch_duration(use: Use, stretch: Stretch) -> None:
    """A time that PyPSA measures by the `generators` weighting."""
    use.scale(stretch.energy)


def stretch_delay(use: Use, stretch: Stretch) -> None:
    """As any duration, but PyPSA would round it to a whole number."""
    if stretch.energy != 1:
        _move_delay(use, stretch.energy, "generators")


def delay_in_hours(use: Use, layout: Layout) -> None:
    """Days differ in weight, so on them a delay is measured by the steps' lengths."""
    _move_delay(
        use, layout.days.step_hours / layout.source.snapshot_weightings.generators.iloc[0], "stores"
    )


def delays(use: Use) -> pd.Series:
    """The delays that are not zero, wherever they are kept."""
    moved = assets.column(use.n, use.component, _transit_column(use), 0.0)
    total = use.static[use.attribute] + moved
    return total[(total > 0) & use.static["active"]]


def _transit_column(use: Use) -> str:
    return use.attribute.replace("delay", transit.COLUMN)


def _move_delay(use: Use, factor: float, clock: str) -> None:
    if len(stated := delays(use)):
        use.static[_transit_column(use)] = factor * stated.reindex(use.static.index, fill_value=0)
        use.static[use.attribute] = 0
        settings.write(use.n, "repetition", {"clock": clock})


def pay_on_each_day(use: Use, layout: Layout) -> None:
    """A cost that PyPSA does not weight is paid on each real day that a day stands for."""
    names = use.having("committable")
    if names.empty:
        return
    n = use.n
    days = layout.days
    own = layout.source.snapshot_weightings.objective.to_numpy()[:: days.steps_per_day]
    hours = [own[list(group)].mean() if group else own.mean() for group in days.members]
    real_days = np.repeat(days.weights * days.step_hours / hours, days.steps_per_day)
    usd = n.get_switchable_as_dense(use.component, use.attribute, inds=names)
    set_series(n, use.component, use.attribute, usd.mul(np.tile(real_days, len(n.periods)), axis=0))


def keep_annuity_whole(use: Use, layout: Layout) -> None:
    """PyPSA charges an overnight cost for the time covered, which in a batch is not a year."""
    if not np.isclose(layout.share_of_year, 1):
        use.scale(1 / layout.share_of_year)


def share_of_year(use: Use, layout: Layout) -> None:
    """Days that stand for part of a year get that part of an annual limit."""
    use.scale(layout.share_of_year)


def carries_storage(n: pypsa.Network, study: Study) -> bool:
    """Whether any of the network's storage, or of the study's new storage, carries between days."""
    technologies = study.technologies.values()
    if study.days.storage_rule == "long":
        is_new = any((technology.storage_hours or 0) > LONG_HOURS for technology in technologies)
        return is_new or any(len(spanning_days(n, component)) for component in STORAGE)
    is_new = any(technology.kind == "storage" for technology in technologies)
    present = is_new or any(len(n.c[component].static) for component in STORAGE)
    return present and study.days.storage_rule != "daily"


def follow_real_days(use: Use, layout: Layout) -> None:
    """Storage that carries goes through the real days in their order: see `carry.py`."""
    days = layout.days
    if layout.study.days.storage in ("long", "carry") and days.kind == "clustered":
        home = {day: index for index, group in enumerate(days.members) for day in group}
        sequence = [home[day] for day in sorted(home)]
        if sequence != list(range(len(sequence))):
            settings.write(use.n, "repetition", {"sequence": sequence})


def repeat_storage(use: Use, layout: Layout) -> None:
    """Let each period start and end as the one year did, unless the study carries storage on.

    What is stored in a short period would be spent in every year of a long one, so periods of
    uneven length carry nothing to each other.
    """
    even = use.n.investment_period_weightings.years.nunique() == 1
    if layout.study.days.storage in (None, "daily", "long") or not even:
        storage = STORAGE[use.component]
        use.static[f"{storage.cyclic}_per_period"] = use.static[storage.cyclic]
        use.static[f"{storage.initial}_per_period"] = ~use.static[storage.cyclic]


def restart_each_period(use: Use, layout: Layout) -> None:
    """Each period starts from the same state and has all events: see `commitment.py`."""
    if len(use.names):
        settings.write(use.n, "repetition", {"periods": True})


def repeat_energy_sum(use: Use, layout: Layout) -> None:
    """PyPSA applies it to the whole horizon, so it moves to `model/operation/energy_limits.py`."""
    if len(limited := use.names):
        use.static[ANNUAL_LIMITS[use.attribute][0]] = use.static[use.attribute][limited]
        use.static[use.attribute] = use.n.c[use.component].defaults["default"][use.attribute]


def repeat_energy_limit(use: Use, layout: Layout) -> None:
    """PyPSA counts a period's energy once for each year that the period stands for."""
    _copy_to_periods(use, use.n.investment_period_weightings.years)
    stock_limits.take_over(use.n, use.names)


def repeat_budget(use: Use, layout: Layout) -> None:
    """Within one period, PyPSA counts a year's capital cost."""
    _copy_to_periods(use, pd.Series(1.0, use.n.periods))


def _copy_to_periods(use: Use, factors: pd.Series) -> None:
    limits = use.static.loc[use.names]
    dated = limits.investment_period.dropna()
    use.static.loc[dated.index, "constant"] *= dated.map(factors).fillna(1.0)
    annual = limits.drop(index=dated.index, columns="mu")
    if annual.empty:
        return
    use.n.remove("GlobalConstraint", annual.index)
    for period, factor in factors.items():
        copies = annual.assign(investment_period=period, constant=annual.constant * factor)
        copies = copies.add_suffix(f" {period}", axis=0)
        use.n.add("GlobalConstraint", copies.index, **copies)
