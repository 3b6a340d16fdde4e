"""Draw futures from project lists' likelihoods and from delays, and keep a few that span them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.study.messages import suggest
from pypsa_largeloads.study.uncertainty import Scenario, Uncertainty


def with_drawn_scenarios(uncertainty: Uncertainty, inputs: Inputs) -> Uncertainty:
    """`uncertainty` with scenarios in place of `draw`. A project comes whole or not at all."""
    settings = uncertainty.draw
    assert settings is not None
    lead_times = inputs.study.lead_times
    for name in settings.delays.keys() - lead_times.keys():
        where = f"uncertainty.draw.delays.{name}"
        raise InputError(f"{where}: has no lead time to add to. {suggest(name, lead_times)}")
    projects = _projects(inputs)
    if not settings.delays and not projects["likelihood"].between(0, 1, "neither").any():
        raise InputError(
            "uncertainty.draw: nothing is uncertain. Give a project list with likelihoods below "
            "1, or give `delays`."
        )
    rng = np.random.default_rng(settings.seed)
    comes = rng.random((settings.samples, len(projects))) < projects["likelihood"].to_numpy()
    delays = np.zeros((settings.samples, len(settings.delays)), dtype=int)
    for column, (_, chances) in enumerate(sorted(settings.delays.items())):
        years, shares = np.array(sorted(chances.items())).T
        delays[:, column] = rng.choice(years, settings.samples, p=shares / shares.sum())
    mw = comes * projects["mw"].to_numpy()
    kept, probabilities = reduce(_features(mw, projects["region"], delays), settings.keep)
    scenarios = dict[str, Scenario]()
    for at in np.lexsort((delays[kept].sum(axis=1), mw[kept].sum(axis=1))):
        sample = kept[at]
        changes: dict[str, Any] = {
            f"large_loads.{sector}.project_rules.only_rows": sorted(
                own["row"][comes[sample, own.index]].tolist()
            )
            for sector, own in projects.groupby("sector")
        }
        for name, delay in zip(sorted(settings.delays), delays[sample].tolist(), strict=True):
            changes[f"lead_times.{name}"] = lead_times[name] + delay
        name = f"draw {len(scenarios) + 1}"
        scenarios[name] = Scenario(probability=float(probabilities[at]), set=changes)
    return uncertainty.model_copy(update={"scenarios": scenarios, "draw": None})


def _projects(inputs: Inputs) -> pd.DataFrame:
    """The projects that count, in an order that does not depend on that of their rows."""
    columns = ["sector", "name", "region", "mw", "likelihood", "row"]
    table = inputs.notes.get("projects")
    if table is None:
        return pd.DataFrame(columns=columns).astype({"mw": float, "likelihood": float})
    size = table["stated_mw"].fillna(0.0) + table["assumed_mw"] - table["left_out_mw"]
    scale = table["sector"].map({k: sector.scale for k, sector in inputs.study.large_loads.items()})
    return table.assign(mw=size * scale)[columns].sort_values(columns, ignore_index=True)


def _features(mw: np.ndarray, regions: pd.Series, delays: np.ndarray) -> np.ndarray:
    """The total MW and each delay count by their own spread, and the regions' MW half as much."""
    total = mw.sum(axis=1, keepdims=True)
    by_region = mw @ pd.get_dummies(regions).to_numpy(dtype=float)
    main = np.hstack([total, delays])
    spread = np.where(main.std(axis=0) > 0, main.std(axis=0), 1.0)
    return np.hstack([main / spread, 0.5 * by_region / spread[0]])


def reduce(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` of some equally likely points, each with the share that is nearest to it.

    This is Heitsch and Roemisch's forward selection: each next point lowers the mean distance to
    the kept ones most.
    """
    distance = squareform(pdist(points))
    nearest = np.full(len(points), np.inf)
    kept = list[int]()
    while len(kept) < count and nearest.any():
        kept.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.array(kept), np.bincount(distance[kept].argmin(axis=0)) / len(points)
