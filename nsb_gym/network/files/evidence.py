"""Evidence that a table without a header is something other than a list of links."""

from collections.abc import Iterable, Sequence
from itertools import islice
from operator import eq

import numpy as np

from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.numbers import counts_up, has_fraction, is_number, to_count, to_number
from nsb_gym.network.files.table import Table
from nsb_gym.network.listing import Listing


def check_shape(table: Table) -> None:
    """Refuse tables that list links in another way, which might also pass for a matrix."""
    document, grid = table.document, table.grid
    width, cells = max(map(len, grid)), [cell for row in grid for cell in row]
    is_whole = all(to_count(cell) is not None for cell in cells)
    is_chain = _overlap(grid[0], grid[-1]) >= 0.5 and grid[0][-1] != grid[-1][-1]
    if len(grid) == 2 < width and is_whole and (width > 3 or is_chain or len({*grid[0][:2]}) == 1):
        cause = "these two long rows look like an edge_index, with a link in each column"
        raise document.doubt(f"{cause}; transpose it, or save it as .npy", table.first.line)
    arcs = {(row[0], cell) for row in grid for cell in row[1:]}
    heads = {row[0] for row in grid}
    inner = {(head, cell) for head, cell in arcs if cell in heads}
    is_list = len(heads) == len(grid) > 2 and all(len({*row}) == len(row) for row in grid)
    is_mutual = 2 * len(inner) > len(grid) and all((b, a) in inner for a, b in inner)
    # In a short file, every neighbour of a node has a row of its own.
    if is_list and width > 2 and is_mutual and (inner == arcs or len(inner) > 2 * len(grid)):
        cause = "the rows look like an adjacency list, each a node and its neighbours; if so, use"
        raise document.doubt(f"{cause} {option('format', 'adjlist')}", table.first.line)


def check_columns(table: Table) -> None:
    """Refuse a table whose first two columns are probably not the ends of its links."""
    document, first, width = table.document, table.first, len(table.first.cells)
    entries = {to_number(cell) for cells in table.grid for cell in cells}
    if entries == {0, 1} and (len(table.head) > 2 or width > 3):
        raise document.doubt("every entry is 0 or 1, as in a matrix, but not square", first.line)
    above = [row for row in table.head if row.line < first.line]
    for line, cells in [*above, table.head[-1]]:
        if (text := "".join(cells)).count("[") != text.count("]"):
            raise document.doubt("a bracket has no pair; keep only the rows of numbers", line)
    if above and table.separator and len(above[-1].cells) == width - 1 > 2:
        raise document.doubt("this line is like a header, but a column short", above[-1].line)
    if width < 3 or "3" in document.named.values():
        return
    rows = [cells[:3] for _, cells in islice(table.rows(first.line), 10_000)]
    if rows[0][1:] == [rows[0][0], str(len(rows) - 1)] and rows[0][0] not in ("0", "1"):
        cause = f"this line is like the sizes of a matrix, which needs {option('format', 'mtx')}"
        raise document.doubt(cause, first.line)
    if len(rows) > 2 and min(map(len, rows)) == 3 and (use := _other_use(rows)):
        raise document.doubt(use, first.line)


def check_touching(document: Document, listing: Listing) -> Listing:
    """Links meet at nodes. Positions, a table of nodes and an unknown header meet nothing."""
    lone = (np.bincount(listing.pairs.ravel())[listing.pairs] == 1).all(axis=1)
    what = f"the rows may be nodes, or positions that need {option('radio_range', 'R')}"
    if len(lone) < 3 or document.format:
        return listing
    if lone.all() and not _are_numbered(listing.nodes):
        raise document.doubt(f"no two links touch, so {what}")
    if 2 * lone.sum() > len(lone):
        document.note(f"read the rows as links, but most touch no other, so {what}")
    elif lone[0] and lone.sum() == 1 and not any(is_number(str(n)) for n in listing.nodes[:2]):
        advice = "if it is a header, name the ends source and target"
        document.note(f"read {listing.place(0)} as a link, though it touches no other; {advice}")
    return listing


def _other_use(rows: list[list[str]]) -> str | None:
    """Say what the first or second column seems to be, if it is not the end of a link."""
    first, second, third = zip(*rows, strict=True)
    has_repeats = len(set(zip(first, second, strict=True))) < len(first)
    is_keyword = len(set(first)) < 4 and not any(map(is_number, first))
    if is_keyword and has_repeats and all(map(is_number, second)):
        return "column 1 looks like a keyword, not a node"
    nodes = next((n for n in range(2, len(first)) if first[n] in first[:2]), 0)
    if nodes > 2 and counts_up(first[:nodes]) and len(set(second[:nodes])) > 1:
        ids = set(first[:nodes])
        if ids >= {*first[nodes:], *second[nodes:]} and ids.isdisjoint(second[:nodes]):
            return "the rows come in sections, first nodes and then links; keep only the links"
    if has_fraction(third) or len(set(third)) == 1:
        return None
    loops, shared = sum(map(eq, first, second)), _overlap(first, second)
    if len(set(second)) == 1 and _overlap(first, third) >= 1 / 3 and not any(map(eq, first, third)):
        return "column 2 is constant, so the ends may be columns 1 and 3"
    if sum(map(eq, second, third)) > loops:
        return None
    later = _overlap(second, third)
    is_weighted_path = first[1:] == second[:-1] and second[1:] != third[:-1]
    if counts_up(first) and (later or loops) and not is_weighted_path:
        return "column 1 counts the rows, so the ends may be columns 2 and 3"
    if len(set(first)) == 1 and (has_repeats or (later >= 0.5 and len(set(third)) == len(third))):
        return "column 1 is constant, so the ends may be columns 2 and 3"
    if _are_numbered({*first, *second}) and not has_repeats:
        return None
    if later >= 1 / 3 and (not shared or (len(first) > 20 and later > 3 * shared)):
        return "columns 2 and 3 share their labels, so column 1 may be a time or an id"
    return None


def _are_numbered(labels: Iterable[object]) -> bool:
    """Tell whether distinct labels are all the numbers from 0 or 1, as those of nodes often are."""
    return counts_up(sorted(map(str, labels), key=to_number))


def _overlap(some: Sequence[str], others: Sequence[str]) -> float:
    """Return the share of all their labels that both have."""
    return len({*some} & {*others}) / len({*some, *others})
