"""The coefficients of a quadratic objective."""

from typing import Any, NamedTuple

from qhdopt._validation import FloatArray


class QuadraticForm(NamedTuple):
    """``u @ Q @ u / 2 + b @ u + offset``, on the unit box."""

    Q: Any  # symmetric; an array or a CSR array
    b: FloatArray
    offset: float
