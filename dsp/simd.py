"""Vectors of 16 floats, or 8 complex numbers, for kernels that the compiler leaves scalar.

numba vectorises plain loops over floats, but seldom those over complex numbers, and it cannot keep
a sum in registers across a short inner loop. These operations map onto whatever vector unit the
processor has. They exist only within kernels, and check no bounds. An index counts a contiguous
array's own elements from its start, whatever its shape.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: The floats in a vector, and the complex numbers.
FLOATS, PAIRS = 16, 8

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, FLOATS)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _Vector()
_square = types.UniTuple(_vector, PAIRS)


def _operation(typer: Callable[..., Any]) -> Any:
    """`numba.extending.intrinsic`, whose callers leave out the first argument."""
    return intrinsic(prefer_literal=True)(typer)


def _shuffle(builder: Any, order: Sequence[int], a: Any, b: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(order)), list(order))
    return builder.shuffle_vector(a, a if b is None else b, mask)


def _repeated(builder: Any, *scalars: Any) -> Any:
    value = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for i, scalar in enumerate(scalars):
        value = builder.insert_element(value, scalar, _INT(i))
    return _shuffle(builder, [i % len(scalars) for i in range(FLOATS)], value)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v16f32", _VECTOR, a, b, c)


def _weighted(builder: Any, vectors: Sequence[Any], first_weight: Any) -> Any:
    """In two halves, so that neither waits for the other."""
    sums: list[Any] = []
    for i, vector in enumerate(vectors):
        weight = _repeated(builder, builder.load(builder.gep(first_weight, [_INT(i)])))
        if i < 2:
            sums.append(builder.fmul(weight, vector))
        else:
            sums[i % 2] = _multiply_add(builder, weight, vector, sums[i % 2])
    return builder.fadd(*sums)


def _place(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _is_single(array: Any) -> bool:
    return array.is_c_contig and array.dtype in (types.float32, types.complex64)


@_operation
def load(context: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `index`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_place(context, builder, signature, args), align=4)

    return (_vector(array, index), generate) if _is_single(array) else None


@_operation
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _place(context, builder, signature, args), align=4)

    return (types.void(array, index, _vector), generate) if _is_single(array) else None


@_operation
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line at `index`, which may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = builder.bitcast(_place(context, builder, signature, args), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT(0), _INT(3), _INT(1))

    return types.void(array, index), generate


@_operation
def fill(context: Any, value: Any) -> Any:
    """A real number in every float, or a complex one in every pair."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(value, types.Complex):
            return _repeated(builder, context.cast(builder, args[0], value, types.float32))
        single = context.cast(builder, args[0], value, types.complex64)
        return _repeated(builder, *(builder.extract_value(single, part) for part in (0, 1)))

    return _vector(value), generate


def _by_float(function: Any, instruction: str) -> None:
    @type_callable(function)
    def typer(context: Any) -> Any:
        return lambda a, b: _vector if a == b == _vector else None

    @lower_builtin(function, _Vector, _Vector)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])


# These work float by float, so `*` is for a real factor.
_by_float(operator.add, "fadd")
_by_float(operator.sub, "fsub")
_by_float(operator.mul, "fmul")


@_operation
def below(context: Any, a: Any, b: Any) -> Any:
    """1 for each float of `a` that is less than that of `b`, and else 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one, zero = ir.Constant(_VECTOR, [1.0] * FLOATS), ir.Constant(_VECTOR, None)
        return builder.select(builder.fcmp_ordered("<", *args), one, zero)

    return _vector(_vector, _vector), generate


def _complex_product(sign: int) -> Any:
    @_operation
    def product(context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            real = _shuffle(builder, [i & ~1 for i in range(FLOATS)], args[1])
            imag = _shuffle(builder, [i | 1 for i in range(FLOATS)], args[1])
            imag = builder.fmul(imag, ir.Constant(_VECTOR, [-sign, sign] * PAIRS))
            swapped = _shuffle(builder, [i ^ 1 for i in range(FLOATS)], args[0])
            across = builder.fmul(swapped, imag)
            return _multiply_add(builder, args[0], real, across)

        return _vector(_vector, _vector), generate

    return product


#: The complex products ``a * b`` and ``a * conj(b)``.
times, times_conjugate = _complex_product(1), _complex_product(-1)


@_operation
def total(context: Any, value: Any) -> Any:
    """The sum of a vector's complex numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = args[0]
        for half in (8, 4, 2):
            halves = (_shuffle(builder, range(start, start + half), left) for start in (0, half))
            left = builder.fadd(*halves)
        result = context.make_complex(builder, types.complex64)
        result.real, result.imag = (builder.extract_element(left, _INT(i)) for i in (0, 1))
        return result._getvalue()

    return types.complex64(_vector), generate


