"""What the estimators that hold a connection to a device share."""

import copy
import pickle
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

from sklearn.base import clone

from qhdopt._interrupts import single_interrupt
from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.devices import Jobs, advise


class Disconnected:
    """What a pickle holds in place of a live sampler or device."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return f"<disconnected {self.name}>"


class DeviceOptimizer(BaseOptimizer):
    """Base class of the estimators with a parameter that may hold credentials."""

    _connection: ClassVar[str]  # the name of that parameter

    @abstractmethod
    def __qhdopt_jobs__(self) -> Jobs:
        """Return what `resume` needs to fetch the stored run again."""

    def _fit(self, run: Run, algorithm: Callable[[Run], Outcome]) -> Self:
        earlier = getattr(self, "samples_", None)
        try:
            with single_interrupt():
                return super()._fit(run, algorithm)
        except BaseException as error:
            # If new shots were stored, the error must name their jobs: the caller may
            # not hold this estimator, as with `minimize`.
            if getattr(self, "samples_", None) is not earlier and paid_jobs(self):
                advise(error, paid_jobs(self), "The shots are safe:")
            raise

    def __sklearn_clone__(self) -> Self:
        parameters = self.get_params(deep=False)
        shared = {self._connection: parameters.pop(self._connection)}
        copies = {name: clone(value, safe=False) for name, value in parameters.items()}
        return type(self)(**copies, **shared)

    def __getstate__(self) -> dict[str, Any]:
        state = copy.copy(super().__getstate__())
        if _is_live(connection := state[self._connection]):
            state[self._connection] = Disconnected(type(connection).__name__)
        return state

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if isinstance(connection := getattr(self, self._connection), Disconnected):
            raise ValueError(
                f"The {connection.name} was left out when this estimator was pickled, "
                "as it may hold credentials. Give it again with "
                f"set_params({self._connection}=...)."
            )


def paid_jobs(estimator: BaseOptimizer) -> Jobs:
    """Return the jobs that gave an estimator its shots, if any were paid for."""
    if isinstance(estimator, DeviceOptimizer) and hasattr(estimator, "samples_"):
        return estimator.__qhdopt_jobs__() or None
    return None


def is_connected(estimator: BaseOptimizer) -> bool:
    """Tell whether a pickle of `estimator` would lack its connection."""
    return isinstance(estimator, DeviceOptimizer) and any(
        isinstance(value, Disconnected) for value in estimator.__getstate__().values()
    )


def _is_live(connection: Any) -> bool:
    """Tell whether a sampler or device may hold credentials, or cannot be pickled."""
    if any(hasattr(connection, name) for name in ("client", "aws_session")):
        return True
    if any(map(_is_live, getattr(connection, "children", ()))):
        return True
    try:
        pickle.dumps(connection)
    except Exception:
        return True
    return False
