"""A decoded file with the user's options, and the wording that every reader shares."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.network.attributes import choose_columns
from nsb_gym.network.listing import counted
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
# A count as in `Edges: 30`, `parse.edges="30"`, `30 links`, or the line under KONECT's first.
_DECLARED = (
    r"(?i)(?<![a-z_])(?:n|num|number_?of)?_?(?:{0})s[\"']?[ :=]+\"?(\d(?:,?\d){{,15}})"
    r"|\b(\d(?:,?\d){{,15}}) (?:{0})s\b(?! *[:=\d])|% *(?:bip|a?sym)\b.*\s+.?%\W*(\d{{1,15}})"
)
_DIRECTION = re.compile(r"(?i)\b(un)?directed\b(\W+(?:false|no|0)\b)?|% *(?:(bip|sym)|asym)\b")


@dataclass
class Document:
    """A file being read, with `read_network`'s options and what has been dropped or guessed."""

    name: str  # as messages give it
    text: str = ""
    data: bytes = b""  # the contents of an array file, which has no text
    is_guessed: bool = False  # the code page
    named: Mapping[str, str] = field(default_factory=dict)  # columns of packets, rate and capacity
    ends: tuple[str, ...] = ()  # columns of the source and the target
    radio_range: float | None = None
    variable: str | None = None
    format: str | None = None  # turns off every guess at another
    reader: str = "read_network"  # as advice names it
    notes: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: str | os.PathLike[str], encoding: str | None, **options: Any) -> Self:
        """Read a file. Its lines are counted before they are decoded, which takes more memory."""
        data, document = read_bytes(path), cls(terminal_text(path), **options)
        if _ARRAY_FILE.match(data):
            document.data = data
            return document
        if (name := document.variable) is not None:
            raise document.error(f"only an array file has a variable such as {shown(name)}")
        count = data.count(b"\n") or data.count(b"\r")
        if count > limits.MAX_LINES and not _NESTED.search(data[:_CHUNK].replace(b"\0", b"")):
            raise document.error(f"{count:,} lines exceed the limit of {limits.MAX_LINES:,}")
        document.text, document.is_guessed = decode_text(data, encoding, document.name)
        return document

    def at(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name if line is None else self.at(line)}: {cause}")

    def expected(self, what: str, line: int, advice: str = "") -> InputError:
        """Build the error that quotes a line, and says what it should hold."""
        found = " ".join(next(islice(self.lines(), line - 1, None), (0, ""))[1].split())
        return self.error(f"expected {what}, found {shown(found)}{advice}", line)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def doubt(self, cause: str, line: int | None = None) -> InputError:
        """Build the error that says what a table looks like, and how to read it as links anyway."""
        advice = f"if the rows are links, add the header source,target or use {ENDS_OPTION}"
        return self.error(f"{cause}; {advice}", line)

    def check_count(self, noun: str, declared: int, found: int, line: int) -> None:
        """Refuse a file that has fewer items than its format declares, and report one with more."""
        cause = f"declares {counted(declared, noun)}, but the file lists {found:,}"
        if declared > found:
            advice = "so it may be cut short; copy it again, or correct the count"
            raise self.error(f"this line {cause}, {advice}", line)
        if declared < found:
            self.note(f"line {line} {cause}")

    def note_count(self, noun: str, found: int, line: int) -> None:
        """Report a title, comment or attribute above `line` that declares more than were found."""
        names = "link|edge|arc" if noun == "link" else noun
        match = re.search(_DECLARED.format(names), self.above(line))
        if match and (count := int(match[match.lastindex or 0].replace(",", ""))) > found:
            self.note(f"declares {counted(count, noun)}, but lists only {found:,}")

    def says_undirected(self, line: int) -> bool:
        """Tell whether a title or comment above `line` calls the links undirected."""
        said = _DIRECTION.search(self.above(line))
        return bool(said and (said[3] or bool(said[1]) != bool(said[2])))

    def quantities(self, available: Collection[Any] = ()) -> dict[str, list[Any]]:
        """Find packets, rate and capacity among names. One that the user named must be there."""
        return choose_columns(available, self.named, self.name)

    def above(self, line: int) -> str:
        """Return the start of the text, up to a line."""
        return "\n".join(self.text[:_CHUNK].split("\n")[: line - 1])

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
