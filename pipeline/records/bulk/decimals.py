"""A compiled reader of plain decimal numbers, which rounds exactly as `float` does."""

import numpy as np
from numpy.typing import NDArray

from pipeline.jit import inlined, kernel

Bytes = NDArray[np.uint8]

_ZERO, _MINUS, _PLUS, _E = b"0-+e"
_ROOM_FOR_A_DIGIT = 9 * 10**17  # in an int64
_POWERS = 10.0 ** np.arange(21)  # all exact


@inlined
def read_decimal(text: Bytes, at: int, mark: int) -> tuple[float, int]:
    """The number here, and where it ends; -1 for anything but -?digits(.digits)?(e[-+]digits)?"""
    sign = -1.0 if byte_at(text, at) == _MINUS else 1.0
    first = at + (sign < 0)
    mantissa, point = _digits(text, first, 0)
    at, whole, places = point, point - first, 0
    if byte_at(text, point) == mark:
        mantissa, at = _digits(text, point + 1, mantissa)
        places = at - point - 1
    padded = whole > 1 and byte_at(text, first) == _ZERO  # JSON forbids it
    if not whole or padded or at == point + 1 or mantissa < 0:
        return 0.0, -1
    if byte_at(text, at) == _E and byte_at(text, at + 1) in (_MINUS, _PLUS):
        exponent, end = _digits(text, at + 2, 0)
        if end == at + 2 or not 0 <= exponent < 100:
            return 0.0, -1
        places, at = places + (exponent if byte_at(text, at + 1) == _MINUS else -exponent), end
    if not 0 <= places < len(_POWERS):
        return 0.0, -1
    if mantissa == 0 and not places:
        return 0.0, at if sign > 0 else -1  # readers differ on the sign of -0
    return sign * _quotient(mantissa, _POWERS[places]), at


@kernel
def byte_at(text: Bytes, at: int) -> int:
    # An unsigned index spares the check for one that counts from the end.
    return int(np.int64(text[np.uint64(at)]))


@inlined
def _digits(text: Bytes, at: int, mantissa: int) -> tuple[int, int]:
    """The mantissa with the digits from here added, or -1 if that overflows, and their end."""
    overflowed = mantissa < 0
    digit = byte_at(text, at) - _ZERO
    while digit >= 0 and digit <= 9:
        overflowed |= mantissa >= _ROOM_FOR_A_DIGIT
        mantissa = 10 * mantissa + digit
        at += 1
        digit = byte_at(text, at) - _ZERO
    return -1 if overflowed else mantissa, at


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
