"""Answers the STAMP and TWAMP Light requests that come to one port."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from producers.probe.packets import stamp
from producers.probe.packets.rates import TokenBucket
from producers.probe.packets.sockets import CannotSend, Datagram, Socket, TooLarge

REFLECTIONS_PER_SECOND = 200  # for each peer and flow

_MOST_SESSIONS = 128  # of one host
_GOODBYE_PORTS, _GOODBYE_COPIES = 4, 3


class _Sender:
    def __init__(self) -> None:
        self.allowance = TokenBucket(REFLECTIONS_PER_SECOND, REFLECTIONS_PER_SECOND)
        # By port and session, the latest last: how many replies it has had, and its last request.
        self.sessions: dict[tuple[int, int], tuple[int, Datagram]] = {}


class Reflector:
    """Numbers each session's replies from zero, so that a sender can tell which way lost one."""

    def __init__(self) -> None:
        self._senders: dict[str, _Sender] = {}

    def reflect(self, request: stamp.Request, datagram: Datagram, through: Socket) -> None:
        if (sender := self._senders.get(datagram.address)) is None:
            sender = self._senders[datagram.address] = _Sender()
        if not sender.allowance.take():
            return
        session = datagram.port, request.session
        number, _ = sender.sessions.pop(session, (0, None))
        sender.sessions[session] = number + 1, datagram._replace(payload=b"")
        if len(sender.sessions) > _MOST_SESSIONS:
            del sender.sessions[next(iter(sender.sessions))]
        figures = number, datagram.ttl, datagram.received_ns
        with suppress(CannotSend):
            try:
                through.answer(partial(stamp.reply, request, *figures), datagram)
            except TooLarge:  # for this host's interface, which is no loss in the network
                through.answer(partial(stamp.reply, stamp.unpadded(request), *figures), datagram)

    def dismiss(self, is_served: Callable[[str], bool], through: Socket) -> None:
        """Tell those who get no more replies, lest they take the silence for loss."""
        for address in [address for address in self._senders if not is_served(address)]:
            sessions = self._senders.pop(address).sessions.values()
            latest = {asked.port: asked._replace(dscp=0) for _, asked in reversed(sessions)}
            for asked in list(latest.values())[:_GOODBYE_PORTS] * _GOODBYE_COPIES:
                with suppress(CannotSend):
                    through.answer(lambda _: stamp.GOODBYE, asked)
