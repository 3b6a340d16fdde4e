"""The paper's own representative days, with their labels as published."""

import warnings

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.cases.tx123bt.files import Files
from pypsa_largeloads.cases.tx123bt.grid import to_carriers
from pypsa_largeloads.cases.tx123bt.hourly import HOURS, WEATHER
from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.io.limits import listed, refuse
from pypsa_largeloads.io.tables.reader import Column, read_table

_CENTRES = {"parameter": Column("text"), "cluster": Column("integer"), "bus": Column("integer")}
_WEIGHTS = {"cluster": Column("integer"), "days": Column("number", minimum=1e-9)}
_PARAMETERS = {"load": "load"} | {f"CF_{carrier}": carrier for carrier in WEATHER}


def read_published_days(files: Files, n: pypsa.Network) -> tuple[Days, pd.Index]:
    """As many days as the two files hold, and the plants that they give no profile."""
    path = files["centres"]
    weights = _weights(files)
    rows = read_table(path, _CENTRES | HOURS)
    kind = to_carriers(path, rows.parameter, _PARAMETERS)
    rows["name"] = rows.bus.astype(str) + (" " + kind).where(kind != "load", "")
    loads = n.c.loads.static.index
    plants = n.c.generators.dynamic.p_max_pu.columns
    faults = {
        "is given twice. Keep one row": rows.duplicated(["name", "cluster"]),
        "is not in the grid": ~rows.name.isin([*loads, *plants]),
        f"has no weight in {files['weights'].name}": ~rows.cluster.isin(weights.index),
    }
    refuse(
        [
            f"{path}, row {row}: {parameter} at bus {bus} in cluster {cluster} {fault}."
            for fault, hit in faults.items()
            for row, parameter, cluster, bus in rows.loc[hit, list(_CENTRES)].itertuples()
        ]
    )
    steps = pd.MultiIndex.from_product([weights.index, HOURS])
    profiles = rows.set_index(["name", "cluster"])[list(HOURS)].stack().unstack("name")
    absent = plants.difference(profiles.columns)
    profiles = profiles.reindex(steps, columns=[*loads, *plants]).reset_index(drop=True)
    profiles[absent] = 0.0
    if len(gaps := profiles.columns[profiles.isna().any()]):
        raise InputError(
            f"{path}: some cluster of {files['weights'].name} has no row for {listed(list(gaps))}. "
            "Both files must hold the same clusters."
        )
    series = {("Load", "p_set"): profiles[loads], ("Generator", "p_max_pu"): profiles[plants]}
    return Days("given", 24, 1.0, weights.to_numpy(), (), series), absent


def _weights(files: Files) -> pd.Series:
    path = files["weights"]
    weights = read_table(path, _WEIGHTS).set_index("cluster").days.sort_index()
    if weights.index.has_duplicates or weights.empty:
        raise InputError(f"{path}: must have one row for each cluster.")
    if not np.isclose(weights.sum(), 365):
        warnings.warn(
            f"{path.name}: the days sum to {weights.sum():g}, not 365, and are used as they are.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    return weights
