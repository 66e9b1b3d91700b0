"""What follows from a problem without calling f. All of it is private."""

from qhdopt.structure._big_m import tighten_big_m
from qhdopt.structure._forms import QuadraticForm, Structure
from qhdopt.structure._presolve import Presolved, presolve, presolve_formulas
from qhdopt.structure._program import Program
from qhdopt.structure._scaled_rows import ScaledRows, no_rows, scale_rows
from qhdopt.structure._spin_graphs import (
    Spins,
    from_bits,
    join_agreeing,
    simplify,
    spin_couplings,
    to_bits,
)
from qhdopt.structure._working_box import WorkingBox
