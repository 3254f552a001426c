"""Equations (14) and (15), and the truss's other linear rules, in the user's variables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pyomo_truss.adoption.forms import Equation, EquationForm, is_close
from pyomo_truss.adoption.inequalities import InequalityIndex, get_variable_ids
from pyomo_truss.adoption.variables import UserVariables
from pyomo_truss.model.components import get_nonzero_columns
from pyomo_truss.model.polynomial import is_binary
from pyomo_truss.problem.truss import Id, Node, Truss


@dataclass(frozen=True)
class LinearEquations:
    """Iterates over the equations. `reference` is the model from `build_model`."""

    reference: Any
    variables: UserVariables
    user_rows: InequalityIndex

    def __iter__(self) -> Iterator[Equation]:
        m = self.reference
        y = self.variables.y
        for node in m.truss.nodes:
            generate_equations = (
                self._generate_degree_limits
                if node.id in self.variables.x
                else self._generate_degree_limits_without_x
            )
            yield from generate_equations(node, [y[i] for i in get_nonzero_columns(m.given.J, node.id)])
        for label, rows in (("(15)", m.no_crossing), ("min_angle", getattr(m, "min_angle", {}))):
            conflicts = {frozenset((id(y[i]), id(y[j]))) for i, j in rows}
            for (i, j), row in rows.items():
                forms = partial(self._generate_conflict_forms, y[i], y[j], conflicts)
                yield Equation(f"{label} for members {i} and {j}", row, "≤", forms, 1.0)
        for i, row in getattr(m, "required", {}).items():
            yield Equation(f"required for member {i}", row, "=", [EquationForm(y[i], 1, is_stronger=True)])
        for (r, a, k), row in getattr(m, "displacement_limit", {}).items():
            for sign in (1, -1):
                yield Equation(
                    f"max_displacement at node {r}, {a}, case {k}",
                    row,
                    "≤" if sign > 0 else "≥",
                    [EquationForm(self.variables.U[r, a, k], parameter_term=sign, is_stronger=True)],
                    m.max_displacement[r, a].value,
                )
        for i in getattr(m.given, "followers", ()):
            yield from self._generate_links("group", m.groups, i, i, *get_nonzero_columns(m.given.leader, i))
        for i, j in getattr(m.given, "images", ()):
            yield from self._generate_links("mirror", m.mirror, (i, j), i, j)

    def _generate_degree_limits(self, node: Node, binaries: list[Any]) -> Iterator[Equation]:
        """Yield (14) at `node`. `binaries` are the y of the members that end there."""
        x = self.variables.x[node.id]
        degree = sum(binaries)
        is_required = self.user_rows.is_positive(x)
        error = f"the minimum degree holds even when the node is absent; multiply it by '{x.name}'"
        forms = [
            EquationForm(degree, parameter_term=x),
            EquationForm(degree, parameter_term=1, error="" if is_required else error),
        ]
        yield Equation(
            f"(14) at node {node.id}",
            self.reference.degree_lower[node.id],
            "≥",
            forms if binaries else [EquationForm(-node.min_degree * x)],
            node.min_degree,
            "the minimum degree",
            is_optional=not node.min_degree,
        )

        max_degree = self.reference.max_degree[node.id].value

        def is_never_binding(value: float) -> bool:
            limit = round(value)
            is_large = (
                limit >= len(binaries) if node.max_degree is None else limit == len(binaries) <= max_degree
            )
            return is_large and is_close(value, limit)

        # If x is 1, or the user has y ≤ x for each member, Σy ≤ C^U is valid without the factor x.
        is_linked = is_required or all((id(y), id(x)) in self._ordered_pairs for y in binaries)
        error = f"members may meet at an absent node; multiply the maximum degree by '{x.name}'"
        yield Equation(
            f"(14) at node {node.id}",
            self.reference.degree_upper[node.id],
            "≤",
            [
                EquationForm(degree, parameter_term=x),
                EquationForm(degree, parameter_term=x, accepts=is_never_binding),
                EquationForm(degree, parameter_term=1, error="" if is_linked else error, is_stronger=True),
            ],
            max_degree,
            "the maximum degree",
            is_optional=is_linked and max_degree >= len(binaries),
        )

    def _generate_degree_limits_without_x(self, node: Node, binaries: list[Any]) -> Iterator[Equation]:
        """Yield (14) for a model without x, in which a node exists if any of its members does."""
        for y in binaries if node.min_degree > 1 else ():
            yield Equation(
                f"(14) at node {node.id}",
                self.reference.degree_lower[node.id],
                "≥",
                [EquationForm(sum(binaries), node.min_degree * y, is_stronger=True)],
                parameter_name="the minimum degree",
                advice=(
                    "\n    Each member there needs such a row. Or write the paper's one, "
                    f"{' + '.join(binary.name for binary in binaries)} ≥ {node.min_degree}·x[{node.id}], "
                    "with a binary that you pass as x=."
                ),
            )
        if (max_degree := self.reference.max_degree[node.id].value) < len(binaries):
            yield Equation(
                f"(14) at node {node.id}",
                self.reference.degree_upper[node.id],
                "≤",
                [EquationForm(sum(binaries), parameter_term=1, is_stronger=True)],
                max_degree,
                "the maximum degree",
            )

    def _generate_conflict_forms(
        self, y: Any, other_y: Any, conflicts: set[frozenset[int]]
    ) -> Iterator[EquationForm]:
        """Yield the forms of y + other_y ≤ 1, including the user's rows over a clique of `conflicts`."""
        yield EquationForm(y + other_y, parameter_term=1)
        yield EquationForm(y * other_y)
        for ids in (get_variable_ids(inequality.terms) for inequality in self.user_rows.find_containing(y)):
            if id(other_y) in ids and all(frozenset(pair) in conflicts for pair in combinations(ids, 2)):
                yield EquationForm(
                    sum(self.user_rows.variables[key] for key in ids), parameter_term=1, is_stronger=True
                )

    def _generate_links(self, key: str, block: Any, index: Any, i: Id, j: Id) -> Iterator[Equation]:
        """Yield the rows `index` of `block`, which equate y and A of members `i` and `j`."""
        for rows, var in ((block.exist_together, self.variables.y), (block.same_area, self.variables.A)):
            yield Equation(
                f"{key} for members {i} and {j}",
                rows[index],
                "=",
                [EquationForm(var[i], var[j], is_stronger=True)],
                is_optional=self._equal_variables.connected(id(var[i]), id(var[j])),
            )

    @cached_property
    def _equal_variables(self) -> DisjointSet:
        """The `id` of each variable, in sets that chains of the user's equations equate."""
        sets = DisjointSet(self.user_rows.variables)
        for smaller, larger in self._ordered_pairs:
            if (larger, smaller) in self._ordered_pairs:
                sets.merge(smaller, larger)
        return sets

    @cached_property
    def _ordered_pairs(self) -> set[tuple[int, int]]:
        """The `id` of both variables of each row smaller ≤ larger of the user's model."""
        pairs = set()
        for terms in (row.terms for row in self.user_rows.inequalities if len(row.terms) == 2):
            larger, smaller = sorted(terms, key=terms.__getitem__)
            if len(smaller) == len(larger) == 1 and is_close(-terms[larger], terms[smaller]):
                pairs.add((smaller[0], larger[0]))
        return pairs


