"""The compressive stress at which a column fails by flexural buckling."""

import math

from pyomo_truss.codes.local_buckling import (
    Walls,
    compute_aisc_area_ratio,
    compute_aisc_area_ratio_slope,
    compute_eurocode_area_ratio,
)

# α of EN 1993-1-1, table 6.1.
_IMPERFECTION_FACTORS = {"ec3-a0": 0.13, "ec3-a": 0.21, "ec3-b": 0.34, "ec3-c": 0.49, "ec3-d": 0.76}
CURVES = ("euler", *_IMPERFECTION_FACTORS, "aisc")
NO_CURVE = "none"  # The value of `buckling` that disables the default curve.


def compute_column_stress(
    curve: str, modulus: float, slenderness: float, yield_stress: float, walls: Walls | None = None
) -> float:
    """Return the buckling stress χ·f_y (F_cr in AISC 360) on the gross area, before any resistance factor.

    `curve` is one of CURVES, and `slenderness` is K·L/r. With `walls`, the stress allows for their local
    buckling, by the effective area of AISC 360 for "aisc" and of the Eurocode for any other curve.
    """
    _, reduction, area_ratio = compute_column_factors(curve, modulus, slenderness, yield_stress, walls)
    return yield_stress * reduction * area_ratio


def compute_column_factors(
    curve: str, modulus: float, slenderness: float, yield_stress: float, walls: Walls | None = None
) -> tuple[float, float, float]:
    """Return the relative slenderness λ̄, χ, and A_eff/A. The arguments are as in `compute_column_stress`."""
    area_ratio = 1.0
    if walls and yield_stress and curve != "aisc":
        area_ratio = compute_eurocode_area_ratio(walls, modulus, yield_stress)  # λ̄ uses A_eff.
    relative_slenderness = slenderness / math.pi * math.sqrt(area_ratio * yield_stress / modulus)
    reduction = compute_reduction_factor(curve, relative_slenderness)
    if walls and yield_stress * reduction and curve == "aisc":
        area_ratio = compute_aisc_area_ratio(walls, modulus, yield_stress, yield_stress * reduction)
    return relative_slenderness, reduction, area_ratio


def format_curve_formula(curve: str) -> str:
    """Return the formula of `compute_reduction_factor` with its clause, for a report."""
    if curve == "euler":
        return "χ = min(1, 1/λ̄²), for a perfect column. No code allows it for a real one."
    if curve == "aisc":
        return "χ = 0.658^(λ̄²) up to λ̄ = 1.5, and then 0.877/λ̄² (AISC 360, E3)."
    return (
        "χ = min(1, 1/(Φ + √(Φ² − λ̄²))), with Φ = (1 + α·(λ̄ − 0.2) + λ̄²)/2 and "
        f"α = {_IMPERFECTION_FACTORS[curve]} (EN 1993-1-1, 6.3.1.2)."
    )


def compute_column_slope(
    curve: str, modulus: float, slenderness: float, yield_stress: float, walls: Walls | None = None
) -> float:
    """Return the derivative of ln `compute_column_stress` with respect to ln `slenderness`."""
    relative_slenderness, reduction, area_ratio = compute_column_factors(
        curve, modulus, slenderness, yield_stress, walls
    )
    slope = _compute_reduction_slope(curve, relative_slenderness)
    if walls and curve == "aisc":
        slope *= 1 + compute_aisc_area_ratio_slope(walls, modulus, yield_stress * reduction) / area_ratio
    return slope


def compute_reduction_factor(curve: str, relative_slenderness: float) -> float:
    """Return χ, the buckling stress over the yield stress, at λ̄ = √(f_y / σ_Euler)."""
    lambda_squared = relative_slenderness * relative_slenderness
    if curve == "euler":
        return 1 / max(1.0, lambda_squared)
    if curve == "aisc":  # AISC 360, equations E3-2 and E3-3
        return 0.658**lambda_squared if lambda_squared <= 2.25 else 0.877 / lambda_squared
    # EN 1993-1-1, equation 6.49
    phi = (1 + _IMPERFECTION_FACTORS[curve] * (relative_slenderness - 0.2) + lambda_squared) / 2
    return min(1.0, 1 / (phi + math.sqrt(phi - relative_slenderness) * math.sqrt(phi + relative_slenderness)))


def _compute_reduction_slope(curve: str, relative_slenderness: float) -> float:
    """Return the derivative of ln χ with respect to ln λ̄."""
    lambda_squared = relative_slenderness * relative_slenderness
    if curve == "euler":
        return -2.0 if lambda_squared > 1 else 0.0
    if curve == "aisc":
        return 2 * lambda_squared * math.log(0.658) if lambda_squared <= 2.25 else -2.0
    if (chi := compute_reduction_factor(curve, relative_slenderness)) == 1:
        return 0.0
    # χ is a root of λ̄²·χ² − 2·Φ·χ + 1 = 0.
    return (_IMPERFECTION_FACTORS[curve] * relative_slenderness + 2 * lambda_squared * (1 - chi)) / (
        lambda_squared * chi - 1 / chi
    )
