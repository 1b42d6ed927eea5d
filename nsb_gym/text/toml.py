"""Reading TOML, the format of sweep specs and training recipes."""

import os
import re
import tomllib
from typing import Any

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.text.escapes import shown, terminal_text
from nsb_gym.text.reading import line_at, read_text

_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)$")
# Parsing a dotted key takes time and memory in the square of its length.
_LONG_KEY = re.compile(rf"(?<![-\w.\"'])(?:[-\w\"']++ *\. *){{{limits.MAX_NESTING}}}")

# What a line that TOML rejects may look like, and what its author needs to hear.
_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes"),
    (r"[\xa0\u200b\u202f]", "replace the invisible or non-breaking space with a plain one"),
    (r"=\s*[-+]?\d+,\d+\s*(#.*)?$", "write a decimal point, or put a list in [brackets]"),
    (r'"[^"]*\\', "write a path with / or in 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\[?\s*(?!true|false)[A-Za-z]", 'put text in "quotes"'),
    (r"^\s*[\w-]+\s*:", "write key = value"),
    (r"^[^=\[\]\"']*$", "start a title or comment with #"),
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML file in any encoding that `read_text` takes. Errors name the file and line."""
    text, name = read_text(path), terminal_text(path)
    too_deep = InputError(f"{name}: values are nested more than {limits.MAX_NESTING} deep")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(name, text, str(error)) from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{name}: a number has too many digits") from None
    if is_too_deep(document):
        raise too_deep
    return document


def is_too_deep(document: object) -> bool:
    """Tell whether lists and dicts are nested beyond `limits.MAX_NESTING`."""
    level = [document]
    for _ in range(limits.MAX_NESTING):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
        if not level:
            return False
    return True


def _syntax_error(name: str, text: str, message: str) -> InputError:
    place = _PLACE.search(message)
    number = int(place[1]) if place and place[1] else line_at(text, len(text.rstrip()))
    line = text.split("\n")[number - 1].strip(" \t")
    cause = terminal_text(_PLACE.sub("", message))
    hint = next((f"; {hint}" for shape, hint in _HINTS if re.search(shape, line[:500])), "")
    return InputError(
        f"{name}, line {number}: not valid TOML ({cause[0].lower()}{cause[1:]}) "
        f"in {shown(line)}{hint}"
    )
