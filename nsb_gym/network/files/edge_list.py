"""Edge lists, with a header or without, and adjacency lists."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from itertools import pairwise

import numpy as np

from nsb_gym import limits
from nsb_gym.network.files.document import ENDS_OPTION, Document, option
from nsb_gym.network.files.evidence import check_columns, check_touching
from nsb_gym.network.files.headers import end_columns, note_unused, plain_name
from nsb_gym.network.files.links import Links, declare_nodes, label_error, number_nodes, tidy_labels
from nsb_gym.network.files.numbers import is_number, parse_quantity, to_count, to_number
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.listing import Listing, counted
from nsb_gym.network.model import QUANTITIES, check_size
from nsb_gym.text import shown

Ends = tuple[int, int]

KONECT = re.compile(
    r'(?:.*\n){0,3}?[ "]*% *(bip|a?sym)\b.*(?:\s+.?%\W*\d+\W(\d{1,9})\W(\d{1,9})\b)?'
)

# What is left of arrows, adjacency lists and bracketed pairs when they are cut into columns.
_DEBRIS = re.compile(
    r"[-<>=]*-[-<>=]*|[{}&]|.*[,;:]|[(\[{][^)\]}]*|[^(\[{]*[)\]}]|\d+( \d+)+", re.DOTALL
)
# Names for the ends that could also be the labels of two nodes.
_WEAK_ENDS = re.compile(r"u v|i j|start end|head tail|tail head|(node|vertex|id)[1a] \1[2b]")
_NODE_TABLE = re.compile("(node|vertex)?(id|name|label|) (node)?(label|name|type|role|group|class)")
_VALUE_NAMES = {*QUANTITIES, "weight", "w", "value", "cost", "distance", "dist", "length", "delay"}
_IS_UNDIRECTED = {"undirected": True, "directed": False}
_INDEX = re.compile(r"(link|edge)?(id|index|no|number)?")


def read_edge_list(table: Table) -> Listing:
    """Read the links, and packets, rate and capacity from the columns of those names."""
    document, first = table.document, table.first
    if (konect := KONECT.match(document.text)) and konect[1] == "bip":
        return _part_sides(_read_rows(table, first), konect)
    if document.ends:
        return _read_rows(table, *_given_ends(table))
    if header := table.find_header(end_columns):
        return _read_rows(table, header, True, end_columns(header.cells, document.notes) or (0, 1))
    if ends := weak_ends(table):
        return _read_rows(table, first, True, ends)
    if konect:
        return _read_rows(table, first)
    if _is_own_header(table):
        listing = _read_rows(table, first, True, _unnamed_ends(first, document))
    elif sized := _read_under_counts(table):
        return sized
    else:
        if not document.format:
            check_columns(table)
        listing = _read_rows(table, first)
    return check_touching(document, listing)


def read_adjacency_list(table: Table) -> Listing:
    """Read a node and its neighbours from each row. Nodes are in the order of their rows."""
    document, index = table.document, dict[Hashable, int]()
    links = Links(document, undirected=document.says_undirected(table.head[0].line))
    for line, cells in table.rows():
        check_size(document.at(line), index.setdefault(cells[0], len(index)) + 1, 0)
        if not all(cells) or re.fullmatch(r".*:|\d+( \d+)+", cells[0]):
            raise document.expected("a node and its neighbours, parted alike, with no colon", line)
        for neighbour in cells[1:]:
            links.add(line, cells[0], neighbour)
    if rowless := [label for label in links.labels if label not in index]:
        count = counted(len(rowless), "node")
        document.note(f"added {count} without a row (first {shown(rowless[0])})")
    index.update({label: number for number, label in enumerate(rowless, len(index))})
    return tidy_labels(declare_nodes(links.weighted(), [*index], index.get, ""))


def weak_ends(table: Table) -> Ends | None:
    """Find a header's `u` and `v` or the like, unless they label nodes, as over a matrix."""
    first, *rest = table.grid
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


