"""`adopt` reports the location of a missing or wrong row, and how it differs from the correct one."""

import random
import re

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import EqualityExpression

import pyomo_truss
from pyomo_truss.model.polynomial import PolynomialExpander, split_into_inequalities, to_expression
from tests.adoption.student_models import MODEL_BUILDERS, build_paper_model
from tests.solving import load_truss, solve

ROOT_HALF = 0.5**0.5


def replace_row(name, relation):
    return lambda m: m.find_component(name).set_value(relation(m))


def deactivate(name):
    return lambda m: m.find_component(name).deactivate()


def use_stress_bound(m):
    m.tension[4, 1].deactivate()
    m.stress[4, 1].setub(5)


def add_support_equilibrium(m):
    m.support_rows = pyo.ConstraintList()
    for k in (1, 2):
        for chord, diagonal in ((1, 5), (3, 4)):
            m.support_rows.add(m.force[chord, k] + ROOT_HALF * m.force[diagonal, k] == 0)
            m.support_rows.add(m.force[diagonal, k] == 0)


def sum_binaries(m, *members):
    return sum(m.exists[i] for i in members)


FIVE_BAR_ERRORS = {
    "(12) at node 3, y, case 1: the load has the wrong sign, in 'balance[3,y,1]'": (
        lambda m: m.nodal_load[3, "y", 1].set_value(50)
    ),
    "(12) at node 4, x, case 2: the load is missing": lambda m: m.nodal_load[4, "x", 2].set_value(0),
    "(12) at node 4, y, case 1: the load is -50, and not 0": lambda m: m.nodal_load[4, "y", 1].set_value(-50),
    "(12) at node 3, x, case 2: the row is missing": deactivate("balance[3,x,2]"),
    "(12) at node 3, x, case 1: the term in force[4,1] has the wrong sign": replace_row(
        "balance[3,x,1]", lambda m: m.force[1, 1] - ROOT_HALF * m.force[4, 1] == 5
    ),
    "(12) at node 3, x, case 1: the term in force[4,1] has the coefficient 0.7071, and not 0.707106781187": (
        replace_row("balance[3,x,1]", lambda m: m.force[1, 1] + 0.7071 * m.force[4, 1] == 5)
    ),
    "(12) at node 3, x, case 1: the term in force[4,1] is missing": replace_row(
        "balance[3,x,1]", lambda m: m.force[1, 1] == 5
    ),
    "(12) at node 3, x, case 1: the term in force[2,1] does not belong": replace_row(
        "balance[3,x,1]", lambda m: m.force[1, 1] + ROOT_HALF * m.force[4, 1] + m.force[2, 1] == 5
    ),
    "(12) at node 3, x, case 1: 'balance[3,x,1]' is an inequality, and should be an equation": replace_row(
        "balance[3,x,1]", lambda m: m.force[1, 1] + ROOT_HALF * m.force[4, 1] >= 5
    ),
    "(12) at node 1, x, case 1: "
    "a support takes any force there, so 'support_rows[1]'": add_support_equilibrium,
    "(9) for member 2, case 1: the limit in tension is 5, and not 20": replace_row(
        "tension[2,1]", lambda m: m.stress[2, 1] * m.exists[2] <= 5 * m.exists[2]
    ),
    "(9) for member 4, case 2: the limit in compression is missing": deactivate("compression[4,2]"),
    "(9) for member 4, case 2: the limit in compression has the wrong sign": replace_row(
        "compression[4,2]", lambda m: m.stress[4, 2] * m.exists[4] >= 5 * m.exists[4]
    ),
    "(9) for member 4, case 2: the inequality has the wrong direction": replace_row(
        "tension[4,2]", lambda m: m.stress[4, 2] * m.exists[4] >= 5 * m.exists[4]
    ),
    "(9) for member 4, case 1: "
    "in 'tension[4,1]', the limit holds even when the member is absent": replace_row(
        "tension[4,1]", lambda m: m.stress[4, 1] <= 5
    ),
    "(9) for member 4, case 1: in the bounds of 'stress[4,1]', the limit holds even when": use_stress_bound,
    "(9) for member 4, case 1: in 'tension[4,1]', the stress of an absent member is limited too": replace_row(
        "tension[4,1]", lambda m: m.stress[4, 1] <= 5 * m.exists[4]
    ),
    "(9) for member 4, case 1: the limit in tension is 6, and not 5": replace_row(
        "tension[4,1]", lambda m: m.stress[4, 1] <= 6 + 1e6 * (1 - m.exists[4])
    ),
    "(10) for member 4, case 1: "
    "the terms in disp[3,x,1], disp[3,y,1] are 1.41421 times too large": replace_row(
        "hooke[4,1]", lambda m: m.stress[4, 1] == ROOT_HALF * (m.disp[3, "x", 1] + m.disp[3, "y", 1])
    ),
    "(10) for member 2, case 2: the terms in disp[3,y,2], disp[4,y,2] have the wrong sign": replace_row(
        "hooke[2,2]", lambda m: m.stress[2, 2] == m.disp[4, "y", 2] - m.disp[3, "y", 2]
    ),
    "(10) for member 1, case 2: the term in disp[3,x,2] is missing; the term in disp[3,x,1] does not": (
        replace_row("hooke[1,2]", lambda m: m.stress[1, 2] == m.disp[3, "x", 1])
    ),
    "(9) for member 4, case 1: "
    "in 'tension[4,1]', the big-M relaxes the limit where the member exists": replace_row(
        "tension[4,1]", lambda m: m.stress[4, 1] <= 5 + 100 * m.exists[4]
    ),
    "(9) for member 4, case 1: "
    "in 'tension[4,1]', a force is compared with a limit that is a stress": replace_row(
        "tension[4,1]", lambda m: m.force[4, 1] <= 5 * m.exists[4]
    ),
    "(12) at node 4, y, case 2: in 'balance[4,y,2]', the forces are those of case 1": replace_row(
        "balance[4,y,2]", lambda m: -m.force[2, 1] - ROOT_HALF * m.force[5, 1] == -50
    ),
    "(10) for member 5, case 1: the row is missing": deactivate("hooke[5,1]"),
    "(11) for member 3, case 1: the term in area[3]·stress[3,1] has the wrong sign": replace_row(
        "force_law[3,1]", lambda m: m.force[3, 1] == -m.area[3] * m.stress[3, 1]
    ),
    "(11) for member 3, case 1: "
    "'force_law[3,1]' is not a sum of products; never divide by an area": replace_row(
        "force_law[3,1]", lambda m: m.stress[3, 1] == m.force[3, 1] / m.area[3]
    ),
    "(11) for member 3, case 1: the term in area[3]·stress[3,1] is missing; the term in area[1]·stress": (
        replace_row("force_law[3,1]", lambda m: m.force[3, 1] == m.area[1] * m.stress[3, 1])
    ),
    "(13) for member 5: in 'area_max[5]', an absent member may keep its area": replace_row(
        "area_max[5]", lambda m: m.area[5] <= 20
    ),
    "(13) for member 5: 'area_max[5]' is an equation, and should be an inequality": replace_row(
        "area_max[5]", lambda m: m.area[5] == 20 * m.exists[5]
    ),
    "(13) for member 1: the maximum area is 30, and not 20": lambda m: m.max_size[1].set_value(30),
    "(16) for member 2: 'exists[2]' is not binary": lambda m: setattr(
        m.exists[2], "domain", pyo.UnitInterval
    ),
    "(17) at node 4: 'joint[4]' is not binary": lambda m: setattr(m.joint[4], "domain", pyo.Integers),
}
GRID_ERRORS = {
    "(13) for member 7: the minimum area is missing": deactivate("area_min[7]"),
    "(13) for member 7: in 'area_min[7]', the minimum area holds even when the member is absent": replace_row(
        "area_min[7]", lambda m: m.area[7] >= 2
    ),
    "(14) at node 9: the minimum degree is 3, and not 2": replace_row(
        "degree_min[9]", lambda m: sum_binaries(m, 16, 18, 20) >= 3 * m.joint[9]
    ),
    "(14) at node 9: the term in exists[20] is missing": replace_row(
        "degree_min[9]", lambda m: sum_binaries(m, 16, 18) >= 2 * m.joint[9]
    ),
    "(14) at node 5: the maximum degree is missing": deactivate("degree_max[5]"),
    "(15) for members 3 and 4: the row is missing": deactivate("crossing[3,4]"),
    "(15) for members 3 and 4: the limit is 2, and not 1": replace_row(
        "crossing[3,4]", lambda m: sum_binaries(m, 3, 4) <= 2
    ),
}
ERRORS = [("five-bar", *pair) for pair in FIVE_BAR_ERRORS.items()] + [
    ("grid-2x2", *pair) for pair in GRID_ERRORS.items()
]


