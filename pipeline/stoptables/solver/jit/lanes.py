"""Numbers for kernels that hold several cells side by side, one in each SIMD lane.

A kernel reads as if it handled one number. Each lane gets the same IEEE operations in the same
order whatever its neighbours are, so a cell's result does not depend on its batch or on the width.
The same kernel runs in higher precision when it is given a `LaneFormat` that is `precise`.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)
from numpy.typing import NDArray

from stoptables.solver.jit.vectors import DOUBLE, INT, Plain, Precise

# These exist only in compiled code. Lanes take + - * / abs, and comparing them gives a Mask, which
# takes & | ~ and is true when any lane is. A Row is indexed like a list of Lanes.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Row: TypeAlias = Any


@dataclass(frozen=True)
class LaneFormat:
    """The width and precision of Lanes. Passed to a kernel, it arrives as the Lanes that are 0."""

    width: int
    precise: bool = False

    def memory(self, count: int) -> NDArray[np.float64]:
        """Room for `count` Lanes, aligned as their instructions need."""
        size, alignment = count * self.width * (3 if self.precise else 1), 8 * max(self.width, 8)
        room = np.zeros(size + alignment // 8)
        return room[-room.ctypes.data % alignment // 8 :][:size]


Kind = LaneFormat  # as offers.py names it


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int, precise: bool) -> None:
        self.width, self.precise = width, precise
        super().__init__(f"{'Precise' if precise else ''}Lanes{width}")


class _MaskType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Mask{width}")


@register_model(_LanesType)
@register_model(_MaskType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        vector = ir.VectorType(ir.IntType(1) if isinstance(kind, _MaskType) else DOUBLE, kind.width)
        precise = isinstance(kind, _LanesType) and kind.precise
        super().__init__(manager, kind, ir.ArrayType(vector, 3) if precise else vector)


@typeof_impl.register(LaneFormat)  # type: ignore[untyped-decorator]
@cache
def _type_of(kind: LaneFormat, context: Any) -> _LanesType:
    return _LanesType(kind.width, kind.precise)


@unbox(_LanesType)  # type: ignore[untyped-decorator]
def _zero(kind: Any, given: Any, call: Any) -> Any:
    return NativeValue(_pack(_widen(kind, Plain(call.builder, ir.VectorType(DOUBLE, kind.width)(None)))))


def _widen(kind: Any, doubles: Plain) -> Plain | Precise:
    return Precise.of(doubles) if kind.precise else doubles


def _unpack(context: Any, builder: Any, kind: Any, given: Any, value: Any) -> Any:
    """A compiled value, Lanes or a scalar for every lane, as something to do arithmetic on."""
    if not isinstance(given, _LanesType):
        scalar = context.cast(builder, value, given, types.float64)
        first = builder.insert_element(ir.VectorType(DOUBLE, kind.width)(ir.Undefined), scalar, INT(0))
        return _widen(kind, Plain(builder, first).shuffle([0] * kind.width))
    if not kind.precise:
        return Plain(builder, value)
    high, low, exponent = (Plain(builder, builder.extract_value(value, i)) for i in range(3))
    return Precise(high, low, exponent.bits)


def _pack(number: Plain | Precise) -> Any:
    if isinstance(number, Plain):
        return number.value
    packed = ir.ArrayType(number.high.value.type, 3)(ir.Undefined)
    for i, part in enumerate(number.parts):
        packed = part.builder.insert_value(packed, part.cast(DOUBLE).value, i)
    return packed


def _kind_of(*given: Any) -> Any:
    return next((one for one in given if isinstance(one, _LanesType)), None)


def _define(names: list[Any], action: Callable[..., Any], gives_mask: bool = False) -> None:
    """Let binary operators take Lanes on one side or both."""

    def typer(a: Any, b: Any) -> Any:
        kind = _kind_of(a, b)
        return _MaskType(kind.width) if kind and gives_mask else kind

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind = _kind_of(*call.args)
        result = action(*(_unpack(context, builder, kind, *one) for one in zip(call.args, values, strict=True)))
        return result if gives_mask else _pack(result)

    for name in names:
        type_callable(name)(lambda context: typer)
        for sides in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(name, *sides)(lower)


def _define_on(name: Any, *sides: Any, gives: Any = None, action: Callable[..., Any]) -> None:
    """Let an operator take arguments of the given types."""

    def typer(a: Any, b: Any = None) -> Any:
        return (gives or a) if isinstance(a, sides[0]) else None

    type_callable(name)(lambda context: typer)
    lower_builtin(name, *sides)(lambda context, builder, call, values: action(builder, call.args[0], *values))


def _unary(name: Any) -> Callable[..., Any]:
    return lambda builder, kind, x: _pack(name(_unpack(None, builder, kind, kind, x)))


def _as_integer(builder: Any, kind: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(kind.width)), INT)


def _any(builder: Any, kind: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", _as_integer(builder, kind, mask), INT(0))


_define([operator.add, operator.iadd], operator.add)
_define([operator.sub, operator.isub], operator.sub)
_define([operator.mul, operator.imul], operator.mul)
_define([operator.truediv], operator.truediv)
_define([min], lambda a, b: a.where(a.compare("<", b), b))
_define([max], lambda a, b: a.where(a.compare(">", b), b))
_define([operator.lt], lambda a, b: a.compare("<", b), gives_mask=True)
_define([operator.le], lambda a, b: a.compare("<=", b), gives_mask=True)
_define([operator.gt], lambda a, b: a.compare(">", b), gives_mask=True)
_define([operator.ge], lambda a, b: a.compare(">=", b), gives_mask=True)
_define_on(operator.neg, _LanesType, action=_unary(operator.neg))
_define_on(abs, _LanesType, action=_unary(abs))
_define_on(operator.and_, _MaskType, _MaskType, action=lambda builder, kind, a, b: builder.and_(a, b))
_define_on(operator.or_, _MaskType, _MaskType, action=lambda builder, kind, a, b: builder.or_(a, b))
_define_on(operator.invert, _MaskType, action=lambda builder, kind, a: builder.not_(a))
_define_on(bool, _MaskType, gives=types.boolean, action=_any)

# Each function below is called in a kernel without its first argument, which is numba's.
_primitive: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_primitive
def where(_: Any, mask: Mask, yes: Lanes, no: Lanes) -> Any:
    """`yes` in the lanes of the mask and `no` in the others. One of them may be a scalar.

    Given a bool, it chooses between two floats, so that one piece can serve both sorts of number.
    """
    if isinstance(mask, types.Boolean):
        return types.float64(mask, types.float64, types.float64), lambda context, builder, call, v: builder.select(*v)
    kind = _kind_of(yes, no)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        a, b = (_unpack(context, builder, kind, call.args[i], values[i]) for i in (1, 2))
        return _pack(a.where(values[0], b))

    return kind(mask, yes, no), lower


@_primitive
def bits(_: Any, mask: Mask) -> Any:
    """The mask as an integer, with lane 0 in its lowest bit."""
    return types.int64(mask), lambda context, builder, call, values: _as_integer(builder, mask, values[0])


@_primitive
def mask_of(_: Any, like: Lanes, integer: Any) -> Any:
    """The inverse of `bits`."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        low = builder.trunc(values[1], ir.IntType(like.width))
        return builder.bitcast(low, context.get_value_type(call.return_type))

    return _MaskType(like.width)(like, types.int64), lower


