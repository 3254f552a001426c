"""Diagnose an infeasible model. A limit is reported only if removing it yields a verified design."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_truss.backends.protocols import Floats
from pyomo_truss.errors import ModelError
from pyomo_truss.limits.diagnosis import find_infeasibility_proofs
from pyomo_truss.limits.resistance import compute_resistance, is_too_slender
from pyomo_truss.model.compile.columns import get_explicit_bounds
from pyomo_truss.model.compile.compiler import CompileTimeoutError, compile_model
from pyomo_truss.model.compile.reader import get_built_component, get_built_entries, get_rule_components
from pyomo_truss.model.rules import RULES
from pyomo_truss.model.rules.catalogue import CATALOGUE
from pyomo_truss.model.rules.costs import PRICED_JOINTS
from pyomo_truss.model.rules.layout import MIN_ANGLE, MIN_DEGREE
from pyomo_truss.model.rules.record import Rule
from pyomo_truss.model.rules.supports import get_moving_axes
from pyomo_truss.plugin.options import Options, read_options
from pyomo_truss.plugin.run import run_search
from pyomo_truss.problem.formatting import format_ids
from pyomo_truss.problem.symmetry import label_tied_members
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.solver.propagation.objective_limit import find_objective_limit

_NODES_PER_TRIAL = 200
_NODES_PER_LIMITED_TRIAL = 10  # With a row that limits the objective, a trial is as hard as an optimisation.
# Once a cause is known, a trial may use this multiple of the work that found it, or the minimum work units.
_FURTHER_TRIAL_WORK_FACTOR, _MIN_FURTHER_TRIAL_WORK = 5, 0.1
_WORK_AFTER_USER_CAUSE = 0.5  # Work units for all built-in limits, once one of the user's is a cause.
_MAX_REPORTED_PAIRS = 4  # pairs of members in one message
_SECONDS_PER_CLONED_ROW = 1e-4  # estimated time of `model.clone()` per constraint
_TOTAL_TIMEOUT = 10.0  # seconds for all trials
# The display name of each kind of imposed deformation, by the name of its Param.
_IMPOSED_DEFORMATIONS = {
    "settlement": "the settlements",
    "temperature": "the temperature loads",
    "initial_strain": "the initial strains",
}
_ABORT_REASONS = {"time_limit": "ran out of time", "interrupted": "was interrupted"}
ModelChange = Callable[[Any], None]


class _TrialDesign(NamedTuple):
    areas: Floats  # (member,)
    forces: Floats  # (member, case)


def explain_infeasibility(model: Any, truss: Truss, options: Options, start_time: float) -> str:
    """Return a message that names the causes for which `model` is infeasible."""
    if causes := find_infeasibility_proofs(truss):
        return "No design exists: " + "; ".join(cause.rstrip(".") for cause in causes) + "."
    message = _diagnose_by_trials(model, truss, _TrialRunner(model, options, start_time))
    if _has_cables(truss):
        message += (
            " A member with a max_compression of 0 must never shorten. If it may go slack, set tension_only."
        )
    return message


def _has_cables(truss: Truss) -> bool:
    """Return whether some member has a max_compression of 0, and cannot go slack."""
    return any(member.max_compression == 0 and not member.tension_only for member in truss.members)


def _diagnose_by_trials(model: Any, truss: Truss, trials: "_TrialRunner") -> str:
    def find_causes(limits: Iterable[tuple[str, ModelChange]]) -> Iterator[str]:
        for limit_name, change in limits:
            if (design := trials.find_design(change, is_cause=True)) is None:
                continue
            is_min_angle = limit_name == str(MIN_ANGLE)
            detail = _describe_angle_violations(model, truss, trials, design) if is_min_angle else ""
            yield f"one exists without {limit_name}{detail}"

    user_causes = list(find_causes(_iterate_user_limits(model)))
    causes = user_causes.copy()
    if user_causes:
        trials.remaining_work = _WORK_AFTER_USER_CAUSE
    if _has_cables(truss) and trials.find_design(_allow_compression) is not None:
        # This is usually a modelling error, so the built-in limits are not tried.
        causes.append("one exists if members with a max_compression of 0 may be compressed")
    else:
        causes += find_causes(_iterate_builtin_limits(model))
        is_section_rule_cause = any(
            f"one exists without {rule}" in causes for rule in _get_rules("sections", model)
        )
        if not (user_causes or is_section_rule_cause):  # This trial has wide bounds, so it is the slowest.
            causes = [*_describe_undersized_members(model, truss, trials), *causes]
    deformations = _list_imposed_deformations(model)
    if (
        not causes
        and len(deformations) > 1
        and trials.find_design(partial(_set_to_zero, deformations)) is not None
    ):
        causes = ["one exists without the imposed deformations, if all of them are removed"]
    if not causes and trials.find_design(partial(_deactivate_rules, "layout")) is not None:
        causes = ["one exists without the layout rules, if all of them are removed"]
    if not causes and trials.abort_reason:
        return f"No design exists. The diagnosis of the cause is incomplete: it {trials.abort_reason}."
    message = f"No design exists: {'; also, '.join(causes) or 'every layout violates at least one limit'}."
    return f"{message} The search for other causes {trials.abort_reason}." if trials.abort_reason else message


class _TrialRunner:
    """Runs short feasibility searches on modified clones of a model, until a shared deadline or Ctrl-C.

    Attributes:
        abort_reason: The phrase for the message if a timeout or Ctrl-C has skipped or aborted a trial.
        remaining_work: The work units that all further trials may use, cloning included.
    """

    def __init__(self, model: Any, options: Options, start_time: float) -> None:
        self._model = model
        self._seconds_to_clone = _SECONDS_PER_CLONED_ROW * model.nconstraints()  # not interruptible
        time_limit = inf if options.time_limit is None else options.time_limit
        self._deadline = min(start_time + time_limit, perf_counter() + _TOTAL_TIMEOUT)
        # No other option is inherited: a trial has no pool, cutoff, checkpoint or callback.
        self._options = {
            # The cheap nodes of the native search would exhaust `node_limit` before any heuristic runs.
            "lp_solver": "highs" if options.lp_solver == "builtin" else options.lp_solver,
            "nlp_solver": options.nlp_solver,
            "threads": 1,
            "rel_gap": 1e9,  # Stop at the first feasible design.
        }
        self._work_limit = self.remaining_work = inf
        self.abort_reason: str | None = None

    def find_design(self, change: ModelChange, is_cause: bool = False) -> _TrialDesign | None:
        """Apply `change` to a clone of the model, and return the first feasible design or None.

        With `is_cause`, a design identifies a cause, so later trials get a work limit.
        """
        self.remaining_work -= self._seconds_to_clone
        if self.remaining_work <= 0:
            return None
        if (now := perf_counter()) + self._seconds_to_clone >= self._deadline:
            self.abort_reason = self.abort_reason or _ABORT_REASONS["time_limit"]
            return None
        try:
            with PauseGC():
                change(trial_model := self._model.clone())
                compiled = compile_model(trial_model, self._deadline)
            # Cap each trial's timeout, so that a slow trial leaves time for the others.
            timeout = min(self._deadline - now, _TOTAL_TIMEOUT / 3)
            is_limited = find_objective_limit(compiled.problem) < inf
            node_limit = _NODES_PER_LIMITED_TRIAL if is_limited else _NODES_PER_TRIAL
            limits = {"time_limit": timeout, "node_limit": node_limit}
            work_limit = min(self._work_limit, self.remaining_work)
            run = run_search(compiled, read_options(self._options, limits), now, work_limit)
        except (CompileTimeoutError, KeyboardInterrupt) as error:
            is_timeout = isinstance(error, CompileTimeoutError)
            self.abort_reason = _ABORT_REASONS["time_limit" if is_timeout else "interrupted"]
            self._deadline = now  # Skip the remaining trials.
            return None
        except ModelError:
            return None
        work_units = run.state.statistics.work_units
        self.remaining_work -= work_units
        if run.termination == "interrupted":
            self.abort_reason = _ABORT_REASONS["interrupted"]
            self._deadline = now
        if (design := run.state.incumbent.design) is None:
            self.abort_reason = _ABORT_REASONS.get(run.termination, self.abort_reason)
            return None
        if is_cause and self._work_limit == inf:
            self._work_limit = max(_FURTHER_TRIAL_WORK_FACTOR * work_units, _MIN_FURTHER_TRIAL_WORK)
        values = compiled.to_user_units(design.values)
        return _TrialDesign(values[compiled.problem.area], values[compiled.problem.force])


def _describe_angle_violations(model: Any, truss: Truss, trials: _TrialRunner, design: _TrialDesign) -> str:
    """Describe a reduced set of the member pairs in `design` that violate `min_angle`."""

    def find_violating_pairs(areas: Floats) -> list[tuple[Id, Id]]:
        pairs = [(pair, [truss.member_index[i] for i in pair]) for pair in model.min_angle]
        return [pair for pair, indices in pairs if areas[indices].all()]

    def allow_pairs(pairs: list[tuple[Id, Id]], trial_model: Any) -> None:
        for pair in pairs:
            trial_model.min_angle[pair].deactivate()

    violating_pairs = find_violating_pairs(design.areas)
    for pair in violating_pairs[:_MAX_REPORTED_PAIRS]:
        others = [other for other in violating_pairs if other != pair]
        if (
            others
            and pair in violating_pairs
            and (reduced_design := trials.find_design(partial(allow_pairs, others))) is not None
        ):
            violating_pairs = find_violating_pairs(reduced_design.areas)
    texts = [
        f"{format_ids('member', pair)} meet at {_compute_angle(truss, *pair):.4g}°"
        for pair in violating_pairs[:_MAX_REPORTED_PAIRS]
    ]
    suffix = ", among others" if len(violating_pairs) > _MAX_REPORTED_PAIRS else ""
    return f", in which {', and '.join(texts)}{suffix}" if texts else ""


def _compute_angle(truss: Truss, first: Id, second: Id) -> float:
    """Return the angle in degrees between two members at their common node."""
    i, j = truss.member_index[first], truss.member_index[second]
    sign = 1 if (truss.ends[i] == truss.ends[j]).any() else -1
    return float(np.degrees(np.arccos(np.clip(sign * truss.directions[i] @ truss.directions[j], -1, 1))))


def _describe_undersized_members(model: Any, truss: Truss, trials: _TrialRunner) -> Iterator[str]:
    """Yield a cause if larger areas for some members make the model feasible."""
    if (design := trials.find_design(partial(_relax_max_area, list(model.members)))) is None:
        return
    limit_name = "max_area, or the largest section," if any(truss.catalogues) else "max_area"
    is_undersized = design.areas > truss.area_ranges[:, 1] * (1 + 1e-5)  # Allow for solver tolerance.
    for i in np.flatnonzero(~is_undersized & (design.areas > 0)).tolist():
        is_undersized[i] = not _can_meet_buckling_and_slenderness(truss, i, design.forces[i])
    group_labels = label_tied_members(truss)
    ids = [truss.members[i].id for i in np.flatnonzero(np.isin(group_labels, group_labels[is_undersized]))]
    if ids and (not any(truss.catalogues) or trials.find_design(partial(_relax_max_area, ids)) is not None):
        yield f"{limit_name} is too small (one exists with larger areas for {format_ids('member', ids)})"
    elif any(truss.catalogues):
        yield "no listed section is adequate (one exists if every member may have any section)"


def _can_meet_buckling_and_slenderness(truss: Truss, i: int, forces: Floats) -> bool:
    """Return True if member `i` has no catalogue, or has a section that meets two limits.

    The limits are buckling under `forces`, of shape (case,), and slenderness. The caller checks the area.
    """
    compression = -forces[truss.get_check_mask("strength")].min(initial=0.0)
    for section in reversed(truss.catalogues[i]):
        area = np.where(np.arange(len(truss.members)) == i, section.area, 0.0)
        buckling = compute_resistance(truss, area, {i: section}).buckling[i]
        if compression <= section.area * buckling and not is_too_slender(truss, i, section):
            return True
    return not truss.catalogues[i]


def _iterate_user_limits(model: Any) -> Iterator[tuple[str, ModelChange]]:
    """Yield the display name of each user constraint, block and bound, and a function to remove it."""
    for component in _list_active_components(model):
        name, kind = component.local_name, component.ctype.__name__.lower()
        if get_built_component(model, name) is None:
            yield f"the {kind} '{name}'", partial(_deactivate_component, name)
    for name in ("y", "x", "A", "N", "sigma", "U", "slack"):
        if _get_restricted_variables(model, name):
            yield f"the bounds or fixed values of '{name}'", partial(_remove_bounds, name)


def _iterate_builtin_limits(model: Any) -> Iterator[tuple[str, ModelChange]]:
    """Yield the display name of each built-in limit that could be the cause, and a function to remove it."""
    # PRICED_JOINTS is implied by equation (14), so removing it cannot restore feasibility.
    rules = {rule.component: rule for rule in RULES if rule is not PRICED_JOINTS and not rule.essential}
    if len(_get_rules("sections", model)) > 1:  # Removing the catalogue would disable the other rules too.
        del rules[CATALOGUE.component]
    if not any(param.value for param in model.min_degree.values()):
        del rules[MIN_DEGREE.component]
    names = [component.local_name for component in _list_active_components(model)]
    # Try min_angle first: its trial is quick, and users rarely suspect it.
    for name in sorted(names, key=lambda name: name != MIN_ANGLE.component):
        if name in rules and get_built_component(model, name) is not None:
            yield str(rules[name]), partial(_deactivate_component, name)
    if any(param.value for param in model.min_area.values()):
        yield "min_area", partial(_set_to_zero, ["min_area"])
    for name in _list_imposed_deformations(model):
        yield _IMPOSED_DEFORMATIONS[name], partial(_set_to_zero, [name])


def _list_active_components(model: Any) -> list[Any]:
    """Return the model's active, non-empty top-level constraints and blocks."""
    components = model.component_objects((pyo.Constraint, pyo.Block), active=True, descend_into=False)
    return list(filter(len, components))


