"""`read_network`: the table of formats, and how a file's format is judged."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from nsb_gym.checks import real_number
from nsb_gym.errors import InputError, one_of
from nsb_gym.network.files.adjacency import read_adjacency_list, read_graph6, read_metis, try_metis
from nsb_gym.network.files.array_graphs import read_array_graph
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.edge_list import KONECT, read_edge_list
from nsb_gym.network.files.evidence import check_shape
from nsb_gym.network.files.gml import GRAPH_START, read_gml
from nsb_gym.network.files.graphml import read_graphml
from nsb_gym.network.files.headers import weak_ends
from nsb_gym.network.files.matrix import looks_like_matrix, read_matrix
from nsb_gym.network.files.node_link import DICT_LINE, read_dict_lines, read_json
from nsb_gym.network.files.numbered import BANNER, PROBLEM_LINE, read_dimacs, read_matrix_market
from nsb_gym.network.files.positions import (
    looks_like_positions,
    needs_range,
    positions_header,
    read_positions,
)
from nsb_gym.network.files.sniff import end_columns
from nsb_gym.network.files.table import Table
from nsb_gym.network.listing import Listing, assemble
from nsb_gym.network.model import Network
from nsb_gym.text import shown
from nsb_gym.text.reading import line_at

Reader = Callable[[Document], Listing]

FORMATS: dict[str, Reader] = {
    "dimacs": read_dimacs,
    "edgelist": lambda document: (
        read_dict_lines(document) if _has_dicts(document) else read_edge_list(Table(document))
    ),
    "matrix": lambda document: read_matrix(Table(document)),
    "positions": lambda document: read_positions(Table(document)),
    "graphml": read_graphml,
    "gml": read_gml,
    "json": read_json,
    "mtx": read_matrix_market,
    "metis": lambda document: read_metis(Table(document)),
    "adjlist": lambda document: read_adjacency_list(Table(document)),
    "graph6": read_graph6,
    "sparse6": read_graph6,
}

_HEAD = 2**16
_FIRST_CONTENT = re.compile(r"^(?![ \t]*(?:#|%|//|$)).*", re.MULTILINE)

# What gives a format away, tried in order on the start of the file.
_SIGNS = (
    ("graphml", re.compile(r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml|gexf|html|svg)", re.I)),
    # One line of JSON above a table, as in a k7 file, is only its title.
    ("json", re.compile(r'\A(?!\s*\{.*\}\s*\n\w+,)\s*(\{\s*["\'}]|\[\s*[\[{\]])')),
    ("mtx", BANNER),
    ("dimacs", PROBLEM_LINE),
    ("gml", GRAPH_START),
    ("graph6", re.compile(r"(?m)^\s?>>(graph|sparse)6<<|\A\s*:[?-{}~][?-~]*\s*\Z")),
    ("adjlist", re.compile(r"\A#.*\n# GMT .*\n#.*\n(?![^{]*\{)")),  # As networkx heads it.
    # These lack their proper first line, and their readers say so.
    ("graphml", re.compile(r"^[ \t]*<(\?xml|graphml)\b", re.MULTILINE)),
    ("json", re.compile(r'"(nodes|links|edges)"\s*:\s*\[')),
    ("dimacs", re.compile(r"\A(?:[ \t]*(?:c\b.*)?\n)*+e \d+ \d+\b.*\ne \d+ \d+\b")),
)

# An extension decides only if no sign does, and the file has the character that it requires.
_EXTENSIONS = {".graphml": "<", ".gml": "[", ".json": "{", ".mtx": "", ".adjlist": ""}
_ALIASES = {".g6": "graph6", ".s6": "sparse6", ".graph6": "graph6", ".sparse6": "sparse6"}

_UNSUPPORTED = (
    (r"(strict +)?(di)?graph\b[^\n{]*\n?\{", "Graphviz DOT"),
    (r"\*(vertices|network)\b", "Pajek"),
    (r"nodedef>", "GUESS GDF"),
    (r"LEDA\.GRAPH", "LEDA"),
    (r"\?SNDlib", "SNDlib's native format"),
    (r"(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE)\b", "TSPLIB"),
    (r"Topology: *\( *\d+ Nodes", "BRITE"),
    (r"-?\d+\s+@\S+.*\(\d+\).*->", "Rocketfuel's cch format"),
    (r"\A(\d+( +[^\d\s].*)?\n){2,}+# *\n\d+ \d", "Trivial Graph Format"),
    (r"dl[\s,]+n *= *\d", "UCINET DL"),
    (r"\(tlp\b", "Tulip"),
    (r"\$\w+\(\d+\) set X_|\$ns_? duplex-link", "an ns-2 script"),
    (r"GRAPH \(#nodes|\* GraphBase graph", "GT-ITM or Stanford GraphBase"),
    (r"33D32945 STP", "SteinLib's STP"),
    (r"!!python/object", "YAML"),
    (r"(>>digraph6<<|\A&[?-{}~]+\s*\Z)", "digraph6"),
    (r"\A(#.*\n)*\S+ \d+\n\S+ \{.*\}$", "networkx's multiline adjacency list"),
)


def read_network(
    path: str | os.PathLike[str],
    *,
    packets: str | int | None = None,
    rate: str | int | None = None,
    capacity: str | int | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    variable: str | None = None,
    radio_range: float | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a network from a file, gzipped or not. `docs/files.md` gives the formats and rules.

    Args:
        path: the file.
        packets, rate, capacity: the column or attribute to take each from, instead of the one of
            that name. A number counts columns from 1 where there is no header, "weight" is a
            matrix's entries or a DIMACS link's third number, and "" ignores the quantity.
        source, target: the two columns that hold the ends of a link, by name or counted from 1.
        variable: the array to read from an .npz or .mat file that holds several.
        radio_range: for a table of positions, the distance within which nodes are linked.
        format: one of edgelist, matrix, positions, dimacs, mtx, metis, adjlist, graph6, sparse6,
            graphml, gml and json. By default it is judged from the contents and the extension.
        encoding: the code page of a file that is not Unicode, such as "cp1250".

    Whatever was dropped, merged or guessed is reported in one `NetworkWarning`. A file that is
    ambiguous or damaged raises `InputError`.
    """
    named = _column_names(packets=packets, rate=rate, capacity=capacity)
    ends = tuple(_column_names(source=source, target=target).values())
    if ends and len({*ends} - {""}) != 2:
        raise InputError("source and target must name two columns; give both, or neither")
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be a name, found {shown(variable)}")
    if format is not None:
        one_of("format", format, FORMATS)
    if radio_range is not None:
        radio_range = real_number("radio_range", radio_range, 0, 10**16)
    options = {"radio_range": radio_range, "variable": variable, "format": format}
    document = Document.open(path, encoding, named=named, ends=ends, **options)
    listing = read_array_graph(document, _read_text) if document.data else _read_text(document)
    accented = (node for node in listing.nodes if not str(node).isascii())
    if document.is_guessed and (example := next(accented, None)):
        listing.notes.append(
            f"read as Windows-1252, since it is not UTF-8; if {shown(example)} is wrong, name the "
            f"code page, as in {option('encoding', 'cp1250')}"
        )
    return assemble(listing, document.name, Path(path).name)


