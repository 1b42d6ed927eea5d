"""Formats that nest attributes in nodes and links: GraphML, GML, and networkx's JSON and dicts."""

import ast
import html
import json
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NoReturn
from xml.parsers import expat

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.network.attributes import Attributes, link_columns, node_positions
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.links import Links, declare_nodes
from nsb_gym.network.files.numbers import parse_quantity, to_count, without_zero_fraction
from nsb_gym.network.listing import Listing
from nsb_gym.network.model import check_size
from nsb_gym.text import shown
from nsb_gym.text.reading import composed, line_at
from nsb_gym.text.toml import is_too_deep

# The XML declaration and a DOCTYPE that only names a DTD. Both are dropped unread.
_PREAMBLE = re.compile(r"<\?xml\s[^>]*>|<!DOCTYPE\s[^\[<>]*>")
_CHUNK = 2**22
_NONE: Attributes = {}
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
_LABEL = r"(\([^()]*\)|[^\s,;{]+)"
DICT_LINE = re.compile(rf"\s*{_LABEL}[\s,;]+{_LABEL}[\s,;]+(\{{(?:['\"].*)?\}})\s*")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_SURROGATE = re.compile("[\ud800-\udfff]")


class _Records(Links):
    """What GraphML, GML and JSON list, in any order: nodes with ids, and links between those."""

    def __init__(self, document: Document, unit: str = "line") -> None:
        super().__init__(document, unit)
        self.nodes: dict[Hashable, Attributes] = {}
        self._attributes: list[Attributes] = []

    def add_node(self, number: int, node: Hashable, attributes: Attributes) -> None:
        """Add a node, whose id must be new."""
        if node is None or node in self.nodes or len(self.nodes) == limits.MAX_NODES:
            where = f"{self.document.name}, {self._unit.replace('link', 'node')} {number}"
            check_size(where, len(self.nodes) + 1, 0)
            cause = "has no id" if node is None else f"repeats the id {shown(node)}"
            raise InputError(f"{where}: the node {cause}; give each node an id of its own")
        self.nodes[node] = attributes or _NONE

    def add_link(self, number: int, source: Hashable, target: Hashable, fields: Attributes) -> None:
        self.add(number, source, target)
        if source is None or target is None:
            raise InputError(f"{self.where(-1)}: the link needs a source and a target")
        self._attributes.append(fields or _NONE)

    def listing(self) -> Listing:
        """List the links. A file that declares no nodes has those that its links mention."""
        document, listing, where = self.document, super().listing(), self.where
        document.note_count("link", len(self.lines), min(self.lines, default=0) + 1)
        if self.nodes:
            rule = "the link's end {} is not among the nodes; add that node, or correct the link"
            declare_nodes(listing, list(self.nodes), self._index(listing).get, rule)
            placed = node_positions(self.nodes.values(), listing.notes)
            listing.positions, listing.geographic = placed
        columns = link_columns(self._attributes, document.named, document.name, where)
        for key, cells in columns.items():
            listing.values[key] = parse_quantity(key, cells, where)
        return listing

    def _index(self, listing: Listing) -> Mapping[Hashable, int | None]:
        index = {node: number for number, node in enumerate(self.nodes)}
        strays = [end for end in listing.nodes if end not in index]
        by_text = {str(node): number for node, number in index.items()} if strays else {}
        # D3 and networkx 1 refer to a node by its place in the list, whatever it is called.
        is_placed = self._unit == "link" and all(type(end) is int for end in listing.nodes)
        if is_placed and strays == listing.nodes and not any(map(str.isdecimal, by_text)):
            return dict(enumerate(range(len(index))))
        return index | {end: by_text.get(without_zero_fraction(str(end))) for end in strays}


def read_graphml(document: Document) -> Listing:
    """Read one graph, with any in its nodes flattened. No entity is expanded, nothing fetched."""
    text = document.text
    head = _PREAMBLE.sub(lambda match: "\n" * match[0].count("\n"), text[:4096], count=2)
    reader = _GraphmlReader(document)
    try:
        reader.parser.Parse(head, False)
        for start in range(4096, len(text), _CHUNK):
            reader.parser.Parse(text[start : start + _CHUNK], False)
        reader.parser.Parse("", True)
    except expat.ExpatError as error:
        cause = f"not valid XML ({expat.ErrorString(error.code)}); correct it, or export it again"
        raise document.error(cause, error.lineno) from None
    finally:
        del reader.parser  # It refers back to the reader, and would keep the records alive.
    return reader.records.listing()


