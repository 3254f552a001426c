"""Run all input checks: findings, which are rejected unless `allow` waives them, and harmless warnings.

The constructor does not run them, so that every stored problem or result can be loaded, drawn and saved.
"""

from collections.abc import Iterator

from pyomo_truss.problem.checks.cases import find_case_findings, find_case_warnings
from pyomo_truss.problem.checks.deformations import find_deformation_findings
from pyomo_truss.problem.checks.findings import CODES, Finding, reject_unless_allowed
from pyomo_truss.problem.checks.layout import find_layout_warnings, find_mirror_findings
from pyomo_truss.problem.checks.materials import find_material_findings, find_material_warnings
from pyomo_truss.problem.checks.rounding import find_rounding_warnings
from pyomo_truss.problem.checks.sections import find_section_findings
from pyomo_truss.problem.checks.spelling import find_name_findings
from pyomo_truss.problem.checks.steel import find_chord_findings, find_chord_warnings, find_steel_findings
from pyomo_truss.problem.data import TrussData

FINDING_CHECKS = (
    find_name_findings,
    find_mirror_findings,
    find_case_findings,
    find_material_findings,
    find_deformation_findings,
    find_section_findings,
    find_steel_findings,
    find_chord_findings,
)
WARNING_CHECKS = (
    find_layout_warnings,
    find_rounding_warnings,
    find_case_warnings,
    find_material_warnings,
    find_chord_warnings,
)


def check_input(truss: TrussData) -> None:
    """Raise a ProblemError that lists each finding whose code is not in `truss.allow`."""
    reject_unless_allowed(collect_findings(truss), truss.allow)


def collect_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield each probable error in the input that can give a wrong or unsafe design."""
    return (finding for check in FINDING_CHECKS for finding in check(truss))


def collect_warnings(truss: TrussData) -> list[str]:
    """Return the reader's warnings, the findings, and the harmless warnings. It never raises."""
    waived = reject_unless_allowed(collect_findings(truss), CODES)
    return [*truss.notes, *waived, *(warning for check in WARNING_CHECKS for warning in check(truss))]
