"""A decoded file with the user's options, and the wording that every reader shares."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.network.model import QUANTITIES
from nsb_gym.text import shown, terminal_text
from nsb_gym.text.reading import decode_text, read_bytes

ENDS_OPTION = "--source-column and --target-column (in Python, source= and target=)"
_CHUNK = 2**16
_ARRAY_FILE = re.compile(
    rb"(?s)\x93NUMPY|.{124}(\0\x01IM|\x01\0MI)|PK\x03\x04.{26}[^\0]{1,200}\.npy"
)
# GraphML, GML and JSON spend several lines on a link, so the limit on lines is not for them.
_NESTED = re.compile(rb'(?i)<(\w+:)?graphml|graph\s*\[|\A\W*\{\s*"|\A\W*\[\s*[\[{]')


@dataclass
class Document:
    r"""A file being read.

    Attributes:
        name: the path, as messages give it.
        text: the contents, with `\n` line ends.
        data: the contents of an array file, which has no text.
        is_guessed: whether the code page was guessed.
        named: the user's own column name for any of packets, rate and capacity; "" ignores it.
        ends: the user's own column names for the source and the target, if given.
        radio_range, variable: as `read_network` takes them.
        format: the format that the user gave, if any. It turns off every guess at another.
        notes: what has been dropped or guessed so far.
    """

    name: str
    text: str = ""
    data: bytes = b""
    is_guessed: bool = False
    named: Mapping[str, str] = field(default_factory=dict)
    ends: tuple[str, ...] = ()
    radio_range: float | None = None
    variable: str | None = None
    format: str | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: str | os.PathLike[str], encoding: str | None, **options: Any) -> Self:
        """Read a file. Its lines are counted before they are decoded, which takes more memory."""
        data, document = read_bytes(path), cls(terminal_text(path), **options)
        if _ARRAY_FILE.match(data):
            document.data = data
            return document
        if document.variable is not None:
            cause = f"only an array file has a variable such as {shown(document.variable)}"
            raise document.error(cause)
        count = data.count(b"\n") or data.count(b"\r")
        if count > limits.MAX_LINES and not _NESTED.search(data[:_CHUNK].replace(b"\0", b"")):
            raise document.error(f"{count:,} lines exceed the limit of {limits.MAX_LINES:,}")
        document.text, document.is_guessed = decode_text(data, encoding, document.name)
        return document

    def at(self, line: int) -> str:
        """Name a line of this file."""
        return f"{self.name}, line {line}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Build the error for this file, or for one of its lines."""
        return InputError(f"{self.name if line is None else self.at(line)}: {cause}")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line with its number from 1, holding only a few in memory at a time."""
        text, start, number = self.text, 0, 1
        while start < len(text):
            end = text.find("\n", start + _CHUNK)
            end = len(text) if end < 0 else end
            lines = text[start:end].split("\n")
            yield from enumerate(lines, number)
            start, number = end + 1, number + len(lines)


def option(name: str, value: str, reader: str = "read_network") -> str:
    """Spell an option both for the command and for Python."""
    flag = f"{name}-column" if name in QUANTITIES else name.replace("_", "-")
    literal = value if value.isupper() or value.isdigit() else f'"{value}"'
    return f"--{flag} {value or literal} (in Python, {reader}(..., {name}={literal}))"
