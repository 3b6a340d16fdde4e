"""Write dynamic ratings and new circuits into a plain network."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import circuits, upgrades
from pypsa_largeloads.model.grid.security import EMERGENCY_RATINGS
from pypsa_largeloads.results.network.vintages import append_series, unused_names

# A new circuit names the branch that it runs beside in this column.
BESIDE = "beside"


def add_circuits(
    plain: pypsa.Network,
    n: pypsa.Network,
    horizon: Horizon,
    in_service: pd.DataFrame,
    orders: pd.DataFrame,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Change a copy of the solved `n`. Returns the sizes and the orders of its branches."""
    if len(upgrades.of(n)):
        in_service, orders = _fold_links(plain, horizon, in_service, orders)
    new = circuits.of_solution(n, horizon)
    years = set(map(str, horizon.periods))
    served = {key: counts for key, counts in new.items() if years.intersection(counts)}
    for component in assets.PASSIVE:
        own = {key: counts for key, counts in served.items() if key.startswith(f"{component}:")}
        if own:
            in_service = _split(plain, horizon, component, own, in_service)
    return in_service, orders


def _fold_links(
    n: pypsa.Network, horizon: Horizon, in_service: pd.DataFrame, orders: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A line takes its Links' circuits into its size, and their weather into its `s_max_pu`."""
    links = upgrades.of(n)
    names = pd.Index(links[upgrades.RAISES].unique())
    keys = assets.keys("Line", names)
    rating_mw = upgrades.ratings_mw(n, horizon, in_service, keys)

    def as_lines(table: pd.DataFrame) -> pd.DataFrame:
        line = table["name"].map(links[upgrades.RAISES]).where(table["component"] == "Link")
        is_dynamic = line.notna() & (table["technology"] == upgrades.DYNAMIC_RATING)
        return table.assign(
            component=table["component"].mask(line.notna(), "Line"),
            name=line.fillna(table["name"]),
            mw=table["mw"].mask(is_dynamic, 0.0),
        )

    by_asset = as_lines(in_service).groupby(["year", "component", "name"], sort=False)
    in_service = by_asset["mw"].sum().reset_index()
    size_mw = upgrades.sizes_by_asset(in_service).loc[horizon.periods[horizon.period_of], keys]
    share = (rating_mw / size_mw.where(size_mw > 0)).fillna(1.0).to_numpy()
    varies = (np.abs(share - 1.0) > 1e-9).any(axis=0)
    usable = n.get_switchable_as_dense("Line", "s_max_pu")[names] * share
    append_series(n, "Line", "s_max_pu", usable.loc[:, varies])
    n.c.links.dynamic.pop(upgrades.UPLIFT, None)
    n.remove("Link", links.index)
    n.c.links.static.drop(columns=[upgrades.RAISES, upgrades.UPLIFT], inplace=True)
    return in_service, as_lines(orders)


def _split(
    n: pypsa.Network,
    horizon: Horizon,
    component: str,
    new: circuits.NewCircuits,
    in_service: pd.DataFrame,
) -> pd.DataFrame:
    """The circuits that come and go together are one branch. Flow and size go by their number."""
    c = n.components[component]
    periods = horizon.periods
    parts = pd.DataFrame(
        [(key, *span) for key, counts in new.items() for span in _spans(periods, counts)],
        columns=["key", "start", "end"],
    )
    parts = parts.groupby(list(parts), sort=False).size().reset_index(name="count")
    keys = pd.Index(parts["key"])
    old = keys.str.removeprefix(f"{component}:")
    static = c.static.loc[old]
    part = parts["count"].to_numpy() / static["num_parallel"].clip(lower=1.0).to_numpy()
    serving = (parts["start"].to_numpy() <= periods[:, None]) & (
        periods[:, None] < parts["end"].to_numpy()
    )
    kept = 1.0 / circuits.multiples(n, periods, keys, new)
    share = serving * part * kept
    names = unused_names(old + " circuit " + parts["start"].astype(str), c.static.index)

    # A transformer's impedance is per unit of its own rating, and so stays as it is.
    powers = {"s_nom": 1, **dict.fromkeys(EMERGENCY_RATINGS, 1)}
    powers |= {"r": -1, "x": -1, "g": 1, "b": 1} if component == "Line" else {}
    static = static.assign(**{k: static[k] * part**p for k, p in powers.items() if k in static})
    static = static.drop(columns=["s_nom_min", "s_nom_max", "v_nom"], errors="ignore").assign(
        type="",
        num_parallel=parts["count"].to_numpy(dtype=float),
        build_year=parts["start"].to_numpy(),
        lifetime=(parts["end"] - parts["start"]).to_numpy(dtype=float),
        capital_cost=0.0,
        **{BESIDE: old},
    )
    n.add(component, names, **static.set_axis(names))
    n.calculate_dependent_values()
    step = horizon.period_of
    first = ~old.duplicated()
    for attribute, frame in list(c.dynamic.items()):
        if not (present := old.isin(frame.columns)).any():
            continue
        copies = frame[old[present]].set_axis(names[present], axis=1)
        if attribute in ("p0", "p1", "q0", "q1", "loss"):
            rest = frame[old[present & first]] * kept[step][:, present & first]
            copies = pd.concat([rest, copies * share[step][:, present]], axis=1)
        append_series(n, component, attribute, copies)

    size_mw = upgrades.sizes_by_asset(in_service).loc[periods, keys].to_numpy()
    mw = np.hstack([(size_mw * kept)[:, first], size_mw * share])
    sizes = pd.DataFrame(mw, pd.Index(periods, name="year"), [*old[first], *names])
    added = sizes.rename_axis(columns="name").stack().rename("mw").reset_index()
    is_split = (in_service["component"] == component) & in_service["name"].isin(old)
    return pd.concat([in_service[~is_split], added.assign(component=component)], ignore_index=True)


def _spans(periods: np.ndarray, counts: circuits.ByYear) -> list[tuple[int, float]]:
    """For each new circuit, its first period and the first without it."""
    count = np.array([counts.get(str(year), 0) for year in periods])
    years = [*map(int, periods), np.inf]
    spans = []
    for level in range(1, count.max() + 1):
        changes = np.flatnonzero(np.diff(count >= level, prepend=False, append=False))
        spans += [(int(years[start]), years[end]) for start, end in changes.reshape(-1, 2)]
    return spans
