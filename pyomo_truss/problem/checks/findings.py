"""Input that is valid but probably wrong, and the codes by which the key `allow` waives its refusal."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from pyomo_truss.errors import ProblemError

# Each code, with the condition that it names. These conditions are tested by a solve, `check` and `analyse`.
PROBLEM_CODES = {
    "similar-names": "Two groups, load cases or combinations are spelt alike, but count as two.",
    "asymmetric-mirror": "Most members have no image in a plane of `mirror`.",
    "unused-load-case": "A load case is in no combination.",
    "ignored-checks": "A load case has a check that no combination which uses it has.",
    "no-strength-check": "No case checks strength.",
    "no-deflection-check": "A node has a `max_displacement`, but no case checks deflection.",
    "default-modulus": (
        "A limit, a spring, an imposed deformation or the relative stiffness of members uses the default "
        "modulus of 1."
    ),
    "default-density": "Self-weight, `min_frequency` or part of the objective uses the default density of 1.",
    "resistance-factor-above-one": "A `resistance_factor` is above 1.",
    "implausible-density": "A density is outside 100 to 23,000 kg/m³, and is not 0.",
    "implausible-modulus": "A `youngs_modulus` is outside 2 to 1,200 GPa.",
    "implausible-strength": "`max_tension` is below 3 MPa, or a finite stress limit is above 20 GPa.",
    "density-in-pounds": "A bare density with inches or feet, which is in kg, is probably in pounds.",
    "implausible-gravity": "A gravity is outside 0.01 to 10 g, or looks like a multiplier of self-weight.",
    "implausible-deformation": (
        "A thermal or initial strain is above 2% and ten times `max_tension` / `youngs_modulus`, as with a "
        "`thermal_expansion` of 12 for 12e-6. Or, with `units`, a settlement is above 10% of the truss's "
        "size."
    ),
    "implausible-inertia": "A section's inertia / area² is outside 0.0002 to 500.",
    "implausible-area": "A section's area is above 1 m², or every section's is above 0.04 m².",
    "tube-in-inches": "A tube's name, which is in millimetres, is probably in inches.",
    "angle-without-weak-axis": "An angle's inertia is not about its weak principal axis.",
    "no-column-curve": "A section has an inertia, but its member has no buckling check.",
    "unchecked-chord": "A node has no `lateral_restraint`, but a member of its chord has no buckling check.",
    "cold-formed-curve": "A cold-formed tube has a better column curve than ec3-c.",
    "class-4-gross-area": "A class 4 tube has no column curve, so its gross area would be used.",
    "tube-beyond-formula": "A tube's wall is too thin for the formula of its effective area.",
}

# These are checked when a file is read, since a saved copy would no longer show the cause.
READER_CODES = {
    "unread-table": (
        "A file or sheet that is not read has the name or the titles of an input table, such as "
        "`snow_loads.csv` beside `loads.csv`, or has numbers beside node ids. Schedules, results and other "
        "problems do not count. If allowed, it is skipped."
    ),
    "unread-row": (
        "A row of data is above a header, or outside every named table. If allowed, it is skipped."
    ),
    "unread-column": (
        "A column that may hold a load or a limit is not used, such as an inertia in `members`. If allowed, "
        "it is skipped."
    ),
    "unread-unit": (
        "Text such as `All loads in kN`, above a header or in an unread file or sheet, has a unit that is "
        "not the problem's. Or a cell's format shows text that is no unit of its column. If allowed, it is "
        "not applied."
    ),
    "missing-unit": (
        "Without `units`, bare numbers are beside a force or a stress that has a unit, or coordinates are "
        "bare beside any unit. Or only some loads, settlements or springs have a unit, and it is not the "
        "problem's. If allowed, bare numbers are in the problem's units, or consistent with the others."
    ),
    "stale-formula": (
        "A workbook with formulas is marked for recalculation, or for manual calculation. If allowed, stored "
        "values are read, except 0."
    ),
    "merged-number": "A number is in a cell that is merged across columns. If allowed, it counts in each.",
    "ambiguous-decimal-mark": (
        "Only other columns show the decimal mark of `210.000`, and it is unusual for the delimiter. Or "
        "`2,5` may be a list. If allowed, that mark is used, and `2,5` is a list."
    ),
    "ambiguous-restraint": (
        "Flags under `ux` may be reversed: a row has only zeros, or none has only ones. Or `fixed` is `1`, "
        "or a `roller` is level with no other support. If allowed, 1 is fixed, and a roller restrains y."
    ),
    "ambiguous-id": (
        "Nodes without ids may count from 0 or 1, or a column `id` of loads may be their cases. Or imposed "
        "deformations have a column `case`, and the forces have none. If allowed, the nodes count from 1, "
        "and loads without a case act together, as load case 1."
    ),
    "dashed-line": "A drawing has dashed lines among continuous ones. If allowed, they are members.",
    "unjoined-line": "A line of a drawing ends on another, without `split`. If allowed, they are not joined.",
    "unread-inertia": (
        "An unknown column of a section table may be the minimum inertia, or `Ix` may be the torsion "
        "constant. If allowed, the smallest known inertia is used."
    ),
    "angle-without-weak-axis": (
        "An angle has no inertia about its weak principal axis. If allowed, the smallest known inertia is "
        "used."
    ),
    "member-type": (
        "A member's cell that is not applied says tension only, cable or compression only. If allowed, the "
        "member takes either sign."
    ),
}

CODES = PROBLEM_CODES | READER_CODES


@dataclass(frozen=True)
class Finding:
    """A probable error in the input. `message` gives the location, the cause and the remedy."""

    code: str
    message: str

    def __post_init__(self) -> None:
        assert self.code in CODES, self.code


def reject_unless_allowed(findings: Iterable[Finding], allow: Collection[str]) -> list[str]:
    """Return a warning for each finding, or raise a ProblemError that lists those not waived by `allow`."""
    findings = list(dict.fromkeys(findings))
    if rejected := [finding for finding in findings if finding.code not in allow]:
        lines = [f"{finding.message} [{finding.code}]" for finding in rejected]
        codes = ", ".join(dict.fromkeys(f'"{finding.code}"' for finding in rejected))
        raise ProblemError("\n".join([*lines, f"If the input is right as it is, add {codes} to allow."]))
    return [f"{finding.message} [allowed: {finding.code}]" for finding in findings]
