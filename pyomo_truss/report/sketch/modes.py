"""The buckling mode and the vibration modes of a design, each with the title of its panel."""

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.report.formatting import escape_unprintable, format_load_factor, format_significant
from pyomo_truss.report.sketch.scene import Scene

_MAX_MEMBERS_FOR_HIGHER_MODES = 400  # A larger design gets only its first vibration mode, for speed.


def compute_buckling_panels(scene: Scene) -> dict[str, Floats]:
    """Return the buckling mode, if any, of shape (node, axis), by panel title."""
    if (buckling := scene.design.buckling) is None:
        return {}
    title = f"Buckling mode, at {format_load_factor(buckling.factor)} × {buckling.case}"
    return {escape_unprintable(title): buckling.mode}


def compute_vibration_panels(scene: Scene) -> dict[str, Floats]:
    """Return the first three vibration modes, of shape (node, axis), by panel title."""
    vibration = scene.design.compute_vibration(
        3 if len(scene.members) <= _MAX_MEMBERS_FOR_HIGHER_MODES else 1
    )
    return {
        f"Vibration mode {index + 1}, at {format_significant(hertz, 4)} Hz": vibration.modes[index]
        for index, hertz in enumerate(vibration.frequencies)
    }


MODES = {"buckling": compute_buckling_panels, "vibration": compute_vibration_panels}
