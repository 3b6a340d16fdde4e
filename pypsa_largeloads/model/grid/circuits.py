"""How many circuits a branch has. New conductors keep its impedance, and further circuits lower it.

A branch of `own` circuits that gets `new` ones like them has the multiple m = 1 + new / own, and
the impedance x / m. Its size must then lie within

    m x present rating <= size <= m x reconductor factor x present rating.

The flows would not be linear in m, so a model takes it as given, from the network's settings.
`planning/checks/circuits.py` solves again until the sizes agree with it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, assets, lifetimes, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.model.grid.topology import Topology, loops

DEFAULT_FACTOR = 2.0
TECHNOLOGIES = ("line", "transformer")
# A Line's column that lowers its own factor, to what its stability limit allows.
MOST_FACTOR = "most_reconductor_factor"
ByYear = Mapping[str, int]
NewCircuits = Mapping[str, ByYear]
"""By asset, and by the text of each year in which it has any."""
# A size may miss its band by this share of one circuit's rating.
_ROUNDING = 1e-5
_NO_NEW_CIRCUITS = "no_new_circuits"


def set_reconductoring(n: pypsa.Network, factor: float, technology: str = "line") -> None:
    """Say how far a branch can be raised at the same impedance. Beyond that it gets circuits.

    `optimize` finds the circuits. PyPSA's own `n.optimize` solves only once, so there a branch
    whose impedance matters gets new conductors at most.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    factor : float
        The rating that new conductors can reach, over the present one. Without this call it is 2.
        With infinity, a branch grows to any size at the same impedance, as in Lee et al.
    technology : {"line", "transformer"}
        The branches that it holds for.

    Examples
    --------
    >>> ll.set_reconductoring(n, 1.5)
    """
    settings.choice(technology, "The technology", TECHNOLOGIES)
    stated = None if factor == np.inf else settings.number(factor, "The reconductor factor", 1)
    settings.write(n, "reconductoring", {technology: stated})


def set_new(n: pypsa.Network, new: NewCircuits) -> None:
    """Say which circuits the network's next model has, beyond those that stand."""
    if new or settings.read(n, "circuits"):
        settings.write(n, "circuits", {"new": new})


def given(n: pypsa.Network) -> NewCircuits:
    """What `set_new` has said."""
    return settings.read(n, "circuits").get("new", {})


def in_plan(table: pd.DataFrame | None) -> NewCircuits:
    """The new circuits of a plan's table `circuits`, if it has one."""
    new: dict[str, dict[str, int]] = {}
    for row in () if table is None else table.itertuples():
        new.setdefault(f"{row.component}:{row.name}", {})[str(row.year)] = int(row.new_circuits)
    return new


def _counts(new: NewCircuits, periods: np.ndarray, keys: pd.Index) -> np.ndarray:
    counts = np.zeros((len(periods), len(keys)))
    for at in np.flatnonzero(keys.isin(list(new))):
        counts[:, at] = [new[keys[at]].get(str(year), 0) for year in periods]
    return counts


def _own(n: pypsa.Network, keys: pd.Index) -> np.ndarray:
    parts = [n.components[c].static["num_parallel"].add_prefix(f"{c}:") for c in assets.PASSIVE]
    return pd.concat(parts)[keys].astype(float).fillna(1.0).clip(lower=1.0).to_numpy()


def multiples(
    n: pypsa.Network, periods: np.ndarray, keys: pd.Index, new: NewCircuits | None = None
) -> np.ndarray:
    """By period and branch, its circuits over those that stand today. They divide its impedance."""
    counts = _counts(given(n) if new is None else new, periods, keys)
    return 1.0 + counts / _own(n, keys) if counts.any() else 1.0 + counts


