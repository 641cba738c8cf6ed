"""A compiled reader of plain decimal numbers, which rounds exactly as `float` does."""

import numpy as np
from numpy.typing import NDArray

from pipeline.jit import inlined

Bytes = NDArray[np.uint8]

_ZERO, _NINE, _MINUS, _POINT = b"09-."
_MOST_DIGITS = 18  # they fit in an int64
_POWERS = 10.0 ** np.arange(21)  # all exact


@inlined
def read_decimal(text: Bytes, at: int) -> tuple[float, int]:
    """The number at this position, and where it ends; -1 for anything but -?digits(.digits)?"""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += sign < 0
    first, mantissa, digits = at, 0, 0
    point = -1
    while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and point < 0):
        if text[at] == _POINT:
            point = at
        else:
            mantissa = 10 * mantissa + (text[at] - _ZERO)
            digits += mantissa != 0
        at += 1
    whole, places = (at - first, 0) if point < 0 else (point - first, at - point - 1)
    padded = whole > 1 and text[first] == _ZERO  # JSON forbids it
    if not whole or padded or point == at - 1 or digits > _MOST_DIGITS or places >= len(_POWERS):
        return 0.0, -1
    if mantissa == 0 and point < 0:
        return 0.0, at if sign > 0 else -1  # readers differ on the sign of -0
    return sign * _quotient(mantissa, _POWERS[places]), at


@inlined
def _quotient(mantissa: int, power: float) -> float:
    high = float(mantissa)
    quotient = high / power
    if mantissa <= 2**53:  # both are exact, so the one rounding is the right one
        return quotient
    # Otherwise correct it by the remainder, which Dekker's product gives without rounding.
    product = quotient * power
    (a, b), (c, d) = _halves(quotient), _halves(power)
    error = ((a * c - product) + a * d + b * c) + b * d
    return quotient + ((high - product - error) + (mantissa - int(high))) / power


@inlined
def _halves(number: float) -> tuple[float, float]:
    scaled = number * (2.0**27 + 1)
    high = scaled - (scaled - number)
    return high, number - high
