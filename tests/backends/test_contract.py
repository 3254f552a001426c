"""The contract of every backend, tested through the protocols and then through the solver."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, sparse

import pyomo_truss
from pyomo_truss.backends import registry
from pyomo_truss.backends.protocols import BilinearProgram, LinearProgram, LPStatus, Rows, SmoothProgram
from pyomo_truss.errors import SolverError

MODELS = Path(__file__).parents[2] / "models"
PERSISTENT_LP_NAMES = ["highs", "glpk"]
LP_NAMES = [*PERSISTENT_LP_NAMES, "glpsol", "cbc", "appsi_highs"]
NLP_NAMES = ["ipopt", "slsqp", "pounce"]


def get_factory_or_skip(create_factory, name):
    try:
        return create_factory(name)
    except SolverError as error:
        pytest.skip(str(error))


@pytest.fixture(params=LP_NAMES)
def lp(request):
    return get_factory_or_skip(registry.create_lp_factory, request.param)()


@pytest.fixture(params=PERSISTENT_LP_NAMES)
def persistent_lp(request):
    return get_factory_or_skip(registry.create_lp_factory, request.param)()


@pytest.fixture(params=NLP_NAMES)
def nlp(request):
    return get_factory_or_skip(registry.create_nlp_factory, request.param)()


def to_floats(*values):
    return np.array(values, float)


def create_rows(matrix, lower, upper):
    return Rows(sparse.csr_array(np.array(matrix, float)), to_floats(*lower), to_floats(*upper))


def create_small_lp():
    """Return an LP whose optimum is −11, at (3, 1, 0)."""
    constraints = create_rows([[1, 1, 1], [1, 3, 0]], [-inf, 1], [4, 7])
    return LinearProgram(to_floats(-3, -2, 1), to_floats(0, 0, 0), to_floats(3, inf, inf), constraints)


def create_random_lp(seed, column_count=30, row_count=20):
    """Return a feasible LP with ranges, equalities and one-sided rows."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(row_count, column_count)) * (rng.random((row_count, column_count)) < 0.3)
    activity = matrix @ rng.random(column_count)
    below, above = rng.choice([0, 0.5, inf], (2, row_count))
    constraints = create_rows(matrix, activity - below, activity + above)
    return LinearProgram(
        rng.normal(size=column_count), np.zeros(column_count), np.ones(column_count), constraints
    )


def solve_with_scipy(program):
    constraints = optimize.LinearConstraint(program.rows.matrix, program.rows.lower, program.rows.upper)
    return optimize.milp(program.cost, constraints=constraints, bounds=(program.lower, program.upper)).fun


def assert_optimum(solution, objective, values=None):
    assert solution.status is LPStatus.OPTIMAL
    assert solution.objective == pytest.approx(objective, abs=1e-6)
    if values is not None:
        assert solution.values == pytest.approx(values, abs=1e-6)


