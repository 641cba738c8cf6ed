"""STAMP test packets (RFC 8762), in unauthenticated mode. Times are Unix nanoseconds."""

import struct
from typing import NamedTuple

SIZE = 44

_REQUEST = struct.Struct("!IQHH28x")
_REPLY = struct.Struct("!IQHHQIQH2xB3x")
_REQUEST_PADDING = bytes(28)

_SECOND = 10**9
_NTP_TO_UNIX = 2_208_988_800 * _SECOND
_ERROR_ESTIMATE = 0x0001  # an unsynchronised clock, in NTP's format
_PTP_FORMAT = 0x4000
_SESSION = 1


class Request(NamedTuple):
    sequence: int
    timestamp: int  # as it was on the wire, to be sent back
    error_estimate: int
    session: int


class Reply(NamedTuple):
    sequence: int  # the request's
    held_ns: int  # how long the reflector kept it


def parse(packet: bytes) -> Request | Reply | None:
    """Both kinds come to one port. A request has zeros where a reply has its figures."""
    if len(packet) < SIZE:
        return None
    if packet[16:SIZE] == _REQUEST_PADDING:
        return Request(*_REQUEST.unpack_from(packet))
    _, sent, error_estimate, _, received, sequence, *_ = _REPLY.unpack_from(packet)
    if error_estimate & _PTP_FORMAT:
        return Reply(sequence, _from_ptp(sent) - _from_ptp(received))
    ticks = (sent - received) % 2**64  # NTP's seconds wrap in 2036
    return Reply(sequence, ticks * _SECOND >> 32)


def request(sequence: int, sent_ns: int) -> bytes:
    return _REQUEST.pack(sequence, _to_ntp(sent_ns), _ERROR_ESTIMATE, _SESSION)


def reply(to: Request, ttl: int, received_ns: int, sent_ns: int) -> bytes:
    return _REPLY.pack(
        to.sequence,
        _to_ntp(sent_ns),
        _ERROR_ESTIMATE,
        to.session,
        _to_ntp(received_ns) or 1,  # never all zeros, which would make it a request
        to.sequence,
        to.timestamp,
        to.error_estimate,
        ttl,
    )


def quoted_sequence(quote: bytes) -> int | None:
    """The sequence number in what an ICMP error quotes of a request, if it quotes that much."""
    return int.from_bytes(quote[:4]) if len(quote) >= 4 else None


def _to_ntp(unix_ns: int) -> int:
    return ((unix_ns + _NTP_TO_UNIX) << 32) // _SECOND % 2**64


def _from_ptp(timestamp: int) -> int:
    seconds, nanoseconds = divmod(timestamp, 2**32)
    return seconds * _SECOND + nanoseconds
