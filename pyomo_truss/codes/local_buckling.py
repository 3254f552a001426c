"""The effective area of a tube whose walls buckle before they yield: class 4, or slender in AISC 360."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Walls:
    """The slenderness of a tube's walls.

    Attributes:
        flats: For each pair of opposite flat sides, the width-to-thickness ratio c/t and the pair's
            fraction of the area.
        diameter_ratio: D/t of a round tube, or 0.
    """

    flats: tuple[tuple[float, float], ...] = ()
    diameter_ratio: float = 0.0

    @property
    def ratio(self) -> float:
        """D/t, or the maximum c/t."""
        return max((width_ratio for width_ratio, _ in self.flats), default=self.diameter_ratio)


def compute_max_wall_ratio(walls: Walls, curve: str, modulus: float, yield_stress: float) -> float:
    """Return the maximum D/t, or c/t of a flat wall, for which the effective area with `curve` is valid."""
    if walls.flats:
        return 500.0  # EN 1993-1-3, table 5.1
    if curve == "aisc":
        return 0.45 * modulus / yield_stress  # AISC 360, E7.2
    return 220 * 235 / 210_000 * modulus / yield_stress  # 220·ε²


def compute_eurocode_area_ratio(walls: Walls, modulus: float, yield_stress: float) -> float:
    """Return A_eff/A in uniform compression: EN 1993-1-1, table 5.2, and EN 1993-1-5, 4.4, with k_σ = 4.

    EN 1993-1-5 has no rule for a round tube, which gets √(90·ε² / (D/t)).
    """
    epsilon_squared = 235 / 210_000 * modulus / yield_stress  # ε², in any units
    area_ratio = (
        math.sqrt(90 * epsilon_squared / walls.diameter_ratio)
        if walls.diameter_ratio > 90 * epsilon_squared
        else 1.0
    )
    for width_ratio, area_fraction in walls.flats:
        if width_ratio > 42 * math.sqrt(epsilon_squared):
            plate_slenderness = width_ratio / (28.4 * 2 * math.sqrt(epsilon_squared))
            area_ratio -= area_fraction * (1 - (plate_slenderness - 0.22) / plate_slenderness**2)
    return area_ratio


def compute_aisc_area_ratio(
    walls: Walls, modulus: float, yield_stress: float, critical_stress: float
) -> float:
    """Return A_e/A at the column's stress F_cr: AISC 360, E7."""
    area_ratio = 1.0
    if walls.diameter_ratio > 0.11 * modulus / yield_stress:
        area_ratio = min(1.0, 0.038 * modulus / (yield_stress * walls.diameter_ratio) + 2 / 3)
    for width_ratio, area_fraction in walls.flats:
        if width_ratio > (limit := 1.40 * math.sqrt(modulus / critical_stress)):
            root = 1.38 * limit / width_ratio  # √(F_el / F_cr)
            area_ratio -= area_fraction * max(0.0, 1 - (1 - 0.20 * root) * root)
    return area_ratio


def compute_aisc_area_ratio_slope(walls: Walls, modulus: float, critical_stress: float) -> float:
    """Return the derivative of `compute_aisc_area_ratio` with respect to ln F_cr."""
    limit = 1.40 * math.sqrt(modulus / critical_stress)
    roots = (
        (1.38 * limit / width_ratio, area_fraction)
        for width_ratio, area_fraction in walls.flats
        if width_ratio > limit
    )
    return -sum(
        area_fraction * (0.5 - 0.20 * root) * root
        for root, area_fraction in roots
        if (1 - 0.20 * root) * root < 1
    )
