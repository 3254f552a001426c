"""The model has the paper's equations under fixed names, and each extension only when it is used."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.latex_printer import latex_printer

from tests.solving import build_five_bar, find_violated_components, load_model

EQUATIONS = {
    "tension_limit": 9,
    "compression_limit": 9,
    "compatibility": 10,
    "axial_force": 11,
    "equilibrium": 12,
    "area_lower": 13,
    "area_upper": 13,
    "degree_lower": 14,
    "degree_upper": 14,
    "no_crossing": 15,
}


def test_build_model_plain_truss_has_only_paper_equations():
    rows = load_model("grid-2x2").component_objects(pyo.Constraint)
    assert {row.name: row.doc.split()[0] for row in rows} == {name: f"({n})" for name, n in EQUATIONS.items()}


@pytest.mark.parametrize(
    ("name", "member_count", "dof_count", "cell_count"),
    [("grid-2x2", 20, 14, 4), ("grid-3x2", 29, 20, 6), ("grid-3x3", 42, 28, 9), ("grid-4x4", 72, 46, 16)],
)
def test_build_model_grid_has_sizes_of_table_1(name, member_count, dof_count, cell_count):
    m = load_model(name)
    assert (len(m.A), len(m.equilibrium), len(m.no_crossing)) == (member_count, 2 * dof_count, cell_count)


def test_build_model_hand_computed_optimum_satisfies_all_rows():
    m = build_five_bar()
    root2 = 2**0.5
    m.A.set_values({1: 1, 2: 2.5, 3: 10, 4: 0, 5: 10 * root2})
    m.y.set_values({i: int(i != 4) for i in m.y})
    m.x.set_values(dict.fromkeys(m.x, 1))
    forces = {1: (5, -50, -50, 0, 50 * root2), 2: (0, 0, -45, 0, 50 * root2)}
    stresses = {1: (5, -20, -5, -15, 5), 2: (0, 0, -4.5, -7.25, 5)}
    displacements = {1: (5, -35, -5, -15), 2: (0, -14.5, -4.5, -14.5)}
    for k in m.cases:
        for i, force, stress in zip(m.members, forces[k], stresses[k], strict=True):
            m.N[i, k], m.sigma[i, k] = force, stress
        m.U[3, "x", k], m.U[3, "y", k], m.U[4, "x", k], m.U[4, "y", k] = displacements[k]
    assert find_violated_components(m) == []
    assert pyo.value(m.objective) == pytest.approx(33.5)
    m.y[4] = 1
    assert find_violated_components(m) == ["compression_limit[4,1]", "compression_limit[4,2]"]


@pytest.mark.parametrize(
    ("keys", "expected_names"),
    [
        ({"required": True}, {"required"}),
        ({"group": 1}, {"groups"}),
        ({"areas": (1, 20), "max_area": None}, {"z", "catalogue"}),
        ({"buckling_factor": 1}, {"buckling_factor", "buckling_limit"}),
        ({"gravity": (0, -1)}, {"gravity"}),
        ({"nodes": {4: {"max_displacement": (None, 1)}}}, {"max_displacement", "displacement_limit"}),
        ({"rules": {"require_stable": True}, "min_area": 1}, {"stability"}),
    ],
)
def test_build_model_extension_key_adds_its_components(keys, expected_names):
    m = build_five_bar(**keys)
    assert set(m.component_map()) - set(build_five_bar().component_map()) == expected_names
    latex = latex_printer(m, throw_templatization_error=True)
    for row in m.component_objects(pyo.Constraint):
        assert latex.count(f"_{row.name}}}") == 1


def test_area_bound_changed_param_is_updated():
    m = build_five_bar()
    m.max_area[2] = 7
    assert (m.A[1].bounds, m.A[2].bounds) == ((0, 20), (0, 7))
