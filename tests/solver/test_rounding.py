"""Rounding up to the catalogue keeps a section that is feasible."""

import pyomo.environ as pyo

import pyomo_truss
from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss
from tests import solving


def test_rounding_with_row_demanding_tension_keeps_the_smallest_section():
    nodes = [Node("top", (0.0, 1.0), "xy"), Node("end", (0.0, 0.0), "x")]
    limits = {"max_tension": 10.0, "max_compression": 10.0, "youngs_modulus": 1000.0, "density": 1.0}
    hanger = Member(1, ("top", "end"), areas=(1.0, 2.0), **limits)
    model = pyomo_truss.build_model(Truss(nodes, [hanger], [LoadCase("c", [Load("end", (0.0, -5.0))])]))
    model.min_tension = pyo.Constraint(expr=model.N[1, "c"] >= 3 * model.z[1, 0])
    solving.assert_optimum(model, 1.0)
