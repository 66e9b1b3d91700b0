"""Wave functions as tensor trains."""

from qhdopt._kernels.tensor_trains._projected_evolution import (
    N_WORK_ARRAYS,
    Chain,
    sweep_chain,
)
