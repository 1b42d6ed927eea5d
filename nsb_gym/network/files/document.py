"""A decoded file with the user's options, and the wording that every reader shares."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from nsb_gym import limits
from nsb_gym.errors import InputError

_CHUNK = 2**16


@dataclass
class Document:
    r"""A file being read.

    Attributes:
        name: the path, as messages give it.
        text: the contents, with `\n` line ends.
        named: the user's own column name for any of packets, rate and capacity; "" ignores it.
        radio_range: the distance within which positions are linked, if given.
        format: the format that the user gave, if any. It turns off every guess at another.
        notes: what has been dropped or guessed so far.
    """

    name: str
    text: str
    named: Mapping[str, str] = field(default_factory=dict)
    radio_range: float | None = None
    format: str | None = None
    notes: list[str] = field(default_factory=list)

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

    def check_line_count(self) -> None:
        """Refuse, before parsing, a file with a line for each link that has too many lines."""
        if (count := self.text.count("\n")) > limits.MAX_LINES:
            raise self.error(f"{count:,} lines exceed the limit of {limits.MAX_LINES:,}")


def option(name: str, value: str) -> str:
    """Spell an option both for the command and for Python."""
    flag = f"{name}-column" if name in ("packets", "rate", "capacity") else name.replace("_", "-")
    literal = value if value.isupper() or value.isdigit() else f'"{value}"'
    return f"--{flag} {value or literal} (in Python, read_network(..., {name}={literal}))"
