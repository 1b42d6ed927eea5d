"""Keeping a folder to one run at a time. The lock ends with its process, however that ends."""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nsb_gym.errors import InputError
from nsb_gym.text import terminal_text

# The system's lock keeps out other processes only, and ends when any thread closes the file.
_held: set[Path] = set()
_held_guard = threading.Lock()


@contextmanager
def locked(folder: Path, lock_name: str, user: str) -> Iterator[None]:
    """Make the folder and hold it for the block, or say that a running `user` has it."""
    busy = InputError(
        f"{terminal_text(folder)} is in use by a running {user}; wait for it, or use another folder"
    )
    folder.mkdir(parents=True, exist_ok=True)
    path = folder.resolve() / lock_name
    with _held_guard:
        if path in _held:
            raise busy
        _held.add(path)
    try:
        with path.open("ab") as file:
            try:
                _lock(file.fileno())
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise busy from None
                raise InputError(
                    f"cannot lock {terminal_text(folder)}: {os.strerror(error.errno or 0)}; use a "
                    "folder on another file system"
                ) from None
            yield
    finally:
        _held.discard(path)


def _lock(descriptor: int) -> None:
    """The lock ends with this process. Unlike `flock`'s, it is not shared with forked workers."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
