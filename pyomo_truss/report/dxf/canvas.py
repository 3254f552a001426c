"""A DXF document with its layers, and the plane in which its text and dimensions lie."""

import io
import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, count

import numpy as np
from ezdxf.enums import TextEntityAlignment
from ezdxf.filemanagement import new
from ezdxf.math import OCS, UCS, Vec3

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.truss import Id, Truss, Units
from pyomo_truss.problem.units import LENGTH, SI, convert_quantity
from pyomo_truss.report.sketch.view import is_tall

# AutoCAD Color Index by layer: 7 is black or white, 1 red, 3 green, 4 cyan and 6 magenta.
_LAYER_COLOURS = {
    "MEMBERS": 7,
    "MEMBER_LABELS": 3,
    "GOVERNING_CHECKS": 4,
    "SUPPORTS": 1,
    "SUPPORT_LABELS": 1,
    "DIMENSIONS": 7,
    "TITLE": 7,
}
_OPTIONAL_LAYER_COLOUR = 6  # Any other layer exists only if it holds something.
_SECTION_COLOURS = (30, 150, 210, 50, 110, 240, 130, 70, 20)
_MAX_SECTION_NAME_LENGTH = 200  # A layer name has at most 255 characters.
_INVALID_LAYER_CHARACTERS = frozenset('<>/\\":;?*|=,`')
# The codes of $INSUNITS, by the unit's length in metres.
_DXF_UNITS = {0.0254: 1, 0.3048: 2, 0.001: 4, 0.01: 5, 1.0: 6, 0.9144: 10, 0.1: 14}
CHARACTER_WIDTH = 0.9  # in text heights


class Canvas:
    """A document whose text lies in the xy plane, or in the xz plane for a tall space truss.

    Attributes:
        axes: Shape (3, 3): the unit vectors to the right, upwards and towards the viewer.
        points: Shape (node, 3): the coordinates of the nodes.
    """

    def __init__(self, truss: Truss, text_height: float) -> None:
        self.document = new(units=_get_unit_code(truss.units))
        self.model_space = self.document.modelspace()
        self.text_height = text_height
        self.axes = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]) if is_tall(truss) else np.eye(3)
        self.points = np.pad(truss.coordinates, ((0, 0), (0, 3 - len(truss.axes))))
        self._ocs = OCS(self.axes[2])
        self._extent_points = list(self.points)
        for layer, colour in _LAYER_COLOURS.items():
            self.document.layers.add(layer, color=colour)
        self.document.layers.get("GOVERNING_CHECKS").off()

    @property
    def extent(self) -> Floats:
        """Shape (2, 3): the least and greatest coordinates along `axes` of the nodes and the annotations."""
        points = np.array(self._extent_points) @ self.axes.T
        return np.array([points.min(axis=0), points.max(axis=0)])

    def ensure_layer(self, layer: str) -> str:
        """Create `layer` unless it exists, and return its name."""
        if layer not in self.document.layers:
            self.document.layers.add(layer, color=_OPTIONAL_LAYER_COLOUR)
        return layer

    def add_section_layers(self, sections: Iterable[Id]) -> dict[Id, str]:
        """Create a layer for each distinct section id, and return the layer names by id."""
        layers: dict[Id, str] = {}
        for index, section in enumerate(dict.fromkeys(sections)):
            text = unicodedata.normalize("NFC", str(section))[:_MAX_SECTION_NAME_LENGTH]
            characters = (c if c.isprintable() and c not in _INVALID_LAYER_CHARACTERS else "_" for c in text)
            stem = f"MEMBERS_{''.join(characters)}".rstrip()
            used_names = {name.casefold() for name in layers.values()}  # Layer names ignore case.
            names = chain([stem], (f"{stem}_{number}" for number in count(2)))
            layers[section] = next(name for name in names if name.casefold() not in used_names)
            self.document.layers.add(layers[section], color=_SECTION_COLOURS[index % len(_SECTION_COLOURS)])
        return layers

    def add_text(
        self, layer: str, text: str, point: Floats, alignment: str, scale: float = 1.0, rotation: float = 0.0
    ) -> None:
        """Write `text` at `scale` times `text_height`. `alignment` is a name in TextEntityAlignment."""
        attributes = {"layer": self.ensure_layer(layer), "extrusion": self.axes[2]}
        entity = self.model_space.add_text(
            _escape_text(text), height=scale * self.text_height, rotation=rotation, dxfattribs=attributes
        )
        entity.set_placement(self._ocs.from_wcs(point), align=TextEntityAlignment[alignment])
        self._extent_points.append(point)

    def add_dimension(self, start: Floats, end: Floats, offset: Floats, unit: str) -> None:
        """Dimension the distance from `start` to `end`, on a line moved by the normal vector `offset`."""
        height = self.text_height
        length = float(np.linalg.norm(end - start))
        # CAD programs measure in the OCS of the dimension's plane. The text faces +x, −y or +z.
        normal = np.cross(end - start, offset)
        ocs = OCS(normal * np.sign(normal @ (1, -1, 1)))
        ucs = UCS(start, ux=ocs.ux, uy=ocs.uy)
        style = {
            "dimtxt": 1.5 * height,
            "dimtsz": 0.6 * height,
            "dimgap": 0.5 * height,
            "dimexe": height,
            "dimfxlon": 1,
            "dimfxl": 3 * height,
            "dimtad": 1,
            "dimlfac": 1,
            "dimdec": int(np.clip(5 - np.floor(np.log10(length)), 0, 8)),
            "dimzin": 8,  # Suppress trailing zeros.
            "dimdsep": ord("."),
            "dimpost": f"<> {unit}".rstrip(),
        }
        base, span = (ucs.from_wcs(Vec3(point)) for point in (start + offset, end))
        self.model_space.add_linear_dim(
            base,
            (0, 0),
            span,
            angle=span.angle_deg,
            dimstyle="Standard",
            override=style,
            dxfattribs={"layer": "DIMENSIONS"},
        ).render(ucs)
        self._extent_points += [start + offset, end + offset]

    def to_bytes(self) -> bytes:
        """Return the content of the file, which opens with a view of the whole drawing."""
        lower, upper = self.extent[:, :2]
        view_height = 1.2 * max((upper - lower) / (1.3, 1))
        self.document.set_modelspace_vport(
            view_height, (lower + upper) / 2, dxfattribs={"direction": self.axes[2]}
        )
        self.document.write(output := io.StringIO())
        return self.document.encode(output.getvalue())


def _get_unit_code(units: Units | None) -> int:
    """Return the $INSUNITS code, or 0 (unitless) without `units`. The default of ezdxf is metres."""
    return _DXF_UNITS.get(convert_quantity(f"1 {units.length}", LENGTH, SI), 0) if units else 0


def _escape_text(text: str) -> str:
    """Escape text for DXF, where ^ starts a control character, %% a symbol, and a line break a new value."""
    text = re.sub("%{2,}", lambda run: "%%%" * len(run.group()), text.replace("^", "^ "))
    return re.sub(r"[\x00-\x1f]", lambda control: "^" + chr(ord(control.group()) + 64), text)
