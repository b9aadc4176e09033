"""Numbers for kernels that hold several cells side by side, one in each SIMD lane.

A kernel reads as if it handled one number. Each lane gets the same IEEE operations in the same
order whatever its neighbours are, so a cell's result does not depend on its batch or on the width.
The same kernel runs with more digits, or without underflow, when its `LaneFormat` is `precise`, or `wide`.
Plain Lanes may be mixed with those, but only to hold counts and their reciprocals. The product of a count and a wide
number is not normalised until it is stored in a Row, so do not multiply a variable by counts again and again.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, lower_builtin, models, register_model, type_callable, unbox

from stoptables.solver.jit.vectors import DOUBLE, INT, Paired, Plain, Wide

# These exist only in compiled code. Lanes take + - * / abs, and comparing them gives a Mask, which
# takes & | ~ and is true when any lane is.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any


@dataclass(frozen=True)
class LaneFormat:
    """The width and precision of Lanes. Passed to a kernel, it arrives as the Lanes that are 0."""

    width: int
    precise: bool = False  # about 31 digits
    wide: bool = False  # an exponent without limit

    @property
    def parts(self) -> int:
        """How many doubles a lane takes."""
        return 1 + self.precise + self.wide

    @property
    def _numba_type_(self) -> "LanesType":
        """numba asks for this at every call."""
        return _make_type(self.width, self.precise, self.wide)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int, precise: bool, wide: bool) -> None:
        self.width, self.precise, self.wide = width, precise, wide
        self.parts = LaneFormat(width, precise, wide).parts
        super().__init__(f"{'Precise' if precise else ''}{'Wide' if wide else ''}Lanes{width}")

    @property
    def plain(self) -> "LanesType":
        return _make_type(self.width, False, False)


class _MaskType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Mask{width}")


@register_model(LanesType)
@register_model(_MaskType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, form: Any) -> None:
        vector = ir.VectorType(ir.IntType(1) if isinstance(form, _MaskType) else DOUBLE, form.width)
        parts = form.parts if isinstance(form, LanesType) else 1
        super().__init__(manager, form, ir.ArrayType(vector, parts) if parts > 1 else vector)


@cache
def _make_type(width: int, precise: bool, wide: bool) -> LanesType:
    return LanesType(width, precise, wide)


@unbox(LanesType)  # type: ignore[untyped-decorator]
def _zero(form: Any, given: Any, call: Any) -> Any:
    return NativeValue(_pack(_widen(form, Plain(call.builder, ir.VectorType(DOUBLE, form.width)(None)))))


def _widen(form: Any, doubles: Plain, modest: bool = False) -> Any:
    mantissa = Paired(doubles, doubles.like(0.0)) if form.precise else doubles
    return Wide.of(mantissa, modest) if form.wide else mantissa


def _unpack(context: Any, builder: Any, form: Any, given: Any, value: Any) -> Any:
    """A compiled value, Lanes or a scalar for every lane, as something to do arithmetic on."""
    if not isinstance(given, LanesType):
        scalar = context.cast(builder, value, given, types.float64)
        first = builder.insert_element(ir.VectorType(DOUBLE, form.width)(ir.Undefined), scalar, INT(0))
        return _widen(form, Plain(builder, first).shuffle([0] * form.width), isinstance(given, types.Integer))
    if given.parts == 1:
        return _widen(form, Plain(builder, value), modest=True)
    fields = [Plain(builder, builder.extract_value(value, i)) for i in range(form.parts)]
    mantissa = Paired(*fields[:2]) if form.precise else fields[0]
    return Wide(mantissa, fields[-1].bits) if form.wide else mantissa


def _pack(number: Plain | Paired | Wide) -> Any:
    if isinstance(number, Plain):
        return number.value
    fields = [field.cast(DOUBLE) for field in number.fields]
    return cgutils.pack_array(fields[0].builder, [field.value for field in fields])


def normalise(builder: Any, form: Any, value: Any) -> Any:
    """The same Lanes, fit to be stored."""
    return _pack(_unpack(None, builder, form, form, value).normalised()) if form.wide else value


def check_bounds(context: Any, builder: Any, index: Any, size: Any) -> None:
    """With NUMBA_BOUNDSCHECK=1, raise IndexError unless 0 ≤ index < size."""
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, size)


def _form_of(*given: Any) -> Any:
    """The richest format among them."""
    return max((one for one in given if isinstance(one, LanesType)), key=lambda one: one.parts, default=None)


def _define(names: list[Any], action: Callable[..., Any], gives_mask: bool = False) -> None:
    """Let binary operators take Lanes on one side or both."""

    def typer(a: Any, b: Any) -> Any:
        form = _form_of(a, b)
        return _MaskType(form.width) if form and gives_mask else form

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        form = _form_of(*call.args)
        result = action(*(_unpack(context, builder, form, *one) for one in zip(call.args, values, strict=True)))
        return result if gives_mask else _pack(result)

    for name in names:
        type_callable(name)(lambda context: typer)
        for sides in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(name, *sides)(lower)


def _define_on(name: Any, *sides: Any, gives: Any = None, action: Callable[..., Any]) -> None:
    """Let an operator take arguments of the given types."""

    def typer(a: Any, b: Any = None) -> Any:
        return (gives or a) if isinstance(a, sides[0]) else None

    type_callable(name)(lambda context: typer)
    lower_builtin(name, *sides)(lambda context, builder, call, values: action(builder, call.args[0], *values))


def _unary(name: Any) -> Callable[..., Any]:
    return lambda builder, form, x: _pack(name(_unpack(None, builder, form, form, x)))


def _as_integer(builder: Any, form: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(form.width)), INT)


def _any(builder: Any, form: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", _as_integer(builder, form, mask), INT(0))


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
_define_on(operator.neg, LanesType, action=_unary(operator.neg))
_define_on(abs, LanesType, action=_unary(abs))
_define_on(operator.and_, _MaskType, _MaskType, action=lambda builder, form, a, b: builder.and_(a, b))
_define_on(operator.or_, _MaskType, _MaskType, action=lambda builder, form, a, b: builder.or_(a, b))
_define_on(operator.invert, _MaskType, action=lambda builder, form, a: builder.not_(a))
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
    form = _form_of(yes, no)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        a, b = (_unpack(context, builder, form, call.args[i], values[i]) for i in (1, 2))
        return _pack(a.where(values[0], b))

    return form(mask, yes, no), lower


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
def plain(_: Any, like: Lanes) -> Any:
    """The plain Lanes that are 0, in which to count."""
    return like.plain(like), lambda *_: ir.VectorType(DOUBLE, like.width)(None)


@_primitive
def is_plain(_: Any, like: Lanes) -> Any:
    """Known when compiling, so a branch on it costs nothing."""
    return types.boolean(like), lambda *_: ir.IntType(1)(like.parts == 1)


@_primitive
def reciprocal(_: Any, like: Lanes, count: Any) -> Any:
    """1/count in every lane. Unless Lanes are precise, it is plain, and they share one division."""
    form = like if like.precise else like.plain

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        if like.precise:
            one = _unpack(context, builder, like, types.float64, DOUBLE(1.0))
            return _pack(one / _unpack(context, builder, like, types.int64, values[1]))
        share = builder.fdiv(DOUBLE(1.0), builder.sitofp(values[1], DOUBLE))
        return _pack(_unpack(context, builder, form, types.float64, share))

    return form(like, types.int64), lower


@_primitive
def root(_: Any, x: Lanes) -> Any:
    """The square root of plain Lanes."""
    return x(x), lambda context, builder, call, values: Plain(builder, values[0]).call("sqrt").value


@_primitive
def lane(_: Any, x: Lanes, index: Any) -> Any:
    """One lane, as a double."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        check_bounds(context, builder, values[1], INT(x.width))
        return builder.extract_element(_unpack(context, builder, x, x, values[0]).rounded().value, values[1])

    return types.float64(x, types.int64), lower


