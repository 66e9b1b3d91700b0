"""Ipopt, as CasADi brings it, for models whose formulas are on a tape."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from qhdopt._interrupts import deferring_interrupts
from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import Budget, Evaluator, View
from qhdopt.problems import quiet_arithmetic
from qhdopt.problems.constraints import (
    import_casadi,
    propagate,
    row_ranges,
    symbolic_rows,
)

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",  # not one that happens to lie in the working folder
        "mu_strategy": "adaptive",
        "expect_infeasible_problem": "yes",  # as many choices of integers are
        "min_refinement_steps": 0,  # only where a linear solve needs it
        "mumps_mem_percent": 100,
        "constr_viol_tol": 1e-8,
        "acceptable_constr_viol_tol": 1e-7,
        "bound_relax_factor": 0.0,
        "honor_original_bounds": "yes",
    },
}
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 150, 3000
_SAME_BOUND, _LEEWAY, _CLEAR_MISS = 1e-9, 1e-8, 1e-5
_WORK_PER_CALL, _WORK_PER_ITERATION = 3e6, 5e5
_WORK_PER_NONZERO, _WORK_PER_INSTRUCTION = 500, 10

_SOLVERS: WeakKeyDictionary[Evaluator, "InteriorPoint"] = WeakKeyDictionary()


class Stop(NamedTuple):
    """Where Ipopt stopped."""

    x: FloatArray
    has_converged: bool
    multipliers: FloatArray  # of the rows: positive where the upper limit holds back


def descend_with_ipopt(
    view: View,
    start: FloatArray,
    is_held: Flags,
    is_late: Callable[[], bool] | None = None,
) -> Stop:
    """Descend from one of the user's points, with some variables held.

    It ignores the walls of a working box.
    """
    evaluator, box = view.evaluator, view.evaluator.working_box.limits
    if not evaluator.working_box.has_walls:
        box = view.box.clip(*view.source.bounds.T[..., None])
    if evaluator not in _SOLVERS:  # it is slow to build
        _SOLVERS[evaluator] = InteriorPoint(evaluator)
    is_late = is_late or view.budget.is_late
    return _SOLVERS[evaluator].solve(start, box, is_held, view.budget, is_late)


class InteriorPoint:
    """Local solves with exact, sparse Hessians. They add to the budget's work."""

    def __init__(self, evaluator: Evaluator) -> None:
        casadi, tape = import_casadi(), evaluator.structure.tape
        assert tape is not None
        x, g = tape.symbols[0], casadi.SX(0, 1)
        f: Any = evaluator.objective.fun
        self._rows = rows = evaluator.feasibility and evaluator.feasibility.rows
        if rows:
            functions: list[Any] = [one.fun for one in rows.functions]
            parts = symbolic_rows(rows.polynomials, x), *(h.symbolic for h in functions)
            g = casadi.vcat(parts)
        self._watch = _watch_class()()
        options = _OPTIONS | {"iteration_callback": self._watch}
        program = {"x": x, "f": f.symbolic, "g": g}
        self._solver = casadi.nlpsol("ipopt", "ipopt", program, options)
        jacobian, hessian = map(self._solver.get_function, ("nlp_jac_g", "nlp_hess_l"))
        pattern = jacobian.sparsity_out(1)
        entries = np.ones(pattern.nnz()), pattern.row(), pattern.colind()
        self._incidence = sparse.csc_array(entries, pattern.shape)
        self._work = _WORK_PER_ITERATION + sum(
            _WORK_PER_NONZERO * one.nnz_out()
            + _WORK_PER_INSTRUCTION * one.n_instructions()
            for one in (jacobian, hessian)
        )
        self._n_iterations = _FEWEST_ITERATIONS + 2 * int(x.numel() ** 0.5)
        self._is_patient = True

    def solve(
        self,
        start: FloatArray,
        box: FloatArray,
        is_held: Flags,
        budget: Budget,
        is_late: Callable[[], bool],
    ) -> Stop:
        """Descend in a box, which may be open, with some variables held."""
        rows = self._rows
        limits = np.array([rows.lower, rows.upper]) if rows else np.empty((2, 0))
        is_hopeless = False
        if is_held.any():
            box, is_hopeless = self._holding(start, box, is_held)
            budget.work += _WORK_PER_CALL
        # A row that nothing can change would make the equations singular.
        is_free = box[:, 0] < box[:, 1]
        limits.T[self._incidence @ is_free == 0] = -np.inf, np.inf
        # Ipopt refuses more equalities than variables, though some may be redundant.
        if (is_equality := limits[0] == limits[1]).sum() > is_free.sum():
            limits[:, is_equality] += [[-_LEEWAY], [_LEEWAY]]
        start, n_done = start.clip(*box.T), 0
        if (has_failed := is_hopeless or is_late()) or not is_free.any():
            return Stop(start, not has_failed, np.zeros(limits.shape[1]))
        most = self._n_iterations * (2 if self._is_patient else 1)

        def should_stop() -> bool:
            nonlocal n_done
            return (n_done := n_done + 1) > most or bool(interrupts) or is_late()

        self._watch.should_stop = should_stop
        with deferring_interrupts() as interrupts:  # CasADi would print it and go on
            found = self._solver(
                x0=start, lbx=box[:, 0], ubx=box[:, 1], lbg=limits[0], ubg=limits[1]
            )
            del self._watch.should_stop  # it would keep the evaluator alive
        budget.work += _WORK_PER_CALL + n_done * self._work
        # A solve that takes far longer than those which converged has usually stalled.
        self._is_patient = False
        if has_converged := self._solver.stats()["success"]:
            self._n_iterations = max(self._n_iterations, 2 * n_done)
        elif n_done > most and not is_held.any():
            self._n_iterations = min(int(1.2 * self._n_iterations), _MOST_ITERATIONS)
        x, multipliers = (np.array(found[key].nonzeros()) for key in ("x", "lam_g"))
        x = np.where(np.isfinite(x), x, start).clip(*box.T)
        return Stop(x, has_converged, np.nan_to_num(multipliers))

    def _holding(
        self, x: FloatArray, box: FloatArray, is_held: Flags
    ) -> tuple[FloatArray, bool]:
        """Fix the variables that are held, and those that the rows then pin down.

        Also tell whether some row cannot be met. Ipopt is slow to find that out.
        """
        box = np.where(is_held[:, None], x[:, None], box)
        if not (self._rows and (m := self._rows.polynomials.n_rows)):
            return box, False
        tight, (polynomials, _, lower, upper, _) = box.copy(), self._rows
        with quiet_arithmetic():
            propagate(tight, polynomials, lower[:m], upper[:m])
            pinned = np.diff(tight)[:, 0] <= _SAME_BOUND * abs(tight[:, 0]).clip(1, 1e9)
            least, most = row_ranges(tight.clip(*box.T[..., None]), polynomials)
        box[pinned] = tight[pinned].mean(axis=1).clip(*box[pinned].T)[:, None]
        slack = _CLEAR_MISS * (1 + np.minimum(abs(least), abs(most)))
        return box, bool(
            ((least - upper[:m] > slack) | (lower[:m] - most > slack)).any()
        )


@cache
def _watch_class() -> type:
    casadi = import_casadi()

    class Watch(casadi.Callback):  # type: ignore[name-defined]
        """Asks `should_stop` after each iteration. It takes none of Ipopt's data."""

        def __init__(self) -> None:
            super().__init__()
            self.construct("watch", {})

        def get_n_in(self) -> int:
            return casadi.nlpsol_n_out()

        def get_sparsity_in(self, k: int) -> Any:
            return casadi.Sparsity(0, 0)

        def has_eval_buffer(self) -> bool:
            return True

        def eval_buffer(self, inputs: Any, outputs: Any) -> int:
            outputs[0].cast("d")[0] = float(self.should_stop())
            return 0

    return Watch
