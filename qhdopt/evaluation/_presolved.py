"""The evaluator of a presolved problem, which answers to that of the user's problem."""

from qhdopt._validation import FloatArray
from qhdopt.evaluation._evaluator import Evaluator
from qhdopt.structure import Presolved

_ACCURACY = 1e-6  # to which f must agree in both problems


class PresolvedEvaluator(Evaluator):
    """Passes each best point on to `owner`, which judges it in the user's own rows."""

    def __init__(
        self, owner: Evaluator, presolved: Presolved, x0: FloatArray | None
    ) -> None:
        super().__init__(presolved.problem, owner.budget, owner.target, x0=x0)
        self.presolved, self._owner = presolved, owner
        self.on_calls = lambda: owner.on_calls() if owner.on_calls else None

    @property
    def is_misled(self) -> bool:
        """Whether the user's rows reject the best point, or give it a higher value."""
        if not self.best.is_feasible:
            return False
        margin = self.resolution(self.best.fun, _ACCURACY) + _ACCURACY**2 * self.spread
        return bool(self._owner.best_value > self.best.fun + margin)

    def check_limits(self, is_timed: bool = True) -> None:
        self._owner.check_limits(is_timed)

    def _offer(self, points: FloatArray, values: FloatArray, n_earlier: int) -> None:
        before = self.best.x
        super()._offer(points, values, n_earlier)
        if self.best.x is not None and self.best.x is not before:
            self._owner.highest_value = max(
                self._owner.highest_value, self.highest_value
            )
            self._owner.adopt(self.presolved.expand(self.best.x[None]))
