"""Replacing a file, so that a failure leaves the old one whole."""

import errno
import os
import shutil
import sys
import tempfile
from pathlib import Path

from pipeline.errors import SakError

# Its folder is closed to us, or it is mounted by itself, as in a container.
_NOT_REPLACEABLE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY)


def write_whole(path: str, content: bytes) -> None:
    if path == "-":
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    target = Path(path)
    try:
        if not (target.is_file() and _replace(target.resolve(), content)):
            target.write_bytes(content)
    except OSError as error:
        raise SakError(f"cannot write {path}: {error.strerror}") from None


def _replace(target: Path, content: bytes) -> bool:
    try:
        with tempfile.TemporaryDirectory(prefix=".sak-", dir=target.parent) as folder:
            with (draft := Path(folder, target.name)).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            shutil.copymode(target, draft)
            os.chown(draft, target.stat().st_uid, target.stat().st_gid)
            draft.replace(target)
    except OSError as error:
        if error.errno in _NOT_REPLACEABLE:
            return False
        raise
    return True
