"""The local solvers of quadratic programs, which drive the compiled ones."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from qhdopt._kernels.local_solvers import (
    INTEGER_PROGRESS,
    LARGEST_FACTOR,
    MULTIPLIER_PROGRESS,
    QCQP,
    ROW,
    WORK_PER_CALL,
    Face,
    Iterate,
    Lagrangian,
    Leeway,
    Moves,
    descend_integers,
    descend_to_kkt,
)
from qhdopt._kernels.runtime import (
    PackedMatrix,
    even_parts,
    pack,
    pack_sparse,
    run_jobs,
)
from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import View
from qhdopt.problems.constraints import Polynomials
from qhdopt.refinement._solver import USUAL_PENALTY

_WORK_PER_THREAD = 3 * 10**4  # nonzeros, summed over the points
# The rounding error of f's gradient: relative to its terms, and capped by its norm.
_DRIFT, _MOST_DRIFT = 1e-15, 1e-16


class ProgramDescent:
    """Descents from points in the user's coordinates. They add to the budget's work.

    Once `is_late` returns true, they stop and return their current points.
    """

    def __init__(self, view: View, n_threads: int, is_late: Callable[[], bool]) -> None:
        self._budget, self._n_threads, self._is_late = view.budget, n_threads, is_late
        self._bounds, program, rows = view.box, view.program, view.program.rows
        self._is_integer = np.zeros(view.n_variables, bool)
        self._is_integer[view.free] = view.is_integer
        size, matrix = program.gradient_size, rows.polynomials.matrix
        self._squared_derivatives = rows.squared_derivatives
        # A constraint's penalty must balance f's gradient in the variables that it has.
        squares = (program.gradient_sizes / size) ** 2
        loads = (self._squared_derivatives > 0) @ squares
        self._penalty_scales = np.sqrt(
            loads.clip(min=1 / (np.count_nonzero(squares) or 1))
        )
        self._noise = np.zeros(view.n_variables)
        if view.has_integers:
            terms = abs(program.Q) @ abs(self._bounds).max(axis=1) + abs(program.b)
            self._noise = (_DRIFT * terms / size).clip(max=_MOST_DRIFT)
        self._by_row = pack(matrix)
        self._model = QCQP(
            pack(program.Q / size),
            program.b / size,
            program.Q.diagonal() / size,
            pack(matrix.T),
            _partners(rows.polynomials),
            pack_sparse(self._squared_derivatives.T),
            rows.lower,
            rows.upper,
            rows.tolerances,
        )

    def settle(self, starts: FloatArray, penalty: float = USUAL_PENALTY) -> FloatArray:
        """Return a KKT point for each start, with its integer variables unchanged."""
        make_state = partial(self._multiplier_state, penalty, self._is_integer)
        return self._run(descend_to_kkt, make_state, starts)

    def relax(self, starts: FloatArray) -> FloatArray:
        """Do as `settle` does, but treat the integer variables as continuous."""
        none_held = np.zeros_like(self._is_integer)
        make_state = partial(self._multiplier_state, USUAL_PENALTY, none_held)
        return self._run(descend_to_kkt, make_state, starts)

    def step_and_swap(self, starts: FloatArray) -> FloatArray:
        """Return where the integer variables descend to, with the others unchanged."""
        return self._run(descend_integers, self._integer_state, starts)

    def _run(
        self,
        kernel: Callable[..., int],
        make_state: Callable[[], tuple[Any, ...]],
        starts: FloatArray,
    ) -> FloatArray:
        points, model = np.array(starts, order="C"), self._model
        nonzeros = model.Q.entries.size + model.by_monomial.entries.size
        n_threads = min(self._n_threads, 1 + len(points) * nonzeros // _WORK_PER_THREAD)
        parts = even_parts(len(points), min(len(points), 4 * n_threads - 3))
        states = [make_state() for _ in parts]

        def job(part: FloatArray, state: tuple[Any, ...]) -> Iterator[None]:
            while (
                len(part := part[kernel(part, model, *state, WORK_PER_CALL) :])
                and not self._is_late()
            ):
                yield

        if len(parts) > 1:  # compile once, before the threads start
            kernel(points[:0], model, *states[0], 0.0)
        run_jobs(
            [job(points[p], s) for p, s in zip(parts, states, strict=True)], n_threads
        )
        self._budget.work += sum(state[-1]["work"][0] for state in states)
        return points

    def _iterate(self) -> Iterate:
        by_row: Any = np.zeros((3, len(self._model.lower)))
        return Iterate(np.zeros(len(self._bounds)), *by_row)

    def _multiplier_state(self, penalty: float, is_held: Flags) -> tuple[Any, ...]:
        d, m = len(self._bounds), len(self._model.lower)
        n_monomials = len(self._model.by_monomial.starts) - 1
        low, high = self._bounds.T.copy()
        lagrangian = Lagrangian(
            self._by_row, np.zeros(m, ROW), np.zeros(n_monomials), low, high
        )
        lagrangian.rows["first_penalty"] = penalty * self._penalty_scales
        size, side = self._model.incidence.columns.size + 1, min(d, LARGEST_FACTOR)
        jacobian = PackedMatrix(
            np.zeros(d + 1, np.int64), np.empty(size, np.uint32), np.empty(size)
        )
        vectors: Any = np.zeros((5, d))
        face = Face(
            np.empty(d, np.uint32),
            np.arange(m, dtype=np.uint32),
            jacobian,
            np.zeros(m),
            np.empty((side, side)),
            *vectors,
        )
        is_single = (self._squared_derivatives > 0) @ (1.0 - is_held) == 1
        box = Leeway(self._bounds.copy(), is_held, is_single)
        progress = np.zeros(1, MULTIPLIER_PROGRESS)
        return self._iterate(), lagrangian, face, box, progress

    def _integer_state(self) -> tuple[Any, ...]:
        is_integer = self._is_integer
        moves = Moves(
            np.flatnonzero(is_integer).astype(np.uint32),
            pack_sparse(self._squared_derivatives),
            self._squared_derivatives @ ~is_integer == 0,
            np.where(is_integer, self._bounds[:, 0], np.inf),
            self._bounds[:, 1].copy(),
            self._noise,
            np.zeros(len(self._model.lower)),
        )
        return self._iterate(), moves, np.zeros(1, INTEGER_PROGRESS)


def _partners(polynomials: Polynomials) -> PackedMatrix:
    """Return `QCQP.partners`: the other factor and the index of each product."""
    d, (first, second) = polynomials.n_variables, polynomials.pairs
    products, is_mixed = d + np.arange(len(first)), first != second
    owners = np.append(first, second[is_mixed])
    order = owners.argsort(kind="stable")
    return PackedMatrix(
        np.append(0, np.bincount(owners, minlength=d).cumsum()),
        np.append(second, first[is_mixed])[order].astype(np.uint32),
        np.append(products, products[is_mixed])[order].astype(np.uint32),
    )
