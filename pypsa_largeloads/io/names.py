"""Match names as people type them: "Harris" is "HARRIS County", and 1001 is "01001"."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import MAX_PROBLEMS, listed, quoted, refuse

_KIND_OF_PLACE = re.compile(r"^county of |(?<![ ,])[ ,]+(county|parish|borough|census area|co\.?)$")


def as_text(value: object, *, keep_spaces: bool = False) -> str:
    """A cell as trimmed text. Spreadsheets store the code 48001 as the number 48001.0."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = re.sub("[\u200b\u200e\u200f\u2060\xad]", "", str(value))
    text = unicodedata.normalize("NFC", text)
    return text.replace("\xa0", " ").strip() if keep_spaces else " ".join(text.split())


def letters(text: str) -> str:
    """Only the letters and digits of a name, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def digits_apart(text: str) -> str:
    """`letters`, except that marks between digits count: bus "1-12" is not bus "11-2"."""
    return "_".join(map(letters, re.split(r"(?<=\d)[\W_]+(?=\d)", text))) or text


def name_key(name: object) -> str:
    """What is left of a name after every difference that does not make it another name."""
    text = as_text(name).casefold()
    if code := re.fullmatch(r"'?(\d+)(\.0+)?", text):
        return code[1].lstrip("0") or "0"
    text = re.sub(r"^saint\b", "st", _KIND_OF_PLACE.sub("", text))
    return digits_apart(text)


class NameMatcher:
    """Finds the known name that a typed name stands for.

    The closest spelling wins, so known names that differ only in case stay apart. `aliases`
    are pairs of another spelling (a FIPS code, say) and its known name.
    """

    _KEYS: tuple[Callable[[object], str], ...] = (
        str,
        lambda name: as_text(name).casefold(),
        name_key,
    )

    def __init__(
        self,
        known: Iterable[str],
        kind: str = "name",
        aliases: Mapping[str, str] | Iterable[tuple[str, str]] = (),
    ) -> None:
        self.known = list(dict.fromkeys(known))
        self.kind = kind
        others = list(aliases.items() if isinstance(aliases, Mapping) else aliases)
        self._lookups = []
        for pairs in ([(name, name) for name in self.known], others):
            for key in self._KEYS:
                lookup: dict[str, set[str]] = defaultdict(set)
                for spelling, name in pairs:
                    lookup[key(spelling)].add(name)
                self._lookups.append((key, lookup))

    def candidates(self, name: object) -> list[str]:
        """The known names that fit best: none, one, or several if the name is ambiguous."""
        for key, lookup in self._lookups:
            if found := lookup.get(key(name)):
                return sorted(found)
        return []

    def find(self, name: object) -> str | None:
        """The one known name that fits, or None."""
        found = self.candidates(name)
        return found[0] if len(found) == 1 else None

    def match(self, name: object, where: str) -> str:
        """The one known name that fits. `where` (file and row, or key) starts the error."""
        found = self.find(name)
        if found is None:
            raise InputError(self.problem(name, where))
        return found

    def match_all(self, names: Sequence[str], where: str) -> list[str]:
        """The known names that fit, each once. One error names all that have no match."""
        refuse([self.problem(name, where) for name in names if self.find(name) is None])
        return list(dict.fromkeys(self.match(name, where) for name in names))

    def problem(self, name: object, where: str) -> str:
        """Why a name has no match, with a suggestion."""
        if found := self.candidates(name):
            return f"{where}: {quoted(name)} could be {listed(found)}. Write one of these in full."
        by_key = {name_key(known): known for known in self.known}
        close = difflib.get_close_matches(name_key(name)[:100], by_key, n=1, cutoff=0.7)
        cure = f"Did you mean {by_key[close[0]]!r}?" if close else f"Known: {listed(self.known)}."
        return f"{where}: there is no {self.kind} {quoted(name)}. {cure}"

    def problems(self, places: Mapping[str, str]) -> list[str]:
        """`problem` for each name and its place. Those too many to be shown get no suggestion."""
        return [
            self.problem(name, where)
            if i < MAX_PROBLEMS
            else f"{where}: {quoted(name)} is unknown."
            for i, (name, where) in enumerate(places.items())
        ]
