"""Read the plain assignments of a MATLAB file. Nothing in it is ever executed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import quoted

_TOKEN = re.compile(r"""[%#].*|\.\.\..*|'(?:[^']|'')*'|"[^"]*"|[\[\]{};,=]|[^\s\[\]{};,=%#]+""")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
_HARMLESS = ("end", "endfunction", "return", "define_constants")
_ENDS = ("\n", ";", ",")
_CLOSING = {"[": "]", "{": "}"}
_SAVE = "Load the case in MATPOWER, and write it as plain numbers with savecase."

Token = tuple[int, str]


@dataclass(frozen=True)
class Row:
    """One row of a matrix or cell array. A single value is a row of one."""

    line: int
    cells: list[float | str]


def read_fields(text: str, source: str) -> dict[str, list[Row]]:
    """The fields of the structure that the file's function returns."""
    fields = {}
    structure = "mpc"
    tokens = _tokens(text)
    for line, word in tokens:
        if word in (*_ENDS, *_HARMLESS):
            continue
        if word == "function":
            structure = _returned(tokens, f"{source}, line {line}")
        elif re.fullmatch(rf"{structure}(\.\w+)+", word) and next(tokens)[1] == "=":
            name = word.partition(".")[2]
            fields[name] = _value(tokens, name, source)
        else:
            raise InputError(
                f"{source}, line {line}: {quoted(word)} starts no plain assignment, and the file "
                f"is never executed. If the line is damaged, mend it. Otherwise: {_SAVE}"
            )
    return fields


def _tokens(text: str) -> Iterator[Token]:
    """Words and marks with their lines. There is always one more after a word."""
    depth = 0
    number = 0
    for number, line in enumerate(text.split("\n"), 1):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            continue
        words = [word for word in _TOKEN.findall(line) if word[0] not in "%#"]
        goes_on = bool(words) and words[-1].startswith("...")
        yield from ((number, word) for word in (words[:-1] if goes_on else [*words, "\n"]))
    yield from [(number, "\n")] * 3


def _returned(tokens: Iterator[Token], where: str) -> str:
    words = []
    while (word := next(tokens)[1]) != "\n":
        words.append(word)
    names = (
        [word for word in words[: words.index("=")] if word not in "[],"] if "=" in words else []
    )
    if len(names) != 1 or not names[0].isidentifier():
        raise InputError(
            f"{where}: does not return one structure, as a case of version 2 does. {_SAVE}"
        )
    return names[0]


def _value(tokens: Iterator[Token], name: str, source: str) -> list[Row]:
    first, word = next(tokens)
    rows = [Row(first, [])]
    if word in _CLOSING:
        closing = _CLOSING[word]
        line = first
        for line, word in tokens:
            if word == closing:
                break
            if word in ("\n", ";"):
                rows.append(Row(line, []))
            elif word != ",":
                rows[-1] = rows[-1] if rows[-1].cells else Row(line, [])
                rows[-1].cells.append(_cell(word, f"{source}, line {line}"))
        else:
            raise InputError(
                f"{source}, line {line}: the file ends inside {name!r}, which starts on line "
                f"{first}. It was cut short, or lacks a {closing}. Copy or export it again."
            )
    else:
        rows[0].cells.append(_cell(word, f"{source}, line {first}"))
    line, word = next(tokens)
    if word not in _ENDS:
        raise InputError(
            f"{source}, line {line}: {quoted(word)} follows the value of {name!r}. {_SAVE}"
        )
    return [row for row in rows if row.cells]


def _cell(word: str, where: str) -> float | str:
    if _NUMBER.fullmatch(word):
        return float(word.lower().replace("d", "e"))
    if len(word) > 1 and word[0] == word[-1] and word[0] in "'\"":
        return word[1:-1].replace("''", "'")
    raise InputError(
        f"{where}: {quoted(word)} is not a number or a text in quotes. Correct it, or see whether "
        "a bracket above is missing. Formulas are not worked out."
    )
