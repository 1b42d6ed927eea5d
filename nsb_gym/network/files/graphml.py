"""GraphML, streamed through expat. No entity is ever expanded and nothing is fetched."""

import re
from typing import NoReturn
from xml.parsers import expat

from nsb_gym import limits
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.records import Records, too_deep
from nsb_gym.network.listing import Listing
from nsb_gym.text import shown

# The XML declaration and a DOCTYPE that only names a DTD. Both are dropped unread.
_PREAMBLE = re.compile(r"<\?xml\s[^>]*>|<!DOCTYPE\s[^\[<>]*>")
_CHUNK = 2**22


def read_graphml(document: Document) -> Listing:
    """Read one graph, with any graphs nested in its nodes flattened. Ids are the labels."""
    text = document.text
    head = _PREAMBLE.sub(lambda match: "\n" * match[0].count("\n"), text[:4096], count=2)
    reader = _Reader(document)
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


class _Reader:
    def __init__(self, document: Document) -> None:
        self.document, self.records = document, Records(document)
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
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

    def _refuse_doctype(self, *_: object) -> None:
        self._refuse("a DOCTYPE may define entities, which are never expanded; delete it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else None
        self._open.append((tag, attributes))
        self._text.clear()
        if len(self._open) > limits.MAX_NESTING:
            raise too_deep(self.document, self.parser.CurrentLineNumber)
        if tag in ("node", "edge") and parent == "graph":
            self._items.append((self.parser.CurrentLineNumber, self._defaults[tag].copy()))
        elif parent is None and tag != "graphml":
            self._refuse(f"this is XML of the kind {shown(tag)}; export the graph as GraphML")
        elif tag == "key":
            self._names[attributes.get("id")] = _key_name(attributes)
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
        elif tag == "node" and parent == "graph":
            line, data = self._items.pop()
            self.records.add_node(line, attributes.get("id"), data)
        elif tag == "default" and parent == "key":
            for kind, defaults in self._defaults.items():
                if outer.get("for", "all") in (kind, "all"):
                    defaults[_key_name(outer)] = "".join(self._text).strip()


def _key_name(key: dict[str, str]) -> str:
    return key.get("attr.name", key.get("id", ""))
