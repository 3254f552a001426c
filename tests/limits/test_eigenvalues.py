"""Frequencies and critical load factors against closed forms and OpenSees, and their input fields."""

import json
from dataclasses import replace
from itertools import product
from math import pi, sqrt

import numpy as np
import pytest
from scipy import linalg, sparse

from benchmarks.features import create_viaduct
from pyomo_truss import Grid, Load, LoadCase, Member, Node, ProblemError, Truss, Units, check, load, save
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.mechanics import assembly, eigen, sparse_eigen
from tests.problem.builders import MODELS, build_truss, with_node

DATA = MODELS.parent / "benchmarks" / "data"
ARCH_AREAS = {"ac": 2.0, "bc": 2.0}


def compute_buckling(truss, areas):
    return AnalysedDesign.from_ids(truss, areas).buckling


def compute_vibration(truss, areas, count):
    return AnalysedDesign.from_ids(truss, areas).compute_vibration(count)


def build_arch(force=-1.0, **fields):
    """Return two bars of length 5, which rise by 3 to their apex c."""
    points, fixed = {"a": (-4, 0), "b": (4, 0), "c": (0, 3)}, {"a": "xy", "b": "xy"}
    fields = {"youngs_modulus": 1000, "density": 0.3, "min_area": 1} | fields
    return build_truss(points, "ac bc", fixed, {"c": (0, force)}, **fields)


def test_buckling_two_bars_matches_closed_form():
    # Vertically, 2·E·A/L·sin² = γ·P/(L·sin)·cos².
    buckling = compute_buckling(build_arch(), ARCH_AREAS)
    assert buckling.factor == pytest.approx(2 * 1000 * 2 * 0.6**3 / 0.8**2)
    assert buckling.case == "main" and buckling.mode[2] == pytest.approx([0, 1])


def test_vibration_two_bars_matches_closed_form():
    mass, axial = 7 + 2 * (0.3 * 2 * 5) / 3, 2 * 1000 * 2 / 5
    vibration = compute_vibration(with_node(build_arch(), "c", mass=7), ARCH_AREAS, 5)
    assert vibration.frequencies == pytest.approx(sqrt(axial / mass) / (2 * pi) * np.array([0.6, 0.8]))
    assert vibration.modes[:, 2] == pytest.approx(np.array([[0, 1], [1, 0]]))


def test_vibration_in_millimetres_matches_metres():
    metres = with_node(build_arch(), "c", mass=7)
    millimetres = replace(
        metres,
        units=Units("mm", "kN"),
        nodes=[replace(node, at=[1e3 * x for x in node.at]) for node in metres.nodes],
        members=[
            replace(member, youngs_modulus="1000 Pa", density="0.3 kg/m^3") for member in metres.members
        ],
    )
    frequencies = compute_vibration(millimetres, {"ac": 2e6, "bc": 2e6}, 2).frequencies
    assert frequencies == pytest.approx(compute_vibration(metres, ARCH_AREAS, 2).frequencies)


def test_eigenvalues_without_compression_modulus_or_mass_are_absent():
    assert compute_buckling(build_arch(force=1.0), ARCH_AREAS) is None
    assert compute_buckling(build_arch(), {"ac": 2.0}) is None
    without_modulus = build_truss({"a": (0, 0), "c": (1, 0)}, "ac", {"a": "xy", "c": "y"})
    assert compute_buckling(without_modulus, {"ac": 1}) is None
    assert not len(compute_vibration(without_modulus, {"ac": 1}, 1).frequencies)
    assert not len(compute_vibration(build_arch(density=0), ARCH_AREAS, 1).frequencies)
    mechanism_frequencies = compute_vibration(build_arch(), {"ac": 2.0}, 2).frequencies
    assert mechanism_frequencies == pytest.approx([0, sqrt(1000 * 2 / 5 / 1) / (2 * pi)])


# From OpenSees 3.7.1: `Truss` elements with -cMass 1, and the tangent of prestressed `corotTruss` elements.
@pytest.mark.parametrize(
    ("name", "force", "hertz", "factor"),
    [
        ("ten-bar", Load(2, (0, -1e5)), [2.1528975, 5.475526, 9.5234266, 12.7138092, 15.0266853], 110.633603),
        (
            "tower-72",
            Load(17, (2e4, 1e4, -1e5)),
            [2.0349936, 2.2259476, 3.8130124, 6.1376145, 8.0689464],
            62.2323978,
        ),
    ],
)
def test_eigenvalues_match_opensees(name, force, hertz, factor):
    truss = replace(load(DATA / f"{name}-frequencies.json"), load_cases=[LoadCase(1, [force])])
    areas = {member.id: 1e-4 * (1 + k % 7) for k, member in enumerate(truss.members)}
    assert compute_vibration(truss, areas, 5).frequencies == pytest.approx(hertz, rel=1e-6)
    assert compute_buckling(truss, areas).factor == pytest.approx(factor, rel=1e-6)


