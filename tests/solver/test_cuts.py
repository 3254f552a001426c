"""No work cut, energy row or reduced-cost fixing excludes a design that the oracle has verified."""

from collections import Counter

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss.backends.milp import solve_milp
from pyomo_truss.backends.registry import create_lp_factory, create_nlp_factory
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.processors.context import SearchContext
from pyomo_truss.solver.processors.exact import ExactProcessor
from pyomo_truss.solver.program import size_options
from pyomo_truss.solver.program.size_options import BREAKPOINT_COUNT, Assignment
from pyomo_truss.solver.relaxations import areas
from pyomo_truss.solver.separators.ellipsoid import Ellipsoid
from pyomo_truss.solver.separators.energy import EnergySeparator
from pyomo_truss.solver.separators.work_cuts import compute_max_work, create_covering_rows
from tests import oracle
from tests.solver import forcing, redundant

TOLERANCE = 1e-6


class CutChecker:
    """One compiled truss, with some of its designs. `counts` records what the checks have exercised."""

    def __init__(self, seed, truss, designs, relaxation):
        self.rng = np.random.default_rng(seed)
        self.counts = Counter(trusses=1)
        compiled = compile_model(pyomo_truss.build_model(truss))
        backends = create_lp_factory("highs"), create_nlp_factory("slsqp"), solve_milp
        settings = Settings(*backends, parameters=forcing.PARAMETERS[relaxation])
        self.context = SearchContext(compiled.problem, settings, strengthen=True)
        self.problem = self.context.problem
        self.processor = ExactProcessor(self.context)
        self.relaxation = self.processor.areas
        self.designs = [
            (to_column_values(compiled, design), design.weight / compiled.objective_scale)
            for design in self.sample_designs(truss, designs)
        ]

    def sample_designs(self, truss, designs):
        sample = [*designs[:3], *(designs[index] for index in self.rng.integers(len(designs), size=3))]
        return [
            design
            for design in sample
            if not oracle.find_violations(truss, design.areas, oracle.STRICT, design.sections)
        ]

    def sample_box(self, values, outer_box):
        """Return a random box within `outer_box` that contains the design `values`."""
        problem, rng = self.problem, self.rng
        box = outer_box.copy()
        box[1, problem.area] = np.minimum(box[1, problem.area], problem.max_area)
        fixed = problem.exists[rng.random(len(problem.exists)) < rng.choice([0.5, 1])]
        box[:, fixed] = values[fixed]
        excluded = problem.catalogue.column[rng.random(len(problem.catalogue.column)) < 0.15]
        box[1, excluded] = values[excluded]
        shape = 2, len(problem.area)
        fractions = rng.random(shape) * (rng.random(shape) < rng.choice([0, 0.3, 1]))
        box[:, problem.area] += fractions * (values[problem.area] - box[:, problem.area])
        assert self.context.linear.propagator.tighten(box)
        return box

    def get_options(self, box):
        form, table = self.context.area_form.form, self.context.area_form.table
        bounds = np.ones((2, form.size + BREAKPOINT_COUNT * len(table.continuous)))
        bounds[:, : form.size] = form.transform_bounds(box)
        return table.restrict_to_bounds(bounds)

    def check_bounds(self, recorded_cuts):
        """Bound a box around each design, with a cutoff just above it. A spy fills `recorded_cuts`."""
        for values, objective in self.designs:
            node = SearchNode(self.sample_box(values, self.problem.box))
            cutoff = objective * (1 + TOLERANCE)
            initial_box = node.box.copy()
            recorded_cuts.clear()
            solution = self.relaxation.solve(node.box, cutoff)
            round_count = 0
            while solution.is_optimal and (
                next_solution := self.relaxation.separate(solution, node, cutoff, round_count)
            ):
                solution = next_solution
                round_count += 1
            assert solution.is_optimal and solution.bound <= cutoff, "bound"
            assert is_within(values, node.box), "box"
            self.counts["tightened bounds"] += int((initial_box != node.box).sum())
            if recorded_cuts:
                self.check_cuts(recorded_cuts, initial_box)

    def check_fractional_layouts(self):
        """Separate random assignments, since the LP of so small a truss seldom has a fractional y."""
        for values, _ in self.designs * 4:
            box = self.sample_box(values, self.problem.box)
            options = self.get_options(box)
            fractions = self.rng.random(len(options.index)) ** 4 / (0.1 + options.area) ** 2
            fractions *= self.rng.choice([1e-12, 1], len(fractions)) ** options.is_absent
            fractions /= options.sum_by_group(fractions)[options.group]
            if not ((fractions > 1e-3) & (fractions < 1 - 1e-3) & options.is_absent).any():
                continue
            assignment = Assignment(options, fractions, np.zeros(len(options.counts)))
            if ellipsoid := Ellipsoid.from_assignment(self.context.area_form.equilibrium, assignment):
                cuts = [ellipsoid.separate_case(case, 0) for case in range(self.problem.loads.shape[1])]
                if cuts := list(filter(None, cuts)):
                    self.check_cuts(cuts, box)

    def check_cuts(self, cuts, node_box):
        """Each cut must hold in any box, or with self-weight in any box within `node_box`."""
        outer_box = node_box if self.problem.has_self_weight else self.problem.box
        self.counts["cuts"] += len(cuts)
        self.counts["cuts with weight"] += sum(cut.weight is not None for cut in cuts)
        for values in (values for values, _ in self.designs if is_within(values, outer_box)):
            options = self.get_options(self.sample_box(values, outer_box))
            matrix, lower, _ = create_covering_rows(cuts, options)
            fractions = compute_fractions(values, options)
            assert (matrix @ fractions >= lower - TOLERANCE).all(), "cut"
            for cut, max_work in zip(cuts, compute_max_work(cuts, options) @ fractions, strict=True):
                tolerance = TOLERANCE * (1 + abs(cut.work))
                assert cut.work - tolerance <= self.compute_work(cut, values) <= max_work + tolerance, "cut"
            self.counts["covering rows"] += int((lower > 0).sum())
            self.counts["capped coefficients"] += int((matrix == 1).sum())

    def compute_work(self, cut, values):
        """Return the left-hand side at the design's own elongations, which is a stricter test of `cut`."""
        stiffness = self.problem.stiffness * values[self.problem.area]
        elongation = values[self.problem.stress[:, cut.case]] / self.problem.stiffness
        terms = (stiffness * (cut.elongation - elongation) + cut.force) * elongation
        if weight := cut.weight:
            terms += weight.max_force * abs(elongation - weight.elongation) - weight.work * stiffness
        return terms.sum()

    def check_energy_rows(self):
        problem = self.problem
        separator = EnergySeparator(problem)
        for values, _ in self.designs:
            box = self.sample_box(values, problem.box)
            values = np.nan_to_num(values)
            area = values[problem.area, None]
            lower, upper = box[:, problem.area, None]
            lower = np.minimum(lower, 0.999 * upper) * np.array_equal(*box[:, problem.exists])
            upper_part = upper * (area - lower) / np.maximum(upper - lower, 1e-100)
            energies = np.array([upper_part, area - upper_part]) * values[problem.stress] ** 2
            design = np.r_[values, energies.ravel()]
            perturbed = np.r_[values * self.rng.uniform(0.5, 1.5, problem.size), np.zeros(energies.size)]
            batches = [*separator.create_initial_rows(box), separator.separate_tangents(perturbed, box)]
            for rows in filter(None, batches):
                tolerance = TOLERANCE * (1 + rows.magnitudes @ abs(design))
                assert (rows.compute_violations(design) <= tolerance).all(), "row"
                self.counts["energy rows"] += len(rows)


