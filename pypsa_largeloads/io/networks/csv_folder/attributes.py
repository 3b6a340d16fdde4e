"""PyPSA's attributes as columns of our table reader."""

import re
from collections.abc import Iterable
from functools import partial

import pandas as pd

from pypsa_largeloads.io.tables.headers import Column, Unit

_CURRENCIES = ("USD", "EUR", "GBP", "")
# Words that planners head a column with, where PyPSA has a name of its own.
_SIZE = r"\b(capacity|rating|size|pmax|nameplate)\b(?! factor)|^(mwh?|mva)$"
_RESEMBLES = {
    "p_nom": _SIZE,
    "s_nom": _SIZE,
    "e_nom": _SIZE,
    "v_nom": r"voltage|^kv$",
    "marginal_cost": r"^(cost|price|vom|srmc)\b|(variable|fuel|operating|running) cost",
    "capital_cost": r"capex|investment cost",
    "carrier": r"^(fuel|technology|tech)( type)?$",
    "build_year": r"^year$|\b(built|commission\w*)\b",
    "lifetime": r"^life\b|retire",
    "max_hours": r"^(hours|duration)\b",
    "co2_emissions": r"co2|emission",
    "p_nom_extendable": r"^extendable$",
    "s_nom_extendable": r"^extendable$",
    "e_nom_extendable": r"^extendable$",
}
_RESEMBLES_IN = {
    "Bus": {"x": r"^(lon|long|lng|longitude)$", "y": r"^(lat|latitude)$"},
    "Load": {"p_set": r"^(p|mw|demand|load|peak|p nom)\b"},
    "Line": {"x": "reactance", "r": "resistance"},
    "Generator": {"p_max_pu": r"availability|capacity factor"},
}
_CAN_FAIL = ("Generator", "StorageUnit", "Link", "Process")
# They are taken as text, so that nothing in them can stop a plan. `unit` is that of their numbers.
_OPTIONAL = partial(Column, required=False, blank_ok=True)
_OUTAGE_COLUMNS = {
    "forced_outage_rate": _OPTIONAL(unit="share", resembles=r"^e?ford?$|outage rate"),
    "mean_repair_hours": _OPTIONAL(resembles=r"\b(mttr|repair)\b"),
    "outage_unit_mw": _OPTIONAL(unit="MW", resembles=r"^unit (mw|size)\b"),
    "unit_sizes_mw": _OPTIONAL(),
}


def outage_columns(component: str) -> dict[str, Column]:
    """The columns that are not PyPSA's, and say how a component fails."""
    return _OUTAGE_COLUMNS if component in _CAN_FAIL else {}


def with_ports(defaults: pd.DataFrame, headings: Iterable[str]) -> pd.DataFrame:
    """A link's or a process's attributes, with those of each further port that is named."""
    found = (re.fullmatch(r"bus[ _]?([2-9]|[1-9]\d)", text.casefold()) for text in headings)
    parts = [defaults]
    for port in sorted({match[1] for match in found if match}):
        for stem in ("bus", "efficiency", "rate", "delay", "cyclic_delay", "p"):
            like = defaults.index.intersection([f"{stem}1", stem]).sort_values()[-1:]
            parts.append(defaults.loc[like].set_axis([stem + port] * len(like)))
    return pd.concat(parts)


def static_columns(component: str, defaults: pd.DataFrame) -> dict[str, Column]:
    """The columns that the component's own file may have, but for the name."""
    resembles = _RESEMBLES | _RESEMBLES_IN.get(component, {})
    columns = {}
    for name, about in defaults[defaults["static"]].drop("name").iterrows():
        needed = name in ("bus", "bus0", "bus1") and "required" in about["status"]
        is_text = about["type"] in ("string", "boolean", "geometry")
        columns[name] = Column(
            "text" if is_text else "integer" if about["type"] == "int" else "number",
            _with_units(name, about["unit"]),
            required=needed,
            blank_ok=not needed,
            unit=_unit(name, about["unit"]),
            infinite_ok=about["type"] != "int",
            resembles=resembles.get(name, ""),
        )
    return columns


def series_column(attribute: str, defaults: pd.DataFrame) -> Column:
    """Any column of a time series. A blank is kept, since it may mean "no limit"."""
    unit = _unit(attribute, defaults["unit"].get(attribute))
    return Column("number", blank_ok=True, unit=unit, infinite_ok=True)


def _unit(name: str, unit: object) -> Unit:
    if unit == "MW":
        return "MW"
    is_share = name.startswith(("efficiency", "discount_rate")) or name.endswith("_pu")
    return "share" if is_share else ""


def _with_units(name: str, unit: object) -> tuple[str, ...]:
    """Headings such as "p_nom (MW)", but only with the unit that PyPSA means."""
    if not isinstance(unit, str) or unit in ("currency", "per unit"):
        return ()
    return tuple(dict.fromkeys(f"{name} {unit.replace('currency', c)}" for c in _CURRENCIES))