def test_check_unconstrained_dome_optimum_reports_global_buckling():
    dome = load(DATA / "dome.json")
    sizes = {
        "rib1": "101.6x3.6",
        "rib2": "114.3x3.6",
        "ring3": "114.3x3.6",
        "rib3": "101.6x3.6",
        "rib4": "76.1x3.2",
    }
    area = {section.id: section.area for section in dome.sections}
    areas = {member.id: area[f"CHS {sizes.get(member.group, '139.7x4')}"] for member in dome.members}
    (violation,) = check(replace(dome, second_order=False), areas)
    assert "'ULS snow', the design buckles as a whole at 0.971" in violation


def test_eigenvalues_sparse_solver_matches_dense(monkeypatch):
    grid = Grid((2, 2, 5))
    grid.set_nodes((None, None, 0), fixed="xyz")
    grid.add_load((1, 1, 5), (0, 0, -1))
    tower = grid.truss(max_tension=1, max_compression=1, max_area=1, youngs_modulus=2e11, density=7850)
    areas = dict.fromkeys(tower.member_index, 1e-4)

    def compute_eigenvalues():
        return [*compute_vibration(tower, areas, 4).frequencies, compute_buckling(tower, areas).factor]

    dense = compute_eigenvalues()
    assert dense[0] == pytest.approx(dense[1])  # The square tower has equal modes in x and y.
    for module in (assembly, eigen):
        monkeypatch.setattr(module, "MAX_DENSE_DOFS", 0)
    monkeypatch.setattr(eigen, "linalg", None)
    assert compute_eigenvalues() == pytest.approx(dense, rel=1e-8)


@pytest.mark.parametrize("copies", [4, 8])
def test_vibration_sparse_solver_returns_repeated_frequencies(copies):
    """Each mass is on a separate bar, and the `copies` softest bars have equal stiffness."""
    moduli = np.r_[np.ones(copies), 1 + 0.1 * np.arange(1, 320)]
    nodes = [Node(2 * i + j, (j, i), "y" if j else "xy", mass=j) for i in range(len(moduli)) for j in (0, 1)]
    fields = {"areas": (1.0,), "density": 0, "required": True}
    members = [Member(i, (2 * i, 2 * i + 1), youngs_modulus=e, **fields) for i, e in enumerate(moduli)]
    truss = Truss(nodes, members, min_frequency=[None] * (copies - 1) + [1.01 / (2 * pi)])
    areas = dict.fromkeys(truss.member_index, 1.0)
    assert compute_vibration(truss, areas, copies).frequencies == pytest.approx([1 / (2 * pi)] * copies)
    assert f"Mode {copies}" in check(truss, areas)[0]


@pytest.mark.parametrize("mode", [1, 3])
@pytest.mark.parametrize(("factor", "violation_count"), [(1 - 1e-5, 0), (1 + 2e-5, 1)])
def test_check_viaduct_frequency_limit_is_sharp(mode, factor, violation_count):
    truss = create_viaduct(800)
    areas = dict.fromkeys(truss.member_index, 2000.0)
    hertz = compute_vibration(truss, areas, mode).frequencies[-1]
    limited = replace(truss, min_frequency=[None] * (mode - 1) + [factor * hertz])
    assert len(check(limited, areas)) == violation_count


def test_check_applies_each_frequency_limit_to_its_mode():
    first, second = compute_vibration(build_arch(), ARCH_AREAS, 2).frequencies
    assert not check(
        build_arch(rules={"min_frequency": [first, second], "min_critical_load_factor": 1350}), ARCH_AREAS
    )
    assert "Mode 2" in check(build_arch(rules={"min_frequency": [None, 1.001 * second]}), ARCH_AREAS)[0]
    assert "buckles as a whole" in check(build_arch(rules={"min_critical_load_factor": 1351}), ARCH_AREAS)[0]
    assert "mechanism" in check(build_arch(rules={"min_frequency": 1}), {"ac": 2.0})[0]
    assert "Node 'c' has a mass" in check(with_node(build_arch(force=0), "c", mass=1), {})[0]


