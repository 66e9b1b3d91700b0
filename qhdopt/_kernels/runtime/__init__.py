"""What all kernels rest on: compiling, SIMD, threads and packed matrices.

The modules with plain names are for the other families of kernels alone.
"""

from qhdopt._kernels.runtime._arrays import (
    PackedMatrix,
    add_row,
    aligned_zeros,
    columns_of,
    pack,
    pack_sparse,
)
from qhdopt._kernels.runtime._entry_points import allocating, kernel
from qhdopt._kernels.runtime._jit import CompileWatch, expanded, helper, inlined
from qhdopt._kernels.runtime._threads import (
    available_threads,
    even_parts,
    one_blas_thread,
    run_jobs,
)
