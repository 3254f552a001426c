"""Read the visible straight lines of a DXF drawing, and warn of the entities that are skipped."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_truss.errors import ProblemError, SolverError
from pyomo_truss.io.text import get_file_name, read_bytes, report_finding, warn
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.fields import MAX_MEMBERS
from pyomo_truss.problem.formatting import format_suggestion, format_value
from pyomo_truss.problem.value_types import MAX_MAGNITUDE

# The number of entities by (entity type, layer).
EntityCounts = Counter[tuple[str, str]]

MAX_COUNTS_PER_MESSAGE = 12
# The length unit for each supported value of the DXF header variable $INSUNITS.
UNIT_OF_CODE = {
    1: "inch",
    2: "foot",
    4: "millimetre",
    5: "centimetre",
    6: "metre",
    10: "yard",
    14: "decimetre",
}
# The polylines whose vertices are not truss joints, by bit mask of the DXF attribute `flags`.
POLYLINE_VARIANTS = {16 | 64: "mesh POLYLINE", 4: "spline-fit POLYLINE", 2: "curve-fit POLYLINE"}
CENTRE_LINE_TYPES = re.compile(
    "cent(er|re|ro)|phantom|dash.?dot|divide|chain|axis|axes|mitte|achse|strichpunkt|iso(0[4-689]|1[0-5])w",
    re.IGNORECASE,
)
NON_CONTINUOUS_LINE_TYPES = re.compile(
    f"{CENTRE_LINE_TYPES.pattern}|dash|dot|hidden|border|iso0[237]w", re.IGNORECASE
)


def read_lines(path: Path, layers: Sequence[str] | None) -> tuple[Floats, str | None]:
    """Return the lines, of shape (line, end, 3) in world coordinates, and the drawing's unit or None."""
    try:
        import ezdxf
    except ImportError:
        raise SolverError("reading a DXF drawing needs ezdxf: pip install ezdxf") from None
    read_bytes(path)  # Raises for a file that is missing or too large.
    hidden_counts: EntityCounts = Counter()
    skipped_counts: EntityCounts = Counter()
    try:
        document = ezdxf.readfile(path)
        visible = list(_iter_visible_entities(document, layers, hidden_counts))
        entities = _remove_centre_lines(path, document, visible, by_layer=layers is not None)
        lines = np.array(list(islice(_iter_segments(entities, skipped_counts), MAX_MEMBERS + 1)), float)
    except ProblemError:
        raise
    except Exception as error:  # On a damaged file, ezdxf raises errors of almost any type.
        reason = textwrap.shorten(str(error), 200) or type(error).__name__
        raise ProblemError(f"not a valid DXF drawing: {reason}") from None
    if hidden_counts:
        warn(
            f"In {get_file_name(path)}, entities that are frozen, switched off or invisible were skipped: "
            f"{_format_counts(hidden_counts)}."
        )
    if skipped_counts:
        warn(
            f"In {get_file_name(path)}, entities other than straight lines were skipped: "
            f"{_format_counts(skipped_counts)}. Explode or redraw any of these that stands for a bar."
        )
    if len(lines) == 0:
        suffix = (
            f", only {_format_counts(hidden_counts + skipped_counts)}"
            if hidden_counts or skipped_counts
            else ""
        )
        raise ProblemError(f"the drawing shows no lines or polylines in its model space{suffix}")
    if len(lines) > MAX_MEMBERS:
        raise ProblemError(f"the drawing has more lines than the limit of {MAX_MEMBERS:,}")
    if not (np.abs(lines) <= MAX_MAGNITUDE).all():
        raise ProblemError(f"a line has a coordinate that is not finite, or is above {MAX_MAGNITUDE:g}")
    return lines, UNIT_OF_CODE.get(document.header.get("$INSUNITS", 0))


def _remove_centre_lines(path: Path, document: Any, entities: list[Any], by_layer: bool) -> list[Any]:
    """Return `entities` without centre lines, which have a chain-dotted line type, and report dashed lines.

    Centre lines are kept as bars if their scope has no line of another type. The scope is the line's layer
    if `by_layer` is true, and otherwise the drawing.
    """
    layer_line_types = {_normalise_layer(layer.dxf.name): layer.dxf.linetype for layer in document.layers}
    lines = [entity for entity in entities if _get_entity_type(entity) in ("LINE", "LWPOLYLINE", "POLYLINE")]
    line_types = {line: _get_line_type(line, layer_line_types) for line in lines}
    scopes = {line: _normalise_layer(line.dxf.layer) if by_layer else "" for line in lines}

    def format_lines(selection: Iterable[Any]) -> str:
        return _format_counts(
            Counter((line_types[line], _decode_layer(line.dxf.layer)) for line in selection)
        )

    chain_lines = {line for line in lines if CENTRE_LINE_TYPES.search(line_types[line])}
    scopes_with_bars = {scopes[line] for line in lines if line not in chain_lines}
    centre_lines = {line for line in chain_lines if scopes[line] in scopes_with_bars}
    if centre_lines:
        warn(
            f"In {get_file_name(path)}, centre lines were skipped: "
            f"{format_lines(line for line in lines if line in centre_lines)}. "
            "If any is a bar, give it another line type."
        )
    continuous_lines = {line for line in lines if not NON_CONTINUOUS_LINE_TYPES.search(line_types[line])}
    dashed_lines = [line for line in lines if line not in centre_lines and line not in continuous_lines]
    if {scopes[line] for line in continuous_lines} & {scopes[line] for line in dashed_lines}:
        report_finding(
            "dashed-line",
            f"In {get_file_name(path)}, dashed lines may be bars or construction lines: "
            f"{format_lines(dashed_lines)}. "
            "Make the bars continuous, and delete the others or leave their layer out of layers.",
        )
    elif dashed_lines:
        warn(
            f"In {get_file_name(path)}, dashed or dotted lines were read as bars: "
            f"{format_lines(dashed_lines)}."
        )
    return [entity for entity in entities if entity not in centre_lines]


