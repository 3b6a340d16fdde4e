"""Read the plain assignments of a MATLAB file. Nothing in it is ever executed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import quoted

_TOKEN = re.compile(
    r"""[%#].*|\.\.\..*|'(?:[^']|'')*'|"(?:[^"]|"")*"|[\[\]{};,=]|[^\s\[\]{};,=%#]+"""
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
_HARMLESS = ("end", "endfunction", "define_constants")
_BLOCKS = ("if", "else", "elseif", "for", "while", "switch", "try")
# What a case of version 1 returns, in this order.
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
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
    """The fields of the structure that the file returns, or the matrices of version 1."""
    variables: dict[str, list[Row]] = {}
    returned: list[str] = []
    structure = "mpc"
    tokens = _tokens(text)
    for line, word in tokens:
        if word == "return":
            break
        if word in (*_ENDS, *_HARMLESS):
            continue
        if word == "function":
            returned = _returned(tokens, f"{source}, line {line}")
            structure = returned[0]
        elif word == "if" and _skip_if_off(tokens, variables):
            continue
        elif re.fullmatch(rf"\w+|{structure}(\.\w+)+", word) and next(tokens)[1] == "=":
            variables[word] = _value(tokens, word, source)
        else:
            raise InputError(
                f"{source}, line {line}: {quoted(word)} starts no plain assignment, and the file "
                f"is never executed. If the line is damaged, mend it. Otherwise: {_SAVE}"
            )
    if len(returned) > 1 or (not returned and "mpc.bus" not in variables):
        fields = zip(_VERSION_1, returned or _VERSION_1, strict=False)
        return {field: variables[name] for field, name in fields if name in variables}
    return {name.partition(".")[2]: rows for name, rows in variables.items() if "." in name}


def _skip_if_off(tokens: Iterator[Token], variables: dict[str, list[Row]]) -> bool:
    """Pass over a plain block whose switch the file sets to 0, and say whether this was one."""
    switch = [row.cells for row in variables.get(next(tokens)[1], [])]
    if switch != [[0.0]] or next(tokens)[1] not in _ENDS:
        return False
    return next((word for _, word in tokens if word in (*_BLOCKS, "end")), "") == "end"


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


def _returned(tokens: Iterator[Token], where: str) -> list[str]:
    words = []
    while (word := next(tokens)[1]) != "\n":
        words.append(word)
    names = (
        [word for word in words[: words.index("=")] if word not in "[],"] if "=" in words else []
    )
    if len(names) not in (1, 4, 5, 6) or not all(name.isidentifier() for name in names):
        raise InputError(
            f"{where}: returns neither one structure nor baseMVA, bus, gen and branch. {_SAVE}"
        )
    # Five matrices are those of version 1 without its areas, unless the fifth is named so.
    if len(names) == 5 and not names[4].startswith("area"):
        names.insert(4, "")
    return names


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
        return word[1:-1].replace(word[0] * 2, word[0])
    raise InputError(
        f"{where}: {quoted(word)} is not a number or a text in quotes. Correct it, or see whether "
        "a bracket above is missing. Formulas are not worked out."
    )
