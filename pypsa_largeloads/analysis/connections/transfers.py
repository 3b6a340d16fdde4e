"""Which branches the power for a bus flows over."""

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.model.grid.topology import islands


class Transfers:
    """The electric grid of a year. A Link between electric buses counts as a line like any."""

    def __init__(self, n: pypsa.Network, year: int) -> None:
        self.buses = electricity.buses(n)
        parts = []
        for component in (*assets.PASSIVE, "Link"):
            static = assets.own(n, component)
            if len(static):
                static = static[n.components[component].get_active_assets(year)[static.index]]
            if component == "Link":
                static = static.drop(upgrades.of(n).index, errors="ignore")
            part = static.reindex(columns=["bus0", "bus1", "x_pu_eff"])
            parts.append(part.set_axis(assets.keys(component, static.index)))
        table = pd.concat(parts)
        table = table[table["bus0"].isin(self.buses) & table["bus1"].isin(self.buses)]
        self.branches = table.index
        reactance = table["x_pu_eff"].astype(float).abs().replace(0.0, np.nan)
        susceptance = 1.0 / reactance.fillna(reactance.median()).fillna(1.0).to_numpy()
        ends = np.column_stack([self.buses.get_indexer(table[end]) for end in ("bus0", "bus1")])
        self.island = pd.Series(islands(ends, len(self.buses)), self.buses)
        eye = sparse.eye_array(len(self.buses), format="csr")
        incidence = eye[ends[:, 0]] - eye[ends[:, 1]]
        self._flows = sparse.diags_array(susceptance) @ incidence
        # One bus of each island is tied to the ground, so that the angles are defined.
        grounded = ~self.island.duplicated().to_numpy() * susceptance.max(initial=1.0)
        self._angles = splu((incidence.T @ self._flows + sparse.diags_array(grounded)).tocsc())

    def flows(self, sources: pd.Series, buses: list[str]) -> pd.Series:
        """By branch, the flow of a MW to some buses from the `sources` of their island."""
        sink = self.buses.isin(buses) * 1.0
        reached = self.island == self.island[buses[0]]
        sink = sink * reached
        source = sources.reindex(self.buses, fill_value=0.0) * reached
        source = source if source.sum() > 0 else 1.0 * reached
        injected = (source / source.sum() - sink / sink.sum()).to_numpy()
        return pd.Series(self._flows @ self._angles.solve(injected), self.branches)
