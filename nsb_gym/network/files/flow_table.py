"""Flows from a file: a table with a row for each, or a traffic matrix."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import immutable
from nsb_gym.errors import InputError, one_of
from nsb_gym.network.files.arrays import read_array, read_array_matrix, write_as_text
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.headers import end_columns, node_label, note_unused, plain_name
from nsb_gym.network.files.matrix import read_matrix
from nsb_gym.network.files.numbers import counts_up, is_number, parse_column, to_count, to_number
from nsb_gym.network.files.table import Table
from nsb_gym.network.flows import ROUTINGS, FlowError, Flows, path_name, route
from nsb_gym.network.listing import Listing, counted, warn
from nsb_gym.network.model import QUANTITIES, Network, check_total
from nsb_gym.text import shown

# Each flow's nodes, where it is listed, and the cells of its rate and packets.
Listed = tuple[list[Sequence[Any]], list[str], dict[str, Any]]

_NAMES = {"path": "route", "sink": "target", "s": "source", "o": "source", "d": "target"}
_NAMES |= dict.fromkeys(["demand", "traffic", "arrivalrate", "lambda"], "rate")
_ID = re.compile("(flow)?(id|index|name|no|number)?")
_LAYOUTS = "a header with source, destination and rate, or a matrix of {0:,} by {0:,} nodes"


def read_flows(
    path: str | os.PathLike[str],
    network: Network,
    *,
    routing: str = "fixed",
    variable: str | None = None,
    encoding: str | None = None,
) -> Flows:
    """Read a table of flows or a traffic matrix, for `flows=`. `docs/files.md` gives the rules."""
    one_of("routing", routing, ROUTINGS)
    options = {"named": {"rate": ""}, "format": "matrix", "reader": "read_flows"}
    document, n = Document.open(path, encoding, variable=variable, **options), network.n_nodes
    listing = table = None
    if document.data:
        wanted = f"a matrix of {n:,} by {n:,} nodes, or rows of source, destination and rate"
        array = read_array(document, wanted, lambda r, c: r == c == n, lambda r, c: 1 < c < 4)
        if not isinstance(array, np.ndarray) or array.shape[1] > 3:
            listing = read_array_matrix(document, array)
        else:
            write_as_text(document, array[: limits.MAX_FLOWS + 1])
    if listing is None and not (listed := _read_rows(table := Table(document), network)):
        listing = read_matrix(table)
    flows, places, columns = listed if listing is None else _entries(document, listing, network)
    if not 1 <= len(flows) <= limits.MAX_FLOWS:
        raise document.error(f"there must be 1 to {limits.MAX_FLOWS:,} flows, found {len(flows):,}")

    def where(flow: int) -> str:
        return f"{places[flow]}, flow {path_name(flows[flow])}"

    paths = [tuple(network.find_node(node_label(network, str(x))) for x in flow) for flow in flows]
    for flow in (flow for flow, own in enumerate(paths) if -1 in own):
        unknown, example = flows[flow][paths[flow].index(-1)], shown(network.nodes[0])
        raise InputError(f"{where(flow)}: {shown(unknown)} is not a node, such as {example}")
    values, separator = {}, table and table.separator
    for key, cells in columns.items():
        values[key] = immutable(parse_column(key, cells, where, QUANTITIES[key], separator, ""))
    if listing and not (values["rate"] % 1).any():  # An evacuation starts with these.
        values["packets"] = immutable(values["rate"].astype(np.int64))
    check_total(f"{document.name}: packets", values.get("packets", np.zeros(0)))
    try:
        routed = route(network, paths, routing)
    except FlowError as error:  # It may have filled the gaps in the path.
        ends = error.path[0], error.path[-1]
        fits = ((own == error.path, (own[0], own[-1]) == ends, i) for i, own in enumerate(paths))
        raise InputError(f"{places[max(fits)[2]]}: {error}") from None
    warn(document.name, document.notes, guessed=len(flows))
    return replace(routed, **values)


def split_route(network: Network, text: str) -> list[str]:
    """Return the nodes of a route such as `a-b-c`, `a > b` or `[a, b]`, or none if it is none."""
    for mark in ("->|[>→]", "[,;|]", r"\s+", "-"):
        nodes = [part.strip(" '\"") for part in re.split(mark, text.strip("[]() "))]
        if len(nodes) > 1 and all(network.find_node(node) >= 0 for node in nodes):
            return nodes
    return []


def _names(cells: list[str]) -> list[str]:
    """A header's names, with each other word for a column replaced unless its own is there."""
    names = list(map(plain_name, cells))
    return [name if _NAMES.get(name, name) in names else _NAMES[name] for name in names]


