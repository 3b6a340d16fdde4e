"""Price the days' capacity slack from the master's costs, and build the slack that they use.

Each day first pays its share of the marginal cost of building, since a low penalty closes the gap
faster. The share doubles as needed, up to the whole cost, at which the penalty is exact.
"""

from collections.abc import Iterable

import numpy as np

from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.days.capacity_slack import CapacitySlack, ratings
from pypsa_largeloads.solver.days.split import Day, Split
from pypsa_largeloads.solver.lp import OPTIMAL

# The price of a rating is read this far above the least that it may be, in typical flows.
_PROBE = 1e-3
# The highest penalty is this much dearer than building, so that no tie leaves a plan short.
_PREMIUM = 1.01
_RAISE = 2.0


class SlackPenalty:
    """The ratings that have slack, and what one more MW of each costs to build."""

    def __init__(self, planning: Planning, split: Split) -> None:
        self._planning = planning
        self._has_slack = np.zeros(len(planning.fixed), dtype=bool)
        self._has_slack[planning.linked] = True
        days = split.first_days
        for day in days:
            self._has_slack[day.linking[~ratings(day.block)]] = False
        self._usd = np.zeros(len(planning.fixed))
        self._highs = planning.lp.to_highs(solver="simplex")
        for day in days:
            own = day.linking[self._has_slack[day.linking]]
            if len(own) and not self._usd[own].any():
                self._usd[own] = self._marginal_usd(own)
        self._has_slack &= self._usd > 0
        scenarios = len(split.scenarios.probabilities) if split.scenarios else 1
        self._share = scenarios / len(split.days)

    def raise_price(self) -> None:
        """Ask each day for a larger share of the cost of building."""
        self._share = min(_RAISE * self._share, _PREMIUM)

    def __bool__(self) -> bool:
        return bool(self._has_slack.any())

    def _marginal_usd(self, columns: np.ndarray) -> np.ndarray:
        p = self._planning
        at = p.position[columns].astype(np.int32)
        low, high = p.lp.low[at], p.lp.high[at]
        self._highs.changeColsBounds(len(at), at, np.minimum(low.clip(0.0) + _PROBE, high), high)
        self._highs.run()
        solved = self._highs.getModelStatus() == OPTIMAL
        prices = np.array(self._highs.getSolution().col_dual)[at] if solved else np.zeros(len(at))
        self._highs.changeColsBounds(len(at), at, low, high)
        return prices.clip(0.0) * p.usd / p.unit

    def for_day(self, day: Day, weight: float, plan: np.ndarray) -> CapacitySlack | None:
        """The slack of a day, or of a group of such days with this weight, on top of a plan."""
        share = min(self._share * weight / day.weight, _PREMIUM)
        linking = np.flatnonzero(self._has_slack[day.linking])
        own = day.linking[linking]
        room = (self._planning.whole.high[own] - plan[own]).clip(0.0)
        return (
            CapacitySlack(linking, share * self._usd[own] / weight, room) if len(linking) else None
        )

    def build(
        self, plan: np.ndarray, slack_mw: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray | None:
        """The cheapest plan like `plan` that covers the slack used, given as columns and MW."""
        more = np.zeros(len(plan))
        for columns, mw in slack_mw:
            np.maximum.at(more, columns, mw)
        return self._planning.cheapest_with(plan + more, self._has_slack) if more.any() else plan