def _column_names(**given: object) -> dict[str, str]:
    for key, name in given.items():
        if isinstance(name, bool) or not isinstance(name, str | int | None):
            raise InputError(f"{key} must name a column or attribute, found {shown(name)}")
    return {key: str(name).strip() for key, name in given.items() if name is not None}


def _read_text(document: Document) -> Listing:
    kind = document.format or _judge_format(document)
    if document.radio_range is not None and kind not in (None, "positions"):
        raise document.error(f"a radio range applies to a table of positions, but this is {kind}")
    if document.ends and (kind not in (None, "edgelist", "json") or _has_dicts(document)):
        raise document.error(f"source and target apply to a table of links, but this is {kind}")
    return FORMATS[kind](document) if kind else _read_table(document)


def _judge_format(document: Document) -> str | None:
    """Name the format, or return None for a table, whose kind is judged from its rows."""
    head = document.text[:_HEAD]
    for kind, sign in _SIGNS:
        if sign.search(head):
            return kind
    for sign_text, what in _UNSUPPORTED:
        if found := re.search(rf"(?im)^[ \t]*{sign_text}", head):
            cause = f"this is {what}, which is not read; export it as GraphML or an edge list"
            raise document.error(cause, line_at(head, found.start()))
    extension = Path(document.name.lower().removesuffix(".gz")).suffix
    if extension in _EXTENSIONS and _EXTENSIONS[extension] in head:
        return extension[1:]
    return "edgelist" if _has_dicts(document) else _ALIASES.get(extension)


def _has_dicts(document: Document) -> bool:
    first = _FIRST_CONTENT.search(document.text)
    return first is not None and DICT_LINE.fullmatch(first[0]) is not None


def _read_table(document: Document) -> Listing:
    table = Table(document)
    header, rows = table.find_header(end_columns), table.below_title()
    if header or document.ends or KONECT.match(document.text):
        if document.radio_range is not None:
            cause = "a radio range applies to a table of positions, but this lists links"
            raise document.error(cause, (header or rows[0]).line)
        return read_edge_list(table)
    if document.radio_range is not None:
        return read_positions(table)
    if header := positions_header(table):
        raise needs_range(document, header.line, certain=True)
    if not weak_ends(rows) and not any(name.isdecimal() for name in document.named.values()):
        if listing := try_metis(table):
            return listing
        check_shape(document, rows)
        if looks_like_matrix(rows, document):
            return read_matrix(table)
        if looks_like_positions(rows):
            raise needs_range(document, rows[0].line, certain=False)
    return read_edge_list(table)