@dataclass(frozen=True)
class Bands:
    """The branches that may get circuits. Arrays are by period and branch, or by branch alone."""

    periods: np.ndarray
    keys: pd.Index
    sized_by: pd.Index
    """The asset whose orders are the circuits: the branch itself, or else its Link."""
    before_mw: np.ndarray
    """The size when that asset has no orders."""
    placed_mw: np.ndarray
    """What placed orders add. Such a size holds even if it lies between two bands."""
    present_mw: np.ndarray
    circuit_mw: np.ndarray
    factor: np.ndarray
    matters: np.ndarray
    """Whether the dispatch depends on the impedance. That of a radial line mostly does not."""

    @classmethod
    def of(cls, n: pypsa.Network, horizon: Horizon, fleet: Fleet | None = None) -> "Bands":
        """Those of a network whose per-unit values PyPSA has worked out."""
        fleet = fleet or Fleet.of(n, horizon)
        table = fleet.table
        factor = reconductor_factors(n, table)
        old = lifetimes.predecessors(table)
        existing = table["existing_mw"].to_numpy()
        present = np.where(old >= 0, existing[old], existing)
        grows = table["site"].to_numpy() & np.isfinite(factor) & (present > lifetimes.NO_SIZE_MW)
        links = _circuit_links(n)
        is_apart = table.index.isin(links.index)
        if have_own_terms(n):
            grows = np.where(table["technology"] == "line", is_apart, grows)
        keys = table.index[grows]
        sized_by = pd.Index([links.get(key, key) for key in keys], dtype=object)
        return cls(
            periods=horizon.periods,
            keys=keys,
            sized_by=sized_by,
            before_mw=fleet.fixed_mw[:, grows],
            placed_mw=fleet.placed.in_service_mw()[:, table.index.get_indexer(sized_by)],
            present_mw=present[grows],
            circuit_mw=present[grows] / _own(n, keys),
            factor=np.where(is_apart, 1.0, factor)[grows],
            matters=_matters(n, fleet, keys),
        )

    @classmethod
    def none(cls) -> "Bands":
        """Those of a model without orders."""
        keys, empty, sizes = pd.Index([]), np.zeros(0), np.zeros((0, 0))
        return cls(empty, keys, keys, sizes, sizes, empty, empty, empty, empty > 0)

    def labels(self, n: pypsa.Network) -> np.ndarray:
        """The variables that add to `before_mw`."""
        return n.model["added_mw"].labels.to_pandas()[self.sized_by].to_numpy(dtype=int)

    def counts(self, new: NewCircuits) -> np.ndarray:
        """Some new circuits as an array."""
        return _counts(new, self.periods, self.keys)

    def named(self, counts: np.ndarray) -> NewCircuits:
        """The inverse of `counts`."""
        return {
            key: {str(year): int(k) for year, k in zip(self.periods, own, strict=True) if k}
            for key, own in zip(self.keys, counts.T, strict=True)
            if own.any()
        }

    def needed(self, added_mw: np.ndarray) -> np.ndarray:
        """The fewest new circuits that can have these sizes."""
        beyond = (self.before_mw + added_mw) / self.factor - self.present_mw
        fewest = np.ceil(beyond / self.circuit_mw - _ROUNDING).clip(min=0.0)
        is_placed = np.abs(added_mw - self.placed_mw) <= _ROUNDING * self.circuit_mw
        return np.where(is_placed, np.minimum(fewest, self.paid_for(added_mw)), fewest)

    def paid_for(self, added_mw: np.ndarray) -> np.ndarray:
        """The most new circuits that these sizes pay for, at the rating of the present ones."""
        beyond = self.before_mw + added_mw - self.present_mw
        return np.floor(beyond / self.circuit_mw + _ROUNDING).clip(min=0.0)

    def limits_mw(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that may be added, with these new circuits."""
        least = self.present_mw + counts * self.circuit_mw
        low = np.where(counts > 0, least - self.before_mw, 0.0)
        high = self.factor * least - self.before_mw
        has_placed = counts >= self.needed(self.placed_mw)
        return low, np.where(has_placed, np.maximum(high, self.placed_mw), high)


def reconductor_factors(n: pypsa.Network, table: pd.DataFrame) -> np.ndarray:
    """Those of some rows of the table of assets."""
    stated = dict.fromkeys(TECHNOLOGIES, DEFAULT_FACTOR) | settings.read(n, "reconductoring")
    factor = table["technology"].map(stated).where(table["component"].isin(assets.PASSIVE))
    factor = factor.astype(float).fillna(np.inf)
    most = assets.column(n, "Line", MOST_FACTOR, np.inf).add_prefix("Line:").reindex(table.index)
    return np.where(np.isfinite(factor), np.fmin(factor, most), np.inf)


def have_own_terms(n: pypsa.Network) -> bool:
    """Whether circuits are a technology, so that an order of "line" is new conductors alone."""
    return bool((upgrades.of(n)["carrier"] == upgrades.CIRCUIT).any())


def _circuit_links(n: pypsa.Network) -> pd.Series:
    """The Links of the technology "circuit" that take orders, by their line. Both are assets."""
    links = upgrades.of(n)
    takes_orders = assets.column(n, "Link", assets.SITE_COLUMN, np.nan)[links.index].notna()
    links = links[(links["carrier"] == upgrades.CIRCUIT) & takes_orders]
    lines = assets.keys("Line", links.get(upgrades.RAISES, ()))
    return pd.Series(assets.keys("Link", links.index), lines, dtype=object)


def _matters(n: pypsa.Network, fleet: Fleet, keys: pd.Index) -> np.ndarray:
    if keys.empty or any(settings.read(n, name) for name in ("losses", "angles", "security")):
        return np.ones(len(keys), dtype=bool)
    topology = Topology.of(n, fleet)
    meshed = np.zeros(len(topology.table), dtype=bool)
    for serving in map(np.flatnonzero, np.unique(topology.in_service, axis=0)):
        meshed[serving[loops(topology.ends[serving]).indices]] = True
    return meshed[topology.table.index.get_indexer(keys)]


def of_solution(n: pypsa.Network, horizon: Horizon) -> NewCircuits:
    """The circuits of a solved model: those that it was given, and those that do not matter."""
    if "added_mw" not in n.model.variables or settings.plan_is_fixed(n):
        return given(n)
    bands = Bands.of(n, horizon)
    added_mw = algebra.solution_by_label(n.model)[bands.labels(n)]
    return bands.named(np.where(bands.matters, bands.counts(given(n)), bands.needed(added_mw)))


def table_of(n: pypsa.Network, horizon: Horizon) -> pd.DataFrame:
    """The table `circuits` of a solved model: a row for each year and branch that has new ones."""
    new = of_solution(n, horizon)
    own = dict(zip(new, _own(n, pd.Index(list(new), dtype=object)), strict=True))
    listed = [
        (int(year), *key.split(":", 1), own[key], count, own[key] / (own[key] + count))
        for key, by_year in new.items()
        for year, count in by_year.items()
    ]
    columns = ["year", "component", "name", "old_circuits", "new_circuits", "impedance_share"]
    return pd.DataFrame(sorted(listed), columns=columns)


def define_circuits(n: pypsa.Network, horizon: Horizon, fleet: Fleet, *, once: bool) -> None:
    """Where circuits have their own terms: new conductors <= (factor - 1) x all circuits.

    A model that is solved only `once` must also keep to the circuits of its placed orders.
    """
    if "added_mw" not in n.model.variables or settings.plan_is_fixed(n):
        return
    table = fleet.table
    if have_own_terms(n):
        links = _circuit_links(n)
        factor = reconductor_factors(n, table)
        at = np.flatnonzero((table["technology"] == "line") & np.isfinite(factor))
        at = at[table["existing_mw"].iloc[at] > lifetimes.NO_SIZE_MW]
        of_line = table.index.get_indexer(links.reindex(table.index[at]))
        labels = np.dstack([fleet.labels[:, at], rows.pick(fleet.labels, of_line)])
        coeffs = np.column_stack([np.ones(len(at)), 1.0 - factor[at]])
        most = np.where(fleet.active[:, at], (factor[at] - 1) * fleet.fixed_mw[:, at], np.nan)
        like = rows.grid(horizon.period_index, table.index[at])
        rows.Terms(coeffs, labels, most).add(n.model, "new_conductors", like)
    if once and (bands := Bands.of(n, horizon, fleet)).matters.any():
        counts = bands.needed(bands.placed_mw) * bands.matters
        set_new(n, bands.named(counts))
        least, most = bands.limits_mw(counts)
        like = rows.grid(horizon.period_index, bands.keys)
        labels = bands.labels(n)[..., None]
        most = np.where(bands.matters, most, np.nan)
        rows.Terms(1.0, labels, most).add(n.model, _NO_NEW_CIRCUITS, like)
        if counts.any():
            least = np.where(counts > 0, least, np.nan)
            rows.Terms(-1.0, labels, -least).add(n.model, "placed_circuits", like)


def held_back(n: pypsa.Network) -> list[str]:
    """The branches that a model which was solved only once has raised as far as it could."""
    if _NO_NEW_CIRCUITS not in n.model.constraints:
        return []
    bands = Bands.of(n, Horizon.of(n))
    added_mw = algebra.solution_by_label(n.model)[bands.labels(n)]
    more = bands.needed(added_mw + 1e-3 * bands.circuit_mw) > bands.counts(given(n))
    is_full = more & (added_mw > bands.placed_mw)
    return [key.partition(":")[2] for key in bands.keys[is_full.any(axis=0) & bands.matters]]