def _read_rows(table: Table, network: Network) -> Listed | None:
    """Read a table with a row for each flow, or return None for what may be a matrix."""
    document, first, grid, n = table.document, table.first, table.grid, network.n_nodes
    if len(first.cells) == 1 < len(grid) and (count := to_count(first.cells[0])):
        document.check_count("flow", count, sum(1 for _ in table.rows(first.line + 1)), first.line)
        table.head = table.head[table.head.index(first) + 1 :]
        first, grid = table.head[0], grid[1:]

    def are_nodes(cells: list[str]) -> bool:
        return all(network.find_node(node_label(network, cell)) >= 0 for cell in cells)

    header = table.find_header(
        lambda row: (
            (end_columns(_names(row)) or "route" in _names(row))
            and not are_nodes([cell for cell in row if plain_name(cell) in _NAMES] or [""])
        )
    )
    first, width = header or first, max(map(len, grid))
    names = _names(first.cells) if header else ["source", "target", "rate"][: len(first.cells)]
    if not header:
        is_square = len(grid) == width == n
        are_flows = all(are_nodes(row[:2]) and len({*row[:2]}) == 2 for row in grid)
        if width > 3 or not first.cells[0] or (is_square and not are_flows):
            if len(grid) < 100 and abs(len(grid) - width) > 1:
                raise document.expected(_LAYOUTS.format(n), first.line)
            return None
        if is_square and not any(to_number(row[i]) for i, row in enumerate(grid) if row[i:]):
            cause = "these rows could be flows or a matrix; add a header, or the nodes' labels"
            raise document.error(cause, first.line)
        if (not are_nodes(first.cells[:2]) and not is_number(first.cells[-1])) or len(names) < 2:
            raise document.expected(_LAYOUTS.format(n), first.line)
        if len(names) == 3 and are_nodes([row[-1] for row in grid]):
            document.note("took column 3 for rates, though it could be nodes; add a header")
    ends = end_columns(names, document.notes) or ()
    keys = [key for key in ("rate", "packets", "route") if key in names]
    if any(names.count(key) > 1 for key in keys):
        raise document.expected("at most one column each of rate, packets and route", first.line)
    used = [*ends, *map(names.index, keys)]
    unused = [cell for i, cell in enumerate(first.cells) if i not in used]
    note_unused(document, unused, {"packets", "route"} - {*keys})
    if "rate" not in keys and (others := [c for c in unused if not _ID.fullmatch(plain_name(c))]):
        document.note(f"ignored {shown(', '.join(others))}; call a column rate to use it")
    cells, lines = table.columns(used, first, bool(header), limits.MAX_FLOWS + 1)
    document.note_count("flow", len(lines), first.line)
    flows: list[Sequence[Any]] = [*zip(*cells[: len(ends)], strict=True)] or [()] * len(lines)
    columns = dict(zip(keys, cells[len(ends) :], strict=True))
    for flow, text in enumerate(columns.pop("route", ())):
        given = [node_label(network, cell) for cell in flows[flow]]
        flows[flow] = nodes = split_route(network, text) if text else given
        if not nodes or given not in ([], [nodes[0], nodes[-1]]):
            wanted = f"a route of the network's nodes, such as {path_name(given or 'abc')}"
            raise document.expected(f"{wanted}, from source to destination", lines[flow])
    return flows, list(map(document.at, lines)), columns


def _entries(document: Document, matrix: Listing, network: Network) -> Listed:
    """Rows are sources. Without labels, numbered nodes go by their numbers, others as listed."""
    nodes: Sequence[Any] = matrix.nodes
    if isinstance(nodes, range):
        if (size := len(nodes)) != network.n_nodes:
            raise document.error(
                f"expected {_LAYOUTS.format(network.n_nodes)}, found {size} columns"
            )
        nodes = list(map(str, network.nodes))
        nodes = sorted(nodes, key=to_number) if all(map(is_number, nodes)) else nodes
        if not counts_up(nodes):
            document.note(f"took the rows for the nodes {shown(', '.join(nodes[:30]))}; label them")
    is_loop = matrix.pairs[:, 0] == matrix.pairs[:, 1]
    if is_loop.any():
        count, first = counted(is_loop.sum(), "flow"), matrix.place(int(is_loop.argmax()))
        document.note(f"dropped {count} on the diagonal (first at {first})")
    kept = np.flatnonzero(~is_loop)[: limits.MAX_FLOWS + 1].tolist()
    flows: Any = [(nodes[one], nodes[other]) for one, other in matrix.pairs[kept].tolist()]
    return flows, list(map(matrix.where, kept)), {"rate": [matrix.weights[i] for i in kept]}
