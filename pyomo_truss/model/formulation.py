"""The mixed-integer program (9)-(17) of Ohsaki and Katoh (2005), as printed: bilinear, with no big-M.

Each equation is one Pyomo rule, in the paper's symbols. `m` is the model.

    i, j  members      A  area                       N      axial force
    r     node         y  1 if the member exists     sigma  stress
    a     axis         x  1 if the node exists       U      displacement
    k     load case    P  nodal load                 B      equilibrium matrix

The Block `m.given` holds the constants that are derived from the truss: index subsets, B and E/L.

`build_model` comes first, then the equations, then the declarations. The extensions are in `rules/`.
"""

from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from pyomo_truss.errors import ProblemError
from pyomo_truss.model.compile.compiler import check_deadline
from pyomo_truss.model.compile.reader import record_built_components
from pyomo_truss.model.components import (
    apply_resistance_factor,
    create_constant_param,
    create_constraint,
    create_member_pair_set,
    create_mutable_param,
    create_set,
    create_sparse_param,
    get_nonzero_columns,
    list_node_axes,
)
from pyomo_truss.model.metadata import ensure_metadata, get_metadata
from pyomo_truss.model.rules import RULES
from pyomo_truss.model.rules.costs import sum_fixed_costs
from pyomo_truss.model.rules.member_law import compute_elastic_elongation, get_compressible_members
from pyomo_truss.model.rules.self_weight import sum_self_weight
from pyomo_truss.model.rules.supports import (
    find_moving_supports,
    get_moving_axes,
    resolve_along_dof,
    sum_spring_forces,
)
from pyomo_truss.problem.checks.registry import check_input
from pyomo_truss.problem.geometry import find_crossing_pairs
from pyomo_truss.problem.truss import Id, Truss


def build_model(truss: Truss) -> pyo.ConcreteModel:
    """Return the Pyomo model (9)-(17) of a truss, with the extensions that the truss uses.

    Its variables are the areas `A[i]`, the binaries `y[i]` and `x[r]` that say whether a member or a node
    exists, the forces `N[i, k]`, the stresses `sigma[i, k]` and the displacements `U[r, a, k]`. They are
    indexed by the truss's ids of members (i), nodes (r) and load cases (k), and by axis (a), and are in the
    truss's units. Loads and limits are mutable Params. docs/formulation.md lists the components, and what you
    may change before you solve the model with `SolverFactory("truss_bnb")`.

    Args:
        truss: The problem, from `load` or from `Truss(...)`. The model keeps it as `model.truss`.

    Raises:
        ProblemError: `truss` is not a Truss, it fails an input check that `allow` does not waive, or its
            model would be too large.
    """
    if not isinstance(truss, Truss):
        raise ProblemError(f"build_model takes a Truss, not a {type(truss).__name__}; see pyomo_truss.load")
    check_input(truss)
    return build_unchecked_model(truss)


def build_unchecked_model(truss: Truss, deadline: float = inf) -> pyo.ConcreteModel:
    """Return the model without the input checks, for a truss derived from one that has passed them.

    Raises CompileTimeoutError once `perf_counter()` exceeds `deadline`, which is checked before each rule.
    """
    _check_size(truss)
    m = pyo.ConcreteModel(name=truss.name)
    m.truss = ensure_metadata(m).truss = truss
    with PauseGC():  # A large model allocates millions of objects, and none of them is garbage.
        _declare_sets_and_params(m, truss)
        _declare_constants(m, truss)
        _declare_extensions(m, truss, deadline, has_component=False)
        _declare_variables(m)
        _declare_equations(m)
        _declare_extensions(m, truss, deadline, has_component=True)
        record_built_components(m)
    return m


# The equations. Each docstring becomes the `doc` of its component.


def objective(m: Any) -> Any:
    """(5) density × area × length"""
    return sum(m.given.mass_per_area[i] * m.A[i] for i in m.members) + sum_fixed_costs(m)


def tension_limit(m: Any, i: Id, k: Id) -> Any:
    """(9) σ·y ≤ σ^U·y"""
    return m.sigma[i, k] * m.y[i] <= apply_resistance_factor(m, i, m.max_tension[i] * m.y[i])


def compression_limit(m: Any, i: Id, k: Id) -> Any:
    """(9) σ^L·y ≤ σ·y"""
    return -apply_resistance_factor(m, i, m.max_compression[i] * m.y[i]) <= m.sigma[i, k] * m.y[i]


