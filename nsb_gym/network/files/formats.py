"""`read_network`: the table of formats, and how a file's format is judged."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from nsb_gym.checks import real_number
from nsb_gym.errors import InputError, one_of
from nsb_gym.network.files.document import Document, option
from nsb_gym.network.files.edge_list import read_edge_list
from nsb_gym.network.files.gml import GRAPH_START, read_gml
from nsb_gym.network.files.graphml import read_graphml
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
}

_HEAD = 2**16
_FIRST_CONTENT = re.compile(r"^(?![ \t]*(?:#|%|//|$)).*", re.MULTILINE)

# What gives a format away, tried in order on the start of the file.
_SIGNS = (
    ("graphml", re.compile(r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml|gexf|html|svg)", re.I)),
    ("json", re.compile(r'\A\s*(\{\s*["\'}]|\[\s*[\[{\]])')),
    ("mtx", BANNER),
    ("dimacs", PROBLEM_LINE),
    ("gml", GRAPH_START),
    # These lack their proper first line, and their readers say so.
    ("graphml", re.compile(r"^[ \t]*<(\?xml|graphml)\b", re.MULTILINE)),
    ("json", re.compile(r'"(nodes|links|edges)"\s*:\s*\[')),
    ("dimacs", re.compile(r"\A(?:[ \t]*(?:c\b.*)?\n)*+e \d+ \d+\b.*\ne \d+ \d+\b")),
)

# An extension decides only if no sign does, and the file has the character that it requires.
_EXTENSIONS = {".graphml": "<", ".gml": "[", ".json": "{", ".mtx": ""}

_UNSUPPORTED = (
    (r"(strict +)?(di)?graph\b[^\n{]*\n?\{", "Graphviz DOT"),
    (r"\*(vertices|network)\b", "Pajek"),
    (r"nodedef>", "GUESS GDF"),
    (r"LEDA\.GRAPH", "LEDA"),
    (r"\?SNDlib", "SNDlib's native format"),
    (r"(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE)\b", "TSPLIB"),
)


def read_network(
    path: str | os.PathLike[str],
    *,
    packets: str | int | None = None,
    rate: str | int | None = None,
    capacity: str | int | None = None,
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
        radio_range: for a table of positions, the distance within which nodes are linked.
        format: one of dimacs, edgelist, matrix, positions, graphml, gml, json and mtx. By default
            it is judged from the contents and the extension.
        encoding: the code page of a file that is not Unicode, such as "cp1250".

    Whatever was dropped, merged or guessed is reported in one `NetworkWarning`. A file that is
    ambiguous or damaged raises `InputError`.
    """
    named = _column_names(packets=packets, rate=rate, capacity=capacity)
    if format is not None:
        one_of("format", format, FORMATS)
    if radio_range is not None:
        radio_range = real_number("radio_range", radio_range, 0, 10**16)
    document = Document.open(path, encoding, named=named, radio_range=radio_range, format=format)
    kind = format or _judge_format(document, Path(path))
    if radio_range is not None and kind not in (None, "positions"):
        raise document.error(f"a radio range applies to a table of positions, but this is {kind}")
    listing = FORMATS[kind](document) if kind else _read_table(document)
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


def _judge_format(document: Document, path: Path) -> str | None:
    """Name the format, or return None for a table, whose kind is judged from its rows."""
    head = document.text[:_HEAD]
    for kind, sign in _SIGNS:
        if sign.search(head):
            return kind
    for sign_text, what in _UNSUPPORTED:
        if found := re.search(rf"(?im)^[ \t]*{sign_text}", head):
            cause = f"this is {what}, which is not read; export it as GraphML or an edge list"
            raise document.error(cause, line_at(head, found.start()))
    extension = Path(path.name.lower().removesuffix(".gz")).suffix
    if extension in _EXTENSIONS and _EXTENSIONS[extension] in head:
        return extension[1:]
    return "edgelist" if _has_dicts(document) else None


def _has_dicts(document: Document) -> bool:
    first = _FIRST_CONTENT.search(document.text)
    return first is not None and DICT_LINE.fullmatch(first[0]) is not None


def _read_table(document: Document) -> Listing:
    table = Table(document)
    if header := table.find_header(end_columns):
        if document.radio_range is not None:
            cause = "a radio range applies to a table of positions, but this lists links"
            raise document.error(cause, header.line)
        return read_edge_list(table)
    if document.radio_range is not None:
        return read_positions(table)
    rows = table.below_title()
    if header := positions_header(table):
        raise needs_range(document, header.line, certain=True)
    if not any(name.isdecimal() for name in document.named.values()):
        if looks_like_matrix(rows, document):
            return read_matrix(table)
        if looks_like_positions(rows):
            raise needs_range(document, rows[0].line, certain=False)
    return read_edge_list(table)
