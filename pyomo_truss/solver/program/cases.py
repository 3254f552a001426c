"""Restriction of a problem to a subset of its load cases, and selection of that subset."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import analyse
from pyomo_truss.solver.tolerances import DESIGN_TOLERANCE

_RESIDUAL_UTILISATION = 1e6  # The utilisation per unit of equilibrium residual.


def with_cases(problem: CompiledProblem, cases: Mask) -> tuple[CompiledProblem, Indices]:
    """Return the problem without the columns and rows of the other cases, and the indices of its columns.

    It is a relaxation of `problem`, provided that `cases` includes `find_objective_cases(problem)`.
    """
    is_dropped = problem.create_mask(_stack_case_columns(problem)[:, ~cases])
    columns = np.flatnonzero(~is_dropped)
    new_indices = np.cumsum(~is_dropped) - 1
    rows = problem.rows[~problem.find_rows_with(is_dropped)]
    motions = problem.support_motions
    restricted = replace(
        problem,
        cost=problem.cost[columns],
        box=problem.box[:, columns].copy(),
        integer=problem.integer[columns],
        rows=Rows(sparse.csr_array(rows.matrix[:, columns]), rows.lower, rows.upper),
        area=new_indices[problem.area],
        exists=new_indices[problem.exists],
        node_exists=new_indices[problem.node_exists],
        force=new_indices[problem.force[:, cases]],
        stress=new_indices[problem.stress[:, cases]],
        displacement=new_indices[problem.displacement[:, cases]],
        slack=new_indices[problem.slack[:, cases]],
        support_motions=replace(
            motions, column=new_indices[motions.column[:, cases]], offset=motions.offset[:, cases]
        ),
        initial_elongation=problem.initial_elongation[:, cases],
        initial_spring_elongation=problem.initial_spring_elongation[:, cases],
        catalogue=replace(problem.catalogue, column=new_indices[problem.catalogue.column]),
        max_tension=problem.max_tension[:, cases],
        max_compression=problem.max_compression[:, cases],
        buckling=problem.buckling[:, cases],
        loads=problem.loads[:, cases],
        self_weight=tuple(problem.self_weight[case] for case in np.flatnonzero(cases)),
        handlers=tuple(handler.with_cases(cases) for handler in problem.handlers),
        lazy_handlers=tuple(handler.with_cases(cases) for handler in problem.lazy_handlers),
    )
    return restricted, columns


def find_objective_cases(problem: CompiledProblem) -> Mask:
    """Return shape (case,): whether the objective has a force, a stress or a displacement of the case."""
    return (problem.cost[_stack_case_columns(problem)] != 0).any(axis=0)


def select_independent_cases(loads: Floats, count: int) -> Indices:
    """Return the `count` most linearly independent cases, by QR factorisation with column pivoting.

    `loads` has shape (dof, case), in one unit for all cases.
    """
    return linalg.qr(loads, mode="r", pivoting=True)[1][:count]


def rank_cases(problem: CompiledProblem, candidate: Floats) -> tuple[Indices, int]:
    """Return all case indices in ranked order, and the number of governing cases.

    A case governs if it has the highest utilisation of a limit that `candidate` violates. Governing cases
    come first, and each part is sorted by descending utilisation. The ranking only guides the search.
    """
    values = candidate.copy()
    analyse(problem, values)
    area = values[problem.area]
    members = np.flatnonzero(area)
    entries = np.flatnonzero(values[problem.catalogue.column] > 0.5)
    member_entries = np.full(len(area), -1)
    member_entries[problem.catalogue.member[entries]] = entries
    stress_range = problem.capacity.compute_stress_range(area[members], members, member_entries[members])
    residual = problem.compute_residuals(values)
    utilisations = np.vstack(
        [
            _compute_utilisation(values[problem.stress[members]], stress_range),
            _compute_utilisation(values[problem.displacement], problem.box[:, problem.displacement]),
            _RESIDUAL_UTILISATION * np.abs(residual),
        ]
    )
    governing_cases = utilisations.argmax(axis=1)[utilisations.max(axis=1) > 1 + DESIGN_TOLERANCE]
    is_governing = np.isin(np.arange(utilisations.shape[1]), governing_cases)
    return np.lexsort([-utilisations.max(axis=0), ~is_governing]), int(is_governing.sum())


def _stack_case_columns(problem: CompiledProblem) -> Indices:
    """Return the columns that belong to a case, of shape (n, case)."""
    return np.vstack([problem.force, problem.response_columns])


def _compute_utilisation(values: Floats, limits: Floats) -> Floats:
    return np.abs(values) / np.maximum(np.where(values > 0, limits[1], -limits[0]), 1e-9)
