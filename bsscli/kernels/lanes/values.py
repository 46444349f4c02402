"""Lanes as a type of numba's, and formulas: the functions that kernels can call on them."""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from bsscli.kernels.internals import AttributeTemplate, cpu_target
from bsscli.kernels.lanes.vectors import Complex, Vector

_ELEMENTS = {
    types.boolean: ir.IntType(1),
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
}
_COMPLEX = {types.float32: types.complex64, types.float64: types.complex128}


class Lanes(types.Type):
    def __init__(self, number: types.Type, width: int) -> None:
        self.number, self.width = number, width
        self.is_complex = isinstance(number, types.Complex)
        self.part = number.underlying_float if self.is_complex else number
        self.vector = ir.VectorType(_ELEMENTS[self.part], width)
        super().__init__(f"lanes({number}, {width})")

    def unify(self, context: Any, other: types.Type) -> "Lanes | None":
        """So that a sum can start as 0.0."""
        if isinstance(other, Lanes):
            return Lanes(context.unify_pairs(self.number, other.number), self.width)
        return self if isinstance(other, types.Float | types.Integer) else None


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        pair = ir.LiteralStructType([kind.vector] * 2)
        super().__init__(manager, kind, pair if kind.is_complex else kind.vector)


@infer_getattr
class _Parts(AttributeTemplate):
    key = Lanes

    def generic_resolve(self, kind: Lanes, name: str) -> Lanes | None:
        return (
            Lanes(kind.part, kind.width) if name in ("real", "imag") and kind.is_complex else None
        )


@lower_getattr_generic(Lanes)
def _part(context: Any, builder: Any, kind: Lanes, value: ir.Value, name: str) -> ir.Value:
    return getattr(opened(builder, kind, value), name).value


@lower_cast(Lanes, Lanes)
@lower_cast(types.Number, Lanes)
def cast(context: Any, builder: Any, old: types.Type, new: Lanes, value: ir.Value) -> ir.Value:
    lanes = _operand(context, builder, old, value, new)
    if isinstance(lanes, Vector):
        if not new.is_complex:
            return lanes.converted(new.vector.element).value
        lanes = Complex(*lanes.matched(0))
    parts = (part.converted(new.vector.element) for part in (lanes.real, lanes.imag))
    return closed(builder, Complex(*parts))


def opened(builder: Any, kind: Lanes, value: ir.Value) -> Any:
    """From numba's value to one that has operators."""
    if kind.is_complex:
        return Complex(*(Vector(builder, builder.extract_value(value, part)) for part in (0, 1)))
    return Vector(builder, value)


def closed(builder: Any, result: Any) -> ir.Value:
    if isinstance(result, Complex):
        pair = ir.LiteralStructType([result.real.value.type] * 2)(None)
        pair = builder.insert_value(pair, result.real.value, 0)
        return builder.insert_value(pair, result.imag.value, 1)
    return result.value if isinstance(result, Vector) else result


def formula(function: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> Any:
        lanes = [kind for kind in kinds if isinstance(kind, Lanes)]
        numbers = (kind for kind in lanes if kind.number != types.boolean)
        like = next(numbers, Lanes(types.float32, lanes[0].width))
        pairs = zip(kinds, values, strict=True)
        return function(*(_operand(context, builder, *pair, like) for pair in pairs))

    def result_type(*kinds: types.Type) -> Any:
        if not any(isinstance(kind, Lanes) for kind in kinds):
            return None
        # It is found by a trial run, whose instructions are dropped.
        context, plain = cpu_target.target_context, [types.unliteral(kind) for kind in kinds]
        trial = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "trial")
        builder = ir.IRBuilder(trial.append_basic_block())
        blanks = [context.get_constant_undef(kind) for kind in plain]
        return type_of(emit(context, builder, plain, blanks))(*plain)

    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> ir.Value:
        result = emit(context, builder, signature.args, values)
        if isinstance(result, tuple):
            members = [closed(builder, member) for member in result]
            return context.make_tuple(builder, signature.return_type, members)
        return closed(builder, result)

    # numba binds each call to this, and parsing an operator's anew each time is slow.
    result_type.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: result_type)
    for before in range(function.__code__.co_argcount if hasattr(function, "__code__") else 2):
        lower_builtin(function, *[types.Number] * before, Lanes, types.VarArg(types.Any))(lower)
    return function


def _operand(context: Any, builder: Any, kind: types.Type, value: ir.Value, like: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return opened(builder, kind, value)
    return Vector.filled(builder, context.cast(builder, value, kind, like.part), like.width)


def type_of(result: Any) -> types.Type:
    if isinstance(result, tuple):
        return types.Tuple([type_of(member) for member in result])
    numbers = {element: number for number, element in _ELEMENTS.items()}
    if isinstance(result, Complex):
        return Lanes(_COMPLEX[numbers[result.real.element]], result.real.width)
    if isinstance(result, Vector):
        return Lanes(numbers[result.element], result.width)
    return numbers[result.type]


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "iadd",
    "isub",
    "imul",
    "itruediv",
    "neg",
    "lt",
    "gt",
):
    formula(getattr(operator, _name))
formula(abs)
