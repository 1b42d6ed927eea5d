"""The folder of cached machine code, which any number of processes and installations can share.

Each entry is one file, written atomically and checked when read. There is no index to cross.
"""

import contextlib
import hashlib
import os
import sys
import uuid
from pathlib import Path

import numba

MAX_BYTES = 256 * 2**20  # Beyond this, the files that have gone unused for longest are deleted.

# Code that calls a recursive function holds this symbol, and would crash the process that loads it.
UNRESOLVED = b".numba.unresolved$"


def folder() -> Path:
    """The first of numba's usual places that can be written to."""
    places = [Path(__file__).parent / "__pycache__", _user_folder() / "nsb_gym"]
    if numba.config.CACHE_DIR:
        places.insert(0, Path(numba.config.CACHE_DIR, "nsb_gym"))
    for place in places:
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            trial = _draft(place)  # On Windows, `tempfile` would try a denied folder for hours.
            trial.touch(exist_ok=False)
            trial.unlink()
            return place
    raise OSError("there is nowhere to keep compiled code")


def _user_folder() -> Path:
    variable, usual = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "~/Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    return Path(os.environ.get(variable) or os.path.expanduser(usual), "numba")  # noqa: PTH111


def _draft(place: Path) -> Path:
    return place / f"{uuid.uuid4().hex}.draft"


def read(name: str) -> bytes | None:
    """What was written under this name, or None if it is missing or damaged."""
    try:
        path = folder() / f"{name}.kernel"
        content = path.read_bytes()
    except OSError:
        return None
    checksum, data = content[:32], content[32:]
    if checksum != _checksum(path, data):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return data


def write(name: str, data: bytes) -> None:
    if UNRESOLVED in data:
        return
    path = folder() / f"{name}.kernel"
    draft = _draft(path.parent)
    try:
        draft.write_bytes(_checksum(path, data) + data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _trim(path.parent)


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _trim(place: Path) -> None:
    files = []
    for path in (*place.glob("*.kernel"), *place.glob("*.draft")):
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
