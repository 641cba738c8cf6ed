"""A compiled reader of ISO 8601 times, which rounds exactly as `datetime` does."""

import numpy as np

from pipeline.jit import inlined, kernel
from pipeline.records.bulk.decimals import Bytes, byte_at

_ZERO, _POINT, _SPACE, _T, _Z, _PLUS, _MINUS, _COLON = b"0. TZ+-:"
_SHAPE = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_DAYS_BEFORE = np.cumsum(np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]))


@kernel
def read_moment(text: Bytes, at: int) -> tuple[float, bool, int]:
    """Epoch seconds, whether a zone is given, and where the time ends; -1 for any other text.

    The text ends in a newline.
    """
    digits = 0
    for index in range(len(_SHAPE)):
        byte, shape = byte_at(text, at + index), _SHAPE[index]
        if shape == _ZERO and _ZERO <= byte <= _ZERO + 9:
            digits = 10 * digits + byte - _ZERO
        elif byte != shape and not (shape == _T and byte == _SPACE):
            return 0.0, False, -1
    year, month, day = digits // 10**10, digits // 10**8 % 100, digits // 10**6 % 100
    hour, minute, second = digits // 10**4 % 100, digits // 100 % 100, digits % 100
    if not (1970 <= year < 2100 and 1 <= month <= 12 and hour < 24 and max(minute, second) < 60):
        return 0.0, False, -1
    leap = year % 4 == 0
    if not 1 <= day <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2):
        return 0.0, False, -1
    days = 365 * (year - 1970) + (year - 1969) // 4
    days += _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    micros, at = (((days * 24 + hour) * 60 + minute) * 60 + second) * 10**6, at + len(_SHAPE)
    if byte_at(text, at) == _POINT and _ZERO <= byte_at(text, at + 1) <= _ZERO + 9:
        at, worth = at + 1, 10**5
        while _ZERO <= byte_at(text, at) <= _ZERO + 9:
            micros += worth * (byte_at(text, at) - _ZERO)
            at, worth = at + 1, worth // 10
    sign = byte_at(text, at)
    if sign != _PLUS and sign != _MINUS:
        return micros / 1e6, sign == _Z, at + (sign == _Z)
    hours, minutes, at = two_digits(text, at + 1), 0, at + 3
    if not 0 <= hours < 24:
        return 0.0, False, -1
    after_colon = at + (byte_at(text, at) == _COLON)
    if 0 <= two_digits(text, after_colon) < 60:
        minutes, at = two_digits(text, after_colon), after_colon + 2
    ahead = (hours * 60 + minutes) * 60 * 10**6
    return (micros - ahead if sign == _PLUS else micros + ahead) / 1e6, True, at


@inlined
def two_digits(text: Bytes, at: int) -> int:
    if _ZERO <= byte_at(text, at) <= _ZERO + 9 and _ZERO <= byte_at(text, at + 1) <= _ZERO + 9:
        return 10 * (byte_at(text, at) - _ZERO) + byte_at(text, at + 1) - _ZERO
    return -1
