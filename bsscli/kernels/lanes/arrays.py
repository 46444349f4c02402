"""Arrays seen as arrays of lanes. They are indexed without their last axis, and never checked."""

import ctypes
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bsscli.kernels.lanes.values import LANES, Lanes, cast, closed, opened
from bsscli.kernels.lanes.vectors import INDEX, Complex, Vector

CACHE_LINE = 64  # bytes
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


def scratch(dtype: type, *shape: int, width: int = LANES) -> np.ndarray:
    """Room for `whole` lanes, not cleared, that starts on a cache line."""
    size = math.prod(shape) * width * np.dtype(dtype).itemsize
    memory = np.empty(size + CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE
    return np.ndarray((*shape, width), dtype, memory, start)


@intrinsic
def at(_: Any, array: Any, first: Any) -> Any:
    """The lanes from `first` on, along the last axis. Those past its end read 0, and keep nothing.

    That axis must be contiguous. If it is the only one, `[()]` gives the lanes.
    """
    kind = LanesArray(Lanes(array.dtype), array.ndim - 1, is_whole=False)

    def emit(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> ir.Value:
        parts = context.make_array(array)(context, builder, values[0])
        strides = cgutils.unpack_tuple(builder, parts.strides)[:-1]
        left = builder.sub(builder.extract_value(parts.shape, kind.ndim), values[1])
        left = builder.select(cgutils.is_neg_int(builder, left), left.type(0), left)
        return _view(context, builder, kind, builder.gep(parts.data, [values[1]]), strides, left)

    return kind(array, types.intp), emit


@intrinsic(prefer_literal=True)
def whole(_: Any, array: Any, width: Any = None) -> Any:
    """Of an array whose last axis is the lanes, as `scratch` makes it. It is quicker than `at`.

    Complex lanes lie in it as their real parts and then their imaginary ones.
    """
    item = Lanes(array.dtype, getattr(width, "literal_value", LANES))
    kind = LanesArray(item, array.ndim - 1, is_whole=True)

    def emit(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> ir.Value:
        parts = context.make_array(array)(context, builder, values[0])
        strides = [*cgutils.unpack_tuple(builder, parts.strides)[:-2], _bytes_of(item)]
        return _view(context, builder, kind, parts.data, strides)

    return kind(array, width or types.none), emit


@intrinsic(prefer_literal=True)
def local(_: Any, dtype: Any, *sizes: Any) -> Any:
    """A few lanes of the kernel's own. They stay in registers if their loops have fixed lengths.

    The size of an axis is a constant, or a tuple that is as long.
    """
    shape = [
        len(size) if isinstance(size, types.BaseTuple) else size.literal_value for size in sizes
    ]
    item = Lanes(dtype.instance_type)
    kind = LanesArray(item, len(shape), is_whole=True, length=shape[0])

    def emit(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> ir.Value:
        room = ir.ArrayType(context.get_value_type(item), math.prod(shape))
        strides = [_bytes_of(item, math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        return _view(context, builder, kind, cgutils.alloca_once(builder, room), strides)

    return kind(dtype, types.StarArgTuple.from_types(sizes)), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Send for `array[index]`, which is needed soon. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        address = _find(context, builder, signature, values)[0]
        kind = ir.FunctionType(ir.VoidType(), [BYTES, INDEX, INDEX, INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [BYTES], kind)
        builder.call(function, [address, INDEX(0), INDEX(3), INDEX(1)])  # to read, keep, data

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

    numbers = _as_numpy_lays_out(item)
    spare = cgutils.alloca_once(builder, numbers)
    is_short = _is_short(builder, left)
    with cgutils.if_unlikely(builder, is_short):
        builder.store(numbers(None), spare)
        cgutils.raw_memcpy(builder, spare, address, left, item.number.bitwidth // 8)
    source = builder.select(is_short, spare, _pointer(builder, address, numbers))
    lanes = Vector(builder, builder.load(source, align=1))
    if item.is_complex:
        return closed(builder, Complex(*(lanes.picked(range(i, 2 * LANES, 2)) for i in (0, 1))))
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
        value = z.real.picked([i + part for i in range(LANES) for part in (0, LANES)], z.imag).value
    spare = cgutils.alloca_once(builder, value.type)
    is_short = _is_short(builder, left)
    target = builder.select(is_short, spare, _pointer(builder, address, value.type))
    builder.store(value, target, align=1)
    with cgutils.if_unlikely(builder, is_short):
        cgutils.raw_memcpy(builder, address, spare, left, item.number.bitwidth // 8)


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
        left or cgutils.intp_t(LANES),
    ]
    return cgutils.make_anonymous_struct(builder, members, context.get_value_type(kind))


def _is_short(builder: Any, left: ir.Value) -> ir.Value:
    return builder.icmp_signed("<", left, left.type(LANES))


def _as_numpy_lays_out(item: Lanes) -> ir.Type:
    return ir.VectorType(item.vector.element, LANES * (1 + item.is_complex))


def _bytes_of(item: Lanes, count: int = 1) -> ir.Value:
    return cgutils.intp_t(count * item.width * item.number.bitwidth // 8)


def _pointer(builder: Any, address: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.bitcast(address, kind.as_pointer())
