"""Cuts on the areas alone, from virtual work.

In one load case, let a design's members have elongations e and stiffnesses k·A. Take any displacements v,
with elongations d, and any forces n in equilibrium with P − g. Then

    Σ k·A·e·d = P·v          by equilibrium,
    Σ n·e = (P − g)·u        by compatibility,
    Σ k·A·e² = P·u           by both,

so Σ [(k·A·d + n)·e − k·A·e²] = P·v − g·u. The limits on displacements bound g·u. Each term on the left is at
most its maximum over the e that its member allows, and that maximum depends only on the member's area.

That maximum is convex in A, so interpolation between two breakpoints overstates it. For an absent member it
is infinite unless n = 0, so n comes from a truss without the members that may be absent.

Self-weight adds the load ΔP = W·(A − Â) to P, in the symbols of `SelfWeightTerms`. The identity becomes

    Σ [(k·A·d + n)·e − k·A·e² + m·(e − ê)] − ΔP·(v − û) = P·v − g·u.

The options that remain at a node bound each |m|, so such a cut holds only in that node's subtree.

A row Σ a·A + Σ h·N ≥ b may be added to this, since N = k·A·e. That enforces compatibility, which the LP's
forces lack.

With the general law N = k·A·g(e − e₀), the same holds with e − e₀ for e and d − e₀ for d, and with Σ n·e₀
subtracted on the right. A spring's term has a constant maximum, which is subtracted too. A slack member's
term is n·(e − e₀), which is at most 0 if n ≥ 0. So a cut must have n ≥ 0 in each tension-only member,
and with self-weight n ≥ max |m|.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.program.size_options import NodeOptions
from pyomo_truss.solver.tolerances import CUT_MARGIN

_MIN_CUT_COEFFICIENT, _MAX_CUT_COEFFICIENT = 1e-8, 1e5  # Relative to a right-hand side of 1.
_ABSENT_STIFFNESS = 1e-30  # It makes the work of a force n in an absent member practically unbounded.


class SelfWeightTerms(NamedTuple):
    """The terms that self-weight adds to a work cut. Each has shape (member,).

    The weight W·A is evaluated at reference areas Â, which give displacements û and elongations ê. The weight
    of A − Â then does work on v − û, which is linear in A, and on u − û. The latter work is Σ m·(e − ê), for
    forces m in equilibrium with that weight.
    """

    work: Floats  # on v − û, per unit of k·A
    elongation: Floats  # ê − e₀
    max_force: Floats  # the maximum of |m| over the node's options


class WorkCut(NamedTuple):
    """One cut, valid for every layout. With `weight`, it is valid only in the subtree of its node."""

    case: int
    elongation: Floats  # d − e₀
    force: Floats  # n
    work: float  # a lower bound on the right-hand side
    sensitivity: Floats  # (group,): the estimated increase of the left-hand side per unit increase of 1/A
    weight: SelfWeightTerms | None = None  # Either every cut of a problem has it, or none does.
    energy: Floats | None = None  # an additional term per unit of k·A, from a row on areas and forces


def eliminate_springs(cut: WorkCut, stiffness: Floats) -> WorkCut:
    """Return `cut` with the maximum terms of its last elements, the springs, moved to the right-hand side."""
    count = len(cut.force) - len(stiffness)
    slope = stiffness * cut.elongation[count:] + cut.force[count:]
    terms = slope**2 / (4 * stiffness)
    if weight := cut.weight:
        forces = np.outer([1, -1], weight.max_force[count:])
        terms = ((slope + forces) ** 2 / (4 * stiffness) - forces * weight.elongation[count:]).max(axis=0)
        weight = weight._replace(elongation=weight.elongation[:count], max_force=weight.max_force[:count])
    work = cut.work - float(terms.sum() + CUT_MARGIN * np.abs(terms).sum())
    return cut._replace(elongation=cut.elongation[:count], force=cut.force[:count], work=work, weight=weight)


def compute_max_work(cuts: Sequence[WorkCut], options: NodeOptions) -> Floats:
    """Return each option's maximum contribution to the left-hand side, of shape (cut, option)."""
    pairs = options.pairs
    cases, elongations, forces, _, _, weights, energies = zip(*cuts, strict=True)
    slope = pairs.stiffness * np.array(elongations)[:, pairs.member] + np.array(forces)[:, pairs.member]
    stiffness = pairs.stiffness + _ABSENT_STIFFNESS
    lower, upper = pairs.limits[:, cases, :]

    def maximise_term(slope: Floats) -> Floats:
        """Return the maximum of slope·e − k·A·e² over the allowed elongations e."""
        elongation = np.minimum(np.maximum(slope / (2 * stiffness), lower), upper)
        return (slope - stiffness * elongation) * elongation

    if weights[0] is None:
        terms = maximise_term(slope)
    else:
        work, reference, max_force = np.array(weights).transpose(1, 0, 2)[:, :, pairs.member]
        terms = np.maximum(
            maximise_term(slope + max_force) - max_force * reference,
            maximise_term(slope - max_force) + max_force * reference,
        )
        terms -= work * pairs.stiffness
    for row, energy in zip(terms, energies, strict=True):
        if energy is not None:
            row += energy[pairs.member] * pairs.stiffness
    return np.add.reduceat(terms, pairs.starts, axis=1)


def create_covering_rows(cuts: Sequence[WorkCut], options: NodeOptions) -> tuple[Floats, Floats, Floats]:
    """Return the cuts as matrix·fractions ≥ side, and the factor that scaled each to a side of about 1.

    Each group's minimum term moves to the right-hand side. Coefficients are then tightened as in a knapsack
    row: an option that satisfies the cut by itself is capped at 1. A breakpoint is capped only if its
    neighbours are too, since an area between them uses both. A redundant or badly scaled cut is left empty.
    """
    terms = compute_max_work(cuts, options)
    work = np.array([cut.work for cut in cuts])
    minima = options.compute_group_minima(terms)
    deficit = work - minima.sum(axis=1) - CUT_MARGIN * (np.abs(work) + np.abs(minima).sum(axis=1))
    scale = 1 / np.where(deficit > 0, deficit, inf)
    matrix = (terms - minima[:, options.group]) * scale[:, None]
    is_capped = matrix >= 1
    if (is_breakpoint := options.is_breakpoint).any():
        is_adjacent = is_breakpoint[1:] & is_breakpoint[:-1] & (options.group[1:] == options.group[:-1])
        is_boundary = is_adjacent & (is_capped[:, 1:] != is_capped[:, :-1])
        is_capped[:, 1:] &= ~is_boundary
        is_capped[:, :-1] &= ~is_boundary
    matrix[is_capped] = 1
    is_usable = (deficit > 0) & (matrix.max(axis=1) <= _MAX_CUT_COEFFICIENT)
    matrix[(matrix < _MIN_CUT_COEFFICIENT) | ~is_usable[:, None]] = 0
    return matrix, is_usable * (1 - _MIN_CUT_COEFFICIENT * len(options.counts)), scale
