"""How a constraint is declared: its settings, equation, unit, scope and result table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import algebra, assets, electricity, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads import connected
from pypsa_largeloads.model.loads.places import Places
from pypsa_largeloads.study.values import Section

Scope = Literal["day", "year", "investment"]

# Every subclass of `Constraint`, by its name.
REGISTERED: dict[str, type["Constraint"]] = {}
# The section of a network's settings, and the key of a study, that holds constraints by name.
SECTION = "constraints"


class Constraint(Section):
    """The base class of constraints. A subclass is known by its `name` once it is defined.

    A subclass is a pydantic model whose fields are its settings. A study states them under
    `constraints.NAME`, and `add_to` puts them on a network.

    Attributes
    ----------
    name : str
        Its key in a study, and the name of its rows in the model.
    scope : {"day", "year", "investment"}
        What one row limits: the operation within a day, the operation of a whole year, or only
        orders and capacity. The last kind is left out when a finished plan is dispatched.
    unit : str
        The unit of its shadow prices, such as "USD/MWh". Without one, the results have none.
    same_every_day : bool
        Set it if the rows do not depend on the date, and are linear in each time series. Many days
        can then be taken in turn. By default they are all built at once, which takes more memory.
    lifted_in_emergency : bool
        Set it if a rule with the scope "day" gives way before load is shed. `adequacy` leaves it
        out then, and otherwise refuses the plan.

    Examples
    --------
    >>> class GasLimit(ll.Constraint):
    ...     name, scope, unit = "gas_limit", "year", "USD/MWh"
    ...     mwh: float
    ...
    ...     def define(self, model):
    ...         mw = model.output_mw("gas").sum("asset")
    ...         model.add_constraints(model.annual(mw), "<=", self.mwh)
    """

    name: ClassVar[str]
    scope: ClassVar[Scope]
    unit: ClassVar[str] = ""
    same_every_day: ClassVar[bool] = False
    lifted_in_emergency: ClassVar[bool] = False
    section: ClassVar[str] = ""
    """Where the settings are stored, for a constraint that has a setter and study keys."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        name = getattr(cls, "name", "")
        if not name.isidentifier() or getattr(cls, "scope", None) not in get_args(Scope):
            raise InputError(
                f"{cls.__name__} needs a `name` of letters, digits and underscores, and a `scope` "
                f"out of: {', '.join(get_args(Scope))}."
            )
        # The same class again is a notebook's cell that was run twice.
        known = REGISTERED.get(name, cls)
        if (known.__module__, known.__qualname__) != (cls.__module__, cls.__qualname__):
            raise InputError(f"The constraint {name!r} exists in {known.__module__}. Rename yours.")
        REGISTERED[name] = cls

    def define(self, model: "PlanningModel") -> None:
        """Add the rows, with `model.add_constraints`.

        Parameters
        ----------
        model : PlanningModel
            The model that is being built.
        """
        raise InputError(f"{type(self).__name__} has no method `define`. Give it one.")

    def figures(self, model: "PlanningModel") -> Mapping[str, LinearExpression | xr.DataArray]:
        """The columns of the result table `constraint_NAME`. By default there is none.

        Parameters
        ----------
        model : PlanningModel
            The solved model.

        Returns
        -------
        dict of str to linopy.LinearExpression or xarray.DataArray
            Each column by `year`, and by any further dimensions but `snapshot`.
        """
        return {}

    def add_to(self, n: pypsa.Network) -> None:
        """Put the constraint on a network, in place of any of the same name.

        Parameters
        ----------
        n : pypsa.Network
            A multi-period network. The settings survive `copy()` and saving.
        """
        values = self.model_dump(mode="json")
        if self.section:
            settings.write(n, self.section, values)
        else:
            settings.write(n, SECTION, {self.name: values})

    @classmethod
    def is_built_in(cls) -> bool:
        """Whether the constraint is one of this package's.

        Returns
        -------
        bool
            False for a user's own.
        """
        return cls.__module__.startswith(f"{__package__}.")

    @classmethod
    def _stored(cls, n: pypsa.Network) -> Self | None:
        if cls.section:
            return cls.model_validate(values) if (values := settings.read(n, cls.section)) else None
        stated = settings.read(n, SECTION)
        return cls.model_validate(stated[cls.name]) if cls.name in stated else None