def compatibility(m: Any, i: Id, k: Id) -> Any:
    """(10) σ = (E/L)·Bᵀ·U"""
    elongation = sum(m.given.B_T[i, r, a] * m.U[r, a, k] for r, a in get_nonzero_columns(m.given.B_T, i))
    return m.sigma[i, k] == m.given.E_over_L[i] * compute_elastic_elongation(m, i, k, elongation)


def axial_force(m: Any, i: Id, k: Id) -> Any:
    """(11) N = A·σ"""
    return m.N[i, k] == m.A[i] * m.sigma[i, k]


def equilibrium(m: Any, r: Id, a: str, k: Id) -> Any:
    """(12) B·N = P"""
    resultant = sum(m.given.B[r, a, i] * m.N[i, k] for i in get_nonzero_columns(m.given.B, r, a))
    load = resolve_along_dof(m, r, a, lambda b: m.P[r, b, k] + sum_self_weight(m, m.A, r, b, k))
    return resultant + sum_spring_forces(m, r, a, lambda b: m.U[r, b, k]) == load


def area_lower(m: Any, i: Id) -> Any:
    """(13) A^L·y ≤ A"""
    return m.min_area[i] * m.y[i] <= m.A[i]


def area_upper(m: Any, i: Id) -> Any:
    """(13) A ≤ A^U·y"""
    return m.A[i] <= m.max_area[i] * m.y[i]


def degree_lower(m: Any, r: Id) -> Any:
    """(14) C^L·x ≤ Σy"""
    return m.min_degree[r] * m.x[r] <= _count_members_at(m, r)


def degree_upper(m: Any, r: Id) -> Any:
    """(14) Σy ≤ C^U·x"""
    return _count_members_at(m, r) <= m.max_degree[r] * m.x[r]


def no_crossing(m: Any, i: Id, j: Id) -> Any:
    """(15) Σy ≤ 1"""
    return m.y[i] + m.y[j] <= 1


def _count_members_at(m: Any, r: Id) -> Any:
    """Return Σy over the members that end at node `r`."""
    return sum(m.given.J[r, i] * m.y[i] for i in get_nonzero_columns(m.given.J, r))


# The declarations.


def _declare_sets_and_params(m: Any, truss: Truss) -> None:
    """Declare the index sets, and the loads and limits, which a user may change between solves."""
    m.members = create_set(truss.member_index)
    m.nodes = create_set(truss.node_index)
    m.axes = create_set(truss.axes)
    m.cases = create_set(case.id for case in truss.cases)

    m.P = create_mutable_param(m.nodes * m.axes * m.cases, truss.loads.ravel().tolist(), "nodal load")
    m.max_tension = create_mutable_param(m.members, [member.max_tension for member in truss.members], "σ^U")
    m.max_compression = create_mutable_param(
        m.members, [member.max_compression for member in truss.members], "−σ^L"
    )
    m.min_area = create_mutable_param(m.members, truss.area_ranges[:, 0].tolist(), "A^L")
    m.max_area = create_mutable_param(m.members, truss.area_ranges[:, 1].tolist(), "A^U")
    m.min_degree = create_mutable_param(m.nodes, [node.min_degree for node in truss.nodes], "C^L")
    member_counts = np.bincount(truss.ends.ravel(), minlength=len(truss.nodes)).tolist()
    max_degrees = [
        member_count if node.max_degree is None else node.max_degree
        for node, member_count in zip(truss.nodes, member_counts, strict=True)
    ]
    m.max_degree = create_mutable_param(m.nodes, max_degrees, "C^U")

    factors = truss.member_values("resistance_factor")
    if (factors != 1).any():
        m.resistance_factor = create_mutable_param(m.members, factors.tolist(), "φ, or 1/γ")
        get_metadata(m).has_resistance_factors = True


