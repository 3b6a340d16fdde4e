"""The corridors of a study, and the table that lists more of them."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads.inputs.checks import collect
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.model.investment.corridors import describe
from pypsa_largeloads.study.schema import Study


def _optional(kind: Any, *aliases: str, **options: Any) -> Column:
    return Column(kind, aliases, required=False, blank_ok=True, **options)


_COLUMNS = {
    "name": Column("text", aliases=("corridor",)),
    "bus0": _optional("text", "from", "from bus"),
    "bus1": _optional("text", "to", "to bus"),
    "beside": _optional("text"),
    "mw": _optional("number", "rating mw", minimum=0, unit="MW", resembles="rating|capacity|mva"),
    "x": _optional("number", "x ohm", "x ohms", minimum=0, resembles="reactance"),
    "r": _optional("number", "r ohm", "r ohms", minimum=0, resembles="resistance"),
    "capital_usd": Column("number", minimum=0),
    "lead_time_years": Column("integer", minimum=0),
    "lifetime_years": _optional("integer", minimum=1, resembles="life"),
}


def read_corridor_table(study: Study, n: pypsa.Network) -> dict[str, dict[str, Any]]:
    """The table as values under `corridors`. A blank cell states nothing."""
    if study.corridor_table is None:
        return {}
    table = read_table(study.corridor_table, _COLUMNS)
    found: dict[str, dict[str, Any]] = {}
    problems = []
    for row, cells in table.to_dict("index").items():
        where = f"{table.attrs['source']}, row {row}"
        name = cells.pop("name")
        if name in found:
            problems.append(f"{where}: {name!r} is given twice. Keep one row, or rename one.")
        found[name] = {key: cell for key, cell in cells.items() if pd.notna(cell) and cell != ""}
        # The study may supply what the row lacks, and is checked with it.
        if name not in study.corridors:
            with collect(problems):
                describe(n, name, found[name], where)
    refuse(problems)
    return found


def corridor_problems(study: Study, n: pypsa.Network) -> list[str]:
    """All that is wrong with the study's corridors."""
    problems: list[str] = []
    for name, corridor in study.corridors.items():
        key = f"corridors.{name}"
        with collect(problems):
            describe(n, name, corridor.model_dump(), key)
        if study.losses is not None and not corridor.given("r", "beside"):
            problems.append(f"{key}.r: is missing, and losses needs it. Give it in ohms, even a 0.")
    return problems
