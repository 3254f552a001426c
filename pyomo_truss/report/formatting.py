"""Format numbers, names and statuses in the same way for every output."""

import re
from collections.abc import Sequence

from pyomo_truss.limits.base import Governing
from pyomo_truss.limits.orientation import describe_orientation
from pyomo_truss.problem.display import Display
from pyomo_truss.problem.truss import Id
from pyomo_truss.report.quantities import get_display, get_weight_name, is_weight_objective
from pyomo_truss.result import Result

# Control characters, characters that XML forbids, and bidirectional overrides.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")

RELATIVE_NOISE = 1e-7  # A value below this fraction of the largest of its quantity is rounding error.

STATUS_HEADINGS = {
    "optimal": "Optimal design",
    "feasible": "Feasible design, not proved optimal",
    "infeasible": "No design exists",
    "unknown": "No design found, and none ruled out",
}


def escape_unprintable(name: object) -> str:
    """Return `str(name)`, with each control character replaced by an escape such as \\x1b."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], str(name))


def format_significant(value: float | None, digits: int = 7, noise_scale: float = 0.0) -> str:
    """Return `value` to `digits` significant digits, "-" for None, or "0" if negligible at `noise_scale`."""
    if value is None:
        return "-"
    if abs(value) <= RELATIVE_NOISE * noise_scale:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def format_load_factor(factor: float) -> str:
    """Return `factor` to three digits, or to six if three would round it up to 1."""
    return f"{factor:#.{6 if 0.999 < factor < 1 else 3}g}" if factor < 99 else format_significant(factor, 3)


def format_gap(gap: float | None) -> str:
    """Return `gap` as a percentage. A gap above 1e-9 is never rounded to 0.00%."""
    if gap is None:
        return "-"
    return "<0.01%" if 1e-9 < gap < 5e-5 else f"{gap:.2%}"


def format_count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_factors(factors: Sequence[tuple[Id, float]]) -> str:
    """Return the factored sum of load cases, such as "1.35 × dead − 1.5 × wind"."""
    terms = (f"{'−' if factor < 0 else '+'} {abs(factor):g} × {id}" for id, factor in factors)
    return " ".join(terms).removeprefix("+ ")


def format_measure(value: float, display: Display, quantity: str, digits: int = 7) -> str:
    """Convert `value` from the problem's units to those of `display`, and return it with its unit."""
    number = format_significant(display.convert_value(value, quantity), digits)
    return f"{number} {escape_unprintable(display.get_unit(quantity))}".rstrip()


def format_size(area: float, section: Id | None, display: Display, digits: int = 5) -> str:
    """Return the id of `section`, or `area` with its unit if there is no section."""
    return format_measure(area, display, "area", digits) if section is None else str(section)


def format_weight(result: Result, value: float) -> str:
    """Return a sum of density × area × length with its unit. Without a density, that is a volume."""
    if result.units and get_weight_name(result) == "volume":
        return f"{format_significant(value)} {escape_unprintable(result.units.length)}³"
    return format_measure(value, get_display(result), "weight")


def format_objective(result: Result, value: float) -> str:
    """Return an objective or a bound, with a unit only if it is the weight plus any cost of changes."""
    has_unit = is_weight_objective(result, result.change_cost or 0.0)
    return format_weight(result, value) if has_unit else format_significant(value)


def format_governing(governs: Governing | None, include_case: bool) -> str:
    """Return the name of the governing check, and its ratio if that is not the utilisation."""
    if governs is None:
        return "-"
    case = f" ({governs.case})" if include_case and governs.case is not None else ""
    ratio = f" {governs.ratio:.1%}" if governs.check in ("slenderness", "deflection", "second-order") else ""
    return f"{governs.check}{case}{ratio}"


def get_bound_name(result: Result) -> str:
    return "Lower bound" if result.sense == "minimize" else "Upper bound"


def get_comparative(result: Result) -> str:
    """Return the adjective for a better objective: "lighter", "lower" or "higher"."""
    return "lighter" if is_weight_objective(result) else "lower" if result.sense == "minimize" else "higher"


def format_heading(result: Result) -> str:
    """Return the status of a search or the outcome of a check, as a short phrase."""
    if result.status == "infeasible" and result.cutoff is not None:
        return "No design within the cutoff"
    check_outcome = "Design that fails its checks" if result.violations else "Design that passes its checks"
    heading = STATUS_HEADINGS[result.status] if result.searched else check_outcome
    if result.collapse_factor is None:
        return heading
    return f"{heading}, {'and' if result.violations else 'but'} it does not carry its loads"


def format_collapse_warning(result: Result) -> str:
    """Return a warning if the design loses stability at a load factor below 1, or else ""."""
    if (factor := result.collapse_factor) is None:
        return ""
    kind = "limit" if factor == result.limit_load_factor else "critical"
    return f"The design does not carry its loads: its {kind} load factor is {format_load_factor(factor)}."


def format_orientation_note(result: Result) -> str:
    """Return a sentence that explains each orientation in the design, or "" if there is none."""
    orientations = sorted({member.orientation for member in result.members if member.orientation})
    if not (orientations and result.truss):
        return ""
    phrases = [describe_orientation(orientation, result.truss) for orientation in orientations]
    return f"The checks hold only in the stated orientation ({'; '.join(phrases)})."


def format_search_counts(result: Result) -> str:
    """Return the counts of tree nodes, LPs and NLPs, and the wall time, as a phrase."""
    stats = result.stats
    return (
        f"{format_count(stats.tree_nodes, 'tree node')}, {format_count(stats.lp_solves, 'LP')} and "
        f"{format_count(stats.nlp_solves, 'NLP')} in {stats.seconds:.2f} s"
    )
