"""The AC power flow of one connected grid, by Newton's method in lightsim2grid.

    V x conj(Y V) = generation - load

A bus holds its voltage while its reactive power stays within its limits. The slack is distributed:
every plant takes a share of the losses, by the room that it has left.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from lightsim2grid.algorithm import DistributedSlack, ReactiveLimits
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import LSGrid
from scipy import sparse

from pypsa_largeloads.io.networks.grid_files.operating_point import BASE_MVA, OperatingPoint

_ALGORITHM = "NROuterDist_KLU"
_MOST_ITERATIONS = 30
_TOLERANCE_PU = 1e-8
_OUTAGE_TOLERANCE_PU = 1e-6
# lightsim2grid takes a far smaller share of the slack for none, and refuses it.
_LEAST_SHARE = 1e-6
# The reference bus may keep this much of the slack to itself.
_SLACK_MW = 1e-3
# A bus may pass its reactive limit by this much, and its voltage limits by the second figure.
_SLACK_MVAR = 0.1
SLACK_PU = 1e-4
# So many outages are solved at a time, which bounds the memory of their voltages.
_BATCH = 256


@dataclass(frozen=True)
class Controls:
    """By bus: the voltage to hold, the reactive range that holds it, and the shunts' MVAr."""

    v_pu: np.ndarray
    min_mvar: np.ndarray
    max_mvar: np.ndarray
    shunt_mvar: np.ndarray


