"""A folder of results, and the manifest that lists its files.

Only files that the manifest lists, and a report beside it, are ever replaced or removed. A hedged
plan has a further folder and manifest for each scenario, as a queue has for its plan without the
projects, and all of them change together.
"""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import writing
from pypsa_largeloads.io.moves import SUMMARY

FORMAT_VERSION = 1
# The manifest of a sweep. That of a plan is its summary.
SWEEP = "sweep.json"
REPORT = "report.html"
# The report's template starts with this, which tells a report from a user's own page.
_REPORT_MARK = b'<meta name="generator" content="pypsa-largeloads'
LETTERS = "letters"
_SCENARIOS = "scenarios"
# The folder of a queue's plan without its projects, and the key of the manifest that says so.
WITHOUT_PROJECTS = "without_projects"
_LONGEST_FOLDER = 80

# The command whose results a folder holds.
Kind = Literal["run", "queue", "sweep"]


@dataclass(frozen=True)
class Contents:
    """What to write into one folder."""

    manifest: Mapping[str, Any]
    """The manifest's keys, apart from the list of files."""
    writers: Mapping[str, writing.Writer] = field(default_factory=dict)
    outdated: Collection[str] = ()
    """The listed files that `amend` removes."""


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Be the only writer of a result. A scenario's folder is held with the rest of its plan."""
    with writing.lock(_hedged_plan_around(folder) or folder), writing.lock(folder):
        yield


def recover(folder: Path) -> None:
    """Put back the result from before a save that was killed, if there was one."""
    if writing.is_changing(_hedged_plan_around(folder) or folder):
        with hold(folder):
            pass


def read_manifest(folder: Path, name: str = SUMMARY) -> dict[str, Any]:
    """The manifest of a result that this release can read."""
    path = folder / name
    if not path.is_file():
        recover(folder)
    if not path.is_file():
        cause = f"has no {name}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder}: {cause}. Name the folder that --out named in a finished run.")
    content = _parsed(path)
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pypsa_largeloads."
        )
    if version != FORMAT_VERSION or not _is_file_list(content.get("files")):
        raise InputError(
            f"{path}: is damaged, or was not written by largeloads. Move it away, or choose "
            "another folder."
        )
    return content


def listed_files(folder: Path, name: str = SUMMARY) -> list[str]:
    """The files of the result in a folder and in its scenarios, each manifest before its files."""
    if not os.path.lexists(folder / name):
        return []
    manifest = read_manifest(folder, name)
    files = [name, *_files_of(folder, manifest)]
    for place in _scenario_places(manifest) + [WITHOUT_PROJECTS] * (WITHOUT_PROJECTS in manifest):
        files += [f"{place}/{file}" for file in listed_files(folder / place)]
    return list(dict.fromkeys(files))