def test_mass_source_converts_downward_loads_to_masses():
    rules = {"units": Units("m", "kN"), "mass_source": {"main": 0.2}}
    assert with_node(build_arch(-9.80665, rules=rules), "c", mass=5).added_masses == pytest.approx(
        [0, 0, 205]
    )
    assert not build_arch(9.8, rules=rules).added_masses.any()


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_eigenvalue_fields_round_trip_through_file(suffix, tmp_path):
    rules = {"units": Units("m", "N"), "mass_source": {"main": 0.2}, "min_critical_load_factor": 3}
    loaded = with_node(build_arch(rules=rules | {"min_frequency": ["4 Hz", None, 6.125]}), "c", mass="2 t")
    for truss in (loaded, load(DATA / "ten-bar-frequencies.json")):
        save(truss, path := tmp_path / f"problem.{suffix}")
        assert load(path) == truss


def test_load_csv_reads_frequency_and_mass_fields(tmp_path):
    tables = {
        "nodes": "id,x,y,fixed,Mass (t)\na,0,0,xy,\nc,1,0,y,2",
        "members": "id,start,end,min_area,max_area,E\n1,a,c,1,2,100",
        "loads": "case,node,fx,fy\ndead,c,0,-1\n2,c,0,-1",
        "units": "length,force\nm,N",
        "rules": "min_frequency [Hz],mass_source\n4; null; 6,dead: 1; 2: 0.2",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    truss = load(tmp_path)
    assert truss.frequency_limits == {1: 4, 3: 6} and truss.nodes[1].mass == 2000
    assert truss.mass_source == (("dead", 1), (2, 0.2))


@pytest.mark.parametrize(
    ("rules", "defaults", "message"),
    [
        ({}, {"youngs_modulus": None}, "member 1: min_frequency needs a youngs_modulus"),
        ({}, {"density": None}, "member 1: min_frequency needs a density, or a mass"),
        ({}, {"density": 0}, "min_frequency needs a mass"),
        ({}, {"min_area": 0}, "member 1: min_frequency needs a min_area above 0"),
        ({"min_frequency": -1}, {}, "min_frequency must be positive"),
        ({"min_frequency": [None]}, {}, "min_frequency must limit at least one"),
        ({"min_frequency": None}, {}, "member 1: max_tension is missing"),
        ({"min_frequency": None}, {"max_tension": 1, "max_compression": 1}, "load_cases is missing"),
        ({"min_critical_load_factor": 2}, {}, "needs a load case with loads that checks strength"),
        ({"mass_source": {"dead": 1}}, {}, "mass_source has a factor for load case 'dead', which does not"),
    ],
)
def test_load_invalid_eigenvalue_field_names_location_and_cause(rules, defaults, message, tmp_path):
    problem = json.loads((DATA / "ten-bar-frequencies.json").read_text())
    problem["rules"] |= rules
    problem["member_defaults"] |= defaults
    problem["nodes"] = [node | {"mass": 0} for node in problem["nodes"]]
    (path := tmp_path / "bad.json").write_text(json.dumps(problem))
    with pytest.raises(ProblemError, match=message):
        load(path)


def build_clustered_pencil(kind):
    """Return (matrix, definite, descending eigenvalues) of order 600, with clusters that stall Lanczos."""
    rng = np.random.default_rng(0)
    tail = np.linspace(0.9, 0.1, 600)
    head = {
        "cluster": 1 - 1e-7 * np.arange(300) ** 1.5,
        "isolated_then_cluster": np.r_[1e3, 30, 1 - 1e-8 * np.arange(200) ** 2],
        "repeated": np.r_[np.full(3, 2.0), np.ones(150)],
        "low_rank": np.r_[2, 1, np.zeros(598)],
        "mostly_negative": np.r_[1e-4, 1e-4, 9e-5, -np.geomspace(1e-5, 10, 597)],
    }[kind]
    values = np.r_[head, tail[len(head) :]]
    basis = sparse.diags_array([rng.uniform(1, 3, 600), rng.uniform(-0.5, 0.5, 599)], offsets=[0, 1])
    matrix = basis.T @ sparse.diags_array(rng.permutation(values)) @ basis
    return sparse.csc_array(1e5 * matrix), sparse.csc_array(1e5 * basis.T @ basis), values


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("restarts", [1, 20])
@pytest.mark.parametrize(
    "kind", ["cluster", "isolated_then_cluster", "repeated", "low_rank", "mostly_negative"]
)
def test_eigenpairs_clustered_spectrum_needs_no_dense_matrix(monkeypatch, kind, restarts, count):
    monkeypatch.setattr(eigen, "linalg", None)
    monkeypatch.setattr(sparse_eigen, "_LANCZOS_RESTARTS", (restarts, restarts))
    matrix, definite, expected = build_clustered_pencil(kind)
    values, vectors = eigen.compute_largest_eigenpairs(matrix, definite, count)
    assert values == pytest.approx(expected[:count], rel=1e-8, abs=1e-11)
    assert vectors.T @ definite @ vectors == pytest.approx(np.eye(count), abs=1e-8)
    assert vectors.T @ matrix @ vectors == pytest.approx(np.diag(values), rel=1e-8, abs=1e-8)


def test_eigenpairs_lanczos_misses_largest_is_corrected(monkeypatch):
    matrix, definite, expected = build_clustered_pencil("isolated_then_cluster")

    def return_second_eigenpair(matrix, count, definite, **options):
        return linalg.eigh(matrix.toarray(), definite.toarray(), subset_by_index=(598, 598))

    monkeypatch.setattr(sparse_eigen, "eigsh", return_second_eigenpair)
    assert eigen.compute_largest_eigenpairs(matrix, definite, 1)[0] == pytest.approx(expected[:1])


@pytest.mark.parametrize("pivot", [0.0, -1.0])
def test_eigenpairs_sparse_stiffness_not_definite_raises(pivot):
    definite = sparse.diags_array(np.r_[np.ones(400), pivot], format="csc")
    with pytest.raises(np.linalg.LinAlgError):
        eigen.compute_largest_eigenpairs(sparse.eye_array(401, format="csc"), definite, 1)


@pytest.mark.parametrize("seed", [2, 5, 15])
def test_check_frequency_limit_that_cancels_pivot_reports_violation(seed):
    """Each limit is the frequency of one heavy dof alone, so its diagonal entry in K − ω²·M is about 0."""
    rng = np.random.default_rng(seed)
    heavy_count = rng.integers(3, 12)
    nodes = [
        Node(
            2 * i + j, (i, j), "xy" * (i % 8 == 0), mass=rng.choice([1e3, 1e3, 4e3]) if i < heavy_count else 1
        )
        for i, j in product(range(90), (0, 1))
    ]
    ends = [(2 * i, 2 * i + 1) for i in range(90)]
    ends += [(2 * i + j, 2 * i + 2 + k) for i in range(89) for j, k in [(0, 0), (1, 1), (0, 1), (1, 0)]]
    members = [Member(i, pair, areas=(1.0,), youngs_modulus=1000, density=0) for i, pair in enumerate(ends)]
    truss = Truss(nodes, members, min_frequency=1e-3, allow_crossing=True)
    areas = dict.fromkeys(truss.member_index, 1.0)
    assembler = AnalysedDesign.from_ids(truss, areas).assembler
    stiffness = assembler.assemble_stiffness(1000 / truss.lengths).toarray()
    masses = truss.added_masses[assembler.dofs.nodes]
    frequencies = np.sqrt(linalg.eigvalsh(stiffness, np.diag(masses))) / (2 * pi)
    for hertz in np.unique(np.sqrt(stiffness.diagonal() / masses)[masses > 1] / (2 * pi)).tolist():
        mode = np.count_nonzero(frequencies < 0.999 * hertz)
        violations = check(replace(truss, min_frequency=[None] * (mode - 1) + [hertz]), areas)
        assert len(violations) == 1 and f"Mode {mode} " in violations[0]


def test_bound_mode_count_tiny_pivots_never_undercounts():
    rng = np.random.default_rng(0)
    for _ in range(300):
        matrix = rng.normal(size=(6, 6))
        matrix += matrix.T
        matrix[np.diag_indices(6)] *= rng.choice([1, 1e-17], 6)
        expected = np.count_nonzero(linalg.eigvalsh(matrix) < 0)
        scale = 10 ** rng.uniform(-4, 4, 6)
        assert eigen.bound_mode_count(sparse.csc_array(matrix * np.outer(scale, scale)), 6) >= expected
