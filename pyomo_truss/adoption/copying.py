"""Copy the user's additions into the reference model: bounds, other rows and variables, and the objective."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder

from pyomo_truss.adoption.inequalities import Inequality, InequalityIndex
from pyomo_truss.adoption.variables import UserVariables
from pyomo_truss.model.compile.columns import check_owner
from pyomo_truss.model.components import add_unique_component
from pyomo_truss.model.metadata import get_metadata
from pyomo_truss.model.polynomial import Polynomial, to_row_body


class ComponentCopier:
    """Copies components of the user's model into the `reference` model.

    Each copy has the name of its original, so that messages and checkpoints use the user's names.

    Attributes:
        copies: The variable of the reference model, by the `id` of the user's variable.
    """

    def __init__(self, reference: Any, variables: UserVariables, user_rows: InequalityIndex) -> None:
        self._reference = reference
        self._user_rows = user_rows
        self._indexed_copies: dict[int, Any] = {}  # by the `id` of the user's indexed component
        self.copies: dict[int, Any] = {}
        for symbol, index, variable in variables:
            if id(variable) in user_rows.zero_ids:
                self.copies[id(variable)] = reference.U[index]
            elif id(variable) not in user_rows.restrained_ids:
                self._copy_state(variable, reference.component(symbol)[index])

    def copy_rows(self, inequalities: Iterable[Inequality]) -> None:
        """Add `inequalities` as rows. The two directions of an equation become one equation again."""
        by_source = defaultdict(list)
        for inequality in inequalities:
            # A bound that excludes 0 at a support makes the model infeasible, so it is copied as a row.
            excludes_zero = (
                id(inequality.source) in self._user_rows.zero_ids and inequality.terms.get((), 0) > 0
            )
            if not inequality.is_bound or excludes_zero:
                by_source[id(inequality.source)].append(inequality)
        for first, *others in by_source.values():
            bodies = [self._copy_expression(first.source, part.all_terms) for part in (first, *others)]
            if first.is_equation and others:
                self._add_row(first.source, (bodies[0], 0))
            else:
                for row_number, body in enumerate(bodies):
                    self._add_row(first.source, (None, body, 0), row_number if others else None)

    def copy_objective(self, objective: Any) -> None:
        """Replace the objective of the reference model by the user's."""
        self._reference.del_component(get_metadata(self._reference).components.pop("objective"))
        body = self._copy_expression(objective, self._user_rows.expander.expand(objective, objective.expr))
        add_unique_component(self._reference, objective.name, pyo.Objective(expr=body, sense=objective.sense))

    def copy_sos_constraints(self, model: Any) -> None:
        for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
            items = list(sos.get_items())
            sos_data = (
                [self._copy_variable(sos, variable) for variable, _ in items],
                [weight for _, weight in items],
            )
            add_unique_component(
                self._reference,
                sos.name,
                pyo.SOSConstraint(rule=lambda _, sos_data=sos_data: sos_data, sos=sos.level),
            )

    def copy_suffixes(self, model: Any) -> None:
        """Copy the suffix values of the variables that have been copied so far."""
        for name, suffix in {
            s.local_name: s for s in model.component_objects(pyo.Suffix, active=True)
        }.items():
            copy = add_unique_component(
                self._reference, name, pyo.Suffix(direction=suffix.direction, datatype=None)
            )
            finder = SuffixFinder(name)
            for key, variable in self.copies.items():
                if (value := finder.find(self._user_rows.variables[key])) is not None:
                    copy[variable] = value

    def map_unused_displacements(self, displacements: dict[Any, Any]) -> None:
        """Map each restrained displacement that has no copy and may be 0 to the reference's U, which is 0.

        Call this after the `copy_*` methods, which create a copy of each variable that is in use.
        """
        for index, variable in displacements.items():
            lower, upper = self._user_rows.compute_bounds(variable)
            if lower <= 0 <= upper:
                self.copies.setdefault(id(variable), self._reference.U[index])

    def _copy_expression(self, component: Any, terms: Polynomial) -> Any:
        for key in chain.from_iterable(terms):
            self._copy_variable(component, self._user_rows.variables[key])
        return to_row_body(terms, self.copies)

    def _copy_variable(self, component: Any, variable: Any) -> Any:
        """Return the copy of a `variable` that `component` uses, and create it if there is none."""
        if id(variable) not in self.copies:
            check_owner(component, variable)
            self._user_rows.variables[id(variable)] = variable
            if variable.parent_component().is_indexed():
                copy = self._get_indexed_copy(variable, pyo.Var(pyo.Any, dense=False))[variable.index()]
            else:
                copy = add_unique_component(self._reference, variable.name, pyo.Var())
            copy.domain = variable.domain
            self._copy_state(variable, copy)
        return self.copies[id(variable)]

    def _copy_state(self, original: Any, copy: Any) -> None:
        """Record `copy`, and give it the bounds, the value and the `fixed` flag of `original`."""
        domain_lower, domain_upper = copy.domain.bounds()
        if original.lb != domain_lower:
            copy.setlb(original.lb)
        if original.ub != domain_upper:
            copy.setub(original.ub)
        copy.set_value(original.value, skip_validation=True)
        copy.fixed = original.fixed
        self.copies[id(original)] = copy

    def _add_row(self, source: Any, relation: tuple[Any, ...], row_number: int | None = None) -> None:
        """Add a row with the name of `source`. `row_number` distinguishes several rows of one source."""
        if source.parent_component().is_indexed() or row_number is not None:
            parts = source.index() if isinstance(source.index(), tuple) else (source.index(),)
            index = tuple(part for part in (*parts, row_number) if part is not None)
            self._get_indexed_copy(source, pyo.Constraint(pyo.Any))[index] = relation
        else:
            add_unique_component(self._reference, source.name, pyo.Constraint(expr=relation))

    def _get_indexed_copy(self, entry: Any, empty_component: Any) -> Any:
        """Return the copy of the component that contains `entry`. The first call adds `empty_component`."""
        original = entry.parent_component()
        if id(original) not in self._indexed_copies:
            self._indexed_copies[id(original)] = add_unique_component(
                self._reference, original.name, empty_component
            )
        return self._indexed_copies[id(original)]
