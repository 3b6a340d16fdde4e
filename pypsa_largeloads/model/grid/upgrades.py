"""Ways to raise a line that have their own cost and lead time: dynamic rating, and circuits.

Each is a Link beside its line that carries nothing, and takes orders like any other site. A MW of
its size adds `uplift` MW to the line's rating:

    |flow[s, l]| <= s_max_pu[s, l] x (capacity[p, l] + sum over k of uplift[s, k] x capacity[p, k])
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, lifetimes, rows
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment.sites import allow_orders

CIRCUIT = "circuit"
DYNAMIC_RATING = "dynamic rating"
TECHNOLOGIES = (CIRCUIT, DYNAMIC_RATING)
# The Link's columns that name its line, and say what a MW of it adds.
RAISES = "raises"
UPLIFT = "uplift"


def allow_dynamic_rating(n: pypsa.Network, ratings_mw: pd.DataFrame) -> None:
    """Let the plan fit lines with dynamic rating, each whole or not at all.

    This is the technology "dynamic rating", whose cost and lead time come from `set_costs` and
    `set_lead_times`. It is paid for by the MW of the line's present rating.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which gains a Link that carries nothing beside each line.
    ratings_mw : pandas.DataFrame
        The rating of the present conductors in MW, by snapshot and line.

    Examples
    --------
    >>> ll.allow_dynamic_rating(n, pd.DataFrame({"north": 450.0}, n.snapshots))
    """
    if not isinstance(ratings_mw, pd.DataFrame) or not ratings_mw.index.equals(n.snapshots):
        raise InputError("The ratings must be a DataFrame with the network's snapshots as rows.")
    add_dynamic_ratings(n, ratings_mw)
    allow_orders(n, DYNAMIC_RATING)


def allow_circuits(n: pypsa.Network, lines: Iterable[str] | None = None) -> None:
    """Give further circuits a cost and a lead time of their own. Each is built whole.

    This is the technology "circuit", whose terms come from `set_costs` and `set_lead_times`. The
    orders of the technology "line" are then new conductors alone.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which gains a Link that carries nothing beside each line.
    lines : list of str, optional
        The lines that may get circuits like their own. By default all that have a rating may.

    Examples
    --------
    >>> ll.allow_circuits(n, ["north"])
    """
    add_circuits(n, rated_lines(n) if lines is None else pd.Index(lines, dtype=str))
    allow_orders(n, CIRCUIT)


def rated_lines(n: pypsa.Network) -> pd.Index:
    """The lines that stand with a rating, and whose size PyPSA does not choose."""
    table = assets.table(n).query("technology == 'line' and active and not extendable")
    return pd.Index(table["name"][table["existing_mw"] > lifetimes.NO_SIZE_MW], dtype=str)


def add_circuits(n: pypsa.Network, names: pd.Index) -> None:
    """Add the Links of the technology "circuit"."""
    lines = _lines(n, names)
    _add_links(n, CIRCUIT, lines, _circuit_mw(lines), np.inf)


def _circuit_mw(lines: pd.DataFrame) -> pd.Series:
    return lines["s_nom"] / lines["num_parallel"].clip(lower=1.0)


def add_dynamic_ratings(n: pypsa.Network, ratings_mw: pd.DataFrame) -> None:
    """Add the Links of the technology "dynamic rating": uplift = rating / present rating - 1."""
    lines = _lines(n, ratings_mw.columns.astype(str))
    share = ratings_mw.to_numpy(dtype=float) / lines["s_nom"].to_numpy()
    if len(bad := lines.index[~(np.isfinite(share) & (share > 0)).all(axis=0)]):
        raise InputError(f"The ratings of {assets.listed(bad)} must all be numbers above 0.")
    names = _add_links(n, DYNAMIC_RATING, lines, lines["s_nom"], lines["s_nom"])
    n.c.links.dynamic.setdefault(UPLIFT, pd.DataFrame(index=n.snapshots))
    set_series(n, "Link", UPLIFT, pd.DataFrame(share - 1.0, n.snapshots, names))


def _lines(n: pypsa.Network, names: pd.Index) -> pd.DataFrame:
    assets.check_known(names, rated_lines(n), "line with a fixed rating called")
    return n.lines.loc[names.unique()]


def _add_links(
    n: pypsa.Network, technology: str, lines: pd.DataFrame, unit_mw: pd.Series, most_mw: object
) -> pd.Index:
    names = lines.index + f" {technology}"
    links = lines[["bus0", "bus1", "length", "build_year"]].assign(
        p_nom_max=most_mw, **{RAISES: lines.index, assets.UNIT_COLUMN: unit_mw, UPLIFT: 1.0}
    )
    assets.add_carrier(n, technology)
    n.remove("Link", names.intersection(of(n).index))
    n.add("Link", names, carrier=technology, p_nom=0.0, p_max_pu=0.0, **links.set_axis(names))
    return names


def of(n: pypsa.Network) -> pd.DataFrame:
    """The static table of these Links."""
    return n.links[assets.column(n, "Link", RAISES, "") != ""]


def whole_mw(n: pypsa.Network) -> pd.Series:
    """By these Links as assets, the size of one circuit or of a dynamic rating."""
    links = of(n)
    lines = n.lines.loc[links.get(RAISES, [])].set_axis(links.index)
    mw = _circuit_mw(lines).where(links["carrier"] == CIRCUIT, lines["s_nom"])
    return mw.set_axis(assets.keys("Link", links.index))


@dataclass(frozen=True)
class Upgrades:
    """The Links that raise some branches. Arrays have a last axis for a branch's Links."""

    keys: pd.Index
    """The Links, as assets."""
    positions: np.ndarray
    """By branch, the positions of its Links among `keys`, filled up with `ABSENT`."""
    uplift: np.ndarray
    """By snapshot and branch."""

    @classmethod
    def of(cls, n: pypsa.Network, horizon: Horizon, branches: pd.Index) -> "Upgrades":
        """Those of some branches, which are given as assets."""
        links = of(n)
        if links.empty:
            positions = np.zeros((len(branches), 0), dtype=int)
            return cls(links.index, positions, np.zeros((len(horizon.rows), *positions.shape)))
        raised = branches.get_indexer(assets.keys("Line", links[RAISES]))
        positions = rows.members(raised, len(branches))
        hourly = n.c.links.dynamic.get(UPLIFT, pd.DataFrame(index=n.snapshots))
        uplift = hourly.reindex(columns=links.index).fillna(links[UPLIFT]).to_numpy(dtype=float)
        padded = np.pad(uplift[horizon.rows], ((0, 0), (0, 1)))
        return cls(assets.keys("Link", links.index), positions, padded[:, positions])

    def added_mw(self, size_mw: pd.DataFrame) -> np.ndarray:
        """What they add by snapshot and branch, given the sizes in each snapshot or in all."""
        mw = np.pad(size_mw[self.keys].to_numpy(dtype=float), ((0, 0), (0, 1)))
        return (self.uplift * mw[:, self.positions]).sum(axis=-1)

    def labels(self, labels: np.ndarray, known: pd.Index) -> np.ndarray:
        """Their capacity variables by branch, from the `labels` of the `known` assets."""
        return rows.pick(labels[..., known.get_indexer(self.keys)], self.positions)


