"""Propagate one node, in rounds of identities and of dual ascent."""

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import LP_COUNT, OPERATION_COUNT, Ints
from pyomo_truss.solver.native.compiled.bounding import propagate_knapsacks
from pyomo_truss.solver.native.compiled.interval import costs, feasibility_lp, identities
from pyomo_truss.solver.native.compiled.interval.linear_model import suggest_multipliers, update_model
from pyomo_truss.solver.native.compiled.interval.primitives import count_options
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.interval.arrays import IntervalProblem, IntervalWorkspace, Objective

_CHEAP_FRACTION = 0.01  # An option is cheap if its reduced cost is within this fraction of the gap.


@compile_inline
def propagate_node(
    problem: IntervalProblem,
    objective: Objective,
    workspace: IntervalWorkspace,
    level: int,
    cutoff: float,
    round_limit: int,
) -> bool:
    """Narrow the node at `level`, starting around `workspace.is_changed`. Return False if it is pruned."""
    stack = workspace.stack
    domain, force = stack.domain[level], stack.force[level]
    propagated_domain, slack = stack.propagated_domain[level], stack.slack[level]
    for round_index in range(round_limit + 1):
        if not (
            costs.propagate_suffix_bounds(problem.order, objective, domain, cutoff)
            and propagate_knapsacks(problem.knapsacks, domain, propagated_domain, slack)
        ):
            return False
        if round_index == round_limit or not _select_targets(problem, workspace):
            break
        update_model(problem.rows, workspace.model, domain, force)
        workspace.counters[OPERATION_COUNT] += len(problem.rows.pivot) ** 3
        if not (
            _propagate_targets(problem, workspace, domain, force)
            and costs.propagate_suffix_bounds(problem.order, objective, domain, cutoff)
            and _raise_dual_bound(problem, objective, workspace, domain, force, cutoff)
        ):
            return False
    return True


@compile_inline
def _select_targets(problem: IntervalProblem, workspace: IntervalWorkspace) -> bool:
    """Make the neighbours of the changed groups the targets, and return whether there are any."""
    indptr, indices, _ = problem.neighbours
    workspace.is_target[:] = 0
    has_targets = False
    for choice in range(len(workspace.is_changed)):
        for i in range(indptr[choice], indptr[choice + 1] if workspace.is_changed[choice] else 0):
            workspace.is_target[indices[i]] = 1
            has_targets = True
    workspace.is_changed[:] = 0
    return has_targets


@compile_inline
def _propagate_targets(
    problem: IntervalProblem, workspace: IntervalWorkspace, domain: Ints, force: Floats
) -> bool:
    """Propagate one identity for each row of the target groups, in batches."""
    rows, batch = problem.rows, workspace.identities
    row = 0
    while row < len(rows.offset):
        lane_count = 0
        while row < len(rows.offset) and lane_count < len(batch.target):
            batch.target[lane_count] = row
            lane_count += workspace.is_target[rows.choice[row]]
            row += 1
        if lane_count:
            # The last batch repeats a target, because a full batch runs in vector instructions.
            batch.target[lane_count:] = batch.target[0]
            suggest_multipliers(rows, workspace.model, batch, len(batch.target))
            if not _propagate_batch(problem, workspace, domain, force, len(batch.target)):
                return False
            identities.tighten_forces(rows, batch, domain, force, workspace.is_changed, lane_count)
    return True


@compile_inline
def _propagate_batch(
    problem: IntervalProblem, workspace: IntervalWorkspace, domain: Ints, force: Floats, lane_count: int
) -> bool:
    rows, batch = problem.rows, workspace.identities
    operation_count = 3 * len(rows.basis.data) + len(rows.weight.data) + len(rows.pivot) ** 2
    for choice in range(len(domain)):
        operation_count += (count_options(domain[choice]) + 4) * (rows.start[choice + 1] - rows.start[choice])
    workspace.counters[OPERATION_COUNT] += operation_count * (10 + lane_count)
    identities.complete_multipliers(problem, workspace.model, batch, domain, lane_count)
    identities.evaluate_identities(rows, batch, domain, force, lane_count)
    return identities.remove_options(rows, batch, domain, workspace.is_changed, lane_count)


@compile_inline
def _raise_dual_bound(
    problem: IntervalProblem,
    objective: Objective,
    workspace: IntervalWorkspace,
    domain: Ints,
    force: Floats,
    cutoff: float,
) -> bool:
    """While the LP is infeasible on the cheap options, propagate or price the identity of its ray."""
    rows, model, lp = problem.rows, workspace.model, workspace.lp
    dual, batch = workspace.dual, workspace.identities
    size = len(rows.offset) + model.equation_count[0]
    feasibility_lp.build_lp(rows, model, lp, domain, force)
    costs.reset_dual(objective, dual)
    workspace.counters[LP_COUNT] += 1
    for _ in range(2 * (rows.choice[-1] + 1)):
        if not costs.fix_by_reduced_costs(dual, domain, cutoff):
            return False
        limit = _CHEAP_FRACTION * max(cutoff - dual.bound[0], 0.0)
        option_count = 0
        for choice in range(len(domain)):
            option_count += count_options(domain[choice])
            options = costs.select_options(dual.reduced_cost[choice], domain[choice], limit)
            if options != lp.options[choice] and rows.start[choice] < rows.start[choice + 1]:
                feasibility_lp.set_bounds(rows, lp, model.equation_count[0], force, choice, options)
        variable, iteration_count = feasibility_lp.find_infeasible_variable(lp, size)
        workspace.counters[OPERATION_COUNT] += 2 * iteration_count * size * len(rows.pivot)
        if variable < 0:
            break
        feasibility_lp.store_ray(lp, variable, batch.multiplier)
        if not _propagate_batch(problem, workspace, domain, force, 1):
            return False
        if variable < len(rows.offset):
            batch.target[0] = variable
            identities.tighten_forces(rows, batch, domain, force, workspace.is_changed, 1)
        for choice in range(len(domain)):
            option_count -= count_options(domain[choice])
        sign = feasibility_lp.get_direction(lp, variable)
        if not (option_count or costs.price_identity(rows, batch, sign, dual, domain, lp.options, cutoff)):
            break
    return costs.fix_by_reduced_costs(dual, domain, cutoff)
