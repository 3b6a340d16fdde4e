"""Name files without their folders, since a report is for sending on."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import PureWindowsPath

_SUFFIX = (
    r"\.(?:csv|tsv|txt|xls[xmb]?|ods|nc|h5|hdf5|ya?ml|json|geojson|gpkg|shp|zip|m|raw|npz|py)\b"
)
_FILE = rf"[^/\\=\n]*?{_SUFFIX}"
_FOLDERS = re.compile(
    "|".join(
        [
            # An absolute path. A folder's name may have spaces, so it runs to the next separator
            # unless a file's name, a colon or another path comes first.
            r"""(?<![^\s=(\['"`])(?:~?/|[A-Z]:[/\\]|\\\\)(?=\S)"""
            rf"""(?:(?:(?!{_SUFFIX}(?![/\\])|: |[\s'"=]/)[^/\\\n])+[/\\]+)+""",
            # A relative path as the value of a key, in a list or in quotes.
            r"""(?:(?<=network=)|(?<=data=))[^=,;\n]*[/\\](?=[^/\\,;])""",
            rf"""(?:(?<=[=\[])|(?<=[\s\[(]['"]))[^=\[\]'"\n]*[/\\](?={_FILE})""",
            # A relative path within a sentence.
            rf"""(?<![^\s(])[^\s=(\['"]*[/\\](?=[^/\\\s]*{_SUFFIX})""",
        ]
    ),
    re.IGNORECASE,
)


def file_name(path: str) -> str:
    """The last part of a path from any system."""
    return PureWindowsPath(path).name


def without_folders(text: str, inputs: Iterable[str] = ()) -> str:
    """A message with only the last part of each path: those in `inputs`, and any that looks so."""
    for path in sorted(inputs, key=len, reverse=True):
        text = text.replace(path, file_name(path))
    return _FOLDERS.sub("", text)


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with its position after each that is blank or occurs twice."""
    counts = Counter(names)
    return [n if n and counts[n] == 1 else f"{n} ({i})".strip() for i, n in enumerate(names, 1)]
