"""Arrays seen as arrays of lanes. They are indexed without their last axis, and never checked."""

import inspect
import math
import operator
from collections.abc import Sequence
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bsscli.kernels.lanes import CACHE_LINE
from bsscli.kernels.lanes.values import Lanes, cast, closed, opened
from bsscli.kernels.lanes.vectors import INDEX, Complex, Vector
from bsscli.kernels.machine_code import has_wide_vectors

BYTES = ir.IntType(8).as_pointer()


class LanesArray(types.Type):
    def __init__(self, item: Lanes, ndim: int, is_whole: bool, length: int = 0) -> None:
        """`length` is that of the first axis, if it is known when compiling."""
        self.item, self.ndim, self.is_whole, self.length = item, ndim, is_whole, length
        super().__init__(f"array of {item} ({ndim}, {is_whole}, {length})")


@register_model(LanesArray)
class _LanesArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: LanesArray) -> None:
        strides = types.UniTuple(types.intp, kind.ndim)
        members = [("data", types.voidptr), ("strides", strides), ("left", types.intp)]
        super().__init__(manager, kind, members)


@cache
def of_width(name: str, width: int) -> Any:
    """One of the four functions below, as numba takes it."""
    general = globals()[name]
    parameters = list(inspect.signature(general).parameters.values())[:-1]

    def typed(*given: Any) -> Any:
        return general(*given, width=width)

    typed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return intrinsic(prefer_literal=general is local)(typed)


