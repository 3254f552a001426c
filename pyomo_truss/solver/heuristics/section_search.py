"""Iterated local search on the incumbent's sections: perturb a few, and descend by the section MILP."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.heuristics.context import HeuristicContext
from pyomo_truss.solver.sizing.resizing import Sizing


@dataclass
class SectionSearch:
    """A `Heuristic` that keeps the incumbent's layout. It perturbs the sizes if the incumbent is not new."""

    context: HeuristicContext
    previous_design: Design | None = None

    def generate_candidates(self, rng: np.random.Generator) -> Iterator[Floats]:
        if (design := self.context.incumbent.design) is None:
            return
        sizing = Sizing.from_values(self.context.groups, design.values)
        radius = 2.0
        if design is self.previous_design and sizing.active.any():
            for group in rng.choice(np.flatnonzero(sizing.active), rng.integers(1, 5)):
                sizing.scale_group(self.context.groups, group, np.exp(0.6 * rng.normal()))
            radius = rng.choice([2, 4, inf if self.context.has_user_integers else 3])
        self.previous_design = design
        yield from self.context.optimise_sizes(sizing, rng, radius)
