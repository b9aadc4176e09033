"""A kernel's working memory: named Rows of Lanes, whose sizes and views come from one declaration.

class Memory(NamedTuple):
    G: Row
    D: Row

room = reserve(lanes, Memory(G=ranks + 1, D=picks + 1))    # in Python
memory = rows(zero, room)                                  # in the kernel; memory.G[r] is Lanes
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from stoptables.solver.jit.lanes import LaneFormat, Lanes, LanesType, check_bounds, normalise
from stoptables.solver.jit.vectors import DOUBLE, INT

# In compiled code it is indexed like a list of Lanes, from 0 only. In Python it is that list's length.
Row: TypeAlias = Any
PlainRow: TypeAlias = Annotated[Any, "plain"]  # holds counts, in plain Lanes whatever the kernel's format


class Room(NamedTuple):
    data: NDArray[np.float64]
    sizes: tuple[int, ...]  # a NamedTuple of Rows


def reserve(lanes: LaneFormat, sizes: tuple[int, ...]) -> Room:
    """Room for Rows of these lengths, and for `rows` to align them as their instructions need."""
    return Room(np.zeros(sum(sizes) * lanes.width * lanes.parts + _alignment(lanes.width) // 8), sizes)


def _alignment(width: int) -> int:
    return 8 * max(width, 8)


class _RowType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: LanesType) -> None:
        self.lanes = lanes
        super().__init__(f"Row{lanes}")


@register_model(_RowType)
class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, row: _RowType) -> None:
        super().__init__(manager, row, [("data", types.CPointer(row.lanes)), ("size", types.int64)])


def _entry(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """The address of row[index], for a call whose first two arguments are those."""
    row = context.make_helper(builder, call.args[0], values[0])
    index = context.cast(builder, values[1], call.args[1], types.int64)
    check_bounds(context, builder, index, row.size)
    return builder.gep(row.data, [index])


def _type_of_get(row: Any, index: Any) -> Any:
    return row.lanes if isinstance(row, _RowType) else None


def _type_of_set(row: Any, index: Any, value: Any) -> Any:
    return types.none if isinstance(row, _RowType) and value == row.lanes else None


def _get(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(_entry(context, builder, call, values))


def _set(context: Any, builder: Any, call: Any, values: Any) -> Any:
    builder.store(normalise(builder, call.args[2], values[2]), _entry(context, builder, call, values))
    return context.get_dummy_value()


type_callable(operator.getitem)(lambda context: _type_of_get)
type_callable(operator.setitem)(lambda context: _type_of_set)
lower_builtin(operator.getitem, _RowType, types.Integer)(_get)
lower_builtin(operator.setitem, _RowType, types.Integer, LanesType)(_set)

# Each function below is called in a kernel without its first argument, which is numba's.
_primitive: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_primitive
def rows(_: Any, like: Lanes, room: Any) -> Any:
    """The NamedTuple that was given to `reserve`, with a Row in place of each size."""
    array, sizes = room.types
    declared = sizes.instance_class.__annotations__.values()
    members = [_RowType(like.plain if one == PlainRow else like) for one in declared]
    named = types.BaseTuple.from_types(members, sizes.instance_class)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, builder.extract_value(values[1], 0)).data
        skipped = builder.urem(builder.neg(builder.ptrtoint(data, INT)), INT(_alignment(like.width)))
        aligned = builder.gep(data, [builder.udiv(skipped, INT(8))])
        start, found = builder.bitcast(aligned, context.get_value_type(types.CPointer(like))), []
        for i, member in enumerate(members):
            row = context.make_helper(builder, member)
            row.data = builder.bitcast(start, context.get_value_type(types.CPointer(member.lanes)))
            row.size = builder.extract_value(values[1], [1, i])
            start = builder.gep(start, [row.size])
            found.append(row._getvalue())
        return context.make_tuple(builder, named, found)

    return named(like, room), lower


@_primitive
def set_lane(_: Any, row: Row, index: Any, which: Any, value: Any) -> Any:
    """Set one lane of row[index], for plain Lanes."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        check_bounds(context, builder, values[2], INT(row.lanes.width))
        doubles = builder.bitcast(_entry(context, builder, call, values), DOUBLE.as_pointer())
        builder.store(values[3], builder.gep(doubles, [values[2]]))
        return context.get_dummy_value()

    return None if row.lanes.parts > 1 else (types.none(row, types.int64, types.int64, types.float64), lower)
