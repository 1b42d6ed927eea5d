"""Edge lists: a row for each link, with a header or without."""

import re
import string
import unicodedata
from collections.abc import Hashable, Sequence
from itertools import chain

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.network.attributes import choose_columns
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.numbers import is_number, parse_quantity, to_count, without_zero_fraction
from nsb_gym.network.files.sniff import end_columns, plain_name
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.listing import Listing, index_labels
from nsb_gym.network.model import QUANTITIES, check_size
from nsb_gym.text import from_csv_text, shown

# Names for the ends that could also be the labels of two nodes.
_WEAK_ENDS = re.compile(r"u v|i j|start end|head tail|tail head|(node|vertex|id)[1a] \1[2b]")
_VALUE_NAMES = {*QUANTITIES, "weight", "w", "value", "cost", "distance", "dist", "length", "delay"}

# What is left of arrows, adjacency lists and bracketed pairs when they are cut into columns.
_DEBRIS = re.compile(r"[-<>=]*-[-<>=]*|[{}]|.*[,;:]|[(\[{][^)\]}]*|[^(\[{]*[)\]}]", re.DOTALL)


def read_edge_list(table: Table) -> Listing:
    """Read the links, and packets, rate and capacity from the columns of those names."""
    document = table.document
    if header := table.find_header(end_columns):
        return _read_rows(table, header, end_columns(header.cells))
    rows = table.below_title()
    if _is_header(rows, document):
        return _read_rows(table, rows[0], _unnamed_ends(rows[0], document))
    if (counted := _read_under_counts(table, rows)) is not None:
        return counted
    if len(rows[0].cells) < 2:
        raise document.error(
            f"expected two nodes, parted by a space, tab, comma or semicolon, "
            f"found {shown(rows[0].cells[0])}",
            rows[0].line,
        )
    listing = _read_rows(table, rows[0], None)
    _note_lone_first_link(listing, rows[0])
    return listing


def tidy_labels(labels: Sequence[Hashable], pairs: Ints) -> tuple[list[Hashable], Ints]:
    """Undo a spreadsheet's changes: the apostrophe before a formula, and `3.0` among integers."""
    texts = [from_csv_text(str(label)) for label in labels]
    if any("." in text or "+" in text for text in texts):
        plain = [without_zero_fraction(text) for text in texts]
        texts = plain if all(text.removeprefix("-").isdecimal() for text in plain) else texts
    if texts == labels:
        return list(labels), pairs
    index = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    return list(index), np.array([index[text] for text in texts], np.int64)[pairs]


