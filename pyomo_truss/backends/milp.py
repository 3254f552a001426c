"""HiGHS's MIP solver, for the small problems of the heuristics. Its status is never used as a proof."""

import highspy
import numpy as np

from pyomo_truss.backends.highs import load_model, run_highs
from pyomo_truss.backends.protocols import LinearProgram
from pyomo_truss.mechanics.arrays import Floats, Mask

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_max_nodes": 100,
    "mip_rel_gap": 2e-4,
    "mip_feasibility_tolerance": 1e-8,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}


def solve_milp(program: LinearProgram, integer: Mask, time_limit: float) -> tuple[Floats | None, float]:
    """Return the best point of a search of at most 100 nodes, or None, and the work units spent."""
    highs = highspy.Highs()
    for name, value in (_OPTIONS | {"time_limit": max(time_limit, 0.0)}).items():
        highs.setOptionValue(name, value)  # An older HiGHS ignores unknown options, which costs only speed.
    load_model(highs, program, integer)
    run_highs(highs)
    info = highs.getInfo()
    nonzero_count = program.rows.matrix.nnz
    # The estimated seconds: a setup cost plus a cost per pivot, both linear in the number of nonzeros.
    work_units = (
        0.005 + 3e-6 * nonzero_count + max(info.simplex_iteration_count, 0) * (6e-5 + 2e-8 * nonzero_count)
    )
    is_feasible = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    return np.array(highs.getSolution().col_value) if is_feasible else None, work_units
