"""networkx's own exports: node-link JSON (with NetJSON), and edge lists with a dict per line."""

import ast
import json
import re
import warnings
from collections.abc import Hashable
from typing import Any

from nsb_gym.network.files.document import Document
from nsb_gym.network.files.records import Records, too_deep
from nsb_gym.network.listing import Listing
from nsb_gym.text import shown
from nsb_gym.text.reading import composed
from nsb_gym.text.toml import is_too_deep

_LABEL = r"(\([^()]*\)|[^\s,;{]+)"
DICT_LINE = re.compile(rf"\s*{_LABEL}[\s,;]+{_LABEL}[\s,;]+(\{{(?:['\"].*)?\}})\s*")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_SURROGATE = re.compile("[\ud800-\udfff]")


def read_json(document: Document) -> Listing:
    """Read `nodes` and `links` (or `edges`). Ids keep their JSON type, and a list is a tuple."""
    graph = _graph(document)
    records = Records(document, by_line=False)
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
        records.add_node(number, _identity(label), fields)
    for number, link in enumerate(links, 1):
        fields = _flattened(link) if isinstance(link, dict) else {}
        source, target = (fields.pop(end, None) for end in ends)
        records.add_link(number, _identity(source), _identity(target), fields)
    return records.listing()


def read_dict_lines(document: Document) -> Listing:
    """Read lines such as `a b {'packets': 3}`, which `networkx.write_edgelist` writes."""
    records = Records(document)
    with warnings.catch_warnings(action="ignore"):  # Python's parser warns about odd escapes.
        for number, line in document.lines():
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            match = DICT_LINE.fullmatch(line)
            fields = _literal(match[3]) if match else None
            if match is None or not isinstance(fields, dict):
                raise document.error(
                    f"expected two nodes and a dict of plain values, found {shown(line)}; "
                    "labels with spaces need another format, such as GraphML",
                    number,
                )
            records.add_link(number, match[1], match[2], fields)
    return records.listing()


def _literal(text: str) -> object:
    if text == "{}" or len(text) > 10_000:
        return {} if text == "{}" else None
    try:
        return ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError, OverflowError):
        return None


def _graph(document: Document) -> dict[str, Any]:
    graph = _parse(document)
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


def _parse(document: Document) -> Any:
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
        raise too_deep(document) from None
    except ValueError:
        raise document.error("a number has too many digits") from None
    if is_too_deep(value):
        raise too_deep(document)
    return value


def _flattened(item: dict[str, Any]) -> dict[str, Any]:
    """NetJSON keeps attributes of the user's own under `properties`."""
    properties = item.get("properties")
    return properties | item if isinstance(properties, dict) else item


def _identity(value: object) -> Hashable | None:
    """Return an id as a label, or None if it cannot be one."""
    if isinstance(value, str):
        return None if _SURROGATE.search(value) else composed(value)
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if value == value else None
    if isinstance(value, list):
        parts = tuple(map(_identity, value))
        return None if None in parts else parts
    return value if type(value) is int else None