def sizes_by_asset(in_service: pd.DataFrame) -> pd.DataFrame:
    """The MW of a table of capacity in service, by year and "Component:name"."""
    keys = in_service["component"] + ":" + in_service["name"]
    return in_service.assign(asset=keys).pivot(index="year", columns="asset", values="mw")


def ratings_mw(
    n: pypsa.Network, horizon: Horizon, in_service: pd.DataFrame, branches: pd.Index
) -> np.ndarray:
    """The size of some branches with what their Links add, by snapshot. `s_max_pu` is left out."""
    size_mw = sizes_by_asset(in_service).reindex(horizon.periods[horizon.period_of])
    return size_mw[branches].to_numpy(float) + Upgrades.of(n, horizon, branches).added_mw(size_mw)


def define_upgrades(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Add the Links' terms to the rows that keep each line within its rating."""
    if of(n).empty:
        return
    for side, sign in (("lower", 1.0), ("upper", -1.0)):
        limit = rows.Rows(n.model, f"Line-fix-s-{side}")
        keys = assets.keys("Line", limit.names)
        upgrades = Upgrades.of(n, horizon, keys)
        usable = horizon.series(n, "Line", "s_max_pu", limit.names)[..., None]
        labels = upgrades.labels(fleet.labels, fleet.table.index)[horizon.period_of]
        limit.add_terms(sign * usable * upgrades.uplift, labels)
        limit.save()
    most_mw = np.pad(fleet.most_mw[:, fleet.table.index.get_indexer(upgrades.keys)], (0, 1))[:-1]
    # Even a line that the weather never raises must not get a bound of 0 x infinity.
    highest = upgrades.uplift.max(axis=0).clip(min=np.finfo(float).tiny)
    raised = (highest * most_mw[:, upgrades.positions]).sum(axis=-1)
    fleet.most_mw[:, fleet.table.index.get_indexer(keys)] += raised