def _get_line_type(entity: Any, layer_line_types: Mapping[str, str]) -> str:
    line_type = str(entity.dxf.get("linetype", "BYLAYER"))
    if line_type.upper() == "BYLAYER":
        return layer_line_types.get(_normalise_layer(entity.dxf.layer), "")
    return line_type


def _iter_visible_entities(
    document: Any, layers: Sequence[str] | None, hidden_counts: EntityCounts
) -> Iterator[Any]:
    """Yield the visible entities on `layers`, or on all if None. Count hidden ones in `hidden_counts`."""
    entities = [entity for entity in document.modelspace() if entity.dxf.is_supported("layer")]
    if layers is not None:
        entities = _filter_by_layer(entities, layers)
    hidden_layers = {
        _normalise_layer(layer.dxf.name) for layer in document.layers if layer.is_frozen() or layer.is_off()
    }
    for entity in entities:
        if _normalise_layer(entity.dxf.layer) in hidden_layers or entity.dxf.get("invisible"):
            hidden_counts[_get_entity_type(entity), _decode_layer(entity.dxf.layer)] += 1
        else:
            yield entity


def _filter_by_layer(entities: list[Any], layers: Sequence[str]) -> list[Any]:
    used_layers = {
        _normalise_layer(name): _decode_layer(name)
        for name in sorted({entity.dxf.layer for entity in entities})
    }
    for layer in layers:
        if _normalise_layer(layer) not in used_layers:
            raise ProblemError(
                f"nothing is on the layer {format_value(layer)}; "
                f"{format_suggestion(layer, used_layers.values())}"
            )
    selected_layers = set(map(_normalise_layer, layers))
    return [entity for entity in entities if _normalise_layer(entity.dxf.layer) in selected_layers]


def _iter_segments(entities: Iterable[Any], skipped_counts: EntityCounts) -> Iterator[tuple[Any, Any]]:
    for entity in entities:
        entity_type = _get_entity_type(entity)
        for part in entity.virtual_entities() if entity_type in ("LWPOLYLINE", "POLYLINE") else [entity]:
            if part.dxftype() == "LINE":
                yield part.dxf.start.xyz, part.dxf.end.xyz
            else:
                name = entity_type if part is entity else f"{part.dxftype()} of a {entity_type}"
                skipped_counts[name, _decode_layer(entity.dxf.layer)] += 1


def _get_entity_type(entity: Any) -> str:
    """Return the DXF type of `entity`, qualified if it is a block or one of POLYLINE_VARIANTS."""
    flags = entity.dxf.flags if entity.dxftype() == "POLYLINE" else 0
    variant = next((name for mask, name in POLYLINE_VARIANTS.items() if flags & mask), None)
    return variant or str(entity.dxftype()).replace("INSERT", "block (INSERT)")


def _decode_layer(layer: str) -> str:
    r"""Decode `layer`. Before DXF 2007, a letter outside the code page is an escape such as \U+00E4."""
    from ezdxf.lldxf.encoding import decode_dxf_unicode, decode_mif_to_unicode

    return str(decode_mif_to_unicode(decode_dxf_unicode(layer))) if "\\" in layer else layer


def _normalise_layer(layer: str) -> str:
    return unicodedata.normalize("NFC", _decode_layer(layer).strip().casefold())


def _format_counts(entity_counts: EntityCounts) -> str:
    descriptions = [
        f"{count} {entity_type} on layer {format_value(layer)}"
        for (entity_type, layer), count in entity_counts.most_common()
    ]
    if len(descriptions) > MAX_COUNTS_PER_MESSAGE:
        remaining_count = sum(count for _, count in entity_counts.most_common()[MAX_COUNTS_PER_MESSAGE:])
        descriptions[MAX_COUNTS_PER_MESSAGE:] = [f"{remaining_count} more"]
    return ", ".join(descriptions)
