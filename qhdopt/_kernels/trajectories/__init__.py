"""Classical trajectories. `_blocks` explains the terms and the memory layout."""

from qhdopt._kernels.trajectories._blocks import (
    BLOCK,
    Constraints,
    Field,
    LaneSettings,
    RowForces,
    advance_blocks,
    advance_constrained_blocks,
)
