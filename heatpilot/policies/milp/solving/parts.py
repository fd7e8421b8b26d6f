"""A model as parts that meet only in a few shared rows, as assets do in the heat balance."""

from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heatpilot.model.quantities import Bools, Floats
from heatpilot.policies.milp.solving.compiled import Compiled, LpData

# An asset's own rows hold fewer of the formulation's vectors than this.
_MOST_OWN_VARIABLES = 12


class Traits(NamedTuple):
    """Of each part, as the shared rows see it."""

    kinds: NDArray[np.intp]  # the same number for parts that are built alike and enter the same rows
    sizes: Floats  # how far it can move those rows
    is_store: Bools  # it can give and take in one row, and has no integers
    is_slack: Bools  # such as unmet heat or the purchase; each is a kind of its own
    spans: Floats  # of each column in those rows: its range, if that has an end


class Parts:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        variables = compiled.variable_of(np.arange(compiled.column_count, dtype=np.int32))
        holds = sparse.csr_array(
            (np.ones(len(compiled.rows)), (compiled.rows, variables[compiled.columns])),
            (compiled.row_count, len(compiled.first_columns)),
        )
        self.shared: Bools = np.diff(holds.indptr) > _MOST_OWN_VARIABLES
        own = holds[~self.shared]
        self.count, of_variable = connected_components(own.T @ own)
        self.of_column: NDArray[np.intp] = of_variable[variables].astype(np.intp)
        self.of_row = np.zeros(compiled.row_count, dtype=np.intp)
        self.of_row[compiled.rows] = self.of_column[compiled.columns]
        self._is_shared = self.shared[compiled.rows]  # of each coefficient

    def sharing(self, numbers: LpData) -> sparse.csr_array:
        """The matrix with only its shared rows filled."""
        compiled, kept = self._compiled, self._is_shared
        entries = numbers.coefficients[kept], (compiled.rows[kept], compiled.columns[kept])
        return sparse.csr_array(entries, (compiled.row_count, compiled.column_count))

    def traits(self, numbers: LpData) -> Traits:
        entries, of_column, every = self.sharing(numbers).tocoo(), self.of_column, np.arange(self.count)
        reach, span = abs(entries).sum(axis=0), numbers.column_upper - numbers.column_lower
        spans = np.where(np.isfinite(span) & (reach > 0), span, 0.0)
        is_slack = np.isin(every, of_column[np.isinf(span)]) & ~np.isin(every, self.of_row[~self.shared])
        owners, signs = of_column[entries.col], np.sign(entries.data)
        net = sparse.csr_array((signs, (entries.row, owners)), (entries.shape[0], self.count))
        cancels = abs(net).sum(axis=0) < np.bincount(owners, abs(signs), self.count)
        marks = np.bincount(of_column), np.arange(entries.shape[0]) @ net, is_slack * (every + 1)
        return Traits(
            np.unique(np.column_stack(marks), axis=0, return_inverse=True)[1],
            (np.bincount(of_column, reach * spans) + 1e-9).astype(float),
            cancels & ~np.isin(every, of_column[self._compiled.integers]),
            is_slack,
            spans,
        )

    def submodel(
        self, numbers: LpData, weights: Floats, taken: Floats | None
    ) -> tuple[Compiled, LpData, Bools, Bools]:
        """Each part as many times as its weight, and which of the whole's columns and rows that keeps.

        `taken` is what others put into the shared rows. Without it those rows are left out.
        """
        whole, model = self._compiled, copy(self._compiled)
        times = weights[self.of_column]
        columns, rows = times > 0, np.where(self.shared, taken is not None, weights[self.of_row] > 0)
        entries = columns[whole.columns] & rows[whole.rows]
        row_index, column_index = rows.cumsum(dtype=np.int32) - 1, columns.cumsum(dtype=np.int32) - 1
        model.rows, model.columns = row_index[whole.rows[entries]], column_index[whole.columns[entries]]
        model.row_count, model.column_count = int(rows.sum()), int(columns.sum())
        model.integers = column_index[whole.integers[columns[whole.integers]]]
        model.first_columns = {
            key: column_index[at] for key, at in whole.first_columns.items() if columns[at]
        }
        factors = np.where(self._is_shared[entries], times[whole.columns[entries]], 1.0)
        moved = 0.0 if taken is None else taken[rows]
        own = LpData(
            (numbers.cost * times)[columns],
            0.0,
            numbers.coefficients[entries] * factors,
            numbers.row_lower[rows] - moved,
            numbers.row_upper[rows] - moved,
            numbers.column_lower[columns],
            numbers.column_upper[columns],
        )
        return model, own, columns, rows
