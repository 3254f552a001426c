"""Changes that a user may make to the five-bar model, each with its optimum.

The optima are SCIP's, on the changed Pyomo model itself. `pytest --exhaustive` recomputes them.
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from tests.solving import build_five_bar

CHANGES = {}  # By name: a function that builds the changed model, and its optimum.
SECTIONS = {"areas": (1, 3, 8, 11, 15), "min_area": 0, "max_area": None}
DEFLECTION = {4: {"max_displacement": (None, 12)}}


def register_change(name, optimum, apply_change, **truss):
    def build():
        m = build_five_bar(**truss)
        apply_change(m)
        return m

    CHANGES[name] = build, optimum


def register_function(optimum, **truss):
    """Return a decorator that registers a change under the name of its function."""

    def register(function):
        register_change(function.__name__.replace("_", " "), optimum, function, **truss)
        return function

    return register


def add_rows(expressions):
    def add(m):
        m.user_row = pyo.ConstraintList()
        for expression in expressions(m):
            m.user_row.add(expression)

    return add


def set_objective(m, expression, sense=pyo.minimize):
    m.objective.deactivate()
    m.new_objective = pyo.Objective(expr=expression, sense=sense)


def deactivate(name):
    return lambda m: m.find_component(name).deactivate()


register_change("row on A", 34.5, add_rows(lambda m: [m.A[1] + m.A[2] >= 6]))
register_change("equality on A", 41.5392, add_rows(lambda m: [m.A[1] == m.A[3]]))
register_change("ranged row", 43.2639, add_rows(lambda m: [(4, m.A[5] - m.A[4], 9)]))
register_change("row on y", 34.5, add_rows(lambda m: [m.y[4] + m.y[1] >= 2]), min_area=0.5)
register_change("row on x", 34.5, add_rows(lambda m: [m.x[3] + m.y[5] <= 1]))
register_change("row on N", 34.5, add_rows(lambda m: [m.N[3, k] >= -30 for k in m.cases]))
register_change("row across load cases", 34.5, add_rows(lambda m: [m.N[5, 1] + m.N[5, 2] <= 100]))
register_change("row on sigma", 35.75, add_rows(lambda m: [m.sigma[5, k] <= 4 for k in m.cases]))
register_change(
    "row on sigma of an absent member", 34.5, add_rows(lambda m: [m.sigma[4, k] >= -10 for k in m.cases])
)
register_change("row on two stresses", 35.25, add_rows(lambda m: [m.sigma[5, 1] - m.sigma[4, 1] <= 12]))
register_change("row on U", 48.8553, add_rows(lambda m: [m.U[4, "y", k] >= -10 for k in m.cases]))
register_change("row on two displacements", 34.5, add_rows(lambda m: [m.U[4, "y", 1] - m.U[3, "y", 1] <= 8]))
register_change(
    "row on U at a support", 47.1482, add_rows(lambda m: [m.U[4, "y", 2] - m.U[2, "y", 2] >= -10])
)
register_change("row on U and A", 38.199, add_rows(lambda m: [m.A[1] - m.U[4, "y", 2] <= 13]))
register_change("existing member of zero area", 34.5, lambda m: m.y[4].fix(1))
register_change("excluded member", 34.5, lambda m: m.y[5].fix(0))
register_change("fixed area", 38.5784, lambda m: m.A[4].fix(2))
register_change("fixed force", 47.7337, lambda m: m.N[4, 1].fix(-20))
register_change("fixed stress", 36.5833, lambda m: m.sigma[5, 2].fix(3))
register_change("fixed displacement", 55.1483, lambda m: m.U[4, "y", 2].fix(-9))
register_change("upper bound on A", 34.5, lambda m: m.A[5].setub(10))
register_change("lower bound on A", 34.5, lambda m: m.A[4].setlb(1))
register_change("bound on N", 34.5, lambda m: m.N.setub(55))
register_change("bound on sigma", 34.5, lambda m: m.sigma.setlb(-10))
register_change("bound on U", 49.8501, lambda m: m.U.setlb(-12))
register_change("bound on y", 34.5, lambda m: m.y[4].setlb(1), min_area=1)
register_change("load", 33.25, lambda m: m.P[3, "x", 1].set_value(-30))
register_change("load on a new axis", 32.5, lambda m: m.P[4, "x", 1].set_value(80))
register_change("no load", 0, lambda m: m.P.store_values(0))
register_change("max_tension", 23, lambda m: m.max_tension.store_values(10))
register_change("max_compression", 34.5, lambda m: m.max_compression[3].set_value(2.5))
register_change("min_area", 36, lambda m: m.min_area.store_values(3))
register_change("min_area above max_area", 34.5, lambda m: m.min_area[5].set_value(25))
register_change("max_area", 39.9858, lambda m: m.max_area.store_values(10))
register_change("max_area of zero", 34.5, lambda m: m.max_area[5].set_value(0))
register_change("min_degree", 34.5, lambda m: m.min_degree[3].set_value(3), min_area=1)
register_change("max_degree", 34.5, lambda m: m.max_degree[4].set_value(2))
register_change(
    "max_displacement", 48.8553, lambda m: m.max_displacement[4, "y"].set_value(10), nodes=DEFLECTION
)
register_change("gravity", 45.8095, lambda m: m.gravity["y", 2].set_value(-1), gravity=(0, -0.1))
register_change("buckling_factor", 46.8199, lambda m: m.buckling_factor.store_values(0.3), buckling_factor=5)

register_change(
    "without degree_lower", 33.5, deactivate("degree_lower"), nodes={3: {"min_degree": 3}}, min_area=1
)
register_change("without degree_upper", 33.5, deactivate("degree_upper"), nodes={4: {"max_degree": 2}})
register_change(
    "without no_crossing", 39.9858, deactivate("no_crossing"), rules={"allow_crossing": False}, max_area=10
)
register_change("without required", 33.5, deactivate("required"), required=True, min_area=1)
register_change("without groups", 33.5, deactivate("groups"), members={1: {"group": "g"}, 3: {"group": "g"}})
register_change(
    "without same_area", 35.25, deactivate("groups.same_area"), members={4: {"group": 1}, 5: {"group": 1}}
)
register_change("without catalogue", 33.5, deactivate("catalogue"), **SECTIONS)
register_change("without one member's catalogue", 35, deactivate("catalogue.area[5]"), **SECTIONS)
register_change(
    "with two sections at once",
    35.2132,
    deactivate("catalogue.one_section"),
    **{**SECTIONS, "areas": (1, 2, 8, 15)},
)
register_change("without displacement_limit", 33.5, deactivate("displacement_limit"), nodes=DEFLECTION)
register_change(
    "without one displacement_limit", 39.7281, deactivate("displacement_limit[4,y,1]"), nodes=DEFLECTION
)
register_change("without buckling_limit", 33.5, deactivate("buckling_limit"), buckling_factor=0.3)
register_change("without one buckling_limit", 33.5, deactivate("buckling_limit[2,1]"), buckling_factor=2)
register_change(
    "with stability", 34.5, add_rows(lambda m: [m.A[1] >= 2]), rules={"require_stable": True}, min_area=1
)
register_change("excluded section", 36.2132, lambda m: m.z[3, 3].fix(0), **SECTIONS)
register_change("max_area below a section", 36.2132, lambda m: m.max_area[5].set_value(12), **SECTIONS)

register_change("objective with a constant", -933, lambda m: set_objective(m, 2 * m.objective.expr - 1000))
register_change("objective with an optimum of zero", 0, lambda m: set_objective(m, m.objective.expr - 33.5))
register_change("constant objective", 7, lambda m: set_objective(m, 7))
register_change("maximised objective", 66.5, lambda m: set_objective(m, 100 - m.objective.expr, pyo.maximize))
register_change("heaviest truss", 116.5685, lambda m: m.objective.set_sense(pyo.maximize))
register_change("fewest members", 4, lambda m: set_objective(m, sum(m.y.values())))
register_change(
    "cost of joints", 46.5, lambda m: set_objective(m, m.objective.expr + 3 * sum(m.x.values()) + m.y[5])
)
register_change("objective on N", 34.5, lambda m: set_objective(m, m.objective.expr + 0.2 * m.N[5, 2]))
register_change("objective set in place", 34.5, lambda m: m.objective.set_value(m.objective.expr + m.A[5]))


@register_function(11.4142, rules={"require_stable": True}, min_area=1)
def apply_load_that_needs_a_brace(m):
    m.P.store_values(0)
    m.P[3, "x", 1] = 50


@register_function(10, rules={"require_stable": True}, min_area=1)
def deactivate_stability(m):
    apply_load_that_needs_a_brace(m)
    m.stability.deactivate()


@register_function(34.5)
def add_deactivated_rows(m):
    add_rows(lambda m: [m.A[1] >= 30, m.A[1] * m.A[2] >= 1, m.A[1] >= 2])(m)
    m.user_row[1].deactivate()
    m.user_row[2].deactivate()


@register_function(33.5)
def add_deactivated_block(m):
    m.extra = pyo.Block()
    m.extra.impossible = pyo.Constraint(expr=m.A[1] ** 2 <= -1)
    m.extra.objective = pyo.Objective(expr=m.A[1])
    m.extra.deactivate()


@register_function(57.1794)
def minimise_largest_area(m):
    m.largest = pyo.Var()
    m.upper_bound = pyo.Constraint(m.members, rule=lambda m, i: m.A[i] <= m.largest)
    set_objective(m, m.objective.expr + 2 * m.largest)


@register_function(38.6274)
def add_integer_areas_in_blocks(m):
    def declare_multiple(block, i):
        block.count = pyo.Var(domain=pyo.NonNegativeIntegers)
        block.area = pyo.Constraint(expr=m.A[i] == 2 * block.count)

    m.multiples = pyo.Block(m.members, rule=declare_multiple)


@register_function(36.5)
def add_big_m_surcharge(m):
    m.is_large = pyo.Var(m.members, domain=pyo.Binary)
    m.big_m_row = pyo.Constraint(m.members, rule=lambda m, i: m.A[i] <= 12 + 1e8 * m.is_large[i])
    set_objective(m, m.objective.expr + 3 * sum(m.is_large.values()))


@register_function(34.5)
def add_big_m_stress_limit(m):
    m.big_m_row = pyo.Constraint(m.cases, rule=lambda m, k: m.sigma[5, k] <= 4 + 1e4 * (1 - m.y[5]))


@register_function(34.5)
def add_transformed_disjunction(m):
    m.disjunction = Disjunction(expr=[[m.A[1] >= 4], [m.A[2] >= 4]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)


@register_function(34.5)
def add_piecewise_cost(m):
    m.price = pyo.Var()
    m.curve = pyo.Piecewise(
        m.price, m.A[5], pw_pts=[0, 5, 20], f_rule=[0, 2, 3], pw_constr_type="EQ", pw_repn="INC"
    )
    set_objective(m, m.objective.expr + m.price)


@register_function(-10.4756)
def maximise_stiffness(m):
    m.budget = pyo.Constraint(expr=m.objective.expr <= 45)
    m.U[4, "y", 2].setub(0)
    set_objective(m, m.U[4, "y", 2], pyo.maximize)


@register_function(76.9847)
def minimise_weight_and_deflection(m):
    m.deflection = pyo.Var(bounds=(0, None))
    m.deflection_bound = pyo.Constraint(m.cases, rule=lambda m, k: -m.U[4, "y", k] <= m.deflection)
    set_objective(m, m.objective.expr + 3 * m.deflection)


@register_function(38.5)
def add_param_and_expression(m):
    m.min_total = pyo.Param(initialize=1, mutable=True)
    m.chords = pyo.Expression(expr=m.A[1] + m.A[3])
    m.user_row = pyo.Constraint(expr=m.chords / m.min_total**2 >= 1)
    m.min_total = 4


@register_function(34.5)
def add_product_with_fixed_variable(m):
    m.factor = pyo.Var()
    m.factor.fix(2)
    m.user_row = pyo.Constraint(expr=m.factor * m.A[1] >= 6)


@register_function(34.5)
def add_variable_with_zero_coefficient(m):
    m.weight = pyo.Param(initialize=0, mutable=True)
    m.unused = pyo.Var(bounds=(2, 3))
    m.user_row = pyo.Constraint(expr=m.A[1] + m.weight * m.unused >= 2)


@register_function(48.6482)
def use_names_of_extensions(m):
    m.z = pyo.Var(bounds=(2, 5))
    m.gravity = pyo.Param(initialize=9.81)
    m.max_displacement = pyo.Var(bounds=(0, 10))
    m.stability = pyo.Constraint(expr=m.A[1] >= m.z)
    m.required = pyo.Constraint(expr=-m.U[4, "y", 2] <= m.max_displacement)
    m.force_upper = pyo.Constraint(expr=m.A[2] >= 3)


register_change("product of two binaries", 34.5, add_rows(lambda m: [m.y[1] * m.y[5] == 0]))
register_change(
    "product of three binaries",
    34,
    lambda m: set_objective(m, m.objective.expr + 0.5 * m.y[1] * m.y[2] * m.y[5]),
)
register_change(
    "square of binaries", 34, lambda m: set_objective(m, m.objective.expr + (m.y[1] + m.y[5]) ** 2 / 8)
)
register_change(
    "area times its own binary", 27.6421, lambda m: set_objective(m, sum(m.A[i] * m.y[i] for i in m.members))
)
register_change(
    "area times another binary", 34.5, add_rows(lambda m: [m.A[2] >= 3 * m.y[5], m.A[1] * m.y[5] >= 1.5])
)
register_change(
    "reward on a product", 21.5, lambda m: set_objective(m, m.objective.expr - 1.1 * m.A[3] * (1 - m.y[4]))
)
register_change("force times a binary", 34.5, add_rows(lambda m: [m.N[2, 1] * m.y[5] >= -40]))
register_change(
    "bounded displacement times a binary",
    45.2152,
    add_rows(lambda m: [m.U[4, "y", 1] * m.y[5] >= -9]),
    nodes=DEFLECTION,
)
register_change(
    "one of two areas",
    34.5,
    lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.A, index=[1, 5], sos=1)),
)


@register_function(32.3)
def add_integer_times_binary(m):
    m.count = pyo.Var(domain=pyo.NonNegativeIntegers)
    add_rows(lambda m: [m.count <= m.A[5] / 4])(m)
    set_objective(m, m.objective.expr - 0.4 * m.count * m.y[1])


@register_function(34.5)
def add_weighted_sos2(m):
    m.sos = pyo.SOSConstraint(rule=lambda m: ([m.A[1], m.A[5], m.A[4]], [1, 3, 2]), sos=2)


@register_function(34.2219)
def add_piecewise_cost_as_sos2(m):
    m.price = pyo.Var()
    m.curve = pyo.Piecewise(m.price, m.A[5], pw_pts=[0, 5, 20], f_rule=[0, 0.6, 0.8], pw_constr_type="EQ")
    set_objective(m, m.objective.expr + m.price)
