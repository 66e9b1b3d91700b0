"""Classical trajectories. `_in_box` explains the terms and the memory layout."""

from qhdopt._kernels.trajectories._in_box import BLOCK, Field, advance_blocks
from qhdopt._kernels.trajectories._with_constraints import (
    Constraints,
    LaneSettings,
    RowForces,
    advance_constrained_blocks,
)
