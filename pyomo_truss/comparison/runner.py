"""Execute the runs of a comparison: a baseline, and then one change at a time."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import Any

from pyomo.opt.base.solvers import LegacySolverFactory

import pyomo_truss
from pyomo_truss.backends.registry import create_nlp_factory, survey
from pyomo_truss.comparison.choices import COMPARABLE_OPTIONS, Choice, Choices, has_choice_lists, read_choices
from pyomo_truss.comparison.replay import NLPTrial, RecordingNLPSolver, replay_nlps
from pyomo_truss.comparison.runs import ComparisonRun
from pyomo_truss.comparison.summary import Comparison
from pyomo_truss.errors import DuplicateLogFilter, ProblemError, TrussError
from pyomo_truss.problem.truss import Truss

RunChoices = dict[str, Choice]  # one run's choice for each option


def compare(problem: Any, *, time_limit: float | None = 60.0, **options: Any) -> Comparison:
    """Solve one problem in several ways, to time them and to cross-check their answers.

    The baseline run uses the first value of each list, and each further run changes one option. With no list,
    every installed backend and both strategies are compared. Ctrl-C returns the runs made so far.

    Args:
        problem: A Truss, or a model that `truss_bnb` takes. The model is not changed.
        time_limit: The time limit of each run in seconds, or None for no limit.
        **options: Options of `truss_bnb`. Any of `lp_solver`, `nlp_solver`, `strategy`, `branching`,
            `node_order`, `relaxation`, `subproblem` and `without` may be a list of values, or a dictionary of
            them by name. A value of `without` is itself a list, as in `[[], ["energy"]]`. A single value
            applies to every run. `threads` defaults to 1, because not every backend can use more.

    Raises:
        TrussError: The problem or an option is not valid, or the baseline cannot be run.
    """
    if "load_solutions" in options:
        raise ProblemError("compare does not accept load_solutions, because it never changes the model.")
    model = pyomo_truss.build_model(problem) if isinstance(problem, Truss) else problem
    backends = [] if has_choice_lists(options) else survey()
    shared_options = {"threads": 1, **options, "time_limit": time_limit, "load_solutions": False}
    runner = _Runner(model, read_choices(options, backends), shared_options)
    trials: tuple[NLPTrial, ...] = ()
    logger = logging.getLogger("pyomo_truss")
    # Every run logs the same warnings about the problem.
    logger.addFilter(log_filter := DuplicateLogFilter())
    try:
        if runner.run_all():
            with suppress(KeyboardInterrupt):
                trials = runner.run_nlp_trials(inf if time_limit is None else float(time_limit))
    finally:
        logger.removeFilter(log_filter)
    missing = tuple(backend for backend in backends if not backend.available)
    return Comparison(tuple(run for _, run in runner.runs), missing, trials)


class _Runner:
    def __init__(self, model: Any, choices: Choices, shared_options: dict[str, Any]) -> None:
        self._model = model
        self._choices = choices
        self._shared_options = shared_options
        self._baseline: RunChoices = {option: values[0] for option, values in choices.items()}
        first, *others = choices["nlp_solver"]
        self._recorder = RecordingNLPSolver(first.name, create_nlp_factory(first.value)) if others else None
        self.runs: list[tuple[RunChoices, ComparisonRun]] = []

    def run_all(self) -> bool:
        """Execute every run. Return False if the user interrupted one."""
        for option, run_choices in self._iterate_run_choices():
            run = self._run(option, run_choices)
            self.runs.append((run_choices, run))
            if run.result and run.result.ending == "interrupted":
                return False
        return True

    def run_nlp_trials(self, time_limit: float) -> tuple[NLPTrial, ...]:
        if not (self._recorder and self._recorder.recorded):
            return ()
        usable_solvers = [run_choices["nlp_solver"] for run_choices, run in self.runs if run.result]
        return replay_nlps(
            self._recorder.recorded,
            {name: create_nlp_factory(value) for name, value in usable_solvers},
            time_limit,
        )

    def _iterate_run_choices(self) -> Iterator[tuple[str | None, RunChoices]]:
        """Yield each run's changed option and choices. The nlp_solver runs depend on earlier results."""
        yield None, self._baseline
        for option in COMPARABLE_OPTIONS:
            baseline = self._select_nlp_baseline() if option == "nlp_solver" else self._baseline
            for choice in self._choices.get(option, [])[1:]:
                yield option, baseline | {option: choice}

    def _select_nlp_baseline(self) -> RunChoices:
        """Prefer a run of the paper's strategy that solved NLPs, since the exact strategy solves few."""
        for run_choices, run in self.runs:
            if run_choices["strategy"].value == "paper" and run.result and "nlp_solver" not in run.idle:
                return run_choices
        return self._baseline

    def _run(self, changed_option: str | None, run_choices: RunChoices) -> ComparisonRun:
        options = self._shared_options | {option: choice.value for option, choice in run_choices.items()}
        # The recorder requires a serial search. The paper's strategy is always serial.
        is_serial = options["threads"] == 1 or options["strategy"] == "paper"
        if self._recorder and changed_option in (None, "strategy") and is_serial:
            options["nlp_solver"] = self._recorder
        names: dict[str, Any] = {option: choice.name for option, choice in run_choices.items()}
        try:
            results = LegacySolverFactory("truss_bnb").solve(self._model, **options)
        except TrussError as error:
            # An error in the baseline and an invalid option value are input errors. Others are refusals.
            if changed_option is None or (isinstance(error, ProblemError) and options["strategy"] != "paper"):
                raise
            return ComparisonRun(**names, refusal=str(error))
        return ComparisonRun(**names, result=pyomo_truss.result_of(results))