def at(_: Any, array: Any, first: Any, *, width: int) -> Any:
    kind = LanesArray(Lanes(array.dtype, width), array.ndim - 1, is_whole=False)

    def emit(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> ir.Value:
        parts = context.make_array(array)(context, builder, values[0])
        strides = cgutils.unpack_tuple(builder, parts.strides)[:-1]
        left = builder.sub(builder.extract_value(parts.shape, kind.ndim), values[1])
        return _view(context, builder, kind, builder.gep(parts.data, [values[1]]), strides, left)

    return kind(array, types.intp), emit


def whole(_: Any, array: Any, *, width: int) -> Any:
    item = Lanes(array.dtype, width)
    kind = LanesArray(item, array.ndim - 1, is_whole=True)

    def emit(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> ir.Value:
        parts = context.make_array(array)(context, builder, values[0])
        strides = [*cgutils.unpack_tuple(builder, parts.strides)[:-2], _bytes_of(item)]
        return _view(context, builder, kind, parts.data, strides)

    return kind(array), emit


def local(_: Any, dtype: Any, *sizes: Any, width: int) -> Any:
    shape = [
        len(size) if isinstance(size, types.BaseTuple) else size.literal_value for size in sizes
    ]
    item = Lanes(dtype.dtype, width)
    kind = LanesArray(item, len(shape), is_whole=True, length=shape[0])

    def emit(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> ir.Value:
        room = ir.ArrayType(context.get_value_type(item), math.prod(shape))
        strides = [_bytes_of(item, math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        return _view(context, builder, kind, cgutils.alloca_once(builder, room), strides)

    return kind(dtype, types.StarArgTuple.from_types(sizes)), emit


def prefetch(_: Any, array: Any, index: Any, *, width: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        address = _find(context, builder, signature, values)[0]
        kind = ir.FunctionType(ir.VoidType(), [BYTES, INDEX, INDEX, INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [BYTES], kind)
        for offset in range(0, _bytes_of(array.item).constant, CACHE_LINE):
            line = builder.gep(address, [INDEX(offset)])
            builder.call(function, [line, INDEX(0), INDEX(3), INDEX(1)])  # to read, keep, data

    return types.none(array, index), emit


@type_callable(operator.getitem)
def _type_of_item(_: Any) -> Any:
    def result(array: Any, index: Any) -> Any:
        if not isinstance(array, LanesArray):
            return None
        left = array.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return LanesArray(array.item, left, array.is_whole) if left else array.item

    return result


@type_callable(operator.setitem)
def _type_of_storing(_: Any) -> Any:
    return lambda array, index, value: types.none if isinstance(array, LanesArray) else None


@lower_builtin(operator.getitem, LanesArray, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> ir.Value:
    kind, item = signature.args[0], signature.args[0].item
    address, strides, left = _find(context, builder, signature, values)
    if strides:
        return _view(context, builder, signature.return_type, address, strides, left)
    if kind.is_whole:
        return builder.load(_pointer(builder, address, context.get_value_type(item)), align=1)

    lanes = Vector(builder, _moved(builder, item, address, left))
    if item.is_complex:
        return closed(builder, Complex(*(lanes.picked(range(i, lanes.width, 2)) for i in (0, 1))))
    return lanes.value


@lower_builtin(operator.setitem, LanesArray, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
    kind, item = signature.args[0], signature.args[0].item
    address, _, left = _find(context, builder, signature, values)
    value = cast(context, builder, signature.args[2], item, values[2])
    if kind.is_whole:
        builder.store(value, _pointer(builder, address, value.type), align=1)
        return

    if item.is_complex:
        z = opened(builder, item, value)
        order = [i + part for i in range(item.width) for part in (0, item.width)]
        value = z.real.picked(order, z.imag).value
    _moved(builder, item, address, left, value)


def _moved(builder: Any, item: Lanes, address: Any, left: Any, stored: Any = None) -> Any:
    """Load the lanes that exist, laid out as in NumPy, or else store them."""
    numbers = ir.VectorType(item.vector.element, item.width * (1 + item.is_complex))
    pointer = _pointer(builder, address, numbers)

    def masked() -> Any:
        places = ir.VectorType(INDEX, numbers.count)
        lanes = places([INDEX(n >> item.is_complex) for n in range(numbers.count)])
        limit = Vector.filled(builder, builder.trunc(left, INDEX), numbers.count).value
        given = [pointer, INDEX(1), builder.icmp_signed("<", lanes, limit)]
        given = [stored, *given] if stored else [*given, numbers(None)]
        kind = ir.FunctionType(ir.VoidType() if stored else numbers, [x.type for x in given])
        name = f"{'store' if stored else 'load'}.v{numbers.count}f{item.part.bitwidth}.p0"
        return builder.call(
            builder.module.declare_intrinsic(f"llvm.masked.{name}", (), kind), given
        )

    if has_wide_vectors():  # where a mask costs nothing
        return masked()
    is_short = builder.icmp_signed("<", left, left.type(item.width))
    with builder.if_else(is_short, likely=False) as (short, full):
        with short:
            some = masked(), builder.block
        with full:
            moved = (
                builder.store(stored, pointer, align=1)
                if stored
                else builder.load(pointer, align=1)
            )
            every = moved, builder.block
    if stored:
        return None
    result = builder.phi(numbers)
    result.add_incoming(*some)
    result.add_incoming(*every)
    return result


def _find(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> tuple[Any, ...]:
    """The indexed address, the strides of the axes that are left, and the lanes that exist."""
    array = context.make_helper(builder, signature.args[0], values[0])
    kinds, indices = [signature.args[1]], [values[1]]
    if isinstance(kinds[0], types.BaseTuple):
        kinds, indices = kinds[0], cgutils.unpack_tuple(builder, values[1])
    address, strides = array.data, cgutils.unpack_tuple(builder, array.strides)
    for kind, index in zip(kinds, indices, strict=True):
        offset = builder.mul(context.cast(builder, index, kind, types.intp), strides.pop(0))
        address = builder.gep(address, [offset])
    return address, strides, array.left


def _view(
    context: Any, builder: Any, kind: LanesArray, data: Any, strides: list[Any], left: Any = None
) -> ir.Value:
    members = [
        builder.bitcast(data, BYTES),
        cgutils.pack_array(builder, strides, cgutils.intp_t),
        left or cgutils.intp_t(kind.item.width),
    ]
    return cgutils.make_anonymous_struct(builder, members, context.get_value_type(kind))


def _bytes_of(item: Lanes, count: int = 1) -> ir.Value:
    return cgutils.intp_t(count * item.width * item.number.bitwidth // 8)


def _pointer(builder: Any, address: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.bitcast(address, kind.as_pointer())