def create_checker(seed, kind, has_self_weight, relaxation):
    return CutChecker(seed, *redundant.generate_truss_with_designs(seed, kind, has_self_weight), relaxation)


def to_column_values(compiled, design):
    """Return the scaled value of each column, with NaN for the variables that `design` does not have."""
    values = [
        getattr(design, variable.parent_component().local_name, {}).get(variable.index())
        for variable in compiled.variables
    ]
    return np.array(values, float) / compiled.scale


def is_within(values, box):
    return not ((values < box[0] - TOLERANCE) | (values > box[1] + TOLERANCE)).any()


def compute_fractions(values, options):
    """Return a design's option in each group or, for a continuous area, its two adjacent breakpoints."""
    table = options.table
    fractions = np.zeros(len(options.index))
    for group, (exists, area) in enumerate(values[np.c_[table.exists_column, table.area_column]]):
        is_in_group = options.group == group
        if not exists:
            fractions[is_in_group & options.is_absent] = 1
        elif (breakpoints := is_in_group & options.is_breakpoint).any():
            basis = np.eye(BREAKPOINT_COUNT)
            fractions[breakpoints] = [np.interp(area, options.area[breakpoints], unit) for unit in basis]
        else:
            sections = is_in_group & ~options.is_absent
            fractions[sections] = values[table.section_column[options.index[sections]]]
    assert np.allclose(options.sum_by_group(fractions), 1), "option"
    return fractions


