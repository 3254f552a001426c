"""Convert between a search's `Snapshot` and a checkpoint file."""

import logging
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_truss.errors import ModelError, ProblemError
from pyomo_truss.io.atomic import check_writable
from pyomo_truss.io.checkpoint import (
    NODE_DTYPE,
    Checkpoint,
    CheckpointHeader,
    load_checkpoint,
    save_checkpoint,
)
from pyomo_truss.io.text import prefix_errors
from pyomo_truss.model.compile.compiler import CompiledModel
from pyomo_truss.model.compile.fingerprint import CORRECTIONS, compute_fingerprint
from pyomo_truss.model.rules.second_order import SECOND_ORDER
from pyomo_truss.plugin.options import Options
from pyomo_truss.solver.core.feasibility import verify_layout
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.core.nodes import (
    PackedNode,
    RelaxationKind,
    SearchNode,
    create_root_node,
    decode_bound_changes,
)
from pyomo_truss.solver.core.settings import compute_gap_threshold
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.processors.registry import PROCESSORS
from pyomo_truss.solver.search.request import Snapshot

logger = logging.getLogger("pyomo_truss")

_REANALYSIS_TOLERANCE = 1e-7  # relative increase of a stored design's objective when it is analysed again
_CONVERSION_TOLERANCE = 1e-14  # relative widening of a variable bound whose scale factor has changed
# The keys that format 1 uses for fields of `SearchStatistics`, where they differ.
_STATISTICS_KEYS = {"work_units": "effort", "native_work": "kernel_work"}
# An aspect is a key of the fingerprint. For each aspect that earlier releases did not write, this lists the
# aspects whose values changed along with it.
_DEPENDENT_ASPECTS = {
    CORRECTIONS: ("constraints", "objective"),
    SECOND_ORDER.key: ("constraints", "members", CORRECTIONS),
}


class Checkpointer:
    """The checkpoint file of one solve. It implements `SnapshotStore`."""

    def __init__(self, path: Path, compiled: CompiledModel, options: Options) -> None:
        check_writable(path)
        if os.path.exists(path) and not os.path.isfile(path):
            raise ProblemError(f"{path} is not a regular file, so it cannot hold a checkpoint")
        if os.path.exists(path) and not options.resume:
            raise ProblemError(f"{path} exists already; resume from it, or remove it to start afresh")
        self._path = path
        self._compiled = compiled
        self._options = options
        self._names = [variable.name for variable in compiled.variables]
        name, count = Counter(self._names).most_common(1)[0]
        if count > 1:
            raise ModelError(f"a checkpoint knows variables by name, and {count} are called '{name}'")
        # Bounds from a user's relaxation are unproved, so a solve without it must not resume them.
        suffix = f" with relaxation {options.custom_relaxation}" if options.custom_relaxation else ""
        # A pool keeps more nodes, and a cutoff fewer.
        suffix += f" with pool_size {options.pool_size}" if options.pool_size > 1 else ""
        suffix += f" with cutoff {options.cutoff!r}" if options.cutoff is not None else ""
        self._fingerprint = compute_fingerprint(compiled) | {"strategy": options.strategy + suffix}
        self._gaps = (options.rel_gap, options.abs_gap)
        self._save_time = perf_counter()

    @property
    def is_save_due(self) -> bool:
        return perf_counter() >= self._save_time + self._options.checkpoint_every

    def save(self, snapshot: Snapshot) -> None:
        """Write the file. A failure logs a warning, so that the solve and its result survive."""
        design = snapshot.design
        nodes = snapshot.nodes + snapshot.unresolved
        header = CheckpointHeader(
            fingerprint=self._fingerprint,
            variables=self._names,
            units=self._compiled.scale.tolist(),
            objective_unit=self._compiled.objective_scale,
            objective=design.objective if design else None,
            design=design.values.tolist() if design else None,
            alternatives=[(other.objective, other.values.tolist()) for other in snapshot.alternatives],
            gaps=self._gaps,
            counts={
                _STATISTICS_KEYS.get(name, name): value
                for name, value in snapshot.statistics.to_dict().items()
            },
            open_nodes=len(nodes),
        )
        table = np.fromiter(((node.bound, node.depth, node.relaxation, 0) for node in nodes), NODE_DTYPE)
        table["unresolved"][len(snapshot.nodes) :] = 1
        try:
            save_checkpoint(Checkpoint(header, table, [node.changes for node in nodes]), self._path)
        except ProblemError as error:
            logger.warning("The checkpoint was not saved, and any earlier one is kept: %s", error)
        self._save_time = perf_counter()

    def load(self) -> Snapshot | None:
        """Return the stored snapshot, or None to start from the root."""
        if not self._options.resume:
            return None
        if not os.path.exists(self._path):
            logger.warning("There is no checkpoint at %s yet, so the search starts afresh.", self._path)
            return None
        checkpoint = load_checkpoint(self._path)
        header = checkpoint.header
        with prefix_errors(self._path):
            differences, new_aspects = _compare_fingerprints(header.fingerprint, self._fingerprint)
            converter = _Converter(header, self._compiled, self._names)
            # Nodes were pruned with the stored design, so the proof depends on it.
            design = converter.verify_design(allow_worse=False)
            is_design_valid = design is not None or header.design is None
            # second_order only removes designs, so the tree stays valid if the design does.
            if new_aspects and not (differences == [SECOND_ORDER.key] and is_design_valid):
                logger.warning(
                    "The search in %s did not apply this model's %s, "
                    "so it restarts from the saved incumbent and discards the saved bound.",
                    self._path,
                    " and ".join(new_aspects),
                )
                root = create_root_node(self._compiled.problem.box)
                return Snapshot([root], converter.verify_design(allow_worse=True))
            alternatives = [converter.verify_values(*stored) for stored in header.alternatives]
            if not (is_design_valid and all(alternatives)):
                raise ProblemError("the checkpoint's design fails verification against the model")
            snapshot = self._create_snapshot(checkpoint, converter, design)
            snapshot = replace(snapshot, alternatives=tuple(filter(None, alternatives)))
        # A node that its own layout's design closes within the gap is not stored.
        if self._options.pool_size > 1 and np.less(self._gaps, header.gaps).any():
            logger.warning(
                "The search in %s had a wider gap, so it restarts from the saved pool.", self._path
            )
            return replace(snapshot, nodes=[create_root_node(self._compiled.problem.box)], unresolved=[])
        logger.info("Resuming from %s with %d open nodes.", self._path, len(checkpoint.nodes))
        return snapshot

    def _create_snapshot(
        self, checkpoint: Checkpoint, converter: "_Converter", design: Design | None
    ) -> Snapshot:
        # Under strategy "paper", an unresolved node is a leaf that cannot be branched on. Otherwise it is
        # queued again, since this solve may have another LP solver.
        has_final_leaves = not PROCESSORS[self._options.strategy].can_prove_optimality
        nodes_by_bounds: dict[bytes, PackedNode] = {}
        leaves = []
        for row, changes in zip(checkpoint.nodes.tolist(), checkpoint.packed_bounds, strict=True):
            bound, depth, is_elastic, is_unresolved = row
            node = PackedNode(
                converter.convert_changes(changes),
                bound=bound * converter.objective_factor,
                relaxation=RelaxationKind.ELASTIC if is_elastic else RelaxationKind.PLASTIC,
                depth=depth,
            )
            if is_unresolved and has_final_leaves:
                leaves.append(node)
            # Nodes with equal variable bounds differed only in `branch_rows`, which is not stored.
            elif node.bound <= nodes_by_bounds.get(node.changes, node).bound:
                nodes_by_bounds[node.changes] = node
        counts: dict[str, Any] = {
            name: checkpoint.header.counts.get(_STATISTICS_KEYS.get(name, name), 0)
            for name in SearchStatistics().to_dict()
        }
        return Snapshot(list(nodes_by_bounds.values()), design, SearchStatistics(**counts), leaves)


