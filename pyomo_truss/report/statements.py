"""The statements of the design basis: which checks apply to a design, and which are omitted."""

from pyomo_truss.codes.column_curves import format_curve_formula
from pyomo_truss.problem.restraints import list_restraints
from pyomo_truss.report.design_basis import DesignBasis
from pyomo_truss.report.formatting import format_factors, format_orientation_note
from pyomo_truss.report.lateral import classify_nodes
from pyomo_truss.report.quantities import (
    find_column_curves,
    find_members_without_buckling_check,
    get_members,
    require_truss,
)
from pyomo_truss.result import RESTRAINT_FORCE_RATIO, Result


def describe_checks(basis: DesignBasis) -> list[tuple[str, str]]:
    """Return the subject and the statement of the analysis model, and of each check that applies."""
    result = basis.result
    truss = require_truss(result)
    curves = set(find_column_curves(result).values())
    min_factor = truss.min_critical_load_factor
    mass_source = format_factors(truss.mass_source)

    def format_clauses(eurocode_clause: str, aisc_clause: str) -> str:
        clauses = {"ec3": f"EN 1993-1-1, {eurocode_clause}", "aisc": f"AISC 360, {aisc_clause}"}
        cited = [clause for code, clause in clauses.items() if any(c.startswith(code) for c in curves)]
        return f" ({'; '.join(cited)})" if cited else ""

    statements = {
        "Model": (
            f"A pin-jointed {'plane' if len(truss.axes) == 2 else 'space'} truss of straight bars that carry "
            "axial force only, by first-order linear elastic analysis. Line loads and self-weight go to the "
            "nodes, half to each end."
        ),
        "Supports": (
            "A spring gives a reaction of its stiffness times the node's displacement, against that "
            "displacement. An inclined roller holds its node along its normal only, in either sense."
        ),
        "Imposed deformations": (
            "A member's force is E·A·(ΔL/L − α·ΔT − ε₀), with the temperature change ΔT and the initial "
            "strain ε₀. A settlement moves its support, and counts in the displacements. A combination's "
            "factors scale all three."
        ),
        "Tension-only members": (
            "Such a member is slack, and carries nothing, wherever it would be in compression. It has no "
            f"check of buckling or slenderness. Each {truss.case_noun} has its own slack members."
        ),
        "Tension": f"N_t,Rd = φ·f_t·A, on the gross section{format_clauses('6.2.3', 'D2')}.",
        "Compression": (
            f"N_c,Rd = φ·χ·f_y·A{format_clauses('6.2.4 and 6.3.1.1', 'E3')}. Where no χ is given, it is 1."
        ),
        "Slenderness": (
            "λ̄ = (K·L/r)/π · √(f_y/E), with r = √(I/A), about the axis on which K·L/r is greater. "
            "L runs from node to node."
            + (
                " Out of the plane, a chord's K includes its length between restraints over L."
                * bool(truss.chords)
            )
        ),
        "Orientation": format_orientation_note(result),
        "Lateral restraint": (
            "Every node but those stated to be unrestrained is taken as held out of the plane. Its restraint "
            f"force is {RESTRAINT_FORCE_RATIO:.0%} of the greatest compression of any member there, over the "
            f"{truss.case_noun}s that are checked for strength."
        ),
        "Thin walls": (
            "Where a tube's walls buckle first, A_eff replaces A in N_c,Rd"
            f"{format_clauses('6.2.2.5, and EN 1993-1-5, 4.4', 'E7')}."
            + ("" if curves == {"aisc"} else " Except on the curve aisc, λ̄ is multiplied by √(A_eff/A).")
        ),
        **{f"Curve {curve}": format_curve_formula(curve) for curve in sorted(curves)},
        "Euler's k": "χ is at most k·E·A/((K·L)²·f_y), and at most 1.",
        "Utilisation": (
            "The design force N_Ed over N_t,Rd in tension, or over N_c,Rd in compression, in the worst "
            f"{truss.case_noun} that is checked for strength. Tension is positive."
        ),
        "Global buckling": (
            "The critical load factor is the least multiple of the loads at which the pin-jointed truss "
            "buckles as a whole, by linear buckling analysis. Below 10, second-order effects count "
            "(EN 1993-1-1, 5.2.1), and a geometrically nonlinear analysis gives the limit load factor. "
            "Neither has imperfections, yielding or the buckling of single members."
            + (f" The critical load factor must be at least {min_factor:g}." if min_factor else "")
        ),
        "Second order": (
            "The truss is given an imperfection in each buckling mode whose load factor is below 10, one at "
            "a time and of either sign, that rotates no member by more than 1/200 (EN 1993-1-1, 5.3.2). "
            "It must stay stable in a geometrically nonlinear analysis, and each member must also resist "
            "that force. The tables of forces are of first order."
        ),
        "Vibration": (
            "Frequencies come from the masses of the members and of the nodes"
            + (
                f", and of the downward loads of {mass_source}."
                if mass_source
                else ". No load counts as a mass."
            )
        ),
    }
    # A subject that is not listed here always applies.
    applies = {
        "Supports": any(restraint.kind != "fixed" for restraint in list_restraints(truss)),
        "Imposed deformations": bool(basis.tabulate_imposed_deformations()),
        "Tension-only members": any(member.tension_only for member in get_members(result)),
        "Slenderness": bool(curves),
        "Orientation": any(member.orientation for member in result.members),
        "Lateral restraint": bool(classify_nodes(result)),
        "Thin walls": basis.has_effective_areas,
        "Euler's k": any(
            member.buckling_factor and not member.tension_only for member in get_members(result)
        ),
        "Global buckling": result.critical_load_factor is not None,
        "Second order": truss.needs_second_order,
        "Vibration": bool(result.frequencies),
    }
    return [(subject, statement) for subject, statement in statements.items() if applies.get(subject, True)]


def describe_omissions(result: Result) -> list[str]:
    """Return a sentence for each effect that is not checked."""
    truss = require_truss(result)
    is_plane = len(truss.axes) == 2
    lacks_modulus = not all(member.has_stated_modulus for member in get_members(result))
    actions = {
        "temperature": truss.temperatures,
        "prestress": truss.stated_strains,
        "settlement": truss.settlements,
    }
    *others, last = "Fatigue", "fire", "earthquakes", *(name for name in actions if not actions[name].any())
    is_omitted = {
        "The lateral restraints themselves. As a whole, the truss is checked in its plane only.": is_plane,
        "The buckling of members that have no χ.": bool(find_members_without_buckling_check(result)),
        "Global buckling and vibration, since no modulus is stated.": result.stable and lacks_modulus,
        "Joints: their strength, stiffness and eccentricity, and holes, net areas and shear lag.": True,
        "Bending, from loads between nodes or from continuous chords.": True,
        "Torsional and flexural-torsional buckling, which can govern angles, tees and channels.": True,
        "Local buckling, except in tubes that are given by name and have a column curve.": True,
        "Sway imperfections, and second-order effects on the forces.": not truss.needs_second_order,
        f"{', '.join(others)} and {last}.": True,
    }
    return [sentence for sentence in is_omitted if is_omitted[sentence]]
