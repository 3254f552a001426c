"""`truss_bnb` in Pyomo's legacy solver interface."""

import logging
import shlex
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.opt import SolverResults

from pyomo_truss.errors import ProblemError

logger = logging.getLogger("pyomo_truss")


class TrussSolver:
    """Exact branch and bound for a model from `build_model`, or one that `adopt` has accepted.

    Options given to the constructor, or put in `options`, last as long as this object.
    """

    name = "truss_bnb"

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        from pyomo_truss.plugin.solver import load_backends

        self.options = Bunch()
        self.options.update({**(options or {}), **keywords})
        load_backends()

    def solve(
        self,
        model: Any,
        options: Mapping[str, Any] | str | None = None,
        *,
        options_string: str | None = None,
        suffixes: Sequence[str] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Find the best design of `model`, prove it the best, and load it into the model's variables.

        The model is read afresh, with its current Params, bounds and active constraints. Reaching a limit, or
        an infeasible model, raises nothing. Without a design the variables keep their values.

        Args:
            model: A model from `build_model`, or one that `adopt` has accepted.
            options: Options for this call, as a dictionary or as text such as "time_limit=60 threads=1".
            options_string: More options as text, which override `options`.
            suffixes: Accepted with a warning, since a mixed-integer optimum has no duals to import.
            **keywords: Further options, such as `time_limit`, `rel_gap`, `threads` and `tee`. They override
                `options`, which overrides the solver's own. docs/options.md lists them all.

        Returns:
            Pyomo's results, with the termination condition and the bounds on the optimum. `result_of` takes
            the design, its forces and the statistics from it.

        Raises:
            ProblemError: An option is unknown or invalid, or a checkpoint cannot be used.
            ModelError: The model has something that cannot be solved exactly. The message names it.
            SolverError: A backend or a cluster is not available.
        """
        from pyomo_truss.plugin.options import read_options
        from pyomo_truss.plugin.pyomo_results import create_legacy_results
        from pyomo_truss.plugin.solver import solve_model

        start_time = perf_counter()
        solve_options = read_options(
            self.options, _parse_options(options), _parse_options(options_string), keywords
        )
        if suffixes:
            logger.warning("The suffixes %s are ignored: truss_bnb fills in none.", suffixes)
        result, values = solve_model(model, solve_options, start_time)
        return create_legacy_results(model, result, values, solve_options.load_solutions, start_time)

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        """Set options for every later call, from a dictionary or from text."""
        self.options.update(_parse_options(options))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from pyomo_truss.plugin.solver import VERSION

        return VERSION

    @classmethod
    def api_version(cls) -> SolverAPIVersion:
        return SolverAPIVersion.V1

    def config_block(self, init: bool = False) -> Any:
        """Return the flags that `pyomo solve` offers for this solver."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pass


def _parse_options(options: Any) -> dict[str, Any]:
    """Return `options` as a dictionary. It may be None, a mapping, or text of name=value pairs."""
    if options is None or hasattr(options, "items"):
        return dict(options.items()) if options else {}
    if not isinstance(options, str):
        raise ProblemError(f"options must be a dictionary, or text such as 'time_limit=60', not {options!r}")
    pairs = [word.partition("=") for word in shlex.split(options)]
    if bare_names := [name for name, equals, _ in pairs if not equals]:
        raise ProblemError(f"option {bare_names[0]!r} has no value; write name=value")
    return {name: value for name, _, value in pairs}
