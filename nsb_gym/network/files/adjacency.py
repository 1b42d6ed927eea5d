"""Formats that give each node's neighbours: METIS, adjacency lists, graph6 and sparse6."""

import re
from collections.abc import Hashable, Iterator
from itertools import islice

import numpy as np

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.evidence import doubt
from nsb_gym.network.files.links import Links, declare_nodes, number_nodes, tidy_labels
from nsb_gym.network.files.numbers import to_count
from nsb_gym.network.files.table import Table
from nsb_gym.network.listing import Listing, counted
from nsb_gym.network.model import check_size
from nsb_gym.text import shown

_WORD = re.compile(r'[^\s,;"]+')
_SIX = re.compile(r"^[ \t]*(?:>>(?:graph|sparse)6<<)?(:?)([?-~]+)[ \t]*$", re.MULTILINE)


def read_metis(table: Table) -> Listing:
    """Read `NODES LINKS [FORMAT [WEIGHTS]]`, then a row for each node, skipping its weights."""
    document, header = table.document, table.first_numbers()
    words = " ".join(header.cells).split()
    sizes = [size for size in map(to_count, words) if size is not None]
    n_nodes, n_links, flags, n_weights = [*sizes, *(0, 0, 0, 1)[len(sizes) :]][:4]
    if not 2 <= len(sizes) == len(words) <= 4 or not re.fullmatch("[01]{1,3}", str(flags)):
        cause = f"expected METIS's NODES LINKS [FORMAT], found {shown(' '.join(words))}"
        raise document.error(cause, header.line)
    check_size(document.at(header.line), n_nodes, n_links)
    skipped, step = flags // 100 + flags // 10 % 10 * max(n_weights, 1), 1 + flags % 10

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, text in islice(document.lines(), header.line, None):
            if not text.lstrip().startswith(("%", "#")):
                yield line, _WORD.findall(text)

    # An empty row is a node without links, unless every node has a row without it.
    filled = sum(1 for _ in islice((row for row in rows() if row[1]), n_nodes + 1))
    links = Links(document)
    for node, (line, words) in enumerate((r for r in rows() if r[1] or filled < n_nodes), 1):
        if filled > n_nodes or (words and node > n_nodes):
            raise document.error(f"METIS has a row for each of {n_nodes:,} nodes, found more", line)
        if (len(words) - skipped) % step:
            raise document.error("each neighbour in this METIS file needs a weight", line)
        for at in range(skipped, len(words), step):
            links.add(line, node, words[at], words[at + 1] if step == 2 else "")
    if len(links.lines) != 2 * n_links:
        cause = f"METIS lists each of its {counted(n_links, 'link')} at both ends, but the rows"
        raise document.error(f"{cause} have {len(links.lines):,} entries", header.line)
    listing = number_nodes(document, links.weighted(is_matrix=True), n_nodes)
    keys = listing.pairs @ [[n_nodes, 1], [1, n_nodes]]
    if (strays := ~np.isin(keys[:, 0], keys[:, 1]) | (keys[:, 0] == keys[:, 1])).any():
        where = links.where(int(strays.argmax()))
        raise InputError(
            f"{where}: METIS lists each link at both its ends, but not one of these; is an "
            "empty row, which is a node without links, missing or out of place?"
        )
    if header != table.head[0]:
        document.notes.append(f"skipped the lines above line {header.line}")
    return listing


def try_metis(table: Table) -> Listing | None:
    """Read a table as METIS if its counts and its symmetry prove that it is."""
    document, rows = table.document, table.head[table.head.index(table.first_numbers()) :]
    is_named = re.search(r"(?i)\.(graph|metis)(\.gz)?$", document.name)
    is_ragged = len({len(row.cells) for row in rows[1:]}) > 1
    try:
        listing = read_metis(table)
    except InputError:
        if is_named and is_ragged:
            raise
        if is_named and rows[0].cells[0] == str(len(rows) - 1):
            document.notes.append("read the rows as links, since they are not valid METIS")
        return None
    if is_named or any(len(row.cells) != 2 for row in rows):
        return listing
    if len(rows) < 5:  # A triangle is the same either way.
        return None
    cause = f"this could be METIS, which needs {option('format', 'metis')}, or a list of links"
    raise doubt(document, f"{cause} under its counts", rows[0].line)


def read_adjacency_list(table: Table) -> Listing:
    """Read a node and its neighbours from each row. Nodes are in the order of their rows."""
    document, links, index = table.document, Links(table.document), dict[Hashable, int]()
    for line, cells in table.rows():
        check_size(document.at(line), index.setdefault(cells[0], len(index)) + 1, 0)
        if not all(cells) or re.fullmatch(r".*:|\d+( \d+)+", cells[0]):
            cause = "expected a node and its neighbours, parted alike and with no colon"
            raise document.error(f"{cause}, found {shown(cells[0])}", line)
        for neighbour in cells[1:]:
            links.add(line, cells[0], neighbour)
    if rowless := [label for label in links.labels if label not in index]:
        count = counted(len(rowless), "node")
        document.notes.append(f"added {count} without a row (first {shown(rowless[0])})")
    index.update({label: number for number, label in enumerate(rowless, len(index))})
    listing = declare_nodes(document, links.weighted(is_matrix=True), [*index], index.get, "")
    listing.nodes, listing.pairs = tidy_labels(listing.nodes, listing.pairs)
    return listing


def read_graph6(document: Document) -> Listing:
    """Read one graph in graph6 or sparse6, which starts with a colon."""
    import networkx as nx

    graphs = list(islice(_SIX.finditer(document.text), 2))
    if len(graphs) != 1:
        found = "several; keep one in a file" if graphs else "none"
        raise document.error(
            f"expected a line that holds a graph in graph6 or sparse6, found {found}"
        )
    is_sparse, data = bool(graphs[0][1]), graphs[0][2].encode()
    try:
        n_nodes = nx.readwrite.graph6.data_to_n([byte - 63 for byte in data[:8]])[0]
        if is_sparse:
            n_links = 6 * len(data) // (n_nodes.bit_length() + 1) // 2
        else:
            n_links = sum(data.count(63 + bits) * bits.bit_count() for bits in range(64)) - 48
            if n_nodes > limits.MAX_COLUMNS:
                raise document.error(
                    f"{n_nodes:,} nodes exceed the limit of {limits.MAX_COLUMNS:,}"
                )
        check_size(document.name, n_nodes, n_links)
        graph = nx.from_sparse6_bytes(b":" + data) if is_sparse else nx.from_graph6_bytes(data)
    except (nx.NetworkXError, IndexError):
        raise document.error("the graph6 line is damaged or cut short; copy it again") from None
    links = Links(document, "link")
    for number, ends in enumerate(graph.edges(), 1):
        links.add(number, *ends)
    return number_nodes(document, links.weighted(is_matrix=False), n_nodes, 0)
