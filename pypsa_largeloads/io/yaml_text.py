"""YAML as people save it, read within limits.

Every scalar stays text until the schema gives it a type. So the county code 01001 is no octal
number, the country NO is no boolean, and 1e6 is a number wherever a number is expected.
"""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.decoding import decode
from pypsa_largeloads.io.limits import check_file, check_size, read_bytes, refuse

MAX_BYTES = 2_000_000
MAX_DEPTH = 20
MAX_ALIASES = 1_000
MAX_VALUES = 200_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: Path) -> Any:
    """The plain values in a YAML file."""
    check_file(path)
    check_size(path, path.stat().st_size, MAX_BYTES, "bytes")
    return parse_yaml(decode(read_bytes(path), path), str(path))


def parse_yaml(text: str, origin: str) -> Any:
    """The plain values in YAML text: mappings, lists, text and None."""
    try:
        _check_shape(text, origin)
        root = yaml.compose(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cure = (
            "Indent with spaces, not tabs."
            if "\t" in text
            else "Check the indentation and brackets, and put text with : or \\ in single quotes."
        )
        raise InputError(f"{origin}{line}: is not valid YAML ({error.problem}). {cure}") from None
    except yaml.YAMLError:
        raise InputError(f"{origin}: is not a text file. A study is written in YAML.") from None
    problems: list[str] = []
    values = None if root is None else _plain(root, origin, problems, count(1))
    refuse(list(dict.fromkeys(problems)))
    return values


def _check_shape(text: str, origin: str) -> None:
    """Refuse deep nesting from the event stream, before anything recurses into it."""
    depth = aliases = 0
    for event in yaml.parse(text, Loader=_Loader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"{origin}: is nested more than {MAX_DEPTH} levels deep.")
        if aliases > MAX_ALIASES:
            raise InputError(f"{origin}: has more than {MAX_ALIASES:,} aliases.")


def _plain(
    node: yaml.Node, origin: str, problems: list[str], counter: Iterator[int], depth: int = 0
) -> Any:
    """A node's value. `yaml.load` would hide a repeated key, and not count what aliases add."""
    if next(counter) > MAX_VALUES or depth > MAX_DEPTH:
        raise InputError(
            f"{origin}: has more than {MAX_VALUES:,} values or {MAX_DEPTH} levels once its "
            "aliases are expanded. Move long tables to files of their own."
        )
    if isinstance(node, yaml.ScalarNode):
        # A blank stays a blank: only the word null removes a key.
        return None if node.tag.endswith(":null") and node.value else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, origin, problems, counter, depth + 1) for item in node.value]
    merged: dict[str, Any] = {}
    stated: dict[str, Any] = {}
    for key, item in node.value:
        where = f"{origin}, line {key.start_mark.line + 1}"
        value = _plain(item, origin, problems, counter, depth + 1)
        if not isinstance(key, yaml.ScalarNode):
            problems.append(f"{where}: a key must be a plain name.")
        elif key.tag.endswith(":merge"):
            for other in value if isinstance(value, list) else [value]:
                if isinstance(other, dict):
                    merged = other | merged
                else:
                    problems.append(f"{where}: << must name a group of keys.")
        elif key.value in stated:
            problems.append(f"{where}: '{key.value}' is given twice. Keep one.")
        else:
            stated[key.value] = value
    return merged | stated
