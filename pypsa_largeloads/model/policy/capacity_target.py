"""A least or a greatest capacity of some technologies, such as a storage mandate."""

from typing import Self

import xarray as xr
from linopy import LinearExpression
from pydantic import Field, model_validator

from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.study.values import ByYear, Names, key, refuse


class CapacityTarget(Constraint):
    """min_mw[p] <= sum of capacity in service[p, asset] over the technologies <= max_mw[p]."""

    name = "capacity_target"
    scope = "investment"
    unit = "USD/MW-year"

    technologies: Names = Field(description="The technologies that count.")
    min_mw: ByYear | None = key("The least MW in service. A year left out has no limit.")
    max_mw: ByYear | None = key("The most MW in service. A year left out has no limit.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse({"give min_mw, max_mw or both": not self.given("min_mw", "max_mw")})
        return self

    def define(self, model: PlanningModel) -> None:
        mw = model.capacity_mw(self.technologies).sum("asset")
        model.add_constraints(mw, ">=", model.by_year(self.min_mw), "min")
        model.add_constraints(mw, "<=", model.by_year(self.max_mw), "max")

    def figures(self, model: PlanningModel) -> dict[str, LinearExpression | xr.DataArray]:
        return {
            "mw": model.capacity_mw(self.technologies).sum("asset"),
            "min_mw": model.by_year(self.min_mw),
            "max_mw": model.by_year(self.max_mw),
        }