class _GraphmlReader:
    def __init__(self, document: Document) -> None:
        self.document, self.records = document, _Records(document)
        self.records.is_undirected = bytearray()
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "a DOCTYPE may define entities, which are never expanded; delete it"
        )
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append
        self._open: list[tuple[str, dict[str, str]]] = []
        # The line and data of each open node or edge, innermost last.
        self._items: list[tuple[int, dict[str, str]]] = []
        self._names: dict[str | None, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._has_graph = False

    def _refuse(self, cause: str) -> NoReturn:
        raise self.document.error(cause, self.parser.CurrentLineNumber)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else None
        self._open.append((tag, attributes))
        self._text.clear()
        if len(self._open) > limits.MAX_NESTING:
            raise _too_deep(self.document, self.parser.CurrentLineNumber)
        if tag in ("node", "edge") and parent == "graph":
            self._items.append((self.parser.CurrentLineNumber, self._defaults[tag].copy()))
        elif parent is None and tag != "graphml":
            self._refuse(f"this is XML of the kind {shown(tag)}; export the graph as GraphML")
        elif tag == "key":
            self._names[attributes.get("id")] = attributes.get(
                "attr.name", attributes.get("id", "")
            )
        elif tag == "hyperedge":
            self._refuse("a hyperedge joins more than two nodes; replace it with links")
        elif tag == "graph" and parent == "graphml":
            if self._has_graph:
                self._refuse("a second graph starts here; keep one in a file")
            self._has_graph = True
        elif tag == "Geometry" and self._items:  # Where yEd keeps a node's position.
            self._items[-1][1].update({axis: attributes.get(axis, "") for axis in "xy"})

    def _end(self, _: str) -> None:
        tag, attributes = self._open.pop()
        parent, outer = self._open[-1] if self._open else (None, {})
        if tag == "data" and parent in ("node", "edge") and self._items:
            key = attributes.get("key", "")
            self._items[-1][1][self._names.get(key, key)] = "".join(self._text).strip()
        elif tag == "edge" and parent == "graph":
            line, data = self._items.pop()
            self.records.add_link(line, attributes.get("source"), attributes.get("target"), data)
            direction = attributes.get("directed", outer.get("edgedefault"))
            self.records.is_undirected.append(direction in ("false", "0", "undirected"))
        elif tag == "node" and parent == "graph":
            line, data = self._items.pop()
            self.records.add_node(line, attributes.get("id"), data)
        elif tag == "default" and parent == "key":
            for kind, defaults in self._defaults.items():
                if outer.get("for", "all") in (kind, "all"):
                    defaults[self._names[outer.get("id")]] = "".join(self._text).strip()


def read_gml(document: Document) -> Listing:
    """Read one graph. Nodes go by their labels if each has its own, and otherwise by their ids."""
    records, graph = _Records(document), dict[str, Any]()
    for line, kind, fields in _gml_items(document, graph):
        if kind == "node":
            graphics = fields.get("graphics")
            fields = graphics | fields if isinstance(graphics, dict) else fields
            records.add_node(line, _gml_id(fields.get("id")), fields)
        elif kind == "edge":
            source, target = fields.pop("source", None), fields.pop("target", None)
            records.add_link(line, _gml_id(source), _gml_id(target), fields)
    records.is_undirected = _is_false(next((graph[k] for k in graph if k.lower() == "directed"), 0))
    listing = records.listing()
    labels = [fields.get("label") for fields in records.nodes.values()]
    texts = [label for label in labels if isinstance(label, str) and label]
    if len(set(texts)) == len(listing.nodes):
        listing.nodes = texts
    elif texts:
        document.note("named the nodes by id, since their labels repeat or are missing")
    return listing


def _gml_items(document: Document, graph: dict[str, Any]) -> Iterator[tuple[int, str, Any]]:
    """Yield each list in the graph: its line, key and contents. Other entries go into `graph`."""
    text = document.text
    if not (start := GRAPH_START.search(text)):
        raise document.error('found no "graph [", which GML requires')
    stack: list[tuple[str, dict[str, Any]]] = [("graph", graph)]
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
                raise _too_deep(document, line)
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
    return _ENTITY.sub(lambda it: html.unescape(it[0]), value[1:-1]) if value[0] == '"' else value


def _gml_id(value: object) -> Hashable:
    if not isinstance(value, str):
        return None
    return value if (number := to_count(value)) is None else number


def read_json(document: Document) -> Listing:
    """Read `nodes` and `links` (or `edges`). Ids keep their JSON type, and a list is a tuple."""
    graph = _json_graph(document)
    records = _Records(document, "link")
    records.is_undirected = _is_false(graph.get("directed"))
    nodes = graph.get("nodes", [])
    links, ends = graph.get("links", graph.get("edges", [])), document.ends or ("source", "target")
    links = [
        dict(zip(ends, it, strict=True)) if type(it) is list and len(it) == 2 else it
        for it in links
    ]
    described = [node for node in nodes if isinstance(node, dict)]
    first = links[0].get(ends[0], "") if links and isinstance(links[0], dict) else ""
    key = "id" if len(described) < len(nodes) or any("id" in node for node in described) else None
    key = key or ("node_id" if any(node.get("node_id") == first for node in described) else None)
    for number, node in enumerate(nodes, 1):
        fields = _flattened(node) if isinstance(node, dict) else {"id": node}
        label = fields.get(key) if key else fields.get("name", number - 1)
        records.add_node(number, _json_id(label), fields)
    for number, link in enumerate(links, 1):
        fields = _flattened(link) if isinstance(link, dict) else {}
        source, target = (fields.pop(end, None) for end in ends)
        records.add_link(number, _json_id(source), _json_id(target), fields)
    document.text = str(graph.get("graph"))  # Only these attributes may count the links.
    return records.listing()


def read_dict_lines(document: Document) -> Listing:
    """Read lines such as `a b {'packets': 3}`, which `networkx.write_edgelist` writes."""
    records = _Records(document)
    with warnings.catch_warnings(action="ignore"):  # Python's parser warns about odd escapes.
        for number, line in document.lines():
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            match = DICT_LINE.fullmatch(line)
            fields = _literal(match[3]) if match else None
            if match is None or not isinstance(fields, dict):
                advice = "; labels with spaces need another format, such as GraphML"
                raise document.expected("two nodes and a dict of plain values", number, advice)
            records.add_link(number, match[1], match[2], fields)
    records.is_undirected = document.says_undirected(min(records.lines, default=1))
    return records.listing()


def _literal(text: str) -> object:
    if text == "{}" or len(text) > 10_000:
        return {} if text == "{}" else None
    try:
        return ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError, OverflowError):
        return None


