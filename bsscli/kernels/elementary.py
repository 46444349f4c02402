"""exp and log for use inside kernels, as polynomials: libm's would keep a loop from using SIMD.

Both are float32, and good to a few units in the last place.
"""

import numpy as np

from bsscli.kernels.jit import kernel

F32 = np.float32
MANTISSA_BITS = 23
SQRT_HALF_BITS = int(F32(np.sqrt(0.5)).view(np.int32))
LN2_HIGH, LN2_LOW = F32(0.693359375), F32(np.log(2) - 0.693359375)  # the first has few digits


@kernel
def exp(x: np.float32) -> np.float32:
    """For x up to 88. Gives 0 under -87, so no denormal numbers."""
    twos = np.rint(max(x, F32(-87)) * F32(1 / np.log(2)))
    r = x - twos * LN2_HIGH - twos * LN2_LOW
    series = F32(1 / 24) + r * (F32(1 / 120) + r * F32(1 / 720))
    series = F32(1) + r * (F32(1) + r * (F32(1 / 2) + r * (F32(1 / 6) + r * series)))
    power_of_two = np.int32((np.int32(twos) + 127) << MANTISSA_BITS).view(np.float32)
    return series * power_of_two if x > F32(-87) else F32(0)


@kernel
def log(x: np.float32) -> np.float32:
    """For positive, normal x."""
    bits = np.float32(x).view(np.int32)
    twos = np.int32((bits - SQRT_HALF_BITS) >> MANTISSA_BITS)
    mantissa = np.int32(bits - (twos << MANTISSA_BITS)).view(np.float32)  # 0.71 to 1.41
    s = (mantissa - F32(1)) / (mantissa + F32(1))
    square = s * s
    twice_atanh = s * (F32(2) + square * (F32(2 / 3) + square * (F32(2 / 5) + square * F32(2 / 7))))
    return F32(twos) * F32(np.log(2)) + twice_atanh
