"""The functions of lanes that kernels share."""

from typing import Any

from llvmlite import ir

from bsscli.kernels.lanes.vectors import INDEX, Complex, Vector
from bsscli.kernels.roles import role

SINGLE = ir.FloatType()
MANTISSA_BITS = 23
SQRT_HALF = 0x3F3504F3  # as the bits of a float32
DOUBLE_SQRT_HALF = 0x3FE6A09E667F3BCD
# Fitted for the least relative error: of (2^r - 1) / r within ±0.5, and of the logarithm of
# (1 + s) / (1 - s), divided by s, as a polynomial in s² within ±0.172.
EXP2_SERIES = (0.693146978, 0.24022242, 0.0555073376, 0.00967151798, 0.00132647423)
LOG2_SERIES = (2.88539129, 0.961470711, 0.598977225)

# Lets kernels call a function of lanes that has no loop or branch on their values. It is run as the
# kernel is compiled, and its arithmetic is pasted in. Plain numbers among its arguments fill all
# lanes, at the precision of the first lanes.
formula = role("formula")


@formula
def conj(z: Any) -> Any:
    return Complex(z.real, -z.imag)


@formula
def norm(z: Any) -> Any:
    """|z|²"""
    return z.real * z.real + z.imag * z.imag


@formula
def sqrt(x: Any) -> Any:
    return x.function("sqrt")


@formula
def where(condition: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(then, Complex):
        real = where(condition, then.real, otherwise.real)
        return Complex(real, where(condition, then.imag, otherwise.imag))
    then, otherwise = then.matched(otherwise)
    return Vector(then.builder, then.builder.select(condition.value, then.value, otherwise.value))


@formula
def maximum(x: Any, least: Any) -> Any:
    return where(x > least, x, least)


@formula
def sign(x: Any) -> Any:
    """1 or -1 by the sign bit of float32, so also for 0 and -0."""
    return ((x.viewed(INDEX) >> 31) * 2 + 1).converted(SINGLE)


@formula
def summed(x: Any) -> Any:
    """All lanes added up to a plain number."""
    while (half := x.width // 2) >= 1:
        x = x.picked(range(half)) + x.picked(range(half, 2 * half))
    return x.builder.extract_element(x.value, INDEX(0))


@formula
def exp2(x: Any) -> Any:
    """In float32, for x up to 127. It never falls below 2^-125, since denormal numbers are slow."""
    x = maximum(x.converted(SINGLE), -125)
    twos = x.function("rint")
    fraction = 1 + (x - twos) * _polynomial(EXP2_SERIES, x - twos)
    exponent = twos.converted(INDEX) << MANTISSA_BITS
    return (fraction.viewed(INDEX) + exponent).viewed(SINGLE)


@formula
def log2(x: Any) -> Any:
    """In float32, for x that are positive and not denormal. They may be float64."""
    whole, digits, least = INDEX, MANTISSA_BITS, SQRT_HALF
    if x.is_double:
        whole, digits, least = ir.IntType(64), 52, DOUBLE_SQRT_HALF
    bits = x.viewed(whole)
    twos = (bits - least) >> digits
    mantissa = (bits - (twos << digits)).viewed(x.element).converted(SINGLE)  # 0.71 to 1.41
    s = (mantissa - 1) / (mantissa + 1)
    return twos.converted(INDEX).converted(SINGLE) + s * _polynomial(LOG2_SERIES, s * s)


def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Any:
    first, *rest = coefficients
    return first + x * _polynomial(tuple(rest), x) if rest else first
