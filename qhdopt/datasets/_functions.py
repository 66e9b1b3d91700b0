"""The paper's 22 test functions, as problems."""

import difflib
from collections.abc import Mapping
from functools import partial
from math import pi
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.datasets import _formulas
from qhdopt.problems import Problem


class _Entry(NamedTuple):
    category: str
    low: float
    high: float
    minimizer: tuple[float, float] = (0.0, 0.0)


_RIDGES = "ridges or valleys"
_CATALOGUE = {
    "ackley": _Entry("studded", -32.768, 32.768),
    "ackley2": _Entry(_RIDGES, -32, 32),
    "alpine1": _Entry("studded", -10, 10),
    "alpine2": _Entry("simple", 0, 10, (7.917052684666, 7.917052684666)),
    "bohachevsky2": _Entry("basin", -5, 5),
    "camel3": _Entry("basin", -2, 2),
    "csendes": _Entry("basin", -1, 1),
    "defl_corr_spring": _Entry("basin", 0, 10, (5, 5)),
    "dropwave": _Entry(_RIDGES, -5.12, 5.12),
    "easom": _Entry("flat", -10, 10),
    "griewank": _Entry("studded", -10, 10),
    "holder": _Entry(_RIDGES, 0, 10, (8.055023475737, 9.664590019241)),
    "hosaki": _Entry("simple", 0, 5, (4, 2)),
    "levy": _Entry(_RIDGES, -10, 10, (1, 1)),
    "levy13": _Entry(_RIDGES, -10, 10, (1, 1)),
    "michalewicz": _Entry("flat", 0, pi, (2.202905520173, pi / 2)),
    "rastrigin": _Entry("studded", -5.12, 5.12),
    "rosenbrock": _Entry("basin", -1.5, 1.5, (1, 1)),
    "shubert": _Entry("simple", -2, 2, (-0.714620455869, 1.084951048202)),
    "styblinski_tang": _Entry("simple", -5, 5, (-2.903534027771, -2.903534027771)),
    "sumofsquares": _Entry("simple", -1, 1),
    "xinsheyang3": _Entry("flat", -20, 20),
}

FUNCTION_NAMES: tuple[str, ...] = tuple(_CATALOGUE)
FUNCTION_CATEGORIES: Mapping[str, str] = MappingProxyType(
    {name: entry.category for name, entry in _CATALOGUE.items()}
)


def load_function(name: str, rescaled: bool = False) -> Problem:
    r"""Return one of the QHD paper's 22 test functions of two variables.

    Parameters
    ----------
    name : str
        One of `FUNCTION_NAMES`.
    rescaled : bool, default=False
        Whether to return the form on the unit square that the paper's experiments use;
        see Notes.

    Returns
    -------
    Problem
        Vectorised, with its exact gradient, minimum and minimiser.

    See Also
    --------
    make_box_qp : Random quadratic problems of any dimension.
    qhdopt.analysis.compare : Run several methods on several problems.

    Notes
    -----
    Several functions differ from their textbook forms. If :math:`f` has the minimum
    :math:`f^*` on the square :math:`[\ell, \ell + L]^2`, its rescaled form is

    .. math::

        g(u) = \frac{f(\ell + L u) - f^*}{L}, \qquad u \in [0, 1]^2,

    which has the minimum 0, and the same gradients as :math:`f`.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent", arXiv:2303.01471 (2023).

    Examples
    --------
    >>> load_function("levy").minimizer
    array([1., 1.])
    >>> load_function("levy", rescaled=True).minimizer
    array([0.55, 0.55])
    """
    if name not in _CATALOGUE:
        close = difflib.get_close_matches(str(name).lower(), FUNCTION_NAMES, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(
            f"There is no test function {name!r}.{hint} The names are "
            f"{', '.join(FUNCTION_NAMES)}."
        )
    _, low, high, minimizer = _CATALOGUE[name]
    formula, gradient = getattr(_formulas, name), getattr(_formulas, f"{name}_gradient")
    minimum = float(formula(*np.array(minimizer, dtype=float)))
    origin, side, floor = (low, high - low, minimum) if rescaled else (0.0, 1.0, 0.0)
    return Problem(
        partial(_value, formula, origin, side, floor),
        [(0, 1) if rescaled else (low, high)] * 2,
        gradient=partial(_slope, gradient, origin, side),
        vectorized=True,
        name=name,
        minimum=minimum - floor,
        minimizer=(np.array(minimizer) - origin) / side,
    )


# Pickles name these two functions.
def _value(
    formula: Any, origin: float, side: float, floor: float, u: FloatArray
) -> Any:
    return (formula(*(origin + side * u)) - floor) / side


def _slope(gradient: Any, origin: float, side: float, u: FloatArray) -> Any:
    return gradient(*(origin + side * u))
