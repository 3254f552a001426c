"""Map the user's variables to the symbols of the paper."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.var import VarData

from pyomo_truss.adoption.numbering import list_numberings
from pyomo_truss.errors import ModelError
from pyomo_truss.model.compile.columns import is_in_model
from pyomo_truss.model.polynomial import is_binary
from pyomo_truss.problem.truss import Truss

_INDEX_DESCRIPTIONS = {
    "A": "member",
    "y": "member",
    "N": "member and case",
    "sigma": "member and case",
    "U": "node, axis and case, or by degree of freedom and case",
    "x": "node",
}


@dataclass(frozen=True)
class UserVariables:
    """The user's variables, under the symbols and indices of `build_model`. `U` and `x` may be incomplete."""

    A: dict[Any, Any]
    y: dict[Any, Any]
    N: dict[Any, Any]
    sigma: dict[Any, Any]
    U: dict[Any, Any]
    x: dict[Any, Any]

    def __iter__(self) -> Iterator[tuple[str, Any, Any]]:
        """Yield (symbol, index, variable)."""
        for symbol, by_index in vars(self).items():
            yield from ((symbol, index, variable) for index, variable in by_index.items())


def read_user_variables(truss: Truss, arguments: Mapping[str, Any]) -> UserVariables:
    """Return the variables in the keyword `arguments` of `adopt`, whichever numbering each one uses."""
    restrained = {(node.id, axis) for node in truss.nodes for axis in node.fixed}
    variables: dict[str, dict[Any, Any]] = {"x": {}}
    for symbol, numberings in list_numberings(truss).items():
        if (var := arguments[symbol]) is None and symbol == "x":
            continue
        required_indices = {index for index in numberings[0] if symbol != "U" or index[:2] not in restrained}
        candidates = [
            numbering
            for numbering in numberings
            if all(index in numbering and _has_index(var, numbering[index]) for index in required_indices)
        ]
        if not candidates or candidates[0] is numberings[0]:
            best = numberings[0]
        else:
            # A Var that numbers all axes also has every index of a numbering of the degrees of freedom only,
            # so select the numbering that covers the most entries.
            best = max(candidates, key=lambda numbering: sum(_has_index(var, i) for i in numbering.values()))
        variables[symbol] = {
            _unwrap_index(index): _get_variable(symbol, var, _unwrap_index(user_index))
            for index, user_index in best.items()
            if index in required_indices or _has_index(var, user_index)
        }
    return UserVariables(**variables)


def check_user_variables(model: Any, variables: UserVariables) -> None:
    """Raise ModelError unless `variables` are distinct, belong to `model`, and have the paper's domains."""
    symbols: dict[int, str] = {}
    for symbol, index, variable in variables:
        if not is_in_model(model, variable):
            raise ModelError(
                f"{symbol}= has a variable that was deleted, or is of another model; adopt again"
            )
        if id(variable) in symbols:
            raise ModelError(f"'{variable.name}' is given as both {symbols[id(variable)]}= and {symbol}=")
        symbols[id(variable)] = symbol
        if symbol in ("y", "x") and not is_binary(variable):
            location = f"(16) for member {index}" if symbol == "y" else f"(17) at node {index}"
            raise ModelError(
                f"{location}: '{variable.name}' is not binary; declare it with domain=pyo.Binary"
            )
        if symbol not in ("y", "x") and not variable.is_continuous():
            raise ModelError(
                f"'{variable.name}' is given as {symbol}=, so it must be continuous; "
                "to make it integral, link it to an integer variable"
            )


def _unwrap_index(index: Any) -> Any:
    """Return the element of a tuple of length 1, and any other `index` unchanged."""
    return index[0] if isinstance(index, tuple) and len(index) == 1 else index


def _has_index(var: Any, index: Any) -> bool:
    return hasattr(var, "keys") and _unwrap_index(index) in var


def _get_variable(symbol: str, var: Any, index: Any) -> Any:
    """Return `var[index]`. Raise ModelError if the argument `symbol`= has no such variable."""
    if _has_index(var, index) and isinstance(var[index], VarData):
        return var[index]
    expected = f"{symbol}= takes a Var indexed by {_INDEX_DESCRIPTIONS[symbol]}"
    label = f"'{var.name}'" if hasattr(var, "ctype") else f"this {type(var).__name__}"
    if _has_index(var, index) or not hasattr(var, "keys"):
        raise ModelError(f"{expected}, and {label} is not one")
    raise ModelError(
        f"{expected}, but {label} has no entry {index!r}; "
        f"its first is {next(iter(var.keys()), None)!r}. Use the truss's ids, or count in its order "
        f"from 1 or from 0, or give a dictionary from the ids to your variables, as in {{{index!r}: ...}}"
    )
