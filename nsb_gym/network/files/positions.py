"""Tables of node positions, which a radio range turns into a network."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Floats
from nsb_gym.errors import InputError
from nsb_gym.network.attributes import choose_columns
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.evidence import doubt
from nsb_gym.network.files.links import tidy_labels
from nsb_gym.network.files.numbers import has_fraction, is_number
from nsb_gym.network.files.sniff import plain_name
from nsb_gym.network.files.table import Row, Table
from nsb_gym.network.geometry import pairs_within
from nsb_gym.network.listing import Listing
from nsb_gym.network.model import Quantity, check_size
from nsb_gym.text import shown

_EARTH_RADIUS = 6_371_008.8  # metres
_WORD = "(pos|position|loc|location|coord|coordinate)?"
_AXES = {axis: re.compile(f"{_WORD}{axis}{_WORD}(m|km)?") for axis in "xyz"} | {
    "longitude": re.compile("(gps)?(longitude|long|lon|lng)(deg|degrees)?"),
    "latitude": re.compile("(gps)?(latitude|lat)(deg|degrees)?"),
}
_BOUNDS = {"longitude": 360, "latitude": 90}
_LABEL = re.compile(r"\w*(id|name|label)|node|mote|sensor|station|site")


def axis_columns(cells: list[str]) -> dict[str, int]:
    """Return where a header has x, y and maybe z, or longitude and latitude; else nothing."""
    found = {
        axis: index
        for index, name in reversed(list(enumerate(map(plain_name, cells))))
        for axis, pattern in _AXES.items()
        if pattern.fullmatch(name) and "rad" not in cells[index].lower()
    }
    for axes in (("x", "y", "z"), ("x", "y"), ("longitude", "latitude")):
        if all(axis in found for axis in axes):
            return {axis: found[axis] for axis in axes}
    return {}


def positions_header(table: Table) -> Row | None:
    """Return the header of a positions table. Nodes called x and y do not make one."""
    header = table.find_header(axis_columns)
    if header is None:
        return None
    x, y, *_ = axis_columns(header.cells).values()
    below = [row.cells for row in table.head if row.line > header.line]
    if any(row[0] in (header.cells[x], header.cells[y]) for row in below):
        return None
    numeric = [len(row) > max(x, y) and is_number(row[x]) and is_number(row[y]) for row in below]
    return header if 2 * sum(numeric) > len(numeric) else None


def looks_like_positions(rows: list[Row]) -> bool:
    """Tell whether rows without a header are more likely `id x y` or `x y` than links."""
    grid = [row.cells for row in rows]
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
    return doubt(document, f"the rows look like positions, not links; if so, {advice}", line)


def read_positions(table: Table) -> Listing:
    """Link the nodes that are at most the radio range apart: in metres, if given in degrees."""
    document = table.document
    header = table.find_header(axis_columns)
    first = header or table.below_title()[0]
    if document.radio_range is None:
        raise needs_range(document, first.line, certain=True)
    choose_columns([], document.named, document.name)
    axes, label_column = _named_layout(header) if header else _bare_layout(table, first)
    indices = [*axes.values(), *label_column]
    columns, lines = table.columns(
        indices, first, is_header=bool(header), most=limits.MAX_NODES + 1
    )
    check_size(document.name, len(lines), 0)
    points = np.empty((len(lines), len(axes)))
    for index, axis in enumerate(axes):
        bound = _BOUNDS.get(axis, 10**15)
        points[:, index] = table.numbers(
            axis, columns[index], lines, Quantity(False, -bound, bound)
        )
    nodes = _labels(columns[-1], lines, document) if label_column else range(len(lines))
    in_space, reach = points, document.radio_range
    if "latitude" in axes:
        in_space, reach = _on_globe(points), 2 * np.sin(min(reach / _EARTH_RADIUS, np.pi) / 2)
    try:
        # The margin keeps nodes at 0.1 and 0.4 within a range of 0.3, despite rounding.
        pairs = pairs_within(in_space, reach * (1 + 1e-9))
    except InputError as error:
        raise document.error(str(error)) from None
    if not len(pairs):
        raise document.error(f"no two nodes are within the radio range of {document.radio_range:g}")
    return Listing(
        nodes, pairs, lambda link: f"link {link}", positions=points[:, :2], notes=document.notes
    )


def _named_layout(header: Row) -> tuple[dict[str, int], list[int]]:
    axes = axis_columns(header.cells)
    others = [index for index in range(len(header.cells)) if index not in axes.values()]
    named = [index for index in others if _LABEL.fullmatch(plain_name(header.cells[index]))]
    return axes, (named or [index for index in others if index == 0])[:1]


def _bare_layout(table: Table, first: Row) -> tuple[dict[str, int], list[int]]:
    """Two columns are x y, three are id x y, and four are id x y z."""
    width = len(first.cells)
    ids = [row.cells[0] for row in table.head if row.line >= first.line]
    if not 2 <= width <= 4 or not is_number(first.cells[1]) or (width > 2 and has_fraction(ids)):
        raise table.document.error(
            f"a radio range needs positions, found {shown(', '.join(first.cells))}; "
            "give the table a header such as id,x,y, or id,lat,lon for degrees",
            first.line,
        )
    labelled = int(width > 2)
    table.document.notes.append(
        f"took the columns for {'id ' * labelled}x y{' z' * (width == 4)}, in the units of the "
        "range; name them in a header, such as id,x,y, or id,lat,lon for degrees"
    )
    return dict(zip("xyz", range(labelled, width), strict=False)), [0] * labelled


def _labels(cells: list[str], lines: Sequence[int], document: Document) -> list[Hashable]:
    labels, numbers = tidy_labels(cells, np.arange(len(cells)))
    seen: set[Hashable] = set()
    for line, number in zip(lines, numbers.tolist(), strict=True):
        label = labels[number]
        if not label or label in seen:
            raise document.error(f"each node needs a label of its own, found {shown(label)}", line)
        seen.add(label)
    return labels


def _on_globe(degrees: Floats) -> Floats:
    """Place (longitude, latitude) rows on the unit sphere."""
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
