"""Collecting a file's links in little memory, and within the limits while it is read."""

from array import array
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Ints
from nsb_gym.errors import InputError
from nsb_gym.network.files.document import Document
from nsb_gym.network.files.numbers import parse_quantity, to_count, without_zero_fraction
from nsb_gym.network.listing import Listing, index_labels
from nsb_gym.network.model import check_size, link_keys
from nsb_gym.text import from_csv_text, shown


class Links:
    """Links by the labels of their ends, each with its line, or in JSON its place in its list."""

    def __init__(self, document: Document, unit: str = "line", undirected: Any = False) -> None:
        self.document, self._unit = document, unit
        self.labels: dict[Hashable, int] = {}
        self.lines, self._ends = array("q"), array("q")
        self._weights: list[str] = []
        self.is_undirected = undirected  # A flag, or a bytearray with one for each link.
        self._check_every = limits.MAX_LINKS // 8 + 1

    def add(self, line: int, source: Hashable, target: Hashable, weight: str | None = None) -> None:
        """Add a link. `weight` is the one unnamed number that a format such as DIMACS gives it."""
        labels = self.labels
        self._ends.append(labels.setdefault(source, len(labels)))
        self._ends.append(labels.setdefault(target, len(labels)))
        self.lines.append(line)
        if weight is not None and (self.document.named or not self._weights):
            self._weights.append(weight)
        if not len(self.lines) % self._check_every:
            self._check_size()

    def place(self, link: int) -> str:
        return f"{self._unit} {self.lines[link]}"

    def where(self, link: int) -> str:
        return f"{self.document.name}, {self.place(link)}"

    def listing(self) -> Listing:
        """List the links, with the nodes in order of first mention."""
        self._check_size()
        listing = Listing(self.document.name, list(self.labels), self._pairs(), self.place)
        listing.notes, listing.is_undirected = self.document.notes, self.is_undirected
        return listing

    def weighted(self, separator: str | None = None, *, is_matrix: bool = True) -> Listing:
        """List the links, with each quantity that the user takes from their "weight"."""
        weights, listing = self._weights, self.listing()
        for key in self.document.quantities(["weight"] * any(weights)):
            listing.values[key] = parse_quantity(key, weights, self.where, separator)
        listing.is_matrix, listing.weights = is_matrix, weights
        return listing

    def _pairs(self) -> Ints:
        return np.frombuffer(self._ends, np.int64).reshape(-1, 2)

    def _check_size(self) -> None:
        """Repeats and self-loops are no links, so many rows are not yet too many."""
        n_links = 0
        if len(self.lines) > limits.MAX_LINKS:
            pairs = self._pairs()
            keys = link_keys(pairs, len(self.labels))[pairs[:, 0] != pairs[:, 1]]
            keys.sort()
            n_links = int(np.count_nonzero(keys[1:] != keys[:-1])) + 1
        if self.lines:
            check_size(self.where(-1), len(self.labels), n_links)


def label_error(listing: Listing, label: int, cause: str) -> InputError:
    """Build the error for a label, at the first link that has it."""
    return InputError(f"{listing.where(int(np.argmax(listing.pairs == label)) // 2)}: {cause}")


def declare_nodes(
    listing: Listing, nodes: Sequence[Hashable], find: Callable[[Any], int | None], rule: str
) -> Listing:
    """Give a listing the nodes that its file declares. `find` gives a label's index among them."""
    indices = list(map(find, listing.nodes))
    for label, index in enumerate(indices):
        if index is None or not 0 <= index < len(nodes):
            raise label_error(listing, label, rule.format(shown(listing.nodes[label])))
    listing.nodes, listing.pairs = nodes, np.array(indices, np.int64)[listing.pairs]
    return listing


def number_nodes(listing: Listing, n_nodes: int, first: int = 1) -> Listing:
    """Declare that the nodes are the `n_nodes` integers from `first`."""

    def find(label: object) -> int | None:
        number = to_count(str(label))
        return None if number is None else number - first

    nodes = range(first, first + n_nodes)
    rule = f"nodes are numbered from {first} to {nodes.stop - 1}, found {{}}"
    return declare_nodes(listing, nodes, find, rule)


def tidy_labels(listing: Listing) -> Listing:
    """Undo a spreadsheet's changes: the apostrophe before a formula, and `3.0` among integers."""
    texts = [from_csv_text(str(label)) for label in listing.nodes]
    if any("." in text or "+" in text for text in texts):
        plain = [without_zero_fraction(text) for text in texts]
        texts = plain if all(text.removeprefix("-").isdecimal() for text in plain) else texts
    if texts != listing.nodes:
        listing.nodes, numbers = index_labels(texts)
        listing.pairs = numbers[listing.pairs]
    return listing
