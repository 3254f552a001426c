"""Input checks for imposed deformations that are probably in other units."""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.formatting import format_entities

# The maximum plausible initial strain is this multiple of max_tension / youngs_modulus, within the range.
# That ratio is large in a nondimensional problem.
_YIELD_STRAIN_FACTOR = 10
_MAX_STRAIN_RANGE = (0.02, 1.0)
_MAX_SETTLEMENT = 0.1  # As a fraction of the diagonal of the nodes' bounding box.


def find_deformation_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield a finding for thermal strains, initial strains and settlements that are implausibly large."""
    yield_strains = truss.member_values("max_tension") / truss.member_values("youngs_modulus")
    max_strains = np.clip(_YIELD_STRAIN_FACTOR * yield_strains, *_MAX_STRAIN_RANGE)
    for noun, strains, remedy in (
        (
            "thermal_expansion × temperature",
            truss.initial_strains - truss.stated_strains,
            "The thermal_expansion of steel is 12e-6 per K, not 12.",
        ),
        (
            "initial strain",
            truss.stated_strains,
            'A bare strain is a ratio: for a percentage, write "0.1 %".',
        ),
    ):
        magnitudes = np.abs(strains).max(axis=1)
        if members := format_entities(truss.members, magnitudes > max_strains):
            yield Finding(
                "implausible-deformation",
                f"The {noun} of {members} is up to {magnitudes.max():g}, far beyond the elastic range. "
                f"{remedy}",
            )
    settlements = np.linalg.norm(truss.settlements, axis=1).max(axis=1)
    is_large = settlements > _MAX_SETTLEMENT * np.linalg.norm(np.ptp(truss.input_coordinates, axis=0))
    if truss.units and (nodes := format_entities(truss.nodes, is_large)):
        yield Finding(
            "implausible-deformation",
            f"The settlement of {nodes} is up to {settlements.max():g} {truss.units.length}, which is over "
            f'{_MAX_SETTLEMENT:.0%} of the size of the truss. Give it with its unit, such as "-30 mm".',
        )
