"""The evaluator of a least-squares problem, which keeps the residuals behind f."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._matrices import as_dense
from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation._evaluator import Evaluator
from qhdopt.evaluation._findings import UndefinedError
from qhdopt.evaluation._memo import Memo
from qhdopt.evaluation.checkpoints import Replay
from qhdopt.problems import (
    FORWARD,
    Objective,
    SumOfSquares,
    check_result,
    cost_of,
    finite_differences,
    quiet_arithmetic,
    read_residuals,
)


class ResidualEvaluator(Evaluator):
    """f is the cost. The problem's function must be a `SumOfSquares`.

    Attributes
    ----------
    n_residuals : int
        0 until one of them has had a value.
    """

    n_residuals = 0
    _names = "jac", "residuals"

    def residuals(self, points: FloatArray) -> FloatArray:
        """Return the residuals at each point, in rows. f must have had a value."""
        return self._known_residuals.fetch(self._inside(points), self._fresh_residuals)

    def jacobian(self, x: FloatArray, is_wanted: Flags) -> FloatArray:
        """Return some columns of the Jacobian, with NaN where they are undefined."""
        if self._jac is not None:
            self._check_gradient()
            self.check_limits()
            self.budget.njev += 1
            return self._call_jac(x)[:, is_wanted]
        box = np.where(is_wanted[:, None], self.problem.bounds, x[:, None])
        columns = self._differences_in(box, x)[:, is_wanted]
        if not self._has_checked_precision and (columns == 0).mean() > 0.5:
            self.check_precision(x)  # the steps may be too short for their digits
            columns = self._differences_in(box, x)[:, is_wanted]
        return columns

    def result(self) -> OptimizeResult:
        return OptimizeResult(super().result(), cost=self.best.fun)

    def warn_if_undefined(self) -> None:
        """Say nothing. Most models overflow somewhere in a generous box."""

    def undefined_error(self, where: str) -> UndefinedError:
        never = np.flatnonzero(~self._has_had_value)
        if len(never) in (0, self.n_residuals):
            return super().undefined_error(where)
        return UndefinedError(
            f"The residuals at the indices {never[:5].tolist()} are NaN or infinite at "
            f"{where}. If data are missing there, leave those rows out."
        )

    def _calls_of(self, objective: Objective) -> Objective:
        assert isinstance(objective.fun, SumOfSquares)
        residuals, self._jac = objective.fun
        self._known_residuals, self._has_had_value = Memo(()), np.zeros(0, bool)
        self._call_jac: Callable[[FloatArray], FloatArray] = self._checked_jac
        self._wanted: dict[bytes, FloatArray] | None = None
        gradients = None if self._jac is None else self._cost_gradients
        return objective._replace(fun=residuals, gradients=gradients)

    def _value_of(self, result: Any, point: FloatArray) -> float:
        residuals = self._read(result, point)
        if len(residuals) == self.n_residuals:
            self._has_had_value |= np.isfinite(residuals)
            self._known_residuals.add(point[None], residuals[None])
        if self._wanted is not None:
            self._wanted[point.tobytes()] = np.resize(residuals, self.n_residuals)
        with quiet_arithmetic():
            return cost_of(residuals)

    def _numbers_of(self, result: Any, point: FloatArray) -> Any:
        kind = np.float32 if _is_single(result) else float
        return self._read(result, point).astype(kind)

    def _read(self, result: Any, point: FloatArray) -> FloatArray:
        """Return the residuals. The first that have a value fix their number."""
        residuals = read_residuals(result, point)
        if len(residuals) == self.n_residuals > 0:
            return residuals
        if (is_finite := np.isfinite(residuals)).any() and not self.n_residuals:
            self.n_residuals, self._has_had_value = len(residuals), is_finite
            self._known_residuals = Memo(residuals.shape)
            if _is_single(result):
                self.precision = float(np.finfo(np.float32).eps)
                self._has_checked_precision = True
        elif is_finite.any() or not len(residuals):  # a lone NaN may stand for all
            raise ValueError(
                f"residuals returned {len(residuals)} numbers at x = {point.tolist()}. "
                f"It must return {self.n_residuals or 'at least one'} at every point, "
                "with NaN where there is no value."
            )
        return residuals

    def _record_derivatives_in(self, replay: Replay) -> None:
        self._call_jac = replay.of_jacobian(self._call_jac)

    def _differences_in(self, box: FloatArray, x: FloatArray) -> FloatArray:
        scheme, shape, call = self.suit(FORWARD), (self.n_residuals,), self.residuals
        integers = self.problem.integrality
        slopes = finite_differences(x[None], box, call, call, scheme, integers, shape)
        return slopes[:, 0]

    def _fresh_residuals(self, points: FloatArray) -> FloatArray:
        # The memo may be too small for a whole batch.
        self._wanted = wanted = dict[bytes, FloatArray]()
        try:
            self.remember(points, self.fresh_values(points))
        finally:
            self._wanted = None
        return np.array([wanted[point.tobytes()] for point in points])

    def _checked_jac(self, x: FloatArray) -> FloatArray:
        assert self._jac is not None
        with quiet_arithmetic():
            result = as_dense(self._jac(x.copy()))
        return check_result("jac", result, (self.n_residuals, len(x)), x)

    def _cost_gradients(self, points: FloatArray) -> FloatArray:
        pairs = zip(points, self.residuals(points), strict=True)
        with quiet_arithmetic():
            return np.array([residuals @ self._call_jac(x) for x, residuals in pairs])


def _is_single(result: Any) -> bool:
    return getattr(result, "dtype", None) == np.float32
