"""Modules that have moved, under the names that pickles and programs know them by."""

import sys
from abc import abstractmethod
from types import ModuleType
from typing import Any

from qhdopt import base, optimizers
from qhdopt.io import load_problem
from qhdopt.search import minimize, scipy_method


class BaseOptimizer(base.BaseOptimizer):
    """The base class as the manual of 0.1.0 showed it, with `_run` as its hook."""

    @abstractmethod
    def _run(self, run: base.Run) -> base.Outcome: ...

    def take_shots(self, run: base.Run) -> base.Outcome:
        return self._run(run)


def _provide(name: str, **members: Any) -> None:
    vars(sys.modules.setdefault(name, ModuleType(name))).update(members)


_provide("qhdopt.datasets._files", load_problem=load_problem)
_provide("qhdopt.optimizers._base", BaseOptimizer=BaseOptimizer, Outcome=base.Outcome)
_provide("qhdopt.optimizers._minimize", minimize=minimize, scipy_method=scipy_method)
_provide("qhdopt.optimizers", minimize=minimize, scipy_method=scipy_method)
optimizers.__all__ += ["minimize", "scipy_method"]
