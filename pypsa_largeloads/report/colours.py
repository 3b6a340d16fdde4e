"""One colour for each carrier and sector, and the order in which they stack."""

import colorsys
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from matplotlib import colors

INK, MUTED, FAINT, ACCENT = "#1d2733", "#5d6b7a", "#dde3e9", "#1f5c8b"
_UNSERVED, _SPILL = "#d7191c", "#c9b8a3"

# From the bottom of a stack to its top. A name takes the first pattern that it holds.
_FAMILIES = {
    r"nuclear|uranium": "#8e6bb5",
    r"lignite|brown coal": "#8a6a4a",
    r"coal": "#4a4a4a",
    r"biomass|biogas|waste": "#7a9a3b",
    r"geothermal": "#a8553a",
    r"pumped|\bphs\b": "#4db6c4",
    r"hydro\b|hydropower|\bror\b|run of river": "#20639b",
    r"gas\b|ccgt|ocgt": "#e07b39",
    r"\boil\b|diesel": "#6b3f3f",
    r"wind": "#6db3e0",
    r"solar|\bpv\b": "#f2c53d",
    r"batter|\bbess\b": "#3aa57c",
    r"^line$": "#c2378a",
    r"^corridor$": "#0b4f4a",
    r"^transformer$": "#7d2a68",
    r"^base$": "#9aa7b4",
    r"^data.?cent(re|er)s?$": "#3b3f9e",
    r"^refining$": "#8c510a",
    r"^spill$": _SPILL,
    r"^unserved$|^load$|^load.shedding$": _UNSERVED,
}
_OTHERS = ("#00838f", "#b39ddb", "#a4c639", "#f48fb1", "#5d4037", "#80cbc4", "#827717", "#455a64")

# Each kind of cost, as the page names it, and its colour.
COST_KINDS = {
    "capital": ("capital", "#28455e"),
    "fixed_om": ("fixed O&M", "#6f8fa8"),
    "operation": ("fuel and running", "#b7c9d6"),
    "flexibility": ("flexibility", "#00838f"),
    "co2": ("CO2 price", "#827717"),
    "cancellation": ("cancelled orders", "#8d6e63"),
    "other": ("other", "#b39ddb"),
    "spill": ("spill", _SPILL),
    "reserve_shortfall": ("missing reserve", "#e8897f"),
    "unserved": ("unserved", _UNSERVED),
}


def palette(names: Iterable[str], own: Mapping[str, object]) -> dict[str, str]:
    """A colour for each name, in stacking order. Only `own` colours can be the same."""
    ranks = {name: _family(name) for name in names}
    ordered = sorted(ranks, key=lambda name: (ranks[name][0], len(name), name))
    chosen = {
        name: colors.to_hex(colour)
        for name in ordered
        if isinstance(colour := own.get(name), str) and colors.is_color_like(colour)
    }
    for name in ordered:
        if name not in chosen:
            chosen[name] = next(c for c in _choices(ranks[name][1]) if c not in chosen.values())
    return {name: chosen[name] for name in ordered}


def _family(name: str) -> tuple[float, str | None]:
    words = name.casefold().replace("_", " ")
    for rank, (pattern, colour) in enumerate(_FAMILIES.items()):
        if re.search(pattern, words):
            return rank, colour
    # Spill and unserved power stay on top.
    return len(_FAMILIES) - 2.5, None


def _choices(usual: str | None) -> Iterator[str]:
    """The usual colour, then two shades of it, then colours that no family has."""
    if usual is not None:
        yield usual
        hue, light, saturation = colorsys.rgb_to_hls(*colors.to_rgb(usual))
        for shade in (light * 0.62, (1 + light) / 2):
            yield colors.to_hex(colorsys.hls_to_rgb(hue, shade, saturation))
    yield from _OTHERS
    for step in count():
        # Steps of the golden ratio keep any number of hues apart. Red is for shortage alone.
        hue = 0.1 + 0.8 * (step * 0.618034 % 1)
        light = 0.35 + 0.35 * (step * 0.414214 % 1)
        yield colors.to_hex(colorsys.hls_to_rgb(hue, light, 0.55))
