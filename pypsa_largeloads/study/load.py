"""Opening a study: a YAML file or a built-in name."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import moves
from pypsa_largeloads.io.yaml_text import read_yaml
from pypsa_largeloads.study.changes import apply_overrides, merge
from pypsa_largeloads.study.messages import ANY_NAME, all_keys, suggest
from pypsa_largeloads.study.schema import Study, validate
from pypsa_largeloads.study.stored import as_it_was_solved
from pypsa_largeloads.study.values import PLACEHOLDER, takes_a_file, takes_files

_BUILT_IN = Path(__file__).parents[1] / "cases" / "studies"
_KEYS = all_keys(Study)
_FILE_KEYS = {key for key, field in _KEYS.items() if takes_a_file(field.annotation)}
_FILE_LIST_KEYS = {key for key, field in _KEYS.items() if takes_files(field.annotation)}
# A scenario sets the keys of a study, and a later step of its tree has those of the first.
_SAME_KEYS = {
    f"uncertainty.scenarios.{ANY_NAME}.set": "",
    f"uncertainty.scenarios.{ANY_NAME}.then": "uncertainty.",
}


def built_in_studies() -> dict[str, Path]:
    """The studies that ship with the package, by name."""
    return dict(sorted((path.stem, path) for path in _BUILT_IN.glob("*.yaml")))


def load_study(
    source: str | Path,
    *,
    data: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study file, or take a built-in study by name.

    Paths in the file are relative to the file, and those in the arguments to the working folder.

    Parameters
    ----------
    source : str or pathlib.Path
        A study file, or the name of a built-in study.
    data : str or pathlib.Path, optional
        The folder of a case's data.
    overrides : dict, optional
        Values by dotted key, such as `lead_times.gas`. Text is read as YAML, and None removes a
        key.

    Returns
    -------
    Study
        The checked study.

    Examples
    --------
    >>> study = ll.load_study("demo", overrides={"lead_times.gas": 4})
    """
    values = _values_in(_find(source))
    changes = dict(overrides or {})
    if data is not None:
        changes["data"] = Path(data)
    return validate(apply_overrides(values, changes), str(source))


def load_saved_study(path: Path) -> Study:
    """The study of a saved plan as it was solved, even with a count above the size limits."""
    return validate(_values_in(_find(path)), str(path), "keep")


def _values_in(path: Path) -> dict[str, Any]:
    """A study file's values. Only its own paths are relative to it, so they are made absolute."""
    values = _read(path)
    if path.name == moves.STUDY:
        values = moves.after_moves(as_it_was_solved(values), moves.moves_of_result(path.parent))
    values.setdefault("name", path.stem)
    return _anchor(values, path.resolve().parent)


def _anchor(values: dict[str, Any], folder: Path, section: str = "") -> dict[str, Any]:
    """The values, with each file named from `folder`."""
    result = {}
    for name, value in values.items():
        key = section.removesuffix(".")
        for part in [name] if section else str(name).split("."):
            own = f"{key}.{part}".lstrip(".")
            key = own if own in _KEYS else f"{key}.{ANY_NAME}"
        if isinstance(value, dict):
            value = _anchor(value, folder, _SAME_KEYS.get(key, f"{key}."))
        elif key in _FILE_LIST_KEYS and isinstance(value, list):
            value = [_from_folder(item, folder) for item in value]
        elif key in _FILE_KEYS:
            value = _from_folder(value, folder)
        result[name] = value
    return result


def _from_folder(value: Any, folder: Path) -> Any:
    if not isinstance(value, str) or value in ("", PLACEHOLDER):
        return value
    # A study that was written on Windows may be sent to another system.
    if "\\" in value and moves.is_there(folder / value.replace("\\", "/")):
        value = value.replace("\\", "/")
    return value if value.startswith("~/") else folder / value


def _find(source: str | Path) -> Path:
    known = built_in_studies()
    if isinstance(source, str) and source in known:
        return known[source]
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"load_study takes a YAML file or a built-in name, not a {type(source).__name__}."
        )
    path = Path(source).expanduser()
    if path.suffix.lower() == ".nc":
        raise InputError(
            f"{path}: is a network, not a study. Write a study for it with "
            "`largeloads init DIR --network FILE`."
        )
    if path.is_file():
        return path
    if str(source) in known:
        return known[str(source)]
    if path.is_dir():
        files = [str(file) for file in sorted(path.glob("*.y*ml"))]
        raise InputError(f"{path}: is a folder. Name a study file in it. {suggest('', files)}")
    near = [str(file) for file in sorted(path.parent.glob("*.y*ml"))]
    raise InputError(
        f"{source}: is neither a file nor a built-in study. {suggest(str(source), [*known, *near])}"
    )


def _read(path: Path) -> dict[str, Any]:
    values = read_yaml(path)
    if not isinstance(values, dict):
        raise InputError(
            f"{path}: is no study, which is made of `key: value` lines. "
            "`largeloads init` writes one to edit."
        )
    parent = values.pop("start_from", None)
    if parent is None:
        return merge({}, values)
    known = built_in_studies()
    if str(parent) not in known:
        raise InputError(
            f"{path}: start_from: '{parent}' is no built-in study. {suggest(str(parent), known)}"
        )
    inherited = _read(known[parent])
    for own in ("name", "format_version"):
        inherited.pop(own, None)
    return merge(inherited, values)
