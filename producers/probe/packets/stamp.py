"""STAMP test packets (RFC 8762), in unauthenticated mode. Times are Unix nanoseconds.

TWAMP Light (RFC 5357) has the same fields, but for the session and three last bytes of zeros.
"""

import struct
from typing import NamedTuple

SIZE = 44
GOODBYE = b"sak: no more replies"  # too short to be taken for a test packet

_REQUEST = struct.Struct("!IQHH")
_REPLY = struct.Struct("!IQHHQIQH2xB")
_EXTRA_PADDING = struct.Struct("!BBH")  # RFC 8972: flags, type, length
_UNRECOGNISED, _PADDING_TYPE = 0x80, 1

_SECOND = 10**9
_NTP_TO_UNIX = 2_208_988_800 * _SECOND
_ERROR_ESTIMATE = 0x0001  # an unsynchronised clock, in NTP's format
_PTP_FORMAT = 0x4000


class Request(NamedTuple):
    sequence: int
    timestamp: int  # as it was on the wire, to be sent back
    error_estimate: int
    session: int
    tail: bytes  # what the reply needs after its fields, to be as long


class Reply(NamedTuple):
    sequence: int  # the request's
    held_ns: int  # how long the reflector kept it
    number: int  # the reflector's own count of its replies, or a copy of `sequence`
    arrived_ns: int  # by the reflector's clock, from any epoch
    arrived_ttl: int


def parse(packet: bytes) -> Request | Reply | None:
    """Both kinds come to one port. A request is padded with zeros, or with random bytes."""
    if len(packet) < _REPLY.size:
        return None
    # A reply has its request's error estimate here, and then zeros.
    is_random = int.from_bytes(packet[36:38]) != _ERROR_ESTIMATE and any(packet[38:40])
    if is_random or not any(packet[_REQUEST.size : _REPLY.size]):
        tail = bytes(min(len(packet), SIZE) - _REPLY.size) + packet[SIZE:]
        return Request._make((*_REQUEST.unpack_from(packet), tail))
    number, sent, error_estimate, _, received, sequence, _, _, ttl = _REPLY.unpack_from(packet)
    if error_estimate & _PTP_FORMAT:
        arrived_ns = _from_ptp(received)
        return Reply(sequence, _from_ptp(sent) - arrived_ns, number, arrived_ns, ttl)
    ticks = (sent - received) % 2**64  # NTP's seconds wrap in 2036
    return Reply(sequence, ticks * _SECOND >> 32, number, received * _SECOND >> 32, ttl)


def request(sequence: int, sent_ns: int, session: int = 1, length: int = SIZE) -> bytes:
    packet = _REQUEST.pack(sequence, _to_ntp(sent_ns), _ERROR_ESTIMATE, session).ljust(SIZE, b"\0")
    if (padding := length - SIZE - _EXTRA_PADDING.size) >= 0:
        packet += _EXTRA_PADDING.pack(_UNRECOGNISED, _PADDING_TYPE, padding)
    return packet.ljust(length, b"\0")


def reply(to: Request, number: int, ttl: int, received_ns: int, sent_ns: int) -> bytes:
    fields = _REPLY.pack(
        number % 2**32,
        _to_ntp(sent_ns),
        _ERROR_ESTIMATE,
        to.session,
        _to_ntp(received_ns) or 1,  # never all zeros, which would make it a request
        to.sequence,
        to.timestamp,
        to.error_estimate,
        ttl,
    )
    return fields + to.tail


def unpadded(request: Request) -> Request:
    return request._replace(tail=request.tail[: SIZE - _REPLY.size])


def quoted_sequence(quote: bytes) -> int | None:
    """The sequence number in what an ICMP error quotes of a request, if it quotes that much."""
    return int.from_bytes(quote[:4]) if len(quote) >= 4 else None


def _to_ntp(unix_ns: int) -> int:
    return ((unix_ns + _NTP_TO_UNIX) << 32) // _SECOND % 2**64


def _from_ptp(timestamp: int) -> int:
    seconds, nanoseconds = divmod(timestamp, 2**32)
    return seconds * _SECOND + nanoseconds