@dataclass(frozen=True)
class PlanningModel:
    """The model as a `Constraint` sees it. Quantities are linopy expressions or xarray arrays.

    Their dimensions are `snapshot`, `year` (the investment period), `order_year` (the calendar
    year) and `asset`, which is named "Component:name".

    Attributes
    ----------
    n : pypsa.Network
        The network. `n.model` is the linopy model.
    """

    n: pypsa.Network
    constraint: Constraint
    horizon: Horizon
    fleet: Fleet
    sectors: list[Places] = field(default_factory=list)

    def capacity_mw(self, technologies: str | Iterable[str]) -> LinearExpression:
        """The capacity in service of some technologies, in MW by `year` and `asset`.

        Parameters
        ----------
        technologies : str or list of str
            Carriers, or "line" or "transformer".

        Returns
        -------
        linopy.LinearExpression
            Existing and new capacity. A Store's is in MWh.
        """
        return self.n.model.expressions["capacity_mw"].isel(asset=self._positions(technologies))

    def ordered_mw(self, technologies: str | Iterable[str]) -> LinearExpression:
        """The orders of some technologies, in MW by `order_year` and `asset`.

        Parameters
        ----------
        technologies : str or list of str
            Carriers, or "line" or "transformer".

        Returns
        -------
        linopy.LinearExpression
            What is ordered in each calendar year.
        """
        return self.n.model.expressions["ordered_mw"].isel(asset=self._positions(technologies))

    def output_mw(self, technologies: str | Iterable[str]) -> LinearExpression:
        """The electricity that some technologies deliver, in MW by `snapshot` and `asset`.

        Parameters
        ----------
        technologies : str or list of str
            Carriers, or "line" or "transformer".

        Returns
        -------
        linopy.LinearExpression
            The output. Storage counts net of what it takes, and a Link or Process at its electric
            ports.
        """
        chosen = self.fleet.table.iloc[self._positions(technologies)]
        return electricity.net_output_mw(self.n, self.horizon, chosen)

    def demand_mw(self) -> xr.DataArray | LinearExpression:
        """The connected electric demand, large loads included, in MW by `snapshot`.

        Returns
        -------
        xarray.DataArray or linopy.LinearExpression
            The demand before any is curtailed, shifted or unserved. It is an expression where the
            model decides how much load is connected: under `delay`, and in `queue`, `connect` and
            `headroom`.
        """
        if connected.is_decided(self.n):
            return connected.connected_demand_mw(self.n, self.horizon)
        total = electricity.demand_mw(self.n, self.horizon).sum(axis=1)
        return algebra.array(total, self.horizon.axis)

    def by_year(self, value: float | Mapping[Any, float] | None) -> xr.DataArray:
        """One number for all periods, or a number for some, by `year`. The rest is NaN.

        Parameters
        ----------
        value : float, dict of int to float or None
            A setting. A year that lies between two periods is an error.

        Returns
        -------
        xarray.DataArray
            A right side for `add_constraints`, which adds no row where it is NaN.
        """
        periods = self.horizon.periods
        if isinstance(value, Mapping):
            value = {str(year): amount for year, amount in value.items()}
            lost = [year for year in value if int(year) in set(self.horizon.years) - set(periods)]
            if lost and not settings.plan_is_fixed(self.n):
                raise InputError(
                    f"{self.constraint.name}: {assets.listed(lost)} would be ignored, because the "
                    f"periods are {assets.listed(periods, 40)}. State it for periods only."
                )
        return algebra.array(settings.by_year(value, periods), self.horizon.period_index)

    def annual(self, hourly: LinearExpression | xr.DataArray) -> LinearExpression:
        """Sum a quantity over a whole year: MW by `snapshot` become MWh by `year`.

        Parameters
        ----------
        hourly : linopy.LinearExpression or xarray.DataArray
            A quantity per hour, by `snapshot`.

        Returns
        -------
        linopy.LinearExpression
            Its sum over a year's hours, whichever days the model has.
        """
        if isinstance(hourly, xr.DataArray):
            hourly = algebra.constant(self.n.model, hourly)
        hours = self.horizon.weights(self.n, "generators")
        return algebra.sum_periods(self.horizon, hourly, hours) / self._part_of_year()

    def add_constraints(self, lhs: LinearExpression, sign: str, rhs: Any, label: str = "") -> None:
        """Add rows to the model.

        Parameters
        ----------
        lhs : linopy.LinearExpression
            The left side.
        sign : {"<=", ">=", "="}
            The relation.
        rhs : float, xarray.DataArray or linopy.LinearExpression
            The right side. Where an array is NaN there is no row.
        label : str, optional
            What tells several calls of one constraint apart.
        """
        rule = self.constraint
        settings.choice(sign, f"The sign of {rule.name}", ("<=", ">=", "="))
        self._check_scope(lhs - rhs if isinstance(rhs, LinearExpression) else lhs)
        if rule.scope == "year":
            # Days that stand for a part of the year get that part of its limits.
            part = self._part_of_year()
            lhs = lhs * part
            rhs = rhs * part
        algebra.add_rows(f"{rule.name}:{label}" if label else rule.name, lhs, sign, rhs, rule.unit)

    def _check_scope(self, terms: LinearExpression) -> None:
        scope = self.constraint.scope
        dims = set(terms.coord_dims)
        if "snapshot" in dims:
            found = "day"
        else:
            timed = [v.range for _, v in self.n.model.variables.items() if "snapshot" in v.dims]
            labels = np.unique(terms.vars)
            operates = any(((labels >= low) & (labels < high)).any() for low, high in timed)
            found = "year" if operates or (scope == "year" and "year" in dims) else "investment"
        if found != scope or (found == "year" and "year" not in dims):
            raise InputError(
                f"{self.constraint.name}: has the scope {scope!r}, which these rows do not fit. "
                "Rows by snapshot have the scope 'day', sums by `annual` have 'year', and rows "
                "without dispatch have 'investment'."
            )

    def _part_of_year(self) -> xr.DataArray:
        part = settings.by_year(settings.read(self.n, "part_of_year") or 1.0, self.horizon.periods)
        return algebra.array(part, self.horizon.period_index)

    def _positions(self, technologies: str | Iterable[str]) -> np.ndarray:
        names = [technologies] if isinstance(technologies, str) else list(technologies)
        technology = self.fleet.table["technology"]
        try:
            assets.check_known(names, technology, "technology")
        except InputError as error:
            raise InputError(*(f"{self.constraint.name}: {t}" for t in error.problems)) from None
        return np.flatnonzero(technology.isin(names))


def stored_on(n: pypsa.Network) -> list[Constraint]:
    """The registered constraints that a network has settings for, in the order of their names."""
    found = [REGISTERED[name]._stored(n) for name in sorted(REGISTERED)]
    return [constraint for constraint in found if constraint is not None]


def figures_table(model: PlanningModel, values: np.ndarray) -> pd.DataFrame | None:
    """A constraint's `figures` at the values of `algebra.solution_by_label`."""
    columns = {
        name: column if isinstance(column, xr.DataArray) else algebra.evaluate(column, values)
        for name, column in model.constraint.figures(model).items()
    }
    if not columns:
        return None
    table = xr.Dataset(columns)
    if "snapshot" in table.dims:
        raise InputError(f"{model.constraint.name}: its figures must be by year. Use `annual`.")
    return table.astype(float).to_dataframe().reset_index()
