"""Numbered indices, warnings about valid models, and transforming and drawing an adopted model."""

import re
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from matplotlib.text import Text

import pyomo_truss
from pyomo_truss import ModelError, adopt
from tests.adoption.student_models import MODEL_BUILDERS, TrussCoefficients, build_paper_model
from tests.solving import load_truss, solve_to_result


def with_text_ids(truss):
    """Return `truss` with a string for every id, so that no number can be read as an id."""
    nodes = [replace(node, id=f"n{node.id}") for node in truss.nodes]
    members = [
        replace(member, id=f"m{member.id}", ends=[f"n{r}" for r in member.ends]) for member in truss.members
    ]
    cases = [
        replace(case, id=f"c{case.id}", loads=[replace(load, node=f"n{load.node}") for load in case.loads])
        for case in truss.load_cases
    ]
    return replace(truss, nodes=nodes, members=members, load_cases=cases)


def build_numbered_model(truss, start=1, has_supports=False, cosine=float):
    """Return a model numbered from `start`, with U[dof, k]. `cosine` is applied to each entry of B."""
    data = TrussCoefficients(truss)
    m = pyo.ConcreteModel()
    node_axes = [(r, a) for r in data.nodes for a in "xy"] if has_supports else data.dofs
    member_id, case, dof = (dict(enumerate(ids, start)) for ids in (data.members, data.cases, node_axes))
    m.A, m.y = pyo.Var(member_id, domain=pyo.NonNegativeReals), pyo.Var(member_id, domain=pyo.Binary)
    m.N, m.s, m.U = pyo.Var(member_id, case), pyo.Var(member_id, case), pyo.Var(dof, case)
    m.volume = pyo.Objective(expr=sum(data.length[member_id[i]] * m.A[i] for i in member_id))
    B = {(j, i): cosine(data.B.get((*dof[j], member_id[i]), 0)) for j in dof for i in member_id}
    m.rows = pyo.ConstraintList()
    for i, member in ((i, data.members[id]) for i, id in member_id.items()):
        m.rows.add(m.A[i] <= member.max_area * m.y[i])
        for k in case:
            m.rows.add((-member.max_compression, m.s[i, k] * m.y[i], member.max_tension))
            m.rows.add(m.s[i, k] == data.compute_stiffness(member.id) * sum(B[j, i] * m.U[j, k] for j in dof))
            m.rows.add(m.N[i, k] == m.A[i] * m.s[i, k])
    for j, k in m.U:
        if dof[j] in data.dofs:
            m.rows.add(sum(B[j, i] * m.N[i, k] for i in member_id) == data.load[*dof[j], case[k]])
        else:
            m.U[j, k].fix(0)
    return m, {"A": m.A, "y": m.y, "N": m.N, "sigma": m.s, "U": m.U}


def build_adopted_model(build_user_model=build_paper_model, truss=None, change=lambda m: None):
    m, variables = build_user_model(truss := truss or load_truss("five-bar"))
    change(m)
    adopt(m, truss, **variables)
    return m


@pytest.mark.parametrize(("start", "has_supports"), [(1, False), (0, False), (1, True), (0, True)])
def test_adopt_numbered_indices_are_accepted(start, has_supports):
    m = build_adopted_model(
        lambda truss: build_numbered_model(truss, start, has_supports), with_text_ids(load_truss("five-bar"))
    )
    result = solve_to_result(m)
    assert result.objective == pytest.approx(33.5) and "m4" not in result.areas
    assert m.A[start + 2].value == pytest.approx(result.areas["m3"])


def test_adopt_single_case_needs_no_index_and_unknown_index_raises():
    truss = load_truss("five-bar", load_cases=load_truss("five-bar").load_cases[:1])
    m, variables = build_numbered_model(truss)
    adopt(
        m, truss, **variables | {name: pyo.Reference(variables[name][:, 1]) for name in ("N", "sigma", "U")}
    )
    assert solve_to_result(m).objective == pytest.approx(
        solve_to_result(pyomo_truss.build_model(truss)).objective
    )
    with pytest.raises(ModelError, match=r"from 1 or from 0, or give a dictionary .*\(3, 'x', 1\)"):
        adopt(m, truss, **variables | {"U": {f"u{j}": m.U[j, k] for j, k in m.U}})