def _json_graph(document: Document) -> dict[str, Any]:
    graph = _parse_json(document)
    if isinstance(graph, list):
        return {"links": graph}
    if isinstance(graph, dict) and isinstance(members := graph.get("collection"), list):
        if len(members) != 1:
            raise document.error(f"the collection holds {len(members)} graphs; keep one in a file")
        graph = members[0]
    keys = list(graph) if isinstance(graph, dict) else []
    lists = [key for key in ("links", "edges") if key in keys]
    if len(lists) != 1:
        raise document.error(
            f'expected either "links" or "edges", found the keys {shown(", ".join(keys))}; '
            "save the graph with networkx.node_link_data, or as a NetJSON NetworkGraph"
        )
    for key in ("nodes", *lists):
        if not isinstance(graph.get(key, []), list):
            raise document.error(f'"{key}" must be a list, found {shown(graph[key])}')
    return graph


def _parse_json(document: Document) -> Any:
    def without_repeats(items: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(items)
        if len(fields) < len(items):
            repeat = next(key for key, _ in items if fields.pop(key, fields) is fields)
            raise KeyError(repeat)
        return fields

    try:
        value = json.loads(document.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        found = document.text[error.pos : error.pos + 30].partition("\n")[0]
        raise document.error(
            f"not valid JSON at {shown(found) if found else 'the end of the line'} ({error.msg}); "
            "JSON allows no comments, single quotes or commas after the last item",
            error.lineno,
        ) from None
    except KeyError as error:
        raise document.error(f"an object has the key {shown(error.args[0])} twice") from None
    except RecursionError:
        raise _too_deep(document) from None
    except ValueError:
        raise document.error("a number has too many digits") from None
    if is_too_deep(value):
        raise _too_deep(document)
    return value


def _flattened(item: dict[str, Any]) -> dict[str, Any]:
    """NetJSON keeps attributes of the user's own under `properties`."""
    properties = item.get("properties")
    return properties | item if isinstance(properties, dict) else item


def _json_id(value: object) -> Hashable:
    """Return an id as a label, or None if it cannot be one."""
    if isinstance(value, str):
        return None if _SURROGATE.search(value) else composed(value)
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if value == value else None
    if isinstance(value, list):
        parts = tuple(map(_json_id, value))
        return None if None in parts else parts
    return value if type(value) is int else None


def _is_false(flag: object) -> bool:
    return str(flag).lower() in ("0", "false")


def _too_deep(document: Document, line: int | None = None) -> InputError:
    return document.error(f"the nesting is deeper than the limit of {limits.MAX_NESTING}", line)
