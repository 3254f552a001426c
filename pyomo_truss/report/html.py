"""Templates that escape the user's text, and images embedded as data URLs."""

import io
import re
from base64 import b64encode
from typing import TYPE_CHECKING

from pyomo_truss.report import formatting

if TYPE_CHECKING:
    from jinja2 import Template

    from pyomo_truss.report.sketch.figure import ReportFigure

MAX_IMAGE_BYTES = 400_000
MAX_SVG_PATHS = 3000  # A figure with more paths is embedded as PNG.


def load_template(name: str) -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "printable": formatting.escape_unprintable,
        "count": formatting.format_count,
        "subscripts": _format_subscripts,
    }
    environment.globals["formatting"] = formatting
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _format_subscripts(text: str) -> str:
    """Return `text` as escaped HTML, with subscripts in symbols such as N_c,Rd and f_y."""
    from markupsafe import Markup, escape

    return Markup(re.sub(r"\b([ANf])_([tc],Rd|Ed|eff|[ty])\b", r"\1<sub>\2</sub>", str(escape(text))))


def to_data_url(figure: "ReportFigure", max_bytes: int = MAX_IMAGE_BYTES) -> str:
    """Return `figure` as a data URL of an image of at most `max_bytes`: SVG if that fits, or else PNG."""
    path_count = sum(len(collection.get_paths()) for axes in figure.axes for collection in axes.collections)
    if path_count <= MAX_SVG_PATHS and len(svg := figure.to_bytes("svg", transparent=True)) <= max_bytes:
        return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
    dpi = 150.0
    while len(png := _quantise_png(figure.to_bytes("png", transparent=True, dpi=dpi))) > max_bytes:
        # The size is roughly proportional to dpi², and 0.9 is a margin.
        dpi *= 0.9 * (max_bytes / len(png)) ** 0.5
    return f"data:image/png;base64,{b64encode(png).decode()}"


def _quantise_png(png: bytes) -> bytes:
    """Return `png` with a palette of 256 colours, which suffices for a drawing and is much smaller."""
    from PIL import Image  # Matplotlib depends on it.

    Image.open(io.BytesIO(png)).quantize().save(output := io.BytesIO(), "png")
    return output.getvalue()
