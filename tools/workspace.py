"""What the lab and the fault run both set up before they start anything."""

import logging
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def workspace(keep: Path | None) -> Iterator[Path]:
    """A new folder, deleted afterwards unless it is `keep`. SIGTERM and SIGHUP act as Ctrl-C."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # it logs what it retries
    for ending in signal.SIGTERM, signal.SIGHUP:
        signal.signal(ending, signal.default_int_handler)
    if keep is None:
        with tempfile.TemporaryDirectory(prefix="sak-") as scratch:
            yield Path(scratch)
        return
    try:
        keep.mkdir(parents=True)
    except OSError as error:
        print(f"Cannot make {keep}: {error.strerror}.", file=sys.stderr)
        sys.exit(2)
    yield keep.resolve()
