"""The choice of a section from a catalogue, and the limits that depend on it. All are linear in z."""

from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_UnaryFunctionExpression, UnaryFunctionExpression
from pyomo.core.expr.template_expr import IndexTemplate

from pyomo_truss.codes.column_curves import NO_CURVE, compute_column_stress
from pyomo_truss.limits.resistance import compute_slenderness, is_too_slender
from pyomo_truss.model.components import (
    apply_resistance_factor,
    create_constraint,
    create_set,
    create_sparse_param,
    get_nonzero_columns,
)
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.problem.data import get_section_sort_key
from pyomo_truss.problem.truss import Id, Member, Section, Truss
from pyomo_truss.problem.tubes import get_column_curve, get_walls


def _list_choices(truss: Truss) -> dict[tuple[Id, int], tuple[int, Section]]:
    """Return, for each index of `z[i, j]`, the index of member i in `truss.members` and its section j."""
    return {
        (truss.members[member_index].id, j): (member_index, section)
        for member_index, catalogue in enumerate(truss.catalogues)
        for j, section in enumerate(catalogue)
    }


def _declare_catalogue(m: Any, truss: Truss) -> None:
    if areas := {index: section.area for index, (_, section) in _list_choices(truss).items()}:
        m.given.catalogued = create_set(dict.fromkeys(i for i, _ in areas))
        m.given.entries = create_set(range(max(map(len, truss.catalogues))))
        m.given.section_area = create_sparse_param(m.given.catalogued, m.given.entries, areas, "a")
        m.z = pyo.Var(list(areas), domain=pyo.Binary, doc="the section is chosen")
        m.catalogue = pyo.Block()
        m.catalogue.one_section = create_constraint(one_section, m.given.catalogued)
        m.catalogue.area = create_constraint(section_area, m.given.catalogued)


def one_section(block: Any, i: Id) -> Any:
    """Σz = y: a member that exists has one section"""
    m = block.model()
    return sum(m.z[i, j] for j in get_nonzero_columns(m.given.section_area, i)) == m.y[i]


def section_area(block: Any, i: Id) -> Any:
    """A = Σ a·z"""
    m = block.model()
    return m.A[i] == sum(
        m.given.section_area[i, j] * m.z[i, j] for j in get_nonzero_columns(m.given.section_area, i)
    )


def _declare_column_limit(m: Any, truss: Truss) -> None:
    slenderness = {
        index: compute_slenderness(truss, member_index, section)
        for index, (member_index, section) in _list_choices(truss).items()
        if get_column_curve(truss.members[member_index], section, truss.units)
    }
    if slenderness:
        m.given.columns = create_set(dict.fromkeys(i for i, _ in slenderness))
        m.given.slenderness = create_sparse_param(m.given.columns, m.given.entries, slenderness, "K·L/r")
        # All cases share this sum, or the model would grow as members × sections × cases.
        m.given.column_capacity = pyo.Expression(m.given.columns, rule=column_capacity, doc="φ·Σ χ·f_y·a·z")
        m.column_limit = create_constraint(column_limit, m.given.columns, m.given.strength_cases)


def column_limit(m: Any, i: Id, k: Id) -> Any:
    """−N ≤ Σ χ·f_y·a·z"""
    return -m.N[i, k] <= (
        column_capacity(m.given, i) if isinstance(i, IndexTemplate) else m.given.column_capacity[i]
    )


def column_capacity(block: Any, i: Id) -> Any:
    """φ·Σ χ·f_y·a·z"""
    m = block.parent_block()
    capacity = sum(
        _create_column_stress(m, i, j) * (block.section_area[i, j] * m.z[i, j])
        for j in get_nonzero_columns(block.section_area, i)
    )
    return apply_resistance_factor(m, i, capacity)


def _create_column_stress(m: Any, i: Id, j: int) -> Any:
    """Return χ·f_y as an expression in the Param `max_compression`, so that it follows a new yield stress."""
    if isinstance(i, IndexTemplate):
        return UnaryFunctionExpression((m.given.slenderness[i, j],), "chi") * m.max_compression[i]
    member_index = m.truss.member_index[i]
    member = m.truss.members[member_index]
    section = m.truss.catalogues[member_index][j]
    if (curve := get_column_curve(member, section, m.truss.units)) is None:
        return m.max_compression[i]
    function = partial(
        compute_column_stress,
        curve,
        member.youngs_modulus,
        m.given.slenderness[i, j],
        walls=get_walls(section, m.truss.units),
    )
    return NPV_UnaryFunctionExpression((m.max_compression[i],), "column_stress", function)


def _declare_slenderness_limit(m: Any, truss: Truss) -> None:
    if excluded := [
        index for index, choice in _list_choices(truss).items() if is_too_slender(truss, *choice)
    ]:
        m.given.too_slender = create_set(excluded, dimen=2)
        m.slenderness_limit = create_constraint(excluded_section, m.given.too_slender)


def excluded_section(block: Any, i: Id, j: int) -> Any:
    """z = 0: the member cannot take this section"""
    return block.model().z[i, j] == 0


def _declare_variety(m: Any, truss: Truss) -> None:
    """Declare `max_sections`.

    `kinds` has an index n for each distinct section. `kind_of` has (i, j, n) if z[i, j] selects section n.
    """
    if truss.max_sections is not None and (choices := _list_choices(truss)):
        sections = sorted({section for _, section in choices.values()}, key=get_section_sort_key)
        section_numbers = {section: n for n, section in enumerate(sections)}
        m.given.kinds = create_set(section_numbers.values())
        m.given.kind_of = create_set(
            ((*index, section_numbers[section]) for index, (_, section) in choices.items()), dimen=3
        )
        m.max_sections = pyo.Param(
            initialize=truss.max_sections, mutable=True, doc="the maximum number of distinct sections"
        )
        m.w = pyo.Var(m.given.kinds, domain=pyo.Binary, doc="the design may use the section")
        m.variety = pyo.Block()
        m.variety.in_use = create_constraint(in_use, m.given.kind_of)
        m.variety.limit = create_constraint(variety_limit)


def in_use(block: Any, i: Id, j: int, n: int) -> Any:
    """z ≤ w: a section that any member takes is in use"""
    return block.model().z[i, j] <= block.model().w[n]


def variety_limit(block: Any) -> Any:
    """Σw ≤ max_sections"""
    m = block.model()
    return sum(m.w[n] for n in m.given.kinds) <= m.max_sections


CATALOGUE = Rule(
    "areas",
    Member,
    _declare_catalogue,
    "catalogue",
    label="the catalogue of areas",
    restricts="sections",
    rewritable=False,
    dependent_keys=("sections", "buckling", "max_slenderness"),
)
COLUMN_CURVE = Rule(
    "buckling",
    Member,
    _declare_column_limit,
    "column_limit",
    restricts="sections",
    rewritable=False,
    lifted=NO_CURVE,
)
MAX_SLENDERNESS = Rule(
    "max_slenderness",
    Member,
    _declare_slenderness_limit,
    "slenderness_limit",
    restricts="sections",
    lifted_everywhere=True,
)
MAX_SECTIONS = Rule(
    "max_sections",
    Truss,
    _declare_variety,
    "variety",
    params={"max_sections": "nonnegative"},
    restricts="sections",
)
