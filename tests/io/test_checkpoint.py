import hashlib
import random
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pyomo_truss import ProblemError
from pyomo_truss.io.checkpoint import load_checkpoint, save_checkpoint
from pyomo_truss.solver.core.nodes import SearchNode, decode_bound_changes

SAMPLE = Path(__file__).parents[1] / "data" / "format-1" / "search.checkpoint"


def get_load_error(path, content=None):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(ProblemError, match=path.name) as error:
        load_checkpoint(path)
    return str(error.value)


def test_save_checkpoint_loaded_file_gives_same_bytes(tmp_path):
    save_checkpoint(load_checkpoint(SAMPLE), tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == SAMPLE.read_bytes()


def test_pack_node_changed_bounds_match_file_format():
    root_bounds = np.array([[0.0, 0.0, -np.inf], [1.0, 1.0, np.inf]])
    bounds = np.array([[0.0, 1.0, -np.inf], [1.0, 1.0, 0.1]])
    indices, values = decode_bound_changes(SearchNode(bounds).pack(root_bounds).changes)
    assert (indices.tolist(), values.tolist()) == ([1, 5], [1.0, 0.1])


def test_load_checkpoint_flipped_bit_or_truncation_raises(tmp_path):
    content = SAMPLE.read_bytes()
    for offset in [*random.Random(1).sample(range(30, len(content)), 30), len(content) - 1]:
        flipped = content[:offset] + bytes([content[offset] ^ 1]) + content[offset + 1 :]
        assert "checksum is wrong" in get_load_error(tmp_path / "flipped", flipped)
        assert "checksum is wrong" in get_load_error(tmp_path / "truncated", content[:offset])


def test_load_checkpoint_other_file_raises_with_cause(tmp_path):
    newer = SAMPLE.read_bytes().replace(b"checkpoint 1", b"checkpoint 2", 1)
    assert "has format 2" in get_load_error(tmp_path / "newer", newer)
    assert "not a checkpoint" in get_load_error(tmp_path / "empty", b"")
    assert "not a checkpoint" in get_load_error(SAMPLE.with_name("problem.json"))
    assert "cannot be read" in get_load_error(tmp_path / "missing")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"open_nodes": ', b'"open_nodes": 1'),
        (b'"open_nodes": ', b'"open_nodes": 99999999999999999999'),
        (b'"units": [', b'"units": [1, '),
        (b'"units": [', b'"units": [-'),
        (b'"design": [', b'"design": null, "was": ['),
        (b'"counts": {', b'"counts": ' + b"[" * 10_000),
    ],
    ids=range(6),
)
def test_load_checkpoint_invalid_header_with_valid_checksum_raises(tmp_path, old, new):
    content = SAMPLE.read_bytes()[:-32].replace(old, new, 1)
    assert "damaged" in get_load_error(tmp_path / "file", content + hashlib.sha256(content).digest())


INVALID_BOUNDS = {
    "decompresses to 10 MB": zlib.compress(bytes(10**7)),
    "not zlib": b"plain",
    "truncated": zlib.compress(bytes(32))[:-5],
    "half a pair": zlib.compress(bytes(8)),
    "no such variable": zlib.compress(np.array([1e6, 0.0], "<f8").tobytes()),
    "not a number": zlib.compress(np.array([0.0, np.nan], "<f8").tobytes()),
}


@pytest.mark.parametrize("defect", INVALID_BOUNDS)
def test_load_checkpoint_invalid_bounds_with_valid_checksum_raises(tmp_path, defect):
    sample = load_checkpoint(SAMPLE)
    save_checkpoint(
        replace(sample, packed_bounds=[*sample.packed_bounds[:-1], INVALID_BOUNDS[defect]]), tmp_path / "file"
    )
    assert "damaged" in get_load_error(tmp_path / "file")