def _list_imposed_deformations(model: Any) -> list[str]:
    """Return the name of each Param of an imposed deformation that has a nonzero value."""
    return [
        name
        for name in _IMPOSED_DEFORMATIONS
        if any(param.value for param in get_built_entries(model, name).values())
    ]


def _deactivate_component(name: str, model: Any) -> None:
    model.component(name).deactivate()


def _get_rules(subject: str, model: Any) -> list[Rule]:
    """Return the model's rules that restrict the "layout" or the "sections"."""
    return [
        rule
        for rule in RULES
        if rule.restricts == subject and get_built_component(model, rule.component) is not None
    ]


def _deactivate_rules(subject: str, model: Any) -> None:
    for rule in _get_rules(subject, model):
        get_built_component(model, rule.component).deactivate()


def _get_restricted_variables(model: Any, name: str) -> list[Any]:
    """Return the entries of the variable `name` that the user has fixed or bounded."""
    entries = get_built_entries(model, name)
    # The supports also fix entries of U, so only those that can move are considered.
    variables = (v for index, v in entries.items() if name != "U" or index[:2] in get_moving_axes(model))
    return [v for v in variables if v.fixed or get_explicit_bounds(v) != v.domain.bounds()]


def _remove_bounds(name: str, model: Any) -> None:
    for variable in _get_restricted_variables(model, name):
        variable.unfix()
        variable.bounds = None, None


def _relax_max_area(members: list[Id], model: Any) -> None:
    """Allow `members` continuous areas up to 1e4 times the larger of `max_area` and load / strength."""
    if len(members) == len(model.members):
        _deactivate_rules("sections", model)
    member_ids = set(members)
    for rule in _get_rules("sections", model):
        for component in get_rule_components(model, rule, pyo.Constraint).values():
            for index, constraint in component.items():
                if (index[0] if isinstance(index, tuple) else index) in member_ids:
                    constraint.deactivate()
    max_load = max(abs(param.value) for param in model.P.values())
    max_area = max(param.value for param in model.max_area.values())
    for i in members:
        min_strength = min(model.max_tension[i].value, model.max_compression[i].value or inf)
        model.max_area[i] = 1e4 * max(max_area, max_load / min_strength)


def _allow_compression(model: Any) -> None:
    for i in model.members:
        model.max_compression[i] = model.max_compression[i].value or model.max_tension[i].value


def _set_to_zero(param_names: list[str], model: Any) -> None:
    for name in param_names:
        for param in model.component(name).values():
            param.value = 0
