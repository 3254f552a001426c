"""The metadata of a model is copied with it."""

import copy
import pickle

import pyomo.environ as pyo
import pytest

from pyomo_truss import start_from
from pyomo_truss.model.metadata import ModelMetadata, get_metadata
from tests.solving import build_five_bar


@pytest.mark.parametrize(
    "copy_model", [lambda m: m.clone(), copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_metadata_copied_model_refers_to_its_own_components(copy_model):
    original = build_five_bar(members={1: {"required": True}}, min_area=1, resistance_factor=0.9)
    pyo.TransformationFactory("truss.fix_topology").apply_to(original, members=[1, 2, 3, 5])
    model = copy_model(original)
    metadata = get_metadata(model)
    assert metadata.components["A"] is model.A
    assert metadata.protected_rows["axial_force"][1, 1] is model.axial_force[1, 1].expr
    assert model.required[1] in metadata.redundant_rows
    assert original.required[1] not in metadata.redundant_rows
    assert metadata.removed_members == {4}
    assert metadata.has_resistance_factors


def test_start_from_clone_leaves_original_metadata_unchanged():
    original = build_five_bar()
    start_from(clone := original.clone(), {1: 2.0})
    assert get_metadata(clone).existing_design == {1: (2.0, None)}
    assert get_metadata(original).existing_design is None


def test_get_metadata_other_model_returns_empty_record():
    assert get_metadata(pyo.ConcreteModel()) == ModelMetadata()
