"""The ends of links under a header that does not call them source and target."""

import re
from itertools import pairwise

from nsb_gym.network.files.document import ENDS_OPTION, Document
from nsb_gym.network.files.evidence import doubt
from nsb_gym.network.files.numbers import is_number, to_count, to_number
from nsb_gym.network.files.sniff import end_columns, plain_name
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.model import QUANTITIES
from nsb_gym.text import shown

Ends = tuple[int, int]

# Names for the ends that could also be the labels of two nodes.
_WEAK_ENDS = re.compile(r"u v|i j|start end|head tail|tail head|(node|vertex|id)[1a] \1[2b]")
_NODE_TABLE = re.compile("(node|vertex)?(id|name|label|) (node)?(label|name|type|role|group|class)")
_VALUE_NAMES = {*QUANTITIES, "weight", "w", "value", "cost", "distance", "dist", "length", "delay"}


def weak_ends(rows: list[Row]) -> Ends | None:
    """Find a header's `u` and `v` or the like, unless they label nodes, as over a matrix."""
    first, rest = rows[0].cells, [row.cells for row in rows[1:]]
    is_matrix = len(rest) >= min(len(first), 90) > 2 and not any(
        to_number(cell) for i, cells in enumerate(rest) for cell in cells[i : i + 1]
    )
    if not rest or is_matrix or any(map(is_number, first)):
        return None
    for at, names in enumerate(pairwise(map(plain_name, first))):
        if _WEAK_ENDS.fullmatch(" ".join(names)):
            is_label = any(cell in first[at : at + 2] for cells in rest for cell in cells)
            return None if is_label else (at, at + 1)
    return None


def given_ends(table: Table, rows: list[Row]) -> tuple[Row, bool, Ends]:
    """Return the first row, whether it is a header, and the columns that the user named."""
    document = table.document
    wanted = [name.casefold() for name in document.ends]
    if all(to_count(name) for name in wanted):
        header = table.find_header(end_columns)
        if not header and (
            not rows[0].cells[0] or weak_ends(rows) or is_own_header(rows, document)
        ):
            header = rows[0]
        names = [str(n + 1) for n in range(len((header or rows[0]).cells))]
    else:
        header = table.find_header(lambda cells: {*wanted} <= set(map(str.casefold, cells)))
        names = [cell.casefold() for cell in header.cells] if header else []
    first = header or rows[0]
    if any(names.count(name) != 1 for name in wanted):
        raise document.error(
            f"expected the columns {' and '.join(map(shown, document.ends))}, by name or counted "
            f"from 1, found {shown(', '.join(first.cells))}",
            first.line,
        )
    return first, header is not None, (names.index(wanted[0]), names.index(wanted[1]))


def _value_names(document: Document) -> set[str]:
    return _VALUE_NAMES | {plain_name(name) for name in document.named.values() if name}


def is_own_header(rows: list[Row], document: Document) -> bool:
    """Tell whether the first row is a header with names of the user's own for the ends."""
    first, rest = rows[0].cells, [row.cells for row in rows[1:]]
    if len(first) < 2 or any(map(is_number, first)):
        return False
    if not _value_names(document).isdisjoint(map(plain_name, first[2:])):
        return True
    if not rest or any(cell in first[:2] for cells in rest for cell in cells[:2]):
        return False
    if _NODE_TABLE.fullmatch(" ".join(map(plain_name, first[:2]))):
        return True
    numeric = [all(map(is_number, column)) for column in zip(*rest, strict=False)]
    if len(numeric) < 2 or not any(numeric):
        return False
    document.notes.append(f"took line {rows[0].line} for a header; name the ends source and target")
    return True


def unnamed_ends(header: Row, document: Document) -> Ends:
    names = [plain_name(cell) for cell in header.cells]
    if _WEAK_ENDS.fullmatch(" ".join(names[:2])):
        return 0, 1
    if _NODE_TABLE.fullmatch(" ".join(names[:2])) and names[0] != names[1]:
        raise doubt(document, "this looks like a table of nodes, with no links", header.line)
    values = _value_names(document)
    others = [index for index, name in enumerate(names) if name and name not in values]
    if len(others) != 2:
        raise document.error(
            f"cannot tell which of {shown(', '.join(header.cells))} are the ends of a link; "
            f"name those two columns source and target, or use {ENDS_OPTION}",
            header.line,
        )
    return others[0], others[1]
