"""Input checks for material properties and gravity that are missing, or are probably in other units."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_truss.mechanics.arrays import Mask
from pyomo_truss.problem.checks.cases import format_displacement_limited_nodes
from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.formatting import format_entities, format_ids
from pyomo_truss.problem.units import (
    ACCELERATION,
    DENSITY,
    KG_PER_POUND,
    STRESS,
    Units,
    convert_quantity,
    has_us_length,
)
from pyomo_truss.problem.unstated import Unstated

# For each member key: its code, dimension, minimum and maximum plausible value, and value for steel.
_PLAUSIBLE_RANGES = {
    "density": ("implausible-density", DENSITY, "100 kg/m3", "23000 kg/m3", "7850 kg/m3"),  # balsa to osmium
    "youngs_modulus": ("implausible-modulus", STRESS, "2 GPa", "1200 GPa", "210 GPa"),  # nylon to diamond
    "max_tension": ("implausible-strength", STRESS, "3 MPa", "20 GPa", "355 MPa"),
    "max_compression": ("implausible-strength", STRESS, "0 MPa", "20 GPa", "355 MPa"),
}
_MIN_UNLIMITED_STRESS = 1e12  # A stress limit of this or more, in any units, means no limit.
_METAL_DENSITIES = ("7850 kg/m3", "2750 kg/m3")  # steel and aluminium
_MAX_MODULUS_RATIO = 100  # Without units, a larger modulus is not a ratio to the default of 1.
_EARTH_GRAVITIES = (0.00981, 9.81, 981, 9810, 32.2, 386)  # in kN/kg, and in m, cm, mm, ft and in per s²
_MIN_GRAVITY, _MAX_GRAVITY = 0.01, 10  # multiples of the Earth's


def find_material_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield the findings on `youngs_modulus`, `density`, strengths, `resistance_factor` and `gravity`."""
    yield from _find_default_modulus_findings(truss)
    yield from _find_default_density_findings(truss)
    if members := format_entities(truss.members, truss.member_values("resistance_factor") > 1):
        yield Finding(
            "resistance-factor-above-one",
            f"A resistance_factor above 1 strengthens {members}. Give φ or 1/γ, not γ.",
        )
    if truss.units:
        yield from _find_range_findings(truss, truss.units)
        yield from _find_pound_findings(truss, truss.units)
        yield from _find_gravity_findings(truss, truss.units)


def find_material_warnings(truss: TrussData) -> Iterator[str]:
    """Yield a warning if a problem with units has the default density on every member."""
    if truss.units and all(member.density == 1 for member in truss.members):
        yield (
            f"The density of every member is the default, 1 kg/{truss.units.length}³, "
            "so the objective is a volume, and masses are not those of a real material."
        )


def _find_default_modulus_findings(truss: TrussData) -> Iterator[Finding]:
    is_default = _get_default_mask(truss, "youngs_modulus")
    # These scale with the modulus itself, and not only with the ratios of moduli.
    absolute_uses: dict[str, object] = {
        "the force in a spring": len(truss.springs.nodes),
        "the force from a settlement": truss.settlements.any(),
        "the force from a temperature or a strain": truss.initial_strains.any(),
    }
    # With a stress limit of 1, the problem is nondimensional.
    if truss.units is None and not any(absolute_uses.values()):
        is_default &= truss.member_values("max_tension") != 1
    members = [truss.members[index] for index in np.flatnonzero(is_default)]
    has_real_modulus = truss.member_values("youngs_modulus").max() > _MAX_MODULUS_RATIO
    uses = {
        "max_displacement": format_displacement_limited_nodes(truss)
        and truss.get_check_mask("deflection").any(),
        "buckling": any(
            member.buckling_factor or member.stated_curve for member in members if not member.tension_only
        ),
        "min_critical_load_factor": truss.min_critical_load_factor,
        "min_frequency": truss.min_frequency,
        "second_order": truss.needs_second_order,
        "the distribution of forces": not is_default.all() if truss.units else has_real_modulus,
    }
    yield from _report_default(truss, "default-modulus", "youngs_modulus", is_default, absolute_uses | uses)


def _find_default_density_findings(truss: TrussData) -> Iterator[Finding]:
    is_default = _get_default_mask(truss, "density")
    # Without units, gravity may be a weight per volume, and a density may be a ratio to the default.
    magnitudes = np.array([math.hypot(*case.gravity or ()) for case in truss.load_cases])
    has_earth_gravity = np.isclose(magnitudes[:, None], _EARTH_GRAVITIES, rtol=0.005).any()
    uses = {
        "self-weight": truss.gravity.any() and (truss.units or (has_earth_gravity and is_default.all())),
        "min_frequency": truss.min_frequency,
        "the objective": truss.units and not is_default.all(),
    }
    yield from _report_default(truss, "default-density", "density", is_default, uses)