def record_work_cuts(monkeypatch, corrupt=lambda cut: cut):
    """Return a list to which each work cut is appended, after `corrupt`, as it is separated."""
    recorded_cuts = []
    separate_case = Ellipsoid.separate_case

    def record_cut(*args):
        if cut := separate_case(*args):
            recorded_cuts.append(corrupt(cut))
        return cut

    monkeypatch.setattr(Ellipsoid, "separate_case", record_cut)
    return recorded_cuts


def run_checks(monkeypatch, seeds, kind, corrupt=lambda cut: cut, has_self_weight=False):
    """Check one truss for each of `seeds`, and return the sum of their `counts`."""
    recorded_cuts = record_work_cuts(monkeypatch, corrupt)
    counts = Counter()
    for seed in seeds:
        checker = create_checker(seed, kind, has_self_weight, "areas and forces" if seed % 2 else "areas")
        checker.check_energy_rows()
        if checker.relaxation:  # A badly scaled problem has none.
            checker.check_bounds(recorded_cuts)
        counts += checker.counts
    return counts


@pytest.mark.parametrize("kind", redundant.KINDS)
def test_cuts_without_self_weight_keep_every_design(kind, monkeypatch, request):
    counts = run_checks(monkeypatch, range(150 if request.config.getoption("--exhaustive") else 3), kind)
    for name in ("cuts", "covering rows", "capped coefficients", "tightened bounds", "energy rows"):
        assert counts[name] > counts["trusses"], name


@pytest.mark.parametrize("kind", redundant.KINDS)
def test_cuts_with_self_weight_keep_every_design(kind, monkeypatch, request):
    seeds = range(100 if request.config.getoption("--exhaustive") else 2)
    counts = run_checks(monkeypatch, seeds, kind, has_self_weight=True)
    assert counts["cuts with weight"] == counts["cuts"] > 0 and counts["covering rows"] > 0


@pytest.mark.parametrize("has_self_weight", [False, True])
@pytest.mark.parametrize("kind", redundant.KINDS)
def test_cuts_of_fractional_layout_keep_every_design(kind, has_self_weight, request):
    min_cut_count = 200 if request.config.getoption("--exhaustive") else 4
    counts = Counter()
    for seed in range(25 * min_cut_count):
        if counts["cuts"] >= min_cut_count and counts["covering rows"]:
            break
        truss, _ = redundant.generate_truss_with_designs(seed, kind, has_self_weight)
        if not all(member.required for member in truss.members):
            checker = create_checker(seed, kind, has_self_weight, "areas and forces")
            if checker.relaxation:
                checker.check_fractional_layouts()
            counts += checker.counts
    assert counts["cuts"] >= min_cut_count and counts["covering rows"] > 0


@pytest.mark.parametrize(("field", "factor"), [("max_force", 0), ("work", -1)])
def test_checker_with_corrupted_self_weight_terms_fails(field, factor, monkeypatch):
    def corrupt(cut):
        return cut._replace(weight=cut.weight._replace(**{field: factor * getattr(cut.weight, field)}))

    with pytest.raises(AssertionError, match=r"^cut"):
        run_checks(monkeypatch, range(6), "areas", corrupt, has_self_weight=True)


CORRUPTIONS = {
    "the sign of n": lambda cut: cut._replace(force=-cut.force),
    "the sign of d": lambda cut: cut._replace(elongation=-cut.elongation),
    "the limit on g·u": lambda cut: cut._replace(work=cut.work + 0.1 * abs(cut.work)),
}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_checker_with_corrupted_cut_fails(name, monkeypatch):
    with pytest.raises(AssertionError, match=r"^cut"):
        run_checks(monkeypatch, range(6), "areas", CORRUPTIONS[name])


@pytest.mark.parametrize(
    ("owner", "name", "corrupt", "expected_message"),
    [
        (size_options, "compute_elongation_limits", lambda limits: 0.7 * limits, "cut|bound|box"),
        (areas, "compute_option_penalties", lambda penalties: 2 * penalties, "box"),
        (EnergySeparator, "compute_area_parts", lambda parts: (*parts[:2], 0.8 * parts[2]), "row"),
    ],
    ids=["elongation limits", "penalties", "energy"],
)
def test_checker_with_corrupted_function_fails(owner, name, corrupt, expected_message, monkeypatch):
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: corrupt(function(*args)))
    with pytest.raises(AssertionError, match=f"^({expected_message})"):
        run_checks(monkeypatch, range(6), "areas")
