"""Random steel features for `generate_extended`, each scaled to change `areas`, the optimum without it."""

from dataclasses import fields, is_dataclass, replace
from itertools import product
from math import pi

from pyomo_truss import Combination, LineLoad, Section, Units
from pyomo_truss.problem.checks.findings import PROBLEM_CODES
from tests import oracle

FEATURES_NEEDING_SECTIONS = {
    "buckling",
    "effective_length",
    "max_slenderness",
    "max_sections",
    "second_order",
}
CURVES = ["euler", "ec3-a0", "ec3-a", "ec3-b", "ec3-c", "ec3-d", "aisc"]


def add_prerequisites(rng, truss, areas, names):
    """Return `truss` with the fields that the features in `names` need to have an effect."""
    if "checks" in names:  # Without a stress limit, a member could have an arbitrarily small area.
        truss = _update_members(truss, lambda m: {"min_area": max(m.min_area, 0.1)})
    length_features = {"effective_length", "two_axes"}.intersection(names)
    if length_features or (FEATURES_NEEDING_SECTIONS.intersection(names) and "sections" not in names):
        truss = _add_sections(rng, truss, areas)
    if length_features and "buckling" not in names:
        truss = _add_buckling(rng, truss, areas)
    if "second_order" in names:  # A low modulus lowers the critical load factor.
        truss = _update_members(
            truss, lambda m: {"youngs_modulus": m.youngs_modulus / 8}, require_stable=True, second_order=False
        )
    return truss


def generate_mirrored_points(rng, dimension):
    """Return two free nodes and four supports, in pairs about the plane x = 2."""
    halves = rng.sample(list(product(range(2), *[range(7 - dimension)] * (dimension - 1))), 3)
    return [point for x, *rest in halves for point in ((x, *rest), (4 - x, *rest))]


def with_units(truss):
    """Return `truss` in m and kN, with every dimensional value written as text in other units."""
    length, area, stress = (1e3, "mm"), (1e4, "cm2"), (1e-3, "MPa")
    conversions = {"at": length, "max_displacement": length, "inertia": (1e8, "cm^4"), "force": (1e3, "N")}
    conversions |= dict.fromkeys(["area", "areas", "min_area", "max_area"], area)
    conversions |= dict.fromkeys(["max_tension", "max_compression", "youngs_modulus"], stress)
    conversions |= {"per_length": (1, "N/mm"), "gravity": (1e3, "m/s²"), "density": (1e-3, "t/m^3")}
    conversions |= {"major_inertia": conversions["inertia"]}
    conversions |= {"cost": (1e3, "g"), "min_angle": (pi / 180, "rad")}

    def convert_value(value, key):
        if isinstance(value, tuple):
            return tuple(convert_value(entry, key) for entry in value)
        if is_dataclass(value):
            return replace(value, **convert_fields(value))
        return (
            f"{value * conversions[key][0]!r} {conversions[key][1]}"
            if key in conversions and value is not None
            else value
        )

    def convert_fields(entity):
        return {
            field.name: convert_value(getattr(entity, field.name), field.name) for field in fields(entity)
        }

    # The random values are those of no real material.
    allow = [code for code in PROBLEM_CODES if code.startswith(("implausible-", "default-"))]
    return replace(
        truss, **convert_fields(truss) | {"units": Units("m", "kN"), "allow": [*truss.allow, *allow]}
    )


def _update_members(truss, get_changes, **rules):
    return replace(
        truss, members=[replace(member, **get_changes(member)) for member in truss.members], **rules
    )


def _add_sections(rng, truss, areas):
    """Add four sections, two of equal area. Half of the members that have `areas` keep them."""
    largest = max(areas.values())
    small, middle, large = (largest * rng.uniform(*span) for span in [(0.2, 0.4), (0.6, 1.1), (1.6, 3.0)])
    # This inertia gives a typical member a relative slenderness of 1.
    sections = [
        Section(name, area, 0.01 * area / rng.uniform(0.5, 1.6) ** 2)
        for name, area in zip("SMNL", (small, middle, middle, large), strict=True)
    ]

    def get_changes(member):
        if member.areas and member.id % 2:
            return {}
        section_ids = rng.choice(["all", ("M", "N", "L"), ("S", "M", "L"), ("L", "N", "S")])
        return {"sections": section_ids, "areas": None, "min_area": 0.0, "max_area": None, "buckling": "none"}

    return _update_members(truss, get_changes, sections=sections)


