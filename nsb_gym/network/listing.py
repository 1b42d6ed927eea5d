"""Links as their source lists them, and the one set of rules that makes a `Network` of them."""

import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nsb_gym.arrays import Array, Floats, Ints
from nsb_gym.errors import InputError
from nsb_gym.network.model import Network, check_size, link_keys, pair_label

_MANY_REPAIRS = 4


class NetworkWarning(UserWarning):
    """Part of a network's source was dropped, merged or guessed."""


@dataclass
class Listing:
    """The `k` links of a source, self-loops and repeats included.

    Attributes:
        source: what messages call the input.
        nodes: the distinct labels.
        pairs: `(k, 2)` indices into `nodes`.
        place: says where entry `i` is, such as "line 7".
        values: checked `(k,)` vectors for any of packets, rate and capacity.
        positions, geographic: as `Network` takes them.
        notes: what the reader has dropped or guessed so far.
        is_matrix: whether listing both directions is the source's normal form.
        is_guess: whether no header, sign or option says that these are links.
        is_undirected: whether the source says that an entry, or each, stands for both directions.
        weights: the entries of a matrix, or the like, as they were written.
    """

    source: str
    nodes: Sequence[Hashable]
    pairs: Ints
    place: Callable[[int], str]
    values: dict[str, Array] = field(default_factory=dict)
    positions: Floats | None = None
    geographic: bool = False
    notes: list[str] = field(default_factory=list)
    is_matrix: bool = False
    is_guess: bool = False
    is_undirected: bool | Sequence[int] = False
    weights: Sequence[Any] | Array = ()

    def where(self, entry: int) -> str:
        """Name the source and an entry's place in it."""
        return f"{self.source}, {self.place(entry)}"


def index_labels(labels: Iterable[Hashable]) -> tuple[list[Hashable], Ints]:
    """Return the distinct labels in order of first mention, and each mention's index."""
    index: dict[Hashable, int] = {}
    numbers = np.fromiter((index.setdefault(label, len(index)) for label in labels), np.int64)
    return list(index), numbers


def assemble(listing: Listing, name: str, directed: bool = False) -> Network:
    """Drop self-loops, merge repeats into their first mention, and report it all in one warning."""
    source = listing.source
    check_size(source, len(listing.nodes), 0)
    advice = "a link has one value for both directions, so list it once with the value that you "
    advice = "list it once" if directed else f"{advice}mean, or give directed=True"
    entries, originals = _first_mentions(listing, directed, advice)
    notes = listing.notes + _changes(listing, entries, originals)
    if directed and np.any(listing.is_undirected):
        listing = _with_reverses(listing)
        advice = "the source calls it undirected, so give it one value, or mark it as directed"
        entries, originals = _first_mentions(listing, directed, advice)
    kept = entries[entries == originals]
    values = {key: vector[kept] for key, vector in listing.values.items()}
    try:
        placed: dict[str, Any] = {"positions": listing.positions, "geographic": listing.geographic}
        network = Network(
            listing.nodes, listing.pairs[kept], **(values | placed), directed=directed, name=name
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    warn(source, notes, guessed=len(kept) if listing.is_guess else None)
    return network


def warn(source: str, notes: list[str], *, guessed: int | None = None) -> None:
    """Report `notes`, if there are any, as one warning at the first caller outside the package.

    Where a table's layout was a guess, `guessed` is the number of links or rows that it gave. The
    guess is refused if it needed many repairs, and gave no more than it needed.
    """
    if guessed is not None and len(notes) >= max(_MANY_REPAIRS, guessed):
        raise InputError(
            f"{source}: this reading needs {len(notes)} repairs, so it is probably the wrong one "
            f"({'; '.join(notes)}); if it is right, add a header that names the columns"
        )
    if not notes:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("nsb_gym", "gymnasium")):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{source}: {'; '.join(notes)}", NetworkWarning, stacklevel=level)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: "1 link", "2 links"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _with_reverses(listing: Listing) -> Listing:
    """Follow each undirected entry with its other direction, which has the same values."""
    copies = np.broadcast_to(np.add(listing.is_undirected, 1), len(listing.pairs))
    entries = np.arange(len(copies)).repeat(copies)
    pairs, is_reverse = listing.pairs[entries], np.diff(entries, prepend=-1) == 0
    pairs[is_reverse] = pairs[is_reverse, ::-1]
    values = {key: vector[entries] for key, vector in listing.values.items()}
    return replace(listing, pairs=pairs, values=values, place=lambda i: listing.place(entries[i]))


def _first_mentions(listing: Listing, directed: bool, advice: str) -> tuple[Ints, Ints]:
    """Return the entries that are no self-loops, and the first mention of each one's link."""
    pairs = listing.pairs
    entries = np.flatnonzero(pairs[:, 0] != pairs[:, 1])
    if not entries.size:
        cause = f"found {'only self-loops' if len(pairs) else 'no links'}"
        raise InputError(f"{listing.source}: {cause}; a network needs a link between two nodes")
    keys = link_keys(pairs[entries], len(listing.nodes), directed)
    _, firsts, link_of = np.unique(keys, return_index=True, return_inverse=True)
    originals = entries[firsts[link_of]]
    for key, vector in listing.values.items():
        differing = np.flatnonzero(vector[entries] != vector[originals])
        if differing.size:
            repeat, original = entries[differing[0]], originals[differing[0]]
            raise InputError(
                f"{listing.where(repeat)}: link "
                f"{pair_label(listing.nodes, listing.pairs[repeat])} has {key} {vector[repeat]} "
                f"here and {vector[original]} at {listing.place(original)}; {advice}"
            )
    return entries, originals


def _changes(listing: Listing, entries: Ints, originals: Ints) -> list[str]:
    """Describe what the rules did. `originals[i]` is the first mention of `entries[i]`'s link."""
    pairs = listing.pairs
    loops = np.flatnonzero(pairs[:, 0] == pairs[:, 1])
    mirrored = np.unique(originals[pairs[entries, 0] != pairs[originals, 0]])
    directed_keys = pairs[entries, 0] * len(listing.nodes) + pairs[entries, 1]
    repeats = np.delete(entries, np.unique(directed_keys, return_index=True)[1])
    changes = [("dropped {}", "self-loop", loops), ("merged {}", "repeated link", repeats)]
    if not listing.is_matrix:
        changes.append(("merged {} listed in both directions", "link", mirrored))
    elif mirrored.size:
        one_way = np.setdiff1d(originals, mirrored)
        changes.append(("the matrix is not symmetric: kept {} listed one way", "link", one_way))
    return [
        f"{action.format(counted(len(found), noun))} "
        f"(first {pair_label(listing.nodes, pairs[found[0]])}, {listing.place(found[0])})"
        for action, noun, found in changes
        if found.size
    ]