@pytest.mark.parametrize("as_rows", [False, True])
def test_adopt_bounded_stresses_warns(as_rows, caplog):
    def bound_stresses(m):
        if as_rows:
            m.stress_limit = pyo.Constraint(
                list(m.stress), rule=lambda m, i, k: m.stress[i, k] >= -m.strength[i]
            )
        for (i, _), stress in () if as_rows else m.stress.items():
            stress.bounds = -m.strength[i].value, m.strength[i].value

    m = build_adopted_model(change=bound_stresses)
    assert "singular optimum" in caplog.text
    result = solve_to_result(m)
    assert result.objective > 34 and any("singular optimum" in warning for warning in result.warnings)


def test_solve_objective_without_lengths_warns(caplog):
    m = build_adopted_model()
    assert not caplog.text and not solve_to_result(m).warnings
    m.volume.set_value(3 * sum(m.area.values()))
    assert any("without the members' lengths" in warning for warning in solve_to_result(m).warnings)


@pytest.mark.parametrize("digits", [2, 4, 6])
def test_adopt_rounded_cosines_suggests_accepted_value(digits):
    # Node 3 gets a second diagonal, so most of the terms in its rows are rounded.
    truss = load_truss("five-bar")
    members = [replace(truss.members[0], id=6 + n, ends=(r, 5)) for n, r in enumerate((1, 2, 3, 4))]
    truss = replace(truss, nodes=[*truss.nodes, pyomo_truss.Node(5, (0.5, 0.5))])
    load = pyomo_truss.LoadCase(1, [pyomo_truss.Load(3, (5, -50))])
    truss = replace(truss, members=[*truss.members, *members], load_cases=[load])
    m, variables = build_numbered_model(truss, cosine=lambda c: round(c, digits))
    with pytest.raises(ModelError) as error_info:
        adopt(m, truss, **variables)
    message = str(error_info.value)
    errors = re.findall(r"^\(12\).*?: (.*)", message, re.M)
    assert errors and all(re.findall(r"N\[(\d)", error) == ["4", "8"] for error in errors)
    assert all("do not round" in error and "load" not in error for error in errors)
    (value,) = set(map(float, re.findall(r"([\d.]+)·N", message)))
    m, variables = build_numbered_model(
        truss, cosine=lambda c: value * round(c / value) if 0.1 < abs(c) < 0.9 else round(c)
    )
    adopt(m, truss, **variables)


@pytest.mark.parametrize("build_user_model", MODEL_BUILDERS)
def test_transformation_adopted_model_returns_paper_bounds(build_user_model):
    m = build_adopted_model(build_user_model, load_truss("grid-2x2"))
    members = list(solve_to_result(m.clone()).areas)
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    nlp = pyo.TransformationFactory("truss.fix_topology").create_using(m, members=members)
    for changed, solver, optimum in ((lp, "highs", 7000), (nlp.clone(), "truss.ipopt", 7900)):
        pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(changed))
        (objective,) = changed.component_data_objects(pyo.Objective, active=True)
        assert pyo.value(objective) == pytest.approx(optimum, rel=1e-5)
    assert not hasattr(m, "transformed")
    with pytest.raises(ModelError, match="has been transformed"):
        solve_to_result(lp)


def test_transformation_subclass_receives_current_proxy_model():
    class WithoutFour(pyomo_truss.RelaxLP):
        def _apply_to(self, m):
            super()._apply_to(m)
            m.none = pyo.Constraint(expr=m.y[4] == 0)

    m = build_adopted_model()
    for load in m.nodal_load.values():
        load.set_value(load.value / 2)
    WithoutFour().apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert (pyo.value(m.volume), m.area[4].value) == (pytest.approx(33.5 / 2), 0)


def test_draw_adopted_model_shows_its_loads_and_areas():
    def get_drawn_texts(m):
        return {text.get_text() for text in pyomo_truss.draw(m).findobj(Text)}

    m = build_adopted_model()
    m.nodal_load[3, "x", 1], m.nodal_load[3, "y", 1] = 0, -37
    lp = pyo.TransformationFactory("truss.relax_lp").create_using(m)
    pyo.SolverFactory("highs").solve(lp)
    solve_to_result(m)
    for solved in (m, lp):
        texts = get_drawn_texts(solved)
        assert "37" in texts and any(
            text.startswith(f"Volume {pyo.value(solved.volume):.7g},") for text in texts
        )
