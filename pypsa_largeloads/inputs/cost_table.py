"""The table of costs by technology and year."""

from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.study.technologies import CAPITAL_KEYS

COST_KEYS = (
    *CAPITAL_KEYS,
    "fixed_om_usd_per_mw_year",
    "variable_usd_per_mwh",
    "fuel_usd_per_mmbtu",
    "heat_rate_mmbtu_per_mwh",
)
_RESEMBLES = {
    "capital_usd_per_mw": "capital|capex|overnight|investment",
    "fixed_om_usd_per_mw_year": r"fixed|\bfom\b",
    "variable_usd_per_mwh": r"variable|\bvom\b|marginal",
    "fuel_usd_per_mmbtu": "fuel (cost|price|usd)",
    "heat_rate_mmbtu_per_mwh": "heat ?rate",
}
_COLUMNS = {
    "technology": Column("text", aliases=("carrier",)),
    "year": Column("integer", minimum=1900, maximum=2300),
    **{
        key: Column("number", required=False, blank_ok=True, resembles=_RESEMBLES.get(key, ""))
        for key in COST_KEYS
    },
}


def read_cost_table(path: Path) -> dict[str, dict[str, Any]]:
    """The table as values under `technologies`. A blank cell states nothing."""
    table = read_table(path, _COLUMNS)
    keys = [key for key in COST_KEYS if key in table]
    if not keys:
        raise InputError(f"{path}: has no column of costs. Use any of: {', '.join(COST_KEYS)}.")
    repeated = table[table.duplicated(["technology", "year"])]
    refuse(
        [
            f"{path}, row {row}: {name} in {year} is given twice. Keep one row."
            for row, name, year in repeated[["technology", "year"]].itertuples()
        ]
    )
    return {
        str(name): {
            key: values.dropna().to_dict()
            for key, values in rows.set_index("year")[keys].items()
            if values.notna().any()
        }
        for name, rows in table.groupby("technology", sort=False)
    }
