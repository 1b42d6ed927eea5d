"""Writing a file so that a reader finds the old contents or the new, never a part."""

import os
import shutil
from pathlib import Path

from nsb_gym.errors import InputError
from nsb_gym.text.escapes import terminal_text


def write_atomically(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Replace the file at `path` with `data`, making its folder if need be.

    Text is written as UTF-8 with its line ends unchanged. An existing file keeps its permissions,
    and a symbolic link keeps pointing where it did.
    """
    content = data.encode() if isinstance(data, str) else data
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            given.write_bytes(content)  # A pipe or device is written to, never replaced.
        else:
            _replace(Path(os.path.realpath(given)), content)
    except OSError as error:
        raise InputError(f"cannot write {terminal_text(path)}: {error.strerror}") from error


def _replace(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
