"""The file of peers, read again whenever it has changed and come to rest."""

import time
from pathlib import Path

from pipeline.errors import InputError
from pipeline.records.text import read_text
from producers.probe.listing.peers import Peer, parse_peers

_POLL_SECONDS = 0.3
_CUT_SHORT_SECONDS = 5.0  # how long a file that looks unfinished is given to grow

_Version = tuple[int, ...]


class PeersFile:
    def __init__(self, path: Path, interface: str | None) -> None:
        self.path, self._interface = path, interface
        self._version, self._text = self._look(), ""
        self._can_be_read_again = path.is_file()  # which a pipe cannot
        self._asked = False

    def read(self) -> list[Peer]:
        text = read_text(self.path)
        peers = list(parse_peers(text, str(self.path), self._interface))
        if self._text.strip() and not peers:
            raise InputError(f"{self.path} lists no peers")
        self._text = text if peers else ""
        return peers

    def ask_to_read(self) -> None:
        """Safe in a signal handler, and from any thread."""
        self._asked = True

    def wait_for_change(self) -> None:
        """Blocks until the file should be read."""
        seen, due = self._version, None
        while not (self._asked and self._can_be_read_again):
            time.sleep(_POLL_SECONDS)
            if (version := self._look()) != seen and self._can_be_read_again:
                seen, due = version, time.monotonic() + _CUT_SHORT_SECONDS * self._looks_cut_short()
            elif due is not None and time.monotonic() >= due:
                break
        self._version, self._asked = self._look(), False

    def _look(self) -> _Version:
        """By its path, which follows renames and symbolic links as a watch on the file cannot."""
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def _looks_cut_short(self) -> bool:
        """A line that stops early may still parse, as 10.0.0.1 does for 10.0.0.12."""
        try:
            text = read_text(self.path)
        except InputError:
            return True
        lost_its_end = self._text.endswith("\n") and not text.endswith("\n")
        return lost_its_end or len(text) < len(self._text) / 2
