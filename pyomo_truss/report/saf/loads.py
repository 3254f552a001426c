"""The SAF sheets of load cases, their loads and their combinations."""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.problem.formatting import format_ids
from pyomo_truss.problem.truss import Combination, Id, InitialStrain, LoadCase, Truss
from pyomo_truss.report.saf.design import Record, SafDesign, Sheets
from pyomo_truss.report.saf.members import NOMINAL_EXPANSION
from pyomo_truss.report.saf.names import NameRegistry

_NEGLIGIBLE_ELONGATION = 1e-12  # relative to the greatest settlement
_NONLINEAR_NOTE = "Analyse this combination nonlinearly, since tension-only members may go slack."


def create_load_sheets(design: SafDesign) -> Sheets:
    """Return the sheets of loads. Without combinations, each load case gets one with the factor 1."""
    truss = design.truss
    unfactored = truss.replace_unvalidated(combinations=())  # Its `cases` are the load cases.
    combinations = truss.combinations or tuple(
        Combination(case.id, ((case.id, 1.0),), case.checks) for case in truss.load_cases
    )
    case_names = NameRegistry().add_ids(case.id for case in truss.load_cases)
    cases = [
        _create_case(
            case_names[case.id], _describe_case(design, unfactored, index), case, combinations, truss
        )
        for index, case in enumerate(truss.load_cases)
    ]
    groups: list[Record] = [
        {"Name": "Permanent", "Load group type": "Permanent", "Relation": "Standard"},
        {
            "Name": "Variable",
            "Load group type": "Variable",
            "Relation": "Standard" if truss.combinations else "Exclusive",
            "Load type": "Storage",  # A problem has no categories, and this has the greatest ψ factors.
        },
    ]
    names = [case_names[case.id] for case in truss.load_cases]
    return {
        "StructuralLoadGroup": [
            group for group in groups if any(case["Load group"] == group["Name"] for case in cases)
        ],
        "StructuralLoadCase": cases,
        "StructuralLoadCombination": list(_iterate_combinations(design, combinations, case_names)),
        "StructuralPointAction": _number_records("F", _iterate_forces(design, unfactored, names)),
        "StructuralCurveActionThermal": _number_records(
            "T", _iterate_temperatures(design, unfactored, names)
        ),
    }


def _number_records(prefix: str, records: Iterator[Record]) -> list[Record]:
    return [{"Name": f"{prefix}{number}", **record} for number, record in enumerate(records, 1)]


def _create_case(
    name: str, description: str, case: LoadCase, combinations: tuple[Combination, ...], truss: Truss
) -> Record:
    is_always_present = all(dict(combination.factors).get(case.id) for combination in combinations)
    is_permanent = is_always_present or bool(truss.combinations and any(case.gravity or ()))
    action_type = "Permanent" if is_permanent else "Variable"
    return {
        "Name": name,
        "Description": description,
        "Action type": action_type,
        "Load group": action_type,
        # With "Self weight", the importing program would add the weight again.
        "Load type": "Others" if is_permanent else "Static",
        "Duration": "" if is_permanent else "Long",
    }


def _describe_case(design: SafDesign, unfactored: Truss, case_index: int) -> str:
    """Return a sentence for each kind of load in the case that is not written in its original form."""
    case = unfactored.cases[case_index]
    settled_ids, loaded_ids = (
        [unfactored.nodes[index].id for index in np.flatnonzero(values[:, :, case_index].any(axis=1))]
        for values in (unfactored.settlements, unfactored.loads)
    )
    sentences = []
    if any(case.gravity or ()):
        sentences.append("Self-weight is included, as nodal forces.")
    if any(isinstance(load, InitialStrain) for load in case.loads):
        sentences.append("Initial strains are written as temperatures.")
    if settled_ids:
        sentences.append(
            f"The settlement of {format_ids('node', settled_ids)} is written as temperatures of members."
        )
    if unused_ids := [i for i in loaded_ids if unfactored.node_index[i] not in design.node_names]:
        sentences.append(
            f"Omitted: the load on {format_ids('node', unused_ids)}, where the design has no member."
        )
    return " ".join(sentences)


def _iterate_combinations(
    design: SafDesign, combinations: tuple[Combination, ...], case_names: dict[Id, str]
) -> Iterator[Record]:
    names = NameRegistry().add_ids(combination.id for combination in combinations)
    is_nonlinear = design.truss.is_tension_only[list(design.members)].any()
    for combination in combinations:
        is_ultimate = "strength" in combination.checks
        record: Record = {
            "Name": names[combination.id],
            "Description": _NONLINEAR_NOTE if is_nonlinear else "",
            "Category": "ULS (Ultimate Limit State)" if is_ultimate else "SLS (Serviceability Limit State)",
            "Type": "" if is_nonlinear else "Linear",  # The value "Nonlinear" exists only from SAF 2.2.
        }
        for number, (case_id, factor) in enumerate(combination.factors, 1):
            record[f"Load factor {number}"] = factor
            record[f"Multiplier {number}"] = 1
            record[f"Load case name {number}"] = case_names[case_id]
        yield record


def _iterate_forces(design: SafDesign, unfactored: Truss, case_names: list[str]) -> Iterator[Record]:
    """Yield the nodal forces. They include line loads and self-weight, lumped as the checks lump them."""
    springs = unfactored.springs
    applied_forces = unfactored.loads.copy()
    # A settlement moves no node of the export, so the force that it causes in a spring is a load.
    applied_forces[springs.nodes, springs.axes] += (
        springs.stiffness[:, None] * unfactored.initial_spring_elongations
    )
    forces_by_type = {"Standard": applied_forces, "Self weight": unfactored.compute_self_weight(design.areas)}
    for case_index, case_name in enumerate(case_names):
        for load_type, forces in forces_by_type.items():
            kilonewtons = design.convert_vectors(forces[:, :, case_index]) * design.kilonewtons
            for node_index, axis in np.argwhere(kilonewtons).tolist():
                if node_index in design.node_names:
                    yield {
                        "Type": load_type,
                        "Direction": "XYZ"[axis],
                        "Force action": "In node",
                        "Reference node": design.node_names[node_index],
                        "Value [kN]": float(kilonewtons[node_index, axis]),
                        "Load case": case_name,
                        "Coordinate system": "Global",
                    }


def _iterate_temperatures(design: SafDesign, unfactored: Truss, case_names: list[str]) -> Iterator[Record]:
    """Yield the temperatures that give each member its initial elongation.

    SAF 2.1 has neither initial strains nor settlements. These give the same forces as either.
    """
    for case_index, case_name in enumerate(case_names):
        elongations = unfactored.initial_elongations[:, case_index]
        tolerance = _NEGLIGIBLE_ELONGATION * np.abs(unfactored.settlements[:, :, case_index]).max()
        for index in np.flatnonzero((np.abs(elongations) > tolerance) & (design.areas > 0)).tolist():
            expansion = unfactored.members[index].thermal_expansion or NOMINAL_EXPANSION
            yield {
                "Force action": "On beam",
                "Variation": "Constant",
                "deltaT [°C]": float(f"{elongations[index] / unfactored.lengths[index] / expansion:.14g}"),
                "Member": design.member_names[index],
                "Load case": case_name,
                "Coordinate definition": "Relative",
                "Origin": "From start",
                "Start point [m]": 0,
                "End point [m]": 1,
            }