@_operation
def filtered(context: Any, array: Any, index: Any, taps: Any, first_tap: Any) -> Any:
    """The sum of 16 real taps times the complex vectors at `index`, ``index + 1``, and so on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _place(context, builder, signature, args)
        floats = builder.bitcast(place, _FLOAT.as_pointer())
        starts = 0, FLOATS, 2 * FLOATS - 2  # the last overlaps, so as not to read beyond the taps
        places = (builder.bitcast(builder.gep(floats, [_INT(i)]), place.type) for i in starts)
        a, b, c = (builder.load(each, align=4) for each in places)
        orders = [range(2 * tap, 2 * tap + FLOATS) for tap in range(PAIRS)]
        shifted = [_shuffle(builder, order, a, b) for order in orders]
        shifted += [_shuffle(builder, [i + 2 * (i >= FLOATS) for i in o], b, c) for o in orders]
        first = builder.gep(context.make_array(taps)(context, builder, args[2]).data, [args[3]])
        return _weighted(builder, shifted, first)

    return _vector(array, index, taps, types.intp), generate


@_operation
def doubled(context: Any, array: Any, index: Any) -> Any:
    """8 floats from `index` on, each twice, as real factors for complex numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _place(context, builder, signature, args)
        place = builder.bitcast(place, ir.VectorType(_FLOAT, PAIRS).as_pointer())
        return _shuffle(builder, [i // 2 for i in range(FLOATS)], builder.load(place, align=4))

    return (_vector(array, index), generate) if _is_single(array) else None


@_operation
def rows(context: Any, array: Any, index: Any, step: Any) -> Any:
    """A square: the 8 vectors that start at `index`, `step` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = (builder.add(args[1], builder.mul(args[2], args[2].type(i))) for i in range(PAIRS))
        places = (_place(context, builder, signature, (args[0], start)) for start in starts)
        return context.make_tuple(builder, _square, [builder.load(at, align=4) for at in places])

    return (_square(array, types.intp, types.intp), generate) if _is_single(array) else None


@_operation
def combined(context: Any, square: Any, weights: Any, index: Any) -> Any:
    """The sum of a square's vectors, times the 8 real `weights` from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.gep(context.make_array(weights)(context, builder, args[1]).data, [args[2]])
        return _weighted(builder, cgutils.unpack_tuple(builder, args[0]), first)

    return _vector(_square, weights, types.intp), generate


@_operation
def transposed(context: Any, square: Any) -> Any:
    """The transpose of a square of complex numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        square = cgutils.unpack_tuple(builder, args[0])
        for step in (1, 2, 4):  # swap the off-diagonal squares of that size
            low = [i if not i // 2 & step else FLOATS + i - 2 * step for i in range(FLOATS)]
            high = [i + 2 * step for i in low]
            for a in (row for row in range(PAIRS) if not row & step):
                pair = square[a], square[a + step]
                square[a], square[a + step] = (_shuffle(builder, o, *pair) for o in (low, high))
        return context.make_tuple(builder, _square, square)

    return _square(_square), generate


@_operation
def pairs_at(context: Any, address: Any, stride: Any, kind: Any) -> Any:
    """8 pairs of the NumPy type `kind` as floats, `stride` pairs apart from a memory address.

    With a stride that is a constant, it reads all of the 8 strides, which is much quicker.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        part = kind.instance_type
        word = ir.IntType(2 * part.bitwidth)
        if isinstance(stride, types.IntegerLiteral):
            step = stride.literal_value
            whole = builder.inttoptr(args[0], ir.VectorType(word, PAIRS * step).as_pointer())
            words = _shuffle(builder, range(0, PAIRS * step, step), builder.load(whole, align=1))
        else:
            first = builder.inttoptr(args[0], word.as_pointer())
            words = ir.Constant(ir.VectorType(word, PAIRS), ir.Undefined)
            for i in range(PAIRS):
                place = builder.gep(first, [builder.mul(args[1], args[1].type(i))])
                words = builder.insert_element(words, builder.load(place, align=1), _INT(i))
        values = builder.bitcast(words, ir.VectorType(context.get_value_type(part), FLOATS))
        if part == types.float32:
            return values
        return (builder.sitofp if part.signed else builder.uitofp)(values, _VECTOR)

    return _vector(types.int64, stride, kind), generate
