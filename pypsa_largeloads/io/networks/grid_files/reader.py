"""Open a MATPOWER or PSS/E file as a network, with an account of the conversion."""

from collections.abc import Iterable
from pathlib import Path

import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.decoding import decode
from pypsa_largeloads.io.limits import read_bytes
from pypsa_largeloads.io.networks.grid_files.case import Case
from pypsa_largeloads.io.networks.grid_files.conversion import to_network
from pypsa_largeloads.io.networks.grid_files.matpower import read_matpower
from pypsa_largeloads.io.networks.grid_files.raw import read_raw

# The key of a network's `meta` that holds the account.
ACCOUNT = "conversion"
# And the key that names what was left out for being out of service.
OUT_OF_SERVICE = "out_of_service"
_READERS = {".m": read_matpower, ".raw": read_raw}
_MOST_NAMED = 4


def is_grid_file(path: Path) -> bool:
    """Whether the name is that of a MATPOWER or PSS/E file."""
    return path.suffix.lower() in _READERS and not path.is_dir()


def read_grid(path: str | Path, *, switch_on: str | Iterable[str] = ()) -> pypsa.Network:
    """Convert a MATPOWER `.m` file, or a PSS/E `.raw` file of version 30 to 36.

    A `.m` file is only read, never executed. See docs/grid-files.md.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    switch_on : str or list of str, optional
        Equipment to keep though the file has it out of service: `"all"`, a kind such as
        `"generators"` or `"branches"`, a fuel, or a name.

    Returns
    -------
    pypsa.Network
        The equipment in service, on one snapshot, with the buses named by their numbers.
        `n.meta["conversion"]` lists what was read, assumed and left out.

    Raises
    ------
    InputError
        If the file is cut short or malformed, or has nothing out of service by a name in
        `switch_on`. The message names the line or the name.

    Examples
    --------
    >>> n = ll.read_grid("summer_peak.raw")
    >>> n = ll.read_grid("case.m", switch_on=["wind", "solar"])
    """
    path = Path(path).expanduser()
    if not is_grid_file(path):
        raise InputError(f"{path}: is not named as a MATPOWER (.m) or PSS/E (.raw) file is.")
    encoding: list[str] = []
    with notices.collect(encoding, show=False):
        text = decode(read_bytes(path), path)
    case = _READERS[path.suffix.lower()](text, str(path))
    if encoding:
        case.assume("The file is not UTF-8, so look over any name that has an accent")
    n = to_network(case, [switch_on] if isinstance(switch_on, str) else list(map(str, switch_on)))
    n.name = path.stem
    notes = {"assumed": _lines(case.assumed), "left out": _lines(case.left_out)}
    n.meta = {ACCOUNT: {"read": _what_was_read(n, case), **notes}, "base_mva": case.base_mva}
    if any(case.out_of_service.values()):
        n.meta[OUT_OF_SERVICE] = case.out_of_service
    return n


def _what_was_read(n: pypsa.Network, case: Case) -> list[str]:
    areas = n.buses.loc[n.buses["area"] != "", "area"].nunique()
    counts = {
        "Buses": n.buses,
        "lines": n.lines,
        "transformers": n.transformers,
        "DC lines": n.links,
    }
    return [
        f"A {case.format} case on a base of {case.base_mva:g} MVA",
        ", ".join(f"{title}: {len(table):,}" for title, table in counts.items()),
        f"Loads: {len(n.loads):,}, with {n.loads['p_set'].sum():,.1f} MW. Areas: {areas:,}",
        *(
            f"{title} ({fuel}): {len(mw):,}, with {mw.sum():,.1f} MW"
            for title, table in (("Generators", n.generators), ("Storage", n.storage_units))
            for fuel, mw in table.groupby("carrier")["p_nom"]
        ),
    ]


def _lines(notes: dict[str, list[str]]) -> list[str]:
    def named(names: list[str]) -> str:
        more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
        return f": {', '.join(names[:_MOST_NAMED])}{more}" if names else ""

    return [text + named(names) for text, names in notes.items()]
