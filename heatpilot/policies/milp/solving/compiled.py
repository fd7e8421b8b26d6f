"""A cvxpy problem compiled once into matrices that are linear in its parameters.

This is the only module that reads cvxpy's internals. A test holds it against `Problem.solve`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from heatpilot.model.quantities import Floats


@dataclass(frozen=True, slots=True)
class LpData:
    """One instance: minimise cost·x + offset, with x and A·x within their bounds."""

    cost: Floats
    offset: float
    coefficients: Floats  # of A, in the order of `Compiled.rows` and `Compiled.columns`
    row_lower: Floats
    row_upper: Floats
    column_lower: Floats
    column_upper: Floats


class Compiled:
    """`readouts` are affine expressions to evaluate at a solution. `duals` are equalities to price."""

    def __init__(
        self,
        objective: cp.Expression,
        constraints: Sequence[cp.Constraint],
        readouts: Mapping[Hashable, cp.Expression],
        duals: Mapping[Hashable, cp.Constraint],
    ) -> None:
        # Posed as constraints, the readouts are compiled with the rest. The solver never sees their rows.
        probes = {key: expression == 0 for key, expression in readouts.items()}
        problem = cp.Problem(cp.Minimize(objective), [*constraints, *probes.values()])
        for parameter in problem.parameters():
            parameter.value = np.ones(parameter.shape)
        data = problem.get_problem_data(cp.HIGHS, enforce_dpp=True)[0]
        program = data["param_prob"]
        self.column_count = width = int(program.x.size)
        self.integers = np.array(sorted([*data["bool_vars_idx"], *data["int_vars_idx"]]), dtype=np.int32)
        self._lower = _bound(data["lower_bounds"], width, -np.inf)
        self._upper = _bound(data["upper_bounds"], width, np.inf)
        self._lower[data["bool_vars_idx"]], self._upper[data["bool_vars_idx"]] = 0.0, 1.0
        self.first_columns: dict[int, int] = program.var_id_to_col  # by the variable's id
        self._values = np.ones(program.total_param_size + 1)  # the last entry multiplies the constants
        self._slots = {
            p.id: self._values[program.param_id_to_col[p.id] :][: p.size] for p in program.parameters
        }

        ends = np.cumsum([constraint.size for constraint in program.constraints])
        spans = {c.id: slice(end - c.size, end) for c, end in zip(program.constraints, ends, strict=True)}
        height = int(ends[-1])
        is_probe = np.zeros(height, dtype=bool)
        for probe in probes.values():
            is_probe[spans[probe.id]] = True
        is_equality = np.arange(height) < data["dims"].zero

        # Each row says A·x + b = 0 or A·x + b >= 0. The tensor lists [A b] column by column.
        tensor = sparse.coo_array(program.A)
        tensor.sum_duplicates()
        tensor.eliminate_zeros()
        tensor.data[is_equality[tensor.row % height]] *= -1  # cvxpy holds an equality as right minus left
        places, entry_of = np.unique(tensor.row.astype(np.int64), return_inverse=True)
        entries = sparse.csr_array(
            (tensor.data, (entry_of, tensor.col)), shape=(len(places), tensor.shape[1])
        )
        rows, columns = places % height, places // height
        in_a = columns < width
        varies = np.diff(entries[:, :-1].indptr) > 0
        to_rows = (np.ones((~in_a).sum()), (rows[~in_a], np.flatnonzero(~in_a)))
        constants = sparse.csr_array(to_rows, shape=(height, len(places))) @ entries

        # An inequality on one variable is a bound, which costs the simplex method nothing.
        is_single = np.bincount(rows[in_a], minlength=height) == 1
        is_bound = in_a & ~varies & (is_single & ~is_equality)[rows]
        factors = (entries @ self._values)[is_bound]
        limits = sparse.diags_array(-1 / factors) @ constants[rows[is_bound]]
        self._lower_columns = columns[is_bound][factors > 0]
        self._upper_columns = columns[is_bound][factors < 0]

        is_kept = ~is_probe
        is_kept[rows[is_bound]] = False
        kept_index, probe_index = np.cumsum(is_kept) - 1, np.cumsum(is_probe) - 1
        in_matrix, in_probe = in_a & is_kept[rows], in_a & is_probe[rows]
        self.row_count = int(is_kept.sum())
        self.rows = kept_index[rows[in_matrix]].astype(np.int32)
        self.columns = columns[in_matrix].astype(np.int32)
        self._slack = np.where(is_equality[is_kept], 0.0, np.inf)
        self._probe_rows, self._probe_columns = probe_index[rows[in_probe]], columns[in_probe]
        self.dual_rows = {key: kept_index[spans[constraint.id]] for key, constraint in duals.items()}
        self._readout_rows = {
            key: slice(probe_index[spans[probe.id].start], probe_index[spans[probe.id].stop - 1] + 1)
            for key, probe in probes.items()
        }

        # One product gives every number of an instance.
        blocks = [
            sparse.csr_array(program.q),
            entries[in_matrix],
            -constants[is_kept],
            limits[factors > 0],
            limits[factors < 0],
            entries[in_probe],
            constants[is_probe],
        ]
        self._tensor = sparse.vstack(blocks, format="csr")
        stops = np.cumsum([block.shape[0] for block in blocks]).tolist()
        self._blocks = [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]
        self._probe_coefficients = self._probe_constants = np.zeros(0)

    def slot(self, parameter: cp.Parameter) -> Floats | None:
        """The array to write a parameter's value into; None if the problem does not use it."""
        return self._slots.get(parameter.id)

    def variable_of(self, columns: NDArray[np.int32]) -> NDArray[np.intp]:
        """The number of the variable that each belongs to."""
        return np.sort([*self.first_columns.values()]).searchsorted(columns, "right") - 1

    def numbers(self) -> LpData:
        """The instance for the values now in the slots."""
        flat = self._tensor @ self._values
        objective, coefficients, sides, lows, highs, self._probe_coefficients, self._probe_constants = (
            flat[block] for block in self._blocks
        )
        lower, upper = self._lower.copy(), self._upper.copy()
        np.maximum.at(lower, self._lower_columns, lows)
        np.minimum.at(upper, self._upper_columns, highs)
        return LpData(objective[:-1], objective[-1], coefficients, sides, sides + self._slack, lower, upper)

    def read(self, x: Floats) -> dict[Hashable, Floats]:
        """The readouts at a solution of the latest instance."""
        terms = self._probe_coefficients * x[self._probe_columns]
        values = np.bincount(self._probe_rows, terms, len(self._probe_constants)) + self._probe_constants
        return {key: values[rows] for key, rows in self._readout_rows.items()}

    def linear(self, keys: Sequence[Hashable], size: int) -> tuple[sparse.csr_array, Floats]:
        """The sum of these readouts in the latest instance, as a matrix on a solution and a constant."""
        place = np.full(len(self._probe_constants), -1)
        for key in keys:
            place[self._readout_rows[key]] = np.arange(size)
        rows = place[self._probe_rows]
        used, counted = rows >= 0, place >= 0
        entries = (self._probe_coefficients[used], (rows[used], self._probe_columns[used]))
        constant = np.bincount(place[counted], self._probe_constants[counted], size).astype(float)
        return sparse.csr_array(entries, shape=(size, self.column_count)), constant

    def violation(self, numbers: LpData, x: Floats) -> float:
        """By how much `x` breaks its worst row, bound or integrality."""
        activity = np.bincount(self.rows, numbers.coefficients * x[self.columns], self.row_count)
        excesses = (
            numbers.row_lower - activity,
            activity - numbers.row_upper,
            numbers.column_lower - x,
            x - numbers.column_upper,
            np.abs(x[self.integers] - x[self.integers].round()),
        )
        return float(np.concatenate(excesses).max())


def _bound(given: NDArray[np.float64] | None, size: int, default: float) -> Floats:
    return np.full(size, default) if given is None else np.array(given, dtype=np.float64)