def find_node_binaries(truss: Truss, variables: UserVariables, user_rows: InequalityIndex) -> dict[Id, Any]:
    """Return, by node id, the user's binary that acts as x in (14), for a call of `adopt` without x=."""
    node_binaries: dict[Id, Any] = {}
    used_ids = set(user_rows.symbols)
    for r, node_index in truss.node_index.items():
        binaries = [variables.y[truss.members[i].id] for i in np.nonzero(truss.ends == node_index)[0]]
        degree_terms = {(id(y),) for y in binaries}
        for terms in (row.terms for row in user_rows.find_containing(binaries[0])) if binaries else ():
            other_terms = [monomial for monomial in terms if monomial not in degree_terms]
            if (
                degree_terms < terms.keys()
                and len(other_terms) == len(other_terms[0]) == 1
                and terms[other_terms[0]] < 0
            ):
                x = user_rows.variables[other_terms[0][0]]
                if is_binary(x) and id(x) not in used_ids and r not in node_binaries:
                    node_binaries[r] = x
                    used_ids.add(id(x))
    # If all matches belong to one Var that is indexed by node, use it at every node. A node without a match
    # then has its wrong row reported.
    components = {id(x.parent_component()): x.parent_component() for x in node_binaries.values()}
    if len(components) == 1 and all(x.index() == r for r, x in node_binaries.items()):
        (var,) = components.values()
        if set(var) == set(truss.node_index) and all(map(is_binary, var.values())):
            return dict(var.items())
    return node_binaries