def get_adoption_error(m, truss, variables):
    with pytest.raises(pyomo_truss.ModelError) as error_info:
        pyomo_truss.adopt(m, truss, **variables)
    return str(error_info.value)


@pytest.mark.parametrize(
    ("name", "expected", "inject_error"), ERRORS, ids=[message for _, message, _ in ERRORS]
)
def test_adopt_injected_error_reports_only_that_error(name, expected, inject_error):
    m, variables = build_paper_model(truss := load_truss(name))
    inject_error(m)
    message = get_adoption_error(m, truss, variables)
    assert message.startswith(expected)
    assert len(re.findall(r"\(\d+\)", message)) == 1
    with pytest.raises(pyomo_truss.ModelError, match=r"pyomo_truss\.adopt"):
        solve(m)


def test_adopt_missing_row_shows_correct_row_in_user_names():
    m, variables = build_paper_model(truss := load_truss("five-bar"))
    m.balance[3, "y", 1].deactivate()
    assert "It should say force[2,1] + 0.707106781187·force[4,1] = -50." in get_adoption_error(
        m, truss, variables
    )


def test_adopt_repeated_error_is_summarised():
    m, variables = build_paper_model(truss := load_truss("five-bar"))
    m.force_law.deactivate()
    m.area_max[2].deactivate()
    message = get_adoption_error(m, truss, variables)
    assert re.findall(r"^\(\d+\)", message, re.M) == ["(11)", "(11)", "(13)"]
    assert message.endswith("wrong too: (11) at 8 more.")


