"""Solve some hours of one year in turn. Each may use the support that those before it needed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.power_flow.island import Controls, Island
from pypsa_largeloads.analysis.power_flow.support import (
    Support,
    holding,
    is_within,
    least_support,
)
from pypsa_largeloads.io.networks.grid_files.operating_point import OperatingPoint
from pypsa_largeloads.model.grid.topology import islands, loops

# After an outage, a voltage may go this far even where its normal limits are narrower.
_EMERGENCY_PU = (0.9, 1.1)
# Support is sought for as many of an hour's worst outages as have this many buses in all.
_CURED_BUSES = 6000
_FEWEST_CURED = 3
OUTAGE_COLUMNS = [
    "outage", "status", "lowest_voltage_pu", "bus", "highest_loading", "branch", "component",
]  # fmt: skip


@dataclass(frozen=True)
class Hour:
    """One hour after its power flow."""

    point: OperatingPoint | None
    """None if no support solves it."""
    unaided_pu: float
    """The lowest voltage at the case's own set points and shunts. NaN if that does not solve."""
    parts: list[tuple[Island, Controls, np.ndarray]] = field(default_factory=list)


class YearInAc:
    """The support of one year, which grows as its hours are solved."""

    def __init__(self) -> None:
        self._support: dict[tuple[str, ...], Support] = {}
        self._last: dict[tuple[str, ...], Controls] = {}

    def support_mvar(self) -> pd.DataFrame:
        """The `capacitors` and `reactors` so far, by bus."""
        parts = [pd.DataFrame(vars(own), list(buses)) for buses, own in self._support.items()]
        return pd.concat([*parts, pd.DataFrame(columns=["capacitors", "reactors"], dtype=float)])

    def _support_of(self, island: Island) -> Support:
        none = Support(np.zeros(island.size), np.zeros(island.size))
        return self._support.setdefault(tuple(island.point.buses.index), none)

    def solve(self, point: OperatingPoint) -> Hour:
        """The hour at its own set points if those hold, and else with the least support."""
        parts = []
        lowest = []
        for island in _live_islands(point):
            controls = island.controls
            v = island.solve(controls)
            lowest.append(np.nan if v is None else abs(v).min())
            if v is None or not is_within(v, island.limits_pu):
                if (v := self._supported(island, v)) is None:
                    return Hour(None, np.nan)
                controls = holding(island, v)
                self._support_of(island).extend(island.controls.shunt_mvar, controls.shunt_mvar)
                self._last[tuple(island.point.buses.index)] = controls
            parts.append((island, controls, v))
        solved = OperatingPoint.joined([island.solved(own, v) for island, own, v in parts])
        return Hour(solved, float(np.min(lowest)), parts)

    def _supported(self, island: Island, unaided: np.ndarray | None) -> np.ndarray | None:
        """The settings of the last hour that needed any often serve, and are far quicker to try."""
        support = self._support_of(island)
        if last := self._last.get(tuple(island.point.buses.index)):
            controls = replace(island.controls, v_pu=last.v_pu, shunt_mvar=last.shunt_mvar)
            v = island.solve(support.regulating(island, controls))
            if is_within(v, island.limits_pu):
                return v
            unaided = unaided if v is None else v
        return least_support(island, support, island.limits_pu, unaided)

    def trip_each_branch(self, hour: Hour, threads: int) -> pd.DataFrame:
        """A row of `OUTAGE_COLUMNS` for each outage. The worst get support, which is kept.

        The status is "holds", "supported", "voltage", "unsolved", or "islands" for one that would
        cut buses off, and is left out.
        """
        rows = []
        for island, controls, v in hour.parts:
            outages, cutting = _outages(island)
            rows += [{"outage": name, "status": "islands"} for name, _ in cutting]
            rows += self._trip(
                island, replace(controls, v_pu=_held_pu(controls, v)), v, outages, threads
            )
        return pd.DataFrame(rows, columns=OUTAGE_COLUMNS)

    def _trip(
        self,
        island: Island,
        controls: Controls,
        before: np.ndarray,
        outages: list[tuple[str, list[int]]],
        threads: int,
    ) -> list[dict]:
        support = self._support_of(island)
        low, high = island.limits_pu
        limits_pu = np.array([low.clip(max=_EMERGENCY_PU[0]), high.clip(min=_EMERGENCY_PU[1])])
        # No unit may raise its set point beyond the normal limit to cure an outage.
        regulates = controls.max_mvar > controls.min_mvar
        reachable_pu = np.array([limits_pu[0], np.where(regulates, high, limits_pu[1])])
        rows: dict[int, dict] = {}
        failing = dict.fromkeys(range(len(outages)), 0.0)
        """By position, how far an outage takes a voltage beyond its limit."""

        def note(at: int, v: np.ndarray | None, passing: str) -> None:
            holds = is_within(v, limits_pu)
            status = passing if holds else "unsolved" if v is None else "voltage"
            rows[at] = {"outage": outages[at][0], "status": status} | _worst(
                island, v, outages[at][1]
            )
            failing.pop(at, None)
            if not holds:
                failing[at] = np.inf if v is None else abs(abs(v) - abs(v).clip(*limits_pu)).max()

        def run(passing: str) -> None:
            regulating = support.regulating(island, controls)
            chosen = list(failing)
            solved = island.solve_outages(
                regulating, before, [outages[k][1] for k in chosen], threads
            )
            for at, v in zip(chosen, solved, strict=True):
                note(at, v, passing)

        run("holds")
        for _ in range(max(_FEWEST_CURED, _CURED_BUSES // island.size)):
            if not failing:
                break
            worst = max(failing, key=failing.__getitem__)
            lost = outages[worst][1]
            v = least_support(island, support, reachable_pu, before, lost)
            note(worst, v, "supported")
            failing.pop(worst, None)
            if v is not None:
                support.extend(island.controls.shunt_mvar, holding(island, v, lost).shunt_mvar)
                run("supported")
        return list(rows.values())


def _held_pu(controls: Controls, v: np.ndarray) -> np.ndarray:
    """Units keep their set points, and a shunt holds the voltage that its bus had."""
    return np.where(controls.max_mvar > controls.min_mvar, controls.v_pu, abs(v))


def _live_islands(point: OperatingPoint) -> Iterator[Island]:
    """A part of the grid that has no unit is dead, and the plan serves no load there."""
    names = point.buses.index
    ends = np.column_stack([names.get_indexer(point.branches[end]) for end in ("bus0", "bus1")])
    island = islands(ends, len(names))
    for number in np.unique(island[names.get_indexer(point.units["bus"])]):
        yield Island(point.within(names[island == number]))


def _outages(island: Island) -> tuple[list[tuple[str, list[int]]], list[tuple[str, list[int]]]]:
    """Names and circuits: one of each branch, or a whole group. The second would cut buses off."""
    branches = island.point.branches.reset_index(drop=True)
    in_a_loop = np.bincount(loops(island.ends).indices, minlength=len(branches)) > 0
    alone = branches[branches["group"] == ""].drop_duplicates(["component", "name"])
    every = [(name, [int(at)]) for at, name in alone["name"].items()]
    for name, members in branches[branches["group"] != ""].groupby("group").groups.items():
        every.append((str(name), _without_dead_ends(island, members.tolist())))
    cuts = [
        not in_a_loop[lost[0]]
        if len(lost) == 1
        else islands(np.delete(island.ends, lost, axis=0), island.size).any()
        for _, lost in every
    ]
    pairs = list(zip(every, cuts, strict=True))
    return [own for own, cut in pairs if not cut], [own for own, cut in pairs if cut]


def _without_dead_ends(island: Island, members: list[int]) -> list[int]:
    """One winding stays for a transformer's star point, where it carries nothing."""
    degree = np.bincount(island.ends.ravel(), minlength=island.size)
    inside = np.bincount(island.ends[members].ravel(), minlength=island.size)
    stars = np.flatnonzero((degree == inside) & (inside > 2) & (island.load_mva == 0))
    kept = {next(k for k in members if star in island.ends[k]) for star in stars}
    return [k for k in members if k not in kept]


def _worst(island: Island, v: np.ndarray | None, lost: list[int]) -> dict:
    """The lowest voltage and the highest loading after an outage, and where they are."""
    if v is None:
        return {}
    branches = island.point.branches
    loading = np.maximum(*map(abs, island.flows_mva(v))) / branches["emergency_mva"].to_numpy()
    loading[lost] = 0.0
    at = loading.argmax()
    return {
        "lowest_voltage_pu": abs(v).min(),
        "bus": island.point.buses.index[abs(v).argmin()],
        "highest_loading": loading[at],
        "branch": branches["beside"].iat[at] or branches["name"].iat[at],
        "component": branches["component"].iat[at],
    }
