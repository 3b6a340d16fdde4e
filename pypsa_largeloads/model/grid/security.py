"""N-1 security: every line and transformer keeps its rating after the loss of any one circuit."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import algebra, assets, electricity, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import candidates, circuits, outage_factors
from pypsa_largeloads.model.grid.outage_factors import NONE, OutageFactors
from pypsa_largeloads.model.grid.topology import Topology, outage_groups
from pypsa_largeloads.model.grid.upgrades import Upgrades

SECTION = "security"
ROWS = "outage_limit"
# The columns of a branch's own ratings after an outage. The first that it has counts.
EMERGENCY_RATINGS = ["rating_b_mw", "rating_c_mw"]
_KINDS = {"lines": ("Line",), "all": assets.PASSIVE}
# A model that is built at once holds at most this many limits.
_MOST_LIMITS = 2_000_000


def require_security(
    n: pypsa.Network,
    outages: str | Iterable[str] = "lines",
    *,
    rating_factor: float = 1.0,
    first_year: int | None = None,
    emergency_ratings: bool = True,
) -> None:
    """Keep every line and transformer within its rating after the loss of any one of `outages`.

    The dispatch is preventive: nothing moves after the outage. A branch whose `num_parallel` is
    above 1 loses one of that many equal circuits. Branches with the same text in the column
    `outage_group` are lost whole and together. An outage that would island a bus is left out, with
    a warning.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    outages : {"lines", "all"} or list of str
        The lines, the lines and transformers, or some of them by name or by outage group. Write
        "Line:7" if a transformer has the same name.
    rating_factor : float
        The rating after an outage, over the normal one, of a branch that has none of its own. It
        is at least 1.
    first_year : int, optional
        The first year that must be secure. By default all must.
    emergency_ratings : bool
        Whether a branch keeps its own rating after an outage, where that is above its normal one.
        It is the column `rating_b_mw`, or else `rating_c_mw`, and grows with the branch.

    Examples
    --------
    >>> ll.require_security(n, "all", rating_factor=1.2, first_year=2028)
    """
    if not (isinstance(outages, str) and outages in _KINDS):
        names = [outages] if isinstance(outages, str) else list(map(str, outages))
        outages = _match(n, names)
    values = {
        "outages": outages,
        "rating_factor": settings.number(rating_factor, "The rating factor after an outage", 1),
        "first_year": 0 if first_year is None else settings.whole(first_year, "first_year"),
        "emergency_ratings": bool(emergency_ratings),
    }
    settings.write(n, SECTION, values)


def _match(n: pypsa.Network, names: list[str]) -> list[str]:
    """The branches as "Component:name"."""
    table = assets.table(n).query("component in @assets.PASSIVE")
    group = np.concatenate([outage_groups(n, c)[assets.own(n, c).index] for c in assets.PASSIVE])
    known_names = dict.fromkeys([*table["name"], *table.index, *group[group != ""]])
    matcher = NameMatcher(list(known_names), "line or transformer")
    problems = [] if names else ["security.outages: names no branch. Give lines, all or names."]
    found = []
    for name in names:
        if (known := matcher.find(name)) is None:
            problems.append(matcher.problem(name, "security.outages"))
            continue
        keys = list(table.index[table["name"] == known])
        # Any branch of a group stands for all of it.
        keys = keys or list(table.index[group == known][:1]) or [known]
        if len(keys) > 1:
            problems.append(
                f"security.outages: {name!r} is both a line and a transformer. Write "
                f"{keys[0]!r} or {keys[1]!r}."
            )
        found += keys
    refuse(problems)
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class SecurePeriod:
    """The outages of one period. Arrays by branch have those that are in service."""

    year: int
    steps: np.ndarray
    """Its positions among the model's snapshots."""
    branches: pd.DataFrame
    ends: np.ndarray
    outages: OutageFactors
    rating_factor: np.ndarray
    """The rating after an outage over the normal one, by branch."""
    flow_labels: np.ndarray
    """By step and branch."""
    usable: np.ndarray
    """The share of its size that a branch may carry, `s_max_pu`, by step and branch."""
    upgrades: Upgrades

    def limits_mw(self, size_mw: pd.Series) -> np.ndarray:
        """The ratings after an outage by step and branch, given the sizes by asset."""
        added_mw = self.upgrades.added_mw(size_mw.to_frame().T)
        size = size_mw[self.branches.index].to_numpy() + added_mw
        return self.rating_factor * self.usable * size


