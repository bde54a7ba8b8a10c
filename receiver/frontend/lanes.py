"""A Numba type of eight complex numbers, for kernels that the compiler does not vectorise by itself.

It adds, subtracts and multiplies, by its own kind or by a complex64. LLVM maps it to AVX, SSE or NEON.
Places count floats from the start of a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR, _DOUBLE_VECTOR = ir.VectorType(_FLOAT, LANES), ir.VectorType(_FLOAT, 2 * LANES)


class _LanesType(types.Type):
    pass


_TYPE = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    """The real parts, then the imaginary ones."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, 2))


def _split(builder: Any, value: Any) -> list[Any]:
    """A single complex number fills every lane."""
    parts = [builder.extract_value(value, i) for i in range(2)]
    if parts[0].type == _VECTOR:
        return parts
    return [_shuffle(builder, builder.insert_element(_VECTOR(None), x, _INT(0)), [0] * LANES) for x in parts]


def _join(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(ir.ArrayType(_VECTOR, 2)(None), real, 0), imag, 1)


def _shuffle(builder: Any, first: Any, order: Any, second: Any = None) -> Any:
    return builder.shuffle_vector(first, second or first, ir.VectorType(_INT, len(order))(list(order)))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """To the place that the first two arguments give."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    floats = builder.bitcast(data, _FLOAT.as_pointer())
    return builder.bitcast(builder.gep(floats, [arguments[1]]), kind.as_pointer())


def _load(builder: Any, floats: Any) -> Any:
    pointer = builder.bitcast(floats, _VECTOR.as_pointer())
    return _join(builder, *(builder.load(builder.gep(pointer, [_INT(i)]), align=4) for i in range(2)))


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """Exchange the off-diagonal blocks of size 1, then 2, then 4."""
    for size in (1, 2, 4):
        low = [i + (LANES - size) * bool(i & size) for i in range(LANES)]
        for i in (i for i in range(LANES) if not i & size):
            first, second = rows[i], rows[i + size]
            rows[i] = _shuffle(builder, first, low, second)
            rows[i + size] = _shuffle(builder, first, [each + size for each in low], second)
    return rows


def _define(operation: Any, combine: Callable[..., tuple[Any, Any]]) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fused(name: str) -> Any:
            return lambda x, y: getattr(builder, name)(x, y, flags=("contract",))

        parts = *_split(builder, arguments[0]), *_split(builder, arguments[1])
        return _join(builder, *combine(fused("fadd"), fused("fsub"), fused("fmul"), *parts))

    others = _TYPE, types.complex64
    type_callable(operation)(lambda _: lambda a, b: _TYPE if a == _TYPE and b in others else None)
    for other in others:
        lower_builtin(operation, _TYPE, other)(emit)


_define(operator.add, lambda add, _, __, a, b, c, d: (add(a, c), add(b, d)))
_define(operator.sub, lambda _, sub, __, a, b, c, d: (sub(a, c), sub(b, d)))
_define(
    operator.mul, lambda add, sub, mul, a, b, c, d: (sub(mul(a, c), mul(b, d)), add(mul(a, d), mul(b, c)))
)


@intrinsic
def times_j(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imag = _split(builder, arguments[0])
        return _join(builder, builder.fneg(imag), real)

    return _TYPE(value), emit


@intrinsic
def blank(_: Any, value: Any, limit: Any) -> Any:
    """Zero the lanes in which either part is beyond the limit's, or is not a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts, limits = _split(builder, arguments[0]), _split(builder, arguments[1])
        within = [
            builder.and_(
                builder.fcmp_ordered("<=", x, bound), builder.fcmp_ordered(">=", x, builder.fneg(bound))
            )
            for x, bound in zip(parts, limits, strict=True)
        ]
        return _join(builder, *(builder.select(builder.and_(*within), x, _VECTOR(None)) for x in parts))

    return _TYPE(value, types.complex64), emit


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Start to bring a value into the second-level cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        read, locality, data = _INT(0), _INT(2), _INT(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, read, locality, data])

    return types.void(array, types.intp), emit


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    """Eight real parts, then eight imaginary ones."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(builder, _pointer(context, builder, signature, arguments, _FLOAT))

    return _TYPE(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments, _VECTOR)
        for i, part in enumerate(_split(builder, arguments[2])):
            builder.store(part, builder.gep(pointer, [_INT(i)]), align=4)

    return types.void(array, types.intp, value), emit


@intrinsic
def load_transposed(_: Any, array: Any, place: Any, pitch: Any) -> Any:
    """Eight values that lie `pitch` apart, with their lanes exchanged for their order."""
    result = types.UniTuple(_TYPE, LANES)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [_pointer(context, builder, signature, arguments, _FLOAT)]
        for _ in range(LANES - 1):
            pointers.append(builder.gep(pointers[-1], [arguments[2]]))
        parts = zip(*(_split(builder, _load(builder, each)) for each in pointers), strict=True)
        values = zip(*(_transpose(builder, list(rows)) for rows in parts), strict=True)
        return context.make_tuple(builder, result, [_join(builder, *each) for each in values])

    return result(array, types.intp, types.intp), emit


@intrinsic
def load_samples(_: Any, array: Any, place: Any) -> Any:
    """Eight complex64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = builder.load(_pointer(context, builder, signature, arguments, _DOUBLE_VECTOR), align=4)
        return _join(builder, *(_shuffle(builder, pairs, range(i, 2 * LANES, 2)) for i in range(2)))

    return _TYPE(array, types.intp), emit


@intrinsic
def store_samples(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        real, imag = _split(builder, arguments[2])
        pairs = _shuffle(builder, real, [i // 2 + i % 2 * LANES for i in range(2 * LANES)], imag)
        builder.store(pairs, _pointer(context, builder, signature, arguments, _DOUBLE_VECTOR), align=4)

    return types.void(array, types.intp, value), emit
