"""Column curves and named sections against printed tables."""

from math import pi

import pytest

from pyomo_truss import Units
from pyomo_truss.codes.column_curves import compute_column_stress
from pyomo_truss.problem.tubes import create_tube

# χ of curves a0, a, b, c and d by relative slenderness, from table 6.3 of Spain's code CTE DB SE-A, which has
# the Eurocode's curves. Its row for 1.6 is left out: it gives 0.32 for curve a, but the formula gives 0.333.
CHI = {
    0.1: (1.00, 1.00, 1.00, 1.00, 1.00),
    0.2: (1.00, 1.00, 1.00, 1.00, 1.00),
    0.3: (0.99, 0.98, 0.96, 0.95, 0.92),
    0.5: (0.95, 0.92, 0.88, 0.84, 0.78),
    0.7: (0.90, 0.85, 0.78, 0.72, 0.64),
    0.8: (0.85, 0.80, 0.72, 0.66, 0.58),
    1.0: (0.73, 0.67, 0.60, 0.54, 0.47),
    1.2: (0.57, 0.53, 0.48, 0.43, 0.38),
    1.5: (0.40, 0.37, 0.34, 0.31, 0.28),
    2.0: (0.23, 0.22, 0.21, 0.20, 0.18),
    3.0: (0.11, 0.10, 0.10, 0.10, 0.09),
}
# φ, F_y, K·L/r and φ·F_cr, in ksi, from AISC's manuals: table 4-22 of the 14th edition, and for slender
# columns table 3-36 of the second LRFD edition, which has the same curve with another φ.
F_CR = [
    (0.90, 50, 10, 44.7),
    (0.90, 50, 24, 43.1),
    (0.90, 46, 20, 40.3),
    (0.90, 36, 24, 31.4),
    (0.85, 36, 50, 26.83),
    (0.85, 36, 81, 21.66),
    (0.85, 36, 100, 18.08),
    (0.85, 36, 133, 12.06),
    (0.85, 36, 134, 11.88),
    (0.85, 36, 161, 8.23),
    (0.85, 36, 199, 5.39),
]
# The area in cm² and the minimum inertia in cm⁴, from the British tables of hot-finished hollow sections as
# the steelsnakes package lists them.
TUBES = {
    "SHS 70x10": (22.9, 133),
    "SHS 80x3.2": (9.72, 95.0),
    "SHS 100x100x6.3": (23.2, 336),
    "SHS 120x12.5": (52.1, 982),
    "SHS 140x16": (76.6, 1920),
    "SHS 150x4": (23.2, 821),
    "RHS 50x30x3.2": (4.60, 6.20),
    "RHS 50x30x6.3": (8.07, 8.50),
    "RHS 80x40x8": (16.0, 32.1),
    "RHS 100x50x4": (11.2, 46.2),
    "rhs 60 × 100 × 3.6": (10.9, 64.8),
    "CHS\N{NO-BREAK SPACE}42,4x3,2": (3.94, 7.62),
    "CHS 88.9x10": (24.8, 196),
    "CHS 114.3x4": (13.9, 211),
    "CHS 168.3x12.5": (61.2, 1870),
}
# The area and the minimum inertia of cold-formed sections, from the same source, and the maximum inertia of
# an RHS. The wall thicknesses cover all three ranges of corner radius.
COLD_FORMED = {
    "CF SHS 25x2": (1.74, 1.48),
    "CF SHS 60x60x6": (12.0, 56.1),
    "cf shs 100x3": (11.4, 177),
    "CF SHS 180x12.5": (77.0, 3410),
    "CFSHS 300x8": (91.2, 12800),
    "CF RHS 50x25x2": (2.74, 2.81, 8.38),
    "CF RHS 80x50x5": (11.4, 42.3, 89.2),
    "CF RHS 100x200x4": (22.9, 411, 1200),
    "CF RHS 500x300x6.3": (97.8, 15800, 34300),
    "CF RHS 500x300x12.5": (187, 28700, 62700),
    "CF CHS 114.3x6": (20.4, 300),
}


def test_column_stress_eurocode_curves_match_table():
    for relative_slenderness, row in CHI.items():
        slenderness = relative_slenderness * pi * (210_000 / 355) ** 0.5
        curves = ("ec3-a0", "ec3-a", "ec3-b", "ec3-c", "ec3-d")
        assert (
            tuple(round(compute_column_stress(curve, 210_000, slenderness, 355) / 355, 2) for curve in curves)
            == row
        )


@pytest.mark.parametrize(("phi", "yield_stress", "slenderness", "expected"), F_CR)
def test_column_stress_aisc_curve_matches_table(phi, yield_stress, slenderness, expected):
    last_digit = 0.1 if phi == 0.9 else 0.01
    stress = phi * compute_column_stress("aisc", 29_000, slenderness, yield_stress)
    assert stress == pytest.approx(expected, abs=0.51 * last_digit)


def test_column_stress_euler_curve_is_capped_at_yield_stress():
    assert compute_column_stress("euler", 210_000, 100, 355) == pytest.approx(207.26, abs=0.01)
    assert compute_column_stress("euler", 210_000, 50, 355) == 355


@pytest.mark.parametrize("name", TUBES)
def test_create_tube_hot_finished_matches_table(name):
    section = create_tube(name, Units("cm", "kN"))
    assert (section.area, section.inertia) == pytest.approx(TUBES[name], rel=0.005)


@pytest.mark.parametrize(("name", "expected"), COLD_FORMED.items())
def test_create_tube_cold_formed_matches_table(name, expected):
    section = create_tube(name, Units("cm", "kN"))
    properties = tuple(filter(None, (section.area, section.inertia, section.major_inertia)))
    assert properties == pytest.approx(expected, rel=0.005)
