"""GML: keys with values, and lists of them in square brackets."""

import html
import re
from collections.abc import Hashable, Iterator
from typing import Any

from nsb_gym import limits
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.numbers import to_count
from nsb_gym.network.files.records import Records, too_deep
from nsb_gym.network.listing import Listing
from nsb_gym.text import shown
from nsb_gym.text.reading import line_at

GRAPH_START = re.compile(r'(?:^[ \t]*|" +)graph\s*\[', re.MULTILINE | re.IGNORECASE)
_ENTRY = re.compile(
    r"""(?:\s|\#.*)*+
    (?: (?P<key>[^\W\d][-\w.]*+) (?:\s|\#.*)*+ (?P<value>\[ | "[^"]*" | [^\s\[\]"]+)
      | (?P<close>\])
      | (?P<other>.+)
      | \Z )""",
    re.VERBOSE,
)
_ENTITY = re.compile(r"&#?\w{1,10};")


def read_gml(document: Document) -> Listing:
    """Read one graph. Nodes go by their labels if each has its own, and otherwise by their ids."""
    records = Records(document)
    for line, kind, fields in _graph_items(document):
        if kind == "node":
            graphics = fields.get("graphics")
            fields = graphics | fields if isinstance(graphics, dict) else fields
            records.add_node(line, _identity(fields.get("id")), fields)
        elif kind == "edge":
            source, target = fields.pop("source", None), fields.pop("target", None)
            records.add_link(line, _identity(source), _identity(target), fields)
    listing = records.listing()
    labels = [fields.get("label") for fields in records.nodes.values()]
    texts = [label for label in labels if isinstance(label, str) and label]
    if len(set(texts)) == len(listing.nodes):
        listing.nodes = texts
    elif texts:
        document.notes.append("named the nodes by id, since their labels repeat or are missing")
    return listing


def _graph_items(document: Document) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Yield each list that lies directly in the graph: its line, its key and its contents."""
    text = document.text
    start = GRAPH_START.search(text)
    if start is None:
        raise document.error('found no "graph [", which GML requires')
    stack: list[tuple[str, dict[str, Any]]] = [("graph", {})]
    line, counted_to = 1, 0
    for entry in _ENTRY.finditer(text, start.end()):
        key, value, close, other = entry.groups()
        if other or (not stack and (close or value == "[")):
            what = "expected a key and its value" if stack else "the graph has ended"
            raise document.error(
                f"{what}, but found {shown(other or close or key)}; "
                "check the brackets and quotes, and keep one graph in a file",
                line_at(text, entry.end()),
            )
        if value == "[":
            if len(stack) == 1:
                line += text.count("\n", counted_to, entry.end())
                counted_to = entry.end()
            elif len(stack) == limits.MAX_NESTING:
                raise too_deep(document, line)
            stack.append((key, {}))
        elif close:
            key, fields = stack.pop()
            if len(stack) == 1:
                yield line, key.lower(), fields
            elif stack:
                if key.lower() in ("node", "edge"):
                    raise document.error("the list that opens here lacks its closing ]", line)
                _store(stack[-1][1], key, fields)
        elif key and stack:
            _store(stack[-1][1], key, _unquoted(value))
    if stack:
        raise document.error("the file ends before its last ], so it may be cut short", line)


def _store(fields: dict[str, Any], key: str, value: object) -> None:
    """A key that repeats makes a list, which is how networkx writes a position."""
    if key not in fields:
        fields[key] = value
    elif isinstance(fields[key], list):
        fields[key].append(value)
    else:
        fields[key] = [fields[key], value]


def _unquoted(value: str) -> str:
    if value[0] != '"':
        return value
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), value[1:-1])


def _identity(value: object) -> Hashable | None:
    if not isinstance(value, str):
        return None
    number = to_count(value)
    return value if number is None else number
