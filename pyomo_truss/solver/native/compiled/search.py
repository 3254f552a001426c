"""The node loop of the native search: depth-first branch and bound, with reliability branching."""

import numpy as np

from pyomo_truss.solver.native.arrays import (
    JOINT,
    NODE_COUNT,
    OPERATION_COUNT,
    CandidateTable,
    NativeProblem,
    NodeStack,
    TrussArrays,
    Workspace,
)
from pyomo_truss.solver.native.compiled.bounding import remove_unstable_joints
from pyomo_truss.solver.native.compiled.candidates import find_mechanism, list_braces, list_candidates
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.compiled.node import bound_node, copy_node, get_basis
from pyomo_truss.solver.native.compiled.simplex import CUT_OFF, OPTIMAL

_RELIABILITY_THRESHOLD = 2  # observations in each direction
_LOOKAHEAD = 8  # the number of consecutive candidates without a better score that ends the selection
_MIN_RELATIVE_GAIN = 0.03  # a fraction of the node's gap. It keeps a product score positive if a gain is 0.
_JOINT_SCORE_FACTOR = 3.0  # Fixing a joint in either direction fixes many members.
_PSEUDOCOST_WINDOW = 100  # A pseudocost is a moving average over about this many observations.


def search_stack(
    problem: NativeProblem,
    workspace: Workspace,
    level: int,
    cutoff: float,
    strong_branching_bound: float,
    max_nodes: int,
    max_operations: int,
) -> tuple[int, bool]:
    """Search the stack, whose top is at `level`, for designs below `cutoff`.

    A node with a bound below `strong_branching_bound` has a large subtree, and always uses strong branching.

    Stop when the stack is empty or full, when `workspace.counters` reach a limit, or at a node that can be
    neither pruned nor branched, because its LP solution is integral or its LP failed. Return the top level,
    and whether the top node is such a node, which Python must process (the fallback).
    """
    stack, _, candidates, scratch, counters = workspace
    while (
        0 <= level < len(stack.bound) - 2
        and counters[NODE_COUNT] < max_nodes
        and counters[OPERATION_COUNT] < max_operations
    ):
        domain = stack.domain[level]
        status, bound = bound_node(problem, workspace, level, cutoff, np.bool_(False))
        if stack.distance[level] and bound > -np.inf:
            unit_gain = (bound - stack.bound[level]) / stack.distance[level]
            _update_pseudocost(candidates, stack.branch[level], unit_gain)
        stack.bound[level] = max(stack.bound[level], bound)
        stack.distance[level] = 0.0
        if status == CUT_OFF:
            counters[NODE_COUNT] += 1
            level -= 1
            continue
        if status != OPTIMAL:
            return level, True

        count = list_candidates(problem, workspace, get_basis(stack.bases, level), domain)
        if not count and _has_unpropagated_changes(stack, level):
            continue  # Reduced-cost fixing may have excluded the LP solution.
        if not count and problem.truss.require_stable and find_mechanism(problem.truss, scratch):
            if remove_unstable_joints(problem.truss, scratch.mechanism, domain):
                continue
            count = list_braces(problem.truss, workspace, domain)
        if not count:
            return level, True

        best = _select_candidate(
            problem, workspace, level, count, bound, cutoff, bound < strong_branching_bound
        )
        if best >= 0:
            counters[NODE_COUNT] += 1
            copy_node(workspace, level)
            stack.bound[level + 1] = stack.bound[level]
            is_up_first = candidates.gain[best, 1] < candidates.gain[best, 0]
            for is_up in range(2):
                child = level + (is_up == is_up_first)
                _apply_branch(workspace, child, best, is_up)
                stack.branch[child] = candidates.branch[best] + is_up
                stack.distance[child] = candidates.distance[best, is_up]
            level += 1
    return level, False


@compile_inline
def _select_candidate(
    problem: NativeProblem,
    workspace: Workspace,
    level: int,
    count: int,
    bound: float,
    cutoff: float,
    force_strong_branching: bool,
) -> int:
    """Return the index of the candidate to branch on, or −1 if strong branching has tightened the node."""
    candidates = workspace.candidates
    min_gain = _MIN_RELATIVE_GAIN * min(cutoff - bound, 0.2 * (1 + abs(bound)))
    for index in range(count):
        for is_up in range(2):
            branch = candidates.branch[index] + is_up
            # A branch without observations uses the mean of its direction, at index −2 or −1.
            pseudocost = candidates.pseudocost[branch if candidates.observation_count[branch] else is_up - 2]
            candidates.gain[index, is_up] = pseudocost * candidates.distance[index, is_up]
        candidates.score[index] = _compute_score(problem.truss, candidates, index, min_gain)

    best, best_score, best_rank = 0, -1.0, -1
    for rank in range(count):
        index = 0
        for other in range(count):
            index = other if candidates.score[other] > candidates.score[index] else index
        branch = candidates.branch[index]
        observation_count = min(
            candidates.observation_count[branch], candidates.observation_count[branch + 1]
        )
        if count > 1 and (force_strong_branching or observation_count < _RELIABILITY_THRESHOLD):
            for is_up in range(2):
                copy_node(workspace, level)
                _apply_branch(workspace, level + 1, index, is_up)
                status, child_bound = bound_node(problem, workspace, level + 1, cutoff, np.bool_(True))
                candidates.gain[index, is_up] = gain = max(child_bound - bound, 0.0)
                _update_pseudocost(candidates, branch + is_up, gain / candidates.distance[index, is_up])
                if status == CUT_OFF:
                    _apply_branch(workspace, level, index, 1 - is_up)
                    return -1
        candidates.score[index] = -1.0  # This marks the candidate as evaluated.
        score = _compute_score(problem.truss, candidates, index, min_gain)
        if score > best_score:
            best, best_score, best_rank = index, score, rank
        if rank - best_rank >= _LOOKAHEAD:
            break
    return best


@compile_inline
def _compute_score(truss: TrussArrays, candidates: CandidateTable, index: int, min_gain: float) -> float:
    """Return the product score of the candidate at `index`."""
    factor = _JOINT_SCORE_FACTOR if truss.kind[candidates.choice[index]] == JOINT else 1.0
    return factor * (candidates.gain[index, 0] + min_gain) * (candidates.gain[index, 1] + min_gain)


@compile_inline
def _apply_branch(workspace: Workspace, level: int, index: int, is_up: int) -> None:
    """Restrict the node at `level` to one child of the candidate at `index`."""
    down_mask = workspace.candidates.down_mask[index]
    workspace.stack.domain[level, workspace.candidates.choice[index]] &= ~down_mask if is_up else down_mask


@compile_inline
def _update_pseudocost(candidates: CandidateTable, branch: int, unit_gain: float) -> None:
    """Update the pseudocost of `branch`, and the mean over all branches in its direction."""
    pseudocost, observation_count = candidates.pseudocost, candidates.observation_count
    for index in (branch, branch % 2 - 2):
        observation_count[index] = min(observation_count[index] + 1, _PSEUDOCOST_WINDOW)
        pseudocost[index] += (max(unit_gain, 0.0) - pseudocost[index]) / observation_count[index]


@compile_inline
def _has_unpropagated_changes(stack: NodeStack, level: int) -> bool:
    changed_bits = 0
    for choice in range(stack.domain.shape[1]):
        changed_bits |= stack.domain[level, choice] ^ stack.propagated_domain[level, choice]
    return changed_bits != 0
