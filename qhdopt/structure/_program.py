"""A problem whose objective and constraints are all known to be quadratic or linear."""

import numpy as np
from scipy import sparse

from qhdopt._matrices import compact
from qhdopt._validation import FloatArray
from qhdopt.structure._forms import QuadraticForm
from qhdopt.structure._scaled_rows import ScaledRows


class Program:
    """``x @ Q @ x / 2 + b @ x`` and its rows, in all of the user's variables.

    Attributes
    ----------
    Q : ndarray or CSR array
    b : ndarray
    rows : ScaledRows
    gradient_sizes : ndarray
        The root mean square of each of f's derivatives, on the unit box.
    gradient_size : float
        The length of that, or 1 if f is constant.
    """

    def __init__(self, form: QuadraticForm, rows: ScaledRows, box: FloatArray) -> None:
        self.Q = Q = compact(form.Q) if sparse.issparse(form.Q) else form.Q
        self.b, self.rows, widths = form.b, rows, box[:, 1] - box[:, 0]
        at_centre = widths * (Q @ (box[:, 0] + widths / 2) + form.b)
        largest = abs(Q).max() or 1.0  # scaling keeps the squares from overflowing
        squares = (Q / largest) ** 2 @ (widths / widths.max()) ** 2
        spread = widths * largest * widths.max() * np.sqrt(squares / 12)
        self.gradient_sizes = np.hypot(at_centre, spread)
        self.gradient_size = float(np.hypot.reduce(self.gradient_sizes)) or 1.0
