"""Everything that stays with one day on its worker, so that warm starts survive."""

from typing import Any

import numpy as np

from pypsa_largeloads.solver import barrier_form
from pypsa_largeloads.solver.barrier_part import Part
from pypsa_largeloads.solver.block import Block, Cut
from pypsa_largeloads.solver.day import Answer, DaySolver
from pypsa_largeloads.solver.idle import IdlePricer


class Station:
    """A day's simplex solver and, while the first plan is sought, its interior-point part."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._solver: DaySolver | None = None
        self._idle: IdlePricer | None = None

    def solve(self, links: np.ndarray, hint: np.ndarray | None) -> Answer:
        """Dispatch the day with these capacities. Without a basis, start from a `hint` of duals."""
        hint = None if self._solver else hint
        self._solver = self._solver or DaySolver(self._block)
        return self._solver.solve(links, hint)

    def open_part(
        self, given: np.ndarray, moves: np.ndarray, unit: float, weight: float, inherit: bool
    ) -> float:
        """Set up the interior-point part, and return the work of one of its iterations."""
        # A simplex basis is of no use after so long a step, and its memory is.
        self._solver = None
        form, self._columns = barrier_form.of_block(self._block, given, moves, unit, weight)
        part = Part(form, weight)
        if inherit:
            part.inherit(self._part)
        self._part: Part = part
        self._scales = (given, moves, unit, weight)
        return part.ordering.flops(int(moves.sum()))

    def part(self, *calls: tuple[str, tuple[Any, ...]]) -> Any:
        """Call methods of the part in turn, and return what the last one does."""
        return self._part.run(*calls)

    def read_part(self) -> tuple[Cut | None, np.ndarray]:
        """The cut that the part's duals prove, and its dispatch."""
        given, moves, unit, weight = self._scales
        x, z, *_ = self._part.iterate()
        links = given.copy()
        links[moves] = x * unit
        duals = self._part.row_duals(len(self._block.row_low)) / weight
        low, high = self._block.bounds(links)
        self._idle = self._idle or IdlePricer(self._block)
        duals = self._idle.improve(self._block.mend(duals), low == high)
        return self._block.cut(duals, links), self._columns.restore(z, x) * unit

    def close_part(self) -> None:
        """Free the part's memory."""
        self.__dict__.pop("_part", None)
        self._idle = None
