"""What differs between Linux's IPv4 and IPv6 sockets."""

import socket
from typing import NamedTuple

# From Linux's headers; Python does not name them all.
_IP_PKTINFO, _IP_MTU_DISCOVER, _IP_RECVERR, _IP_RECVTTL, _IP_RECVTOS = 8, 10, 11, 12, 13
_IPV6_MTU_DISCOVER, _IPV6_RECVERR, _IPV6_DONTFRAG, _IPV6_AUTOFLOWLABEL = 23, 25, 62, 70
_PMTUDISC_PROBE = 3  # never fragment, and ignore what the kernel has learnt of the path's MTU


class Dialect(NamedTuple):
    level: int
    header_bytes: int
    options: dict[int, int]
    set_ttl: int
    ttl: int
    traffic_class: int
    packet_info: int
    error: int
    icmp_origin: int
    time_exceeded: int
    unreachable: int
    offender: slice  # where an error holds its sender's address
    interface: slice  # where packet information holds the interface's number


DIALECTS = {
    socket.AF_INET: Dialect(
        level=socket.IPPROTO_IP,
        header_bytes=20,
        options={
            _IP_RECVERR: 1,
            _IP_RECVTTL: 1,
            _IP_RECVTOS: 1,
            _IP_PKTINFO: 1,
            _IP_MTU_DISCOVER: _PMTUDISC_PROBE,
        },
        set_ttl=socket.IP_TTL,
        ttl=socket.IP_TTL,
        traffic_class=socket.IP_TOS,
        packet_info=_IP_PKTINFO,
        error=_IP_RECVERR,
        icmp_origin=2,
        time_exceeded=11,
        unreachable=3,
        offender=slice(20, 24),
        interface=slice(0, 4),
    ),
    socket.AF_INET6: Dialect(
        level=socket.IPPROTO_IPV6,
        header_bytes=40,
        options={
            _IPV6_RECVERR: 1,
            socket.IPV6_RECVHOPLIMIT: 1,
            socket.IPV6_RECVTCLASS: 1,
            socket.IPV6_RECVPKTINFO: 1,
            _IPV6_MTU_DISCOVER: _PMTUDISC_PROBE,
            _IPV6_DONTFRAG: 1,
            _IPV6_AUTOFLOWLABEL: 0,  # the kernel's labels may vary within a flow
        },
        set_ttl=socket.IPV6_UNICAST_HOPS,
        ttl=socket.IPV6_HOPLIMIT,
        traffic_class=socket.IPV6_TCLASS,
        packet_info=socket.IPV6_PKTINFO,
        error=_IPV6_RECVERR,
        icmp_origin=3,
        time_exceeded=3,
        unreachable=1,
        offender=slice(24, 40),
        interface=slice(16, 20),
    ),
}