def _declare_constants(m: Any, truss: Truss) -> None:
    """Declare the Block `given`, which holds the index subsets and coefficients derived from `truss`.

    The rules add their own to it. A separate Block leaves names such as `m.B` available to the user.
    """
    m.given = pyo.Block(doc="index subsets and coefficients that are derived from the truss")
    m.given.free_axes = create_set(list_node_axes(truss, truss.free), dimen=2)  # the degrees of freedom
    m.given.strength_cases = create_set(case.id for case in truss.cases if "strength" in case.checks)
    crossing_pairs = [] if truss.allow_crossing else find_crossing_pairs(truss).tolist()
    m.given.crossing = create_member_pair_set(truss, crossing_pairs)

    # (12) is stated along the dofs, and (10) also has the axes on which a support moves.
    is_moving = truss.free | find_moving_supports(truss)
    if (is_moving != truss.free).any():
        m.given.moving_axes = create_set(list_node_axes(truss, is_moving), dimen=2)
    B = _index_cosines(truss, m.given.free_axes, truss.assembler.assemble_equilibrium())
    cosines = _index_cosines(truss, get_moving_axes(m), truss.equilibrium[is_moving.ravel()])
    B_T = {(i, r, a): cosine for (r, a, i), cosine in cosines.items()}
    J = {(r, member.id): 1 for member in truss.members for r in member.ends}
    m.given.B = create_sparse_param(m.given.free_axes, m.members, B, "direction cosines")
    m.given.B_T = create_sparse_param(m.members, get_moving_axes(m), B_T, "Bᵀ")
    m.given.J = create_sparse_param(m.nodes, m.members, J, "1 where the member ends at the node")

    E_over_L = truss.member_values("youngs_modulus") / truss.lengths
    mass_per_area = truss.compute_member_masses(np.ones(len(truss.members)))
    m.given.E_over_L = create_constant_param(m.members, E_over_L.tolist(), "modulus / length")
    m.given.mass_per_area = create_constant_param(m.members, mass_per_area.tolist(), "density × length")


def _index_cosines(truss: Truss, rows: Any, matrix: sparse.csr_array) -> dict[tuple[Id, str, Id], float]:
    """Return the entries of `matrix`, of shape (row, member), by node id, axis and member id."""
    node_axes = list(rows)
    entries = matrix.tocoo()
    return {
        (*node_axes[row], truss.members[column].id): cosine
        for row, column, cosine in zip(entries.row, entries.col, entries.data.tolist(), strict=True)
    }


def _declare_variables(m: Any) -> None:
    m.A = pyo.Var(m.members, domain=pyo.NonNegativeReals, bounds=_get_area_bounds, doc="cross-sectional area")
    m.y = pyo.Var(m.members, domain=pyo.Binary, doc="(16) the member exists")
    m.x = pyo.Var(m.nodes, domain=pyo.Binary, doc="(17) the node exists")
    m.N = pyo.Var(m.members, m.cases, doc="axial force, positive in tension")
    m.sigma = pyo.Var(m.members, m.cases, doc="stress")
    m.U = pyo.Var(m.nodes, m.axes, m.cases, doc="displacement")
    moving_axes = get_moving_axes(m)
    for (r, a, _), displacement in m.U.items():
        if (r, a) not in moving_axes:  # A support restrains this displacement.
            displacement.bounds = (0, 0)
            displacement.fix(0)


def _get_area_bounds(m: Any, i: Id) -> tuple[None, Any]:
    """Return the bounds of A. (13) implies them, but `gdp.bigm` and `Piecewise` read only bounds."""
    return None, m.max_area[i]


def _declare_equations(m: Any) -> None:
    m.objective = pyo.Objective(rule=objective, doc=objective.__doc__)
    m.tension_limit = create_constraint(tension_limit, m.members, m.given.strength_cases)
    m.compression_limit = create_constraint(
        compression_limit, get_compressible_members(m), m.given.strength_cases
    )
    m.compatibility = create_constraint(compatibility, m.members, m.cases)
    m.axial_force = create_constraint(axial_force, m.members, m.cases)
    m.equilibrium = create_constraint(equilibrium, m.given.free_axes, m.cases)
    m.area_lower = create_constraint(area_lower, m.members)
    m.area_upper = create_constraint(area_upper, m.members)
    m.degree_lower = create_constraint(degree_lower, m.nodes)
    m.degree_upper = create_constraint(degree_upper, m.nodes)
    m.no_crossing = create_constraint(no_crossing, m.given.crossing)


def _declare_extensions(m: Any, truss: Truss, deadline: float, has_component: bool) -> None:
    """Declare the `RULES` that have their own Constraint or Block if `has_component`, or else the others.

    The others only add Params that the equations read, so they must be declared before the equations.
    """
    for rule in RULES:
        if rule.declare and bool(rule.component) == has_component:
            check_deadline(deadline)
            rule.declare(m, truss)


def _check_size(truss: Truss) -> None:
    """Raise ProblemError if the model would need more than several gigabytes of memory."""
    case_count = len(truss.combinations or truss.load_cases)
    choice_count = sum(map(len, truss.catalogues))
    for product, size, max_size in (
        ("members × cases", len(truss.members) * case_count, 500_000),
        ("members × sections", choice_count, 1_000_000),
        ("members × sections × cases", choice_count * case_count, 30_000_000),
    ):
        if size > max_size:
            raise ProblemError(
                f"the model would be too large: {product} is {size:,}, and the limit is {max_size:,}. "
                "Offer each member fewer sections, or remove members or cases that cannot govern"
            )
