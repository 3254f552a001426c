"""The depth-first loop of the interval search, with impact-based branching (Refalo 2004)."""

from math import exp, log

from pyomo_truss.solver.native.arrays import ABSENT, NODE_COUNT, OPERATION_COUNT, Ints
from pyomo_truss.solver.native.compiled.bounding import copy_array
from pyomo_truss.solver.native.compiled.interval.node import propagate_node
from pyomo_truss.solver.native.compiled.interval.primitives import count_options
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.interval.arrays import (
    Impacts,
    IntervalProblem,
    IntervalStack,
    IntervalWorkspace,
    Objective,
)

_ROOT_ROUNDS, _NODE_ROUNDS = 20, 3
_EXISTENCE_PRIORITY = 3.0  # the factor on the score of a branch on whether a group exists
_SIZE_EXPONENT = 0.15  # The size of a subtree is taken as its number of assignments to this power.
_MIN_UPDATE_WEIGHT = 0.02  # of a new observation in the mean impact


def search_intervals(
    problem: IntervalProblem,
    objective: Objective,
    workspace: IntervalWorkspace,
    level: int,
    cutoff: float,
    max_nodes: int,
    max_operations: int,
) -> tuple[int, bool]:
    """Search from the node at `level`, until the stack is empty or full, or a limit is reached.

    Return the new level, and whether the top node is a leaf: it is not pruned, and has nothing to branch on.
    """
    stack, counters = workspace.stack, workspace.counters
    branches_per_choice = 2 * objective.cost.shape[1]
    while 0 <= level < len(stack.branch) - 1:
        if counters[NODE_COUNT] >= max_nodes or counters[OPERATION_COUNT] >= max_operations:
            break
        counters[NODE_COUNT] += 1
        domain, branch = stack.domain[level], stack.branch[level]
        workspace.is_changed[:] = branch < 0
        workspace.is_changed[max(branch, 0) // branches_per_choice] = 1
        round_limit = _ROOT_ROUNDS if branch < 0 else _NODE_ROUNDS
        is_open = propagate_node(problem, objective, workspace, level, cutoff, round_limit)
        size = _compute_log_size(objective, domain) if is_open else 0.0
        if branch >= 0:
            remainder = exp(_SIZE_EXPONENT * (size - stack.parent_size[level])) if is_open else 0.0
            _record_impact(workspace.impacts, branch, 1 - remainder)
        if not is_open:
            level -= 1
            continue
        choice, option = _select_branch(objective, workspace.impacts, domain)
        if choice < 0:
            return level, True
        _copy_node(stack, level)
        lighter_options = (2 << option) - 1
        stack.domain[level, choice] &= ~lighter_options
        stack.domain[level + 1, choice] &= lighter_options
        stack.branch[level + 1] = choice * branches_per_choice + 2 * option
        stack.branch[level] = stack.branch[level + 1] + 1
        stack.parent_size[level] = stack.parent_size[level + 1] = size
        level += 1
    return level, False


@compile_inline
def _compute_log_size(objective: Objective, domain: Ints) -> float:
    size = 0.0
    for choice in range(len(domain)):
        size += log(count_options(domain[choice])) if objective.is_branched[choice] else 0.0
    return size


@compile_inline
def _record_impact(impacts: Impacts, branch: int, impact: float) -> None:
    impacts.observation_count[branch] += 1
    weight = max(1 / impacts.observation_count[branch], _MIN_UPDATE_WEIGHT)
    impacts.mean[branch] += weight * (impact - impacts.mean[branch])


@compile_inline
def _select_branch(objective: Objective, impacts: Impacts, domain: Ints) -> tuple[int, int]:
    """Return a choice, or −1, and the last option of its lighter child."""
    option_count = objective.cost.shape[1]
    best_choice, best_option, best_score = -1, 0, 0.0
    for choice in range(len(domain)):
        for option in range(option_count if objective.is_branched[choice] else 0):
            if domain[choice] >> option & 1 and domain[choice] >> option > 1:
                branch = 2 * (choice * option_count + option)
                score = impacts.mean[branch] + impacts.mean[branch + 1]
                score *= _EXISTENCE_PRIORITY if 1 << option == ABSENT else 1.0
                if best_choice < 0 or score > best_score:
                    best_choice, best_option, best_score = choice, option, score
    return best_choice, best_option


@compile_inline
def _copy_node(stack: IntervalStack, level: int) -> None:
    """Copy the node at `level` to the next level."""
    copy_array(stack.domain[level], stack.domain[level + 1])
    copy_array(stack.propagated_domain[level], stack.propagated_domain[level + 1])
    copy_array(stack.slack[level], stack.slack[level + 1])
    for row in range(stack.force.shape[1]):
        for option in range(stack.force.shape[2]):
            for part in range(2):
                stack.force[level + 1, row, option, part] = stack.force[level, row, option, part]
