"""Colours, fonts and text metrics. User text is never parsed as mathematics."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache

import matplotlib.style
import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

# Blue and vermilion are from Okabe and Ito's palette, which is safe for all types of colour blindness.
TENSION, COMPRESSION, UNLOADED = "#0072b2", "#d55e00", "#9aa0a8"
FOREGROUND, MUTED, MEMBER = "#1b1f24", "#59636e", "#454c56"
PURPLE, ORANGE, PINK, GREEN = "#8e5aa8", "#e69f00", "#cc79a7", "#009e73"
RESTRAINT = "#007a3d"  # Dark enough for text.
REMOVED = "#a40e26"  # A member of the best design that an alternative lacks.
REMOVED_WIDTH = 1.2
# Highlights, drawn behind a member.
FAILING, CHANGED = "#ff9db1", "#c2ee8f"
HEATED, COOLED, STRAINED = "#ffe699", "#bfeaf2", "#e3d3f0"
CHECK_COLOURS = {
    "tension": TENSION,
    "compression": COMPRESSION,
    "buckling": ORANGE,
    "slenderness": PINK,
    "deflection": GREEN,
    "second-order": PURPLE,
}
ENVELOPE_COLOURS = {
    "No force": UNLOADED,
    "Only tension": TENSION,
    "Only compression": COMPRESSION,
    "Both": PURPLE,
}
RUN_COLOURS = (TENSION, COMPRESSION, GREEN, PURPLE, ORANGE, PINK, FOREGROUND)  # for the runs of a comparison
# Paul Tol's muted palette, none of which can be confused with tension or compression.
SECTION_COLOURS = (
    "#44aa99",
    "#cc6677",
    "#332288",
    "#999933",
    "#aa4499",
    "#88ccee",
    "#117733",
    "#ddcc77",
    "#882255",
)

_FONT = "DejaVu Sans"  # bundled with Matplotlib


def lighten(colour: str, white_fraction: float = 0.6) -> str:
    return to_hex((1 - white_fraction) * np.array(to_rgb(colour)) + white_fraction)


@contextmanager
def use_report_style(text: str = "") -> Iterator[None]:
    """Override the user's Matplotlib settings, select fonts for `text`, and disable math parsing."""
    settings = {
        "font.family": [_FONT, *_find_fallback_fonts(frozenset(text)), "sans-serif"],
        "font.size": 9,
        "text.color": FOREGROUND,
        "text.parse_math": False,
        "text.hinting": "no_hinting",  # Text then has its measured width at every resolution.
        "svg.fonttype": "none",  # Text elements, unlike paths, are searchable and use the viewer's fonts.
        "svg.hashsalt": "pyomo-truss",  # A fixed salt makes the output reproducible.
        "savefig.dpi": 200,
        # These apply to charts, since the panels of a drawing hide their axes.
        "axes.formatter.useoffset": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.grid.axis": "y",
        "grid.alpha": 0.25,
    }
    with matplotlib.style.context(["default", settings]):
        yield


@contextmanager
def ignore_missing_glyphs() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def measure_text_width(text: str, size: float, weight: str = "normal") -> float:
    with ignore_missing_glyphs():
        font = FontProperties(size=size, weight=weight)
        return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def wrap_text(text: str, width: float, size: float, weight: str = "normal") -> list[str]:
    """Return the lines of `text`, none wider than `width` points."""
    lines = [text]
    line_length = len(text)
    while (
        line_length > 1
        and (max_line_width := max(measure_text_width(line, size, weight) for line in lines)) > width
    ):
        line_length = max(1, min(line_length - 1, int(line_length * width / max_line_width)))
        lines = textwrap.wrap(text, line_length) or [""]
    return lines


def choose_heading_weight(text: str) -> str:
    """Return "bold", or "normal" if the bold fonts lack a glyph of `text` that the regular fonts have."""
    families = matplotlib.rcParams["font.family"]
    bold, regular = (
        {
            character
            for family in families
            for character in _get_font_characters(family, weight).intersection(text)
        }
        for weight in ("bold", "normal")
    )
    return "bold" if bold >= regular else "normal"


@cache
def _find_fallback_fonts(characters: frozenset[str]) -> tuple[str, ...]:
    """Return installed font families that together cover the `characters` that `_FONT` lacks."""
    missing = {character for character in characters if character.isprintable()} - _get_font_characters(_FONT)
    names = {entry.name for entry in fontManager.ttflist if entry.style == "normal" and entry.weight == 400}
    families = []
    for name in sorted(names, key=lambda name: ("Sans" not in name, name)):
        if not missing:
            break
        # The Last Resort font claims every character, and draws a box for each.
        if "LastResort" not in name.replace(" ", "") and (covered := missing & _get_font_characters(name)):
            families.append(name)
            missing -= covered
    return tuple(families)


@lru_cache(maxsize=16)
def _get_font_characters(family: str, weight: str = "normal") -> frozenset[str]:
    """Return the characters in the font file that Matplotlib selects for `family` and `weight`."""
    properties = FontProperties(family=[family], style="normal", weight=weight, stretch="normal")
    try:
        return frozenset(map(chr, get_font(findfont(properties, fallback_to_default=False)).get_charmap()))
    except (OSError, RuntimeError, ValueError):  # Matplotlib's cache may list a removed font.
        return frozenset()
