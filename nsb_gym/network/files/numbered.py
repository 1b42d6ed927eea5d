"""Formats that number their nodes: DIMACS, Matrix Market, METIS, graph6 and sparse6."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.links import Links, number_nodes
from nsb_gym.network.files.numbers import is_number, to_count, to_number
from nsb_gym.network.files.table import Table
from nsb_gym.network.listing import Listing, counted
from nsb_gym.network.model import check_size, link_keys
from nsb_gym.text import shown

Words = Iterator[tuple[int, list[str]]]

_GRAPH_PROBLEMS = ("edge", "edges", "col", "band", "clq", "sp", "max", "min")
_SYMMETRIES = {"symmetric", "skew-symmetric", "hermitian"}
_GAP = "[ \t\xa0,;]+"
PROBLEM_LINE = re.compile(
    rf"^[ \t]*p({_GAP})(?:{'|'.join(_GRAPH_PROBLEMS)}|cnf|wcnf|tw){_GAP}[-0-9]",
    re.MULTILINE | re.IGNORECASE,
)
BANNER = re.compile(r"^[ \t]*%+ ?MatrixMarket\b(.*)", re.MULTILINE | re.IGNORECASE)
_COMMENTED_SIZES = re.compile(r"(?m)^% *((\d+) +\2 +\d+)\s*\n(?= *(\d+) ++(?!\3\b))")
_WORD = re.compile(r'[^\s,;"]+')
_SIX = re.compile(r"^[ \t]*(?:>>(?:graph|sparse)6<<)?(:?)([?-~]+)[ \t]*$", re.MULTILINE)


def read_dimacs(document: Document) -> Listing:
    """Read `p edge NODES LINKS` and the `e U V [WEIGHT]` lines under it."""
    problem = PROBLEM_LINE.search(document.text)
    if problem and (separator := problem[1].strip()):  # It has been through a spreadsheet.
        document.text = document.text.replace(separator[0], " ")
    rows = _words(document)
    header, n_nodes, n_links = _problem(document, rows)
    links = Links(document, undirected=bytearray())
    for line, words in rows:
        kind = words[0].lower()
        if kind in ("e", "a") and len(words) > 2:
            links.add(line, words[1], words[2], words[3] if len(words) > 3 else "")
            links.is_undirected.append(kind == "e")
        elif kind == "p":
            raise document.error("a second p line starts another graph; keep one in a file", line)
        elif kind[0] != "c" and kind not in ("n", "f", "d", "v", "x"):
            raise document.expected('a link such as "e 1 2"', line, "; start a comment with c")
    listing = number_nodes(links.weighted(is_matrix=False), n_nodes)
    # Published files count their e lines, or their distinct links, and some count each twice.
    found = len(listing.pairs)
    if n_links not in (found, 2 * found):
        distinct = len(np.unique(link_keys(listing.pairs, n_nodes)))
        if n_links not in (distinct, 2 * distinct):
            document.check_count("link", n_links, found, header)
    return listing


def read_matrix_market(document: Document) -> Listing:
    """Read a square coordinate or array matrix. An entry of 0 is no link."""
    if sized := _COMMENTED_SIZES.search(document.text[: 2**16]):
        document.note(f"took the comment {shown(sized[1])} for the sizes")
        document.text = document.text[: sized.start()] + document.text[sized.start(1) :]
    banner = BANNER.search(document.text)
    traits = banner[1].lower().split() if banner else []
    rows = _words(document, document.text.count("\n", 0, banner.start()) if banner else 0)
    header, words = next(rows, (1, []))
    is_dense = "array" in traits
    if len(sizes := _sizes(words)) != (2 if is_dense else 3):
        raise document.expected("the sizes ROWS COLUMNS" + " ENTRIES" * (not is_dense), header)
    if sizes[0] != sizes[1] or "complex" in traits:
        cause = "is complex" if "complex" in traits else f"is {sizes[0]} by {sizes[1]}"
        raise document.error(f"an adjacency matrix is square and real, but this {cause}", header)
    size = sizes[0]
    rows, n_entries = _with_coordinates(rows, size, traits) if is_dense else (rows, sizes[2])
    check_size(document.at(header), size, 0 if is_dense else n_entries // 2)
    links, found = Links(document, undirected=not _SYMMETRIES.isdisjoint(traits)), 0
    for line, words in rows:
        found += 1
        if len(words) not in (2, 3) or not all(map(is_number, words[2:])):
            raise document.expected("a matrix entry", line)
        if len(words) == 2 or to_number(words[2]):
            links.add(line, words[0], words[1], "".join(words[2:]))
        if found > n_entries:
            raise document.error(f"the file has more than these {n_entries:,} entries", header)
    document.check_count("value" if is_dense else "link", n_entries, found, header)
    if not is_dense and (zeros := found - len(links.lines)):
        document.note(f"dropped {counted(zeros, 'link')} whose entry is 0")
    return number_nodes(links.weighted(), size)


def read_metis(table: Table) -> Listing:
    """Read `NODES LINKS [FORMAT [WEIGHTS]]`, then a row for each node, skipping its weights."""
    document, header = table.document, table.first_numbers()
    sizes = _sizes(" ".join(header.cells).split())
    n_nodes, n_links, flags, n_weights = [*sizes, *(0, 0, 0, 1)[len(sizes) :]][:4]
    if not 2 <= len(sizes) <= 4 or not re.fullmatch("[01]{1,3}", str(flags)):
        raise document.expected("METIS's NODES LINKS [FORMAT]", header.line)
    check_size(document.at(header.line), n_nodes, n_links)
    skipped, step = flags // 100 + flags // 10 % 10 * max(n_weights, 1), 1 + flags % 10

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, text in islice(document.lines(), header.line, None):
            if not text.lstrip().startswith(("%", "#")):
                yield line, _WORD.findall(text)

    # An empty row is a node without links, unless every node has a row without it.
    filled = sum(1 for _ in islice((row for row in rows() if row[1]), n_nodes + 1))
    links = Links(document, undirected=True)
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
    listing = number_nodes(links.weighted(), n_nodes)
    keys = listing.pairs @ [[n_nodes, 1], [1, n_nodes]]
    if (strays := ~np.isin(keys[:, 0], keys[:, 1]) | (keys[:, 0] == keys[:, 1])).any():
        cause = "METIS lists each link at both its ends, but not one of these"
        advice = "is an empty row, which is a node without links, missing or out of place?"
        raise document.error(f"{cause}; {advice}", links.lines[strays.argmax()])
    if header != table.head[0]:
        document.note(f"skipped the lines above line {header.line}")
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
            document.note("read the rows as links, since they are not valid METIS")
        return None
    if is_named or any(len(row.cells) != 2 for row in rows):
        return listing
    if len(rows) < 5:  # A triangle is the same either way.
        return None
    cause = f"this could be METIS, which needs {option('format', 'metis')}, or a list of links"
    raise document.doubt(f"{cause} under its counts", rows[0].line)


def read_graph6(document: Document) -> Listing:
    """Read one graph in graph6 or sparse6, which starts with a colon."""
    import networkx as nx

    graphs = list(islice(_SIX.finditer(document.text), 2))
    if len(graphs) != 1:
        found = "several; keep one in a file" if graphs else "none"
        raise document.error(f"expected one line of graph6 or sparse6, found {found}")
    is_sparse, data = bool(graphs[0][1]), graphs[0][2].encode()
    try:
        n_nodes = nx.readwrite.graph6.data_to_n([byte - 63 for byte in data[:8]])[0]
        if is_sparse:
            n_links = 6 * len(data) // (n_nodes.bit_length() + 1) // 2
        else:
            n_links = sum(data.count(63 + bits) * bits.bit_count() for bits in range(64)) - 48
            if n_nodes > limits.MAX_COLUMNS:
                raise document.error(f"graph6 has a limit of {limits.MAX_COLUMNS:,} nodes")
        check_size(document.name, n_nodes, n_links)
        graph = nx.from_sparse6_bytes(b":" + data) if is_sparse else nx.from_graph6_bytes(data)
    except (nx.NetworkXError, IndexError):
        raise document.error("the graph6 line is damaged or cut short; copy it again") from None
    links = Links(document, "link", undirected=True)
    for number, ends in enumerate(graph.edges(), 1):
        links.add(number, *ends)
    return number_nodes(links.weighted(is_matrix=False), n_nodes, 0)


def _sizes(words: list[str]) -> list[int]:
    """Read whole numbers, or none if any word is something else."""
    sizes = [size for size in map(to_count, words) if size is not None]
    return sizes if len(sizes) == len(words) else []


def _words(document: Document, skip: int = 0) -> Words:
    for number, line in document.lines():
        words = line.split(maxsplit=8)
        if words and words[0][0] not in "#%" and number > skip:
            yield number, words


def _problem(document: Document, rows: Words) -> tuple[int, int, int]:
    """Pass over comments and any title, and return the p line's number and its two sizes."""
    for line, words in rows:
        if (kind := words[0].lower()) == "e":
            raise document.error('a link comes before any "p edge NODES LINKS" line; add one', line)
        if kind != "p":
            continue
        if len(sizes := _sizes(words[2:4])) < 2 or words[1].lower() not in _GRAPH_PROBLEMS:
            raise document.expected('"p edge NODES LINKS"', line)
        # The count of links may be doubled, so it gets twice the limit here.
        check_size(document.at(line), sizes[0], sizes[1] * (sizes[1] > 2 * limits.MAX_LINKS))
        return line, sizes[0], sizes[1]
    raise document.error('found no "p edge NODES LINKS" line, which DIMACS requires')


def _with_coordinates(rows: Words, size: int, traits: list[str]) -> tuple[Words, int]:
    """Put a row and a column before each value of an array, which runs down the columns."""
    is_full, gap = "general" in traits, int("skew-symmetric" in traits)
    cells = (
        (row, column)
        for column in range(1, size + 1)
        for row in range(1 if is_full else column + gap, size + 1)
    )
    entries = ((line, [*map(str, next(cells, (1, 1))), *words]) for line, words in rows)
    return entries, size * size if is_full else size * (size + 1) // 2 - gap * size
