"""What all kernels rest on: compiling, SIMD, threads and packed matrices."""

from qhdopt._kernels.runtime._entry_points import allocating, kernel
from qhdopt._kernels.runtime._jit import (
    OPTIONS,
    CompileWatch,
    expanded,
    helper,
    inlined,
)
from qhdopt._kernels.runtime._numba import explaining
from qhdopt._kernels.runtime._packed_matrix import (
    PackedMatrix,
    add_row,
    columns_of,
    pack,
    pack_sparse,
)
from qhdopt._kernels.runtime._simd import (
    CACHE_LINE_BYTES,
    WIDE_BYTES,
    aligned_zeros,
    copy_transposed,
    lanes,
    load,
    load_wide,
    multiply_add,
    prefetch,
    prefetch_address,
    random_step,
    rint,
    splat,
    splat_wide,
    sqrt,
    store,
    where_less,
    wide_lanes,
    wide_lanes_of,
)
from qhdopt._kernels.runtime._threads import (
    PAUSED,
    available_threads,
    even_parts,
    finish_ticket,
    run_jobs,
    run_tickets,
    take_ticket,
    take_ticket_early,
)
