"""The local solvers of quadratic programs, which drive the compiled ones."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from qhdopt._kernels.local_solvers import (
    QCQP,
    WORK_PER_CALL,
    descend_integers,
    descend_to_kkt,
    integer_state,
    kkt_state,
)
from qhdopt._kernels.runtime import (
    PackedMatrix,
    even_parts,
    pack,
    pack_sparse,
    run_jobs,
)
from qhdopt._validation import FloatArray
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
        self._is_integer = view.integer_flags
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
        is_held, penalties = self._is_integer, penalty * self._penalty_scales
        is_single = (self._squared_derivatives > 0) @ (1.0 - is_held) == 1
        facts = self._model, self._by_row, penalties, self._bounds, is_held, is_single
        return self._run(descend_to_kkt, partial(kkt_state, *facts), starts)

    def step_and_swap(self, starts: FloatArray) -> FloatArray:
        """Return where the integer variables descend to, with the others unchanged."""
        facts = self._squared_derivatives, self._bounds, self._is_integer, self._noise
        return self._run(descend_integers, partial(integer_state, *facts), starts)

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
