"""Panels that summarise a design over all cases: its sections, governing checks and force envelope."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_truss.report.formatting import RELATIVE_NOISE, escape_unprintable, format_significant
from pyomo_truss.report.quantities import compute_force_envelope
from pyomo_truss.report.sketch.scene import Scene
from pyomo_truss.report.sketch.style import CHECK_COLOURS, ENVELOPE_COLOURS, MEMBER, SECTION_COLOURS, UNLOADED


@dataclass(frozen=True)
class Overview:
    """A category and a label for each member of a design."""

    title: str
    categories: list[str]
    labels: list[str]
    colours: dict[str, str]  # by category, in the order of the legend
    has_ids: bool = False  # whether ids are written, whatever the option `labels` is


def create_section_overview(scene: Scene) -> Overview:
    """Give the most frequent sections a colour and a letter. A member without a section uses its area."""
    names = [
        (scene.format_area(area) if section is None else escape_unprintable(section))
        + (f", {orientation}" if orientation else "")
        for section, area, orientation in zip(scene.sections, scene.areas, scene.orientations, strict=True)
    ]
    by_area = dict.fromkeys(names[index] for index in np.argsort(scene.areas, kind="stable"))
    frequent = sorted(by_area, key=names.count, reverse=True)[: len(SECTION_COLOURS)]
    letters = {name: chr(ord("A") + n) for n, name in enumerate(name for name in by_area if name in frequent)}
    categories = {name: f"{letter}: {name}" for name, letter in letters.items()}
    colours = dict(zip(categories.values(), SECTION_COLOURS, strict=False)) | {"Others": UNLOADED}
    labels = [letters.get(name, name) for name in names]
    return Overview("Sections", [categories.get(name, "Others") for name in names], labels, colours)


def create_size_overview(scene: Scene) -> Overview:
    """Return the section overview, or label each member with its area if no section is named."""
    if any(section is not None for section in scene.sections):
        return create_section_overview(scene)
    labels = [format_significant(scene.display.convert_value(area, "area"), 3) for area in scene.areas]
    category = escape_unprintable(scene.display.format_title("Area"))
    return Overview("", [category] * len(labels), labels, {category: MEMBER})


def create_id_overview(scene: Scene) -> Overview:
    count = len(scene.members)
    return Overview("Nodes and members", [""] * count, [""] * count, {"": UNLOADED}, has_ids=True)


def create_governing_overview(scene: Scene) -> Overview:
    categories = [governs.check.capitalize() if governs else "No force" for governs in scene.governs]
    labels = [f"{governs.ratio:.0%}" if governs else "" for governs in scene.governs]
    colours = {check.capitalize(): colour for check, colour in CHECK_COLOURS.items()} | {"No force": UNLOADED}
    return Overview("Governing check", categories, labels, colours)


def create_envelope_overview(scene: Scene) -> Overview:
    """Label each member with its maximum tension and compression over the strength cases."""
    assert scene.forces is not None
    envelope = compute_force_envelope(scene.forces * scene.display.convert_value(1, "force"), scene.truss)
    noise = 10 * RELATIVE_NOISE * np.abs(envelope).max()
    categories = []
    labels = []
    for minimum, maximum in zip(*envelope, strict=True):
        tension = [maximum] if maximum > noise else []
        compression = [minimum] if minimum < -noise else []
        # The order of ENVELOPE_COLOURS is: no force, only tension, only compression, both.
        categories.append(list(ENVELOPE_COLOURS)[len(tension) + 2 * len(compression)])
        labels.append("\n".join(format_significant(force, 3) for force in tension + compression))
    title = escape_unprintable(scene.display.format_title("Envelope of forces", "force"))
    return Overview(title, categories, labels, ENVELOPE_COLOURS)


def split_envelope_overview(scene: Scene, envelope: Overview) -> list[Overview]:
    """Return an overview of the tensions in `envelope`, and one of the compressions, with one-line labels."""
    overviews = []
    for name, is_compression in (("tension", False), ("compression", True)):
        labels = [
            "".join(line for line in label.splitlines() if line.startswith("-") == is_compression)
            for label in envelope.labels
        ]
        title = escape_unprintable(scene.display.format_title(f"Envelope of forces: {name}", "force"))
        overviews.append(replace(envelope, title=title, labels=labels))
    return overviews


OVERVIEWS = {
    "sections": create_section_overview,
    "ids": create_id_overview,
    "governs": create_governing_overview,
    "envelope": create_envelope_overview,
}