@_primitive
def width(_: Any, like: Lanes) -> Any:
    return types.int64(like), lambda *_: INT(like.width)


@_primitive
def lane(_: Any, x: Lanes, index: Any) -> Any:
    """One lane, as a double."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.extract_element(_unpack(context, builder, x, x, values[0]).rounded().value, values[1])

    return types.float64(x, types.int64), lower


@_primitive
def swap(_: Any, x: Lanes) -> Any:
    """The lanes with their two halves exchanged."""
    order = [(i + x.width // 2) % x.width for i in range(x.width)]
    return x(x), lambda context, builder, call, v: _pack(_unpack(context, builder, x, x, v[0]).shuffle(order))


@_primitive
def row(_: Any, like: Lanes, memory: Any, first: Any) -> Any:
    """The Row that starts `first` Lanes into `LaneFormat.memory`."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        data = context.make_array(memory)(context, builder, values[1]).data
        return builder.gep(builder.bitcast(data, context.get_value_type(call.return_type)), [values[2]])

    return types.CPointer(like)(like, memory, types.int64), lower


@_primitive
def gather(_: Any, like: Lanes, array: Any, places: Any, shift: Any) -> Any:
    """array[places[i] + shift] in each lane i. A place past the array's end reads its last entry."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        source, index = (context.make_array(call.args[i])(context, builder, values[i]) for i in (1, 2))
        end = builder.sub(source.nitems, INT(1))
        vector = ir.VectorType(DOUBLE, like.width)(ir.Undefined)
        for i in map(INT, range(like.width)):
            place = builder.add(builder.load(builder.gep(index.data, [i])), values[3])
            place = builder.select(builder.icmp_signed("<", place, end), place, end)
            entry = builder.load(builder.gep(source.data, [place]))
            vector = builder.insert_element(vector, context.cast(builder, entry, array.dtype, types.float64), i)
        return _pack(_widen(like, Plain(builder, vector)))

    return like(like, array, places, types.int64), lower


@_primitive
def magnified(_: Any, x: Lanes, exponents: Any, place: Any) -> Any:
    """x·2^exponents[place] for precise Lanes, which hold one cell; other Lanes are left as they are."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        if not x.precise:
            return values[0]
        data = context.make_array(exponents)(context, builder, values[1]).data
        number = _unpack(context, builder, x, x, values[0])
        first = builder.insert_element(number.exponent.value, builder.load(builder.gep(data, [values[2]])), INT(0))
        shift = Plain(builder, first).shuffle([0] * x.width)
        return _pack(Precise(number.high, number.low, number.exponent + shift))

    return x(x, exponents, types.int64), lower
