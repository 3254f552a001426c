"""No cut, bound or branch excludes a design with springs, rollers, imposed deformations or slack members."""

from collections import Counter
from functools import reduce
from itertools import cycle
from operator import or_

import numpy as np
import pytest

from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.nodes import RelaxationKind, SearchNode
from pyomo_truss.solver.processors.exact import ExactProcessor
from pyomo_truss.solver.program.invariants import ForceInvariants
from pyomo_truss.solver.program.physics import Physics
from pyomo_truss.solver.relaxations.areas import AreaRelaxation
from pyomo_truss.solver.relaxations.compliance import ComplianceForm, with_compliance
from pyomo_truss.solver.relaxations.elastic import ElasticRelaxation
from pyomo_truss.solver.relaxations.plastic import PlasticRelaxation
from pyomo_truss.solver.separators.benders import BendersSeparator
from pyomo_truss.solver.separators.ellipsoid import Ellipsoid
from pyomo_truss.solver.separators.energy import EnergySeparator
from tests import random_supports
from tests.solver.test_cuts import CORRUPTIONS, TOLERANCE, CutChecker, is_within, record_work_cuts

PHYSICS = {
    "roller": Physics.INCLINED_ROLLER,
    "spring": Physics.SPRING,
    "settlement": Physics.IMPOSED_DEFORMATION,
    "temperature": Physics.IMPOSED_DEFORMATION,
    "strain": Physics.IMPOSED_DEFORMATION,
    "tension_only": Physics.SLACK,
    "max_displacement": Physics.NONE,
}
# Each count must be positive with the physics that its technique declares.
DECLARED_PHYSICS = {
    "cuts": Ellipsoid.supported_physics,
    "covering rows": Ellipsoid.supported_physics,
    "tightened bounds": AreaRelaxation.supported_physics,
    "Benders cuts": BendersSeparator.supported_physics,
    "energy rows": EnergySeparator.supported_physics,
    "invariant rows": ForceInvariants.supported_physics,
    "compliance tangents": Physics.INCLINED_ROLLER | Physics.SLACK,  # as in `is_basic_case`
    **{r.__name__: r.supported_physics for r in (AreaRelaxation, ElasticRelaxation, PlasticRelaxation)},
}
RELAXATIONS = ["areas", "elastic", "benders", "areas and forces"]  # keys of `forcing.PARAMETERS`
MAX_SEED_COUNT = 60


