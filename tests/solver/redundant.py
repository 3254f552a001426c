"""Seeded indeterminate trusses with tight limits, and their designs as the oracle analyses them."""

from dataclasses import replace
from functools import cache
from itertools import count, islice, product
from random import Random
from types import SimpleNamespace

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss
from tests import oracle, random_steel, random_trusses

KINDS = ("areas", "sections", "continuous", "mixed")
_OPTIONAL_KEYS = ("buckling_factor", "no_compression", "checks", "resistance_factor", "cost", "gravity")
_MAX_DESIGNS = 30  # per layout


@cache
def generate_truss_with_designs(seed, kind, has_self_weight=False):
    """Return a feasible truss, and some of its designs sorted by weight."""
    for attempt in count():
        rng = Random(f"{seed} {kind} {attempt}")
        try:
            truss = _generate_truss(rng, kind, has_self_weight)
        except ProblemError:  # A group was given catalogues with nothing in common.
            continue
        if truss and len(designs := sorted(_iter_designs(rng, truss), key=lambda design: design.weight)) > 1:
            return truss, designs


def _generate_truss(rng, kind, has_self_weight):
    points = rng.sample(list(product(range(5), repeat=2)), 5)
    nodes = [Node(f"n{r}", tuple(map(float, at)), "xy" * (r >= 2)) for r, at in enumerate(points)]
    ends = rng.sample([(a.id, b.id) for a in nodes[:2] for b in nodes if a.id < b.id], rng.choice([5, 6, 7]))
    optional_count = rng.choice([0, 0, 1, 3])
    min_area = rng.choice([0.0, 0.1, 0.3])
    members = [
        Member(
            i + 1,
            pair,
            max_tension=10.0,
            max_compression=rng.choice([6.0, 10.0]),
            min_area=min_area,
            max_area=4.0,
            youngs_modulus=1000.0,
            density=1.0,
            required=i >= optional_count,
            group=rng.choice([None, "a", "b"]),
        )
        for i, pair in enumerate(ends)
    ]
    cases = [
        LoadCase(f"c{k}", [Load(node.id, (rng.gauss(0, 3), rng.gauss(0, 3))) for node in nodes[:2]])
        for k in range(rng.choice([1, 2, 2]))
    ]
    truss = Truss(nodes, members, cases, allow_crossing=True, second_order=False)
    if oracle.Layout(truss, truss.members).is_mechanism:
        return None
    areas = {member.id: 1.0 for member in members}
    if has_self_weight:  # At unit areas, the weight is about one to several times the loads.
        gravity = (0.0, -rng.uniform(4, 25) / oracle.compute_objective(truss, areas))
        truss = replace(truss, load_cases=[replace(case, gravity=gravity) for case in cases])
    names = ["max_displacement"] * (rng.random() < 0.7) + [
        name for name in _OPTIONAL_KEYS if rng.random() < 0.12
    ]
    for name in names:
        truss = random_trusses.KEYS[name](rng, truss, areas)
    if kind == "sections":
        for name in ["sections", "buckling"] + ["max_sections"] * (rng.random() < 0.2):
            truss = random_steel.KEYS[name](rng, truss, areas)
    elif kind != "continuous":
        truss = replace(truss, members=_with_catalogues(rng, truss.members, kind == "mixed"))
    return truss


def _with_catalogues(rng, members, is_mixed):
    sizes = [rng.uniform(*limits) for limits in [(0.1, 0.4), (0.5, 0.9), (1.0, 1.8), (2.0, 4.0)]]
    for member in members:
        if is_mixed and member.group == "a":
            yield member
        else:
            catalogues = sorted(rng.sample(sizes, rng.choice([1, 3, 3, 4, 4, 4])))
            yield replace(member, areas=catalogues, min_area=0.0, max_area=None)


def _iter_designs(rng, truss):
    ground_structure = oracle.Layout(truss, truss.members)
    for members in oracle.iterate_layouts(truss):
        layout = oracle.Layout(truss, members)
        # A mechanism's displacements are not unique.
        if layout.is_mechanism or layout.loads[~layout.is_connected].any():
            continue
        candidates = (
            layout.iterate_catalogue_designs(np.inf) if all(layout.options) else _sample_areas(rng, layout)
        )
        for area, sections in islice(candidates, _MAX_DESIGNS):
            areas = {member.id: float(value) for member, value in zip(members, area, strict=True)}
            yield _analyse_design(truss, ground_structure, layout, area, areas, sections)


def _sample_areas(rng, layout):
    """Yield random areas, with the continuous ones scaled down until a limit is nearly active."""
    group = layout.groups.argmax(axis=1)
    min_area, max_area = layout.compute_group_bounds().T
    catalogues = [
        set.intersection(*({s.area for s in layout.options[i]} for i in np.flatnonzero(column)))
        for column in layout.groups.T
    ]
    is_continuous = np.array([not layout.options[column.argmax()] for column in layout.groups.T])
    if not all(sizes or continuous for sizes, continuous in zip(catalogues, is_continuous, strict=True)):
        return
    for _ in range(12):
        start = np.array(
            [rng.choice(sorted(sizes)) if sizes else rng.uniform(0.5, 4) for sizes in catalogues]
        )
        scaled = np.clip(start * np.geomspace(0.03, 3, 400)[:, None], min_area, max_area)
        area = np.where(is_continuous, scaled, start)[:, group]
        is_feasible = (layout.compute_margins(area, layout.compute_displacements(area)) >= 0).all(axis=(1, 2))
        if is_feasible.any():
            yield area[is_feasible.argmax()], {}


def _analyse_design(truss, ground_structure, layout, area, areas, sections):
    """Return the design under the model's variable names, so that an expression applies to both."""
    cases = [case.id for case in truss.cases]
    displacements = layout.compute_displacements(area)
    dofs = [(node.id, axis) for node in truss.nodes for axis in truss.axes if axis not in node.fixed]
    ids = [member.id for member in truss.members]
    A = {i: areas.get(i, 0.0) for i in ids}
    sigma = dict(
        zip(
            product(ids, cases),
            ground_structure.compute_stresses(displacements).ravel().tolist(),
            strict=True,
        )
    )
    return SimpleNamespace(
        areas=areas,
        sections=sections,
        weight=float(layout.fixed_cost + layout.cost @ area),
        A=A,
        y={i: int(i in areas) for i in ids},
        z={
            (i, j): int(section.area == A[i] and section.id == sections.get(i))
            for i, catalogue in zip(ids, truss.catalogues, strict=True)
            for j, section in enumerate(catalogue)
        },
        sigma=sigma,
        N={(i, k): A[i] * stress for (i, k), stress in sigma.items()},
        U={
            (*axis, k): u
            for (axis, k), u in zip(product(dofs, cases), displacements.ravel().tolist(), strict=True)
        },
    )
