"""The network's assets as one table, whatever their PyPSA component."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.networks.grid_files.case import UNRATED_COLUMN

# Each component that has a size: the attribute holding it, and the variables it limits.
SIZED = {
    "Generator": ("p_nom", ("p",)),
    "StorageUnit": ("p_nom", ("p_dispatch", "p_store", "state_of_charge")),
    "Store": ("e_nom", ("e",)),
    "Link": ("p_nom", ("p",)),
    "Process": ("p_nom", ("p",)),
    "Line": ("s_nom", ("s",)),
    "Transformer": ("s_nom", ("s",)),
}
PASSIVE = ("Line", "Transformer")

# Values of the `role` column, which marks the components that this package adds.
ROLES = ("large_load", "unserved", "spill", "flexibility")

# The columns of a plant's reactive limits, and all that describe one machine of a grid file.
MVAR_LIMITS = ("q_min_mvar", "q_max_mvar")
OF_ONE_MACHINE = (*MVAR_LIMITS, "case_mw", "case_mvar", "label")

# An asset with a number in this column is a site: it can take orders.
SITE_COLUMN = "order_cost_factor"
# A site with a number in this column orders whole units of that size, whatever its technology's.
UNIT_COLUMN = "order_unit_mw"
# An asset with a 1 in this column takes the orders of the retiring one that it is named after.
SUCCESSOR_COLUMN = "is_successor"
SUCCESSOR_SUFFIX = " new"
# An asset with a 1 in this column had no carrier when a setting named it by its component.
UNNAMED_COLUMN = "has_no_carrier"
# A line with a 1 in this column may be built or not. Its technology is this word and its name.
CORRIDOR_COLUMN = "is_corridor"
CORRIDOR = "corridor"


def column(n: pypsa.Network, component: str, name: str, default: object) -> pd.Series:
    """A static column that may be absent, or blank for components added after it was set."""
    static = n.components[component].static
    if name not in static:
        return pd.Series(default, index=static.index)
    if isinstance(default, float) and static[name].dtype == float:
        return static[name].fillna(default)
    return static[name].astype(object).where(static[name].notna(), default).astype(type(default))


def labels(n: pypsa.Network, *components: str) -> list[tuple[str, str]]:
    """Pairs of a `label`, which is a name in a grid file, and the network's name for the same."""
    columns = (column(n, component, "label", "") for component in components)
    return [(label, name) for own in columns for name, label in own.items() if label]


def name_matcher(
    n: pypsa.Network, names: Iterable[str], kind: str, *components: str
) -> NameMatcher:
    """It finds some `names` of these components, by name or by label."""
    known = dict.fromkeys(names)
    return NameMatcher(known, kind, [pair for pair in labels(n, *components) if pair[1] in known])


