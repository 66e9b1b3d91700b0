"""Linear programs, with or without integers, by HiGHS.

It prints nothing, and is limited by counted work, so that a model always gets the same
answer. Each run has a thread of its own. HiGHS looks up from its work too rarely for
Ctrl-C, and shares its settings for threads with any other model in the same thread.
"""

import math
import threading
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from qhdopt._validation import Flags, FloatArray

_Status, _Event = highspy.HighsModelStatus, highspy.cb.HighsCallbackType
_VERDICTS: dict[Any, "Verdict"] = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "no optimum",
}
_CHECKS = _Event.kCallbackMipInterrupt, _Event.kCallbackSimplexInterrupt
_MOST_COUNTED = 2**31 - 1
_POLL_SECONDS = 0.1  # on Windows, a wait without an end does not see Ctrl-C

Verdict = Literal["optimal", "infeasible", "unbounded", "no optimum", "unfinished"]


class Solution(NamedTuple):
    """What one run found."""

    verdict: Verdict
    x: FloatArray | None  # the best point that HiGHS takes to be feasible
    n_iterations: int  # of the simplex method


class LinearProgram:
    """The rows ``lower <= matrix @ x <= upper`` on a box.

    A later run starts from the basis of the one before. `options` are those of HiGHS.
    """

    def __init__(
        self,
        matrix: Any,
        lower: FloatArray,
        upper: FloatArray,
        box: FloatArray,
        is_integer: Flags | None = None,
        **options: Any,
    ) -> None:
        rows = sparse.csr_array(matrix)
        self._highs: Any = highspy.Highs()
        kinds = np.zeros(len(box), bool) if is_integer is None else is_integer
        self._columns = np.arange(len(box), dtype=np.int32)
        self._set(output_flag=False, threads=1, mip_rel_gap=0, mip_abs_gap=0)
        self._set(**options)
        pass_model: Any = self._highs.passModel  # mypy cannot count these arguments
        pass_model(
            *(len(box), len(lower), rows.nnz),
            *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0),
            *(np.zeros(len(box)), box[:, 0].copy(), box[:, 1].copy(), lower, upper),
            *(rows.indptr, rows.indices, rows.data, kinds.astype(np.int32)),
        )

    def minimize(
        self,
        costs: FloatArray,
        *,
        n_iterations: float = math.inf,
        n_checks: float = math.inf,
        seconds: float = math.inf,
        start: FloatArray | None = None,
        target: float = -math.inf,
    ) -> Solution:
        """Minimise ``costs @ x``, within the limits.

        `n_iterations` limits a program without integers. With integers, `n_checks`
        limits how often HiGHS may ask whether to go on, as it does at each node and
        each round of cuts. That search begins at `start`, and ends at `target`.
        """
        highs = self._highs
        highs.changeColsCost(len(costs), self._columns, costs)
        self._set(
            simplex_iteration_limit=int(min(max(n_iterations, 0), _MOST_COUNTED)),
            time_limit=highs.getRunTime() + max(seconds, 1e-4),
            objective_target=target,
        )
        if start is not None:
            highs.setSolution(len(start), self._columns, start)
        _run(highs, n_checks)
        info = highs.getInfo()
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return Solution(
            _VERDICTS.get(highs.getModelStatus(), "unfinished"),
            np.array(highs.getSolution().col_value) if has_point else None,
            max(info.simplex_iteration_count, 0),
        )

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _run(highs: Any, n_checks: float) -> None:
    """Wait for a run. After Ctrl-C it is left to stop at its next check."""
    is_over = threading.Event()

    def check(kind: int, message: str, output: Any, reply: Any, data: Any) -> None:
        nonlocal n_checks
        n_checks -= kind == _Event.kCallbackMipInterrupt.value
        reply.user_interrupt = n_checks < 0 or is_over.is_set()

    def work() -> None:
        try:
            highs.run()
            highs.resetGlobalScheduler(False)  # or the thread may hang on Windows
        finally:
            is_over.set()

    highs.setCallback(check, None)
    for kind in _CHECKS:
        highs.startCallback(kind)
    # Python waits for it before exiting. A daemon would crash in the shutdown.
    thread = threading.Thread(target=work, name="HiGHS")
    try:
        thread.start()
        while not is_over.wait(_POLL_SECONDS):
            pass
    finally:
        is_over.set()
    thread.join()
