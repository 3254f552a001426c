"""`tension_only` overrides every limit on compression that a member inherits."""

import numpy as np
import pytest

from pyomo_truss import Load, LoadCase, Member, Node, Truss, Units
from pyomo_truss.limits.resistance import compute_resistance, is_too_slender


@pytest.mark.parametrize("buckling", [None, "euler", "ec3-c"])
def test_resistance_tension_only_ignores_inherited_limits(buckling):
    keys = {
        "max_tension": 355,
        "max_compression": 355,
        "youngs_modulus": 210_000,
        "sections": "all",
        "buckling": buckling,
        "buckling_factor": 0.8,
        "max_slenderness": 100,
    }
    truss = Truss(
        nodes=[Node("a", (0, 0), fixed="xy"), Node("b", (4000, 0), fixed="y"), Node("c", (8000, 0), "xy")],
        members=[Member("rod", ("a", "b"), tension_only=True, **keys), Member("strut", ("b", "c"), **keys)],
        load_cases=[LoadCase(1, [Load("b", (1000, 0))])],
        sections=["SHS 40x3"],
        units=Units(length="mm", force="N"),
    )
    (section,) = truss.sections
    resistance = compute_resistance(truss, np.full(2, section.area), {0: section, 1: section})
    assert resistance.compression.tolist() == [0, 355]
    assert np.isfinite(resistance.buckling).tolist() == [False, True]
    assert [is_too_slender(truss, i, section) for i in range(2)] == [False, True]
    assert resistance.compute_utilisation(np.array([[0.0, 71], [-1, 0]]))[0].tolist() == [0, 0.2]
