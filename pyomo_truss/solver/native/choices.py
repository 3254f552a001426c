"""The discrete variables of a problem as choices, and the rows on those variables as knapsack rows."""

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.native.arrays import Ints, KnapsackRows
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.aggregation import find_equal_columns
from pyomo_truss.solver.program.groups import Groups
from pyomo_truss.solver.tolerances import BOUND_MARGIN, INTEGRALITY_TOLERANCE, MIN_COEFFICIENT


class Choices:
    """The map between the columns of a problem and the choices of the native search.

    Choice 0 is a dummy with one option. The `groups` follow, if they are given, and then the binaries. The
    options of a group are "absent" and its sections. Each option fixes some `columns` of the problem: y, z
    and A of a group, or a set of tied binaries. `values`, of shape (column, option), holds the fixed values.
    """

    def __init__(self, problem: CompiledProblem, root: VariableBounds, groups: Groups | None = None) -> None:
        self.root = root
        self.of_column = np.zeros(problem.size, np.int64)
        values = np.zeros((problem.size, 1 + groups.entry.shape[1] if groups else 2))
        option_counts = [1]
        if groups:
            sections, member = problem.catalogue, problem.catalogue.member
            option = 1 + np.arange(len(member)) - groups.entry[member, 0]
            values[problem.exists, 1:] = values[sections.column, option] = 1
            values[problem.area[member], option] = sections.area
            self.of_column[problem.exists] = self.of_column[problem.area] = 1 + groups.of_member
            self.of_column[sections.column] = 1 + groups.of_member[member]
            option_counts += list(1 + np.bincount(member)[groups.leader])
        lower, upper = problem.box
        binaries = np.flatnonzero(problem.integer & (lower >= 0) & (upper <= 1) & (self.of_column == 0))
        distinct, index = np.unique(find_equal_columns(problem)[binaries], return_inverse=True)
        self.of_column[binaries] = len(option_counts) + index
        values[binaries, 1] = 1

        self.option_counts: Ints = np.array(option_counts + [2] * len(distinct), np.int64)
        self.is_option: Mask = np.arange(values.shape[1]) < self.option_counts[:, None]  # (choice, option)
        self.columns: Indices = np.flatnonzero(self.of_column)
        self.values: Floats = values[self.columns]
        self._choice = self.of_column[self.columns]
        self._option_bits = np.int64(1) << np.arange(values.shape[1])
        self._is_area = ~problem.integer[self.columns]
        self._one_mask = (self.values == 1) @ self._option_bits  # the options at which a binary column is 1

    def __len__(self) -> int:
        return len(self.option_counts)

    def to_domains(self, bounds: VariableBounds) -> Ints:
        """Return the bit masks of the options that `bounds` allow, of shape (choice,)."""
        lower, upper = bounds[:, self.columns]
        excluded = self._one_mask * (upper < 0.5) | ~self._one_mask * (lower > 0.5)
        areas = self.values[self._is_area]
        is_outside = areas * (1 + BOUND_MARGIN) + MIN_COEFFICIENT < lower[self._is_area, None]
        is_outside |= areas * (1 - BOUND_MARGIN) - MIN_COEFFICIENT > upper[self._is_area, None]
        excluded[self._is_area] = is_outside @ self._option_bits
        domains = (np.int64(1) << self.option_counts) - 1
        np.bitwise_and.at(domains, self._choice, ~excluded)
        return domains

    def to_bounds(self, domains: Ints) -> VariableBounds:
        """Return the tightest bounds that contain every design in `domains`."""
        bounds = self.root.copy()
        domain = domains[self._choice]
        bounds[:, self.columns] = domain & ~self._one_mask == 0, domain & self._one_mask != 0
        areas, is_allowed = self.values[self._is_area], domain[self._is_area, None] & self._option_bits > 0
        bounds[0, self.columns[self._is_area]] = areas.min(axis=1, where=is_allowed, initial=np.inf)
        bounds[1, self.columns[self._is_area]] = areas.max(axis=1, where=is_allowed, initial=0)
        return bounds

    def to_solution(self, options: Ints) -> Floats:
        """Return the value of each column for `options`, of shape (choice,). Unfixed columns are 0."""
        solution = np.zeros(len(self.of_column))
        solution[self.columns] = self.values[np.arange(len(self.columns)), options[self._choice]]
        return solution

    def get_option_values(self, columns: Indices) -> Floats:
        """Return the values of the problem's `columns`, of shape (column, option)."""
        return self.values[np.searchsorted(self.columns, columns)]

    def compute_option_costs(self, cost: Floats) -> Floats:
        """Return the `cost` of the columns that each option fixes, of shape (choice, option)."""
        option_costs = np.zeros(self.is_option.shape)
        np.add.at(option_costs, self._choice, cost[self.columns, None] * self.values)
        return option_costs

    def create_knapsack_rows(self, rows: Rows) -> KnapsackRows:
        """Convert those of `rows` that contain only choices and are not redundant."""
        rows = rows[rows.magnitudes @ (self.of_column == 0) == 0]
        limit = np.r_[rows.upper, -rows.lower]
        matrix = sparse.vstack([rows.matrix, -rows.matrix], format="csr")[np.isfinite(limit)]
        entries, limit = matrix[:, self.columns].tocoo(), limit[np.isfinite(limit)]

        # The weight of each option in each (row, choice) pair, shifted so that the minimum is 0.
        pair_ids = entries.row * np.int64(len(self)) + self._choice[entries.col]
        pairs, pair = np.unique(pair_ids, return_inverse=True)
        row, choice = np.divmod(pairs, len(self))
        pair_matrix = sparse.csr_array((entries.data, (pair, entries.col)), (len(pairs), len(self.columns)))
        weights = pair_matrix @ self.values
        min_weight = weights.min(axis=1, where=self.is_option[choice], initial=np.inf)
        weights = (weights - min_weight[:, None]) * self.is_option[choice]
        limit = limit - np.bincount(row, min_weight, len(limit))
        weights *= (np.bincount(row, weights.max(axis=1), len(limit)) > limit + MIN_COEFFICIENT)[row, None]

        # The options of a pair that have equal weights form one term.
        pair, option = np.nonzero(weights > MIN_COEFFICIENT)
        terms, term = np.unique(np.c_[pair, weights[pair, option]], axis=0, return_inverse=True)
        option_mask = np.zeros(len(terms), np.int64)
        np.bitwise_or.at(option_mask, term.ravel(), self._option_bits[option])
        pair = terms[:, 0].astype(np.intp)
        active_rows, row = np.unique(row[pair], return_inverse=True)
        max_weight = np.zeros(len(active_rows))
        np.maximum.at(max_weight, row, terms[:, 1])
        return KnapsackRows(
            row_start=np.searchsorted(row, np.arange(len(active_rows) + 1)),
            choice=choice[pair],
            option_mask=option_mask,
            weight=terms[:, 1].copy(),
            limit=limit[active_rows] + INTEGRALITY_TOLERANCE,
            max_weight=max_weight,
            row=row,
            choice_start=np.searchsorted(np.sort(choice[pair]), np.arange(len(self) + 1)),
            terms_by_choice=np.argsort(choice[pair], kind="stable"),
        )