def rating_factors(n: pypsa.Network, default: float, *, own: bool = True) -> pd.Series:
    """By asset, a branch's rating after an outage over its normal one. It may have its `own`."""
    parts = []
    for component in assets.PASSIVE:
        static = assets.own(n, component)
        stated = static.reindex(columns=EMERGENCY_RATINGS if own else [""]).astype(float)
        mw = stated.where(stated > 0).bfill(axis=1).iloc[:, 0]
        factor = (mw / static["s_nom"]).set_axis(assets.keys(component, static.index))
        parts.append(factor.where((factor > 1) & np.isfinite(factor), default))
    return pd.concat(parts).astype(float)


def depends_on_orders(n: pypsa.Network) -> bool:
    """Whether candidates change the outage factors of `n.model`, which then depend on the plan."""
    return bool(settings.read(n, SECTION)) and candidates.SLACK in n.model.variables


def secure_periods(n: pypsa.Network) -> list[SecurePeriod]:
    """The periods of `n.model` that must be secure, with the candidates of its solution.

    If they depend on the orders, there are none until the model has a solution.
    """
    config = settings.read(n, SECTION)
    if not config or (depends_on_orders(n) and n.model.status != "ok"):
        return []
    horizon = Horizon.of(n)
    topology = candidates.solved_topology(n, horizon)
    table = topology.table
    multiples = circuits.multiples(n, horizon.periods, table.index)
    standing = table["circuits"].fillna(1.0).clip(lower=1).to_numpy(dtype=float)
    counts = np.where(table["group"] == "", standing * multiples, 1.0)
    fails = _fails(table, config["outages"])
    group = pd.factorize(table["group"].where((table["group"] != "") & (fails > 0)))[0]
    factors = rating_factors(n, config["rating_factor"], own=config["emergency_ratings"])
    raised = Upgrades.of(n, horizon, table.index)
    injects = _injects(n, topology) if (group != NONE).any() else np.zeros(0, dtype=bool)
    labels = topology.flow_labels(n)
    usable = np.hstack(
        [horizon.series(n, c, "s_max_pu", assets.own(n, c).index) for c in assets.PASSIVE]
    )
    found = []
    for period in np.flatnonzero(horizon.periods >= config["first_year"]):
        serving = topology.in_service[period]
        steps = np.flatnonzero(horizon.period_of == period)
        impedance = table["impedance"].to_numpy(float) / multiples[period]
        given = (topology.ends, impedance, fails / counts[period], group)
        own = SecurePeriod(
            year=int(horizon.periods[period]),
            steps=steps,
            branches=table[serving],
            ends=topology.ends[serving],
            outages=outage_factors.shared(*(part[serving] for part in given), injects),
            rating_factor=factors[table.index[serving]].to_numpy(),
            flow_labels=labels[steps][:, serving],
            usable=usable[steps][:, serving],
            upgrades=Upgrades(
                raised.keys, raised.positions[serving], raised.uplift[steps][:, serving]
            ),
        )
        found.append(own)
    return found


def _fails(table: pd.DataFrame, outages: str | list[str]) -> np.ndarray:
    """1 for the rows of a `Topology`'s table that are among `outages`, or in a group with one."""
    if isinstance(outages, str):
        named = table["component"].isin(_KINDS[outages]).to_numpy()
    elif gone := sorted(set(outages).difference(table.index)):
        raise InputError(
            f"The outages {assets.listed(gone)} are no longer in the network. Call "
            "require_security again."
        )
    else:
        # The successor of a retiring branch takes its place among the outages.
        named = table.index.isin([*outages, *(name + assets.SUCCESSOR_SUFFIX for name in outages)])
    return (named | table["group"].isin(set(table["group"][named]) - {""})).to_numpy(dtype=float)


