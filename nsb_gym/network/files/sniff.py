"""Judging a table from its first lines: what separates its cells, and which line is the header."""

import re

from nsb_gym.network.files.numbers import is_number
from nsb_gym.text import shown

_SEPARATORS = "\t;,|"
_QUOTED = re.compile(r'"([^"]*)"')
_END = "(node)?(id|name|label)?"
_SOURCE = re.compile(f"(node)?(source|src|from|origin|sender|transmitter|tx){_END}")
_TARGET = re.compile(f"(node)?(target|tgt|dst|dest|destination|to|receiver|rx){_END}")
_RANKS = {"source": 0, "target": 0, "tx": 2, "rx": 2}
TIME = re.compile("(frame|arrival)?(t|ts|date|(date)?time(stamp)?|epoch|sec(ond)?)(epoch|[mun]?s)?")


def plain_name(cell: str) -> str:
    """Reduce a header cell to lower-case letters and digits, without a unit in brackets."""
    return re.sub(r"\s[(\[].*|(?<=\w)[(\[]\D.*|[\W_]", "", cell[:100].casefold())


def end_columns(cells: list[str], notes: list[str] | None = None) -> tuple[int, int] | None:
    """Return where a header has its source and its target, or None if it is no such header.

    Among several, `source` and `target` come first, and `tx` and `rx`, often counters, last.
    """
    names = [plain_name(cell) for cell in cells]
    order = sorted(range(len(names)), key=lambda index: _RANKS.get(names[index], 1))
    sources, targets = ([i for i in order if end.fullmatch(names[i])] for end in (_SOURCE, _TARGET))
    if not sources or not targets:
        return None
    if notes is not None and len(sources + targets) > 2 and not {"source", "target"} <= {*names}:
        taken = f"took {shown(cells[sources[0]])} and {shown(cells[targets[0]])} for the ends"
        notes.append(f"{taken}, though other columns could be; call them source and target")
    return sources[0], targets[0]


def find_separator(sample: list[str]) -> str | None:
    """Return what separates the cells of these lines, or None for runs of spaces.

    A header that names the source and target settles it. Otherwise it is the separator that the
    most lines hold, if at least half of those under any title do.
    """
    lines = [_QUOTED.sub(lambda quoted: plain_name(quoted[1]) or "_", line) for line in sample]
    lines = [re.sub(r"(?<=[,;])\t+", "", line.partition(" # ")[0].strip(" ")) for line in lines]
    holding = {
        mark: [line for line in lines if mark in line.rstrip("\t;, ")] for mark in _SEPARATORS
    }
    for mark in _SEPARATORS:
        if any(end_columns(line.split(mark)) for line in holding[mark]):
            return mark
    best = max(_SEPARATORS, key=lambda mark: len(holding[mark]))
    if not holding[best]:
        return None
    under_title = lines[lines.index(holding[best][0]) :]
    for line in lines[: -len(under_title)]:
        if end_columns(line.split()) and len(line.split()) == len(lines[-1].split()):
            return None
    is_usual = 2 * len(holding[best]) >= len(lines) or len(under_title) == len(holding[best]) > 1
    return best if is_usual and not _is_spaced(lines, holding[best], best) else None


def _is_spaced(lines: list[str], holding: list[str], separator: str) -> bool:
    """Tell whether spaces part the columns after all: tabs align, or commas lie within cells."""
    if separator == ",":
        words = [line.split() for line in holding]
        marked = [word for row in words for word in row if "," in word]
        if any(word != word.strip(",") for word in marked):
            return False
        if all(map(is_number, marked)):
            return all(len(r) > 2 or (len(r) == 2 and all(map(is_number, r))) for r in words)
        by_words, by_commas = ([line.split(mark) for line in lines] for mark in (None, ","))
        if len({len(row) for row in by_words}) > 1 or len(by_words[0]) < 2:
            return False
        is_plain = all(
            len(r) > 2 and "," in r[0] and "," in r[1] and is_number(r[2]) for r in words
        )
        return is_plain or _recurring(by_words) > _recurring(by_commas)
    if separator != "\t" or lines[0].startswith("\t"):
        return False
    by_spaces = {len(line.split()) for line in lines}
    by_tabs = {line.rstrip().count("\t") for line in lines}
    numeric = all(is_number(word) for line in lines for word in line.split())
    return len(by_spaces) == 1 and (numeric or len(by_tabs) > 1)


def _recurring(rows: list[list[str]]) -> int:
    """Count the labels that are in both of the first two columns, as the nodes of links are."""
    return len({row[0] for row in rows} & {cell for row in rows for cell in row[1:2]})
