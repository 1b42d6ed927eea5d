"""What GraphML, GML and JSON share: nodes with ids, and links that refer to them."""

from collections.abc import Hashable, Mapping
from typing import Any

from nsb_gym import limits
from nsb_gym.errors import InputError
from nsb_gym.network.attributes import Attributes, choose_columns, link_column, node_positions
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.links import Links, declare_nodes
from nsb_gym.network.files.numbers import parse_quantity, without_zero_fraction
from nsb_gym.network.listing import Listing
from nsb_gym.network.model import check_size
from nsb_gym.text import shown

_NONE: dict[str, Any] = {}


class Records:
    """Collects nodes and links in any order.

    Each comes with a number that says where it is: its line, or in JSON its place in its list.
    """

    def __init__(self, document: Document, *, by_line: bool = True) -> None:
        self.document = document
        self.nodes: dict[Hashable, Attributes] = {}
        self._links = Links(document, "line" if by_line else "link")
        self._attributes: list[Attributes] = []
        self._by_line = by_line

    def add_node(self, number: int, node: Hashable | None, attributes: Attributes) -> None:
        """Add a node, whose id must be new."""
        if node is None or node in self.nodes or len(self.nodes) == limits.MAX_NODES:
            where = f"{self.document.name}, {'line' if self._by_line else 'node'} {number}"
            check_size(where, len(self.nodes) + 1, 0)
            cause = "has no id" if node is None else f"repeats the id {shown(node)}"
            raise InputError(f"{where}: the node {cause}; give each node an id of its own")
        self.nodes[node] = attributes or _NONE

    def add_link(
        self, number: int, source: Hashable | None, target: Hashable | None, attributes: Attributes
    ) -> None:
        """Add a link between two ids."""
        self._links.add(number, source, target)
        if source is None or target is None:
            raise InputError(f"{self._links.where(-1)}: the link needs a source and a target")
        self._attributes.append(attributes or _NONE)

    def listing(self) -> Listing:
        """List the links. A file that declares no nodes has those that its links mention."""
        document, listing, where = self.document, self._links.listing(), self._links.where
        if self.nodes:
            rule = "the link's end {} is not among the nodes; add that node, or correct the link"
            declare_nodes(document, listing, list(self.nodes), self._index(listing).get, rule)
            listing.positions = node_positions(list(self.nodes.values()), document.notes)
        names = dict.fromkeys(name for link in self._attributes for name in link)
        for key, spellings in choose_columns(names, document.named, document.name).items():
            cells = link_column(key, spellings, self._attributes, where)
            listing.values[key] = parse_quantity(key, cells, where)
        return listing

    def _index(self, listing: Listing) -> Mapping[Hashable, int | None]:
        index = {node: number for number, node in enumerate(self.nodes)}
        strays = [end for end in listing.nodes if end not in index]
        by_text = {str(node): number for node, number in index.items()} if strays else {}
        # D3 and networkx 1 refer to a node by its place in the list, whatever it is called.
        is_placed = not self._by_line and all(type(end) is int for end in listing.nodes)
        if is_placed and strays == listing.nodes and not any(map(str.isdecimal, by_text)):
            return dict(enumerate(range(len(index))))
        return index | {end: by_text.get(without_zero_fraction(str(end))) for end in strays}


def too_deep(document: Document, line: int | None = None) -> InputError:
    """Build the error for nesting beyond the limit."""
    return document.error(f"the nesting is deeper than the limit of {limits.MAX_NESTING}", line)
