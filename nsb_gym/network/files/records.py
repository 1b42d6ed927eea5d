"""What GraphML, GML and JSON share: nodes with ids, and links that refer to them."""

from array import array
from collections.abc import Hashable
from typing import Any

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.errors import InputError
from nsb_gym.network.attributes import Attributes, choose_columns, link_column, node_positions
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.numbers import parse_quantity, without_zero_fraction
from nsb_gym.network.listing import Listing, index_labels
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
        self.ends: list[Hashable] = []
        self._links: list[Attributes] = []
        self._numbers = array("q")
        self._node_unit, self._link_unit = ("line", "line") if by_line else ("node", "link")

    def add_node(self, number: int, node: Hashable | None, attributes: Attributes) -> None:
        """Add a node, whose id must be new."""
        if node is None or node in self.nodes or len(self.nodes) == limits.MAX_NODES:
            where = f"{self.document.name}, {self._node_unit} {number}"
            check_size(where, len(self.nodes) + 1, 0)
            cause = "has no id" if node is None else f"repeats the id {shown(node)}"
            raise InputError(f"{where}: the node {cause}; give each node an id of its own")
        self.nodes[node] = attributes or _NONE

    def add_link(
        self, number: int, source: Hashable | None, target: Hashable | None, attributes: Attributes
    ) -> None:
        """Add a link between two ids."""
        self._numbers.append(number)
        if source is None or target is None:
            raise InputError(f"{self._where(-1)}: the link needs a source and a target")
        if len(self._numbers) > 2 * limits.MAX_LINKS:
            check_size(self._where(-1), 0, len(self._numbers))
        self.ends += source, target
        self._links.append(attributes or _NONE)

    def listing(self) -> Listing:
        """List the links. A file that declares no nodes has those that its links mention."""
        document = self.document
        listing = Listing(*self._indexed(), self._place, notes=document.notes)
        names = dict.fromkeys(name for link in self._links for name in link)
        for key, spellings in choose_columns(names, document.named, document.name).items():
            cells = link_column(key, spellings, self._links, self._where)
            listing.values[key] = parse_quantity(key, cells, self._where)
        if self.nodes:
            listing.positions = node_positions(list(self.nodes.values()), document.notes)
        return listing

    def _indexed(self) -> tuple[list[Hashable], Ints]:
        if not self.nodes:
            return index_labels(self.ends)
        index = {node: number for number, node in enumerate(self.nodes)}
        numbers = np.fromiter((index.get(end, -1) for end in self.ends), np.int64)
        strays = np.flatnonzero(numbers < 0).tolist()
        by_text = {str(node): number for node, number in index.items()} if strays else {}
        for stray in strays:
            end = self.ends[stray]
            numbers[stray] = by_text.get(without_zero_fraction(str(end)), -1)
            if numbers[stray] < 0:
                raise InputError(
                    f"{self._where(stray // 2)}: the link's end {shown(end)} is not among the "
                    "nodes; add that node, or correct the link"
                )
        return list(self.nodes), numbers.reshape(-1, 2)

    def _place(self, link: int) -> str:
        return f"{self._link_unit} {self._numbers[link]}"

    def _where(self, link: int) -> str:
        return f"{self.document.name}, {self._place(link)}"


def too_deep(document: Document, line: int | None = None) -> InputError:
    """Build the error for nesting beyond the limit."""
    return document.error(f"the nesting is deeper than the limit of {limits.MAX_NESTING}", line)
