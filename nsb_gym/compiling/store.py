"""The folder of cached machine code, which any number of processes and installations can share.

Each entry is one file, written atomically and checked when read. There is no index to cross.
"""

import contextlib
import hashlib
import os
import tempfile
import uuid
from pathlib import Path

import numba
from numba.misc.appdirs import user_cache_dir

MAX_BYTES = 256 * 2**20  # Beyond this, the files that have gone unused for longest are deleted.


def _folder() -> Path:
    """The first of numba's usual places that can be written to."""
    places = [
        Path(__file__).parent / "__pycache__",
        Path(user_cache_dir("numba", False), "nsb_gym"),
    ]
    if numba.config.CACHE_DIR:
        places.insert(0, Path(numba.config.CACHE_DIR, "nsb_gym"))
    for folder in places:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    raise OSError("there is nowhere to keep compiled code")


def read(name: str) -> bytes | None:
    """What was written under this name, or None if it is missing or damaged."""
    try:
        path = _folder() / f"{name}.kernel"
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
    path = _folder() / f"{name}.kernel"
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.write_bytes(_checksum(path, data) + data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _trim(path.parent)


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _trim(folder: Path) -> None:
    files = []
    for path in (*folder.glob("*.kernel"), *folder.glob("*.draft")):
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
