"""Escapes that keep a user's text, such as a node label, from being run or typeset."""

import re

# C0 and C1 controls, line and paragraph separators, bidirectional overrides, lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"'*(?:\s*[-=+@]|[\t\r\n])")
_SIGNED_NUMBER = re.compile(r"[-+]([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|~$&#]")
_LIGATURE = re.compile(r"([-',])(?=\1)")  # TeX would set two of these as a dash or a quote.
_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        # At the start of a table row, these would be read as part of the `\\` before them.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def terminal_text(value: object) -> str:
    r"""Spell out control characters (`\x1b`, `\n`), so that the text prints as one inert line.

    Brackets are left alone: give the result to rich as a `Text`, not as markup.
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(value))


def csv_text(value: object) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula. Numbers are untouched."""
    text = str(value)
    return "'" + text if _is_formula(text) else text


def from_csv_text(cell: str) -> str:
    """Undo `csv_text`."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def latex_text(value: object) -> str:
    """Escape text for a LaTeX paragraph or table cell."""
    return _LIGATURE.sub(r"\1{}", terminal_text(value).translate(_LATEX))


def markdown_text(value: object) -> str:
    """Escape text for a Markdown table cell."""
    return _MARKDOWN.sub(r"\\\g<0>", terminal_text(value))


def plot_text(value: object) -> str:
    """Escape text for matplotlib, which typesets `$x$` and hides `_x` from legends."""
    text = terminal_text(value).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def shown(value: object, width: int = 60) -> str:
    """Give a value as an error message quotes it: short, on one line, and text in double quotes."""
    try:
        text = str(value)
    except ValueError:  # Python declines to print an integer of thousands of digits.
        return "an enormous number"
    text = terminal_text(text if len(text) <= width else text[: width - 3] + "...")
    return f'"{text}"' if isinstance(value, str) else text


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)
