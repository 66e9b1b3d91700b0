"""Explicit SIMD for numba: a vector type, its arithmetic, loads and stores.

A vector is 32 bytes: 4 doubles or 8 floats. LLVM maps it to the registers that the
processor has, so nothing here is tied to AVX. Kernels see a flat array as a run of
vectors: ``load(array, i)`` is its i-th vector, not the one at its i-th element.

A *wide* vector is 64 bytes where the target has AVX-512, and 32 elsewhere. It is for
kernels whose results do not depend on the number of lanes, beyond rounding.

numba's own loop vectoriser cannot transpose in registers, and gives up silently on
loops whose arrays might overlap, which those of an in-place transform do.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from qhdopt._kernels.runtime.compat import explaining, private

with explaining("importing its extension API", ImportError):
    from llvmlite import binding, ir
    from numba import config, types
    from numba.extending import intrinsic, lower_builtin, models, register_model
    from numba.extending import type_callable as declare_types

    _PrimitiveModel = models.PrimitiveModel


def _has_avx512() -> bool:
    """Tell from the features that numba compiles for, which also key its cache."""
    try:
        features = config.CPU_FEATURES
        if features is None and config.ENABLE_AVX:
            features = binding.get_host_cpu_features().flatten()
    except (AttributeError, RuntimeError):
        return False
    return "+avx512f" in (features or "").split(",")


_VECTOR_BYTES = 32
WIDE_BYTES = 64 if _has_avx512() else _VECTOR_BYTES
CACHE_LINE_BYTES = 64
_INT32 = ir.IntType(32)
_BYTE_POINTER = ir.IntType(8).as_pointer()


def wide_lanes_of(dtype: DTypeLike) -> int:
    """Return how many numbers of `dtype` a wide vector holds."""
    return WIDE_BYTES // np.dtype(dtype).itemsize


class Vector(types.Type):
    """The numba type of one SIMD register."""

    def __init__(self, dtype: Any, n_bytes: int = _VECTOR_BYTES) -> None:
        self.dtype, self.n_bytes = dtype, n_bytes
        self.lanes = 8 * n_bytes // dtype.bitwidth
        super().__init__(name=f"Vector({dtype} x {self.lanes})")


@register_model(Vector)
class _VectorModel(_PrimitiveModel):  # type: ignore[misc, valid-type]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _call(builder: Any, name: str, result: Any, operands: Any) -> Any:
    """Call one of LLVM's functions, which is declared on first use."""
    function = builder.module.globals.get(name)
    if function is None:
        kind = ir.FunctionType(result, [each.type for each in operands])
        function = ir.Function(builder.module, kind, name)
    return builder.call(function, operands)


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(picks)), picks)
    return builder.shuffle_vector(left, right, mask)


def _to_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    """Pass a vector through, or copy a number into every lane."""
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    number = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(blank, number, _INT32(0))
    return _shuffle(builder, first, blank, [0] * vector.lanes)


def _to_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return [
        _to_vector(context, builder, value, kind, signature.return_type)
        for value, kind in zip(arguments, signature.args, strict=True)
    ]


def _address(
    context: Any, builder: Any, signature: Any, arguments: Any, n_bytes: int
) -> Any:
    """Point at a vector of an array, checking bounds when numba is told to.

    An index may be a tuple, which stands for its sum. The compiler keeps its terms
    apart, and so computes those that do not change outside a loop.
    """
    vector, kind = Vector(signature.args[0].dtype, n_bytes), signature.args[1]
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    terms = [(arguments[1], kind)]
    if isinstance(kind, types.BaseTuple):
        terms = [
            (builder.extract_value(arguments[1], k), t) for k, t in enumerate(kind)
        ]
    offsets = [context.cast(builder, *term, types.intp) for term in terms]
    if context.enable_boundscheck:
        index = reduce(builder.add, offsets)
        n_vectors = builder.sdiv(array.nitems, index.type(vector.lanes))
        private("cgutils", "do_boundscheck")(context, builder, index, n_vectors)
    address = builder.bitcast(array.data, context.get_value_type(vector).as_pointer())
    for offset in offsets:
        address = builder.gep(address, [offset], inbounds=True)
    return address


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the `index`-th vector, of either width, of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, vector.n_bytes)
        builder.store(arguments[2], address, align=4)

    return types.void(array, index, Vector(array.dtype, vector.n_bytes)), generate


def _emit_prefetch(builder: Any, address: Any, locality: int) -> None:
    """`locality` is LLVM's: 3 asks for the first-level cache, and 2 for the second."""
    hints = [_INT32(0), _INT32(locality), _INT32(1)]  # to read, as data
    _call(builder, "llvm.prefetch", ir.VoidType(), [address, *hints])


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching the `index`-th vector of an array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, _VECTOR_BYTES)
        _emit_prefetch(builder, builder.bitcast(address, _BYTE_POINTER), 3)

    return types.void(array, index), generate


@intrinsic
def prefetch_address(typing: Any, address: Any) -> Any:
    """Start fetching a line into the second-level cache. No address can fault."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _emit_prefetch(builder, builder.inttoptr(arguments[0], _BYTE_POINTER), 2)

    return types.void(types.intp), generate


@intrinsic
def align_stack(typing: Any) -> Any:
    """Align the caller's frame, where the vectors go that do not fit the registers.

    LLVM would otherwise let them straddle cache lines, and in some processes a page.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            anchor = builder.alloca(_BYTE_POINTER.pointee)
        anchor.align = CACHE_LINE_BYTES
        _emit_prefetch(builder, anchor, 3)  # an unused variable would be dropped

    return types.void(), generate