class TestLP:
    def test_solve_after_each_modification_is_optimal_without_output(self, lp, capfd):
        lp.load(create_small_lp())
        assert_optimum(lp.solve(), -11, [3, 1, 0])
        lp.set_bounds(to_floats(0, 0, 1), to_floats(2, inf, 1))
        assert_optimum(lp.solve(), -7, [2, 1, 1])
        lp.add_rows(create_rows([[0, 2, 0]], [-inf], [1]))
        assert_optimum(lp.solve(), -6, [2, 0.5, 1])
        lp.set_cost(to_floats(1, 1, 0))
        assert_optimum(lp.solve(time_limit=60), 1 / 3, [0, 1 / 3, 1])
        lp.load(create_small_lp())
        assert_optimum(lp.solve(), -11, [3, 1, 0])
        assert capfd.readouterr() == ("", "")

    @pytest.mark.parametrize("seed", range(3))
    def test_solve_random_lp_matches_scipy(self, lp, seed):
        program = create_random_lp(seed)
        lp.load(program)
        solution = lp.solve()
        assert_optimum(solution, solve_with_scipy(program))
        assert program.rows.compute_violations(solution.values).max() < 1e-6

    def test_set_bounds_mutated_arrays_take_effect(self, lp):
        program = create_small_lp()
        lp.load(program)
        lp.solve()
        for limit, objective in [(2, -28 / 3), (1, -7)]:
            program.upper[0] = limit
            lp.set_bounds(program.lower, program.upper)
            assert_optimum(lp.solve(), objective)

    @pytest.mark.parametrize("lower", [(3, 2, 0), (3.5, 0, 0)], ids=["by a row", "by crossed bounds"])
    def test_solve_infeasible_bounds_reports_infeasible_and_recovers(self, lp, lower):
        program = create_small_lp()
        lp.load(program)
        lp.set_bounds(to_floats(*lower), program.upper)
        assert lp.solve().status is LPStatus.INFEASIBLE
        lp.set_bounds(program.lower, program.upper)
        assert_optimum(lp.solve(), -11)

    def test_solve_unbounded_lp_reports_unbounded(self, lp):
        lp.load(replace(create_small_lp(), lower=to_floats(0, 0, -inf)))
        assert lp.solve().status is LPStatus.UNBOUNDED

    def test_solve_infeasible_lp_with_ray_reports_infeasible(self, lp):
        constraints = create_rows([[1, -1, 0], [1, -1, 0]], [1, -inf], [inf, 0])
        lp.load(LinearProgram(to_floats(0, 0, -1), to_floats(0, 0, 0), to_floats(inf, inf, inf), constraints))
        assert lp.solve().status is LPStatus.INFEASIBLE

    def test_add_rows_empty_and_free_rows_are_supported(self, lp):
        lp.load(create_small_lp())
        lp.add_rows(create_rows(np.zeros((0, 3)), [], []))
        lp.add_rows(create_rows([[0, 0, 0], [0, 0, 0], [1, 1, 0]], [-1, 0, -inf], [1, 0, inf]))
        assert_optimum(lp.solve(), -11)
        lp.add_rows(create_rows([[0, 0, 0]], [1], [2]))
        assert lp.solve().status is LPStatus.INFEASIBLE

    def test_solve_without_rows_or_cost_is_optimal(self, lp):
        lp.load(
            LinearProgram(
                to_floats(1, -1, 0),
                to_floats(1, 0, 2),
                to_floats(2, 3, 2),
                create_rows(np.zeros((0, 3)), [], []),
            )
        )
        assert_optimum(lp.solve(), -2, [1, 3, 2])
        lp.set_cost(to_floats(0, 0, 0))
        assert_optimum(lp.solve(), 0)

    def test_solve_cutoff_above_optimum_is_optimal(self, lp):
        program = create_random_lp(0)
        optimum = solve_with_scipy(program)
        lp.load(program)
        assert lp.solve(cutoff=optimum - 1).status in (LPStatus.CUT_OFF, LPStatus.OPTIMAL)
        assert_optimum(lp.solve(cutoff=optimum + 0.01), optimum)

    def test_solve_zero_time_limit_affects_only_that_solve(self, lp):
        program = create_random_lp(1)
        lp.load(program)
        assert lp.solve(time_limit=0.0).status in (LPStatus.STOPPED, LPStatus.OPTIMAL)
        assert_optimum(lp.solve(), solve_with_scipy(program))

    def test_set_basis_stale_basis_keeps_optimum(self, lp):
        lp.load(create_small_lp())
        lp.solve()
        basis = lp.get_basis()
        lp.add_rows(create_rows([[0, 2, 0]], [-inf], [1]))
        lp.set_basis(basis)
        assert_optimum(lp.solve(), -10)
        basis_with_cut = lp.get_basis()
        for program in (
            create_small_lp(),
            create_random_lp(2),
            create_random_lp(3, column_count=3, row_count=3),
        ):
            lp.load(program)
            lp.set_basis(basis_with_cut)
            assert_optimum(lp.solve(), solve_with_scipy(program))

    def test_solve_on_another_thread_is_optimal(self, lp):
        lp.load(create_small_lp())
        lp.solve()
        lp.add_rows(create_rows([[0, 2, 0]], [-inf], [1]))
        with ThreadPoolExecutor(1) as pool:
            assert_optimum(pool.submit(lp.solve).result(), -10)
        assert_optimum(lp.solve(), -10)

    def test_set_basis_from_another_instance_warm_starts(self, persistent_lp):
        program = create_random_lp(0)
        other = type(persistent_lp)()
        persistent_lp.load(program)
        optimum = persistent_lp.solve().values
        # Without a cost every vertex is optimal, so a solver stays at the one where it starts.
        other.load(replace(program, cost=0 * program.cost))
        assert other.solve().values != pytest.approx(optimum)
        other.set_basis(pickle.loads(pickle.dumps(persistent_lp.get_basis())))
        assert other.solve().values == pytest.approx(optimum)


