"""Explicit SIMD for numba: a vector type, its arithmetic, loads and stores.

A vector is 32 bytes: 4 doubles or 8 floats. LLVM maps it to the registers that the
processor has, so nothing here is tied to AVX. Kernels see a flat array as a run of
vectors: ``load(array, i)`` is its i-th vector, not the one at its i-th element.

numba's own loop vectoriser cannot transpose in registers, and gives up silently on
loops whose arrays might overlap, which those of an in-place transform do.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model
from numba.extending import type_callable as declare_types
from numpy.typing import DTypeLike, NDArray

_VECTOR_BYTES = 32
_CACHE_LINE_BYTES = 64
_INT32 = ir.IntType(32)


def lanes_of(dtype: DTypeLike) -> int:
    """Return how many numbers of `dtype` a vector holds."""
    return _VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + _CACHE_LINE_BYTES, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + n_bytes].view(dtype).reshape(shape)


class Vector(types.Type):
    """The numba type of one SIMD register."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * _VECTOR_BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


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


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Point at a vector of an array, checking bounds when numba is told to."""
    vector = Vector(signature.args[0].dtype)
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        n_vectors = builder.sdiv(array.nitems, index.type(vector.lanes))
        cgutils.do_boundscheck(context, builder, index, n_vectors)
    start = builder.bitcast(array.data, context.get_value_type(vector).as_pointer())
    return builder.gep(start, [index], inbounds=True)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read the `index`-th vector of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Vector(array.dtype)(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the `index`-th vector of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=4)

    return types.void(array, index, Vector(array.dtype)), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching the `index`-th vector of an array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        address = builder.bitcast(address, cgutils.voidptr_t)
        hints = [_INT32(0), _INT32(3), _INT32(1)]  # to read, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INT32] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [address, *hints])

    return types.void(array, index), generate


@intrinsic
def splat(typing: Any, array: Any, number: Any) -> Any:
    """Return a vector of `array`'s precision with `number` in every lane."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _to_vector(context, builder, arguments[1], number, vector)

    return vector(array, number), generate


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """Return `lanes_of` an array's precision, as a compile-time constant."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.intp, Vector(array.dtype).lanes)

    return types.intp(array), generate


@intrinsic
def copy_transposed(
    typing: Any, source: Any, source_start: Any, target: Any, target_start: Any
) -> Any:
    """Transpose a square tile whose rows are every second vector from a start."""
    n = Vector(source.dtype).lanes

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(array: int, k: int) -> Any:
            start = arguments[array + 1]
            index = builder.add(start, start.type(2 * k))
            kinds = types.void(signature.args[array], types.intp)
            return _address(context, builder, kinds, (arguments[array], index))

        rows = [builder.load(row(0, k), align=4) for k in range(n)]
        # Swap the off-diagonal blocks of size 1, then 2, then 4.
        for size in (2**level for level in range(n.bit_length() - 1)):
            upper = [n + j - size if j & size else j for j in range(n)]
            lower = [pick + size for pick in upper]
            for k in (k for k in range(n) if not k & size):
                pair = rows[k], rows[k + size]
                rows[k] = _shuffle(builder, *pair, upper)
                rows[k + size] = _shuffle(builder, *pair, lower)
        for k in range(n):
            builder.store(rows[k], row(2, k), align=4)

    return types.void(source, types.intp, target, types.intp), generate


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


def _lanewise(llvm_name: str) -> Any:
    """Return one of LLVM's functions of one vector."""

    def apply(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            name = f"llvm.{llvm_name}.v{vector.lanes}f{vector.dtype.bitwidth}"
            kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(function, arguments)

        return vector(vector), generate

    return intrinsic(apply)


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
_define_binary(operator.add, lambda b, x, y: b.fadd(x, y, flags=_FUSE))
_define_binary(operator.sub, lambda b, x, y: b.fsub(x, y, flags=_FUSE))
_define_binary(operator.mul, lambda b, x, y: b.fmul(x, y, flags=_FUSE))
rint = _lanewise("rint")
sqrt = _lanewise("sqrt")
