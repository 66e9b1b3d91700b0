"""Defaults for the constructor parameters that an older pickle lacks."""

import inspect
from typing import Any

from sklearn.base import BaseEstimator


class Parametrized(BaseEstimator):
    """Base class of the estimators, schedules and encodings.

    A pickle lacks the parameters that were added to its class after it was made. They
    get their defaults here, so a new parameter's default must keep the old behaviour.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name, default in default_parameters(type(self)).items():
            if name not in vars(self) and getattr(self, name, default) is default:
                setattr(self, name, default)


def default_parameters(kind: type) -> dict[str, Any]:
    """Return the default of each parameter of a class that has one."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.default is not parameter.empty
    }