def whole_outages(n: pypsa.Network, table: pd.DataFrame) -> list[np.ndarray]:
    """For each outage that takes whole branches out, their positions in a `Topology`'s table."""
    fails = _fails(table, settings.read(n, SECTION)["outages"]) > 0
    group = table["group"].to_numpy()
    alone = np.flatnonzero(fails & (group == "") & ~(table["circuits"] > 1))
    together = [np.flatnonzero(group == name) for name in pd.unique(group[fails & (group != "")])]
    return [*alone[:, None], *together]


def outage_names(branches: pd.DataFrame) -> pd.Series:
    """The name of the outage in which each branch is lost: its `group`, or else its `name`."""
    return branches["group"].where(branches["group"] != "", branches["name"])


def _injects(n: pypsa.Network, topology: Topology) -> np.ndarray:
    """Whether each bus can take or give power other than through lines and transformers.

    The star point of a transformer is no site, so a mere offer to build there does not count.
    """
    loads = assets.extremes(n, "Load", "p_set").any(axis=1) & n.loads["active"]
    table = assets.table(n).query("active and component not in @assets.PASSIVE")
    ports = electricity.ports(n)

    def buses_of(chosen: pd.Series) -> list[str]:
        return [*table["bus"][chosen], *ports["bus"][ports["asset"].isin(table.index[chosen])]]

    sized = (table["existing_mw"] > 0) | (table["component"] == "Store")
    present = n.buses.index.isin([*n.loads["bus"][loads], *buses_of(sized)])
    feeders = assets.with_role(n, "Link", "large_load")["bus0"]
    offered = n.buses.index.isin([*buses_of(assets.can_grow(table)), *feeders])
    # A star point has only the windings of one group, each of which leads to another bus.
    unit = topology.table["group"].where(topology.table["component"] == "Transformer", "")
    sides = pd.DataFrame({"unit": np.repeat(unit.to_numpy(), 2), "bus": topology.ends.ravel()})
    by_bus = sides.assign(far=topology.ends[:, ::-1].ravel()).groupby("bus")
    star = (by_bus["unit"].nunique() == 1) & (by_bus["unit"].first() != "")
    star &= by_bus["far"].nunique() > 2
    offered[star.index[star]] = False
    return present | offered


def define_security(n: pypsa.Network, *, in_full: bool) -> None:
    """|flow[s, l] + factor[l, k] x flow[s, k]| <= rating factor x s_max_pu[s, l] x capacity[p, l].

    That holds for each branch l and outage k; that of a group has a term for each of its branches.
    Unless the rows are wanted `in_full`, the solver adds those that it finds broken.
    """
    if depends_on_orders(n):
        if in_full:
            raise InputError(
                "With corridors or branches of size zero, the limits of security depend on what is "
                "built, so they cannot be written at once. Solve it with ll.optimize, which adds "
                "those that are broken."
            )
        return
    periods = secure_periods(n)
    if settings.read(n, SECTION) and not settings.plan_is_fixed(n):
        for text in cautions(periods):
            warnings.warn(text, LargeLoadsWarning, stacklevel=2)
    count = sum(np.count_nonzero(p.outages.moves()) * len(p.steps) for p in periods)
    if in_full and count > _MOST_LIMITS:
        raise InputError(
            f"Security takes {count:,} limits on this network, which are too many to build at "
            "once. Solve it with ll.optimize, which adds only those that are broken."
        )
    for period in periods if in_full else ():
        _add_limits(n, period, *np.nonzero(period.outages.moves()))


def cautions(periods: list[SecurePeriod]) -> Iterator[str]:
    """What to say of the outages that are left out."""
    left_out = [
        outage_names(p.branches).iloc[[lost[0] for lost in p.outages.islanding]] for p in periods
    ]
    if names := list(dict.fromkeys(name for own in left_out for name in own.items())):
        yield (
            f"The loss of {assets.listed(name for _, name in names)} would island a bus, so the "
            "plan is not secure against that. The table security_left_out lists these outages."
        )
    if not any(len(period.outages.failing) for period in periods):
        yield (
            "Security changes nothing here, since no year that must be secure has an outage that "
            "leaves the grid in one piece. Check security.first_year and security.outages."
        )