def _read_rows(table: Table, first: Row, ends: tuple[int, int] | None) -> Listing:
    """Read under the header `first`, or from `first` on if there are no named `ends`."""
    document = table.document
    chosen = _value_columns(first, ends is not None, document)
    indices = [*(ends or (0, 1)), *chosen.values()]
    (sources, targets, *values), lines = table.columns(indices, first, is_header=ends is not None)
    labels, pairs = index_labels(chain.from_iterable(zip(sources, targets, strict=True)))
    for index, label in enumerate(labels):
        if fault := _label_fault(str(label), trusted=bool(ends or document.format)):
            raise document.error(fault, lines[int(np.argmax(pairs.ravel() == index)) // 2])
    listing = Listing(*tidy_labels(labels, pairs), lambda row: f"line {lines[row]}")
    listing.notes = document.notes
    _note_lookalikes(listing)
    for key, cells in zip(chosen, values, strict=True):
        listing.values[key] = parse_quantity(
            key, cells, lambda row: document.at(lines[row]), table.separator
        )
    return listing


def _label_fault(label: str, trusted: bool) -> str | None:
    if not label:
        return "a link needs a source and a target; fill in the empty cell, or delete the row"
    if "\n" in label:
        return f"the label {shown(label)} runs over two lines; is a quote left open?"
    if not trusted and not label.isalnum() and _DEBRIS.fullmatch(label):
        return (
            f"{shown(label)} does not look like a node; write each link as two plain labels, "
            "or add the header source,target if it is one"
        )
    return None


def _value_columns(first: Row, is_header: bool, document: Document) -> dict[str, int]:
    """Find each quantity's column by its name, or by its number if there is no header."""
    names = first.cells if is_header else [str(n + 1) for n in range(len(first.cells))]
    chosen = choose_columns(names if is_header else names[2:], document.named, document.name)
    for key, spellings in chosen.items():
        if len(spellings) > 1:
            raise document.error(f"two columns give {key}; keep one", first.line)
    if not is_header and len(names) > 2 and not document.named:
        document.notes.append(
            "ignored the columns after the second, as no header names them; add a header, or use "
            f"an option such as {option('packets', '3')}"
        )
    for name in names if is_header else ():
        key = plain_name(name)
        key = "packets" if key == "packet" else key
        if key in QUANTITIES and key not in chosen and key not in document.named:
            document.notes.append(f"ignored the column {shown(name)}; rename it {key} to use it")
    return {key: names.index(spellings[0]) for key, spellings in chosen.items()}


def _value_names(document: Document) -> set[str]:
    return _VALUE_NAMES | {plain_name(name) for name in document.named.values() if name}


def _is_header(rows: list[Row], document: Document) -> bool:
    """Tell whether the first row is a header with names of the user's own for the ends."""
    first, rest = rows[0].cells, [row.cells for row in rows[1:]]
    if len(first) < 2 or any(map(is_number, first)):
        return False
    if not _value_names(document).isdisjoint(map(plain_name, first[2:])):
        return True
    if not rest or any(cell in first[:2] for cells in rest for cell in cells[:2]):
        return False
    if _WEAK_ENDS.fullmatch(" ".join(map(plain_name, first[:2]))):
        return True
    numeric = [all(map(is_number, column)) for column in zip(*rest, strict=False)]
    if len(numeric) < 2 or not any(numeric):
        return False
    document.notes.append(f"took line {rows[0].line} for a header; name the ends source and target")
    return True


def _unnamed_ends(header: Row, document: Document) -> tuple[int, int]:
    names = [plain_name(cell) for cell in header.cells]
    if _WEAK_ENDS.fullmatch(" ".join(names[:2])):
        return 0, 1
    values = _value_names(document)
    others = [index for index, name in enumerate(names) if name and name not in values]
    if len(others) != 2:
        raise document.error(
            f"cannot tell which of {shown(', '.join(header.cells))} are the ends of a link; "
            "name those two columns source and target",
            header.line,
        )
    return others[0], others[1]


def _read_under_counts(table: Table, rows: list[Row]) -> Listing | None:
    """Read a list whose first line is the number of nodes and of links, if this is one."""
    document, first = table.document, rows[0]
    if len(first.cells) != 2 or len(rows) < 2 or len(rows[1].cells) < 2:
        return None
    n_nodes, n_links = map(to_count, first.cells)
    numbers = [to_count(cell) for row in rows[1:] for cell in row.cells[:2]]
    if n_nodes is None or n_links is None or any(n is None or n > n_nodes for n in numbers):
        return None
    if n_links != sum(1 for _ in table.rows(rows[1].line)):
        if n_links > n_nodes + 1 and len(rows) > 3:
            document.notes.append(
                f"read line {first.line} as a link, since {n_links:,} is not the number of links"
            )
        return None
    if (
        n_links < n_nodes
        and len(rows[1].cells) == 2
        and not re.search(r"(?i)\.col\b", document.name)
    ):
        raise document.error(
            f"{shown(' '.join(first.cells))} could be a link, or the numbers of nodes and links; "
            "put the header source,target above a link, or a # before the counts",
            first.line,
        )
    check_size(document.at(first.line), n_nodes, 0)
    table.head = [row for row in table.head if row is not first]
    listing = _read_rows(table, rows[1], None)
    base = 0 if "0" in listing.nodes else 1
    index = {str(base + offset): offset for offset in range(n_nodes)}
    for label in listing.nodes:
        if label not in index:
            cause = f"counts {n_nodes:,} nodes from {base}, but a link has the node {shown(label)}"
            raise document.error(f"this line {cause}", first.line)
    listing.pairs = np.array([index[str(label)] for label in listing.nodes])[listing.pairs]
    listing.nodes = list(index)
    return listing


def _note_lookalikes(listing: Listing) -> None:
    """Labels that differ only in case, width or a final full stop may be one node, mistyped."""
    seen: dict[str, str] = {}
    for label in map(str, listing.nodes):
        if len(label) == 1 and label in string.ascii_letters:
            continue  # Nodes a and A are usually meant.
        plain = unicodedata.normalize("NFKC", label) if len(label) < 100 else label
        other = seen.setdefault(plain.casefold().rstrip("."), label)
        if other != label:
            listing.notes.append(f"kept {shown(other)} and {shown(label)} as two nodes")
            return


def _note_lone_first_link(listing: Listing, first: Row) -> None:
    """A header of unknown words reads as a link that touches no other. Say so, if it stands out."""
    lone = (np.bincount(listing.pairs.ravel())[listing.pairs] == 1).all(axis=1)
    if lone[0] and lone.sum() == 1 and len(lone) > 2 and not any(map(is_number, first.cells)):
        listing.notes.append(
            f"read line {first.line} as a link, though it touches no other; if it is a header, "
            "name the ends source and target"
        )