def own(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The static table of the user's own components, without those that this package added."""
    static = n.components[component].static
    added = _is_added(static)
    return static[~added] if added.any() else static.copy(deep=False)


def _is_added(static: pd.DataFrame, among: tuple[str, ...] = ROLES) -> np.ndarray:
    roles = static["role"].tolist() if "role" in static else [None] * len(static)
    return np.array([isinstance(role, str) and role in among for role in roles], dtype=bool)


def with_role(n: pypsa.Network, component: str, role: str) -> pd.DataFrame:
    """The static table of the components that this package added for one purpose."""
    static = n.components[component].static
    return static[_is_added(static, (role,))]


def technologies(n: pypsa.Network, component: str) -> pd.Series:
    """The name that lead times and costs go by: the carrier, or else the kind of component."""
    static = n.components[component].static
    kind = component.lower()
    if component in PASSIVE:
        names = np.full(len(static), kind, dtype=object)
        # A branch without a limit takes no orders, and pays nothing for the size that stands in.
        names[_is_marked(static, UNRATED_COLUMN)] = f"unrated {kind}"
        new = _is_marked(static, CORRIDOR_COLUMN)
        names[new] = [f"{CORRIDOR} {name}" for name in static.index[new]]
    else:
        names = static["carrier"].to_numpy(dtype=object, copy=True)
        if UNNAMED_COLUMN in static:
            of_bus = static["bus" if "bus" in static else "bus0"].map(n.buses["carrier"])
            names[_is_marked(static, UNNAMED_COLUMN) & (names == of_bus.to_numpy(object))] = ""
        names[names == ""] = kind
    mine = ~_is_added(static)
    label = None if component in PASSIVE else "carrier"
    return pd.Series(names[mine], static.index[mine], dtype=object, name=label)


def _is_marked(static: pd.DataFrame, name: str) -> np.ndarray:
    if name not in static:
        return np.zeros(len(static), dtype=bool)
    return static[name].to_numpy(dtype=float, na_value=np.nan) == 1


def extremes(n: pypsa.Network, component: str, attribute: str) -> pd.DataFrame:
    """The `min` and `max` over time of a static or time-varying attribute, by name."""
    c = n.components[component]
    static = c.static[attribute].astype(float)
    series = c.dynamic.get(attribute)
    if series is None or series.empty:
        return pd.DataFrame({"min": static, "max": static})
    found = {"min": series.min(), "max": series.max()}
    return pd.DataFrame(
        {end: v.reindex(static.index).astype(float).fillna(static) for end, v in found.items()}
    )


def can_grow(assets: pd.DataFrame) -> pd.Series:
    """Whether each row of `table` takes orders or is extendable."""
    return assets["site"] | assets["extendable"]


def keys(component: str, names: Iterable[str]) -> pd.Index:
    """The index of `table` for some of a component's names."""
    return pd.Index([f"{component}:{name}" for name in names], dtype=object)


def table(n: pypsa.Network) -> pd.DataFrame:
    """Every sized asset of the user's, indexed by `asset`, which is "Component:name"."""
    # Every hook asks for this table, and arrays are joined many times faster than frames.
    parts = [_arrays(n, c) for c in SIZED if c == "Generator" or len(n.components[c].static)]
    columns: dict[str, Any] = {
        name: np.concatenate([part[name] for part in parts]) for name in parts[0]
    }
    index = pd.Index(columns["component"] + ":" + columns["name"], name="asset")
    for name in ("name", "technology", "bus"):
        columns[name] = pd.Series(columns[name], index, dtype=object)
    return pd.DataFrame(columns | {"site": ~np.isnan(columns["cost_factor"])}, index)


def _arrays(n: pypsa.Network, component: str) -> dict[str, np.ndarray]:
    static = n.components[component].static
    mine = ~_is_added(static)
    size = SIZED[component][0]

    def values(name: str, kind: type) -> np.ndarray:
        return static[name].to_numpy()[mine].astype(kind)

    return {
        "component": np.full(mine.sum(), component, dtype=object),
        "name": static.index.to_numpy(dtype=object)[mine],
        "technology": technologies(n, component).to_numpy(dtype=object),
        "bus": values("bus" if "bus" in static else "bus0", object),
        "existing_mw": values(size, float),
        "max_mw": values(f"{size}_max", float),
        "extendable": values(f"{size}_extendable", bool),
        "active": values("active", bool),
        "build_year": values("build_year", int),
        "end_year": values("build_year", float) + values("lifetime", float),
        "cost_factor": column(n, component, SITE_COLUMN, np.nan).to_numpy()[mine],
        "unit_mw": column(n, component, UNIT_COLUMN, np.nan).to_numpy()[mine],
        "successor": _is_marked(static, SUCCESSOR_COLUMN)[mine],
    }


def check_known(names: Iterable[str], known: Iterable[str], what: str) -> None:
    """Refuse names that the network does not have, with the nearest that it does."""
    options = sorted(set(map(str, known)))
    problems = []
    for name in sorted(set(map(str, names)).difference(options)):
        near = difflib.get_close_matches(name, options, n=1)
        cure = f"Did you mean {near[0]!r}?" if near else f"It has: {listed(options) or 'none'}."
        problems.append(f"The network has no {what} {name!r}. {cure}")
    if problems:
        raise InputError(*problems)


def check_technologies(n: pypsa.Network, names: Iterable[str]) -> None:
    """Refuse technologies that no asset of the network has, and make the others' names last.

    While it builds a model, PyPSA gives a Link or Store without a carrier that of its bus. The
    settings of "link" and "store" would then be lost.
    """
    wanted = list(names)
    check_known(wanted, (t for c in SIZED for t in technologies(n, c).unique()), "technology")
    for component in ("Link", "Store"):
        static = n.components[component].static
        if component.lower() in wanted and (static["carrier"] == "").any():
            static.loc[static["carrier"] == "", UNNAMED_COLUMN] = 1.0


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def add_carrier(n: pypsa.Network, carrier: str) -> None:
    """Declare a carrier, unless the network has it."""
    if carrier not in n.carriers.index:
        n.add("Carrier", carrier)


def replace_generators(
    n: pypsa.Network, names: pd.Index, *, role: str, carrier: str, **attributes: object
) -> None:
    """Add Generators of this package's own, in place of those with the same role and carrier."""
    marked = with_role(n, "Generator", role)
    old = marked.index[marked["carrier"] == carrier]
    taken = names.intersection(n.generators.index.difference(old))
    if len(taken):
        raise InputError(f"The generator name {listed(taken)} is needed here. Rename it.")
    if len(old):
        n.remove("Generator", old)
    add_carrier(n, carrier)
    if len(names):
        n.add("Generator", names, carrier=carrier, role=role, **attributes)