def _get_default_mask(truss: TrussData, key: str) -> Mask:
    """Return, for each member, whether `key` is unstated. With units, a stated 1 counts as unstated."""
    if truss.units:
        return np.equal(truss.member_values(key), 1)
    return np.array([isinstance(getattr(member, key), Unstated) for member in truss.members])


def _report_default(
    truss: TrussData, code: str, key: str, is_default: Mask, uses: dict[str, object]
) -> Iterator[Finding]:
    """Yield a finding if a member has the default of `key`, and a result depends on that key.

    `uses` maps the name of each feature that reads `key` to whether the problem has that feature.
    """
    use = next((name for name, applies in uses.items() if applies), None)
    if use and (members := format_entities(truss.members, is_default)):
        yield Finding(
            code,
            f"The {key} of {members} is the default of 1, and {use} depends on it. "
            f"Give the material's {key}, for each member or in member_defaults.",
        )


def _find_range_findings(truss: TrussData, units: Units) -> Iterator[Finding]:
    for key, (code, dimension, *quantities) in _PLAUSIBLE_RANGES.items():
        minimum, maximum, steel_value = (convert_quantity(text, dimension, units) for text in quantities)
        values = truss.member_values(key)
        is_strength = code == "implausible-strength"
        is_exempt = values >= _MIN_UNLIMITED_STRESS if is_strength else np.isin(values, (0, 1))
        is_implausible = ((values < minimum) | (values > maximum)) & ~is_exempt
        if members := format_entities(truss.members, is_implausible):
            unit = f"kg/{units.length}³" if dimension is DENSITY else f"{units.force}/{units.length}²"
            yield Finding(
                code,
                f"The {key} of {members} is that of no real material: {values[is_implausible][0]:g} {unit}, "
                f"where steel's is {steel_value:.3g} {unit}. Give it with its unit, such as "
                f'"{quantities[-1]}"{", or 1e30 for no limit" * is_strength}.',
            )


def _find_pound_findings(truss: TrussData, units: Units) -> Iterator[Finding]:
    """With a US unit of length, yield a finding for each density that is probably in pounds, not kg."""
    if not has_us_length(units):
        return
    metal_densities = [convert_quantity(text, DENSITY, units) for text in _METAL_DENSITIES]

    def is_metal(density: float) -> bool:
        return any(math.isclose(density, metal, rel_tol=0.04) for metal in metal_densities)

    densities = truss.member_values("density")
    for density in sorted(set(densities.tolist()) - {0, 1}):
        # A value that was converted from text has 14 significant digits, and a bare number has few.
        is_bare = float(f"{density:.5g}") == density
        if not is_metal(density) and (is_bare or is_metal(density * KG_PER_POUND)):
            yield Finding(
                "density-in-pounds",
                f"The density of {format_entities(truss.members, densities == density)} is {density:g} "
                f"kg/{units.length}³, since a bare mass is in kg. For pounds, write "
                f'"{density:g} lb/{units.length}^3".',
            )


def _find_gravity_findings(truss: TrussData, units: Units) -> Iterator[Finding]:
    earth_gravity = convert_quantity("9.81 m/s^2", ACCELERATION, units)
    for case in truss.load_cases:
        if case.gravity and any(case.gravity) and not _is_plausible_gravity(case.gravity, earth_gravity):
            yield Finding(
                "implausible-gravity",
                f"The gravity of {format_ids('load case', [case.id])} is far from the Earth's, which is "
                f"{earth_gravity:.3g} {units.force}/kg. It is an acceleration, not a multiplier of "
                'self-weight: give it with its unit, such as "-9.81 m/s^2".',
            )


def _is_plausible_gravity(gravity: tuple[float, ...], earth_gravity: float) -> bool:
    magnitude = math.hypot(*gravity)
    if math.isclose(magnitude, earth_gravity, rel_tol=0.05):
        return True
    if round(magnitude, 2) == magnitude:  # It is a bare number, not one converted from text.
        # Analysis programs take a multiplier of self-weight, which may include a load factor.
        is_multiplier = magnitude == 1 or (gravity[0] == 0 and 0.9 <= magnitude <= 1.6)
        is_si_gravity = 9.8 <= magnitude <= 10  # g in m/s², although the problem's units differ
        if is_si_gravity or (is_multiplier and not math.isclose(earth_gravity, 1, rel_tol=0.05)):
            return False
    return _MIN_GRAVITY < magnitude / earth_gravity < _MAX_GRAVITY
