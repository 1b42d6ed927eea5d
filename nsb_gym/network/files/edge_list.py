"""Edge lists: a row for each link, with a header or without."""

import re
import string
import unicodedata
from collections.abc import Iterable

import numpy as np

from nsb_gym import limits
from nsb_gym.network.attributes import choose_columns
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.evidence import check_columns, check_counts, check_touching, doubt
from nsb_gym.network.files.headers import Ends, given_ends, is_own_header, unnamed_ends, weak_ends
from nsb_gym.network.files.links import Links, number_nodes, tidy_labels
from nsb_gym.network.files.numbers import parse_quantity, to_count
from nsb_gym.network.files.sniff import end_columns, plain_name
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.listing import Listing
from nsb_gym.network.model import QUANTITIES, check_size
from nsb_gym.text import shown

KONECT = re.compile(
    r'(?:.*\n){0,3}?[ "]*% *(bip|a?sym)\b.*(?:\s+.?%\W*\d+\W(\d{1,9})\W(\d{1,9})\b)?'
)

# What is left of arrows, adjacency lists and bracketed pairs when they are cut into columns.
_DEBRIS = re.compile(
    r"[-<>=]*-[-<>=]*|[{}]|.*[,;:]|[(\[{][^)\]}]*|[^(\[{]*[)\]}]|\d+( \d+)+", re.DOTALL
)


def read_edge_list(table: Table) -> Listing:
    """Read the links, and packets, rate and capacity from the columns of those names."""
    document, rows = table.document, table.below_title()
    first = rows[0]
    if (konect := KONECT.match(document.text)) and konect[1] == "bip":
        return _part_sides(document, _read_rows(table, first), konect)
    if document.ends:
        return _read_rows(table, *given_ends(table, rows))
    if header := table.find_header(end_columns):
        return _read_rows(table, header, True, end_columns(header.cells, document.notes) or (0, 1))
    if ends := weak_ends(rows):
        return _read_rows(table, first, True, ends)
    if konect:
        return _read_rows(table, first)
    if is_own_header(rows, document):
        listing = _read_rows(table, first, True, unnamed_ends(first, document))
    elif counted := _read_under_counts(table, rows):
        return counted
    else:
        if not document.format:
            check_columns(table, first)
        listing = _read_rows(table, first)
    if not document.format:
        check_touching(document, listing)
    return listing


def _read_rows(table: Table, first: Row, is_header: bool = False, ends: Ends = (0, 1)) -> Listing:
    """Read under the header `first`, or from `first` on."""
    document = table.document
    if len(first.cells) < 2:
        cause = "expected two nodes, parted by a space, tab, comma or semicolon"
        others = f"name any other format, as in {option('format', 'graph6')}"
        raise document.error(f"{cause}, found {shown(first.cells[0])}; {others}", first.line)
    chosen = _value_columns(first, is_header, ends, document)
    values: dict[str, list[str]] = {key: [] for key in chosen}
    links, (source, target) = Links(document), ends
    for line, cells in table.body(first, is_header=is_header):
        links.add(line, cells[source], cells[target])
        for key, index in chosen.items():
            values[key].append(cells[index])
    listing = links.listing()
    for index, label in enumerate(listing.nodes):
        if fault := _label_fault(str(label), bool(is_header or document.format or document.ends)):
            row = int(np.argmax(listing.pairs.ravel() == index)) // 2
            raise document.error(fault, links.lines[row])
    listing.nodes, listing.pairs = tidy_labels(listing.nodes, listing.pairs)
    _note_lookalikes(listing)
    for key, cells in values.items():
        listing.values[key] = parse_quantity(key, cells, links.where, table.separator)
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


def _value_columns(first: Row, is_header: bool, ends: Ends, document: Document) -> dict[str, int]:
    """Find each quantity's column by its name, or by its number if there is no header."""
    names = first.cells if is_header else [str(n + 1) for n in range(len(first.cells))]
    others = [name for index, name in enumerate(names) if is_header or index not in ends]
    chosen = choose_columns(others, document.named, document.name)
    for key, spellings in chosen.items():
        if len(spellings) > 1:
            raise document.error(f"two columns give {key}; keep one", first.line)
    if not is_header and others and not document.named and not document.ends:
        document.notes.append(
            "took the first two columns for the ends and ignored the columns after the second, as "
            f"no header names them; add one, or use an option such as {option('packets', '3')}"
        )
    for name in names if is_header else ():
        key = plain_name(name)
        key = "packets" if key == "packet" else key
        if key in QUANTITIES and key not in chosen and key not in document.named:
            document.notes.append(f"ignored the column {shown(name)}; rename it {key} to use it")
    return {key: names.index(spellings[0]) for key, spellings in chosen.items()}


def _read_under_counts(table: Table, rows: list[Row]) -> Listing | None:
    """Read a list whose first line is the number of nodes and of links, if this is one."""
    document = table.document
    first = min(table.first_numbers(), rows[0])
    rows, words = [row for row in rows if row.line > first.line], " ".join(first.cells).split()
    if len(words) != 2 or not rows or len(rows[0].cells) < 2:
        return None
    n_nodes, n_links = map(to_count, words)
    if n_nodes is None or n_links is None:
        return None

    def could_count(rows: Iterable[Row]) -> bool:
        ends = (to_count(cell) for row in rows for cell in row.cells[:2])
        return all(end is not None and end <= n_nodes for end in ends)

    could_be_link = len(first.cells) == len(rows[0].cells)
    if could_be_link and not could_count(rows):
        return None
    found = sum(1 for _ in table.rows(rows[0].line))
    if found == 2 * n_links:
        arcs = {tuple(row.cells[:2]) for row in table.rows(rows[0].line)}
        if arcs == {arc[::-1] for arc in arcs} and not (could_be_link and tuple(words) in arcs):
            document.notes.append(f"took line {first.line} for the numbers of nodes and links")
            found, could_be_link = n_links, False
    if found != n_links:
        if not could_be_link or could_count(table.rows(rows[0].line)):
            check_counts(document, first, rows, (n_nodes, n_links, found))
        return None
    if n_links < n_nodes and could_be_link and not re.search(r"(?i)\.col\b", document.name):
        cause = "could be a link, or the numbers of nodes and links; put a # before counts"
        raise doubt(document, f"{shown(' '.join(words))} {cause}", first.line)
    check_size(document.at(first.line), n_nodes, 0)
    table.head = [row for row in table.head if row is not first]
    listing = _read_rows(table, rows[0])
    number_nodes(document, listing, n_nodes, 0 if "0" in listing.nodes else 1)
    listing.nodes = list(map(str, listing.nodes))
    return listing


def _part_sides(document: Document, listing: Listing, konect: re.Match[str]) -> Listing:
    """In KONECT's bipartite files, each column numbers its own nodes from 1."""
    pairs = number_nodes(document, listing, limits.MAX_NODES).pairs
    declared = [int(konect[2] or 0), int(konect[3] or 0)]
    left, right = np.maximum(pairs.max(axis=0) + 1, declared).tolist()
    check_size(document.name, left + right, 0)
    listing.nodes = [
        f"{side}{n + 1}" for side, size in (("L", left), ("R", right)) for n in range(size)
    ]
    listing.pairs = pairs + np.array([0, left])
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
