"""Local solvers of quadratics: see `_active_set` for a box, and `_qcqp` for rows."""

from qhdopt._kernels.local_solvers._active_set import descend_points
from qhdopt._kernels.local_solvers._face_steps import (
    LARGEST_FACTOR,
    WORK_PER_CALL,
    Quadratic,
    make_scratch,
)
from qhdopt._kernels.local_solvers._flips import descend_spins
from qhdopt._kernels.local_solvers._integer_moves import descend_integers, integer_state
from qhdopt._kernels.local_solvers._multipliers import descend_to_kkt, kkt_state
from qhdopt._kernels.local_solvers._qcqp import QCQP
