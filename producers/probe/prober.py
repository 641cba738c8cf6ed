"""Probes the peers of a list, and keeps up with the list as it changes."""

import asyncio
import logging
import sys
import time
from collections.abc import Sequence

from pipeline.errors import InputError, SakError
from pipeline.records.names import printable
from pipeline.tasks import first_to_finish, in_thread
from producers.probe.crew import Crew
from producers.probe.listing.peers import Peer
from producers.probe.listing.peers_file import PeersFile
from producers.probe.listing.roster import Roster
from producers.probe.output.notices import notice
from producers.probe.output.reporter import Emit
from producers.probe.plan import Plan

log = logging.getLogger(__name__)

# A list reaches its hosts one by one, so for a while they disagree about who is in it.
_STILL_ANSWERED_SECONDS = 3600.0
_TIDY_SECONDS = 60.0


class Prober:
    """Making one opens its ports; `run` uses and closes them."""

    def __init__(
        self,
        plan: Plan,
        given: Sequence[Peer],
        file: PeersFile | None = None,
        fanout: int | None = None,
    ) -> None:
        if sys.platform != "linux":
            raise SakError(
                "sak probe needs Linux: elsewhere it cannot trace routes or read the kernel's "
                "receive times without privilege. Pipe ping or fping into `sak send -` instead"
            )
        self._plan, self._given, self._file, self._fanout = plan, given, file, fanout
        self.roster = Roster.first(self._listed(), plan.name, fanout)
        self._crew = Crew(plan, self.roster)
        self._removed: dict[str, float] = {}  # addresses, and until when they are answered
        self._complaint = ""

    async def run(self, emit: Emit) -> None:
        """Probe until cancelled. `emit` must not block."""
        try:
            while True:
                before = self.roster
                with self._crew.listening():
                    following = self._follow_list(emit)
                    await first_to_finish(following, self._crew.run(), self._forget_removed())
                self._start_afresh(before, emit)
        except asyncio.CancelledError:
            if not self.roster.has_left:
                emit(notice(self.roster.name, None, "paused"))
            raise

    def _listed(self) -> list[Peer]:
        return [*self._given, *(self._file.read() if self._file else ())]

    async def _follow_list(self, emit: Emit) -> None:
        """Returns when this host's own name or address has changed."""
        self._warn_of_own_port()
        self._admit()
        await self._crew.follow(self.roster.probed, emit)
        while True:
            before, self.roster = self.roster, await self._next_roster()
            gone = before.answered.union(self._crew.in_use) - self.roster.answered
            self._removed |= dict.fromkeys(gone, time.monotonic() + _STILL_ANSWERED_SECONDS)
            self._admit()
            _log_change(before, self.roster)
            if _identity(before) != _identity(self.roster):
                names = {peer.name for peer in self.roster.probed}
                staying = tuple(peer for peer in before.probed if peer.name in names)
                await self._crew.follow(staying, emit)
                return
            await self._crew.follow(self.roster.probed, emit)
            if self.roster.has_left and not before.has_left:
                emit(notice(self.roster.name, None, "ended"))

    async def _next_roster(self) -> Roster:
        while self._file:
            await in_thread(self._file.wait_for_change)
            try:
                roster = await in_thread(lambda: self.roster.revised(self._listed(), self._fanout))
                if _identity(roster) == _identity(self.roster):
                    self._crew.open_for(roster)
            except InputError as error:
                self._complain(error)
            else:
                self._complaint = ""
                if roster != self.roster:
                    return roster
        return await asyncio.Future[Roster]()

    def _start_afresh(self, before: Roster, emit: Emit) -> None:
        try:
            self._crew = Crew(self._plan, self.roster)
        except InputError as error:
            self._complain(error)
            self.roster = before
        else:
            if before.name != self.roster.name:
                emit(notice(before.name, None, "ended"))
            return
        self._crew = Crew(self._plan, before)

    def _complain(self, error: InputError) -> None:
        if str(error) != self._complaint:
            self._complaint = str(error)
            log.warning("%s; the old list of peers is kept", printable(self._complaint))

    def _warn_of_own_port(self) -> None:
        if (own := self.roster.own) and own.port not in (None, self._plan.port):
            log.warning(
                "this host is listed with port %d, but answers on %d; see --port",
                *(own.port, self._plan.port),
            )

    def _admit(self) -> None:
        self._crew.admit(self.roster.answered.union(self._removed))

    async def _forget_removed(self) -> None:
        while True:
            await asyncio.sleep(_TIDY_SECONDS)
            now = time.monotonic()
            self._removed = {at: until for at, until in self._removed.items() if until > now}
            self._admit()


def _identity(roster: Roster) -> tuple[str, str | None]:
    return roster.name, roster.own_address


def _log_change(before: Roster, now: Roster) -> None:
    if now.has_left:
        log.info("this host is no longer listed; it only answers")
        return
    old, new = set(before.probed), set(now.probed)
    log.info(
        "the list has changed: %s probes %d, with %d new and %d gone",
        *(printable(now.name), len(new), len(new - old), len(old - new)),
    )
