"""The Hamiltonian of a simulation, as operators that SciPy can work with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qhdopt._validation import FloatArray, check_finite
from qhdopt.hamiltonians._kinetic import Kinetic
from qhdopt.hamiltonians._terms import Potential
from qhdopt.schedules import Schedule


class Hamiltonian:
    r"""H(t) = a(t) K + b(t) V and any further terms, as a simulator evolves under it.

    Get one from `qhdopt.QHDSimulator.hamiltonian` or `qhdopt.QAA.hamiltonian`. All its
    parts act on ``wave_function_.ravel()``, which has n entries.

    Attributes
    ----------
    kinetic : scipy.sparse.linalg.LinearOperator of shape (n, n)
        K, which is real and symmetric.
    potential : ndarray of shape (n,)
        The diagonal of V, after the estimator's `scaling`.
    schedule : Schedule
        a(t) and b(t).
    initial_state : ndarray of shape (n,)
        The normalised amplitudes at ``schedule.start``.

    See Also
    --------
    qhdopt.analysis.three_phases : Follows a run through the eigenstates of H(t).

    Notes
    -----
    K is a sum of one operator for each free variable. On a grid that is
    :math:`-\tfrac12 \partial^2 / \partial u^2`, with the variable scaled to u in
    [0, 1]. On qubits it is a multiple of :math:`-\sum_q X_q`. The state obeys

    .. math:: i \frac{d\psi}{dt} = \left[a(t) K + b(t) V\right] \psi.

    Examples
    --------
    >>> from scipy.sparse.linalg import eigsh
    >>> from qhdopt import QHDSimulator, datasets
    >>> qhd = QHDSimulator(resolution=16, boundary="dirichlet")
    >>> H = qhd.hamiltonian(datasets.load_function("camel3"))
    >>> H.at(20.0).shape
    (256, 256)
    >>> eigsh(H.kinetic, k=1, which="SA")[0].round(4)  # pi^2 / 2 for each axis
    array([9.8696])
    """

    def __init__(
        self,
        axes: Sequence[Kinetic],
        potential: FloatArray | Potential,
        schedule: Schedule,
        initial_state: NDArray[Any],
    ) -> None:
        self._axes = axes
        self._sum = (
            potential if isinstance(potential, Potential) else Potential(potential)
        )
        self.potential = self._sum.diagonal.ravel()
        self.schedule = schedule
        self.initial_state = initial_state.astype(complex).ravel()
        self.kinetic: LinearOperator = _Operator(axes, 1.0, np.zeros(1))

    def at(self, t: float) -> LinearOperator:
        """Return H(t), with all its terms.

        Parameters
        ----------
        t : float
            A time of the schedule.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator of shape (n, n)
            Real and symmetric, or Hermitian with the cross term of `GradientQHD`.
            ``H.at(t) @ numpy.eye(n)`` is the dense matrix.
        """
        t, parts = check_finite("t", t), self._sum
        diagonal = parts.at(self.schedule, t).ravel()
        diagonal += 3 * parts.alpha * t**2 * self.potential  # the frame's own turning
        operator = _Operator(self._axes, float(self.schedule(t)[0]), diagonal)
        if not parts.alpha:
            return operator
        phases = parts.turn(np.ones(parts.diagonal.shape), t).ravel()
        turn = aslinearoperator(sparse.diags_array(phases))
        return turn @ operator @ turn.H

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_sum": Potential(state["potential"])} | state)


class _Operator(LinearOperator):
    """A multiple of K, plus a diagonal."""

    def __init__(
        self, axes: Sequence[Kinetic], weight: float, diagonal: FloatArray
    ) -> None:
        self._axes, self._weight, self._diagonal = axes, weight, diagonal
        self._grid_shape = [axis.size for axis in axes]
        size = int(np.prod(self._grid_shape))
        super().__init__(np.float64, (size, size))

    def _matmat(self, X: Any) -> NDArray[Any]:
        columns = np.asarray(X)
        states = columns.reshape(*self._grid_shape, -1)
        product = (self._diagonal[:, None] * columns).reshape(states.shape)
        for k, axis in enumerate(self._axes):
            product += self._weight * axis.apply(states.swapaxes(k, -1)).swapaxes(k, -1)
        return product.reshape(columns.shape)

    def _adjoint(self) -> "_Operator":
        return self
