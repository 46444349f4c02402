"""LLVM's vectors with Python's operators. Arithmetic on them emits instructions."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

INDEX = ir.IntType(32)


def _operator(instruction: str, *, reflected: bool = False) -> Any:
    def apply(self: "Vector", other: Any) -> "Vector":
        if isinstance(other, Complex):
            return NotImplemented
        operands = [vector.value for vector in self.matched(other)]
        emit = getattr(
            self.builder, instruction.removeprefix("f") if self.is_whole else instruction
        )
        return Vector(self.builder, emit(*(operands[::-1] if reflected else operands)))

    return apply


@dataclass(frozen=True)
class Vector:
    """Of floats, whole numbers or truth values."""

    builder: ir.IRBuilder
    value: ir.Value

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)
    __lshift__, __rshift__ = _operator("shl"), _operator("ashr")

    @classmethod
    def filled(cls, builder: ir.IRBuilder, scalar: ir.Value, width: int) -> "Vector":
        first = builder.insert_element(ir.VectorType(scalar.type, width)(None), scalar, INDEX(0))
        return cls(builder, first).picked([0] * width)

    @property
    def width(self) -> int:
        return self.value.type.count

    @property
    def element(self) -> ir.Type:
        return self.value.type.element

    @property
    def is_whole(self) -> bool:
        return isinstance(self.element, ir.IntType)

    @property
    def is_double(self) -> bool:
        return isinstance(self.element, ir.DoubleType)

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Vector":
        return self.function("fabs")

    def __gt__(self, other: Any) -> "Vector":
        left, right = self.matched(other)
        return Vector(self.builder, self.builder.fcmp_ordered(">", left.value, right.value))

    def __lt__(self, other: Any) -> "Vector":
        return self.matched(other)[1] > self

    def matched(self, other: Any) -> tuple["Vector", "Vector"]:
        """Both at the greater precision. A plain number takes this vector's."""
        if not isinstance(other, Vector):
            number = self.element(other if self.is_whole else float(other))
            return self, Vector(self.builder, self.value.type([number] * self.width))
        element = other.element if other.is_double else self.element
        return self.converted(element), other.converted(element)

    def converted(self, element: ir.Type) -> "Vector":
        if element == self.element:
            return self
        builder = self.builder
        if isinstance(element, ir.IntType):
            return self._cast(builder.trunc if self.is_whole else builder.fptosi, element)
        if self.is_whole:
            return self._cast(builder.sitofp, element)
        return self._cast(builder.fptrunc if self.is_double else builder.fpext, element)

    def viewed(self, element: ir.Type) -> "Vector":
        """The same bits."""
        return self._cast(self.builder.bitcast, element)

    def picked(self, lanes: Any, following: "Vector | None" = None) -> "Vector":
        """Some lanes of this vector and the one following."""
        order = ir.VectorType(INDEX, len(lanes))([INDEX(lane) for lane in lanes])
        value = self.builder.shuffle_vector(self.value, (following or self).value, order)
        return Vector(self.builder, value)

    def function(self, name: str) -> "Vector":
        """One of LLVM's own, such as "sqrt"."""
        kind = self.value.type
        name = f"llvm.{name}.v{self.width}f{64 if self.is_double else 32}"
        declared = self.builder.module.declare_intrinsic(name, (), ir.FunctionType(kind, [kind]))
        return Vector(self.builder, self.builder.call(declared, [self.value]))

    def _cast(self, instruction: Any, element: ir.Type) -> "Vector":
        return Vector(self.builder, instruction(self.value, ir.VectorType(element, self.width)))


@dataclass(frozen=True)
class Complex:
    """The real and imaginary parts are kept apart, so that products need no shuffling."""

    real: Vector
    imag: Vector

    def __add__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        real = self.real + other
        return Complex(real, self.imag.converted(real.element))

    def __mul__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(
                self.real * other.real - self.imag * other.imag,
                self.real * other.imag + self.imag * other.real,
            )
        return Complex(self.real * other, self.imag * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> "Complex":
        return self + -other

    def __rsub__(self, other: Any) -> "Complex":
        return -self + other

    def __truediv__(self, real: Vector) -> "Complex":
        return self * (1 / real)
