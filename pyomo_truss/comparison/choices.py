"""The options that a comparison varies, and the values that it tries for each."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo_truss.backends.registry import Backend, get_backend_name, get_default_nlp
from pyomo_truss.errors import ProblemError

# In the order of the runs. nlp_solver is last, because its baseline is an earlier run that solved NLPs.
COMPARABLE_OPTIONS = (
    "lp_solver",
    "branching",
    "node_order",
    "without",
    "relaxation",
    "subproblem",
    "strategy",
    "nlp_solver",
)


class Choice(NamedTuple):
    """One value of an option, and its name in the table."""

    name: str
    value: Any


# The choices of each option, with the baseline's first. A single choice applies to every run.
Choices = dict[str, list[Choice]]


def has_choice_lists(options: Mapping[str, Any]) -> bool:
    return any(_is_choice_list(option, options.get(option)) for option in COMPARABLE_OPTIONS)


def read_choices(options: Mapping[str, Any], backends: Sequence[Backend]) -> Choices:
    """Return the values to try for each option.

    If no option has a list, the defaults are the available `backends` and both strategies.
    """
    defaults: dict[str, Any] = {"lp_solver": "highs", "nlp_solver": get_default_nlp(), "strategy": "exact"}
    requested = {option: options[option] for option in COMPARABLE_OPTIONS if options.get(option) is not None}
    if not has_choice_lists(options):
        for kind in ("lp", "nlp"):
            names = [backend.name for backend in backends if backend.kind == kind and backend.available]
            requested.setdefault(f"{kind}_solver", list(dict.fromkeys([defaults[f"{kind}_solver"], *names])))
    if not has_choice_lists(options) or _is_choice_list("nlp_solver", requested.get("nlp_solver")):
        defaults["strategy"] = ["exact", "paper"]
    choices = {option: _create_choices(option, values) for option, values in (defaults | requested).items()}
    choices["nlp_solver"] = [
        Choice(name, value or get_default_nlp()) for name, value in choices["nlp_solver"]
    ]
    for kind in ("lp", "nlp"):
        if options.get(f"{kind}_options") and len(choices[f"{kind}_solver"]) > 1:
            raise ProblemError(f"{kind}_options requires a single {kind}_solver, but several are compared.")
    return choices


def _is_choice_list(option: str, values: Any) -> bool:
    if option == "without" and isinstance(values, list | tuple):
        return not all(isinstance(value, str) and value for value in values)  # A list of names is one value.
    return isinstance(values, list | tuple | Mapping)


def _create_choices(option: str, values: Any) -> list[Choice]:
    if not _is_choice_list(option, values):
        values = [values]
    if not values:
        raise ProblemError(f"{option} is empty, so there is nothing to compare.")
    if isinstance(values, Mapping):
        return [Choice(str(name), value) for name, value in values.items()]
    names = [_format_choice(option, value) for value in values]
    return [
        Choice(f"{name} #{index + 1}" if names.count(name) > 1 else name, value)
        for index, (name, value) in enumerate(zip(names, values, strict=True))
    ]


def _format_choice(option: str, value: Any) -> str:
    if option == "without" and isinstance(value, Collection | None):
        names = [value] if isinstance(value, str) else sorted(map(str, value or ()))
        return ",".join(names) or "nothing"
    return "default" if value is None else get_backend_name(value)