def _given_ends(table: Table) -> tuple[Row, bool, Ends]:
    """Return the first row, whether it is a header, and the columns that the user named."""
    document, first = table.document, table.first
    wanted = [name.casefold() for name in document.ends]
    if all(map(to_count, wanted)):
        header = table.find_header(end_columns)
        if not header and (not first.cells[0] or weak_ends(table) or _is_own_header(table)):
            header = first
        names = [str(n + 1) for n in range(len((header or first).cells))]
    else:
        header = table.find_header(lambda cells: {*wanted} <= set(map(str.casefold, cells)))
        names = [cell.casefold() for cell in header.cells] if header else []
    first = header or first
    if any(names.count(name) != 1 for name in wanted):
        columns = " and ".join(map(shown, document.ends))
        raise document.expected(f"the columns {columns}, by name or counted from 1", first.line)
    return first, header is not None, (names.index(wanted[0]), names.index(wanted[1]))


def _value_names(document: Document) -> set[str]:
    return _VALUE_NAMES | {plain_name(name) for name in document.named.values() if name}


def _is_own_header(table: Table) -> bool:
    """Tell whether the first row is a header with names of the user's own for the ends."""
    first, *rest = table.grid
    if len(first) < 2 or any(map(is_number, first)):
        return False
    if not _value_names(table.document).isdisjoint(map(plain_name, first[2:])):
        return True
    if not rest or any(cell in first[:2] for cells in rest for cell in cells[:2]):
        return False
    if _NODE_TABLE.fullmatch(" ".join(map(plain_name, first[:2]))):
        return True
    numeric = [all(map(is_number, column)) for column in zip(*rest, strict=False)]
    if len(numeric) < 2 or not any(numeric):
        return False
    table.document.note(
        f"took line {table.first.line} for a header; name the ends source and target"
    )
    return True


def _unnamed_ends(header: Row, document: Document) -> Ends:
    names = [plain_name(cell) for cell in header.cells]
    if _WEAK_ENDS.fullmatch(start := " ".join(names[:2])):
        return 0, 1
    if _NODE_TABLE.fullmatch(start) and names[0] != names[1]:
        raise document.doubt("this looks like a table of nodes, with no links", header.line)
    values = _value_names(document)
    others = [index for index, name in enumerate(names) if name and name not in values]
    if _INDEX.fullmatch(names[0]) and names[1:3] == ["a", "b"] and "c" not in names:
        return 1, 2
    if len(others) != 2:
        advice = f"; name those two columns source and target, or use {ENDS_OPTION}"
        raise document.expected("a header that shows the ends of a link", header.line, advice)
    return others[0], others[1]


def _read_rows(table: Table, first: Row, is_header: bool = False, ends: Ends = (0, 1)) -> Listing:
    """Read under the header `first`, or from `first` on."""
    document = table.document
    if len(first.cells) < 2:
        others = f"; name any other format, as in {option('format', 'graph6')}"
        cause = "two nodes, parted by a space, tab, comma or semicolon"
        raise document.expected(cause, first.line, others)
    chosen = _value_columns(first, is_header, ends, document)
    values: dict[str, list[str]] = {key: [] for key in chosen}
    links, (source, target) = Links(document, undirected=document.says_undirected(first.line)), ends
    # Gephi has a column that says whether each link is directed.
    kind = next((i for i, c in enumerate(first.cells) if is_header and c.lower() == "type"), None)
    if kind is not None:
        is_usual, links.is_undirected = links.is_undirected, bytearray()
    for line, cells in table.body(first, is_header=is_header):
        links.add(line, cells[source], cells[target])
        if kind is not None:
            links.is_undirected.append(_IS_UNDIRECTED.get(cells[kind].lower(), is_usual))
        for key, index in chosen.items():
            values[key].append(cells[index])
    listing = links.listing()
    listing.is_guess = not (is_header or document.format or document.ends)
    document.note_count("link", len(links.lines), first.line)
    for index, label in enumerate(listing.nodes):
        if fault := _label_fault(str(label), listing.is_guess):
            raise label_error(listing, index, fault)
    _note_lookalikes(tidy_labels(listing))
    for key, cells in values.items():
        listing.values[key] = parse_quantity(key, cells, links.where, table.separator)
    return listing


def _label_fault(label: str, is_guess: bool) -> str | None:
    if not label:
        return "a link needs a source and a target; fill in the empty cell, or delete the row"
    if "\n" in label:
        return f"the label {shown(label)} runs over two lines; is a quote left open?"
    if is_guess and not label.isalnum() and _DEBRIS.fullmatch(label):
        advice = "write each link as two plain labels, or add the header source,target"
        return f"{shown(label)} does not look like a node; {advice}"
    return None


