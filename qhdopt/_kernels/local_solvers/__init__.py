"""Local solvers of quadratics: see `_active_set` for a box, and `_qcqp` for rows."""

from qhdopt._kernels.local_solvers._active_set import descend_points
from qhdopt._kernels.local_solvers._face_steps import (
    LARGEST_FACTOR,
    WORK_PER_CALL,
    Quadratic,
    make_scratch,
)
from qhdopt._kernels.local_solvers._flips import descend_spins
from qhdopt._kernels.local_solvers._integer_moves import (
    INTEGER_PROGRESS,
    Moves,
    descend_integers,
)
from qhdopt._kernels.local_solvers._lagrangian import ROW, Lagrangian
from qhdopt._kernels.local_solvers._multipliers import (
    MULTIPLIER_PROGRESS,
    Leeway,
    descend_to_kkt,
)
from qhdopt._kernels.local_solvers._newton import Face
from qhdopt._kernels.local_solvers._qcqp import QCQP, Iterate
