"""Channel traces: a row for each slot, and a column for each link."""

import os
from bisect import bisect_left

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.checks import number_array
from nsb_gym.network.files.arrays import read_array
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.numbers import counts_up, is_number, to_number
from nsb_gym.network.files.sniff import TIME, end_columns, plain_name
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.listing import counted, warn
from nsb_gym.network.model import Network, Quantity
from nsb_gym.text import from_csv_text, shown
from nsb_gym.text.reading import check_bytes

_VALUE = Quantity(whole=True, minimum=0, maximum=limits.MAX_CAPACITY)


def read_channel(
    path: str | os.PathLike[str],
    network: Network,
    *,
    variable: str | None = None,
    encoding: str | None = None,
) -> Ints:
    """Read a table or an array file as `(slots, m)` int64 values, whose row `t` holds in slot `t`.

    Columns are in the order of the links, unless a header names each link, as in `a-b`.
    """
    document, m = Document.open(path, encoding, variable=variable), network.n_links
    wanted = f"a row for each slot and a column for each of the {counted(m, 'link')}"
    if document.data:
        array = read_array(document, wanted, lambda rows, columns: rows > 0 and columns == m)
        check_bytes(array.shape[0] * m, document.name)
        flat = (array.toarray() if hasattr(array, "toarray") else array).ravel()
        values = number_array(
            lambda i: f"{document.name}: link {network.link_label(i % m)} in slot {i // m}",
            flat.view(np.uint8) if flat.dtype == bool else flat,
            **_VALUE._asdict(),
        ).reshape(-1, m)
    else:
        values = _read_table(Table(document), network, wanted)
    warn(document.name, document.notes)
    return values


def _read_table(table: Table, network: Network, wanted: str) -> Ints:
    document, m = table.document, network.n_links
    links = {
        f"{network.nodes[source]}-{network.nodes[target]}": link
        for link, ends in enumerate(network.links[: limits.MAX_COLUMNS].tolist())
        for source, target in (ends, ends[::-1])
    }
    named = table.find_header(lambda cells: any(from_csv_text(cell) in links for cell in cells))
    first = named or table.below_title()[0]
    is_header = bool(named) or _is_header(table, first, m)
    width, names = len(first.cells), list(map(plain_name, first.cells)) if is_header else []
    indices = [
        i
        for i, name in enumerate(names)
        if name in ("", "slot") or (not i and TIME.fullmatch(name))
    ]
    index = indices[0] if indices else 0 if width > m else None
    if width != m + (index is not None) or end_columns(first.cells):
        cause = f"found {counted(width, 'column')}: {shown(', '.join(first.cells))}"
        raise document.error(f"expected {wanted}, {cause}", first.line)
    columns, lines = table.columns(range(width), first, is_header=is_header)
    if not lines:
        raise document.error("the table has no rows under its header", first.line)
    if index is not None and not counts_up(slots := columns.pop(index)):
        row = bisect_left(range(len(slots)), True, key=lambda n: not counts_up(slots[: n + 1]))
        cause = (
            f"so column {index + 1} must count the slots from 0 or 1, but has {shown(slots[row])}"
        )
        raise document.error(f"expected {wanted}, {cause}", lines[row])
    if index is None and len(lines) > 9 and counts_up(columns[0]):
        document.notes.append("took column 1 for a link, though it counts the rows")
    labels = [from_csv_text(cell) for column, cell in enumerate(first.cells) if column != index]
    order = [links.get(label, -1) for label in labels] if named else range(m)
    if absent := set(range(m)).difference(order):
        cause = f"the header names links, but not {network.link_label(min(absent))}"
        raise document.error(f"{cause}; name each link once", first.line)
    values = np.empty((len(lines), m), np.int64)
    for link, cells in zip(order, columns, strict=True):
        values[:, link] = table.numbers(f"link {network.link_label(link)}", cells, lines, _VALUE)
    return values


def _is_header(table: Table, first: Row, m: int) -> bool:
    """Tell whether the first row is words, or the column numbers that pandas writes."""
    names = first.cells[-m:]
    if not any(map(is_number, first.cells)):
        return True
    if not counts_up(names) or not is_number(first.cells[0]):
        return counts_up(names)
    if m < 3 or not table.separator or len(first.cells) > m:
        return False
    below = [to_number(cell) for row in table.head if row.line > first.line for cell in row.cells]
    is_header = m > 3 and max(below, default=m) < to_number(names[-1])
    doubt = "could number the columns, or be slot 0; put a header of words in its place or above it"
    if m > 3 and not is_header:
        raise table.document.error(f"this row {doubt}", first.line)
    taken = "a header" if is_header else "slot 0"
    table.document.notes.append(f"took line {first.line} for {taken}, though it {doubt}")
    return is_header
