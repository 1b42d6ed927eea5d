"""Adjacency matrices written out in full, with labels or without. A non-zero entry is a link."""

import math
from itertools import islice

import numpy as np

from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.links import Links, number_nodes, tidy_labels
from nsb_gym.network.files.numbers import counts_up, is_number, to_number, without_zero_fraction
from nsb_gym.network.files.table import OTHER_LISTS, Row, Table
from nsb_gym.network.listing import Listing, counted
from nsb_gym.text import shown

# The widest table that is still taken for an edge list when no header says what it is.
WIDEST_EDGE_LIST = 6
ENTRY_RULE = "a matrix holds a positive number for a link or flow, and 0 for none"
_NO_LINK = {"", "0", "-", "0.0", "NaN", "nan"}


def looks_like_matrix(table: Table) -> bool:
    """Judge a table that has no source and target columns, and refuse one that could be either."""
    grid = table.grid
    first, width = grid[0], max(map(len, grid))
    if len(grid) < 2:
        return False
    if (not first[0] and (width > 2 or len(grid) == 2)) or width > WIDEST_EDGE_LIST:
        return not _has_index(grid)
    side = sorted(without_zero_fraction(cells[0]) for cells in grid[1:])
    if len(set(side)) == len(side) > 1:
        if len(first) < width and side == sorted(first):
            return True
        if side == sorted(map(without_zero_fraction, first[1:])):
            return width > 3 or _is_adjacency([cells[1:] for cells in grid[1:]])
    if len(grid) == width + 1:
        return width > 2 and _is_adjacency(grid[1:])
    if len(grid) != width or any(math.isnan(_entry(cell)) for cells in grid for cell in cells):
        return False
    if _is_adjacency(grid) or "weight" in table.document.named.values():
        return True
    zero_diagonal = not any(_entry(cell) for i, row in enumerate(grid) for cell in row[i : i + 1])
    if width > 3 or (width == 3 and zero_diagonal):
        cause = f"this could be links, or a matrix, which needs {option('format', 'matrix')}"
        raise table.document.doubt(cause, table.first.line)
    return False


def read_matrix(table: Table) -> Listing:
    """Read a square matrix. Without labels, its nodes are 0, 1, 2 and so on."""
    document, first = table.document, table.first
    labels, has_side = _layout(table, first)
    size = len(labels or first.cells)
    index = {without_zero_fraction(label): number for number, label in enumerate(labels)}
    if len(index) < len(labels) or "" in index:
        raise _not_a_matrix(document, "the columns need distinct, non-empty labels", first.line)
    links = Links(document, undirected=document.says_undirected(first.line))
    for number, (line, cells) in enumerate(table.rows(first.line + bool(labels))):
        source = index.pop(without_zero_fraction(cells[0]), -1) if has_side else number
        if source < 0:
            cause = f"the row {shown(cells[0])} repeats, or is not among the columns"
            raise _not_a_matrix(document, cause, line)
        for target, cell in _links_in_row(table, Row(line, cells[has_side:]), size):
            links.add(line, source, target, cell)
    listing = number_nodes(links.weighted(table.separator, is_matrix=True), size, 0)
    listing.nodes = labels or listing.nodes
    return tidy_labels(listing) if labels else listing


def _has_index(grid: list[list[str]]) -> bool:
    """Tell whether a header of words stands over a first column of ids, which no matrix has."""
    top, side = grid[0], [cells[0] for cells in grid[1:]]
    is_ids = len({*side} - {*top}) == len(side) and (top[0] or is_number(side[0]))
    if not is_ids or any(map(is_number, top)) or {c for r in grid[1:] for c in r[1:]} <= {"0", "1"}:
        return False
    is_square = len(side) == len(top) or len(top) > len(side) > 90
    return not is_square or (counts_up(side) and not _is_adjacency(grid[1:]))


def _layout(table: Table, first: Row) -> tuple[list[str], bool]:
    """Return the column labels, if any, and whether each row starts with its own."""
    sizes = [(len(row.cells), row.cells[0]) for row in islice(table.rows(first.line), 1, 2**16)]
    width, below = len(first.cells), len(sizes)
    side = {without_zero_fraction(label) for _, label in sizes}
    top = [without_zero_fraction(cell) for cell in first.cells]
    if below == width:  # No corner cell: as R and pandas print it, or labels on top only.
        has_side = side == set(top) and any(size > width for size, _ in sizes)
        if not has_side and side > set(top[1:]) and not is_number(top[-1]):
            return first.cells[1:], True  # The row too many, such as a total, is then refused.
        if has_side or first.cells[0]:
            return first.cells, has_side
    if below == width - 1:
        is_labelled = _starts_with_labels(top, side, table.document, first.line)
        return (first.cells[1:], True) if is_labelled else ([], False)
    if below > 2 and not table.document.format and counts_up([label for _, label in sizes]):
        raise table.document.doubt("column 1 counts the rows, and is no node", first.line)
    found = f"{counted(width, 'column')} and {counted(below, 'row')} under it"
    raise _not_a_matrix(table.document, f"it must be square, but this row has {found}", first.line)


def _starts_with_labels(top: list[str], side: set[str], document: Document, line: int) -> bool:
    """Judge the first row and column of a square table. Numbers are labels if they count up."""
    if any(math.isnan(_entry(cell)) for cell in top) or not top[0]:
        return True
    size = len(top) - 1
    runs = [{str(start + step) for step in range(size)} for start in (0, 1)]
    if size > 2 and (side in runs or set(top[1:]) in runs):
        return True
    if size == 2 and side == set(top[1:]) == runs[1]:
        return True
    if size > 2 and side == set(top[1:]) and len(side) == size and all(map(str.isdecimal, side)):
        document.note(
            f"read line {line} and the first column as entries; if they are labels, empty the "
            "corner cell"
        )
    return False


def _links_in_row(table: Table, row: Row, size: int) -> list[tuple[int, str]]:
    if len(row.cells) > size or (len(row.cells) < size and not table.separator):
        cause = f"found {counted(len(row.cells), 'value')} where the matrix has {size} columns"
        raise _not_a_matrix(table.document, cause, row.line)
    links = []
    for column, cell in enumerate(row.cells):
        if cell in _NO_LINK or (value := _entry(cell)) == 0:
            continue
        if not value > 0:
            raise table.document.error(f"{ENTRY_RULE}, found {shown(cell)}", row.line)
        links.append((column, cell))
    return links


def _entry(cell: str) -> float:
    """Read an entry: 0 for any way to write that there is no link, and NaN if it is no number."""
    return 0 if cell in _NO_LINK or (value := to_number(cell)) == math.inf else value


def _is_adjacency(grid: list[list[str]]) -> bool:
    """Tell whether a small square of cells is all 0 and 1, or symmetric with a zero diagonal."""
    if any(len(cells) != len(grid) for cells in grid):
        return False
    values = np.array([[_entry(cell) for cell in cells] for cells in grid])
    symmetric = (values == values.T).all() and not values.diagonal().any()
    return bool(symmetric or (len(grid) > 2 and np.isin(values, (0, 1)).all()))


def _not_a_matrix(document: Document, cause: str, line: int) -> Exception:
    if document.format:
        return document.error(cause, line)
    return document.doubt(f"read as a matrix: {cause}; {OTHER_LISTS}", line)
