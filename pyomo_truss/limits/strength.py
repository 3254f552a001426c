"""The limits on stress, member buckling and slenderness."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_truss.codes.column_curves import compute_column_slope, compute_column_stress
from pyomo_truss.limits.base import Constraints, DesignLimit, Governing, format_percentage
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.resistance import compute_euler_stress, compute_slenderness, list_buckling_axes
from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.mechanics.sensitivities import ShapeResponse
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.tolerances import ZERO_UTILISATION
from pyomo_truss.problem.truss import Truss
from pyomo_truss.problem.tubes import get_column_curve, get_walls

_MAX_SLACK_UTILISATION = 1e-6  # The regularised compressive stress of a slack member, over its `max_tension`.


class StrengthLimit(DesignLimit):
    """Each member resists its first-order force in every strength case.

    A violated `max_slenderness` is reported by `find_rule_violations`, since it needs no analysis.
    """

    has_model_rows = True

    @staticmethod
    def is_applicable(truss: Truss) -> bool:
        return True

    def find_violations(self, tolerance: float) -> Iterator[str]:
        for case in self._iterate_balanced_cases("strength", tolerance):
            for violation in find_stress_violations(self.design, self.design.stresses[:, [case]], tolerance):
                yield f"{self._format_case(case)}, {violation}."

    def find_governing(self) -> Iterator[tuple[int, Governing]]:
        truss = self.truss
        limits = self.design.resistance
        for i in self.design.members.tolist():
            ratios = self.design.utilisation[i]
            # Of cases that differ only by rounding error, as mirrored ones do, the first is named.
            case = int(np.argmax(ratios >= ratios.max() * (1 - ZERO_UTILISATION)))
            in_compression = "buckling" if limits.buckling[i] < limits.compression[i] else "compression"
            check = "tension" if self.design.stresses[i, case] > 0 else in_compression
            yield i, Governing(check, truss.cases[case].id, float(ratios[case]))
            if limit := truss.members[i].slenderness_limit:
                yield (
                    i,
                    Governing(
                        "slenderness", None, compute_slenderness(truss, i, self.design.sections[i]) / limit
                    ),
                )

    def compute_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats
    ) -> Iterator[Constraints]:
        cases = self.truss.get_check_mask("strength")
        stress = response.stress[:, cases], response.dstress[:, cases]
        yield from self._smooth_resistance.compute_stress_constraints(response, gyration_exponents, *stress)
        yield self._smooth_resistance.compute_slenderness_constraints(response, gyration_exponents)

    @cached_property
    def _smooth_resistance(self) -> "SmoothResistance":
        return SmoothResistance(self.design)


def find_stress_violations(design: AnalysedDesign, stresses: Floats, tolerance: float) -> Iterator[str]:
    """Yield a clause for each member whose extreme of `stresses`, of shape (member, n), exceeds a limit."""
    truss = design.truss
    limits = design.resistance
    # The tolerance on a limit of 0 is relative to the largest stress.
    largest = np.abs(stresses[design.members]).max(initial=0.0)
    for kind, stress, name, limit in [
        ("tensile", stresses.max(axis=1), "max_tension", limits.tension),
        ("compressive", -stresses.min(axis=1), "max_compression", limits.compression),
        ("compressive", -stresses.min(axis=1), "buckling stress", limits.buckling),
    ]:
        allowed = np.where(limit > 0, limit * (1 + tolerance), tolerance * largest)
        for i in np.flatnonzero((design.area > 0) & (stress > allowed)):
            factored = "" if truss.members[i].resistance_factor == 1 else "factored "
            stress_text, limit_text = truss.display.format_with_limit(stress[i], limit[i], "stress")
            area_text = f" on {truss.display.format_quantity(design.area[i], 'area')}" if truss.units else ""
            yield (
                f"member {format_value(truss.members[i].id)} has a {kind} stress of {stress_text}"
                f"{area_text}, above its {factored}{name} of {limit_text}"
                f"{format_percentage(truss, stress[i], limit[i])}"
            )


class SmoothResistance:
    """The resistance of the members of `design`, as a smooth function of their areas and lengths."""

    def __init__(self, design: AnalysedDesign) -> None:
        truss = design.truss
        members = design.members
        self._members = [truss.members[i] for i in members]
        self._modulus = truss.member_values("youngs_modulus")[members]
        self._factor = truss.member_values("resistance_factor")[members]
        self._max_slenderness = truss.member_values("slenderness_limit")[members]
        self._area = design.area[members]
        self._length = truss.lengths[members]
        self._unbraced_length = truss.unbraced_lengths[members]
        self._chord_rows = [np.flatnonzero(np.isin(members, chord)) for chord in truss.chords]
        self._tension = design.resistance.tension[members]
        self._compression = design.resistance.compression[members]
        self._euler_stress = compute_euler_stress(truss, design.area)[members]
        # Euler's curve has a corner where it meets the yield stress, so it is a separate constraint.
        self._has_euler_curve = np.array([member.stated_curve == "euler" for member in self._members])
        self._slenderness = np.zeros((2, len(members)))  # In the plane, and out of it.
        self._curves = {}
        for row, (i, member) in enumerate(zip(members.tolist(), self._members, strict=True)):
            if not member.sections:
                continue
            # The curve and the walls are those of the listed section, even if its area has been relaxed.
            listed_section = truss.sections[truss.section_index[design.sections[i].id]]
            curve = get_column_curve(member, listed_section, truss.units)
            if curve or member.slenderness_limit:
                factors, inertias = np.transpose(list_buckling_axes(truss, i, design.sections[i]))
                self._slenderness[:, row] = (
                    factors * self._length[row] * np.sqrt(design.sections[i].area / inertias)
                )
            if curve and member.max_compression:
                self._curves[row] = curve, get_walls(listed_section, truss.units)

    def compute_stress_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats, stress: Floats, dstress: Floats
    ) -> Iterator[Constraints]:
        """Yield the constraints on `stress`, of shape (member, n), at the design of `response`."""

        def compute_excess(
            selected: Mask, sign: int, limit: Floats, dlog_limit: Floats | None = None
        ) -> Constraints:
            """Return sign·stress/limit − 1 of the `selected` members, and its gradient."""
            ratio = sign * stress[selected] / limit[selected, None]
            gradient = sign * dstress[selected] / limit[selected, None, None]
            if dlog_limit is not None:
                gradient -= ratio[:, :, None] * dlog_limit[selected, None]
            return ratio - 1, gradient

        yield compute_excess(np.isfinite(self._tension), 1, self._tension)
        is_cable = self._compression == 0
        # A cable needs −stress ≤ 0. Its tension limit only scales that constraint, so the −1 is undone.
        excess, gradient = compute_excess(is_cable, -1, self._tension)
        # A member that can be slack has a significant compressive stress only if the loads are not balanced.
        is_inactive = response.model.can_be_slack[is_cable, None] & (excess + 1 < _MAX_SLACK_UTILISATION)
        yield np.where(is_inactive, -1, excess + 1), gradient * ~is_inactive[:, :, None]

        slenderness, dlog_slenderness = self._compute_slenderness(response, gyration_exponents)
        capacity = self._compression.copy()
        slope = np.zeros(len(capacity))
        for row, (curve, walls) in self._curves.items():
            # Euler's curve is constrained below. Here a slenderness of 0 leaves yield and local buckling.
            row_slenderness = 0.0 if self._has_euler_curve[row] else slenderness[row]
            arguments = curve, self._modulus[row], row_slenderness, self._members[row].max_compression, walls
            capacity[row] = self._factor[row] * compute_column_stress(*arguments)
            slope[row] = compute_column_slope(*arguments)
        yield compute_excess(
            ~is_cable & np.isfinite(capacity), -1, capacity, slope[:, None] * dlog_slenderness
        )

        euler_curve_stress = (
            self._factor * self._modulus * (np.pi / np.where(self._has_euler_curve, slenderness, 1)) ** 2
        )
        yield compute_excess(self._has_euler_curve, -1, euler_curve_stress, -2 * dlog_slenderness)
        # The limit of `buckling_factor` is proportional to A over the square of the unbraced length.
        length, dlog_length = self._compute_unbraced_lengths(response)
        euler = self._euler_stress * response.area / self._area * (self._unbraced_length / length) ** 2
        yield compute_excess(np.isfinite(euler), -1, euler, response.dlog_area - 2 * dlog_length)

    def compute_slenderness_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats
    ) -> Constraints:
        slenderness, dlog_slenderness = self._compute_slenderness(response, gyration_exponents)
        is_limited = np.isfinite(self._max_slenderness)
        ratios = (slenderness / self._max_slenderness)[is_limited]
        return ratios - 1, ratios[:, None] * dlog_slenderness[is_limited]

    def _compute_slenderness(self, response: ShapeResponse, exponents: Floats) -> tuple[Floats, Floats]:
        """Return the greater of K·L/r in and out of the plane, and the derivative of its logarithm."""
        unbraced_length, dlog_unbraced_length = self._compute_unbraced_lengths(response)
        in_plane = self._slenderness[0] * response.bars.length / self._length
        out_of_plane = self._slenderness[1] * unbraced_length / self._unbraced_length
        dlog_length = np.where((out_of_plane > in_plane)[:, None], dlog_unbraced_length, response.dlog_length)
        values = np.maximum(in_plane, out_of_plane) * (self._area / response.area) ** exponents
        return values, dlog_length - exponents[:, None] * response.dlog_area

    def _compute_unbraced_lengths(self, response: ShapeResponse) -> tuple[Floats, Floats]:
        """Return each member's unbraced length in `response`, and the derivative of its logarithm."""
        length = response.bars.length.copy()
        dlength = response.bars.dlength.copy()
        for rows in self._chord_rows:
            length[rows] = length[rows].sum()
            dlength[rows] = dlength[rows].sum(axis=0)
        return length, dlength / length[:, None]
