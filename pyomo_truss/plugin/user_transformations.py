"""Apply the transformations `relaxation` and `subproblem` to copies of the model, for the search."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
from pyomo.core import TransformationFactory

from pyomo_truss.backends.protocols import Floats, LinearProgram, LPStatus
from pyomo_truss.errors import ModelError
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.model.compile.transformed import ModelClone
from pyomo_truss.model.transformations import FixTopology
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.core.lp import GuardedLP
from pyomo_truss.solver.core.protocols import LayoutNLP
from pyomo_truss.solver.core.settings import Settings, compute_gap_threshold
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.rows import relax_large_bounds

_TOLERANCE = 1e-5  # Relative. It is well above the feasibility check's tolerance.
_CHECK_TIME_LIMIT = 1.0  # seconds for the LP of `is_excluded_by_relaxation`


def build_relaxed_lp(compiled: CompiledModel, name: str) -> LinearProgram:
    """Return the LP that the transformation `name` states. Each node then only tightens its bounds."""
    clone = ModelClone(compiled)
    TransformationFactory(name).apply_to(clone.model)
    with _prefix_errors(f"relaxation {name!r} does not give an LP"):
        return clone.to_lp()


def is_excluded_by_relaxation(settings: Settings, problem: CompiledProblem, design: Design) -> bool:
    """Return True if the user's LP, fixed at `design`, is infeasible or exceeds `design.objective`."""
    if (lp := settings.plugins.relaxation) is None:
        return False
    bounds = relax_large_bounds(np.array([lp.lower, lp.upper]))
    columns = np.r_[problem.area, problem.integers]
    margin = _TOLERANCE * np.abs(design.values[columns])
    bounds[:, columns] = (
        np.maximum(bounds[0, columns], design.values[columns] - margin),
        np.minimum(bounds[1, columns], design.values[columns] + margin),
    )
    if (bounds[0] > bounds[1]).any():
        return True
    (counter := WorkCounter(Event())).start(_CHECK_TIME_LIMIT, np.inf)
    fixed_lp = replace(lp, lower=bounds[0], upper=bounds[1])
    solution = GuardedLP(settings.lp, counter).solve(lambda solver, is_new: solver.load(fixed_lp))
    is_above_objective = (
        solution.status is LPStatus.OPTIMAL
        and compute_gap_threshold(solution.objective, _TOLERANCE) > design.objective
    )
    return is_above_objective or solution.status is LPStatus.INFEASIBLE


class TransformedSubproblem:
    """A `Subproblem` that applies the transformation `name` to a copy of the model for each layout.

    The copy is reused for `FixTopology` itself, whose changes can be undone. Any other gets a new copy.
    """

    def __init__(self, compiled: CompiledModel, name: str) -> None:
        self._compiled = compiled
        self._name = name
        self._reusable_clone: ModelClone | None = None

    def __call__(self, layout: Floats) -> LayoutNLP:
        problem = self._compiled.problem
        if clone := self._reusable_clone:
            clone.restore()
        else:
            clone = ModelClone(self._compiled)
        if type(transformation := TransformationFactory(self._name)) is FixTopology:
            self._reusable_clone = clone
        self._set_start_values(layout, clone.variables_by_column)
        members = [self._compiled.truss.members[i].id for i in np.flatnonzero(layout[problem.exists] > 0.5)]
        transformation.apply_to(clone.model, members=members)
        for variable in clone.variables_by_column.values():
            if variable.is_integer() and variable.value is not None:
                variable.fix()
        with _prefix_errors(f"subproblem {self._name!r} does not give an NLP that the backends take"):
            program, free, values = clone.to_nlp()
        return LayoutNLP(program, values[free], free[free < problem.size], values[: problem.size])

    def _set_start_values(self, layout: Floats, variables_by_column: dict[int, Any]) -> None:
        """Put the LP solution in the variables, and fix the integers. The transformation fixes y."""
        problem = self._compiled.problem
        start = layout.copy()
        area = layout[problem.area, None]
        start[problem.stress] = np.where(area > 1e-6, layout[problem.force] / np.maximum(area, 1e-6), 0)
        values = (start * self._compiled.scale).tolist()
        should_fix = problem.integer & ~problem.create_mask(problem.exists)
        for column, variable in variables_by_column.items():
            if not variable.fixed:
                variable.set_value(values[column], skip_validation=True)
                variable.fixed = bool(should_fix[column])


@contextmanager
def _prefix_errors(prefix: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{prefix}: {error}") from None
