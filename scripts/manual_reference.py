"""The manual's reference, as Markdown made from the study's schema, the commands and the API.

A page asks for a part with a line such as `<!-- generated: study -->`.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any, Literal, get_args, get_origin, get_type_hints

import typer.main
from pydantic.fields import FieldInfo

import pypsa_largeloads as ll
from pypsa_largeloads import cli
from pypsa_largeloads.study.messages import all_keys


def with_reference(page: str) -> str:
    """A page's text, with the parts that it asks for."""
    parts = {"study": _study, "commands": _commands, "python": _python}
    return re.sub(r"<!-- generated: (\w+) -->", lambda mark: "\n".join(parts[mark[1]]()), page)


def _study() -> Iterator[str]:
    keys = all_keys(ll.Study)
    sections = {key.partition(".")[0] for key in keys if "." in key}
    yield "## Top-level keys\n\n`NAME` stands for a name of your choosing.\n"
    yield from _table("Key", [(k, _meaning(keys[k])) for k in keys if _is_plain(k, sections)])
    inner = (key for key in keys if "." in key)
    for section, names in groupby(inner, key=lambda key: key.partition(".")[0]):
        yield f"\n## {section}\n\n{keys[section].description}\n"
        # Each key is shown as it is written below its heading, so that the table fits a page.
        rows = [(key.removeprefix(f"{section}."), _meaning(keys[key])) for key in names]
        yield from _table("Key", rows)


def _is_plain(key: str, sections: set[str]) -> bool:
    return "." not in key and key not in sections


def _meaning(field: FieldInfo) -> str:
    sentences = [(field.description or "") + _values(field.annotation)]
    if field.is_required():
        sentences.append("Required.")
    elif isinstance(field.default, str | int | float) and "Default" not in sentences[0]:
        default = str(field.default).lower().removesuffix(".0")
        sentences.append(f"Default: `{default}`.")
    return " ".join(sentences)


def _values(annotation: Any) -> str:
    listed = ", ".join(f"`{choice}`" for choice in _choices(annotation))
    return f" Values: {listed}." if listed else ""


def _choices(annotation: Any) -> Iterator[str]:
    for part in get_args(annotation):
        yield from [part] if get_origin(annotation) is Literal else _choices(part)


def _commands() -> Iterator[str]:
    program: Any = typer.main.get_command(cli._app())
    for name, command in program.commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        usage = " ".join([name, *(p.metavar or p.name.upper() for p in arguments)])
        yield f"\n## {name}\n\n{command.help}\n\n```text\nlargeloads {usage}\n```\n"
        types = get_type_hints(command.callback)
        yield from _table("Argument", [_flag(p, types[p.name]) for p in command.params])


def _flag(parameter: Any, annotation: Any) -> tuple[str, str]:
    words = [] if parameter.param_type_name == "argument" else [parameter.opts[0]]
    meaning = (parameter.help or "") + _values(annotation)
    if parameter.required and words:
        meaning += " Required."
    elif parameter.default is not None and not isinstance(parameter.default, bool):
        meaning += f" Default: `{parameter.default}`."
    value = "" if isinstance(parameter.default, bool) else parameter.name.upper()
    return " ".join([*words, parameter.metavar or value]).strip(), meaning


def _python() -> Iterator[str]:
    for name in sorted(ll.__all__, key=str.lower):
        item = getattr(ll, name)
        yield f"::: {item.__module__}.{item.__name__}\n"


def _table(title: str, rows: list[tuple[str, str]]) -> Iterator[str]:
    yield f"| {title} | Meaning |\n|---|---|"
    yield from (f"| `{name}` | {meaning} |" for name, meaning in rows)
