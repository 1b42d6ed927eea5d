"""Flows as a file lists them: in a table with a row for each, or in a traffic matrix."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from nsb_gym.limits import MAX_FLOWS
from nsb_gym.network.files.arrays import read_array, read_array_matrix, write_as_text
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.headers import end_columns, node_label, note_unused, plain_name
from nsb_gym.network.files.matrix import read_matrix
from nsb_gym.network.files.numbers import counts_up, is_number, to_count, to_number
from nsb_gym.network.files.table import Table
from nsb_gym.network.flows import FlowListing, split_route
from nsb_gym.network.listing import Listing, counted
from nsb_gym.network.model import Network
from nsb_gym.text import shown

_NAMES = {"path": "route"} | dict.fromkeys(["demand", "traffic", "arrivalrate", "lambda"], "rate")
_ENDS = dict.fromkeys("sou", "source") | dict.fromkeys([*"dtv", "sink"], "target")
_ID = re.compile("(flow)?(id|index|name|no|number)?")
_TRANSPOSED = re.compile(r"(?im)^\W*(to|dst|dest\w*|target) ?[\\/] ?(from|src|source|origin)\b")
_LAYOUTS = "columns called source, destination and rate, or a matrix of {0:,} by {0:,} nodes"


def list_flows(document: Document, network: Network) -> FlowListing:
    document.format, document.named = "matrix", {"rate": ""}  # Keep a matrix's entries unread.
    if document.data:
        n, wanted = network.n_nodes, _LAYOUTS.format(network.n_nodes)
        array = read_array(document, wanted, lambda r, c: r == c == n, lambda r, c: 1 < c < 4)
        if not isinstance(array, np.ndarray) or array.shape[1] > 3:
            if np.isinf(array if isinstance(array, np.ndarray) else array.data).any():
                raise document.error("a rate is infinite; write 0 where there is no flow")
            return _entries(document, read_array_matrix(document, array), network)
        write_as_text(document, array[: MAX_FLOWS + 1])
    if rows := _read_rows(table := Table(document), network):
        return rows
    for line in (n for n, cells in table.rows() if np.inf in map(to_number, cells[1:])):
        raise document.error("a rate is infinite; write 0 where there is no flow", line)
    return _entries(document, read_matrix(table), network)._replace(separator=table.separator)


def _names(cells: list[str]) -> list[str]:
    """A header's names, with each other word for a column replaced unless its own is there."""
    names = list(map(plain_name, cells))
    words = _NAMES if end_columns(names) else _NAMES | _ENDS
    return [name if words.get(name, name) in names else words[name] for name in names]


def _read_rows(table: Table, network: Network) -> FlowListing | None:
    """Read a table with a row for each flow, or return None for what may be a matrix."""
    document, first, grid = table.document, table.first, table.grid

    def is_node(cell: str) -> bool:
        return network.find_node(node_label(network, cell)) >= 0

    def is_header(cells: list[str]) -> bool:
        is_named = end_columns(names := _names(cells)) or "route" in names
        return bool(is_named) and 2 * sum(map(is_node, cells)) <= len(cells) - (len(cells) > 3)

    if count := len(first.cells) == 1 < len(grid) and to_count(first.cells[0]):
        table.head.remove(first)
        first, grid = table.head[1 - len(grid)], grid[1:]
    header, width = table.find_header(is_header), max(map(len, grid))
    first = header or first
    names = _names(first.cells) if header else ["source", "target", "rate"][: len(first.cells)]
    if not header:
        are_flows = [len({*row[:2]}) == 2 and all(map(is_node, row[:2])) for row in grid]
        is_square = len(grid) == width == network.n_nodes
        if width > 3 or not are_flows[0] or (is_square and not all(are_flows)):
            if abs(len(grid) - width) < 2 < width or min(len(grid), width) > 90 or is_square:
                return None
            cause = f"{_LAYOUTS.format(network.n_nodes)} such as {shown(network.nodes[0])}"
            raise document.expected(cause, first.line)
        if is_square and not any(to_number(row[i]) for i, row in enumerate(grid) if row[i:]):
            raise document.error("these rows could be flows or a matrix; add a header", first.line)
        if width == 3 and all(is_node(row[-1]) for row in grid):
            document.note("took column 3 for rates, though it could be nodes; add a header")
    ends = end_columns(names, document.notes) or ()
    keys: list[str] = [key for key in ("rate", "packets", "route") if key in names]
    if any(names.count(key) > 1 for key in keys):
        raise document.expected("at most one column each of rate, packets and route", first.line)
    used = [*ends, *map(names.index, keys)]
    unused = [cell for i, cell in enumerate(first.cells) if i not in used]
    note_unused(document, unused, {"packets", "route"} - {*keys})
    if "rate" not in keys and (others := [c for c in unused if not _ID.fullmatch(plain_name(c))]):
        document.note(f"ignored {shown(', '.join(others))}; call a column rate to use it")
    cells, lines = table.columns(used, first, bool(header), MAX_FLOWS + 1)
    document.note_count("flow", len(lines), first.line)
    document.check_count("flow", count or len(lines), len(lines), table.first.line)
    flows = [
        [node_label(network, cells[end][row]) for end in range(len(ends))]
        for row in range(len(lines))
    ]
    columns = dict(zip(keys, cells[len(ends) :], strict=True))
    for row, text in enumerate(columns.pop("route", ())):
        given, flows[row] = flows[row], split_route(network, text) if text else flows[row]
        if not flows[row] or given not in ([], [flows[row][0], flows[row][-1]]):
            raise document.expected("a route of nodes, from source to destination", lines[row])
    return FlowListing(flows, lambda row: document.at(lines[row]), columns, table.separator)


def _entries(document: Document, matrix: Listing, network: Network) -> FlowListing:
    """Rows are sources. Without labels, numbered nodes go by their numbers, others as listed."""
    nodes: Sequence[Any] = [node_label(network, str(node)) for node in matrix.nodes]
    if isinstance(matrix.nodes, range):
        if len(nodes) != network.n_nodes:
            raise document.error(f"expected {_LAYOUTS.format(network.n_nodes)}, not {len(nodes)}")
        nodes = list(map(str, network.nodes))
        nodes = sorted(nodes, key=to_number) if all(map(is_number, nodes)) else nodes
        if not counts_up(nodes):
            document.note(f"took the rows for the nodes {shown(', '.join(nodes[:30]))}; label them")
    pairs = matrix.pairs[:, :: -1 if _TRANSPOSED.search(document.above(10)) else 1]
    if (is_loop := pairs[:, 0] == pairs[:, 1]).any():
        count, first = counted(is_loop.sum(), "flow"), matrix.place(int(is_loop.argmax()))
        document.note(f"dropped {count} on the diagonal (first at {first})")
    kept = np.flatnonzero(~is_loop)[: MAX_FLOWS + 1].tolist()
    flows = [[nodes[one], nodes[other]] for one, other in pairs[kept].tolist()]
    rates = {"rate": [matrix.weights[entry] for entry in kept]}
    return FlowListing(flows, lambda flow: matrix.where(kept[flow]), rates, is_matrix=True)
