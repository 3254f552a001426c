"""Detection of problems that are too badly scaled to accept an LP solver's results without verification."""

from dataclasses import replace

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.mechanics.factorisation import RegularisedStiffness
from pyomo_truss.solver.program import CompiledProblem

_ROUNDING_NOISE = 1e-12  # A smaller direction cosine, or share of the largest load, is a rounding error.
_MAX_COMPLIANCE = 1e4  # Per unit load squared. A bar of unit area has about 1.


def find_badly_scaled_quantities(problem: CompiledProblem) -> list[str]:
    """Return the names, for a message to the user, of the quantities that are far from 1 after scaling.

    An LP solver's tolerances are absolute. They are harmless only if no design needs a very large value and
    no term is very small. A very large upper limit, or a very small `min_area`, causes neither.
    """
    min_magnitudes = np.r_[problem.box[0], -problem.box[1], problem.rows.lower, -problem.rows.upper].clip(0)
    weights = np.concatenate([weight.data for weight in problem.self_weight])
    stress_limits = np.r_[problem.max_tension, problem.max_compression]
    imposed_deformations = np.r_[problem.initial_elongation, problem.support_motions.offset]
    slopes = np.r_[problem.equilibrium.data, problem.support_motions.matrix.data]
    is_badly_scaled = {
        "stiffnesses": _has_outliers(problem.stiffness, 1e-4, 1e4),
        "springs": _has_outliers(problem.assembler.springs.stiffness, 1e-5, 1e5),
        "imposed deformations": _has_outliers(imposed_deformations, 0, 1e4),
        "stress limits and loads": (
            _has_outliers(stress_limits, 1e-3, 1e4) or _has_outliers(problem.loads, 1e-8, 1e4)
        ),
        "buckling factors": _has_outliers(problem.buckling, 1e-5, 1e5),
        "displacement limits": _has_outliers(problem.box[:, problem.displacement], 1e-4, np.inf),
        "self-weights": _has_outliers(weights, 1e-8, 1e2),
        "slopes of members": _has_outliers(slopes, 1e-6, np.inf),
        "displacements and elongations": _is_shallow(problem),
        "costs": _has_outliers(problem.cost, 1e-5, 1e6),
        "bounds": _has_outliers(min_magnitudes, 0, 1e5),
        "sections or coefficients of constraints": _has_outliers(problem.rows.matrix.data, 1e-5, 1e5),
    }
    return [name for name in is_badly_scaled if is_badly_scaled[name]]


def remove_rounding_noise(problem: CompiledProblem) -> CompiledProblem:
    """Return `problem` with 0 for negligible direction cosines, such as cos 90°, and negligible loads."""
    if not _has_outliers(np.r_[problem.equilibrium.data, problem.loads.ravel()], _ROUNDING_NOISE, np.inf):
        return problem
    equilibrium = problem.equilibrium.copy()
    equilibrium.data[np.abs(equilibrium.data) < _ROUNDING_NOISE] = 0
    equilibrium.eliminate_zeros()
    is_significant = np.abs(problem.loads) >= _ROUNDING_NOISE * np.abs(problem.loads).max(axis=0)
    return replace(problem, equilibrium=equilibrium, loads=problem.loads * is_significant)


def _is_shallow(problem: CompiledProblem) -> bool:
    """Return whether the compliance at unit areas exceeds _MAX_COMPLIANCE, as that of a shallow truss does.

    Checking the coefficients can miss a shallow truss, especially one that is not aligned with the axes.
    """
    loads = problem.compute_loads(np.ones(len(problem.area)))
    try:
        displacements = RegularisedStiffness(problem.equilibrium, problem.stiffness).solve(loads)
    except RuntimeError:  # The matrix is singular in spite of the regularisation.
        return False
    # Twice the strain energy is the compliance without the motion of any mechanism.
    compliance = problem.stiffness @ (problem.equilibrium.T @ displacements) ** 2
    return bool(compliance.max() > _MAX_COMPLIANCE * max(1.0, np.square(problem.loads).sum(axis=0).max()))


def _has_outliers(values: Floats, min_magnitude: float, max_magnitude: float) -> bool:
    """Return whether a finite, nonzero value has a magnitude outside the range."""
    magnitudes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(((magnitudes < min_magnitude) | (magnitudes > max_magnitude)).any())