def _create_section_field_setter(key, generate_value):
    return lambda rng, truss, areas: _update_members(
        truss, lambda m: {key: generate_value(rng)} if m.sections else {}
    )


_add_buckling = _create_section_field_setter("buckling", lambda rng: rng.choice(CURVES))


def _add_two_axes(rng, truss, areas):
    """The minor axis keeps its K, so only the major one can change the optimum."""
    sections = [replace(s, major_inertia=s.inertia * rng.choice([1.2, 2, 6])) for s in truss.sections]

    def get_changes(member):
        return (
            {"effective_length": (member.effective_length, rng.choice([1.5, 2.2]))} if member.sections else {}
        )

    return _update_members(truss, get_changes, sections=sections)


def _add_max_sections(rng, truss, areas):
    return (
        replace(truss, max_sections=rng.choice([1, 2])) if any(m.sections for m in truss.members) else truss
    )


def _add_resistance_factor(rng, truss, areas):
    return _update_members(truss, lambda _: {"resistance_factor": rng.choice([0.6, 0.9, 1.0])})


def _add_no_compression(rng, truss, areas):
    return _update_members(truss, lambda _: {"max_compression": 0.0} if rng.random() < 0.3 else {})


def _add_combinations(rng, truss, areas):
    def generate_factors():
        return {case.id: rng.choice([-0.5, 0.75, 1.0, 1.35]) for case in truss.load_cases}

    return replace(truss, combinations=[Combination(name, generate_factors()) for name in ("u", "v")])


def _add_checks(rng, truss, areas):
    key = "combinations" if truss.combinations else "load_cases"
    kinds = [("deflection",), ("strength",), ("strength", "deflection")]
    cases = getattr(truss, key)
    if len(cases) == 1:
        return truss
    return replace(truss, **{key: [replace(case, checks=kinds[k]) for k, case in enumerate(cases)]})


def _add_line_load(rng, truss, areas):
    chain = rng.sample([node.id for node in truss.nodes], 3)
    load, last = LineLoad(chain, [rng.uniform(-1.5, 1.5) for _ in truss.axes]), truss.load_cases[-1]
    return replace(truss, load_cases=[*truss.load_cases[:-1], replace(last, loads=[*last.loads, load])])


def _add_cost(rng, truss, areas):
    size = oracle.compute_objective(truss, areas) / len(areas)
    nodes = [replace(node, cost=size * rng.choice([0, 1, 3])) for node in truss.nodes]
    return _update_members(truss, lambda _: {"cost": size * rng.choice([0, 0.5, 2])}, nodes=nodes)


KEYS = {
    "sections": _add_sections,
    "buckling": _add_buckling,
    "effective_length": _create_section_field_setter(
        "effective_length", lambda rng: rng.choice([0.5, 0.8, 1.5])
    ),
    "two_axes": _add_two_axes,
    "second_order": lambda rng, truss, areas: replace(truss, second_order=True),
    "max_slenderness": _create_section_field_setter("max_slenderness", lambda rng: rng.uniform(25, 55)),
    "max_sections": _add_max_sections,
    "resistance_factor": _add_resistance_factor,
    "no_compression": _add_no_compression,
    "combinations": _add_combinations,
    "checks": _add_checks,
    "along": _add_line_load,
    "cost": _add_cost,
    # Integer coordinates make an angle of exactly 45° likely.
    "min_angle": lambda rng, truss, areas: replace(truss, min_angle=rng.choice([20, 30, 45])),
    "mirror": lambda rng, truss, areas: replace(truss, mirror={"x": 2}),
}
