"""Factories for Pyomo components that are indexed by the ids of a truss.

Each constraint's `rule=` is a module-level function, so that a model can be pickled. It reads its data from
the model, so that Pyomo can call it with index templates in place of ids, as `latex_printer` does.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.template_expr import IndexTemplate

from pyomo_truss.mechanics.arrays import Mask
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.model.pyomo_units import reject_units_on_assignment
from pyomo_truss.problem.truss import Id, Truss


def create_constraint(rule: Callable[..., Any], *index_sets: Any) -> pyo.Constraint:
    """Return a Constraint over `index_sets`, whose `doc` is the docstring of `rule`."""
    return pyo.Constraint(*index_sets, rule=rule, doc=rule.__doc__)


def create_set(indices: Iterable[Any], dimen: int = 1) -> pyo.Set:
    return pyo.Set(initialize=list(indices), dimen=dimen)


def list_node_axes(truss: Truss, mask: Mask) -> list[tuple[Id, str]]:
    """Return (node id, axis) for each true entry of `mask`, which has shape (node, axis)."""
    return [(truss.nodes[r].id, truss.axes[a]) for r, a in np.argwhere(mask)]


def create_member_pair_set(truss: Truss, index_pairs: Iterable[Iterable[int]]) -> pyo.Set:
    """Return a Set of pairs of member ids, from pairs of indices into `truss.members`."""
    return create_set(((truss.members[i].id, truss.members[j].id) for i, j in index_pairs), dimen=2)


def create_mutable_param(index_set: Any, values: Iterable[Any], doc: str) -> pyo.Param:
    """Return a mutable Param with `values` in the order of `index_set`."""
    param = pyo.Param(index_set, initialize=dict(zip(index_set, values, strict=True)), mutable=True, doc=doc)
    reject_units_on_assignment(param)
    return param


def create_constant_param(index_set: Any, values: Iterable[Any], doc: str) -> pyo.Param:
    """Return an immutable Param with `values` in the order of `index_set`."""
    return pyo.Param(index_set, initialize=dict(zip(index_set, values, strict=True)), within=pyo.Any, doc=doc)


def create_sparse_param(
    rows: Any, columns: Any, entries: Mapping[tuple[Any, ...], float], doc: str
) -> pyo.Param:
    """Return an immutable 2-D Param that is 0 outside `entries`, for use with `get_nonzero_columns`."""
    param = pyo.Param(rows, columns, initialize=entries, default=0, doc=doc)
    param._nonzero_columns = defaultdict(list)
    row_dimen = rows.dimen
    for index in entries:
        column = index[row_dimen:]
        param._nonzero_columns[index[:row_dimen]].append(column if len(column) > 1 else column[0])
    return param


def get_nonzero_columns(param: Any, *row: Any) -> Any:
    """Return the columns of a sparse Param that have an entry in `row`, or all for an IndexTemplate."""
    if isinstance(row[0], IndexTemplate):
        return list(param.index_set().subsets())[-1]
    return param._nonzero_columns.get(row, ())


def has_index(index_set: Any, *index: Any) -> bool:
    """Return whether `index_set`, which may be None, has `index`. Every Set has an IndexTemplate."""
    return index_set is not None and (isinstance(index[0], IndexTemplate) or index in index_set)


def make_printable(index: Any, term: Any) -> Any:
    """Return `term`, in a form that `latex_printer` accepts if `index` is one of its IndexTemplates.

    It cannot print a product, a negation or a power that has only Params.
    """
    if isinstance(index, IndexTemplate) and not term.is_potentially_variable():
        return term.potentially_variable_base_class()(term.args)
    return term


def apply_resistance_factor(m: Any, i: Any, resistance: Any) -> Any:
    """Return `resistance` times the resistance factor of member `i`, if the model has such factors."""
    return m.resistance_factor[i] * resistance if get_metadata(m).has_resistance_factors else resistance


def add_unique_component(block: Any, name: str, component: Any) -> Any:
    """Add `component` to `block` and return it. Underscores are appended to a `name` that is in use.

    Pyomo's `unique_component_name` appends random digits, which would change the model's fingerprint.
    """
    while hasattr(block, name):
        name += "_"
    block.add_component(name, component)
    return component
