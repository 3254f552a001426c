"""Warnings about an adopted model that is valid, but is probably not what its author meant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_truss.adoption.inequalities import InequalityIndex
from pyomo_truss.adoption.mechanics_equations import MIN_BIG_M_RATIO
from pyomo_truss.adoption.variables import UserVariables
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.model.polynomial import Polynomial
from pyomo_truss.problem.truss import Truss


def collect_warnings(
    reference: Any, variables: UserVariables, user_rows: InequalityIndex, costs: Polynomial
) -> list[str]:
    """Return the warnings. `reference` is the model from `build_model`, and `costs` the user's objective."""
    return [
        *_check_domains(variables),
        *_check_stress_bounds(reference, variables, user_rows),
        *_check_objective(reference.truss, variables, costs),
    ]


def _check_domains(variables: UserVariables) -> Iterator[str]:
    """Warn of forces, stresses or displacements that are declared as NonNegativeReals."""
    for symbol, var in (("N", variables.N), ("sigma", variables.sigma), ("U", variables.U)):
        if var and all(variable.domain.bounds()[0] == 0 for variable in var.values()):
            yield (
                f"No variable given as {symbol}= may be negative, though the paper's take either sign. "
                "Unless you mean that, declare them with no domain."
            )


def _check_stress_bounds(
    reference: Any, variables: UserVariables, user_rows: InequalityIndex
) -> Iterator[str]:
    """Warn once of a bound on the stress of a member that may be absent, unless it is a big-M."""
    for (i, _), stress in variables.sigma.items():
        lower, upper = user_rows.compute_bounds(stress)
        is_tight = (
            0 < -lower < MIN_BIG_M_RATIO * reference.max_compression[i].value
            or 0 < upper < MIN_BIG_M_RATIO * reference.max_tension[i].value
        )
        if is_tight and not user_rows.is_positive(variables.y[i]):
            yield (
                f"'{stress.name}' is bounded between {lower + 0.0:g} and {upper + 0.0:g} even where member "
                f"{i} is absent. That can exclude a singular optimum, so the optimum of your model may be "
                "heavier than that of the truss. Unless you mean that, leave the stresses without bounds: "
                "(9) limits those of the members that exist."
            )
            return


def _check_objective(truss: Truss, variables: UserVariables, costs: Polynomial) -> Iterator[str]:
    """Warn if the cost of the areas is uniform or proportional to density, although the lengths differ."""
    area_costs = np.array([
        costs.get((id(area),), 0) + costs.get(tuple(sorted((id(area), id(variables.y[i])))), 0)
        for i, area in variables.A.items()
    ])  # fmt: skip

    def is_proportional_to(factors: Floats) -> bool:
        return np.allclose(area_costs * factors.sum(), factors * area_costs.sum(), rtol=1e-6, atol=0)

    costs_per_volume = np.ones(len(area_costs)), truss.member_values("density")  # for volume, and for mass
    if any(map(is_proportional_to, costs_per_volume)) and not any(
        is_proportional_to(cost * truss.lengths) for cost in costs_per_volume
    ):
        yield (
            "The objective adds up the areas without the members' lengths, so it is neither the volume nor "
            "the weight. Unless you mean that, multiply each area by its length."
        )
