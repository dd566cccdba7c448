"""Explicit SIMD vectors for Numba.

A vector holds eight complex64 values, one per coil, or sixteen floats. LLVM maps it to whatever
the processor has: one AVX-512 register, two AVX2 or four NEON. Loops keep at most four running
sums, since more would not fit into AVX2's sixteen registers.
Arrays are flat float32, and indices count whole vectors. Nothing checks bounds.

Numba's cache does not notice changes to this file: after one, delete every `__pycache__`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.extending import models, overload, register_model

from emore.utils.arrays import aligned_zeros

LANES = 16
COILS = LANES // 2

# Callers omit an intrinsic's first argument, which its type cannot express.
intrinsic: Callable[..., Any] = extending.intrinsic
kernel: Callable[..., Any] = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
# Inlined by LLVM, since Numba's own inlining compiles three times as long. These functions allocate
# nothing, so they need no reference counting.
inlined: Callable[..., Any] = njit(  # type: ignore[call-overload]
    forceinline=True, _nrt=False, fastmath=True, error_model="numpy"
)

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)


class _Floats(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"floats{count}")


@register_model(_Floats)
class _FloatsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Floats) -> None:
        super().__init__(manager, numba_type, ir.VectorType(_FLOAT, numba_type.count))


_VECTOR = _Floats(LANES)


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _broadcast(builder: Any, scalar: Any, count: int) -> Any:
    single = builder.insert_element(ir.VectorType(_FLOAT, 1)(None), scalar, _INDEX(0))
    return _shuffle(builder, single, single, [0] * count)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    vectors = builder.bitcast(data, ir.VectorType(_FLOAT, LANES).as_pointer())
    return builder.gep(vectors, [arguments[1]])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Vector number `index` of `array`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite vector number `index` of `array`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _VECTOR), generate


@intrinsic
def zero(typing: Any) -> Any:
    """The zero vector."""
    return _VECTOR(), lambda *_: ir.VectorType(_FLOAT, LANES)(None)


def _permutation(order: Callable[[int], Sequence[int]]) -> Any:
    """A function of two operands that picks lanes from their concatenation."""

    @intrinsic
    def permute(typing: Any, first: Any, second: Any) -> Any:
        picks = order(first.count)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _shuffle(builder, arguments[0], arguments[1], picks)

        return _Floats(len(picks))(first, second), generate

    return permute


def _transposer(width: int) -> Any:
    """A function that transposes every 4 × 4 block of four vectors' `width`-lane items."""

    def zipped(half: int) -> list[int]:
        places = ((i // (4 * width) * 4, i // width % 4, i % width) for i in range(LANES))
        return [
            (block + 2 * half + item // 2) * width + lane + LANES * (item % 2)
            for block, item, lane in places
        ]

    low, high = _permutation(lambda _: zipped(0)), _permutation(lambda _: zipped(1))

    @inlined
    def transposed(a: Any, b: Any, c: Any, d: Any) -> Any:
        e, f, g, h = low(a, c), high(a, c), low(b, d), high(b, d)
        return low(e, g), high(e, g), low(f, h), high(f, h)

    return transposed


transposed_in_fours, transposed_fours = _transposer(1), _transposer(4)
_low = _permutation(lambda n: range(n // 2))
_high = _permutation(lambda n: range(n // 2, n))
_swap = _permutation(lambda n: [i ^ 1 for i in range(n)])
_reals = _permutation(lambda n: [i & ~1 for i in range(n)])
_imaginaries = _permutation(lambda n: [i | 1 for i in range(n)])


@intrinsic
def _negate_reals(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        signs = ir.Constant(arguments[0].type, [-1.0, 1.0] * (vector.count // 2))
        return builder.fmul(arguments[0], signs, flags=("fast",))

    return vector(vector), generate


@intrinsic
def _lane(typing: Any, vector: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float32(vector, types.intp), generate


def _define_arithmetic(operators: Sequence[Callable[..., Any]], instruction: str) -> None:
    """Lane by lane, with a vector or a scalar on the right."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        scalar = not isinstance(right, _Floats)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _broadcast(builder, arguments[1], left.count) if scalar else arguments[1]
            return getattr(builder, instruction)(arguments[0], other, flags=("contract",))

        return left(left, types.float32 if scalar else left), generate

    def select(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if isinstance(left, _Floats) else None

    for function in operators:
        overload(function, strict=False)(select)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")


@inlined
def times_i(vector: Any) -> Any:
    """Every complex value times i."""
    return _negate_reals(_swap(vector, vector))


@inlined
def inner_product(first: Any, second: Any) -> Any:
    """Real and imaginary part of Σ conj(first)·second over the coils."""
    total = second * _reals(first, first) - times_i(second) * _imaginaries(first, first)
    four = _low(total, total) + _high(total, total)
    two = _low(four, four) + _high(four, four)
    one = _low(two, two) + _high(two, two)
    return _lane(one, 0), _lane(one, 1)


def whole_groups(array: np.ndarray) -> np.ndarray:
    """A contiguous (..., coil) `array`, with zero coils added up to a multiple of eight."""
    coils = array.shape[-1]
    if coils % COILS == 0:
        return np.ascontiguousarray(array)
    padded = aligned_zeros((*array.shape[:-1], COILS * math.ceil(coils / COILS)), array.dtype)
    padded[..., :coils] = array
    return padded