@_primitive
def swap(_: Any, x: Lanes) -> Any:
    """The lanes with their two halves exchanged."""
    order = [(i + x.width // 2) % x.width for i in range(x.width)]
    return x(x), lambda context, builder, call, v: _pack(_unpack(context, builder, x, x, v[0]).shuffle(order))


@_primitive
def gather(_: Any, like: Lanes, array: Any, places: Any, shift: Any) -> Any:
    """array[places[i] + shift] in each lane i. A place past the array's end reads its last entry."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        source, index = (context.make_array(call.args[i])(context, builder, values[i]) for i in (1, 2))
        end = builder.sub(source.nitems, INT(1))
        vector = ir.VectorType(DOUBLE, like.width)(ir.Undefined)
        for i in map(INT, range(like.width)):
            check_bounds(context, builder, i, index.nitems)
            place = builder.add(builder.load(builder.gep(index.data, [i])), values[3])
            place = builder.select(builder.icmp_signed("<", place, end), place, end)
            check_bounds(context, builder, place, source.nitems)
            entry = builder.load(builder.gep(source.data, [place]))
            vector = builder.insert_element(vector, context.cast(builder, entry, array.dtype, types.float64), i)
        return _pack(_widen(like, Plain(builder, vector)))

    return like(like, array, places, types.int64), lower


@_primitive
def magnified(_: Any, x: Lanes, exponents: Any, place: Any) -> Any:
    """x·2^exponents[place] for wide Lanes, which hold one cell; other Lanes are left as they are."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        if not x.wide:
            return values[0]
        array = context.make_array(exponents)(context, builder, values[1])
        check_bounds(context, builder, values[2], array.nitems)
        power = builder.load(builder.gep(array.data, [values[2]]))
        number = _unpack(context, builder, x, x, values[0])
        first = builder.insert_element(number.exponent.value, power, INT(0))
        shift = Plain(builder, first).shuffle([0] * x.width)
        return _pack(Wide(number.mantissa, number.exponent + shift))

    return x(x, exponents, types.int64), lower
