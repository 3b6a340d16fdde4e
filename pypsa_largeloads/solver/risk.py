"""The objective over several scenarios: the expected cost, and an aversion to the dearest."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.lp import Lp


@dataclass(frozen=True)
class Risk:
    """(1 - omega) x the expected cost + omega x the mean cost of the dearest 1 - alpha (CVaR)."""

    alpha: float
    omega: float

    def objective(self, usd: np.ndarray, probabilities: np.ndarray) -> float:
        """The objective, given each scenario's cost."""
        if not np.isfinite(usd).all():
            return np.inf
        dearest = np.argsort(-usd, kind="stable")
        tail = np.cumsum(probabilities[dearest]).clip(max=1.0 - self.alpha)
        cvar = np.diff(tail, prepend=0.0) @ usd[dearest] / (1.0 - self.alpha)
        return float((1.0 - self.omega) * probabilities @ usd + self.omega * cvar)

    def added_to(
        self, lp: Lp, owner: np.ndarray, probabilities: np.ndarray, fixed: np.ndarray
    ) -> Lp:
        """Rockafellar and Uryasev's form: excess[s] >= probability[s] x (cost[s] - threshold).

        The costs of `lp` are weighted by probability, as is each scenario's `fixed` cost, of which
        the objective leaves out 1 - omega. `owner` is each column's scenario.
        """
        count = len(probabilities)
        costs = sparse.csr_array((lp.cost, (owner, np.arange(len(owner)))), (count, len(owner)))
        costs.eliminate_zeros()
        rows = sparse.hstack([-costs, probabilities[:, None], sparse.eye_array(count)])
        prices = self.omega * np.append(1.0, np.full(count, 1.0 / (1.0 - self.alpha)))
        lp = replace(lp, cost=(1.0 - self.omega) * lp.cost)
        lp = lp.with_columns(prices, np.append(-np.inf, np.zeros(count)))
        return lp.with_rows(sparse.csr_array(rows), fixed, np.inf)


@dataclass(frozen=True)
class Scenarios:
    """Which scenario each master column and each day of a joint model belongs to."""

    probabilities: np.ndarray
    of_column: np.ndarray
    of_day: np.ndarray
    risk: Risk | None = None
    common: np.ndarray = field(default_factory=lambda: np.arange(0))
    """The master's last columns. They cost nothing, and scenarios meet in no others."""

    def by_scenario(self, column_usd: np.ndarray) -> np.ndarray:
        """Each scenario's sum over its master columns."""
        return np.bincount(self.of_column, column_usd, len(self.probabilities))

    def costs(self, column_usd: np.ndarray, day_usd: np.ndarray) -> np.ndarray:
        """Each scenario's own cost, from costs that are weighted by probability."""
        days = np.bincount(self.of_day, day_usd, len(self.probabilities))
        return (self.by_scenario(column_usd) + days) / self.probabilities

    def objective(self, column_usd: np.ndarray, day_usd: np.ndarray) -> float:
        """What the plan minimises."""
        if self.risk is None:
            return float(column_usd.sum() + day_usd.sum())
        return self.risk.objective(self.costs(column_usd, day_usd), self.probabilities)

    def emphasis(self, risk_duals: np.ndarray) -> np.ndarray:
        """What each scenario's cost counts for at the optimum, over its probability."""
        if self.risk is None:
            return np.ones(len(self.probabilities))
        return 1.0 - self.risk.omega + risk_duals
