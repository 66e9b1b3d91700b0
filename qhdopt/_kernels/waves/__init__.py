"""Dense wave functions. `_sweep` explains the terms and the memory layout."""

from qhdopt._kernels.waves._lines import CompiledLineWaves
from qhdopt._kernels.waves._real_fft import periodic_tables
from qhdopt._kernels.waves._rotation import qubit_tables, spin_tables
from qhdopt._kernels.waves._tiled import TiledPropagator
