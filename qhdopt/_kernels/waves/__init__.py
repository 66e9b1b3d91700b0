"""Dense wave functions. `_sweep` explains the terms and the memory layout."""

from qhdopt._kernels.waves._fft import FourierTables, scrambled_order, twiddle_table
from qhdopt._kernels.waves._lines import advance_lines
from qhdopt._kernels.waves._packets import fill_phases
from qhdopt._kernels.waves._rotation import QubitTables, SpinTables, spin_tables
from qhdopt._kernels.waves._strips import to_strips
from qhdopt._kernels.waves._tiled import TiledPropagator, split_axes
