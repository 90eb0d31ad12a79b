"""Sine, arctangent and exponential as plain arithmetic, so that a loop over them vectorises.

Each is a Taylor series on a reduced argument, with a relative error under 1e-12. The loop's kernel
needs ``error_model="numpy"``, or each division would test for zero.
"""

import math

import numpy as np

from numerics.jit import kernel

_SINC = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
_ARCTAN = tuple((-1) ** n / (2 * n + 1) for n in range(14, -1, -1))
_EXP = tuple(1 / math.factorial(n) for n in range(11, -1, -1))
_TAN_PI_8, _LN_2 = math.tan(math.pi / 8), math.log(2)
_LEAST_EXPONENT = -700.0  # the last power of two is then still a normal number
_EXPONENT_BIAS, _MANTISSA_BITS = 1023, 52  # IEEE 754


@kernel(fastmath={"contract"}, forceinline=True)
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@kernel(inline="always")
def sinc_and_cosine(x: float) -> tuple[float, float]:
    """``sin(x) / x`` and ``cos(x)``, for `x` within ±π/2."""
    return _series(_SINC, x * x), _series(_COSINE, x * x)


@kernel(inline="always")
def arctan2(y: float, x: float) -> float:
    """As `math.atan2`."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y))
    is_steep = small > _TAN_PI_8 * large
    ratio = (small - large if is_steep else small) / (
        (small + large if is_steep else large) + 1e-300
    )
    angle = ratio * _series(_ARCTAN, ratio * ratio) + (math.pi / 4 if is_steep else 0.0)
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@kernel(inline="always")
def decay(x: float) -> float:
    """``exp(x)`` for `x` up to 0. It is 0 where that is under 1e-304, and for NaN."""
    is_tiny = not x > _LEAST_EXPONENT
    held = 0.0 if is_tiny else x
    power = np.rint(held / _LN_2)
    scale = np.int64((np.int64(power) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
    value = _series(_EXP, held - power * _LN_2) * scale
    return 0.0 if is_tiny else value