def test_adopt_unfixed_support_raises():
    m, variables = MODEL_BUILDERS[1](truss := load_truss("five-bar"))
    m.u[1, "x", 2].unfix()
    assert "(10) for member 1, case 2: a support restrains 'u[1,x,2]'" in get_adoption_error(
        m, truss, variables
    )


def test_adopt_force_limit_with_zero_area_member_raises():
    m, variables = MODEL_BUILDERS[2](truss := load_truss("five-bar"))
    m.all_five = pyo.Constraint(expr=sum(variables["y"].values()) >= 5)
    assert re.match(
        r"\(9\) for member 1, case 1: .* has no effect where", get_adoption_error(m, truss, variables)
    )


@pytest.mark.parametrize("build_user_model", MODEL_BUILDERS)
@pytest.mark.parametrize(("name", "sample_count"), [("five-bar", 12), ("grid-2x2", 3)])
def test_adopt_perturbed_coefficient_raises(build_user_model, name, sample_count, request):
    """Perturb every term of every row with --exhaustive, and otherwise a sample."""
    m, variables = build_user_model(truss := load_truss(name))
    expander = PolynomialExpander()
    random_source = random.Random(name)
    terms = []
    for row in m.component_data_objects(pyo.Constraint):
        inequalities = [expander.expand_difference(row, *pair) for pair in split_into_inequalities(row)]
        for inequality in inequalities[:1] if isinstance(row.expr, EqualityExpression) else inequalities:
            zero_ids = {key for key, variable in expander.variables.items() if variable.bounds == (0, 0)}
            significant = [
                monomial
                for monomial, c in inequality.items()
                if abs(c) > 1e-12 and zero_ids.isdisjoint(monomial)
            ]
            # The coefficient of a single term only scales the row, and every big-M is accepted.
            if len(significant) > 1 and -1e4 not in inequality.values():
                terms += [(row, inequalities, inequality, monomial) for monomial in significant]

    for row, inequalities, inequality, monomial in (
        terms if request.config.getoption("--exhaustive") else random_source.sample(terms, sample_count)
    ):
        factor = random_source.choice([0, -1, 2, 0.5, 1.01, 0.99, 1 + 1e-6, 1 - 1e-6])
        perturbed = inequality | {monomial: inequality[monomial] * factor}
        if is_equivalent_row(name, row, inequality, factor):
            continue
        row.deactivate()
        m.changed = pyo.ConstraintList()
        body = to_expression(perturbed, expander.variables)
        if isinstance(row.expr, EqualityExpression):
            m.changed.add((body, 0))
        else:
            for other in inequalities:
                m.changed.add(
                    (None, body if other is inequality else to_expression(other, expander.variables), 0)
                )
        assert re.match(get_location_pattern(row), get_adoption_error(m, truss, variables)), row.name
        m.del_component("changed")
        row.activate()


LOCATIONS = {
    "tension": "(9) for member {}, case {}:",
    "compression": "(9) for member {}, case {}:",
    "hooke": "(10) for member {}, case {}:",
    "force_law": "(11) for member {}, case {}:",
    "balance": "(12) at node {}, {}, case {}:",
    "area_min": "(13) for member {}:",
    "area_max": "(13) for member {}:",
    "degree_min": "(14) at node {}:",
    "degree_max": "(14) at node {}:",
    "crossing": "(15) for members {} and {}:",
}


def get_location_pattern(row):
    """Return a regex for the location of `row`, which is exact if the name of `row` identifies it."""
    name, _, index = row.name.rstrip("]").partition("[")
    return (
        re.escape(LOCATIONS[name].format(*index.split(",")))
        if name in LOCATIONS
        else r"\((9|1[0-5])\) (for|at) "
    )


def is_equivalent_row(name, row, inequality, factor):
    """Return whether the perturbed row is still valid: Σy ≥ 0, or Σy ≤ C·x with a C that cannot bind."""
    if name == "five-bar":
        return row.name.startswith("degree_min") or (row.name.startswith("degree_max") and factor == 2)
    return factor == 0.5 and sorted(inequality.values()) == [-6, 1, 1, 1]


def test_adopt_omitted_x_is_detected_and_checked():
    m, variables = build_paper_model(truss := load_truss("grid-2x2"))
    m.degree_max[1].set_value(sum_binaries(m, 1, 2) <= 6 * m.joint[1])
    assert get_adoption_error(m, truss, variables | {"x": None}).startswith(
        "(14) at node 1: the term in exists[3] is missing"
    )