def _define_width(n_bytes: int) -> tuple[Any, Any, Any]:
    def load(typing: Any, array: Any, index: Any) -> Any:
        """Read the `index`-th vector of a contiguous array."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments, n_bytes)
            return builder.load(address, align=4)

        return Vector(array.dtype, n_bytes)(array, index), generate

    def splat(typing: Any, array: Any, number: Any) -> Any:
        """Return a vector of `array`'s precision with `number` in every lane."""
        vector = Vector(array.dtype, n_bytes)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _to_vector(context, builder, arguments[1], number, vector)

        return vector(array, number), generate

    def lanes(typing: Any, array: Any) -> Any:
        """Return the lanes at an array's precision, as a compile-time constant."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.get_constant(types.intp, Vector(array.dtype, n_bytes).lanes)

        return types.intp(array), generate

    return intrinsic(load), intrinsic(splat), intrinsic(lanes)


load, splat, lanes = _define_width(_VECTOR_BYTES)
load_wide, splat_wide, wide_lanes = _define_width(WIDE_BYTES)


@intrinsic
def copy_transposed(
    typing: Any, source: Any, rows: Any, first: Any, part: Any, target: Any, start: Any
) -> Any:
    """Transpose a square tile of wide vectors.

    Its row k is vector ``2 * rows[first + k] + part`` of `source`. Row k of the result
    becomes vector ``start + 2 * k`` of `target`.
    """
    n = Vector(source.dtype, WIDE_BYTES).lanes

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def at(array: int, index: Any, offset: Any, n_bytes: int = WIDE_BYTES) -> Any:
            kinds = types.void(signature.args[array], types.intp)
            place = arguments[array], builder.add(index, offset)
            return _address(context, builder, kinds, place, n_bytes)

        def read_row(k: int) -> Any:
            entry = at(1, arguments[2], integer(k), rows.dtype.bitwidth // 8)
            row = builder.extract_element(builder.load(entry), _INT32(0))
            return builder.load(at(0, builder.add(row, row), arguments[3]), align=4)

        integer = arguments[2].type
        tile = [read_row(k) for k in range(n)]
        # Swap the off-diagonal blocks of size 1, then 2, and so on.
        for size in (2**level for level in range(n.bit_length() - 1)):
            upper = [n + j - size if j & size else j for j in range(n)]
            lower = [pick + size for pick in upper]
            for k in (k for k in range(n) if not k & size):
                pair = tile[k], tile[k + size]
                tile[k] = _shuffle(builder, *pair, upper)
                tile[k + size] = _shuffle(builder, *pair, lower)
        for k in range(n):
            builder.store(tile[k], at(4, arguments[5], integer(2 * k)), align=4)

    return types.void(
        source, rows, types.intp, types.intp, target, types.intp
    ), generate


def _define_binary(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach `function` to act lane by lane on vectors, or a vector and a number."""

    @declare_types(function)
    def result_type(context: Any) -> Any:
        def infer(left: Any, right: Any) -> Vector | None:
            return next((v for v in (left, right) if isinstance(v, Vector)), None)

        return infer

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    @lower_builtin(function, types.Number, Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_to_vectors(context, builder, signature, arguments))


def _call_lanewise(builder: Any, llvm_name: str, vector: Vector, operands: Any) -> Any:
    name = f"llvm.{llvm_name}.v{vector.lanes}f{vector.dtype.bitwidth}"
    return _call(builder, name, operands[0].type, operands)


def _lanewise(llvm_name: str) -> Any:
    """Return one of LLVM's functions of one vector."""

    def apply(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _call_lanewise(builder, llvm_name, vector, arguments)

        return vector(vector), generate

    return intrinsic(apply)


@intrinsic
def multiply_add(typing: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """Return ``factor * vector + addend``, fused even if the product is used twice."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _to_vectors(context, builder, signature, arguments)
        return _call_lanewise(builder, "fmuladd", vector, operands)

    return vector(factor, vector, vector), generate


@intrinsic
def where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Choose lane by lane; all but the first argument may be numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = _to_vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", a, b), c, d)

    return left(left, right, then, otherwise), generate


@intrinsic
def random_step(typing: Any, state: Any) -> Any:
    """Advance a generator in each lane; return it and a number in [-2^31, 2^31).

    The generator is the 32-bit linear congruential one of Numerical Recipes. Its
    state is kept in the bits of a float32 vector.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, integers = arguments[0].type, ir.VectorType(_INT32, state.lanes)
        bits = builder.bitcast(arguments[0], integers)
        bits = builder.add(builder.mul(bits, integers(1664525)), integers(1013904223))
        results = builder.bitcast(bits, floats), builder.sitofp(bits, floats)
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(state, 2)(state), generate


# "contract" lets a product and a sum fuse, and allows no other reordering.
_FUSE = ("contract",)
with explaining("defining vector arithmetic", ImportError):
    _define_binary(operator.add, lambda b, x, y: b.fadd(x, y, flags=_FUSE))
    _define_binary(operator.sub, lambda b, x, y: b.fsub(x, y, flags=_FUSE))
    _define_binary(operator.mul, lambda b, x, y: b.fmul(x, y, flags=_FUSE))
    _define_binary(operator.truediv, lambda b, x, y: b.fdiv(x, y))
rint = _lanewise("rint")
