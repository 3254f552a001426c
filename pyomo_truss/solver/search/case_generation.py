"""Case generation: solve a problem with a subset of its load cases, and add the cases that a design violates.

The restricted problem is a relaxation, so its bound is valid for the full problem. A design is accepted only
after it has passed the feasibility check of the full problem.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.result import TerminationReason
from pyomo_truss.solver.core.feasibility import verify_candidate
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.core.nodes import create_root_node
from pyomo_truss.solver.processors.base import UnboundedRelaxation
from pyomo_truss.solver.processors.registry import PROCESSORS
from pyomo_truss.solver.program.cases import (
    find_objective_cases,
    rank_cases,
    select_independent_cases,
    with_cases,
)
from pyomo_truss.solver.search.coordinator import Observer
from pyomo_truss.solver.search.request import Snapshot
from pyomo_truss.solver.search.state import SearchState
from pyomo_truss.solver.tolerances import DESIGN_TOLERANCE

_NONZEROS_PER_FORCE = 20  # in the equations and the relaxations of one member in one case


class CaseGeneration:
    """Solves in rounds. Each round searches a new tree, with more cases than the previous round.

    `state` belongs to the full problem. It holds the best verified design, and one node: the root, with the
    best bound of any round.
    """

    def __init__(self, state: SearchState, observer: Observer) -> None:
        self._state = state
        self._observer = observer
        self._problem = problem = state.request.problem
        self._parameters = state.request.settings.parameters
        self._cases = find_objective_cases(problem)
        loads = (
            problem.compute_loads(np.ones(len(problem.area))) * state.request.column_scale[problem.force[0]]
        )
        self._cases[select_independent_cases(loads, self._parameters.initial_case_count)] = True
        self._check_interval = self._parameters.initial_round_work
        self._start_round(state.request.initial_values)

    @staticmethod
    def is_applicable(state: SearchState) -> bool:
        """Return whether the problem is large, has many cases, and has no resumed tree or custom plugin."""
        problem, settings = state.request.problem, state.request.settings
        nonzero_count = problem.rows.matrix.nnz + _NONZEROS_PER_FORCE * problem.force.size
        return (
            nonzero_count > settings.parameters.min_case_generation_nonzeros
            and problem.force.shape[1] > 2 * settings.parameters.initial_case_count
            and PROCESSORS[settings.strategy].can_prove_optimality
            and not (settings.plugins.single_process_options or settings.plugins.relaxation)
            and state.request.cluster is None
            and settings.pool_size == 1
            and not any(node.depth for node in state.primary.iter_nodes())
        )

    def run(self, search: Callable[[SearchState, Observer], TerminationReason]) -> TerminationReason:
        """Call `search` for each round, until the full problem is solved or a limit is reached."""
        with suppress(KeyboardInterrupt):  # `self._state` is consistent at all times.
            while True:
                try:
                    search(self._round, self._observe_round)
                except UnboundedRelaxation:
                    if self._cases.all():
                        raise
                    self._cases[:] = True  # A row of any omitted case may bound the objective.
                else:
                    self._merge_round()
                    if termination := self._state.find_termination():
                        return termination
                    if self._rejected_values is not None:
                        self._add_cases(self._rejected_values)
                    elif self._round.find_termination() == "finished":  # Otherwise repeat the round.
                        return "finished"
                self._start_round()
        return "interrupted"

    def _start_round(self, initial_values: Floats | None = None) -> None:
        """Create the state of the problem restricted to `self._cases`."""
        state = self._state
        request = state.request
        problem, columns = with_cases(self._problem, self._cases)
        plugins = request.settings.plugins
        if plugins.priority is not None:
            plugins = replace(plugins, priority=plugins.priority[columns])
        request = replace(
            request,
            problem=problem,
            settings=replace(request.settings, plugins=plugins),
            limits=replace(request.limits, tree_nodes=state.remaining_node_count, recorded_nodes=0),
            column_scale=request.column_scale[columns],
            initial_values=None if initial_values is None else initial_values[columns],
        )
        design = state.incumbent.design
        self._columns = columns
        self._checked_design = design and Design(design.objective, design.values[columns])
        self._rejected_values: Floats | None = None  # the round's incumbent, if it violates an omitted case
        self._next_check_work = state.statistics.work_units + self._check_interval
        self._round = SearchState(
            request, Snapshot([create_root_node(problem.box)], self._checked_design, state.statistics)
        )

    def _add_cases(self, rejected_values: Floats) -> None:
        """Add the most violated cases: at least one, so that the rounds end, and at most double the count."""
        ranked_cases, critical_count = rank_cases(self._problem, rejected_values)
        omitted_cases = ranked_cases[~self._cases[ranked_cases]]
        self._cases[omitted_cases[: np.clip(critical_count, 1, self._cases.sum())]] = True

    def _observe_round(self, is_improved: bool) -> bool:
        """Merge the round's progress, and return whether to cancel the round."""
        state = self._state
        self._merge_round()
        if state.primary.is_finished:
            return True
        # A new round discards the tree, so a round with a rejected design continues until it has a bound and
        # reaches `_next_check_work`. If the full problem has no incumbent, the round is cancelled at once.
        is_check_due = self._round.bound > -inf and state.statistics.work_units >= self._next_check_work
        if self._rejected_values is not None:
            return is_check_due or state.incumbent.design is None
        if is_check_due:
            self._check_interval *= self._parameters.round_work_growth
            self._next_check_work = state.statistics.work_units + self._check_interval
        return False

    def _merge_round(self) -> None:
        """Verify the round's incumbent against all cases, adopt its bound, and notify the observer."""
        state = self._state
        design = self._round.incumbent.design
        is_improved = False
        if design is not None and design is not self._checked_design:
            self._checked_design = design
            values = np.zeros(self._problem.size)
            values[self._columns] = design.values
            verified = verify_candidate(self._problem, values, inf)
            max_objective = design.objective + DESIGN_TOLERANCE * abs(design.objective)
            is_accepted = self._cases.all() or (verified is not None and verified.objective <= max_objective)
            self._rejected_values = None if is_accepted else values
            is_improved = state.offer(verified)
        if (bound := self._round.bound) > state.bound:
            state.primary.resume([create_root_node(self._problem.box, bound)] if bound < inf else [])
        self._observer(is_improved)
