"""The table of the orders that are placed already."""

from dataclasses import replace
from typing import Any

import pandas as pd

from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.tables.headers import find_header
from pypsa_largeloads.io.tables.reader import Column, find_grid, table_of
from pypsa_largeloads.model.investment import placing
from pypsa_largeloads.study.schema import Study

NOTE = "placed_orders"


def _optional(kind: Any, *aliases: str, **options: Any) -> Column:
    return Column(kind, aliases, required=False, blank_ok=True, **options)


_COLUMNS = {
    "order_year": Column("integer", minimum=1900, maximum=2300),
    "service_year": Column("integer", minimum=1900, maximum=2300),
    "carrier": Column(aliases=("technology",)),
    "name": Column(aliases=("site",)),
    "mw": Column("number", blank_ok=True, minimum=0, unit="MW"),
    "component": _optional("text"),
    "scenario": _optional("text"),
    "mwh": _optional("number", minimum=0),
    "capital_usd": _optional("number", minimum=0),
    "contract_usd": _optional("number", minimum=0, resembles="contract|price"),
    "delay_years": _optional("integer", minimum=0, resembles="delay|slip"),
    "cancel_fee_usd": _optional("number", minimum=0, resembles="fee|penalty"),
    "cancel_year": _optional("integer", minimum=1900, maximum=2300, resembles="cancel"),
}


def read_placed_orders(study: Study) -> dict[str, pd.DataFrame]:
    """The study's placed orders with its delays added, as a note of its inputs, if it has any."""
    table = pd.DataFrame(columns=["carrier", "name"])
    if study.placed_orders is not None:
        grid = find_grid(study.placed_orders, _COLUMNS)
        # A plan that was cut to what was placed may have no rows left.
        if len(grid.rows) > find_header(grid, _COLUMNS)[0] + 1:
            table = table_of(grid, _COLUMNS)
            placing.checked(table)
    delays = study.placed_order_delays or {}
    names = NameMatcher([*table["carrier"], *table["name"]], "placed order of or at")
    unknown = [name for name in delays if names.find(name) is None]
    refuse([names.problem(name, f"placed_order_delays.{name}") for name in unknown])
    if table.empty:
        return {}
    years = {names.find(name): delay for name, delay in delays.items()}
    added = table["name"].map(years).astype(float).fillna(table["carrier"].map(years).astype(float))
    stated = table.reindex(columns=["delay_years"])["delay_years"].astype(float)
    table["delay_years"] = (stated.fillna(0) + added.fillna(0)).astype(int)
    return {NOTE: table.reset_index()}


def orders_in(inputs: Inputs) -> pd.DataFrame | None:
    """The `placing.checked` orders that hold for some inputs."""
    if (table := inputs.notes.get(NOTE)) is None:
        return None
    if "awaits" in table:
        table = table[table["awaits"].isin(["", *inputs.study.technologies])]
    table = table.set_index("row")
    table.attrs["source"] = str(inputs.study.placed_orders)
    return placing.checked(table) if len(table) else None


def awaiting(inputs: Inputs, technologies: pd.Series) -> Inputs:
    """The inputs in which the orders of some technologies count only once the study has these.

    A plant that a project brings is no part of the grid without that project.
    """
    if (table := inputs.notes.get(NOTE)) is None:
        return inputs
    sites = table["name"].str.removesuffix(" site")
    awaits = [next((t for t in technologies if site.endswith(f" {t}")), "") for site in sites]
    return replace(inputs, notes={**inputs.notes, NOTE: table.assign(awaits=awaits)})