def add_broken_limits(n: pypsa.Network, tolerance_mw: float) -> bool:
    """Add the limits that the model's solution breaks, for all snapshots. Says if any was."""
    broken = [(period, o) for period, o, _ in _beyond(n, tolerance_mw) if (o != NONE).any()]
    for period, outage in broken:
        steps, branches = np.nonzero(outage != NONE)
        pairs = np.unique(np.column_stack([branches, outage[steps, branches]]), axis=0)
        _add_limits(n, period, *pairs.T)
    return bool(broken)


def largest_excess_mw(n: pypsa.Network) -> float:
    """The most by which the model's solution breaks a limit."""
    return max((mw.max(initial=0.0) for *_, mw in _beyond(n, 0.0)), default=0.0)


def _beyond(
    n: pypsa.Network, tolerance_mw: float
) -> Iterator[tuple[SecurePeriod, np.ndarray, np.ndarray]]:
    """For each period, the worst outage and the excess that it causes, by step and branch."""
    for period in secure_periods(n):
        values = algebra.solution_by_label(n.model)
        size = algebra.evaluate(n.model.expressions["capacity_mw"], values).sel(year=period.year)
        limits = period.limits_mw(size.to_pandas())
        outage, after = period.outages.worst(values[period.flow_labels], limits + tolerance_mw)
        yield period, outage, np.where(outage == NONE, 0.0, np.abs(after) - limits)


def _add_limits(
    n: pypsa.Network, period: SecurePeriod, branches: np.ndarray, outages: np.ndarray
) -> None:
    m = n.model
    steps = Horizon.of(n).axis[period.steps]
    steps.name = "snapshot"
    pairs = pd.RangeIndex(len(branches), name="pair")
    like = rows.grid(steps, pairs)
    opened, factors = period.outages.terms(branches, outages)
    terms = np.column_stack([branches, opened])
    # A corridor that loses a circuit is in both columns, and linopy adds up its coefficients.
    coeffs = np.column_stack([np.ones(len(branches)), factors])
    after = rows.expression(m, like, coeffs, period.flow_labels[:, terms])
    capacity = m.expressions["capacity_mw"].sel(year=period.year, drop=True)
    at = capacity.indexes["asset"].get_indexer(period.branches.index)[branches]
    usable = (period.rating_factor * period.usable)[:, branches]
    rating = algebra.take(capacity, "asset", at, pairs) * algebra.array(usable, steps, pairs)
    if len((raised := period.upgrades).keys):
        labels = raised.labels(capacity.vars.to_numpy().ravel(), capacity.indexes["asset"])
        uplift = usable[..., None] * raised.uplift[:, branches]
        rating += rows.expression(m, like, uplift, labels[branches])
    if depends_on_orders(n):
        rating += _on_other_grids(n, period, terms, coeffs, pairs)
    name = f"{ROWS}:{period.year}:{len(m.constraints)}"
    algebra.add_rows(f"{name}:upper", after - rating, "<=", 0.0)
    algebra.add_rows(f"{name}:lower", after + rating, ">=", 0.0)


def _on_other_grids(
    n: pypsa.Network,
    period: SecurePeriod,
    terms: np.ndarray,
    coeffs: np.ndarray,
    pairs: pd.Index,
) -> LinearExpression:
    """What lifts some limits unless just the candidates serve that their factors are for.

    That is the most that the left side can be, times the number of candidates that differ.
    """
    expressions = n.model.expressions
    built = candidates.built(n, expressions["capacity_mw"]).sel(year=period.year, drop=True)
    keys = built.indexes["asset"]
    serving = keys.isin(period.branches.index)
    differing = (built * algebra.array(1 - 2 * serving, keys)).sum("asset") + float(serving.sum())
    most = expressions[candidates.MOST_FLOW].const.sel(year=period.year).to_pandas()
    most = most[period.branches.index].to_numpy()
    return differing * algebra.array((np.abs(coeffs) * most[terms]).sum(axis=1), pairs)
