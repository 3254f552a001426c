"""Scale a model's columns, rows and objective to order one, whatever units the user chose."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.limits.resistance import compute_euler_stress
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.problem.truss import Truss
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.rows import compute_max_coefficients

_OUTLIER_RATIO = 1e3  # A value this many times the typical one is an outlier.
_MAX_SCALED_ELONGATION = 1e2
_TYPICAL_STRAIN = 1e-3  # Used to estimate an area where the stress limits may be inactive.


@dataclass(frozen=True)
class ScaleFactors:
    """A value in the user's units is the compiled problem's value times its factor.

    The factor of a stress is force / area, and that of a displacement is force × `flexibility`, so (10)-(12)
    keep their form.
    """

    force: Floats  # (case,)
    area: Floats  # (member,)
    flexibility: float

    @property
    def stress(self) -> Floats:
        return self.force / self.area[:, None]

    @property
    def displacement(self) -> Floats:
        return self.force * self.flexibility


def compute_scale_factors(truss: Truss, has_displacement_objective: bool = False) -> ScaleFactors:
    """Return factors that are derived from the loads and the typical members.

    Any positive factors give the same designs, but not the same accuracy. No factor is based on an outlier
    limit or member, which may be inactive at the optimum. If `has_displacement_objective`, the stress limits
    may be inactive too.
    """
    min_area, max_area = truss.member_values("min_area"), truss.member_values("max_area")
    modulus = truss.member_values("youngs_modulus")
    unit_area_flexibility = truss.lengths / modulus
    case_loads = _compute_max_loads(truss, min_area)
    load = (
        case_loads.max()
        or float(np.median(np.maximum(min_area, 1e-3 * max_area) * truss.member_values("max_tension")))
        or 1.0
    )

    strength_area = _estimate_area_for_strength(truss, load, min_area, max_area)
    typical_area = np.maximum(strength_area, min_area)
    buckling_area = np.sqrt(load / compute_euler_stress(truss, np.ones(len(truss.members))))
    area = np.maximum(strength_area, np.minimum(buckling_area, _OUTLIER_RATIO * typical_area))
    area = np.maximum(
        area,
        _estimate_area_for_stiffness(
            truss, load * np.median(unit_area_flexibility), float(np.median(typical_area))
        ),
    )
    if has_displacement_objective:
        area = np.maximum(area, np.minimum(load / (_TYPICAL_STRAIN * modulus), max_area / 10))
    area = np.where(max_area > 0, np.clip(area, min_area, max_area), area)
    flexibility = float(np.median(unit_area_flexibility / area))
    force = np.maximum(case_loads, _estimate_imposed_forces(truss, load, flexibility))
    return ScaleFactors(np.where(force > 0, force, load), area, flexibility)


def _estimate_imposed_forces(truss: Truss, load: float, flexibility: float) -> Floats:
    """Return the force of a typical member whose initial elongation is prevented, of shape (case,).

    Most of a large elongation is not prevented, so the force is limited to `load`, or to the force that keeps
    the scaled elongation at _MAX_SCALED_ELONGATION if that is larger.
    """
    elongations = np.abs(np.r_[truss.initial_elongations, truss.initial_spring_elongations])
    forces = elongations.max(axis=0) / flexibility
    return np.clip(load, forces / _MAX_SCALED_ELONGATION, forces)


def _compute_max_loads(truss: Truss, min_area: Floats) -> Floats:
    """Return the largest nodal load of each case, including the self-weight at `min_area`.

    A member that is not required, and whose mass is an outlier, adds no self-weight.
    """
    masses = truss.compute_member_masses(min_area)
    is_outlier = masses > _OUTLIER_RATIO * masses[masses > 0].min(initial=np.inf)
    area = np.where(is_outlier & (truss.member_values("required") == 0), 0, min_area)
    loads, self_weight = map(truss.dofs.reduce_forces, (truss.loads, truss.compute_self_weight(area)))
    return (np.abs(loads) + np.abs(self_weight)).max(axis=0, initial=0.0)


def _estimate_area_for_strength(truss: Truss, load: float, min_area: Floats, max_area: Floats) -> Floats:
    """Return an area that carries `load`, of shape (member,).

    Limits in tension and compression that are far apart mean either a cable, or a huge number that stands
    for "no limit". Then the limit whose area is nearer to those of the other members is used.
    """
    tension, compression = truss.member_values("max_tension"), truss.member_values("max_compression")
    compression = np.where((compression > 0) & ~truss.is_tension_only, compression, tension)
    smaller_area, larger_area = (
        load / np.maximum(tension, compression),
        load / np.minimum(tension, compression),
    )
    mean = np.sqrt(smaller_area * larger_area)
    are_similar = larger_area <= _OUTLIER_RATIO * smaller_area
    fallback = min_area[min_area > 0] if min_area.any() else max_area / _OUTLIER_RATIO
    typical = np.median(mean[are_similar] if are_similar.any() else fallback)
    return np.where(
        are_similar, mean, np.where((larger_area <= max_area) & (mean < typical), larger_area, smaller_area)
    )


def _estimate_area_for_stiffness(truss: Truss, unit_elongation: float, typical_area: float) -> float:
    """Return an area that meets the median displacement limit.

    `unit_elongation` is the elongation of a typical member with an area of 1. A limit that would need far
    more than `typical_area` is included only on a loaded dof.
    """
    loads = np.abs(truss.dofs.reduce_forces(truss.loads))
    is_loaded = (_OUTLIER_RATIO * loads > loads.max(initial=0.0)).any(axis=1)
    limits = truss.displacement_limits[truss.free]
    is_required_area_typical = unit_elongation <= _OUTLIER_RATIO * typical_area * limits
    limits = limits[np.isfinite(limits) & (limits > 0) & (is_loaded | is_required_area_typical)]
    return float(unit_elongation / np.median(limits)) if len(limits) else 0.0


def compute_objective_scale(cost: Floats, bounds: VariableBounds, area_columns: Indices) -> float:
    """Return the divisor of the objective: at most the lower quartile of the nonzero |`cost`|.

    Dividing by the largest cost, such as a penalty, would push the other costs below the tolerances.
    """
    magnitudes = np.abs(cost) * (bounds[0] != bounds[1])
    if magnitudes[area_columns].any():
        all_costs, area_costs = (values[values > 0] for values in (magnitudes, magnitudes[area_columns]))
        quartiles = (np.quantile(values, 0.25, method="lower") for values in (all_costs, area_costs))
        return float(min(*quartiles, 10 * area_costs.min()))
    significant = magnitudes[magnitudes > 1e-12 * magnitudes.max()]
    return float(significant.min() if len(significant) else np.abs(cost).max() or 1.0)


def scale_user_columns(
    scale: Floats, matrix: sparse.csr_array, bounds: VariableBounds, cost: Floats, is_integer: Mask
) -> Floats:
    """Return `scale` with a factor in place of each NaN, which marks a user's continuous variable.

    The factor is derived from the other terms in its rows. It is increased where the scaled bounds would be
    huge, or the scaled cost negligible.
    """
    is_unknown = np.isnan(scale)
    if not is_unknown.any():
        return scale
    row_scale = _propagate_scale(matrix, scale, is_integer)
    max_bound = np.abs(bounds).max(axis=0)
    # A bound beyond these thresholds stands for "no limit".
    is_bounded = (max_bound > 0) & (max_bound < np.where(np.isnan(row_scale), 1e15, 1e9))
    estimate = np.where(np.isnan(row_scale), np.where(is_bounded, max_bound, 1.0), row_scale)
    estimate = np.maximum(estimate, np.where(is_bounded, 1e-6 * max_bound, 0))
    known_costs = np.abs(cost * scale)[~is_unknown & (cost != 0) & (bounds[0] != bounds[1])]
    if len(known_costs):
        min_scale = 1e-4 * np.median(known_costs) / np.where(cost != 0, np.abs(cost), np.inf)
        estimate = np.maximum(estimate, np.minimum(min_scale, max_bound))
    return np.where(is_unknown, estimate, scale)


def _propagate_scale(matrix: sparse.csr_array, scale: Floats, is_integer: Mask) -> Floats:
    """Return `scale` with each NaN replaced by the magnitude of the other terms in its rows, if any."""
    scale = scale.copy()
    entries = matrix.tocoo()
    # Continuous terms come first, because an integer's coefficient may be a big-M.
    for is_source in (~is_integer, np.ones_like(is_integer)):
        while (is_unknown := np.isnan(scale)).any():
            row_magnitudes = compute_max_coefficients(
                _scale_columns(matrix, np.where(is_source & ~is_unknown, scale, 0))
            )
            is_usable = is_unknown[entries.col] & (row_magnitudes[entries.row] > 0)
            if not is_usable.any():
                break
            np.fmin.at(
                scale, entries.col[is_usable], (row_magnitudes[entries.row] / np.abs(entries.data))[is_usable]
            )
    return scale


def _replace_data(matrix: sparse.csr_array, data: Floats) -> sparse.csr_array:
    """Return a matrix with the sparsity pattern of `matrix`, and the entries `data`."""
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _scale_columns(matrix: sparse.csr_array, scale: Floats) -> sparse.csr_array:
    return _replace_data(matrix, matrix.data * scale[matrix.indices])


def scale_rows(rows: Rows, scale: Floats, is_integer: Mask) -> Rows:
    """Multiply the columns by `scale`, and divide each row by its largest continuous coefficient.

    A row with only integer variables is divided by its smallest coefficient. Dividing by a big-M would
    push the other terms below the tolerances.
    """
    matrix = _scale_columns(rows.matrix, scale)
    max_continuous = compute_max_coefficients(_scale_columns(matrix, (~is_integer).astype(float)))
    max_inverse = compute_max_coefficients(_replace_data(matrix, 1 / matrix.data))
    factor = np.divide(
        1, max_continuous, out=np.where(max_inverse > 0, max_inverse, 1), where=max_continuous > 0
    )
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return Rows(_replace_data(matrix, data), rows.lower * factor, rows.upper * factor)