def create_small_nlp():
    """Return min a + 4b subject to a·b ≥ 1, whose optimum is at (2, 0.5, 1)."""
    constraints = create_rows([[0, 0, 1], [0, 0, 0]], [1, -1], [inf, 1])
    return BilinearProgram(
        to_floats(1, 4, 0),
        to_floats(0.1, 0.1, -inf),
        to_floats(10, 10, inf),
        constraints,
        np.array([[2, 0, 1]]),
    )


class TestNLP:
    @pytest.mark.parametrize("start", [(1, 1, 1), (50, -3, 0)], ids=["inside", "outside"])
    def test_solve_from_any_start_is_optimal_without_output(self, nlp, start, capfd):
        start_array = to_floats(*start)
        a, b, product = nlp.solve(create_small_nlp(), start_array)
        assert (a, b) == pytest.approx((2, 0.5), abs=1e-5)
        assert product == pytest.approx(a * b, abs=1e-8)
        assert product >= 1 - 1e-8
        assert tuple(start_array) == start
        assert capfd.readouterr() == ("", "")

    def test_solve_with_bounds_equalities_and_ranges_satisfies_them(self, nlp):
        program = replace(
            create_small_nlp(),
            upper=to_floats(1.5, 10, inf),
            rows=create_rows([[0, 0, 1], [1, 1, 0]], [3, 1], [3, 9]),
        )
        values = nlp.solve(program, to_floats(1, 1, 1), time_limit=60)
        assert values == pytest.approx([1.5, 2, 3], abs=1e-7)
        assert values[0] <= 1.5

    def test_solve_with_square_term_is_optimal(self, nlp):
        program = replace(
            create_small_nlp(),
            cost=to_floats(-2, 1, 1),
            products=np.array([[2, 0, 0]]),
            rows=create_small_nlp().rows[1:],
        )
        assert nlp.solve(program, to_floats(3, 1, 1)) == pytest.approx([1, 0.1, 1], abs=1e-5)

    def test_solve_without_products_is_optimal(self, nlp):
        linear = create_small_lp()
        program = BilinearProgram(linear.cost, linear.lower, linear.upper, linear.rows, np.zeros((0, 3), int))
        assert nlp.solve(program, to_floats(1, 1, 1)) == pytest.approx([3, 1, 0], abs=1e-6)

    @pytest.mark.parametrize(
        "constraints",
        [create_rows([[0, 0, 1]], [200], [inf]), create_rows(np.eye(3), [1, 2, 3], [1, 2, 3])],
        ids=["infeasible", "overdetermined"],
    )
    def test_solve_infeasible_program_does_not_raise(self, nlp, constraints, capfd):
        values = nlp.solve(replace(create_small_nlp(), rows=constraints), to_floats(1, 1, 1))
        assert values is None or np.isfinite(values).all()
        assert capfd.readouterr() == ("", "")

    def test_solve_zero_time_limit_stops_early(self, nlp):
        values = nlp.solve(create_small_nlp(), to_floats(9, 9, 81), time_limit=0.0)
        assert values is None or values != pytest.approx([2, 0.5, 1], abs=1e-3)

    def test_solve_with_option_file_ignores_it(self, nlp, tmp_path, monkeypatch, capfd):
        (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
        monkeypatch.chdir(tmp_path)
        assert nlp.solve(create_small_nlp(), to_floats(9, 9, 1)) == pytest.approx([2, 0.5, 1], abs=1e-5)
        assert capfd.readouterr() == ("", "")

    def test_solve_on_two_threads_is_optimal(self, nlp):
        with ThreadPoolExecutor(2) as pool:
            points = list(pool.map(lambda a: nlp.solve(create_small_nlp(), to_floats(a, 1, 1)), range(1, 9)))
        assert np.array(points) == pytest.approx(np.tile([2, 0.5, 1], (8, 1)), abs=1e-5)


@pytest.mark.parametrize("nlp", ["ipopt", "slsqp"], indirect=True)
class TestSmoothNLP:
    @staticmethod
    def create_program(evaluate):
        return SmoothProgram(to_floats(-2, -2, -2), to_floats(2, 2, 0.5), 1, 1, evaluate)

    @staticmethod
    def evaluate_disc_problem(v):
        x, y, z = v
        return to_floats(-x - y - z, x - 2 * y, x * x + y * y - 1.25), np.array(
            [[-1.0] * 3, [1, -2, 0], [2 * x, 2 * y, 0]]
        )

    def test_solve_smooth_with_bounds_and_constraints_satisfies_them(self, nlp, capfd):
        assert nlp.solve_smooth(
            self.create_program(self.evaluate_disc_problem), to_floats(2, -2, 0)
        ) == pytest.approx([1, 0.5, 0.5])
        assert capfd.readouterr() == ("", "")

    def test_solve_smooth_exception_propagates_without_further_evaluations(self, nlp):
        points = []

        def evaluate(v):
            points.append(v)
            if len(points) >= 3:
                raise TimeoutError
            return self.evaluate_disc_problem(v)

        with pytest.raises(TimeoutError):
            nlp.solve_smooth(self.create_program(evaluate), to_floats(2, -2, 0))
        assert len(points) == 3


def solve_with_backends(truss, lp_solver, nlp_solver):
    get_factory_or_skip(registry.create_lp_factory, lp_solver)
    get_factory_or_skip(registry.create_nlp_factory, nlp_solver)
    model = pyomo_truss.build_model(truss)
    results = pyo.SolverFactory("truss_bnb").solve(model, lp_solver=lp_solver, nlp_solver=nlp_solver)
    return pyomo_truss.result_of(results)


BACKEND_PAIRS = [(name, "slsqp") for name in LP_NAMES] + [
    ("highs", name) for name in NLP_NAMES if name != "slsqp"
]
OPTIMA = {"five-bar": 33.5, "three-bar": 12.813708, "grid-2x2": 7900}


class TestSolver:
    @pytest.mark.parametrize(
        ("name", "lp_solver", "nlp_solver"),
        [
            pytest.param(
                name,
                *pair,
                marks=pytest.mark.long if name != "five-bar" and pair[0] not in PERSISTENT_LP_NAMES else (),
            )
            for name in OPTIMA
            for pair in BACKEND_PAIRS
            if name != "grid-2x2" or pair[0] in PERSISTENT_LP_NAMES
        ],
    )
    def test_solver_with_backend_pair_proves_optimum(self, name, lp_solver, nlp_solver):
        result = solve_with_backends(pyomo_truss.load(MODELS / f"{name}.json"), lp_solver, nlp_solver)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(OPTIMA[name], rel=1e-4)
        assert result.lower_bound <= OPTIMA[name] * (1 + 1e-5)

    @pytest.mark.parametrize(("lp_solver", "nlp_solver"), BACKEND_PAIRS)
    def test_solver_with_backend_pair_proves_infeasibility(self, lp_solver, nlp_solver):
        truss = pyomo_truss.load(MODELS / "five-bar.json")
        members = tuple(replace(member, min_area=0.0, max_area=0.01) for member in truss.members)
        assert (
            solve_with_backends(replace(truss, members=members), lp_solver, nlp_solver).status == "infeasible"
        )
