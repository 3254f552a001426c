"""Validate a backend's options on a small test problem.

The search tolerates a subsolver that fails, so it would never report an option that is rejected.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import optimize, sparse

from pyomo_truss.backends.protocols import BilinearProgram, Rows
from pyomo_truss.errors import ProblemError

# Minimise a + b with a + 2·b ≥ 3 and, for an NLP solver, v = a·b.
_TEST_PROGRAM = BilinearProgram(
    cost=np.array([0.0, 1.0, 1.0]),
    lower=np.full(3, 0.5),
    upper=np.full(3, 4.0),
    rows=Rows(sparse.csr_array([[0.0, 1.0, 2.0]]), np.array([3.0]), np.array([np.inf])),
    products=np.array([[0, 1, 2]]),
)


def validate_options(kind: str, name: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Raise ProblemError, naming the invalid option, unless `factory(**options)` solves the test problem."""
    if (error := _find_error(kind, factory, options)) is None:
        return
    solver = f"the {kind.upper()} solver {name}"
    if not options:
        raise ProblemError(f"option {kind}_solver: {solver} fails as it is configured: {error}")
    singletons = ({key: value} for key, value in options.items())
    invalid = next((single for single in singletons if _find_error(kind, factory, single) == error), options)
    assignments = ", ".join(f"{key}={value!r}" for key, value in invalid.items())
    raise ProblemError(f"option {kind}_options: {solver} rejects {assignments}: {error}")


def _find_error(kind: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> str | None:
    """Return the error message of a solve of the test problem, or None if it succeeds."""
    try:
        # SciPy only warns of an unknown option.
        with warnings.catch_warnings(action="error", category=optimize.OptimizeWarning):
            solver = factory(**options)
            if hasattr(solver, "solve_or_raise"):
                solver.solve_or_raise(_TEST_PROGRAM)
            elif kind == "lp":
                solver.load(_TEST_PROGRAM)
                solver.solve()
            elif solver.solve(_TEST_PROGRAM, np.ones(3)) is None:
                return "it returns no point for a test problem with 3 variables"
    except Exception as error:
        return str(error) or type(error).__name__
    return None