def is_report(path: Path) -> bool:
    """Whether a file is a page that `write_report` wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _REPORT_MARK in file.read(500)


def check_free(folder: Path, names: Iterable[str], manifest: str = SUMMARY) -> None:
    """Refuse to write `names` where one would replace a file that the manifest does not list."""
    writing.check_free(folder, names, listed_files(folder, manifest))


def kind_of(tables: Collection[str]) -> Kind:
    """The command that makes a plan with these tables."""
    return "queue" if "queue" in tables else "run"


def check_replaceable(folder: Path, kind: Kind, inputs: Iterable[str] = ()) -> None:
    """Refuse a new result that would displace another kind, a part of a larger one or an input."""
    present: list[Kind] = ["sweep"] if (folder / SWEEP).exists() else []
    if (folder / SUMMARY).exists():
        present.append(kind_of(read_manifest(folder).get("tables") or ()))
    if present and kind not in present:
        raise InputError(
            f"{folder}: holds the results of `{present[0]}`, which those of `{kind}` do not "
            "replace. Choose another folder with --out, or move this one away."
        )
    place = folder.resolve()
    whole = _hedged_plan_around(folder)
    is_case = place.name in _names(_parsed(place.parent / SWEEP).get("cases"))
    if whole or (is_case and not writing.is_locked_by_caller(place.parent)):
        raise InputError(
            f"{folder}: is part of the results in {whole or place.parent}, and is replaced only "
            "with them. Choose another folder."
        )
    listed = listed_files(folder, SWEEP if kind == "sweep" else SUMMARY)
    changed = {str(path) for path in (place, *(place / name for name in listed))}
    if lost := sorted(changed.intersection(inputs)):
        raise InputError(
            f"{lost[0]}: the study reads this, and the results would change it. Choose another "
            "folder for them."
        )


def replace(folder: Path, parts: Mapping[str, Contents], manifest: str = SUMMARY) -> None:
    """Replace a result whole. `parts` has it under "", and each scenario under its folder."""
    with hold(folder):
        writers = {}
        for place, part in parts.items():
            listing = {"format_version": FORMAT_VERSION, **part.manifest}
            if manifest == SUMMARY:
                # After a move, this tells where the inputs lay as seen from the result.
                listing["saved_in"] = str((folder / place).resolve())
            writers[place] = _with_manifest(part.writers, manifest, listing, ())
        writing.change(folder, _in_order(writers), listed_files(folder, manifest))


def amend(folder: Path, parts: Mapping[str, Contents], manifest: str = SUMMARY) -> None:
    """Add or replace some files of a result and some keys of its manifests, all at once."""
    with hold(folder):
        writers = {}
        remove = []
        for place, part in sorted(parts.items()):
            old = read_manifest(folder / place, manifest)
            gone = [
                name
                for name in _files_of(folder / place, old)
                if name in part.writers or name in part.outdated
            ]
            kept = set(old["files"]).difference(gone)
            writers[place] = _with_manifest(part.writers, manifest, {**old, **part.manifest}, kept)
            remove += [str(PurePosixPath(place, name)) for name in (manifest, *gone)]
        writing.change(folder, _in_order(writers), remove)


def scenario_folders(names: Sequence[str]) -> dict[str, str]:
    """Where each scenario's result lies within that of a hedged plan."""
    return {name: f"{_SCENARIOS}/{place}" for name, place in folder_names(names, []).items()}


def folder_names(names: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """A safe folder name for each case, distinct even where file names ignore letter case."""
    plain = {name: re.sub(r"[^\w.=+-]+", "_", name).strip("._-") for name in names}
    counts = Counter(text.casefold() for text in (*plain.values(), *taken, ""))

    def distinct(name: str, text: str) -> str:
        if counts[text.casefold()] == 1 and len(text.encode()) <= _LONGEST_FOLDER:
            return text
        return f"{text[: _LONGEST_FOLDER // 2]}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"

    return {name: distinct(name, text) for name, text in plain.items()}


def _files_of(folder: Path, manifest: Mapping[str, Any]) -> list[str]:
    """The listed files, and a report that was written before the manifest or for another one."""
    is_unlisted = REPORT not in manifest["files"] and is_report(folder / REPORT)
    return [*manifest["files"], *[REPORT] * is_unlisted]


def _with_manifest(
    writers: Mapping[str, writing.Writer], name: str, keys: Mapping[str, Any], kept: Iterable[str]
) -> dict[str, writing.Writer]:
    text = json.dumps({**keys, "files": sorted([*kept, *writers])}, indent=2, allow_nan=False)
    return {**writers, name: writing.text_writer(text + "\n")}


def _in_order(writers: Mapping[str, Mapping[str, writing.Writer]]) -> dict[str, writing.Writer]:
    """The outer manifest leaves first and arrives last, so a mix of two results never has one."""
    return {
        str(PurePosixPath(place, name)): write
        for place in sorted(writers, reverse=True)
        for name, write in writers[place].items()
    }


def _hedged_plan_around(folder: Path) -> Path | None:
    """The folder of the hedged plan of which this is a scenario, if it is one."""
    place = Path(os.path.realpath(folder))
    outer = place.parent.parent
    if place.parent.name != _SCENARIOS:
        return None
    is_listed = f"{_SCENARIOS}/{place.name}" in _scenario_places(_parsed(outer / SUMMARY))
    return outer if is_listed or writing.is_changing(outer) else None


def _scenario_places(manifest: Mapping[str, Any]) -> list[str]:
    return list(scenario_folders(_names(manifest.get("scenarios"))).values())


def _parsed(path: Path) -> dict[str, Any]:
    """A JSON file's keys, or none if it is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _names(value: object) -> list[str]:
    return [str(name) for name in value] if isinstance(value, list) else []


def _is_file_list(names: object) -> bool:
    """Whether these are bare file names or letters, which cannot reach outside the folder."""
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return False
    bare = (name.removeprefix(f"{LETTERS}/") for name in names)
    return all(name not in ("", "..") and Path(name).name == name for name in bare)