class SupportsChecker(CutChecker):
    """Checks the designs of `oracle_supports`, which have already been verified."""

    def sample_designs(self, truss, designs):
        return [designs[0], *(designs[int(u**3 * len(designs))] for u in self.rng.random(4))]

    def assert_rows_hold(self, rows, name):
        for values, _ in self.designs:
            values = np.nan_to_num(values)
            tolerance = TOLERANCE * (1 + rows.magnitudes @ abs(values))
            assert (rows.compute_violations(values) <= tolerance).all(), name
        self.counts[name] += len(rows)

    def check_equations(self):
        """The designs must satisfy the compiled model, and what it implies without an LP."""
        problem = self.problem
        self.assert_rows_hold(problem.equilibrium_rows, "equilibrium rows")
        self.assert_rows_hold(problem.compatibility_rows, "compatibility rows")
        if space := self.context.linear.force_space:
            self.assert_rows_hold(space.rows, "invariant rows")
        for values, _ in self.designs:
            assert is_within(values, problem.box), "box"
            compliance = (values[problem.force] * values[problem.stress]).T @ (1 / problem.stiffness)
            assert (compliance <= problem.compliance_limits * (1 + TOLERANCE) + TOLERANCE).all(), "compliance"

    def check_benders_cuts(self):
        separator = BendersSeparator(self.problem, self.processor.create_lp())
        for values, _ in self.designs:
            values = np.nan_to_num(values)
            assert separator.separate(values, 0) is None, "Benders cuts"
            if cuts := separator.separate(values * self.rng.random(len(values)) ** 2, 0):
                self.assert_rows_hold(cuts, "Benders cuts")

    def check_compliance_tangents(self):
        """Take tangents near each design. With them, the plastic LP must still allow its areas."""
        problem, linear = self.problem, self.context.linear
        form = with_compliance(linear, self.context.compact_form)
        if not isinstance(form, ComplianceForm):
            return
        relaxation = PlasticRelaxation(form, linear, self.processor.create_lp())
        for values, objective in self.designs:
            point = np.nan_to_num(values)
            point[problem.area] *= 0.1 * self.rng.random(len(problem.area))
            self.counts["compliance tangents"] += form.add_tangents(point, 0)
            box = problem.box.copy()
            box[:, problem.area] = values[problem.area]
            assert relaxation.solve(box, np.inf).bound <= objective * (1 + TOLERANCE), "compliance tangents"

    def check_nodes(self, depth_limit=3):
        """Process a box around each design, and then the child that contains the design, and so on."""
        problem, rng = self.problem, self.rng
        for (values, objective), kind in zip(self.designs[:4], cycle(RelaxationKind)):
            # A larger cutoff lets the search accept the design, and a smaller one prunes the most.
            incumbent = self.context.incumbent = Incumbent(limit=objective * rng.choice([1 + 1e-5, 1.3]))
            processor = ExactProcessor(self.context)
            node = SearchNode(self.sample_box(values, problem.box), relaxation=kind)
            if kind is RelaxationKind.ELASTIC:
                columns = problem.response_columns[rng.random(problem.response_columns.shape) < 0.2]
                bounds = values[columns] + [[-1], [1]] * rng.random((2, len(columns)))
                node.box[:, columns] = bounds.clip(*node.box[:, columns])
            for _ in range(depth_limit):
                self.counts[type(processor.get_relaxation(node)).__name__] += 1
                successors = processor.process(node).successors
                if incumbent.objective <= objective * (1 + 1e-5):
                    break
                node = next((child for child in successors if is_within(values, child.box)), None)
                assert node and node.bound <= objective * (1 + TOLERANCE), "node"


def check_truss(seed, keys, relaxation, recorded_cuts):
    """Run every check that applies to one random truss, and return the `counts`."""
    truss, designs = random_supports.generate_truss_with_designs(seed, keys)
    if not designs:
        return Counter()
    checker = SupportsChecker(seed, truss, designs, relaxation)
    checker.check_equations()
    if EnergySeparator.is_applicable(checker.problem):
        checker.check_energy_rows()
    if BendersSeparator.is_applicable(checker.problem):
        checker.check_benders_cuts()
    if checker.relaxation:
        checker.check_bounds(recorded_cuts)
        checker.check_fractional_layouts()
    checker.check_compliance_tangents()
    checker.check_nodes()
    return checker.counts


@pytest.mark.parametrize("keys", random_supports.KEY_SETS, ids="+".join)
@pytest.mark.long
def test_cuts_with_declared_physics_are_used_and_keep_every_design(keys, monkeypatch, request):
    min_seed_count = 40 if request.config.getoption("--exhaustive") else 4 if len(keys) == 1 else 2
    recorded_cuts = record_work_cuts(monkeypatch)
    physics = reduce(or_, map(PHYSICS.get, keys))
    expected_names = {name for name, declared in DECLARED_PHYSICS.items() if physics in declared}
    if "max_displacement" not in keys:
        expected_names.discard("compliance tangents")
    counts = Counter()
    for seed in range(MAX_SEED_COUNT):
        counts += check_truss(seed, keys, RELAXATIONS[seed % len(RELAXATIONS)], recorded_cuts)
        if seed + 1 >= min_seed_count and expected_names <= counts.keys():
            break
    assert expected_names - counts.keys() == set()


@pytest.mark.parametrize("key", ["spring", "temperature"])
def test_checker_with_corrupted_cut_fails(key, monkeypatch):
    recorded_cuts = record_work_cuts(monkeypatch, CORRUPTIONS["the limit on g·u"])
    with pytest.raises(AssertionError, match=r"^cut"):
        for seed in range(MAX_SEED_COUNT):
            check_truss(seed, (key,), "areas", recorded_cuts)
