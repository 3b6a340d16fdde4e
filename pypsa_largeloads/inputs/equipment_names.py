"""Finding a network's equipment by the names that a table has for it."""

from collections import Counter
from collections.abc import Iterable, Mapping

import pandas as pd
import pypsa

from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher, as_text
from pypsa_largeloads.io.networks.grid_files.reader import OUT_OF_SERVICE
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.notices import warn

# What a name stands for if the grid file has that equipment out of service.
OFF = ""


class EquipmentNames:
    """Matches the name or the `label` of some components, or one of some `others`."""

    def __init__(
        self, n: pypsa.Network, components: Iterable[str], kind: str, others: Iterable[str] = ()
    ) -> None:
        components = list(components)
        labels = pd.concat(assets.column(n, component, "label", "") for component in components)
        pairs = [(as_text(label), name) for name, label in labels.items() if label]
        count = Counter(label for label, _ in pairs)
        off = n.meta.get(OUT_OF_SERVICE, {}).get(components[0], [])
        self._names = (
            dict.fromkeys(off, OFF)
            | {label: name for label, name in pairs if count[label] == 1}
            | {name: name for name in (*others, *labels.index)}
        )
        self._matcher = NameMatcher(self._names, kind, pairs)

    def find(self, typed: object) -> str | None:
        """The network's own name, `OFF`, or None."""
        found = self._matcher.find(typed)
        return None if found is None else self._names[found]

    def match(self, places: Mapping[str, str]) -> dict[str, str]:
        """`find` for each name, given with its file and row. One error names all that fit none."""
        found = {typed: self.find(typed) for typed in places}
        refuse(self._matcher.problems({k: places[k] for k, name in found.items() if name is None}))
        return {typed: str(name) for typed, name in found.items()}

    def index(self, table: pd.DataFrame, column: str) -> pd.DataFrame:
        """The rows of equipment in service, by the network's names, with their `row`."""
        source = table.attrs["source"]
        typed = table[column]
        found = typed.map(self.match({name: f"{source}, row {row}" for row, name in typed.items()}))
        warn_of_off(source, list(typed[found == OFF]))
        found = found[found != OFF]
        refuse(
            [
                f"{source}, row {row}: {quoted(name)} is given twice. Keep one row."
                for row, name in found[found.duplicated()].items()
            ]
        )
        return table.loc[found.index].reset_index().set_axis(pd.Index(found, dtype=object))


def warn_of_off(source: object, names: list[str]) -> None:
    """Say that a table has data for equipment that the network lacks for being out of service."""
    if names:
        warn(
            f"{source}: its data for {listed(names)} are not used, since the grid file has that "
            "equipment out of service. To use it, convert the file again with --switch-on."
        )
