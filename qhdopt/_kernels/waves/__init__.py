"""Dense wave functions. `_sweep` explains the terms and the memory layout."""

from qhdopt._kernels.waves._lines import CompiledLineWaves
