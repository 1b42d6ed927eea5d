"""What the words in a table mean: names of columns, their units, and labels of nodes and links."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence

from nsb_gym.network.files.document import Document
from nsb_gym.network.files.numbers import counts_up, is_number, without_zero_fraction
from nsb_gym.network.model import Network
from nsb_gym.text import from_csv_text, shown

_END = "(node)?(id|name|label)?"
_SOURCE = re.compile(f"(node)?(source|src|from|origin|sender|transmitter|tx){_END}")
_TARGET = re.compile(f"(node)?(target|tgt|dst|dest|destination|to|receiver|rx){_END}")
_RANKS = {"source": 0, "target": 0, "tx": 2, "rx": 2}
TIME = re.compile("(frame|arrival)?(t|ts|date|(date)?time(stamp)?|epoch|sec(ond)?)(epoch|[mun]?s)?")
_NEARLY = {"packet": "packets", "alt": "z", "altitude": "z", "elevation": "z", "height": "z"}
_NEARLY |= {"via": "route", "relay": "route"}
_BACKWARDS = re.compile(r"(?i)<(?!.*>)|←|[\W_]from[\W_](?!.*[\W_]to[\W_])")
_WORD = re.compile(r"[^\W_]+")
_LENGTH_UNIT = re.compile(r"[(\[_](k?m|ft)\W?$")
_OTHER_UNIT = re.compile(r"(?i)[(\[][kmg]?(b|bits?|bytes?|dbm?|pps)(/s)?[)\]]|bps\b|/s(ec)?\b")


def plain_name(cell: str) -> str:
    """Reduce a header cell to lower-case letters and digits, without a unit in brackets."""
    return re.sub(r"\s[(\[].*|(?<=\w)[(\[]\D.*|[\W_]", "", cell[:100].casefold())


def check_units(document: Document, line: int, cells: Iterable[str]) -> None:
    """Question the units in the names of the columns that are read, since none is converted."""
    names = [cell[:100] for cell in cells]
    if name := next(filter(_OTHER_UNIT.search, names), None):
        document.note(f"read {shown(name)} as a plain count, in spite of its unit")
    if len({unit for name in names for unit in _LENGTH_UNIT.findall(name)}) > 1:
        raise document.expected("coordinates in one unit", line)


def note_unused(document: Document, cells: list[str], keys: Collection[str]) -> None:
    """Report each column that was not read, though its name is nearly one of `keys`."""
    for cell in cells:
        name = plain_name(cell)
        if (key := _NEARLY.get(name, name)) in keys:
            document.note(f"ignored the column {shown(cell)}; rename it {key} to use it")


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


def node_label(network: Network, cell: str) -> str:
    """Return a cell as the network spells that node, if a spreadsheet or a script changed it."""
    as_tuple = ", ".join(part.strip() for part in cell.split(","))
    spellings = cell, from_csv_text(cell), without_zero_fraction(cell), as_tuple
    return next((text for text in spellings if network.find_node(text) >= 0), cell)


class PairNames:
    """Matches columns to pairs of nodes, by names such as `a-b`, `B->A` or `link (a, b)`."""

    def __init__(self, nodes: Sequence[Hashable], pairs: list[list[int]], directed: bool) -> None:
        self._directed = directed
        self._names = [f"{nodes[u]}-{nodes[v]}" for u, v in pairs]
        self._known = set(_WORD.findall(" ".join(self._names).casefold()))
        self._pairs: dict[tuple[int, str, bool], set[int]] = {}
        for pair, (u, v) in enumerate(pairs):
            for key in self._keys(self._names[pair], False) + self._keys(
                f"{nodes[v]}-{nodes[u]}", True
            ):
                self._pairs.setdefault(key, set()).add(pair)

    def columns(self, cells: list[str]) -> dict[int, int]:
        """Map each column to its pair, if the closest spelling that fits any fits only one."""
        keys = (self._keys(cell, bool(_BACKWARDS.search(cell[:200]))) for cell in cells)
        fits = (next(filter(None, map(self._pairs.get, own)), set()) for own in keys)
        return {column: min(pairs) for column, pairs in enumerate(fits) if len(pairs) == 1}

    def match(self, document: Document, line: int, cells: list[str], rest: list[int]) -> list[int]:
        """Return the one column of each pair, and report any of `rest` that names none."""
        found = self.columns(cells)
        counts = Counter(found.values())
        if name := next((name for i, name in enumerate(self._names) if counts[i] != 1), None):
            raise document.expected(
                f"a header that names {shown(name)} once, like the other links", line
            )
        if others := [cells[column] for column in rest if column not in found]:
            document.note(f"ignored {shown(', '.join(others))}, which names no link")
        return sorted(found, key=found.__getitem__)

    def note_unnamed(self, document: Document, line: int, header: list[str]) -> None:
        """Report going by position, under a header or comment that may mean another order."""
        above = (_WORD.findall(text.casefold()) for text in document.above(line).split("\n"))
        mentions = max(sum(word in self._known for word in words) for words in above)
        is_numbered = not header or counts_up([re.sub(r"^\D+", "", name) for name in header])
        if not is_numbered or mentions >= 2 * len(self._names):
            example = shown(self._names[0])
            document.note(f"took the columns by position, as none has a name like {example}")

    def _keys(self, name: str, backwards: bool) -> list[tuple[int, str, bool]]:
        found = [] if is_number(name) else _WORD.findall(name)
        words = " ".join(w for w in found if w.isdecimal() or w.casefold() in self._known)
        spellings = [from_csv_text(name), *[words, words.casefold()] * (" " in words)]
        return [(*key, backwards and self._directed) for key in enumerate(spellings)]
