"""Which file of a folder holds what."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import losses
from pypsa_largeloads.io.checksums import files_in
from pypsa_largeloads.io.names import letters
from pypsa_largeloads.io.read_back import ReadBack, record
from pypsa_largeloads.notices import warn

_OF_THE_NETWORK = ("network", "snapshots", "investment_periods")


@dataclass
class Files:
    """Paths by PyPSA's list name, such as "generators", and then by attribute."""

    tables: dict[str, Path] = field(default_factory=dict)
    series: dict[str, dict[str, Path]] = field(default_factory=dict)
    curves: dict[str, dict[str, Path]] = field(default_factory=dict)


def find_files(folder: Path, defaults: Mapping[str, pd.DataFrame]) -> Files:
    """Sort a folder's files, in any case and spacing. `defaults` is PyPSA's, by list name."""
    tables = {letters(name): name for name in (*_OF_THE_NETWORK, *defaults)}
    varying = {
        letters(f"{name}{attribute}"): (name, attribute)
        for name, about in defaults.items()
        for attribute in about.index[about["varying"]]
    }
    found = Files()
    others = []
    for path in files_in(folder):
        stem = path.stem.removesuffix("-pw")
        owner, _, attribute = stem.partition("-")
        owner, attribute = varying.get(letters(stem), (tables.get(letters(owner), ""), attribute))
        if path.suffix.lower() != ".csv":
            others.append(path)
        elif letters(path.stem) in tables:
            _add(found.tables, tables[letters(path.stem)], path)
        elif owner in defaults and attribute:
            kind = found.series if stem == path.stem else found.curves
            _add(kind.setdefault(owner, {}), attribute, path)
        else:
            others.append(path)
    for kind in (found.series, found.curves):
        for owner in sorted(kind.keys() - found.tables.keys()):
            for path in kind.pop(owner).values():
                leave_out(path, f"the folder has no {owner}.csv")
    absent = {key: f"{name}.csv" for key, name in tables.items() if name not in found.tables}
    for key, (owner, attribute) in varying.items():
        if owner in found.tables and attribute not in found.series.get(owner, {}):
            absent[key] = f"{owner}-{attribute}.csv"
    for path in others:
        is_table = path.suffix.lower() in (".csv", ".xlsx", ".xls", ".tsv", ".txt")
        key = letters(path.name.partition(".")[0])
        if is_table and (close := difflib.get_close_matches(key, absent, n=1, cutoff=0.8)):
            is_slip = difflib.SequenceMatcher(None, key, close[0]).ratio() >= losses.SLIP_RATIO
            leave_out(path, f"its name is not {absent[close[0]]}", is_slip=is_slip)
        elif path.name not in ("meta.json", "crs.json"):
            record(ReadBack(str(path), remark="not read, since it is no file of PyPSA's"))
    return found


def leave_out(path: Path, cause: str, *, is_slip: bool = False) -> None:
    """Say that a file which looks like part of the network is not used."""
    record(ReadBack(str(path), remark=f"not read, since {cause}"))
    text = f"{path}: is not used, since {cause}."
    if is_slip:
        losses.report(text, "Save it under that name, or move it out of the folder.")
    else:
        warn(text)


def _add(paths: dict[str, Path], key: str, path: Path) -> None:
    if paths.setdefault(key, path) != path:
        raise InputError(f"{path}: stands for the same table as {paths[key].name}. Remove one.")
