"""Tables of node positions, which a radio range turns into a network."""

import re

import numpy as np

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.headers import check_units, note_unused, plain_name
from nsb_gym.network.files.links import tidy_labels
from nsb_gym.network.files.numbers import has_fraction, is_number
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.geometry import within_distance
from nsb_gym.network.listing import Listing
from nsb_gym.network.model import Quantity, check_size

_WORD = "(pos|position|loc|location|coord|coordinate)?"
_AXES = {axis: re.compile(f"{_WORD}{axis}{_WORD}(m|km|ft)?") for axis in "xyz"} | {
    "longitude": re.compile("(gps)?(longitude|long|lon|lng)(deg|degrees)?"),
    "latitude": re.compile("(gps)?(latitude|lat)(deg|degrees)?"),
}
_NAME_THEM = "name the columns in a header, such as id,x,y, or id,lat,lon for degrees"
_BOUNDS = {"longitude": 360, "latitude": 90}
_LABEL = re.compile(r"\w*(id|name|label)|node|mote|sensor|station|site")


def axis_columns(cells: list[str]) -> dict[str, int]:
    """Return where a header has x and y, or longitude and latitude, and any z; else nothing."""
    found = {
        axis: index
        for index, name in reversed(list(enumerate(map(plain_name, cells))))
        for axis, pattern in _AXES.items()
        if pattern.fullmatch(name) and "rad" not in cells[index].lower()
    }
    for plane in (("x", "y"), ("longitude", "latitude")):
        if found.keys() >= set(plane):
            return {axis: found[axis] for axis in (*plane, "z") if axis in found}
    return {}


def positions_header(table: Table) -> Row | None:
    """Return the header of a positions table. Nodes called x and y do not make one."""
    if not (header := table.find_header(axis_columns)):
        return None
    x, y, *_ = axis_columns(header.cells).values()
    below = [row.cells for row in table.head if row.line > header.line]
    if any(row[0] in (header.cells[x], header.cells[y]) for row in below):
        return None
    numeric = [len(row) > max(x, y) and is_number(row[x]) and is_number(row[y]) for row in below]
    return header if 2 * sum(numeric) > len(numeric) else None


def looks_like_positions(grid: list[list[str]]) -> bool:
    """Tell whether rows without a header are more likely `id x y` or `x y` than links."""
    if not all(2 <= len(cells) <= 4 and all(map(is_number, cells[1:])) for cells in grid):
        return False
    firsts, seconds = {cells[0] for cells in grid}, {cells[1] for cells in grid}
    if len(grid[0]) == 2:
        return all(map(is_number, firsts)) and has_fraction([*firsts, *seconds])
    if has_fraction(seconds):
        return True
    # As links, whole coordinates would join each node to one that has no row of its own.
    scattered = 2 * len(seconds - firsts) > len(grid)
    return len(firsts) == len(grid) > 2 and (scattered or not any(map(is_number, firsts)))


def needs_range(document: Document, line: int, *, certain: bool) -> InputError:
    """Build the error for positions that come without a radio range."""
    advice = f"give the distance within which nodes are linked: {option('radio_range', 'R')}"
    if certain:
        return document.error(f"the file holds positions and no links; {advice}", line)
    return document.doubt(f"the rows look like positions, not links; if so, {advice}", line)


def read_positions(table: Table) -> Listing:
    """Link the nodes that are at most the radio range apart: in metres, if given in degrees."""
    document, header = table.document, table.find_header(axis_columns)
    first = header or table.first
    if document.radio_range is None:
        raise needs_range(document, first.line, certain=True)
    document.quantities()
    axes, label_column = _named_layout(document, header) if header else _bare_layout(table)
    indices, most = [*axes.values(), *label_column], limits.MAX_NODES + 1
    columns, lines = table.columns(indices, first, bool(header), most)
    check_size(document.name, len(lines), 0)
    points = np.empty((len(lines), len(axes)))
    for index, axis in enumerate(axes):
        most = _BOUNDS.get(axis, 10**15)
        points[:, index] = table.numbers(axis, columns[index], lines, Quantity(False, -most, most))
    listing = Listing(document.name, range(len(lines)), np.arange(len(lines)), "link {}".format)
    listing.notes, listing.is_undirected = document.notes, True
    if label_column:
        listing.nodes, seen = columns[-1], {""}
        for line, node in zip(lines, tidy_labels(listing).pairs, strict=True):
            if (label := str(listing.nodes[node])) in seen:
                raise document.expected("a label that no other node has", line)
            seen.add(label)
    if geographic := "latitude" in axes:
        check_units(document, first.line, ["(m)", *(first.cells[i] for i in axes.values())])
    try:
        pairs = within_distance(points, document.radio_range, geographic)
    except InputError as error:
        raise document.error(str(error)) from None
    if not len(pairs):
        raise document.error(f"no two nodes are within the radio range of {document.radio_range:g}")
    listing.pairs, listing.positions, listing.geographic = pairs, points, geographic
    return listing


def _named_layout(document: Document, header: Row) -> tuple[dict[str, int], list[int]]:
    axes = axis_columns(header.cells)
    note_unused(document, header.cells, {"z"} - set(axes))
    others = [index for index in range(len(header.cells)) if index not in axes.values()]
    named = [index for index in others if _LABEL.fullmatch(plain_name(header.cells[index]))]
    return axes, named[:1] or [0] * (0 in others)


def _bare_layout(table: Table) -> tuple[dict[str, int], list[int]]:
    """Two columns are x y, three are id x y, and four are id x y z."""
    first, ids = table.first, [cells[0] for cells in table.grid]
    width = len(first.cells)
    if not 2 <= width <= 4 or not is_number(first.cells[1]) or (width > 2 and has_fraction(ids)):
        raise table.document.expected("positions for a radio range", first.line, f"; {_NAME_THEM}")
    labelled = int(width > 2)
    taken = f"took the columns for {'id ' * labelled}x y{' z' * (width == 4)}"
    table.document.note(f"{taken}, in the units of the range; {_NAME_THEM}")
    return dict(zip("xyz", range(labelled, width), strict=False)), [0] * labelled
