"""From a year's sampled shortages to rows of a scenario's master."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_largeloads.evaluation.adequacy.estimate import Estimate
from pypsa_largeloads.evaluation.adequacy.needs import needs_of
from pypsa_largeloads.evaluation.adequacy.tangents import LEAST_CREDIT, Goal
from pypsa_largeloads.evaluation.decisions import in_this_year
from pypsa_largeloads.model.core import assets, availability, rows
from pypsa_largeloads.model.policy.firm_capacity import LOAD, FirmCapacity, supply_terms
from pypsa_largeloads.planning.checks.target import fleet_table
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.solver.few_orders import DUST_MW
from pypsa_largeloads.solver.lp import Lp

# A row asks for this share more of what is lacking, so that rounding cannot leave it just short.
_TO_SPARE = 1e-3
# A credit below this is rounding, and so are these MW.
_NO_CREDIT = 1e-4
_NO_MW = 1e-3
# A floor is this far below the plan that it is read from, for the rounding of the solver.
FLOOR_SLACK_MW = 1e-4
# After a draft, each load may grow by this share of the largest, since the draft has a wide gap.
_MORE_LOAD = 0.05


class Supply:
    """The quantities of `model.policy.firm_capacity` in one scenario's master."""

    def __init__(self, model: ScenarioModel) -> None:
        self._model = model
        terms = supply_terms(model.n)
        is_decided = (terms["label"] != rows.ABSENT) & (terms["factor"] != 0)
        columns = np.zeros(len(terms), dtype=int)
        columns[is_decided] = model.master_positions(terms["label"][is_decided].to_numpy())
        self._terms = terms.assign(column=columns, factor=terms["factor"] * is_decided)

    @cached_property
    def _fleet(self) -> pd.DataFrame:
        return fleet_table(self._model)

    def at(self, year: int, x: np.ndarray) -> pd.Series:
        """A year's supply by name, given the master's columns."""
        terms = self._terms.loc[year]
        return terms["constant"] + terms["factor"] * x[terms["column"]]

    def decided(self, year: int, cuts: Sequence[FirmCapacity]) -> list[FirmCapacity]:
        """Those of the rows that the plan has a say in."""
        factors = self._terms.loc[year, "factor"]
        names = set(factors.index[factors != 0])
        return [cut for cut in cuts if any(w and k in names for k, w in cut.weights.items())]

    def with_rows(self, master: Lp, year: int, cuts: Sequence[FirmCapacity]) -> Lp:
        """The master with a row for each cut."""
        terms = self._terms.loc[year]
        weights = pd.DataFrame([cut.weights for cut in cuts]).reindex(columns=terms.index)
        by_name = sparse.csr_array(weights.fillna(0.0).to_numpy())
        matrix = by_name @ self._by_name(master, terms)
        matrix.eliminate_zeros()
        least = np.array([cut.mw for cut in cuts]) - by_name @ terms["constant"].to_numpy()
        return master.with_rows(matrix, least, np.inf)

    def with_floors(self, master: Lp, year: int, floors: dict[str, float]) -> Lp:
        """The master in which no supply is less than in another plan, which has none of others."""
        if not floors:
            return master
        terms = self._terms.loc[year]
        least = pd.Series(floors).reindex(terms.index, fill_value=0.0) - terms["constant"]
        ends = [terms["factor"] * side[terms["column"]] for side in (master.low, master.high)]
        binds = (terms["factor"] != 0) & (least - FLOOR_SLACK_MW > np.fmin(*ends))
        matrix = self._by_name(master, terms[binds])
        return master.with_rows(matrix, least[binds].to_numpy() - FLOOR_SLACK_MW, np.inf)

    def floors_after_draft(self, year: int, supply: pd.Series) -> dict[str, float]:
        """What a draft has in whole units and beyond its dust, with some room for more load.

        Equal sites are equal only to the cuts so far, and a plan that moves among them fails anew.
        """
        standing = self._terms.loc[year, "constant"]
        supply = supply.reindex(standing.index, fill_value=0.0)
        technologies = self._model.inputs.study.technologies
        sizes = {name: terms.unit_mw for name, terms in technologies.items() if terms.unit_mw}
        unit_mw = self._fleet["technology"].map(sizes).reindex(supply.index).astype(float)
        added = supply - standing
        kept = ((added + _NO_MW) // unit_mw * unit_mw).fillna(added.where(added >= DUST_MW, 0.0))
        floors = (standing + kept).where(added >= 0, 0.0)
        is_load = supply.index.str.startswith(LOAD)
        return floors.mask(is_load, supply + _MORE_LOAD * supply[is_load].min()).to_dict()

    @staticmethod
    def _by_name(master: Lp, terms: pd.DataFrame) -> sparse.csr_array:
        factors = sparse.diags_array(terms["factor"].to_numpy())
        return sparse.csr_array(factors @ master.pick(terms["column"].to_numpy()))

    def cuts(
        self, year: int, supply: pd.Series, estimate: Estimate, goal: Goal
    ) -> tuple[list[FirmCapacity], float]:
        """The rows that a failing year asks for, and its short days that no order could cure."""
        system = estimate.sampler.systems[0]
        is_load = supply.index.str.startswith(LOAD)
        load_mw = -supply[is_load].rename(lambda name: name.removeprefix(LOAD))
        # A plant with a set point gives the same whatever its size.
        plants = system.sites.index[: len(system.plant_mw)]
        held = plants.intersection(availability.with_set_point(self._model.inputs.network))
        size = supply[~is_load].drop(held, errors="ignore")
        names = in_this_year(size, system.asset_names)
        summed = {"technology": "first", "room": "sum", "is_whole": "any"}
        growing = self._growing(size, year).groupby(names).agg(summed)
        cuts = []
        incurable_days = 0.0
        helps = False
        for need in needs_of(estimate, goal, growing, load_mw):
            if need.mw > 0 and not (need.credits.reindex(growing.index) >= LEAST_CREDIT).any():
                incurable_days += need.days
            else:
                helps |= need.mw > 0
            credits = names.map(need.credits)
            weights = credits[credits >= _NO_CREDIT].to_dict()
            weights |= {LOAD + k: mw for k, mw in need.loads.items() if abs(mw) >= _NO_CREDIT}
            firm_mw = FirmCapacity(weights, 0.0).firm_mw(supply)
            least = None if need.necessary_mw is None else firm_mw + need.necessary_mw
            cuts.append(FirmCapacity(weights, firm_mw + (1 + _TO_SPARE) * need.mw, least))
        return cuts, incurable_days if helps or not incurable_days else np.inf

    def _growing(self, size: pd.Series, year: int) -> pd.DataFrame:
        """The assets that could be larger in a year, with the most that could be added."""
        fleet = self._fleet.reindex(size.index)
        can_arrive = assets.can_grow(fleet) & (fleet["arrival_year"] <= year)
        stands = (fleet["build_year"] <= year) & (year < fleet["end_year"]) & fleet["active"]
        most = fleet["max_mw"].where(can_arrive, fleet["existing_mw"].where(stands, 0.0))
        technologies = self._model.inputs.study.technologies
        in_units = [name for name, terms in technologies.items() if terms.unit_mw]
        is_whole = fleet["technology"].isin(in_units)
        return fleet.assign(room=most - size, is_whole=is_whole)[most > size + _NO_MW]
