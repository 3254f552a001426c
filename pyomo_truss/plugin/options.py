"""The options of `truss_bnb`, each declared once."""

import difflib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    InstanceOf,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pyomo.core import TransformationFactory

from pyomo_truss.backends import registry
from pyomo_truss.errors import ProblemError
from pyomo_truss.model.transformations import FixTopology, RelaxLP
from pyomo_truss.solver.branching.rules import BRANCHING_RULES
from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.core.settings import TECHNIQUES
from pyomo_truss.solver.search.node_queue import NODE_ORDERS

_ALIASES = {"timelimit": "time_limit"}
# Pyomo passes these to every solver. They concern solver input files, which truss_bnb does not write.
_IGNORED_OPTIONS = {"symbolic_solver_labels", "keepfiles", "file_determinism", "report_timing", "solver_io"}


class Options(BaseModel):
    """The validated options of one solve. `make tables` writes their docstrings into docs/options.md.

    Text is converted to each type, because `pyomo solve --solver-options` passes nothing else.
    """

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    rel_gap: float = Field(1e-4, ge=0, allow_inf_nan=False)
    """The distance from design to bound, over the objective's magnitude, that counts as optimal. An objective
    near zero has a small floor."""
    abs_gap: float = Field(0.0, ge=0, allow_inf_nan=False)
    """The same distance in the objective's units. Meeting either gap is enough."""
    cutoff: float | None = Field(None, allow_inf_nan=False)
    """Seek only designs with a better objective than this. If there is none, the status is `infeasible`."""
    pool_size: int = Field(1, ge=1)
    """The number of best designs of distinct layouts to find and prove, in `result.alternatives`."""
    seed: int = Field(0, ge=0)
    """The seed of the heuristics."""
    time_limit: float | None = Field(None, ge=0)
    """Seconds for the call, setup included. Its other name is `timelimit`."""
    node_limit: int | None = Field(None, ge=0)
    """Tree nodes for the call. With it, the default `lp_solver` does not use the native search."""
    threads: int | None = Field(None, ge=1)
    """The maximum number of [cores](#cores) to use. By default, all that are available."""
    warmstart: bool = False
    """Try the variables' current values as a first design. Areas alone will do. A rejection is logged."""

    strategy: Literal["exact", "paper"] = "exact"
    """`"exact"`, or `"paper"` for [the algorithm as published](paper.md), which refuses catalogues, limits on
    the whole design, integers of your own, and an objective on `sigma` or `U`."""
    branching: Any = None
    """`"reliability"`, `"pseudocost"`, `"most_fractional"`, or [a
    function](changing-the-search.md#branching). By default `"reliability"`, and under `"paper"`
    `"most_fractional"`."""
    node_order: Any = "best"
    """`"best"`, `"depth"`, `"breadth"`, or [a function](changing-the-search.md#node-order)."""
    heuristics: tuple[Callable[..., Any], ...] = ()
    """[Functions](changing-the-search.md#heuristics) that propose candidate solutions."""
    lazy_constraints: Callable[..., Any] | None = None
    """A [function](recipes.md#lazy-constraints) that gets the model with each design loaded, and returns the
    linear constraints that the design violates."""
    relaxation: str = "truss.relax_lp"
    """The [transformation](changing-the-search.md#relaxation-and-subproblem) that states the LP."""
    subproblem: str = "truss.fix_topology"
    """The transformation that states each NLP."""
    without: frozenset[str] = frozenset()
    """[Techniques](#techniques) to switch off, as a list or with commas between."""

    lp_solver: Any = "auto"
    """The [backend](backends.md) for every LP: `"highs"`, `"glpk"`, any Pyomo LP solver or its name, or a
    class. `"builtin"` is the [native search](compiled-search.md), and `"auto"` runs that beside HiGHS."""
    nlp_solver: Any = None
    """`"ipopt"`, `"slsqp"`, any Pyomo NLP solver or its name, or a class. By default Ipopt, or SLSQP where
    that is missing."""
    lp_options: dict[str, Any] = Field({})
    """The LP solver's [own options](backends.md#a-backends-options)."""
    nlp_options: dict[str, Any] = Field({})
    """The NLP solver's own options."""

    explain_infeasibility: bool = True
    """Search for the cause if the model is infeasible."""
    load_solutions: bool = True
    """Load the design into the variables. Otherwise they wait for `model.solutions.load_from(results)`."""
    tee: bool = False
    """Print a log."""
    logfile: Path | None = None
    """Write that log to this file, in place of what it held."""
    callback: Callable[..., Any] | None = None
    """A function that gets each [progress event](drawings-and-reports.md#progress), and returns `True` to
    stop."""
    record_tree: int = Field(0, ge=0)
    """How many tree nodes to keep in `result.tree`, for the report."""

    checkpoint: Path | None = None
    """Keep the best design, the open nodes and the counts in [this file](long-searches.md#checkpoints)."""
    checkpoint_every: float = Field(60.0, gt=0)
    """Seconds between writes of the checkpoint."""
    resume: bool = False
    """Resume from the checkpoint. If it does not exist, log a warning and start at the root."""
    scheduler: str | None = Field(None, min_length=1)
    """The address of a Dask scheduler, on whose [cluster](long-searches.md) to search."""
    client: Any = None
    """The same through your own `distributed.Client`, which is left open."""

    parameters: InstanceOf[SearchParameters] = Field(SearchParameters(), exclude=True)
    """Tuning parameters, for tests and experiments. `exclude` keeps this option out of the manual."""

    @property
    def is_native_search_allowed(self) -> bool:
        return self.lp_solver in ("auto", "builtin")

    @property
    def lp_backend(self) -> Any:
        """The backend for the LPs that the native search does not solve."""
        return "highs" if self.is_native_search_allowed else self.lp_solver

    @property
    def nlp_backend(self) -> Any:
        return self.nlp_solver or registry.get_default_nlp()

    @property
    def uses_cluster(self) -> bool:
        return self.scheduler is not None or self.client is not None

    @property
    def custom_relaxation(self) -> str | None:
        """The relaxation's name, or None if its class is `RelaxLP`. A name can be registered again."""
        return None if type(TransformationFactory(self.relaxation)) is RelaxLP else self.relaxation

    @property
    def custom_subproblem(self) -> str | None:
        """The name of the subproblem, or None for the built-in one."""
        return None if type(TransformationFactory(self.subproblem)) is FixTopology else self.subproblem

    @field_validator("lp_solver", "nlp_solver")
    @classmethod
    def _validate_backend(cls, backend: Any) -> Any:
        if not (isinstance(backend, str) or callable(backend) or registry.is_pyomo_solver(backend)):
            raise ValueError("give a solver's name, a Pyomo solver, or a class that meets the protocol")
        return backend

    @field_validator("lp_options", "nlp_options", mode="before")
    @classmethod
    def _parse_backend_options(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        pairs = [pair.partition("=") for pair in value.split(",") if pair]
        if not all(equals for _, equals, _ in pairs):
            raise ValueError("give a dictionary, or text such as 'tol=1e-8,max_iter=50'")
        return {name.strip(): _parse_number_or_text(text.strip()) for name, _, text in pairs}

    @field_validator("relaxation", "subproblem", mode="before")
    @classmethod
    def _validate_transformation(cls, name: Any) -> Any:
        if not isinstance(name, str) or name not in TransformationFactory:
            raise ValueError("give a name under which TransformationFactory.register has a transformation")
        return name

    @field_validator("branching", "node_order")
    @classmethod
    def _validate_rule(cls, choice: Any, field: ValidationInfo) -> Any:
        names = list(BRANCHING_RULES if field.field_name == "branching" else NODE_ORDERS)
        if not (callable(choice) or (isinstance(choice, str) and choice in names)):
            raise ValueError(f"give {', '.join(map(repr, names))} or a function")
        return choice

    @field_validator("heuristics", "without", mode="before")
    @classmethod
    def _convert_to_list(cls, value: Any) -> Any:
        if isinstance(value, str):
            return value.split(",") if value else []
        return [value] if callable(value) else value

    @field_validator("client")
    @classmethod
    def _validate_client(cls, client: Any) -> Any:
        if isinstance(client, str):
            raise ValueError("give a distributed.Client, or give the address as option scheduler")
        return client

    @field_validator("without")
    @classmethod
    def _validate_techniques(cls, names: frozenset[str]) -> frozenset[str]:
        if not names <= TECHNIQUES.keys():
            raise ValueError(f"the techniques are {', '.join(TECHNIQUES)}")
        return names


def read_options(*sources: Mapping[str, Any]) -> Options:
    """Merge and validate options. Later sources win, and None values are ignored. Raises ProblemError."""
    values = {
        _ALIASES.get(name, name): value
        for source in sources
        for name, value in source.items()
        if value is not None and name not in _IGNORED_OPTIONS
    }
    for name in values.keys() - Options.model_fields.keys():
        names = [key for key, field in Options.model_fields.items() if not field.exclude]
        matches = difflib.get_close_matches(str(name), names, n=1)
        hint = f"did you mean {matches[0]!r}?" if matches else f"the options are {', '.join(names)}"
        raise ProblemError(f"truss_bnb has no option {name!r}; {hint}")
    try:
        options = Options(**values)
    except ValidationError as error:
        first_error = error.errors()[0]
        reason = first_error["msg"].removeprefix("Value error, ")
        raise ProblemError(
            f"option {first_error['loc'][0]} is {first_error['input']!r}: {reason[0].lower()}{reason[1:]}"
        ) from None
    if options.resume and options.checkpoint is None:
        raise ProblemError("option resume needs option checkpoint, the file to resume from")
    for name in ("checkpoint", "scheduler", "client"):
        if options.lazy_constraints is not None and getattr(options, name) is not None:
            raise ProblemError(
                f"option lazy_constraints cannot go with option {name}, since each new constraint restarts "
                "the search; state the constraints in the model instead"
            )
    if options.scheduler is not None and options.client is not None:
        raise ProblemError("give option scheduler or option client, not both")
    if options.logfile and options.checkpoint and options.logfile.resolve() == options.checkpoint.resolve():
        raise ProblemError("option logfile would overwrite the file of option checkpoint")
    return options


def _parse_number_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
