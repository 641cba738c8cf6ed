"""The file of --inventory, read again whenever it has changed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

from pipeline.errors import InputError
from pipeline.network.inventory import Inventory
from pipeline.records.names import printable
from producers.readers.tables.inventory import read_inventory

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5


class InventoryFile:
    """Raises InputError if the file is unusable at the start. Later, the last good one stays."""

    def __init__(self, name: str, encoding: str | None = None) -> None:
        if name == "-":
            raise InputError("--inventory must be a file, not standard input")
        self._name, self._encoding = name, encoding
        self._seen = self._tried = self._version()
        self._inventory = read_inventory(name, encoding)
        self._can_change = Path(name).is_file()  # a pipe is read once
        self._failed = False

    def current(self) -> Inventory:
        """The same object for as long as the table says the same. Any thread may ask."""
        return self._inventory

    @contextmanager
    def watched(self) -> Iterator[None]:
        """In a thread of its own, so that a large table or a slow disk holds up no samples."""
        stop = Event()

        def watch() -> None:
            while self._can_change and not stop.wait(_LOOK_SECONDS):
                self.look()

        Thread(target=watch, name="inventory", daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def look(self) -> None:
        """A change is read once two looks in a row agree, since its writer may not be done."""
        before, self._seen = self._seen, self._version()
        if self._seen != before or self._seen == self._tried:
            return
        self._tried = self._seen
        try:
            inventory = read_inventory(self._name, self._encoding)
        except InputError as error:
            log.warning("%s; the inventory stays as it was", printable(str(error)))
            self._failed = True
            return
        if self._version() != self._tried:  # written to meanwhile
            return
        if inventory != self._inventory:
            self._inventory = inventory
        elif not self._failed:
            return
        self._failed, count = False, f"{len(inventory.ports):,}"
        log.info("%s is read again; addresses listed: %s", printable(self._name), count)

    def _version(self) -> tuple[int, ...] | None:
        try:
            status = Path(self._name).stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