def _compare_fingerprints(stored: dict[str, str], current: dict[str, str]) -> tuple[list[str], list[str]]:
    """Return the aspects that differ, and those of them that the storing release did not have.

    Raise ProblemError for a difference that no such new aspect explains.
    """
    differences = [aspect for aspect in current | stored if stored.get(aspect) != current.get(aspect)]
    new_aspects = [aspect for aspect in _DEPENDENT_ASPECTS if aspect in differences and aspect not in stored]
    explained = {other for aspect in new_aspects for other in (aspect, *_DEPENDENT_ASPECTS[aspect])}
    unexplained = [aspect for aspect in differences if aspect not in explained]
    if unexplained == ["strategy"]:
        raise ProblemError(f"the checkpoint was made with strategy {stored.get('strategy')!r}")
    if unexplained:
        raise ProblemError(
            f"the checkpoint is of another model, or of this one before a change: "
            f"it differs in its {', '.join(unexplained)}"
        )
    return differences, new_aspects


class _Converter:
    """Converts a checkpoint's column order and scale factors to those of the current compiled model."""

    def __init__(self, header: CheckpointHeader, compiled: CompiledModel, names: list[str]) -> None:
        self.objective_factor = header.objective_unit / compiled.objective_scale
        self._header = header
        self._problem = compiled.problem
        columns_by_name = {name: column for column, name in enumerate(names)}
        self._columns = np.array([columns_by_name.get(name, -1) for name in header.variables], np.intp)
        self._factors = np.array(header.units) / compiled.scale[self._columns]
        self._is_identity = header.variables == names and bool((self._factors == 1).all())

    def verify_design(self, allow_worse: bool) -> Design | None:
        """Return the stored design if it is feasible, or None. With `allow_worse`, its areas may increase."""
        header = self._header
        if header.design is None or header.objective is None:
            return None
        return self.verify_values(header.objective, header.design, allow_worse)

    def verify_values(
        self, objective: float, stored: list[float], allow_worse: bool = False
    ) -> Design | None:
        """Like `verify_design`, for any design in the header."""
        values = np.zeros(self._problem.size)
        is_known = self._columns >= 0
        values[self._columns[is_known]] = (stored * self._factors)[is_known]
        objective *= self.objective_factor
        tolerance = objective - compute_gap_threshold(objective, _REANALYSIS_TOLERANCE)
        return verify_layout(self._problem, values, np.inf if allow_worse else objective + tolerance)

    def convert_changes(self, changes: bytes) -> bytes:
        """Convert the stored `PackedNode.changes` of one node."""
        if self._is_identity:
            return changes
        indices, values = decode_bound_changes(changes)
        sides, stored_columns = np.divmod(indices, len(self._columns))
        factors = self._factors[stored_columns]
        columns = self._columns[stored_columns]
        # Round outward, so that sibling nodes still cover their parent and no section is cut off.
        directions = np.where(sides == 1, 1, -1) * np.sign(values) * (factors != 1)
        values = values * factors * (1 + directions * _CONVERSION_TOLERANCE)
        root = self._problem.box
        box = root.copy()
        is_known = columns >= 0
        box[sides[is_known], columns[is_known]] = values[is_known]
        intersection = np.array([np.maximum(box[0], root[0]), np.minimum(box[1], root[1])])
        return SearchNode(intersection).pack(root).changes
