"""Hashes of a model's content, so that a checkpoint is resumed only for the model that created it.

Files store these hashes, so the text that is hashed must never change for an existing model. The text uses
the user's names and units. It does not depend on the order of components or on values of unfixed variables.
"""

import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_truss.limits.resistance import compute_length_factors
from pyomo_truss.model.compile.columns import ColumnMap, ColumnTerms
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.model.compile.reader import ModelData, get_built_entries
from pyomo_truss.model.rules.euler import BUCKLING_FACTOR
from pyomo_truss.model.rules.second_order import SECOND_ORDER
from pyomo_truss.model.rules.stability import REQUIRE_STABLE
from pyomo_truss.model.rules.supports import compute_support_normals
from pyomo_truss.problem.checks.steel import find_class_4_tubes
from pyomo_truss.problem.truss import Member, Section, Truss

CORRECTIONS = "snapped nodes or effective areas"


def compute_fingerprint(compiled: CompiledModel) -> dict[str, str]:
    """Return one digest for each aspect of the model, so that an error can name the aspect that differs."""
    data = compiled.data
    truss = compiled.truss
    columns = ColumnMap()
    for component in map(compiled.model.component, ("A", "y", "x", "N", "sigma", "U", "z")):
        columns.add_variables(component.values() if isinstance(component, pyo.Var) else ())
    columns.add_variables(get_built_entries(compiled.model, "slack").values())
    rows = columns.read_rows(data.linear_rows)
    objective = columns.read_terms(data.objective, data.objective.expr)
    names = [variable.name for variable in columns.variables]

    @cache  # The rows of a column curve repeat their terms in every case.
    def format_term(column: int, coefficient: float) -> str:
        return f"{_format_number(coefficient)}*{names[column]}"

    def format_terms(terms: ColumnTerms) -> list[str]:
        return sorted(format_term(column, c) for column, c in zip(*terms[:2], strict=True) if c)

    aspects = {
        "nodes": (
            _format_line(repr(node.id), *node.at, *is_free)
            for node, is_free in zip(truss.nodes, truss.free, strict=True)
        ),
        "members": map(_format_member, truss.members, truss.catalogues),
        "loads": (
            _format_line(repr(case.id), repr(node.id), *truss.loads[r, :, k], *truss.gravity[:, k])
            for k, case in enumerate(truss.cases)
            for r, node in enumerate(truss.nodes)
        ),
        "variables": (
            _format_line(name, variable.is_integer(), *bounds)
            for name, variable, bounds in zip(
                names, columns.variables, columns.assemble_bounds().T, strict=True
            )
        ),
        "constraints": [
            *(
                _format_line(lower - body[2], upper - body[2], *format_terms(body))
                for body, lower, upper in rows
            ),
            *(
                _format_line("buckling", *map(repr, index))
                for index in data.rule_states[BUCKLING_FACTOR].active
            ),
            *(
                _format_line("no strength", repr(case.id))
                for case in truss.cases
                if "strength" not in case.checks
            ),
            *_format_handler_rules(data),
        ],
        "objective": [_format_line(data.objective.is_minimizing(), objective[2], *format_terms(objective))],
    }
    if SECOND_ORDER in data.handler_rules:
        aspects[SECOND_ORDER.key] = []
    if supports := list(_format_supports(truss)):
        aspects["springs or inclined rollers"] = supports
    if deformations := list(_format_imposed_deformations(truss)):
        aspects["imposed deformations"] = deformations
    if corrections := list(_format_corrections(truss)):
        aspects[CORRECTIONS] = corrections
    return {aspect: _hash_lines(lines) for aspect, lines in aspects.items()}


def _format_supports(truss: Truss) -> Iterator[str]:
    for r, a, stiffness in zip(*truss.springs, strict=True):
        yield _format_line("spring", repr(truss.nodes[r].id), truss.axes[a], stiffness)
    for node, normals in zip(truss.nodes, compute_support_normals(truss), strict=True):
        if node.fixed_along:
            yield _format_line("roller", repr(node.id), *normals.ravel())


def _format_imposed_deformations(truss: Truss) -> Iterator[str]:
    for r, a, k in np.argwhere(truss.imposed_displacements):
        ids = repr(truss.cases[k].id), repr(truss.nodes[r].id), truss.axes[a]
        yield _format_line("settlement", *ids, truss.imposed_displacements[r, a, k])
    for i, k in np.argwhere(truss.initial_strains):
        yield _format_line(
            "strain", repr(truss.cases[k].id), repr(truss.members[i].id), truss.initial_strains[i, k]
        )


def _format_corrections(truss: Truss) -> Iterator[str]:
    """Yield a line for each snapped node, effective area, and effective length factor K of an Euler limit.

    Early releases did not apply these corrections. The lines invalidate their checkpoints of such a model.
    """
    for node, coordinates in zip(truss.nodes, truss.coordinates.tolist(), strict=True):
        if tuple(coordinates) != node.at:
            yield _format_line("snap", repr(node.id), *coordinates)
    for member, section in find_class_4_tubes(truss):
        if member.stated_curve not in (None, "euler"):
            yield _format_line("effective area", repr(section.id))
    for i, member in enumerate(truss.members):
        if member.buckling_factor and (factor := max(compute_length_factors(truss, i))) != 1:
            yield _format_line("K", repr(member.id), factor)


def _format_handler_rules(data: ModelData) -> Iterator[str]:
    """Yield the lines of the active rules only, so that a new rule changes no earlier fingerprint."""
    yield _format_line("stable", REQUIRE_STABLE in data.handler_rules)  # Format 1 always has this line.
    for rule in data.handler_rules.keys() - {REQUIRE_STABLE, SECOND_ORDER}:
        yield _format_line("rule", rule.key)
        for name, values in data.rule_states[rule].params.items():
            yield from (_format_line(name, repr(index), value) for index, value in values.items())


def _format_member(member: Member, catalogue: tuple[Section, ...]) -> str:
    """Return the line of `member`. The aspect "constraints" covers its group, curve and `required`."""
    return _format_line(
        *map(repr, (member.id, *member.ends)),
        member.max_tension,
        member.max_compression,
        member.min_area,
        member.max_area,
        member.buckling_factor,
        member.youngs_modulus,
        member.density,
        *(repr(section.id) if member.sections else section.area for section in catalogue),
        *(() if member.resistance_factor == 1 else ("factor", member.resistance_factor)),
        *(("tension only",) if member.tension_only else ()),
    )


def _format_line(*items: Any) -> str:
    return " ".join(
        str(item) if item is None or isinstance(item, str) else _format_number(item) for item in items
    )


def _format_number(value: Any) -> str:
    """Return 11 significant digits of `value`. Further digits may differ between machines."""
    return f"{float(value) + 0.0:.11g}"


def _hash_lines(lines: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(sorted(lines)).encode(errors="backslashreplace")).hexdigest()