class Island:
    """The arrays of a case whose buses are all connected. Voltages are complex, and per unit."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point = point
        buses, branches, units = point.buses, point.branches, point.units
        self.size = len(buses)
        self.ends = np.column_stack(
            [buses.index.get_indexer(branches[k]) for k in ("bus0", "bus1")]
        )
        self.load_mva = self.by_bus(point.loads, "mw") + 1j * self.by_bus(point.loads, "mvar")
        self.limits_pu = buses[["v_min_pu", "v_max_pu"]].to_numpy(dtype=float).T
        low, high = (self.by_bus(units, column) for column in ("min_mvar", "max_mvar"))
        shunt_mvar = self.by_bus(point.shunts, "mvar")
        self.controls = Controls(buses["v_pu"].to_numpy(dtype=float), low, high, shunt_mvar)
        self._series = 1 / (branches["r"] + 1j * branches["x"]).to_numpy(dtype=complex)
        self._charging = 0.5j * branches["b"].to_numpy(dtype=float)
        angle = np.radians(branches["shift_deg"].to_numpy(dtype=float))
        self._ratio = branches["tap"].to_numpy(dtype=float) * np.exp(1j * angle)
        self._unit_mw, self._unit_share = self._dispatch_with_losses()
        self.share = self.by_bus(units.assign(share=self._unit_share), "share")
        """Each bus's share of the slack."""

    def by_bus(self, table: pd.DataFrame, column: str) -> np.ndarray:
        """The sum of a column over the rows at each bus."""
        at = self.point.buses.index.get_indexer(table["bus"])
        return np.bincount(at, table[column].to_numpy(dtype=float), self.size)

    def _dispatch_with_losses(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's MW with its part of the losses of the planned flows, and its share of more.

        What the plants have no room for falls on all that run.
        """
        units, branches = self.point.units, self.point.branches
        mw = units["mw"].to_numpy(dtype=float)
        lost_mw = (branches["r"] * branches["planned_mw"] ** 2).sum() / BASE_MVA
        needed_mw = self.load_mva.real.sum() + lost_mw - mw.sum()
        room = (units["max_mw"].to_numpy(dtype=float) - mw) * units["is_plant"].to_numpy(bool)
        running = mw.clip(min=0.0) * (units["is_plant"].to_numpy(bool) + 1e-6) + 1e-12
        taken_mw = np.clip(needed_mw, 0.0, room.sum())
        mw = mw + room * taken_mw / max(room.sum(), 1e-12)
        mw += running / running.sum() * (needed_mw - taken_mw)
        has_room = needed_mw >= 0 and room.sum() - taken_mw > max(0.5 * lost_mw, 1e-6)
        share = room if has_room else running
        return mw, share / share.sum()

    def admittance(self, lost: Sequence[int] = ()) -> sparse.csr_array:
        """The matrix Y, without the shunts."""
        serving = ~np.isin(np.arange(len(self.ends)), lost)
        series, own = self._series * serving, (self._series + self._charging) * serving
        ratio = self._ratio
        entries = [own / abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own]
        rows, columns = self.ends.T[[0, 0, 1, 1]].ravel(), self.ends.T[[0, 1, 0, 1]].ravel()
        return sparse.csr_array((np.concatenate(entries), (rows, columns)), (self.size, self.size))

    def flows_mva(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What enters each branch at its two ends. `v` may have a row for each of several cases."""
        start, end = (v[..., at] for at in self.ends.T)
        inner = start / self._ratio
        through = (inner - end) * self._series
        currents = (through + inner * self._charging, end * self._charging - through)
        return inner * currents[0].conj() * BASE_MVA, end * currents[1].conj() * BASE_MVA

    def supplied_mva(self, v: np.ndarray, lost: Sequence[int] = ()) -> np.ndarray:
        """What the units and the shunts of each bus give at these voltages."""
        supplied = self.load_mva.copy()
        for at, mva in zip(self.ends.T, self.flows_mva(v), strict=True):
            np.add.at(supplied, np.delete(at, lost), np.delete(mva, lost))
        return supplied

    def _model(self, controls: Controls) -> LSGrid | None:
        """A generator at each bus stands for its units. None if no bus holds a voltage."""
        regulates = controls.max_mvar > controls.min_mvar
        if not regulates.any():
            return None
        branches = self.point.branches
        every = np.arange(self.size, dtype=np.int32)
        grid = LSGrid()
        grid.set_sn_mva(BASE_MVA)
        grid.init_bus(self.size, 1, np.ones(self.size), 0, len(branches))
        r, x, tap, shift = branches[["r", "x", "tap", "shift_deg"]].to_numpy(dtype=float).T
        ends = self.ends.T.astype(np.int32)
        grid.init_trafo(r, x, 2 * self._charging, tap, shift, [True] * len(r), *ends, True)
        grid.init_shunt(np.zeros(self.size), -controls.shunt_mvar, every)
        grid.init_loads(self.load_mva.real, self.load_mva.imag, every)
        mw = self.by_bus(self.point.units.assign(mw=self._unit_mw), "mw")
        limits = (controls.min_mvar, controls.max_mvar)
        grid.init_generators_full(mw, controls.v_pu, limits[0], regulates.tolist(), *limits, every)
        reference = self.reference(controls)
        grid.add_gen_slackbus(reference, max(self.share[reference], _LEAST_SHARE))
        for bus in np.setdiff1d(np.flatnonzero(self.share > _LEAST_SHARE), [reference]):
            grid.add_gen_slackbus(int(bus), self.share[bus])
        grid.change_algorithm(_ALGORITHM)
        grid.clear_outer_loops()
        grid.add_outer_loop(DistributedSlack(_SLACK_MW, fail_on_residue=False))
        grid.add_outer_loop(ReactiveLimits())
        return grid

    def reference(self, controls: Controls) -> int:
        """The bus whose angle is zero: the case's own if it regulates, or else the strongest."""
        span = self.controls.max_mvar - self.controls.min_mvar
        own = self.point.buses["is_slack"].to_numpy(dtype=bool) & (span > 0)
        return int(np.lexsort((controls.max_mvar - controls.min_mvar, span, own))[-1])

    def solve(
        self, controls: Controls, start: np.ndarray | None = None, lost: Sequence[int] = ()
    ) -> np.ndarray | None:
        """The voltages without some branches, or None if there are none within reactive limits."""
        v = controls.v_pu + 0j
        if self.size > 1:
            if (grid := self._model(controls)) is None:
                return None
            for branch in lost:
                grid.deactivate_trafo(int(branch))
            if start is None:
                angles = np.angle(grid.dc_pf(np.ones(self.size, complex), 1, _TOLERANCE_PU))
                start = v * np.exp(1j * angles) if len(angles) else v
            v = np.array(grid.ac_pf(start.copy(), _MOST_ITERATIONS, _TOLERANCE_PU))
        return v if len(v) and self._keeps_reactive_limits(controls, v, lost) else None

    def _keeps_reactive_limits(
        self, controls: Controls, v: np.ndarray, lost: Sequence[int]
    ) -> bool:
        """The library lets the last bus that holds a voltage give whatever it takes."""
        mvar = self.supplied_mva(v, lost).imag - controls.shunt_mvar * abs(v) ** 2
        beyond = np.maximum(mvar - controls.max_mvar, controls.min_mvar - mvar)
        return bool(abs(v).min() > 0 and beyond.max() <= _SLACK_MVAR)

    def solve_outages(
        self, controls: Controls, start: np.ndarray, outages: Sequence[Sequence[int]], threads: int
    ) -> Iterator[np.ndarray | None]:
        """`solve` for each outage, from the voltages before it."""
        grid = self._model(controls) if outages else None
        for first in range(0, len(outages), _BATCH):
            batch = outages[first : first + _BATCH]
            analysis = ContingencyAnalysisCPP(grid)
            analysis.change_algorithm(_ALGORITHM)
            analysis.nb_thread = threads
            analysis.init_from_n_powerflow = True
            for lost in batch:
                analysis.add_nk(list(lost))
            try:
                analysis.compute(start.copy(), _MOST_ITERATIONS, _OUTAGE_TOLERANCE_PU)
            except RuntimeError:
                # It solves the case before the outages once more, which fails if that is marginal.
                yield from (self.solve(controls, start, lost) for lost in batch)
                continue
            listed = map(frozenset, analysis.my_defaults())
            found = dict(zip(listed, np.array(analysis.get_voltages()), strict=True))
            for lost in batch:
                v = found[frozenset(lost)]
                yield v if self._keeps_reactive_limits(controls, v, lost) else None

    def solved(self, controls: Controls, v: np.ndarray) -> OperatingPoint:
        """The case at these voltages. The units of a bus are equally far into their ranges."""
        point = self.point
        units = point.units
        at = point.buses.index.get_indexer(units["bus"])
        supplied = self.supplied_mva(v)
        low, high = self.controls.min_mvar, self.controls.max_mvar
        above = supplied.imag - controls.shunt_mvar * abs(v) ** 2 - low
        used = np.divide(above, high - low, out=np.zeros(self.size), where=high > low)
        more_mw = supplied.real.sum() - self._unit_mw.sum()
        units = units.assign(
            mw=self._unit_mw + more_mw * self._unit_share,
            mvar=units["min_mvar"] + used[at] * (units["max_mvar"] - units["min_mvar"]),
        )
        reference = self.reference(controls)
        buses = point.buses.assign(
            v_pu=abs(v),
            angle_deg=np.degrees(np.angle(v / v[reference])),
            is_slack=np.arange(self.size) == reference,
        )
        start, end = self.flows_mva(v)
        flows = {"mw0": start.real, "mvar0": start.imag, "mw1": end.real, "mvar1": end.imag}
        branches = point.branches.assign(**flows)
        shunts = self._switched(controls.shunt_mvar)
        return replace(point, buses=buses, branches=branches, units=units, shunts=shunts)

    def _switched(self, shunt_mvar: np.ndarray) -> pd.DataFrame:
        """The case's shunts, turned down as far as need be, and new ones for the rest."""
        own = self.controls.shunt_mvar
        kept = shunt_mvar.clip(own.clip(max=0.0), own.clip(min=0.0))
        share = np.divide(kept, own, out=np.ones(self.size), where=own != 0)
        shunts = self.point.shunts
        names = self.point.buses.index
        shunts = shunts.assign(mvar=shunts["mvar"] * share[names.get_indexer(shunts["bus"])])
        new = {"bus": names, "name": names + " support", "is_new": True, "mvar": shunt_mvar - kept}
        return pd.concat([shunts, pd.DataFrame(new).query("mvar != 0")], ignore_index=True)
