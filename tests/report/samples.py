"""Results made by analysis alone, so that tests of the outputs do not wait for a search."""

from dataclasses import replace
from pathlib import Path

import pyomo_truss
from pyomo_truss import Combination, Load, LoadCase, Member, Node, Progress, Result, Section, Truss, Units
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.registry import find_governing
from pyomo_truss.result import CaseResponse, MemberArea, MemberResponse, NodeResponse, Stats, TreeNode

MODELS = Path(__file__).parents[2] / "models"

TITLE = "</script><b>$x_1$ \"мост\" & 'Γ'"
NODE_IDS = ("$n_1$", "узел", "<!--")
MEMBER_IDS = ("</script>", "\"q\" 'r' $x_1$")
CASE_ID = "{{ 1 }} [red] ζ"


def load_model(name):
    return pyomo_truss.load(MODELS / f"{name}.json")


def create_two_bar_truss(name="bracket", nodes=(1, 2, 3), members=("tie", "strut"), cases=("down",)):
    """With a load of 10 at the tip, the tie carries 10·√2 and the strut -10."""
    top, bottom, tip = nodes
    limits = {"max_tension": 10, "max_compression": 10, "max_area": 5}
    return Truss(
        (Node(top, (0, 1), "xy"), Node(bottom, (0, 0), "xy"), Node(tip, (1, 0))),
        (Member(members[0], (top, tip), **limits), Member(members[1], (bottom, tip), **limits)),
        tuple(LoadCase(case, (Load(tip, (0, -10 / (k + 1))),)) for k, case in enumerate(cases)),
        name=name,
    )


def create_bracket_result(**names):
    truss = create_two_bar_truss(**names)
    return create_result(truss, {member.id: 2.0 for member in truss.members})


def create_result_with_markup_names():
    return create_bracket_result(name=TITLE, nodes=NODE_IDS, members=MEMBER_IDS, cases=(CASE_ID,))


def create_steel_bracket_result(name=None):
    """A 3-4-5 triangle with 10 kN at the tip. `name` goes to the truss, a section and a combination."""
    steel = {
        "max_tension": 250,
        "max_compression": 250,
        "youngs_modulus": 2e5,
        "density": 8e-6,
        "sections": "all",
    }
    factors = {name or "heavy": 3, "middle": 2, "light": 1, "uplift": -0.5}
    truss = Truss(
        (Node(1, (0, 3000), "xy"), Node(2, (0, 0), "xy"), Node(3, (4000, 0), max_displacement=(None, 20))),
        (Member("tie", (1, 3), buckling="none", **steel), Member("strut", (2, 3), buckling="euler", **steel)),
        (LoadCase("tip", (Load(3, (0, -1e4)),)),),
        name=name or "bracket",
        units=Units("mm", "N"),
        sections=(Section("rod", 500, 2e4), Section(name or "tube", 1000, 5e5)),
        combinations=(
            *(Combination(id, {"tip": factor}, ["strength"]) for id, factor in factors.items()),
            Combination("service", {"tip": 1}, ["deflection"]),
        ),
    )
    areas = {"tie": 500.0, "strut": 1000.0}
    sections = {"tie": "rod", "strut": name or "tube"}
    governs = find_governing_by_id(truss, areas, sections)
    members = tuple(MemberArea(id, areas[id], sections[id], governs[id]) for id in areas)
    return replace(create_result(truss, areas), members=members)


def create_result_without_design(status="infeasible"):
    return Result(status, "Nothing was found.", truss=create_two_bar_truss())


def create_result(truss, areas):
    """Return an optimal result with these areas, a short history, and a tree of a root and two children."""
    analysis = AnalysedDesign.from_ids(truss, areas)
    utilisation = analysis.utilisation
    member_indices = [truss.member_index[id] for id in areas]
    cases = tuple(
        CaseResponse(
            case.id,
            tuple(
                MemberResponse(
                    truss.members[i].id, analysis.forces[i, k], analysis.stresses[i, k], utilisation[i, k]
                )
                for i in member_indices
            ),
            tuple(
                NodeResponse(
                    node.id,
                    tuple(analysis.displacements[r, :, k]),
                    tuple(analysis.reactions[r, :, k]) if node.fixed else None,
                )
                for r, node in enumerate(truss.nodes)
            ),
        )
        for k, case in enumerate(truss.cases)
    )
    weight = sum(truss.compute_weights(areas).values())
    first = truss.members[0].id
    start = Progress("start", 0.0, None, None, None, 0, 1, 0, 0)
    return Result(
        "optimal",
        "The design is proved optimal.",
        objective=weight,
        lower_bound=weight,
        upper_bound=weight,
        gap=0.0,
        stable=analysis.is_stable,
        members=tuple(MemberArea(id, value) for id, value in areas.items()),
        load_cases=cases,
        stats=Stats(tree_nodes=3, lp_solves=4, nlp_solves=1, seconds=0.25),
        truss=truss,
        history=(
            start,
            replace(start, event="design", seconds=0.1, objective=1.2 * weight, bound=0.9 * weight),
            replace(start, event="end", seconds=0.25, objective=weight, bound=weight),
        ),
        tree=(
            TreeNode(0, None, "root", 0.9 * weight, "branched", {first: 1.0}),
            TreeNode(1, 0, f"member {first} is absent", None, "infeasible", {}),
            TreeNode(2, 0, f"member {first} exists", weight, "design", dict(areas)),
        ),
    )


def find_governing_by_id(truss, areas, sections=None):
    by_index = find_governing(AnalysedDesign.from_ids(truss, areas, sections))
    return {member_id: by_index.get(truss.member_index[member_id]) for member_id in areas}
