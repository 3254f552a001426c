"""Solver options that make the search use one relaxation, wherever that is valid."""

from pyomo_truss.solver.core.parameters import SearchParameters

PARAMETERS = {
    "areas": SearchParameters(use_area_relaxation=True, max_groups_without_forces=10**9),
    "areas and forces": SearchParameters(
        use_area_relaxation=True, max_groups_without_forces=0, min_forces_per_group_for_benders=10**9
    ),
    "benders": SearchParameters(
        use_area_relaxation=True, max_groups_without_forces=0, min_forces_per_group_for_benders=0
    ),
    "elastic": SearchParameters(use_area_relaxation=False),
}