def _value_columns(first: Row, is_header: bool, ends: Ends, document: Document) -> dict[str, int]:
    """Find each quantity's column by its name, or by its number if there is no header."""
    names = first.cells if is_header else [str(n + 1) for n in range(len(first.cells))]
    others = [name for index, name in enumerate(names) if is_header or index not in ends]
    chosen = document.quantities(others)
    for key, spellings in chosen.items():
        if len(spellings) > 1:
            raise document.error(f"two columns give {key}; keep one", first.line)
    if not is_header and others and not document.named and not document.ends:
        document.note(
            "took the first two columns for the ends and ignored the columns after the second, as "
            f"no header names them; add one, or use an option such as {option('packets', '3')}"
        )
    unused = [key for key in QUANTITIES if key not in chosen and key not in document.named]
    note_unused(document, names, unused)
    return {key: names.index(spellings[0]) for key, spellings in chosen.items()}


def _read_under_counts(table: Table) -> Listing | None:
    """Read a list whose first line is the number of nodes and of links, if this is one."""
    document, first = table.document, min(table.first_numbers(), table.first)
    rows = [row for row in table.head if first < row >= table.first]
    words = " ".join(first.cells).split()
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
            document.note(f"took line {first.line} for the numbers of nodes and links")
            found, could_be_link = n_links, False
    if found != n_links and could_be_link and not could_count(table.rows(rows[0].line)):
        return None
    if found != n_links:
        cause = f"it may count {n_nodes:,} nodes and {n_links:,} links, but {found:,} rows follow"
        if not could_be_link and found == n_nodes + n_links:
            cause = "the rows come in sections, as in Inet: nodes, then links; keep only the links"
        is_odd = found > 2 and (n_links == n_nodes or n_links > n_nodes + 1)
        if (is_odd or not could_be_link) and not document.format:
            raise document.doubt(f"this line is not like a link: {cause}", first.line)
        sources = [to_number(row.cells[0]) for row in rows]
        if 2 < found < n_links and (n_links >= n_nodes or sources == sorted(sources)):
            document.note(f"read line {first.line} as a link, though {cause}")
        return None
    is_dimacs = bool(re.search(r"(?i)\.col\b", document.name))
    if n_links < n_nodes and could_be_link and not is_dimacs:
        cause = "could be a link, or the numbers of nodes and links; put a # before counts"
        raise document.doubt(f"{shown(' '.join(words))} {cause}", first.line)
    check_size(document.at(first.line), n_nodes, 0)
    table.head = [row for row in table.head if row is not first]
    listing = _read_rows(table, rows[0])
    number_nodes(listing, n_nodes, 0 if "0" in listing.nodes else 1)
    listing.nodes = list(map(str, listing.nodes))
    listing.is_undirected = is_dimacs or listing.is_undirected
    return listing


def _part_sides(listing: Listing, konect: re.Match[str]) -> Listing:
    """In KONECT's bipartite files, each column numbers its own nodes from 1."""
    pairs = number_nodes(listing, limits.MAX_NODES).pairs
    declared = [int(konect[2] or 0), int(konect[3] or 0)]
    left, right = np.maximum(pairs.max(axis=0) + 1, declared).tolist()
    check_size(listing.source, left + right, 0)
    listing.nodes = [f"L{n + 1}" for n in range(left)] + [f"R{n + 1}" for n in range(right)]
    listing.pairs = pairs + np.array([0, left])
    return listing


def _note_lookalikes(listing: Listing) -> None:
    """Labels that differ only in case, width or a final full stop may be one node, mistyped."""
    seen: dict[str, str] = {}
    for label in map(str, listing.nodes):
        if len(label) == 1 and label.isascii():
            continue  # Nodes a and A are usually meant.
        plain = unicodedata.normalize("NFKC", label) if len(label) < 100 else label
        other = seen.setdefault(plain.casefold().rstrip("."), label)
        if other != label:
            listing.notes.append(f"kept {shown(other)} and {shown(label)} as two nodes")
            return
