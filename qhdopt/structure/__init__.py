"""What follows from a problem without calling f. All of it is private."""

from qhdopt.structure._forms import QuadraticForm, Structure
from qhdopt.structure._program import Program
from qhdopt.structure._ranges import tight_box
from qhdopt.structure._scaled_rows import ScaledRows, no_rows, scale_rows
from qhdopt.structure._spin_graphs import (
    Spins,
    from_bits,
    join_agreeing,
    simplify,
    spin_couplings,
    to_bits,
)
