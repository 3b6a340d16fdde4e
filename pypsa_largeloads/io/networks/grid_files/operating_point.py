"""One hour of a grid as the tables of a power-flow case, and the numbers that files give them."""

import re
import string
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import count, product

import pandas as pd

BASE_MVA = 100.0
# The first line of an exported file has these words, by which a later export may replace it.
MARK = "Written by pypsa_largeloads"
# PSS/E has no higher bus number.
_MOST_BUS_NUMBER = 999_997
_SYMBOLS = string.digits + string.ascii_uppercase
_NEW_IDS = [f"N{last}" for last in _SYMBOLS[1:]] + list(map("".join, product(_SYMBOLS, repeat=2)))


@dataclass(frozen=True)
class OperatingPoint:
    """One hour of a plan as a power-flow case. Impedances are per unit on 100 MVA.

    All tables but the first have the columns `name` and `is_new`.

    Attributes
    ----------
    title : str
        The plan, the year and the hour.
    buses : pandas.DataFrame
        By name: kv, label, area, zone, v_min_pu, v_max_pu, v_pu, angle_deg and is_slack.
    branches : pandas.DataFrame
        A row for each circuit: component, bus0, bus1, r, x, b, tap, shift_deg, rating_mva and
        emergency_mva, and what enters it at each end as mw0, mvar0, mw1 and mvar1.
    units : pandas.DataFrame
        Plants, storage and the ends of links: bus, carrier, mw, mvar, and their limits min_mw,
        max_mw, min_mvar and max_mvar.
    loads : pandas.DataFrame
        Its columns are bus, mw and mvar.
    shunts : pandas.DataFrame
        Its columns are bus, the mvar that each gives at 1 per unit, and any branch it trips with.
    """

    title: str
    buses: pd.DataFrame
    branches: pd.DataFrame
    units: pd.DataFrame
    loads: pd.DataFrame
    shunts: pd.DataFrame

    def within(self, names: pd.Index) -> "OperatingPoint":
        """The part at some buses, which no branch may join to the others."""
        tables = {"units": self.units, "loads": self.loads, "shunts": self.shunts}
        at_bus = {name: table[table["bus"].isin(names)] for name, table in tables.items()}
        branches = self.branches[self.branches["bus0"].isin(names)]
        return replace(self, buses=self.buses.loc[names], branches=branches, **at_bus)

    @classmethod
    def joined(cls, parts: "list[OperatingPoint]") -> "OperatingPoint":
        """The inverse of `within`."""
        tables = {
            name: pd.concat([getattr(part, name) for part in parts], ignore_index=name != "buses")
            for name in ("buses", "branches", "units", "loads", "shunts")
        }
        return cls(parts[0].title, **tables)


def numbers_of(names: Iterable[str], most: int = _MOST_BUS_NUMBER) -> dict[str, int]:
    """A name that is a number keeps it. The others take the lowest that are free."""
    distinct = list(dict.fromkeys(names))
    own = {k: int(k) for k in distinct if re.fullmatch("[1-9][0-9]{0,8}", k) and int(k) <= most}
    taken = set(own.values())
    free = (number for number in count(1) if number not in taken)
    return {name: own.get(name) or next(free) for name in distinct}


def numbered(point: OperatingPoint) -> pd.DataFrame:
    """The buses with their `number`, a `label`, numbers for area and zone, and a file's `type`."""
    buses = point.buses
    numbers = pd.Series(numbers_of(buses.index))
    unnamed = (buses["label"] == "") & (numbers.astype(str) != numbers.index)
    regulated = point.units.query("max_mvar > min_mvar")["bus"]
    return buses.assign(
        number=numbers,
        label=buses["label"].mask(unnamed, buses.index.to_series()),
        type=(1 + buses.index.isin(regulated)) * ~buses["is_slack"] + 3 * buses["is_slack"],
        **{k: buses[k].map(numbers_of(buses[k], 9999)) for k in ("area", "zone")},
    )


def identifiers(table: pd.DataFrame, *ends: str) -> list[str]:
    """Two characters that tell the records at the same buses apart: the file's own, or new ones."""
    places = [frozenset(buses) for buses in table[list(ends)].to_numpy().tolist()]
    prefixes = table[list(ends)].astype(str).to_numpy().tolist()
    taken = set[tuple[frozenset[str], str]]()
    chosen = [""] * len(table)
    for at, (name, is_new) in enumerate(zip(table["name"], table["is_new"], strict=True)):
        own = re.fullmatch(re.escape("-".join(prefixes[at])) + r"-([A-Za-z0-9]{1,2})\b.*", name)
        wanted = own[1] if own else "1"
        if not is_new and (places[at], wanted) not in taken:
            chosen[at] = wanted
            taken.add((places[at], wanted))
    for at, is_new in enumerate(table["is_new"]):
        options = _NEW_IDS if is_new else [*_SYMBOLS[1:], *_NEW_IDS]
        chosen[at] = chosen[at] or next(k for k in options if (places[at], k) not in taken)
        taken.add((places[at], chosen[at]))
    return chosen


def one_line(text: str) -> str:
    """A user's text without the line breaks and control characters that would end a record."""
    return "".join(sign if sign.isprintable() else " " for sign in text)
