"""Write and read a checkpoint file. Later versions must open format 1, so it must not change.

The file has these parts, with little-endian numbers:

1. The line `pyomo-truss checkpoint 1`.
2. One line of JSON, the header.
3. For each node: its bound (float64), its depth (uint32), whether its LP has compatibility (uint8), and
   whether it could be neither closed nor split (uint8).
4. For each node, the number of bytes in its box (uint32).
5. For each node, its box as a zlib stream of float64: k indices, then the k bounds at those indices.
6. The SHA-256 of all the above, in 32 bytes.

With n variables, index j is the lower bound of variable j, and n + j its upper bound. Bounds that are not
listed are the model's own. A reader with other units or another variable order converts each box, rounding
outward.

The header has these keys:

- `fingerprint`: the `strategy`, followed by ` with relaxation NAME` if that is the user's, and a SHA-256 each
  for `nodes`, `members`, `loads`, `variables`, `constraints` and `objective` (model/compile/fingerprint.py).
- `variables`, `units`: the variables' names, and the factors from stored values to the user's units.
- `objective_unit`: that factor for the objective and the nodes' bounds. It is negative for a maximisation.
- `design`, `objective`: a value for each variable and the design's objective, or both null.
- `counts`: `tree_nodes`, `lp_solves` and the other totals.
- `open_nodes`: the number of nodes.
"""

import hashlib
import json
import re
import zlib
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.atomic import PathLike, write_atomically
from pyomo_truss.io.text import prefix_errors

CHECKPOINT_VERSION = 1
NODE_DTYPE = np.dtype([("bound", "<f8"), ("depth", "<u4"), ("elastic", "u1"), ("unresolved", "u1")])
_LENGTH_DTYPE = np.dtype("<u4")
_FIRST_LINE = re.compile(rb"pyomo-truss checkpoint (\d{1,9})\n")
_CHECKSUM_SIZE = 32  # bytes of SHA-256
_BATCH_SIZE = 100  # nodes whose bounds are validated together


class CheckpointHeader(BaseModel):
    """The JSON header of a checkpoint: the model fingerprint, the incumbent and the search statistics.

    Values are stored scaled. Multiply one by its variable's entry in `units`, or by `objective_unit`, to get
    the user's units.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    fingerprint: dict[str, str]
    variables: list[str]
    units: list[Annotated[float, Field(gt=0)]]
    objective_unit: float  # negative when the user maximises
    objective: float | None
    design: list[float] | None
    alternatives: list[tuple[float, list[float]]] = []  # the objective and values of the pool's other designs
    gaps: tuple[float, float] = (0, 0)  # `rel_gap` and `abs_gap`
    counts: dict[str, Annotated[int, Field(ge=0)] | Annotated[float, Field(ge=0)]]
    open_nodes: int = Field(ge=0)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        size = len(set(self.variables))
        lists = (self.variables, self.units, self.design, *(values for _, values in self.alternatives))
        if any(len(values) != size for values in lists if values is not None):
            raise ValueError("there must be one name, one unit and one value for each variable")
        if (self.objective is None) != (self.design is None) or self.objective_unit == 0:
            raise ValueError("objective is inconsistent with design or objective_unit")
        return self


@dataclass(frozen=True)
class Checkpoint:
    """A saved search: its header and its open nodes."""

    header: CheckpointHeader
    nodes: NDArray[np.void]  # of type NODE_DTYPE
    packed_bounds: list[bytes]  # for each node, its zlib-compressed bound changes


def save_checkpoint(checkpoint: Checkpoint, path: PathLike) -> None:
    """Write `checkpoint` to `path` atomically."""
    lengths = np.fromiter(map(len, checkpoint.packed_bounds), _LENGTH_DTYPE)
    content = bytearray(b"pyomo-truss checkpoint %d\n" % CHECKPOINT_VERSION)
    content += json.dumps(checkpoint.header.model_dump(exclude_defaults=True)).encode() + b"\n"
    content += checkpoint.nodes.tobytes() + lengths.tobytes()
    for packed_bounds in checkpoint.packed_bounds:
        content += packed_bounds
    content += hashlib.sha256(content).digest()
    write_atomically(path, content)


def load_checkpoint(path: PathLike) -> Checkpoint:
    """Read and validate a checkpoint. A damaged file raises a ProblemError."""
    with prefix_errors(path):
        try:
            return _parse_checkpoint(_read_content(path))
        except OSError as error:
            raise ProblemError(f"cannot be read: {error.strerror or error}") from None
        except ValidationError as error:
            details = error.errors()[0]
            reason = ": ".join([*map(str, details["loc"][:1]), details["msg"]])
        except (ValueError, OverflowError, zlib.error) as error:
            reason = str(error)
        raise ProblemError(f"the checkpoint is damaged: {reason}")


def _read_content(path: PathLike) -> bytes:
    """Return the content of the file, if its first line has the supported format version."""
    with open(path, "rb") as file:
        first_line = _FIRST_LINE.match(file.read(64))
        if first_line is None:
            raise ProblemError("this is not a checkpoint file")
        if (version := int(first_line[1])) != CHECKPOINT_VERSION:
            raise ProblemError(
                f"the checkpoint has format {version}, "
                f"and this version of pyomo-truss reads {CHECKPOINT_VERSION}"
            )
        file.seek(0)
        return file.read()


def _parse_checkpoint(content: bytes) -> Checkpoint:
    if hashlib.sha256(memoryview(content)[:-_CHECKSUM_SIZE]).digest() != content[-_CHECKSUM_SIZE:]:
        raise ValueError("its checksum is wrong")
    header_start = content.index(b"\n") + 1
    header_end = content.index(b"\n", header_start) + 1
    header = CheckpointHeader.model_validate_json(content[header_start:header_end])
    nodes = np.frombuffer(content, NODE_DTYPE, header.open_nodes, header_end).copy()
    lengths = np.frombuffer(content, _LENGTH_DTYPE, len(nodes), header_end + nodes.nbytes)
    offsets = np.cumsum(np.r_[header_end + nodes.nbytes + lengths.nbytes, lengths], dtype=np.int64).tolist()
    if offsets[-1] != len(content) - _CHECKSUM_SIZE:
        raise ValueError("its size does not match its node table")
    if np.isnan(nodes["bound"]).any():
        raise ValueError("a node's objective bound is NaN")
    packed_bounds = [content[start:end] for start, end in pairwise(offsets)]
    for start in range(0, len(packed_bounds), _BATCH_SIZE):
        _validate_packed_bounds(packed_bounds[start : start + _BATCH_SIZE], len(header.variables))
    return Checkpoint(header, nodes, packed_bounds)


def _validate_packed_bounds(batch: list[bytes], variable_count: int) -> None:
    """Validate each node's compressed bound changes: an array of indices, then an array of values.

    A change takes 16 bytes, as two doubles. A variable has two bounds, so decompression stops after the
    maximum valid size of 32 bytes per variable.
    """
    index_buffers, value_buffers = [], []
    for packed_bounds in batch:
        decompressor = zlib.decompressobj()
        data = decompressor.decompress(packed_bounds, 32 * variable_count + 1)
        if not decompressor.eof or len(data) % 16:
            raise ValueError("a node's variable bounds have the wrong size")
        index_buffers.append(data[: len(data) // 2])
        value_buffers.append(data[len(data) // 2 :])
    indices, values = (np.frombuffer(b"".join(buffers), "<f8") for buffers in (index_buffers, value_buffers))
    if not ((indices >= 0) & (indices < 2 * variable_count)).all() or np.isnan(values).any():
        raise ValueError("a node's variable bounds have an index out of range, or a NaN")
